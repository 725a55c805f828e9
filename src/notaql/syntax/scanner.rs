//! The characters of a script. It has no tokens, since what `_e_`, `<` and `*` mean depends on where they stand.

use std::collections::BTreeSet;

use super::{At, Flaw, Name, Result};
use crate::config::ScriptParameters;
use crate::value::Value;

/// Of brackets, operators and the segments of a path.
const MOST_LEVELS: usize = 100;
/// Of expressions, operators and the segments of paths in one transformation. The evaluator's stack grows with each.
const MOST_PARTS: usize = 50_000;

pub struct Scanner<'a> {
    script: &'a str,
    offset: usize,
    pub level: usize,
    pub parts: usize,
    pub parameters: &'a ScriptParameters,
    /// Those that the script has named so far.
    pub named_parameters: BTreeSet<String>,
}

pub fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl<'a> Scanner<'a> {
    pub fn new(script: &'a str, parameters: &'a ScriptParameters) -> Self {
        Self { script, offset: 0, level: 0, parts: 0, parameters, named_parameters: BTreeSet::new() }
    }

    /// With the space at its start.
    pub fn rest(&self) -> &'a str {
        &self.script[self.offset..]
    }

    pub fn here(&self) -> At {
        At(self.offset)
    }

    /// Skips space and comments, and says where the next thing starts.
    pub fn next(&mut self) -> At {
        let mut rest = self.rest().trim_start();
        while rest.starts_with('#') {
            rest = rest[rest.find('\n').unwrap_or(rest.len())..].trim_start();
        }
        self.offset = self.script.len() - rest.len();
        self.here()
    }

    /// Only if it comes at once.
    pub fn take_adjacent(&mut self, sign: &str) -> bool {
        let is_there = self.rest().starts_with(sign);
        self.offset += if is_there { sign.len() } else { 0 };
        is_there
    }

    pub fn take(&mut self, sign: &str) -> bool {
        self.next();
        self.take_adjacent(sign)
    }

    pub fn expect(&mut self, sign: &str) -> Result<()> {
        if self.take(sign) { Ok(()) } else { Err(self.unexpected(&format!("`{sign}`"))) }
    }

    /// In any case of letters.
    pub fn take_keyword(&mut self, keyword: &str) -> bool {
        self.next();
        let is_there = self.rest().split_at_checked(keyword.len()).is_some_and(|(word, after)| {
            word.eq_ignore_ascii_case(keyword) && !after.starts_with(is_in_word)
        });
        self.offset += if is_there { keyword.len() } else { 0 };
        is_there
    }

    pub fn peek_word(&self) -> &'a str {
        let rest = self.rest();
        &rest[..rest.find(|it| !is_in_word(it)).unwrap_or(rest.len())]
    }

    pub fn unexpected(&mut self, expected: &str) -> Flaw {
        let at = self.next();
        let Some(first) = self.rest().chars().next() else {
            return At(self.script.trim_end().len())
                .mistake(format!("expected {expected}, but the script ends"));
        };
        let found = if is_in_word(first) { self.peek_word().to_owned() } else { first.to_string() };
        let flaw = at.mistake(format!("expected {expected}, but found `{found}`"));
        match first {
            '\u{2018}'..='\u{201f}' => flaw.remedy("write text between plain quotes: 'like this'"),
            '\u{2190}' => flaw.remedy("write the arrow as <-"),
            _ => flaw.remedy("docs/notaql.md describes the language"),
        }
    }

    pub fn deeper(&mut self) -> Result<()> {
        (self.level, self.parts) = (self.level + 1, self.parts + 1);
        if self.parts > MOST_PARTS {
            return Err(self
                .here()
                .mistake(format!("this transformation has more than {MOST_PARTS} parts"))
                .remedy("put long lists of values in a file, and read that"));
        }
        match self.level {
            ..=MOST_LEVELS => Ok(()),
            _ => Err(self
                .here()
                .mistake(format!("this is nested more than {MOST_LEVELS} deep"))
                .remedy("split the expression over several transformations")),
        }
    }

    pub fn name(&mut self) -> Result<Name> {
        self.next();
        if self.rest().starts_with('`') {
            return Ok(Name { text: self.quoted('`')?, is_quoted: true });
        }
        match self.peek_word() {
            "" => Err(self.unexpected("a name")),
            word => {
                self.offset += word.len();
                Ok(Name { text: word.to_owned(), is_quoted: false })
            }
        }
    }

    /// A quote within it is written twice. A backslash is itself, as in a Windows path.
    pub fn quoted(&mut self, quote: char) -> Result<String> {
        let (at, mut text) = (self.here(), String::new());
        loop {
            let Some((part, _)) = self.rest()[1..].split_once(quote).filter(|it| !it.0.contains('\n')) else {
                return Err(at.mistake(format!("this {quote} is not closed on its line")));
            };
            text += part;
            self.offset += part.len() + 2;
            if !self.rest().starts_with(quote) {
                return Ok(text);
            }
            text.push(quote);
        }
    }

    /// None if no digit comes next.
    pub fn number(&mut self) -> Result<Option<Value>> {
        let (at, rest) = (self.next(), self.rest());
        let digits = |from: usize| from + rest[from..].bytes().take_while(u8::is_ascii_digit).count();
        let mut end = digits(0);
        if end == 0 {
            return Ok(None);
        }
        let whole = end;
        for marks in [&["."][..], &["e", "e-", "e+", "E", "E-", "E+"]] {
            let after =
                marks.iter().filter(|it| rest[end..].starts_with(**it)).map(|it| end + it.len()).max();
            end = after.filter(|it| digits(*it) > *it).map_or(end, digits);
        }
        self.offset += end;
        let number = match end == whole {
            true => rest[..end].parse().ok().map(Value::Integer),
            false => rest[..end].parse().ok().filter(|it: &f64| it.is_finite()).map(Value::Float),
        };
        number.map(Some).ok_or_else(|| at.mistake("this number is too large"))
    }

    pub fn integer<T: TryFrom<i64>>(&mut self, what: &str) -> Result<T> {
        let (at, sign) = (self.next(), if self.take("-") { -1 } else { 1 });
        match self.number()? {
            Some(Value::Integer(number)) if let Ok(number) = T::try_from(sign * number) => Ok(number),
            Some(_) => Err(at.mistake(format!("expected {what}"))),
            None => Err(self.unexpected(what)),
        }
    }

    /// Up to and with the `closing`.
    pub fn list<T>(&mut self, closing: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.take(closing) {
            if !items.is_empty() && !self.take(",") {
                return Err(self.unexpected(&format!("`,` or `{closing}`")));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }
}
