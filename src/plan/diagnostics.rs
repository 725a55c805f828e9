//! The notes and mistakes that are collected while a plan is derived.

use serde::{Deserialize, Serialize};

use super::mapping::setting::{Places, Setting};
use crate::error::suggestion;
use crate::schema::TableName;

/// A setting that does not fit the source.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mistake {
    /// The table that the setting is for. None if the source does not have it.
    pub table: Option<TableName>,
    pub cause: String,
    pub remedy: String,
    /// The setting's file and line.
    #[serde(skip)]
    pub place: Option<String>,
}

impl Mistake {
    pub(super) fn of_setting(
        places: &Places,
        table: &TableName,
        (section, setting): (&str, Setting),
        SettingError(cause, remedy): SettingError,
    ) -> Self {
        let (cause, place) =
            (format!("`{}`: {cause}", setting.name_in(section)), places.of(&setting.path_in(section)));
        Self { table: Some(table.clone()), cause, remedy, place }
    }

    pub fn cause_with_place(&self) -> String {
        self.place.as_ref().map_or_else(|| self.cause.clone(), |place| format!("{place}: {}", self.cause))
    }
}

#[derive(Default)]
pub struct Diagnostics {
    pub notes: Vec<String>,
    pub mistakes: Vec<Mistake>,
    pub places: Places,
}

/// Why a setting cannot be used, and the remedy.
pub struct SettingError(pub String, pub String);

impl SettingError {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self(cause.into(), remedy.into())
    }

    pub fn unknown<'a>(cause: String, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        Self(cause, suggestion(name, known, "correct the name, or remove the setting"))
    }
}

impl Diagnostics {
    /// Adds a note once, since each of a table's parts may give the same one.
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn report(
        &mut self,
        table: Option<&TableName>,
        setting: &str,
        SettingError(cause, remedy): SettingError,
    ) {
        let (cause, place) = (format!("`{setting}`: {cause}"), self.places.of(setting));
        self.add(Mistake { table: table.cloned(), cause, remedy, place });
    }

    /// Reports a setting of a table's entry, which is given with its section.
    pub fn report_setting(&mut self, table: &TableName, setting: (&str, Setting), error: SettingError) {
        self.add(Mistake::of_setting(&self.places, table, setting, error));
    }

    fn add(&mut self, mistake: Mistake) {
        if !self.mistakes.contains(&mistake) {
            self.mistakes.push(mistake);
        }
    }
}
