//! What the meaning of a SQL statement depends on, beyond the schema.

use serde::Deserialize;

use super::Oid;

#[derive(Debug, Clone, Deserialize)]
pub struct Semantics {
    pub search_path: Vec<String>,
    /// The time zone that a new session has.
    pub time_zone: String,
    pub casing: Casing,
    /// Whether every collation in use orders text as a graph does.
    pub sorts_by_code_point: bool,
    pub tables: Vec<TableSemantics>,
}

/// What `upper` and `lower` do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Casing {
    Ascii,
    LetterForLetter,
    /// One letter may become two.
    Full,
}

#[derive(Debug, Clone, Deserialize)]
pub struct TableSemantics {
    pub oid: Oid,
    /// The tables that inherit from this one directly. Partitions do not count.
    pub heirs: Vec<Oid>,
    /// Whether the table or one of its partitions has triggers or rules.
    pub has_triggers: bool,
    pub columns: Vec<ColumnSemantics>,
    pub foreign_keys: Vec<KeySemantics>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct ColumnSemantics {
    pub number: i16,
    /// The name of the base type below all domains, as `format_type` gives it.
    pub type_name: String,
    /// The labels in their order, if the type is an enum.
    pub labels: Option<Vec<String>>,
    pub is_composite: bool,
    pub default: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct KeySemantics {
    pub columns: Vec<i16>,
    pub parent: Oid,
    pub validated: bool,
    pub on_delete: OnDelete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnDelete {
    Refuse,
    Cascade,
    SetNull,
    Other,
}

impl Semantics {
    pub fn table(&self, oid: Oid) -> Option<&TableSemantics> {
        self.tables.iter().find(|it| it.oid == oid)
    }

    pub fn is_utc(&self) -> bool {
        ["UTC", "GMT", "UCT", "Universal", "Zulu"].contains(&self.time_zone.trim_start_matches("Etc/"))
    }
}
