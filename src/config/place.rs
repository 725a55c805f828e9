//! Where a value stands in the configuration file, for messages.

use std::collections::BTreeMap;
use std::fmt;

use toml::Spanned;
use toml::de::DeValue;

use crate::plan::toml_key;

/// A value of the parsed file. It is shown as the file's name and the value's line.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub value: &'a Spanned<DeValue<'a>>,
}

impl Place<'_> {
    /// The place of one of this table's keys. A key that is missing is blamed on the table.
    pub fn key(self, key: &str) -> Self {
        Self { value: self.value.get_ref().get(key).unwrap_or(self.value), ..self }
    }

    /// The place of one of this list's items.
    pub fn item(self, index: usize) -> Self {
        Self { value: self.value.get_ref().get(index).unwrap_or(self.value), ..self }
    }

    /// Adds this value, which has that `path`, and the tables and keys within it.
    pub fn list(self, path: String, places: &mut BTreeMap<String, String>) {
        match self.value.get_ref() {
            DeValue::Table(table) => {
                for (key, value) in table {
                    Self { value, ..self }.list(format!("{path}.{}", toml_key(key.get_ref())), places);
                }
            }
            DeValue::Array(items) => {
                for (index, value) in items.iter().enumerate().filter(|(_, it)| it.get_ref().is_table()) {
                    Self { value, ..self }.list(format!("{path}[{index}]"), places);
                }
            }
            _ => {}
        }
        places.insert(path, self.to_string());
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, line {}", self.file, line_and_column(self.text, self.value.span().start).0)
    }
}

/// The line and column, both from 1, of the byte at `offset`.
pub fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..text.floor_char_boundary(offset)];
    (before.split('\n').count(), before.chars().rev().take_while(|&it| it != '\n').count() + 1)
}
