//! Reads a configuration file into settings that each know their line.

use std::collections::BTreeMap;
use std::path::Path;

use config::{FileFormat, Format, Map, Value, ValueKind};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::place::{Place, line_and_column};
use super::{Given, ScheduledScript, mapping, read_text, scripts};
use crate::error::{Kind, Result};
use crate::plan::TableMapping;

#[derive(Default)]
pub struct File {
    /// The settings outside `mapping.tables`, by their dotted names.
    pub settings: BTreeMap<String, Given>,
    pub tables: BTreeMap<String, TableMapping>,
    /// The file and line of each setting in `mapping`, by its path.
    pub places: BTreeMap<String, String>,
    pub scripts: Vec<ScheduledScript>,
}

pub fn read(path: &Path) -> Result<File> {
    parse(&read_text(path)?, &path.display().to_string())
}

pub fn parse(text: &str, file: &str) -> Result<File> {
    let not_toml = |cause: String| Kind::Usage.because(cause).remedy("the file must be TOML");
    // The error's own `Display` quotes the file, which may show a password.
    let spans = DeTable::parse(text).map_err(|error| {
        let place = error.span().map(|span| line_and_column(text, span.start));
        let place = place.map(|(line, column)| format!(", line {line}, column {column}"));
        not_toml(format!("{file}{}: {}", place.unwrap_or_default(), error.message()))
    })?;
    let root = Spanned::new(spans.span(), DeValue::Table(spans.into_inner()));
    // `config` converts values as it does those of variables, but keeps no spans. Only a number's size can fail here.
    let table = FileFormat::Toml.parse(None, text).map_err(|error| not_toml(format!("{file}: {error}")))?;
    let mut parsed = File::default();
    parsed.add("", table, Place { file, text, value: &root })?;
    Ok(parsed)
}

impl File {
    /// Adds all that a TOML table holds. `prefix` is the table's dotted name, with a dot at its end.
    fn add(&mut self, prefix: &str, table: Map<String, Value>, place: Place) -> Result<()> {
        for (name, value) in table {
            let (key, place) = (format!("{prefix}{name}"), place.key(&name));
            if key == "mapping" {
                place.list(key.clone(), &mut self.places);
                // These two are the parents of every setting, and so say nothing of one that the file lacks.
                self.places.retain(|path, _| !["mapping", mapping::SECTION].contains(&path.as_str()));
            }
            match value.kind {
                _ if key == mapping::SECTION => self.tables = mapping::read(value, place)?,
                _ if key == scripts::SECTION => self.scripts = scripts::read(value, place)?,
                ValueKind::Table(table) => self.add(&format!("{key}."), table, place)?,
                _ => _ = self.settings.insert(key, Given { value, origin: place.to_string() }),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_has_the_line_that_sets_it() {
        let text = "source = '''\nworkers = 1\n'''\nworkers = 2\nwindow.rows = 3\nbatch = { rows = 4 }\n\
                    [kafka.client]\n# 'a b' = 0\n'a b' = 5";
        let settings = parse(text, "f").unwrap().settings;
        let lines = Vec::from_iter(settings.iter().map(|(key, it)| format!("{key}: {}", it.origin)));
        let expected = [
            "batch.rows: f, line 6",
            "kafka.client.a b: f, line 9",
            "source: f, line 1",
            "window.rows: f, line 5",
            "workers: f, line 4",
        ];
        assert_eq!(lines, expected);
    }

    #[test]
    fn a_mistake_has_its_own_line_and_not_that_of_a_namesake() {
        let entry = "[[mapping.tables.'s.t'.foreign_keys]]";
        for (text, start) in [
            (
                format!("{entry}\ncolumns = 'a'\nignore = true\n{entry}\ncolumns = 'b'\nignore = 1"),
                "f, line 6: `mapping.tables.\"s.t\".foreign_keys.ignore` must be",
            ),
            (format!("{entry}\ncolumns = 'a'\n{entry}\nignore = true"), "f, line 3: "),
            (
                "[mapping.tables.t]\nforeign_keys = [\n{ columns = 'a' },\n{ colums = 'b' }]".into(),
                "f, line 4: ",
            ),
            ("\n[mapping.tables.shop.t]\nlabel = 'T'".into(), "f, line 2: `mapping.tables.shop.t` is no"),
            ("\n\nmapping.tables.t.lable.x = 1".into(), "f, line 3: "),
            ("a = 1\nb = 'é' x".into(), "f, line 2, column 9: "),
        ] {
            let cause = parse(&text, "f").err().unwrap().cause;
            assert!(cause.starts_with(start), "{cause}");
        }
    }
}
