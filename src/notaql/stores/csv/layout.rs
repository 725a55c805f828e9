//! Finds the delimiter, the header and the decimal mark from a file's first rows.
//!
//! What is found is only taken if nothing else fits as well, and a line that is passed over is logged.

use super::Csv;
use super::number::{self, Marks};
use super::records::{Record, Records};
use crate::error::Result;
use crate::notaql::stores::text::Text;

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_ROWS: usize = 1000;
const MOST_TITLE_ROWS: usize = 10;

pub struct Layout<'a> {
    /// At the first row of data.
    pub records: Records<'a>,
    pub header: Option<Record>,
    pub marks: Marks,
}

/// The first rows, as one delimiter splits them.
struct Sample {
    delimiter: u8,
    rows: Vec<Record>,
    title_rows: usize,
    /// How many rows speak for the delimiter.
    fit: usize,
}

impl Csv {
    pub(super) fn layout(&self) -> Result<Layout<'_>> {
        let mut text = self.file.text()?;
        let declared = declared_delimiter(&mut text)?;
        while text.line <= self.skip.unwrap_or(0).into() && text.peek()?.is_some() {
            text.skip_line()?;
        }
        let sample = match self.delimiter.or(declared) {
            Some(delimiter) => self.sample(&text, delimiter),
            None => self.best_sample(&text)?,
        };
        let mut records = Records::new(text, sample.delimiter, self.max_row_bytes);
        for _ in 0..sample.title_rows {
            records.next()?;
        }
        let header = if self.has_header() { records.next()? } else { None };
        if let Some(header) = &header {
            self.check_header(header, &sample, &records.text)?;
        }
        let data = sample.rows.iter().skip(sample.title_rows + usize::from(header.is_some()));
        let marks = self.marks(sample.delimiter, data.flat_map(|row| &row.cells));
        Ok(Layout { records, header, marks })
    }

    fn best_sample(&self, text: &Text) -> Result<Sample> {
        let mut samples = DELIMITERS.map(|delimiter| self.sample(text, delimiter));
        samples.sort_by_key(|it| std::cmp::Reverse(it.fit));
        let [best, second, ..] = samples;
        if best.fit > 0 && best.fit == second.fit {
            let [one, other] = [best.delimiter, second.delimiter].map(|it| match it {
                b'\t' => "'tab'".to_owned(),
                _ => format!("'{}'", char::from(it)),
            });
            return Err(text
                .fault(best.rows[0].line, format!("the cells could be separated by {one} or by {other}"))
                .remedy(format!("say which, as in delimiter <- {other}")));
        }
        Ok(best)
    }

    fn sample(&self, text: &Text, delimiter: u8) -> Sample {
        let mut records = Records::new(text.preview(), delimiter, self.max_row_bytes);
        // Reading the file itself comes upon the same fault, if this is its delimiter.
        let rows = Vec::from_iter(std::iter::from_fn(|| records.next().ok().flatten()).take(SAMPLE_ROWS));
        let split = rows.iter().filter(|row| row.cells.len() > 1).count();
        if !self.has_header() {
            return Sample { delimiter, rows, title_rows: 0, fit: split };
        }
        // A title fills only the first cell, and stands above a table of several columns.
        let narrow = rows.iter().take_while(|row| row.width() == 1).count();
        let is_table = narrow + 1 < rows.len() && 2 * split > rows.len() - narrow;
        let title_rows =
            if self.skip.is_none() && narrow <= MOST_TITLE_ROWS && is_table { narrow } else { 0 };
        let fit = match &rows[title_rows..] {
            table @ [header, ..] if header.cells.len() > 1 => {
                table.iter().filter(|row| row.cells.len() >= header.width().max(2)).count()
            }
            _ => 0,
        };
        Sample { delimiter, rows, title_rows, fit }
    }

    fn check_header(&self, header: &Record, sample: &Sample, text: &Text) -> Result<()> {
        let (line, names) = (header.line, &header.cells[..header.width()]);
        let settle = format!("say how many lines stand above the header, as in skip <- {}", line - 1);
        let numbers = names.iter().filter(|name| number::is_plain(name)).count();
        if sample.title_rows > 0 && numbers > 0 {
            return Err(text.fault(line, "this could be the header under a title, or a row").remedy(settle));
        }
        if self.header.is_none() && numbers == names.len() {
            return Err(text
                .fault(line, "the header has only numbers, so it may be a row")
                .remedy("say which it is, with header <- false or header <- true"));
        }
        if let [_, second, third, ..] = &sample.rows[..]
            && self.skip.is_none()
            && names.len() == 1
            && second.line > line + 1
            && third.line == second.line + 1
        {
            return Err(text
                .fault(line, "this could be the header of one column, or a title")
                .remedy(settle));
        }
        let mut seen = std::collections::HashSet::new();
        if let Some(twice) = names.iter().map(|it| it.trim()).find(|it| !it.is_empty() && !seen.insert(*it)) {
            return Err(text
                .fault(line, format!("two columns are named `{twice}`"))
                .remedy(format!("rename one, or read them by number with header <- false, skip <- {line}")));
        }
        if sample.title_rows > 0 {
            let name = &self.file.name;
            tracing::info!(
                "{name}: line {line} is taken for the header, and what is above it for a title; if that is wrong, give `skip`"
            );
        }
        Ok(())
    }

    /// Semicolons come from the places where the comma is the decimal mark, so there the point is in doubt.
    fn marks<'c>(&self, delimiter: u8, cells: impl Iterator<Item = &'c String>) -> Marks {
        if let Some(decimal) = self.decimal {
            return Marks::Given(decimal);
        }
        if delimiter != b';' {
            return Marks::Point;
        }
        let seen = std::collections::BTreeSet::from_iter(cells.filter_map(|cell| number::decimal_mark(cell)));
        match Vec::from_iter(seen)[..] {
            ['.'] => Marks::Point,
            [','] => {
                tracing::info!(
                    "{}: the comma is taken for the decimal mark; if that is wrong, give `decimal`",
                    self.file.name
                );
                Marks::Comma
            }
            _ => Marks::Unknown,
        }
    }
}

/// Excel's first line, `sep=;`.
fn declared_delimiter(text: &mut Text) -> Result<Option<u8>> {
    let line = text.rest_of_line().to_ascii_lowercase().replace('"', "");
    match line.as_bytes() {
        [b's', b'e', b'p', b'=', delimiter, rest @ ..] if rest.iter().all(|it| DELIMITERS.contains(it)) => {
            text.skip_line().map(|()| Some(*delimiter))
        }
        _ => Ok(None),
    }
}
