//! Why a statement is not translated, and where in it.

use crate::error::{Error, Kind};

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

/// Counted from 1; 0 is nowhere. All are equal, so that an expression is the same wherever it is written.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl PartialEq for Position {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Position {
    /// `offset` counts characters from 1.
    pub fn in_text(text: &str, offset: usize) -> Self {
        let before: String = text.chars().take(offset.saturating_sub(1)).collect();
        let last = before.rsplit('\n').next().unwrap_or_default();
        Self { line: before.matches('\n').count() + 1, column: last.chars().count() + 1 }
    }

    pub fn refuse(self, construct: impl std::fmt::Display) -> Refusal {
        let error = Kind::Refused.because(format!("cannot translate {construct}"));
        Refusal { at: self, error: error.remedy("docs/sql.md lists what is supported") }
    }
}

#[derive(Debug)]
pub struct Refusal {
    pub at: Position,
    pub error: Error,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { at: Position::default(), error }
    }
}

impl Refusal {
    pub fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { error: self.error.remedy(remedy), ..self }
    }

    pub fn or_at(self, at: Position) -> Self {
        if self.at.line == 0 { Self { at, ..self } } else { self }
    }

    pub fn shown_in(self, text: &str) -> Error {
        self.error.shown_at(text, (self.at.line, self.at.column))
    }
}
