//! Just enough of a table's catalog entry to tell later whether its rows changed without a trace in the log.
//!
//! DDL sends no rows, and several migrations may pass between two reads of the catalog. So an imprint holds things that
//! never come back to an earlier value (column numbers, file nodes, row versions of the catalog), not names.

use serde::{Deserialize, Serialize};

use super::{Column, Leaf, Oid, Table, UniqueKey};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Imprint {
    last_column_number: i16,
    columns: Vec<ColumnImprint>,
    key_index: Option<Oid>,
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
}

impl ColumnImprint {
    fn of(column: &Column) -> Self {
        Self(column.number, column.type_oid, column.type_version.clone())
    }
}

impl LeafImprint {
    fn of(leaf: &Leaf) -> Self {
        let membership = leaf.membership.as_ref().map(|membership| membership.version.clone());
        Self {
            oid: leaf.oid,
            file_node: leaf.file_node,
            columns_version: leaf.columns_version.clone(),
            membership,
        }
    }
}

impl Imprint {
    pub fn of(table: &Table, key: Option<&UniqueKey>) -> Self {
        Self {
            last_column_number: table.last_column_number,
            columns: table.columns.iter().map(ColumnImprint::of).collect(),
            key_index: key.map(|key| key.oid),
            leaves: table.leaves.iter().map(LeafImprint::of).collect(),
        }
    }

    /// Why `table` has to be read again, if it does.
    pub fn outdated_by(&self, table: &Table, key: Option<&UniqueKey>) -> Option<&'static str> {
        let now = Self::of(table, key);
        if !self.leaves.iter().map(|leaf| leaf.oid).eq(now.leaves.iter().map(|leaf| leaf.oid)) {
            return Some("its partitions changed");
        }
        if !now.columns.starts_with(&self.columns) {
            return Some("a column was dropped, or its type or expression changed");
        }
        // Between dropping an index and making another on the same columns, two rows may have shared a key.
        if self.key_index != now.key_index {
            return Some("its key was made anew");
        }
        let added = &table.columns[self.columns.len()..];
        if i64::from(now.last_column_number - self.last_column_number) != added.len() as i64 {
            return Some("a column came and went");
        }
        if added.iter().any(|column| column.backfilled || column.generated) {
            return Some("a column with a default was added");
        }
        // Such a table's rows are looked up by the columns that were known, which no longer tell them apart.
        if !added.is_empty() && now.key_index.is_none() && table.columns.iter().any(|column| column.generated)
        {
            return Some("a column was added to a table with generated columns and no key");
        }
        for ((old, new), leaf) in self.leaves.iter().zip(&now.leaves).zip(&table.leaves) {
            if old.membership != new.membership {
                return Some("it was not in the publication all the time");
            }
            // A new file alone is TRUNCATE, which the log tells of, or VACUUM FULL. But a partition's
            // TRUNCATE may go unsent, and a table that is not listed by name may have been unlogged.
            let harmless = old.columns_version == new.columns_version
                && !table.partitioned
                && leaf.membership.as_ref().is_none_or(|membership| membership.listed);
            if old.file_node != new.file_node && !harmless {
                return Some("it was rewritten");
            }
        }
        None
    }
}
