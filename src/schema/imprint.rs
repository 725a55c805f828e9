//! Just enough of a table's catalog entry to tell later whether its rows changed without a trace in the log.
//!
//! DDL sends no rows, and several migrations may pass between two reads of the catalog. So an imprint holds things that
//! never come back to an earlier value (column numbers, file nodes, row versions of the catalog), not names.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Column, Leaf, Oid, Scope, Table, UniqueKey};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Imprint {
    last_column_number: i16,
    columns: Vec<ColumnImprint>,
    key_index: Option<Oid>,
    /// The key's constraint, which outlives a REINDEX CONCURRENTLY.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    key_constraint: Option<Oid>,
    /// For each column of an enum, the versions of its labels.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    enum_labels: BTreeMap<i16, Vec<String>>,
    leaves: Vec<LeafImprint>,
}

/// A column's number, type and type version.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct ColumnImprint(i16, Oid, String);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct LeafImprint {
    oid: Oid,
    file_node: Oid,
    columns_version: String,
    membership: Option<String>,
    #[serde(default, skip_serializing_if = "Scope::is_whole")]
    scope: Scope,
}

/// The partitions whose rows came or went without a trace in the log. One whose rows were replaced is in both lists.
#[derive(Debug, Default, PartialEq)]
pub struct PartitionChanges {
    pub removed: Vec<Scope>,
    pub added: Vec<Oid>,
}

/// Why all of a table has to be read again.
pub type ReadReason = &'static str;

impl LeafImprint {
    fn of(leaf: &Leaf) -> Self {
        Self {
            oid: leaf.oid,
            file_node: leaf.file_node,
            columns_version: leaf.columns_version.clone(),
            membership: leaf.membership.as_ref().map(|membership| membership.version.clone()),
            scope: leaf.scope.clone(),
        }
    }
}

impl Imprint {
    pub fn of(table: &Table, key: Option<&UniqueKey>) -> Self {
        let column = |it: &Column| ColumnImprint(it.number, it.type_oid, it.type_version.clone());
        let labels = |it: &Column| Some((it.number, it.enum_labels.as_ref()?.versions().cloned().collect()));
        Self {
            last_column_number: table.last_column_number,
            columns: table.columns.iter().map(column).collect(),
            key_index: key.map(|key| key.oid),
            key_constraint: key.and_then(|key| key.constraint),
            enum_labels: table.columns.iter().filter_map(labels).collect(),
            leaves: table.leaves.iter().map(LeafImprint::of).collect(),
        }
    }

    /// What has changed in `table` that neither the log nor an edit of the graph can make up for.
    pub fn changes(&self, table: &Table, key: Option<&UniqueKey>) -> Result<PartitionChanges, ReadReason> {
        let (older, added) =
            table.columns.split_at(table.columns.partition_point(|it| it.number <= self.last_column_number));
        if !older.iter().all(|column| self.has_same_values(column)) {
            return Err("a column's type or expression changed");
        }
        // Between dropping an index and making another on the same columns, two rows may have shared a key.
        let has_same_constraint =
            self.key_constraint.is_some() && self.key_constraint == key.and_then(|it| it.constraint);
        if self.key_index != key.map(|key| key.oid) && !has_same_constraint {
            return Err("its key was dropped and created again");
        }
        if i64::from(table.last_column_number - self.last_column_number) != added.len() as i64 {
            return Err("a column was added and dropped again");
        }
        if added.iter().any(|column| column.generated || !self.has_one_fill(table, column)) {
            return Err("a column with a default was added");
        }
        // Such a table's rows are looked up by the columns that were known, which no longer tell them apart.
        if !added.is_empty() && key.is_none() && table.columns.iter().any(|column| column.generated) {
            return Err("a column was added to a table with generated columns and no key");
        }
        self.partition_changes(table)
    }

    fn has_same_values(&self, column: &Column) -> bool {
        let Ok(place) = self.columns.binary_search_by_key(&column.number, |it| it.0) else { return false };
        let ColumnImprint(_, type_oid, version) = &self.columns[place];
        let has_only_gained_labels = || match (self.enum_labels.get(&column.number), &column.enum_labels) {
            (Some(old), Some(new)) => old.iter().all(|old| new.versions().any(|it| it == old)),
            _ => false,
        };
        *type_oid == column.type_oid && (*version == column.type_version || has_only_gained_labels())
    }

    /// Whether all rows from before the new `column` have the value that [`Table::fill`] tells.
    fn has_one_fill(&self, table: &Table, column: &Column) -> bool {
        let Some(fill) = table.fill(column.number) else { return !column.backfilled };
        let mut older = table.leaves.iter().filter(|leaf| self.leaves.iter().any(|it| it.oid == leaf.oid));
        older.all(|leaf| leaf.fills.get(&column.number).is_some_and(|it| it == fill))
    }

    fn partition_changes(&self, table: &Table) -> Result<PartitionChanges, ReadReason> {
        let mut former = BTreeMap::from_iter(self.leaves.iter().map(|it| (it.oid, it)));
        let mut changes = PartitionChanges::default();
        for leaf in &table.leaves {
            let Some(old) = former.remove(&leaf.oid) else {
                changes.added.push(leaf.oid);
                continue;
            };
            let is_new_file = old.file_node != leaf.file_node;
            if is_new_file && old.columns_version != leaf.columns_version {
                return Err("it was rewritten");
            }
            // A new file alone is TRUNCATE, which the log tells of, or VACUUM FULL. But a partition's
            // TRUNCATE may go unsent, and a table that is not listed by name may have been unlogged.
            let is_listed = leaf.membership.as_ref().is_none_or(|membership| membership.listed);
            let reason = if old.membership.as_ref() != leaf.membership.as_ref().map(|it| &it.version) {
                "it was outside the publication for a while"
            } else if is_new_file && (table.partitioned || !is_listed) {
                "it was rewritten"
            } else {
                continue;
            };
            if !table.partitioned {
                return Err(reason);
            }
            changes.removed.push(old.scope.clone());
            changes.added.push(leaf.oid);
        }
        changes.removed.extend(former.into_values().map(|gone| gone.scope.clone()));
        Ok(changes)
    }
}

impl PartitionChanges {
    pub const REASON: ReadReason = "its partitions changed";

    pub fn is_empty(&self) -> bool {
        self.removed.is_empty() && self.added.is_empty()
    }
}
