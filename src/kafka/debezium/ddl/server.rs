//! What a MySQL dump tells of its server.
//!
//! A cascade that is in the log must not be repeated by the sink: rows without a key would be changed twice.

const FIRST_TO_LOG_CASCADES: (u32, u32) = (9, 6);

/// Whether the dump's server logs its cascades. A dump without comments does not tell.
pub fn logs_cascades(dump: &str) -> Option<bool> {
    let version = dump.lines().find_map(|line| line.strip_prefix("-- Server version"))?.trim();
    let mut numbers = version.split('.').map(|it| it.parse::<u32>().ok());
    Some(!version.contains("MariaDB") && (numbers.next()??, numbers.next()??) >= FIRST_TO_LOG_CASCADES)
}

/// A note on why the answer of [`logs_cascades`] may be wrong.
pub fn caveat(logs_cascades: Option<bool>) -> Option<&'static str> {
    match logs_cascades {
        Some(true) => Some(
            "this MySQL logs its cascades, unless innodb_native_foreign_keys is on; then set debezium.cascades to `unlogged`",
        ),
        Some(false) => None,
        None => Some(
            "the dump does not tell its server's version; for MySQL 9.6 or later, set debezium.cascades to `logged`",
        ),
    }
}

#[cfg(test)]
mod tests {
    use crate::kafka::debezium::Ddl;

    #[test]
    fn the_sink_is_left_the_cascades_that_the_server_does_not_log() {
        let table = "CREATE TABLE `t` (`id` int PRIMARY KEY, `up` int, FOREIGN KEY (`up`) REFERENCES `t` (`id`) ON DELETE CASCADE);";
        for (version, setting, cascades, note) in [
            ("8.4.3", None, 1, ""),
            ("9.5.0", None, 1, ""),
            ("5.5.5-10.6.4-MariaDB", None, 1, ""),
            ("11.4.2-MariaDB-log", None, 1, ""),
            ("9.6.0", None, 0, "`unlogged`"),
            ("9.10.1-commercial", None, 0, "`unlogged`"),
            ("10.0.0", None, 0, "`unlogged`"),
            ("9.6.0", Some(false), 1, ""),
            ("", None, 1, "`logged`"),
            ("", Some(true), 0, ""),
        ] {
            let ddl = Ddl::parse(&format!("-- Server version\t{version}\r\n{table}"), "", setting).unwrap();
            let last_word = ddl.notes.last().and_then(|it| it.rsplit(' ').next()).unwrap_or_default();
            assert_eq!((ddl.cascades.len(), last_word), (cascades, note), "{version}, {setting:?}");
        }
    }
}
