//! What a NotaQL script reads and writes, whichever store it is in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::value::Value;

/// A row, document, key or vertex.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub id: Option<Datum>,
    /// In one that is written, NULL removes what the store has under that name.
    pub attributes: Attributes,
}

/// In their order, and each name once.
pub type Attributes = Vec<(String, Datum)>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Datum {
    /// Never a list.
    Scalar(Value),
    List(Vec<Datum>),
    Object(Attributes),
}

impl Datum {
    pub const NULL: Self = Self::Scalar(Value::Null);

    pub fn text(text: impl Into<String>) -> Self {
        Self::Scalar(Value::String(text.into()))
    }

    pub fn is_null(&self) -> bool {
        *self == Self::NULL
    }
}

impl From<Value> for Datum {
    fn from(value: Value) -> Self {
        match value {
            Value::List(items) => Self::List(items.into_iter().map(Self::from).collect()),
            scalar => Self::Scalar(scalar),
        }
    }
}

/// What stands in an engine's brackets.
pub type Parameters = BTreeMap<String, Value>;

/// A step's whole output, which is on disk and can be gone through again. No two items have the same id.
pub trait Items {
    fn each(&self, take: &mut dyn FnMut(Item) -> Result<()>) -> Result<()>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Write,
    /// Only count.
    DryRun,
}

/// What became of the items.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub made: u64,
    pub changed: u64,
    pub unchanged: u64,
}
