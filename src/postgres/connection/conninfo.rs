//! The two spellings of a libpq connection string.
//!
//! tokio-postgres has a parser, but it refuses `sslrootcert` and `verify-full` and cannot tell what was left out.
//! No message here quotes the string, since any part of a mistyped one may be the password.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use crate::error::{Error, Kind};

pub type Parameters = BTreeMap<String, String>;

/// The meaning of a parameter that is one of a few words.
pub fn choice<T: Copy>(given: &Parameters, name: &str, choices: &[(&str, T)]) -> Result<Option<T>, Error> {
    let Some(word) = given.get(name) else { return Ok(None) };
    let (_, meaning) = choices.iter().find(|(it, _)| it.eq_ignore_ascii_case(word)).ok_or_else(|| {
        let words = Vec::from_iter(choices.iter().map(|(word, _)| *word)).join(", ");
        Kind::Usage.because(format!("the source's {name} is unknown")).remedy(format!("use one of {words}"))
    })?;
    Ok(Some(*meaning))
}

pub fn parse(text: &str) -> Result<Parameters, &'static str> {
    let text = text.trim();
    match text.split_once("://").filter(|(scheme, _)| !scheme.contains(['=', ' '])) {
        Some(("postgres" | "postgresql", rest)) => url(rest),
        Some(_) => Err("it does not start with postgres:// or postgresql://"),
        None if text.contains('=') || text.is_empty() => pairs(text),
        None if text.contains([':', '/', '@']) => Err("it does not start with postgres:// or postgresql://"),
        None => Ok(Parameters::from([("dbname".to_owned(), text.to_owned())])),
    }
}

fn url(rest: &str) -> Result<Parameters, &'static str> {
    let mut parameters = Parameters::new();
    let mut set = |key: &str, encoded: &str| {
        let value = percent_decode_str(encoded).decode_utf8().map_err(|_| "a % escape in it is not UTF-8")?;
        if value.contains('\0') {
            return Err("it has the escape %00");
        }
        if !value.is_empty() {
            parameters.insert(key.to_owned(), value.into_owned());
        }
        Ok::<_, &str>(())
    };
    let (credentials, rest) = split_credentials(rest);
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).collect();
    set("user", user)?;
    set("password", password)?;
    for (key, list) in [("host", hosts), ("port", ports)] {
        if list.iter().any(|it| !it.is_empty()) {
            set(key, &list.join(","))?;
        }
    }
    set("dbname", database)?;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').ok_or("an option after its ? has no value")? {
            ("ssl", "true") => set("sslmode", "require")?,
            (key, value) => set(key, value)?,
        }
    }
    Ok(parameters)
}

/// Splits off the user and password. A password may hold an `@`, and so may the options, which begin at
/// the first `?` after one.
fn split_credentials(rest: &str) -> (&str, &str) {
    let before_path = rest.split('/').next().unwrap_or_default();
    let Some(first) = before_path.find('@') else { return ("", rest) };
    let end = before_path[first..].find('?').map_or(before_path.len(), |it| first + it);
    let last = before_path[..end].rfind('@').unwrap_or(first);
    (&rest[..last], &rest[last + 1..])
}

fn host_and_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.trim_start_matches(':')),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

fn pairs(mut rest: &str) -> Result<Parameters, &'static str> {
    let mut parameters = Parameters::new();
    while !rest.is_empty() {
        let (key, after) = rest.split_once('=').ok_or("a word in it has no = after it")?;
        if key.trim().contains(char::is_whitespace) {
            return Err("a word in it has no = after it");
        }
        let mut characters = after.trim_start().chars();
        let quoted = characters.as_str().starts_with('\'') && characters.next().is_some();
        let mut value = String::new();
        loop {
            match characters.next() {
                Some('\\') => value.extend(characters.next()),
                Some('\'') if quoted => break,
                None if quoted => return Err("a quote in it is not closed"),
                Some(character) if quoted || !character.is_whitespace() => value.push(character),
                _ => break,
            }
        }
        parameters.insert(key.trim().to_owned(), value);
        rest = characters.as_str().trim_start();
    }
    Ok(parameters)
}

#[cfg(test)]
mod tests {
    use super::parse;

    fn shown(text: &str) -> String {
        parse(text).unwrap().iter().map(|(key, value)| format!("{key}={value};")).collect()
    }

    #[test]
    fn a_url_has_escapes_and_several_hosts() {
        assert_eq!(
            shown("postgresql://me:p%40ss%2F@[::1]:5433,db2/my%20db?sslmode=require"),
            "dbname=my db;host=::1,db2;password=p@ss/;port=5433,;sslmode=require;user=me;"
        );
        assert_eq!(shown("postgres://%2Fvar%2Frun/app"), "dbname=app;host=/var/run;");
        assert_eq!(shown("postgres:///app?host=/var/run&user=a@b"), "dbname=app;host=/var/run;user=a@b;");
        assert_eq!(shown("postgres://me@db?password=p@ss"), "host=db;password=p@ss;user=me;");
        assert_eq!(shown("postgres://me:p?@ss@db"), "host=db;password=p?@ss;user=me;");
        assert_eq!(parse("postgres://db?sslrootcert=a%00b").err(), Some("it has the escape %00"));
    }

    #[test]
    fn pairs_have_quotes_and_escapes() {
        assert_eq!(
            shown(r"host = db password='it\'s a://b' dbname=a\ b"),
            "dbname=a b;host=db;password=it's a://b;"
        );
        assert!(parse("password='open").is_err());
    }
}
