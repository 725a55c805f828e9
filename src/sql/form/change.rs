//! What INSERT, UPDATE and DELETE do with the rows of a query.

use super::ScanId;
use crate::plan::{Join, Label, Link, PropertyName, Shape};
use crate::sql::catalog::Place;

/// The query's outputs are the values for `places`.
#[derive(Debug, Clone)]
pub struct Change {
    pub action: Action,
    pub shape: Shape,
    pub places: Vec<Place>,
    /// Bookkeeping on the former values.
    pub cleared: Vec<PropertyName>,
}

#[derive(Debug, Clone)]
pub enum Action {
    /// With a name for the new row, and those of its properties that are in its key.
    Insert {
        name: String,
        key: Vec<PropertyName>,
    },
    Update(ScanId),
    Delete(ScanId, Vec<Dependent>),
}

/// Rows that may refer to a deleted one.
#[derive(Debug, Clone)]
pub enum Dependent {
    Nodes {
        label: Label,
        link: Box<Link>,
        effect: Effect,
    },
    /// By this end.
    Relationships {
        join: Box<Join>,
        end: usize,
        cascades: bool,
    },
}

#[derive(Debug, Clone)]
pub enum Effect {
    Refuse,
    Cascade(Box<Shape>, Vec<Dependent>),
    Clear(Vec<PropertyName>),
}
