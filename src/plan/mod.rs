//! For each table, what a row becomes.
//!
//! A plan is pure data. The load, the stream and the comparison read it and know nothing of how it was made,
//! so another model or a user's mapping is only another way to make one. It is stored with the checkpoint:
//! a field that is added here needs a default.
//!
//! Where a row becomes several things, its table has several parts, and each is kept as if it were a table.

mod caption;
mod derive;
mod diagnostics;
mod expression;
mod mapping;
mod migration;
mod pairing;
mod part;
mod selection;
mod shape;
#[cfg(test)]
mod tests;

pub use derive::{SourceFacts, derive, derive_with, looks_secret};
pub use diagnostics::{Mistake, SettingError};
pub use expression::Expression;
pub use mapping::binding::find_table;
pub use mapping::complete::completed;
pub use mapping::drop_patterns::{ColumnName, is_column_pattern};
pub use mapping::setting::{Places, Setting};
pub use mapping::{
    Direction, ForeignKeyMapping, Form, GraphModel, Mapping, TableMapping, ValueMapping, matches, section,
    spelling, toml_key, toml_list, toml_string,
};
pub use migration::{Edit, edits, intermediate_plan};
pub use pairing::{Pairing, store_rows_alike};
pub use part::{
    Aspect, ColumnPlan, Content, Elements, Hashing, IndexKind, Input, Key, LabelFrom, PartPlan, Property,
    QueryIndex, names_of,
};
pub use selection::{Condition, Inbound, Member, Rows, Selection, Unification};
pub use shape::{Arrow, Attachment, Embedding, Join, Link, Reference, Referrer, Shape};

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use self::mapping::binding::Binding;
use self::mapping::drop_patterns::DroppedColumns;
use crate::error::{Kind, Result};
use crate::schema::{LeftOut, Oid, Table, TableName};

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
/// The property of a shared value's node.
pub const VALUE_PROPERTY: &str = "value";
/// The property that says which label a node has from `label_from`, so that this can be removed again.
pub const LABEL_PROPERTY: &str = "_walgraph_label";
/// The most bytes that a name in the graph may have, if the mapping or a row gives it.
pub const LONGEST_NAME: usize = 1000;
/// The most labels that `label_from` may give. Neo4j keeps each in memory, even once no node has it.
pub const MOST_DATA_LABELS: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// The parts of all tables, in load order: parents first, and a table's parts together.
    pub tables: Vec<PartPlan>,
    pub left_out: Vec<LeftOut>,
    /// Messages on choices that a user would not guess, such as a changed name because the first was taken.
    pub notes: Vec<String>,
    /// The settings that do not fit the source. A table with one has its former shape or a guess, and must not be
    /// written.
    #[serde(default)]
    pub mistakes: Vec<Mistake>,
    /// To which table and columns each of the mapping's entries applied.
    #[serde(default)]
    bindings: BTreeMap<Oid, Binding>,
    /// The columns that `mapping.drop` has matched.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    dropped_by_pattern: DroppedColumns,
    #[serde(skip)]
    places: Places,
}

/// A part, by its index in [`Plan::tables`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PartId(usize);

/// One of a part's references, by its index in [`PartPlan::references`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ReferenceId {
    pub part: PartId,
    pub index: usize,
}

impl std::ops::Index<PartId> for Plan {
    type Output = PartPlan;

    fn index(&self, id: PartId) -> &PartPlan {
        &self.tables[id.0]
    }
}

impl Plan {
    pub fn iter(&self) -> impl Iterator<Item = (PartId, &PartPlan)> {
        self.tables.iter().enumerate().map(|(index, part)| (PartId(index), part))
    }

    /// The parts of each table.
    pub fn by_table(&self) -> impl Iterator<Item = &[PartPlan]> {
        self.tables.chunk_by(|a, b| a.oid == b.oid)
    }

    /// The first part of each table. It can stand for the table, since all parts have the same name, key and filter.
    pub fn first_parts(&self) -> impl Iterator<Item = &PartPlan> {
        self.by_table().map(|parts| &parts[0])
    }

    pub fn is_first_part(&self, id: PartId) -> bool {
        id.0 == 0 || self.tables[id.0 - 1].oid != self[id].oid
    }

    pub fn parts(&self, name: &TableName) -> &[PartPlan] {
        self.by_table().find(|parts| parts[0].name == *name).unwrap_or_default()
    }

    pub fn parts_by_oid(&self, table: Oid) -> &[PartPlan] {
        self.by_table().find(|parts| parts[0].oid == table).unwrap_or_default()
    }

    pub fn ids_of(&self, name: &TableName) -> Vec<PartId> {
        self.iter().filter(|(_, part)| part.name == *name).map(|(id, _)| id).collect()
    }

    pub fn has(&self, name: &TableName) -> bool {
        !self.parts(name).is_empty()
    }

    pub fn refuse_mistakes(&self) -> Result<()> {
        match &self.mistakes[..] {
            [] => Ok(()),
            [only] => Err(Kind::Usage.because(only.cause_with_place()).remedy(&only.remedy)),
            all => {
                let list: String = all
                    .iter()
                    .map(|it| format!("\n  - {}\n    {}", it.cause_with_place(), it.remedy))
                    .collect();
                Err(Kind::Usage.because(format!("the mapping does not fit the source:{list}")))
            }
        }
    }

    /// The table's entry in the mapping.
    pub fn entry(&self, table: Oid) -> Option<&TableMapping> {
        self.bindings.get(&table).map(|binding| &binding.entry)
    }

    /// A mistake in the table's entry that only the source can find.
    pub fn mistake(&self, table: &Table, setting: Setting, error: SettingError) -> Mistake {
        let name = self.bindings.get(&table.oid).map_or_else(|| spelling(&table.name), |it| it.name.clone());
        Mistake::of_setting(&self.places, &table.name, (&section(&name), setting), error)
    }

    /// The labels by which rows and shared values are found.
    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().filter_map(PartPlan::label).chain(self.value_labels())
    }

    pub fn value_labels(&self) -> BTreeSet<&Label> {
        self.tables.iter().flat_map(PartPlan::shared_values).map(|it| &it.parent_label).collect()
    }

    /// The references to the shared values that have this label.
    pub fn sharers_of(&self, label: &Label) -> Vec<Referrer<'_>> {
        let is_sharer =
            |it: &Referrer| it.reference().is_shared_value() && it.reference().parent_label == *label;
        self.tables.iter().flat_map(PartPlan::references).filter(is_sharer).collect()
    }

    /// The part whose nodes the reference names. A shared value has none.
    pub fn parent_of(&self, reference: &Reference) -> Option<&PartPlan> {
        self.parts(reference.parent.as_ref()?).first()
    }

    /// All labels that rows have: [`Self::labels`], and the further ones that the mapping adds.
    pub fn given_labels(&self) -> impl Iterator<Item = &Label> {
        self.labels().chain(self.tables.iter().flat_map(|part| part.shape.further_labels()))
    }

    /// Each part's own label: that of its nodes or, if its rows are no nodes, that of those which wait for a parent.
    /// The labels of shared values follow.
    pub fn all_labels(&self) -> impl Iterator<Item = &Label> {
        self.tables.iter().map(|part| part.shape.own_label()).chain(self.value_labels())
    }

    pub fn referrers(&self) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        self.iter().flat_map(|(id, part)| {
            part.references()
                .enumerate()
                .map(move |(index, referrer)| (ReferenceId { part: id, index }, referrer))
        })
    }

    pub fn referrers_of(&self, parent: PartId) -> impl Iterator<Item = (ReferenceId, Referrer<'_>)> {
        let label = self[parent].label();
        self.referrers().filter(move |(_, referrer)| Some(&referrer.reference().parent_label) == label)
    }
}

impl PropertyName {
    pub fn is_bookkeeping(&self) -> bool {
        self.0.starts_with(BOOKKEEPING_PREFIX)
    }
}
