//! What there is to say while a plan is made.

use serde::{Deserialize, Serialize};

use crate::error::nearest;
use crate::schema::TableName;

/// A setting that does not fit the source.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mistake {
    /// None if the setting's table is not there.
    pub table: Option<TableName>,
    pub cause: String,
    pub remedy: String,
}

#[derive(Default)]
pub struct Remarks {
    pub notes: Vec<String>,
    pub mistakes: Vec<Mistake>,
}

/// Why a setting cannot be used, and the remedy.
pub struct Objection(pub String, pub String);

impl Objection {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self(cause.into(), remedy.into())
    }

    pub fn unknown<'a>(cause: String, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let meant = nearest(name, known).map(|(_, meant)| format!("did you mean `{meant}`?"));
        Self(cause, meant.unwrap_or_else(|| "remove the setting".to_owned()))
    }
}

impl Remarks {
    /// A table's parts may each have the same to say.
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn object(&mut self, table: Option<&TableName>, setting: &str, Objection(cause, remedy): Objection) {
        let mistake = Mistake { table: table.cloned(), cause: format!("`{setting}`: {cause}"), remedy };
        if !self.mistakes.contains(&mistake) {
            self.mistakes.push(mistake);
        }
    }
}
