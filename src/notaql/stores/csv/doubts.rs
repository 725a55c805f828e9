//! What is read as it stands, but may not be what the file's author meant.

use std::collections::BTreeMap;

use super::records::Record;
use crate::value::Value;

const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

#[derive(Default)]
pub struct Doubts {
    /// By their index.
    columns: BTreeMap<usize, Mixture>,
    /// Of the latest row, if it begins like a spreadsheet's total.
    total_line: Option<u64>,
}

#[derive(Default)]
struct Mixture {
    numbers: u64,
    texts: u64,
    first_text_line: Option<u64>,
}

impl Doubts {
    pub fn see_row(&mut self, row: &Record) {
        let first = row.cells.iter().find(|cell| !cell.is_empty()).map_or("", |it| it.trim_end_matches(':'));
        self.total_line = TOTALS.iter().any(|it| it.eq_ignore_ascii_case(first)).then_some(row.line);
    }

    pub fn see_cell(&mut self, line: u64, column: usize, value: &Value) {
        let mixture = self.columns.entry(column).or_default();
        if let Value::String(_) = value {
            mixture.texts += 1;
            mixture.first_text_line.get_or_insert(line);
        } else {
            mixture.numbers += 1;
        }
    }

    /// `name` gives a column's.
    pub fn log(&self, file: &str, name: impl Fn(usize) -> String) {
        for (&column, Mixture { numbers, texts, first_text_line }) in &self.columns {
            if let Some(line) = first_text_line.filter(|_| numbers >= texts) {
                let name = name(column);
                tracing::warn!(
                    "{file}: the column `{name}` has numbers, but text in {texts} of its cells, first in line {line}; \
                     text <- '{name}' makes them all text"
                );
            }
        }
        if let Some(line) = self.total_line {
            tracing::warn!(
                "{file}: line {line} looks like a total, and is read as a row; IN-FILTER can leave it out"
            );
        }
    }
}
