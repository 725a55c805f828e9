//! Row changes, where they stand in the log, and how a run of them folds to one operation per row.

mod bookmark;
mod cursor;
mod event;
#[cfg(test)]
pub mod fixture;
mod row;
mod window;

pub use crate::position::{Baseline, HighWaterLsn, Lsn, Partial, Position, Transaction, Visibility, Xid};
pub use bookmark::{Bookmark, Bookmarks, OpenSweep, Partition};
pub use cursor::{Cursor, Diverged};
pub use event::{Event, Relation, RelationColumn, Signal};
pub use row::{Cell, Row, RowKey, batches, hash_cells, size_of_row};
pub use window::{DisjointSets, Group, PartWrites, Window, Write, Writes};

#[derive(Debug, Clone)]
pub enum Change {
    Insert(Row),
    /// `old` comes when the key changed, or always under `REPLICA IDENTITY FULL`.
    Update {
        old: Option<Row>,
        new: Row,
    },
    Delete(Row),
    Truncate,
    /// A change whose rows were too large to keep, so only reading the table tells what it did.
    TooLarge,
}

/// How many changes there were of each of [`Change::OPERATIONS`].
pub type OperationCounts = [u64; 4];

impl Change {
    pub const OPERATIONS: [&str; 4] = ["insert", "update", "delete", "truncate"];

    /// The index of the change's operation in [`Self::OPERATIONS`].
    pub fn operation(&self) -> usize {
        match self {
            Self::Insert(_) => 0,
            Self::Update { .. } | Self::TooLarge => 1,
            Self::Delete(_) => 2,
            Self::Truncate => 3,
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        let rows = match self {
            Self::Insert(row) | Self::Delete(row) => [Some(row), None],
            Self::Update { old, new } => [old.as_ref(), Some(new)],
            Self::Truncate | Self::TooLarge => [None, None],
        };
        rows.into_iter().flatten()
    }

    pub fn map_rows(self, map: impl Fn(Row) -> Row) -> Self {
        match self {
            Self::Insert(row) => Self::Insert(map(row)),
            Self::Update { old, new } => Self::Update { old: old.map(&map), new: map(new) },
            Self::Delete(row) => Self::Delete(map(row)),
            Self::Truncate | Self::TooLarge => self,
        }
    }

    pub fn size(&self) -> usize {
        self.rows().map(|row| size_of_row(row)).sum()
    }
}
