//! For each table, what a row becomes.
//!
//! A plan is pure data. The load, the stream and the comparison read it and know nothing of how it was made,
//! so another model or a user's mapping is only another way to make one. It is stored with the checkpoint:
//! a field that is added here needs a default.
//!
//! Where a row becomes several things, its table has several parts, and each is kept as if it were a table.

mod binding;
mod complete;
mod derive;
mod draft;
mod fate;
mod mapping;
mod migration;
mod names;
mod order;
mod outline;
mod properties;
mod references;
mod remarks;
mod requests;
mod selection;
mod shape;
mod subject;
mod suggest;
mod unified;

pub use complete::completed;
pub use derive::derive;
pub use mapping::{
    Direction, ForeignKeyMapping, Form, GraphModel, Mapping, TableMapping, section, spelling, toml_key,
    toml_string,
};
pub use migration::{Edit, edits, store_rows_alike};
pub use remarks::Mistake;
pub use selection::{Condition, Inbound, Nulls, Rows, Selection, Unification};
pub use shape::{Arrow, Attachment, Embedding, Join, Link, Reference, Referrer, Shape};
pub use suggest::{Evidence, Suggestion, suggestions};

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use self::binding::Binding;
use crate::error::{Kind, Result};
use crate::schema::{LeftOut, Oid, Table, TableName, UniqueKey};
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
    /// In load order: parents first, and a table's parts together.
    pub tables: Vec<TablePlan>,
    pub left_out: Vec<LeftOut>,
    /// What a user would not guess, such as a name that was taken.
    pub notes: Vec<String>,
    /// Where the mapping does not fit the source. The plan has a guess for such a table, which must not be written.
    #[serde(default)]
    pub mistakes: Vec<Mistake>,
    #[serde(default)]
    bindings: BTreeMap<Oid, Binding>,
}

/// A place in [`Plan::tables`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TableId(usize);

/// A table, or one of its parts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TablePlan {
    pub name: TableName,
    pub oid: Oid,
    #[serde(default)]
    pub aspect: Aspect,
    /// Why it has this shape.
    pub reason: String,
    #[serde(default, skip_serializing_if = "Selection::takes_all")]
    pub selection: Selection,
    /// What is read from the source. Everything else names a column by its index here.
    pub columns: Vec<ColumnPlan>,
    /// The source's columns with higher numbers were added since.
    #[serde(default)]
    pub last_column_number: i16,
    pub properties: Vec<Property>,
    /// Without one, the table is a multiset.
    pub key: Option<Key>,
    pub shape: Shape,
}

/// What a part shows of a row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Aspect {
    /// The row itself. Each is in exactly one such part.
    #[default]
    Row,
    /// The column with this number.
    Value(i16),
    /// Two of its foreign keys, by their index.
    Pair(usize, usize),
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
    /// What a JSON column has at this path.
    Field(usize, Vec<String>),
    /// A digest of the row, which stands in for a key.
    Digest,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub columns: Vec<usize>,
    /// Two rows may share the key in the middle of a transaction.
    pub deferrable: bool,
}

/// One of a table's references, by its index in [`TablePlan::references`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ReferenceId {
    pub table: TableId,
    pub index: usize,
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

    /// The parts of each table.
    pub fn by_table(&self) -> impl Iterator<Item = &[TablePlan]> {
        self.tables.chunk_by(|a, b| a.oid == b.oid)
    }

    /// The first part of each table. All have the same name, key and filter.
    pub fn heads(&self) -> impl Iterator<Item = &TablePlan> {
        self.by_table().map(|parts| &parts[0])
    }

    pub fn is_head(&self, id: TableId) -> bool {
        id.0 == 0 || self.tables[id.0 - 1].oid != self[id].oid
    }

    pub fn parts(&self, name: &TableName) -> &[TablePlan] {
        self.by_table().find(|parts| parts[0].name == *name).unwrap_or_default()
    }

    pub fn has(&self, name: &TableName) -> bool {
        !self.parts(name).is_empty()
    }

    pub fn refuse_mistakes(&self) -> Result<()> {
        match &self.mistakes[..] {
            [] => Ok(()),
            [only] => Err(Kind::Usage.because(&only.cause).remedy(&only.remedy)),
            all => {
                let list: String =
                    all.iter().map(|it| format!("\n  - {}\n    {}", it.cause, it.remedy)).collect();
                Err(Kind::Usage.because(format!("the mapping does not fit the source:{list}")))
            }
        }
    }

    /// The labels by which rows are found.
    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().filter_map(TablePlan::label)
    }

    /// Also the further ones.
    pub fn given_labels(&self) -> impl Iterator<Item = &Label> {
        self.labels().chain(self.tables.iter().flat_map(|table| table.shape.further_labels()))
    }

    /// Also those of waiting rows.
    pub fn all_labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().map(|table| table.shape.own_label())
    }

    pub fn referrers(&self) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        self.iter().flat_map(|(table, plan)| {
            plan.references()
                .enumerate()
                .map(move |(index, referrer)| (ReferenceId { table, index }, referrer))
        })
    }

    pub fn referrers_of(&self, parent: TableId) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        let label = self[parent].label();
        self.referrers().filter(move |(_, referrer)| Some(&referrer.reference().parent_label) == label)
    }
}

impl TablePlan {
    pub fn label(&self) -> Option<&Label> {
        match &self.shape {
            Shape::Node { label, .. } => Some(label),
            Shape::Relationship(_) | Shape::Embedded(_) => None,
        }
    }

    /// Whether a graph whose nodes have these labels can hold any of its rows.
    pub fn may_have_rows(&self, in_use: &HashSet<Label>) -> bool {
        let first_parent = self.references().next().filter(|_| self.label().is_none());
        in_use.contains(self.shape.own_label())
            || first_parent.is_some_and(|it| in_use.contains(&it.reference().parent_label))
    }

    pub fn references(&self) -> impl Iterator<Item = Referrer<'_>> {
        (0..).map_while(|index| match &self.shape {
            Shape::Node { label, links, .. } => links.get(index).map(|link| Referrer::Link { label, link }),
            Shape::Relationship(join) => (index < 2).then_some(Referrer::Join { join, end: index }),
            Shape::Embedded(embedding) => (index == 0).then_some(Referrer::Embedding(embedding)),
        })
    }

    pub fn markers(&self) -> Vec<PropertyName> {
        self.shape.links().iter().map(|link| link.marker.clone()).collect()
    }

    pub fn key_names(&self) -> Option<Vec<String>> {
        self.key
            .as_ref()
            .map(|key| key.columns.iter().map(|&column| self.columns[column].name.clone()).collect())
    }

    /// The index that `source` has for the key.
    pub fn key_in<'a>(&self, source: &'a Table) -> Option<&'a UniqueKey> {
        let numbers = || self.key.iter().flat_map(|key| &key.columns).map(|&it| self.columns[it].number);
        source.keys().find(|key| key.columns.iter().map(|&it| source.columns[it].number).eq(numbers()))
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
            Self::Value(column) | Self::Exact(column) => Some(*column),
            Self::Comparable(column, _) | Self::Field(column, _) => Some(*column),
            Self::Digest => None,
        }
    }

    fn column_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::Value(column) | Self::Exact(column) => Some(column),
            Self::Comparable(column, _) | Self::Field(column, _) => Some(column),
            Self::Digest => None,
        }
    }
}

impl PropertyName {
    pub fn is_bookkeeping(&self) -> bool {
        self.0.starts_with(BOOKKEEPING_PREFIX)
    }
}

pub fn names_of<'a>(properties: impl IntoIterator<Item = &'a Property>) -> Vec<PropertyName> {
    properties.into_iter().map(|property| property.name.clone()).collect()
}
