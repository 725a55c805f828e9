//! Splits text into rows of cells.
//!
//! The `csv` crate would not do: it takes a quote after a space for part of the cell, and lets one that is never
//! closed swallow the rest of the file in silence.

use crate::error::Result;
use crate::notaql::stores::text::Text;

const QUOTING: &str = "put a cell that has quotes in quotes, and double those inside; or check `delimiter`";

pub struct Record {
    /// Where it begins.
    pub line: u64,
    /// Without the spaces around them, unless those are in quotes.
    pub cells: Vec<String>,
}

impl Record {
    /// Less the empty cells at its end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

pub struct Records<'a> {
    pub text: Text<'a>,
    pub delimiter: u8,
    pub max_bytes: usize,
}

impl Records<'_> {
    /// The next that is not empty.
    pub fn next(&mut self) -> Result<Option<Record>> {
        while self.text.peek()?.is_some() {
            let (mut record, mut room) = (Record { line: self.text.line, cells: Vec::new() }, self.max_bytes);
            loop {
                let cell = self.cell(room)?;
                room = room.saturating_sub(cell.len() + size_of::<String>());
                record.cells.push(cell);
                if self.text.next()? != Some(self.delimiter) {
                    break;
                }
            }
            if record.width() > 0 {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn cell(&mut self, room: usize) -> Result<String> {
        let (text, delimiter) = (&mut self.text, self.delimiter);
        let is_space = |byte| matches!(byte, b' ' | b'\t') && byte != delimiter;
        let is_end = |byte: Option<u8>| byte.is_none_or(|byte| byte == delimiter || byte == b'\n');
        let (line, mut cell) = (text.line, Vec::new());
        let is_quoted = text.skip(is_space)? == Some(b'"');
        if is_quoted {
            text.next()?;
        }
        loop {
            if cell.len() >= room {
                return Err(text
                    .fault(line, format!("the row is longer than {} bytes", self.max_bytes))
                    .remedy("look for a quote that is not closed, or raise the setting max_row_bytes"));
            }
            if !is_quoted && is_end(text.peek()?) {
                return Ok(String::from_utf8_lossy(&cell).trim().to_owned());
            }
            match text.next()? {
                None => return Err(text.fault(line, "a quote is never closed").remedy(QUOTING)),
                Some(b'"') if is_quoted && text.peek()? != Some(b'"') => break,
                Some(b'"') if is_quoted => cell.extend(text.next()?),
                Some(byte) => cell.push(byte),
            }
        }
        match is_end(text.skip(is_space)?) {
            true => Ok(String::from_utf8_lossy(&cell).into_owned()),
            false => Err(text.fault(line, "a cell goes on after its closing quote").remedy(QUOTING)),
        }
    }
}
