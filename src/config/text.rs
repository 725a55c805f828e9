//! Turns a file's bytes into text with LF as its line end.
//!
//! A byte-order mark decides the encoding, and without one the caller does. Nothing is guessed, and bytes that the
//! encoding does not have are an error, since a replacement character would end up in the user's data.

use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

use crate::error::{Kind, Result};

/// Decodes one file, in pieces that may end anywhere.
pub struct TextDecoder {
    decoder: Decoder,
    /// The line on which the next piece starts, from 1.
    line: u64,
    /// Whether the last piece ended in CR, so that an LF at the start of the next belongs to the same line end.
    ended_in_return: bool,
}

/// Why a file is not text, and on which line that shows.
#[derive(Debug)]
pub struct NotText {
    pub line: u64,
    pub cause: String,
    /// Whether the cause is a NUL, as in UTF-16 without a mark, rather than a byte of some code page.
    pub has_nul: bool,
}

impl TextDecoder {
    pub fn new(without_mark: &'static Encoding) -> Self {
        Self { decoder: without_mark.new_decoder(), line: 1, ended_in_return: false }
    }

    pub fn decode(&mut self, bytes: &[u8], is_last: bool) -> Result<String, NotText> {
        let room = self.decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut decoded = String::with_capacity(room.unwrap_or_default());
        let (outcome, _) = self.decoder.decode_to_string_without_replacement(bytes, &mut decoded, is_last);
        let fresh = decoded.strip_prefix('\n').filter(|_| self.ended_in_return).unwrap_or(&decoded);
        let text = fresh.replace("\r\n", "\n").replace('\r', "\n");
        self.ended_in_return = decoded.ends_with('\r');
        let (before_nul, has_nul) = text.split_once('\0').map_or((&text[..], false), |it| (it.0, true));
        self.line += before_nul.matches('\n').count() as u64;
        if outcome == DecoderResult::InputEmpty && !has_nul {
            return Ok(text);
        }
        // Decoding may have stopped before the first NUL, which says more about the file than the byte that stopped it.
        let encoding = self.decoder.encoding();
        let has_nul = has_nul || (encoding.is_ascii_compatible() && bytes.contains(&0));
        let cause = match has_nul {
            true => NUL.to_owned(),
            false => format!("this is not {}", encoding.name()),
        };
        Err(NotText { line: self.line, cause, has_nul })
    }
}

const NUL: &str = "there is a NUL character: the file may be UTF-16 without a byte-order mark, UTF-32, \
                   or no text at all, such as a workbook or an archive";

/// Reads a small file that people write: settings, a password, a script, SQL or a schema dump.
pub fn read_text(path: &Path) -> Result<String> {
    let name = path.display().to_string();
    let unreadable = |error| {
        Kind::Usage
            .because(format!("{name}: {error}"))
            .remedy("check the path, and that this user may read it")
    };
    decode_text(&std::fs::read(path).map_err(unreadable)?, &name)
}

/// Decodes UTF-8, or UTF-16 that has a byte-order mark. `origin` names the bytes in an error.
pub fn decode_text(bytes: &[u8], origin: &str) -> Result<String> {
    let text = TextDecoder::new(UTF_8).decode(bytes, true).map_err(|NotText { line, cause, .. }| {
        Kind::Usage.because(format!("{origin}, line {line}: {cause}")).remedy("save the file as UTF-8")
    })?;
    // A tool that took the mark for text has written a second one.
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn a_mark_decides_the_encoding_wherever_the_pieces_end() {
        let marked = "\u{feff}é\r\n😀\rc\n";
        for bytes in [marked.into(), utf16(marked, u16::to_le_bytes), utf16(marked, u16::to_be_bytes)] {
            for end in 0..=bytes.len() {
                let mut decoder = TextDecoder::new(encoding_rs::WINDOWS_1252);
                let first = decoder.decode(&bytes[..end], false).unwrap();
                assert_eq!(first + &decoder.decode(&bytes[end..], true).unwrap(), "é\n😀\nc\n");
            }
        }
    }

    #[test]
    fn what_is_not_text_is_an_error_with_its_line() {
        let cause = |bytes: &[u8]| decode_text(bytes, "f").unwrap_err().cause;
        assert_eq!(cause(b"a\r\ncaf\xe9\n"), "f, line 2: this is not UTF-8");
        assert_eq!(cause(b"a\n\n\xc3"), "f, line 3: this is not UTF-8");
        assert_eq!(cause(b"\xff\xfea\0\n\0\0\xd8b\0"), "f, line 2: this is not UTF-16LE");
        assert_eq!(cause(b"\xff\xfea\0b"), "f, line 1: this is not UTF-16LE");
        let utf32 = b"\xff\xfe\0\0a\0\0\0".to_vec();
        for bytes in [
            utf16("a\n", u16::to_le_bytes),
            utf16("a", u16::to_be_bytes),
            utf16("ü", u16::to_le_bytes),
            utf32,
        ] {
            assert_eq!(cause(&bytes), format!("f, line 1: {NUL}"));
        }
    }
}
