//! What is wrong, and where in the script.

use crate::error::{Error, Kind};

pub type Result<T, E = Flaw> = std::result::Result<T, E>;

/// In bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct At(pub usize);

#[derive(Debug)]
pub struct Flaw {
    pub at: Option<At>,
    pub error: Error,
}

impl At {
    /// In the script itself.
    pub fn mistake(self, cause: impl Into<String>) -> Flaw {
        self.blame(Kind::Usage.because(cause))
    }

    /// In what the script meets or would do.
    pub fn refusal(self, cause: impl Into<String>) -> Flaw {
        self.blame(Kind::Refused.because(cause))
    }

    pub fn blame(self, error: Error) -> Flaw {
        Flaw { at: Some(self), error }
    }

    /// Both counted from 1.
    pub fn line_and_column(self, script: &str) -> (usize, usize) {
        let before = &script[..self.0];
        (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap_or_default().chars().count() + 1)
    }
}

impl From<Error> for Flaw {
    fn from(error: Error) -> Self {
        Self { at: None, error }
    }
}

impl Flaw {
    pub fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { error: self.error.remedy(remedy), ..self }
    }

    pub fn shown_in(self, script: &str) -> Error {
        match self.at {
            Some(at) => self.error.shown_at(&without_passwords(script), at.line_and_column(script)),
            None => self.error,
        }
    }
}

/// Every character keeps its place.
fn without_passwords(script: &str) -> String {
    let hide = |secret: &str| "*".repeat(secret.chars().count());
    let line = |line: &str| {
        let user = line.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?)));
        let line = user
            .map_or(line.to_owned(), |(scheme, (user, rest))| format!("{scheme}://{}@{rest}", hide(user)));
        line.split_once("password=")
            .map_or(line.clone(), |(before, rest)| format!("{before}password={}", hide(rest)))
    };
    Vec::from_iter(script.split('\n').map(line)).join("\n")
}
