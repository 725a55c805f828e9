//! Writes items as rows. It goes through them twice, since the header needs every name first.

use std::collections::HashMap;

use super::{Csv, number};
use crate::error::Result;
use crate::item::{Datum, Items, Mode, Tally};
use crate::notaql::stores::{json, taken_apart};
use crate::value::{Value, csv};

struct Cells<'a> {
    csv: &'a Csv,
    delimiter: char,
    guarded: u64,
}

impl Csv {
    pub(super) fn write_rows(&self, items: &dyn Items, mode: Mode) -> Result<Tally> {
        let (mut names, mut places, mut has_ids) = (Vec::new(), HashMap::new(), false);
        items.each(&mut |item| {
            let (id, attributes) = taken_apart(item, self.id_column());
            has_ids |= id.is_some();
            for (name, _) in attributes {
                places.entry(name).or_insert_with_key(|name| {
                    names.push(Datum::text(name));
                    names.len() - 1
                });
            }
            Ok(())
        })?;
        let usual = if self.file.name.to_lowercase().ends_with(".tsv") { b'\t' } else { b',' };
        let mut cells = Cells { csv: self, delimiter: self.delimiter.unwrap_or(usual).into(), guarded: 0 };
        let (mut writer, mut tally) = (self.file.writer(mode)?, Tally::default());
        if self.has_header() && (has_ids || !names.is_empty()) {
            let id = has_ids.then(|| Datum::text(self.id_column()));
            writer.write(&cells.line(id.into_iter().chain(names)))?;
        }
        items.each(&mut |item| {
            let (id, attributes) = taken_apart(item, self.id_column());
            let mut row = vec![Datum::NULL; places.len()];
            attributes.into_iter().for_each(|(name, datum)| row[places[&name]] = datum);
            // Without a header a row may be of any length, so a list at its end is an adjacency list.
            if !self.has_header()
                && let Some(Datum::List(list)) = row.pop_if(|last| matches!(last, Datum::List(_)))
            {
                row.extend(list);
            }
            tally.made += 1;
            writer.write(&cells.line(has_ids.then(|| id.unwrap_or(Datum::NULL)).into_iter().chain(row)))
        })?;
        writer.finish()?;
        if cells.guarded > 0 {
            tracing::warn!(
                "{self}: text that a spreadsheet would take for a formula has a ' in front, in {} of the cells; \
                 guard <- false writes it as it is",
                cells.guarded
            );
        }
        Ok(tally)
    }
}

impl Cells<'_> {
    fn line(&mut self, row: impl Iterator<Item = Datum>) -> String {
        Vec::from_iter(row.map(|datum| self.cell(&datum))).join(&self.delimiter.to_string()) + "\n"
    }

    fn cell(&mut self, datum: &Datum) -> String {
        let mut text = json::as_text(datum);
        match datum {
            Datum::Scalar(Value::Null) => return String::new(),
            Datum::Scalar(Value::Float(number)) if number.is_finite() => {
                if number.abs() >= 1.0 {
                    text = text.replace('e', "e+");
                }
                if self.csv.decimal == Some(',') {
                    text = text.replace('.', ",");
                }
            }
            Datum::Scalar(Value::String(_)) if self.csv.guard && !number::is_plain(&text) => {
                self.guarded += u64::from(csv::guard(&mut text));
            }
            _ => {}
        }
        let is_plain =
            !csv::needs_quotes(&text) && !text.contains([self.delimiter, '|']) && text.trim() == text;
        if is_plain { text } else { csv::quoted(&text) }
    }
}
