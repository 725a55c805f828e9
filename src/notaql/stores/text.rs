//! A cursor over the text of a file of any size, which is decoded to UTF-8 a piece at a time.

use std::io::Read;

use encoding_rs::Encoding;

use crate::config::{NotText, TextDecoder};
use crate::error::{Error, Kind, Result};

const PIECE_BYTES: usize = 1 << 18;

pub struct Text<'a> {
    name: &'a str,
    /// The rest of the file. None once it has ended.
    source: Option<(Box<dyn Read + 'a>, TextDecoder)>,
    piece: String,
    position: usize,
    /// The line of the next byte, from 1.
    pub line: u64,
}

impl<'a> Text<'a> {
    /// Reads `source` in `encoding`, unless a byte-order mark says otherwise.
    pub fn new(name: &'a str, source: impl Read + 'a, encoding: &'static Encoding) -> Result<Self> {
        let mut text =
            Self { source: Some((Box::new(source), TextDecoder::new(encoding))), ..Self::of(name, "") };
        text.fill()?;
        // A tool that took the mark for text has written a second one.
        text.position = text.piece.len() - text.piece.trim_start_matches('\u{feff}').len();
        Ok(text)
    }

    pub fn of(name: &'a str, text: &str) -> Self {
        Self { name, source: None, piece: text.to_owned(), position: 0, line: 1 }
    }

    /// The next lines, as far as they have been read.
    pub fn preview(&self) -> Self {
        let rest = self.piece.get(self.position..).unwrap_or_default();
        let end = rest.rfind('\n').filter(|_| self.source.is_some()).unwrap_or(rest.len());
        Self { line: self.line, ..Self::of(self.name, &rest[..end]) }
    }

    /// The next bytes, as far as they have been read. There are none only at the end of the file.
    pub fn buffered(&mut self) -> Result<&[u8]> {
        while self.position == self.piece.len() && self.source.is_some() {
            self.fill()?;
        }
        Ok(&self.piece.as_bytes()[self.position..])
    }

    /// Passes over `count` of the bytes that [`Self::buffered`] gave.
    pub fn advance(&mut self, count: usize) {
        let passed = &self.piece.as_bytes()[self.position..][..count];
        self.line += passed.iter().filter(|&&byte| byte == b'\n').count() as u64;
        self.position += count;
    }

    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.buffered()?.first().copied())
    }

    pub fn next(&mut self) -> Result<Option<u8>> {
        let byte = self.peek()?;
        self.position += usize::from(byte.is_some());
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    /// Passes over the bytes that `is_skipped` holds for, and shows the one after them.
    pub fn skip(&mut self, is_skipped: impl Fn(u8) -> bool) -> Result<Option<u8>> {
        while self.peek()?.is_some_and(&is_skipped) {
            self.next()?;
        }
        self.peek()
    }

    pub fn skip_line(&mut self) -> Result<()> {
        self.skip(|byte| byte != b'\n')?;
        self.next().map(drop)
    }

    /// What is left of this line, as far as it has been read.
    pub fn rest_of_line(&self) -> &str {
        self.piece.get(self.position..).and_then(|rest| rest.lines().next()).unwrap_or_default()
    }

    pub fn fault(&self, line: u64, cause: impl std::fmt::Display) -> Error {
        Kind::Refused.because(format!("{}, line {line}: {cause}", self.name))
    }

    fn fill(&mut self) -> Result<()> {
        let Some((mut source, mut decoder)) = self.source.take() else { return Ok(()) };
        let mut bytes = Vec::with_capacity(PIECE_BYTES);
        let read = source.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut bytes);
        read.map_err(|error| Kind::Refused.because(format!("cannot read {}: {error}", self.name)))?;
        let is_last = bytes.len() < PIECE_BYTES;
        let piece = decoder.decode(&bytes, is_last).map_err(|NotText { line, cause, has_nul }| {
            let example = if has_nul { "utf-16le" } else { "windows-1252" };
            let remedy =
                format!("save it as text in UTF-8, or name its encoding, as in encoding <- '{example}'");
            self.fault(line, cause).remedy(remedy)
        })?;
        // Files that were joined have a byte-order mark at the start of a line.
        (self.piece, self.position) = (piece.replace("\n\u{feff}", "\n"), 0);
        self.source = (!is_last).then_some((source, decoder));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_end_or_a_letter_may_lie_across_two_pieces() {
        for padding in PIECE_BYTES - 4..=PIECE_BYTES {
            let bytes = format!("{}é\r\nb\rc", "a".repeat(padding));
            let mut text = Text::new("file", bytes.as_bytes(), encoding_rs::UTF_8).unwrap();
            text.skip(|byte| byte == b'a').unwrap();
            let rest = Vec::from_iter(std::iter::from_fn(|| text.next().unwrap()));
            assert_eq!((rest.as_slice(), text.line), ("é\nb\nc".as_bytes(), 3));
        }
    }
}
