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
    /// What a script sees of a value, and the bytes from which its store gets it back with its type.
    /// A copy keeps them, and what is computed from it does not.
    Native(Box<Value>, Box<[u8]>),
    /// Members to set in the object that the store has under this name. NULL removes one.
    Patch(Attributes),
}

impl Datum {
    pub const NULL: Self = Self::Scalar(Value::Null);

    pub fn text(text: impl Into<String>) -> Self {
        Self::Scalar(Value::String(text.into()))
    }

    pub fn is_null(&self) -> bool {
        *self == Self::NULL
    }

    /// Unless it is a list or an object.
    pub fn value(&self) -> Option<&Value> {
        match self {
            Self::Scalar(value) => Some(value),
            Self::Native(value, _) => Some(value),
            Self::List(_) | Self::Object(_) | Self::Patch(_) => None,
        }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Scalar(Value::Integer(number)) = self { Some(*number) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Scalar(Value::String(text)) = self { Some(text) } else { None }
    }

    /// Nothing unless it is a list.
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Leaves only scalars, lists and objects. A patch becomes what it would make of nothing.
    pub fn simplify(&mut self) {
        match self {
            Self::Scalar(_) => {}
            Self::List(items) => items.iter_mut().for_each(Self::simplify),
            Self::Object(members) => members.iter_mut().for_each(|it| it.1.simplify()),
            Self::Native(value, _) => *self = Self::Scalar(std::mem::replace(value, Value::Null)),
            Self::Patch(members) => {
                members.iter_mut().for_each(|it| it.1.simplify());
                members.retain(|it| !it.1.is_null());
                *self = if members.is_empty() { Self::NULL } else { Self::Object(std::mem::take(members)) };
            }
        }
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
