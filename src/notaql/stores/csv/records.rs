//! Splits text into rows of cells.
//!
//! The splitter is the `csv` crate's own, `csv_core`, which gives one cell at a time. `csv::Reader` would not tell
//! which cells were in quotes. That is needed to drop only the spaces outside them, and to notice broken quoting,
//! which the splitter accepts: a quote that is never closed would swallow the rest of the file in silence.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

use crate::error::Result;
use crate::notaql::stores::text::Text;
use crate::value::csv::quoted;

const QUOTING: &str = "put a cell that has quotes in quotes, and double those inside; or check `delimiter`";

pub struct Record {
    /// The line on which the row begins.
    pub line: u64,
    /// The cells, without the spaces around them, unless those are in quotes.
    pub cells: Vec<String>,
}

impl Record {
    /// The number of cells, not counting empty ones at the end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

pub struct Records<'a> {
    pub text: Text<'a>,
    splitter: Reader,
    delimiter: u8,
    max_bytes: usize,
}

impl<'a> Records<'a> {
    pub fn new(text: Text<'a>, delimiter: u8, max_bytes: usize) -> Self {
        let splitter = ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        Self { text, splitter, delimiter, max_bytes }
    }

    /// The next row that is not empty.
    pub fn next(&mut self) -> Result<Option<Record>> {
        let delimiter = self.delimiter;
        while self.text.skip(|byte| byte == b'\n' || is_space(byte, delimiter))?.is_some() {
            let mut record = Record { line: self.text.line, cells: Vec::new() };
            let (mut room, mut ends_row) = (self.max_bytes, false);
            while !ends_row {
                let cell;
                (cell, ends_row) = self.cell(room)?;
                room = room.saturating_sub(cell.len() + size_of::<String>());
                record.cells.push(cell);
            }
            if record.width() > 0 {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// The next cell, which must have fewer than `room` bytes, and whether it is the last of its row.
    fn cell(&mut self, room: usize) -> Result<(String, bool)> {
        let (text, delimiter) = (&mut self.text, self.delimiter);
        let (line, is_quoted) = (text.line, text.skip(|byte| is_space(byte, delimiter))? == Some(b'"'));
        let (mut written, mut cell, mut buffer) = (Vec::new(), Vec::new(), [0; 256]);
        let (ends_row, ends_file) = loop {
            let input = text.buffered()?;
            let ends_file = input.is_empty();
            let (outcome, taken, given) = self.splitter.read_field(input, &mut buffer);
            written.extend(input[..taken].iter().filter(|_| is_quoted));
            cell.extend(&buffer[..given]);
            text.advance(taken);
            if cell.len() >= room {
                return Err(text
                    .fault(line, format!("the row is longer than {} bytes", self.max_bytes))
                    .remedy("look for a quote that is not closed, or raise the setting max_row_bytes"));
            }
            match outcome {
                ReadFieldResult::Field { record_end } => break (record_end, ends_file),
                ReadFieldResult::End => break (true, true),
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
            }
        };
        let cell = String::from_utf8_lossy(&cell);
        if !is_quoted {
            return Ok((cell.trim().to_owned(), ends_row));
        }
        if ends_file && written.iter().filter(|&&byte| byte == b'"').count() % 2 == 1 {
            return Err(text.fault(line, "a quote is never closed").remedy(QUOTING));
        }
        // The splitter has also taken the delimiter or line end, and has kept the spaces after the closing quote.
        let written = &written[..written.len() - usize::from(!ends_file)];
        let spaces = written.iter().rev().take_while(|&&byte| is_space(byte, delimiter)).count();
        let cell = &cell[..cell.len() - spaces];
        match quoted(cell).as_bytes() == &written[..written.len() - spaces] {
            true => Ok((cell.to_owned(), ends_row)),
            false => Err(text.fault(line, "a cell goes on after its closing quote").remedy(QUOTING)),
        }
    }
}

fn is_space(byte: u8, delimiter: u8) -> bool {
    matches!(byte, b' ' | b'\t') && byte != delimiter
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row as its line and its cells, or the cause of the error.
    fn split(text: &str, delimiter: u8, max_bytes: usize) -> String {
        let mut records = Records::new(Text::of("f", text), delimiter, max_bytes);
        let rows: Result<Vec<_>> = std::iter::from_fn(|| records.next().transpose()).collect();
        let shown = |row: &Record| format!("{}:{}", row.line, row.cells.join("|"));
        rows.map_or_else(|error| error.cause, |rows| Vec::from_iter(rows.iter().map(shown)).join(" "))
    }

    #[test]
    fn spaces_count_only_in_quotes_and_a_row_knows_its_line() {
        for (text, delimiter, rows) in [
            ("a , \" b, c \" ,\"\"\"\"\n", b',', "1:a| b, c |\""),
            ("\n \n,,\n \"a\nb\";\n", b';', "3:,, 4:a\nb|"),
            ("\"a\n\nb\",1\n\n,,\n5\" disk,\"x\" ", b',', "1:a\n\nb|1 6:5\" disk|x"),
            ("\ta\t\t \"b\"\t", b'\t', "1:|a||b|"),
        ] {
            assert_eq!(split(text, delimiter, 1000), rows);
        }
        let long = "é".repeat(1000);
        assert_eq!(split(&format!("{long},\"{long}\""), b',', 5000), format!("1:{long}|{long}"));
    }

    #[test]
    fn broken_quoting_and_long_rows_are_errors_on_the_line_of_the_cell() {
        for (text, cause) in [
            ("a\n\"b\nc\n", "f, line 2: a quote is never closed"),
            ("a,\"b\"\"", "f, line 1: a quote is never closed"),
            ("a\n\"b\"c,d\n", "f, line 2: a cell goes on after its closing quote"),
            ("\"a\nb\",\"c\n\"d\"\n", "f, line 2: a cell goes on after its closing quote"),
            ("\"a\" \"b\"", "f, line 1: a cell goes on after its closing quote"),
            (&format!("a\n\"{}", "b\n".repeat(50)), "f, line 2: the row is longer than 100 bytes"),
            (&",".repeat(50), "f, line 1: the row is longer than 100 bytes"),
        ] {
            assert_eq!(split(text, b',', 100), cause);
        }
    }
}
