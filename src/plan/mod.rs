//! For each table, what a row becomes.
//!
//! A plan is pure data. The load, the stream and the comparison read it and know nothing of how it was made,
//! so another model or a user's mapping is only another way to make one. It is stored with the checkpoint:
//! a field that is added here needs a default.

mod migration;
mod names;
mod natural;
mod order;
mod properties;

pub use migration::{Edit, edits};
pub use natural::{Mapping, natural};

use std::collections::HashSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::schema::{LeftOut, Oid, TableName};
use crate::value::Codec;

macro_rules! name_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        pub struct $name(pub String);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }
    };
}

name_type!(Label);
name_type!(RelationshipType);
name_type!(PropertyName);

/// Every property that is bookkeeping starts with this.
pub const BOOKKEEPING_PREFIX: &str = "_walgraph";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// In load order: parents first.
    pub tables: Vec<TablePlan>,
    pub left_out: Vec<LeftOut>,
    /// What a user would not guess, such as a name that was taken.
    pub notes: Vec<String>,
}

/// A table's place in [`Plan::tables`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TableId(usize);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TablePlan {
    pub name: TableName,
    pub oid: Oid,
    /// Why it has this shape.
    pub reason: String,
    /// What is read from the source. Everything else names a column by its index here.
    pub columns: Vec<ColumnPlan>,
    pub properties: Vec<Property>,
    /// Without one, the table is a multiset.
    pub key: Option<Key>,
    pub shape: Shape,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnPlan {
    pub name: String,
    /// PostgreSQL's number for it, which outlives a rename.
    pub number: i16,
    pub codec: Codec,
    pub generated: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Property {
    pub name: PropertyName,
    pub content: Content,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Value(usize),
    /// The column's whole text, where its value had to be rounded or shortened.
    Exact(usize),
    /// The column in the form in which it is compared with a key of this codec.
    Comparable(usize, Codec),
    /// A digest of the row, which stands in for a key.
    Digest,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub columns: Vec<usize>,
    /// Two rows may share the key in the middle of a transaction.
    pub deferrable: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    Node { label: Label, links: Vec<Link> },
    Relationship(Box<Join>),
}

/// A relationship from a row's node to its parent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub relationship_type: RelationshipType,
    /// Set on the child, in place of the relationship, while the parent is absent.
    pub marker: PropertyName,
    pub reference: Reference,
    /// The parent's table is not loaded before the child's.
    pub closes_cycle: bool,
}

/// A row that is itself a relationship.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Join {
    pub relationship_type: RelationshipType,
    /// While an end is absent, the row is a node with this label.
    pub waiting_label: Label,
    /// Start and end.
    pub ends: [Reference; 2],
}

/// How a row names its parent: some of its properties equal some of the parent's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    pub columns: Vec<String>,
    pub properties: Vec<PropertyName>,
    pub parent: TableName,
    pub parent_label: Label,
    pub parent_properties: Vec<PropertyName>,
    /// The parent's properties are its key: they never change, and no two nodes share them.
    pub to_key: bool,
}

/// One of a table's references, by its index in [`TablePlan::references`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ReferenceId {
    pub table: TableId,
    pub index: usize,
}

/// A reference together with what it is part of.
#[derive(Debug, Clone, Copy)]
pub enum Referrer<'a> {
    Link { label: &'a Label, link: &'a Link },
    Join { join: &'a Join, end: usize },
}

impl<'a> Referrer<'a> {
    /// The label of the nodes that wait on it.
    pub fn waiting_label(self) -> &'a Label {
        match self {
            Self::Link { label, .. } => label,
            Self::Join { join, .. } => &join.waiting_label,
        }
    }

    pub fn reference(self) -> &'a Reference {
        match self {
            Self::Link { link, .. } => &link.reference,
            Self::Join { join, end } => &join.ends[end],
        }
    }
}

impl std::ops::Index<TableId> for Plan {
    type Output = TablePlan;

    fn index(&self, id: TableId) -> &TablePlan {
        &self.tables[id.0]
    }
}

impl Plan {
    pub fn iter(&self) -> impl Iterator<Item = (TableId, &TablePlan)> {
        self.tables.iter().enumerate().map(|(index, table)| (TableId(index), table))
    }

    pub fn table(&self, name: &TableName) -> Option<&TablePlan> {
        self.tables.iter().find(|table| table.name == *name)
    }

    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().filter_map(TablePlan::label)
    }

    /// Also those of waiting join rows.
    pub fn all_labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().map(|table| match &table.shape {
            Shape::Node { label, .. } => label,
            Shape::Relationship(join) => &join.waiting_label,
        })
    }

    pub fn referrers(&self) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        self.iter().flat_map(|(table, plan)| {
            plan.references()
                .enumerate()
                .map(move |(index, referrer)| (ReferenceId { table, index }, referrer))
        })
    }

    pub fn referrers_of(&self, parent: TableId) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        self.referrers().filter(move |(_, referrer)| referrer.reference().parent == self[parent].name)
    }
}

impl TablePlan {
    pub fn label(&self) -> Option<&Label> {
        match &self.shape {
            Shape::Node { label, .. } => Some(label),
            Shape::Relationship(_) => None,
        }
    }

    /// Whether a graph whose nodes have these labels can hold any of its rows.
    pub fn may_have_rows(&self, in_use: &HashSet<Label>) -> bool {
        match &self.shape {
            Shape::Node { label, .. } => in_use.contains(label),
            Shape::Relationship(join) => {
                in_use.contains(&join.waiting_label) || in_use.contains(&join.ends[0].parent_label)
            }
        }
    }

    pub fn references(&self) -> impl Iterator<Item = Referrer<'_>> {
        (0..).map_while(|index| match &self.shape {
            Shape::Node { label, links } => links.get(index).map(|link| Referrer::Link { label, link }),
            Shape::Relationship(join) => (index < 2).then_some(Referrer::Join { join, end: index }),
        })
    }

    pub fn markers(&self) -> Vec<PropertyName> {
        match &self.shape {
            Shape::Node { links, .. } => links.iter().map(|link| link.marker.clone()).collect(),
            Shape::Relationship(_) => Vec::new(),
        }
    }

    /// The properties by which a row is found in the graph.
    pub fn identity(&self) -> Vec<&Property> {
        let wanted = match &self.key {
            Some(key) => key.columns.iter().map(|&column| Content::Value(column)).collect(),
            None => vec![Content::Digest],
        };
        wanted.iter().filter_map(|content| self.properties.iter().find(|it| it.content == *content)).collect()
    }

    /// The columns by which a row is told from the others.
    pub fn identity_columns(&self) -> Vec<usize> {
        match &self.key {
            Some(key) => key.columns.clone(),
            None => (0..self.columns.len()).filter(|&column| !self.columns[column].generated).collect(),
        }
    }

    pub fn properties_named(&self, names: &[PropertyName]) -> Vec<&Property> {
        names
            .iter()
            .filter_map(|name| self.properties.iter().find(|property| property.name == *name))
            .collect()
    }
}

impl Content {
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Value(column) | Self::Exact(column) | Self::Comparable(column, _) => Some(*column),
            Self::Digest => None,
        }
    }
}

pub fn names_of<'a>(properties: impl IntoIterator<Item = &'a Property>) -> Vec<PropertyName> {
    properties.into_iter().map(|property| property.name.clone()).collect()
}
