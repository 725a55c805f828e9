//! Decides when an unread table may be read.
//!
//! A read's snapshot must see every transaction that the stream will not bring after it. Two kinds could be missed:
//! - One that was open on the table when it became unread. It may have written before the table was published.
//! - One whose changes the stream has dropped or applied. A commit is in the log before other sessions see it.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::change::{Visibility, Xid};
use crate::engine::{OpenWriter, Source};
use crate::error::Result;
use crate::schema::TableName;

/// How long to wait for a commit to become visible, where it is cheap to try again later.
pub const VISIBILITY_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct ReadGate {
    /// For each unread table, the transactions that were open on it when it was first looked at.
    open_writers: HashMap<TableName, Vec<OpenWriter>>,
    /// Transactions that changed an unread table, and that a snapshot may not see yet.
    changes: Vec<Xid>,
}

impl ReadGate {
    pub fn knows_writers_of(&self, table: &TableName) -> bool {
        self.open_writers.contains_key(table)
    }

    pub fn note_writers(&mut self, table: &TableName, writers: Vec<OpenWriter>) {
        self.open_writers.insert(table.clone(), writers);
    }

    /// Forgets the table's writers, since it was read or has become unread once more.
    pub fn forget(&mut self, table: &TableName) {
        self.open_writers.remove(table);
    }

    /// Whether a snapshot with this visibility sees all the writers that were noted for the table.
    pub fn admits(&self, table: &TableName, visibility: &Visibility) -> bool {
        self.open_writers.get(table).is_some_and(|all| all.iter().all(|it| visibility.sees(it.xid)))
    }

    pub fn note_change(&mut self, transaction: Xid) {
        if self.changes.last() != Some(&transaction) {
            self.changes.push(transaction);
        }
    }

    /// Keeps and returns the noted transactions that are not visible yet.
    pub fn keep_invisible(&mut self, visibility: &Visibility) -> Vec<Xid> {
        self.changes.retain(|&xid| !visibility.sees(xid));
        self.changes.clone()
    }

    /// Forgets the noted transactions, since no table is left to read.
    pub fn clear_changes(&mut self) {
        self.changes.clear();
    }
}

/// Waits until other sessions see these committed transactions, and returns whether they do.
///
/// Under synchronous replication that can take long. The wait has an end, since the standby that a commit waits
/// for may be this very stream.
pub async fn await_visibility(
    source: &impl Source,
    transactions: &[Xid],
    patience: Duration,
) -> Result<bool> {
    let began = Instant::now();
    loop {
        let visibility = source.visibility().await?;
        let Some(Xid(unseen)) = transactions.iter().find(|&&xid| !visibility.sees(xid)) else {
            return Ok(true);
        };
        if began.elapsed() > patience {
            return Ok(false);
        }
        tracing::debug!("transaction {unseen} is in the WAL, but not visible yet");
        tokio::time::sleep(began.elapsed().min(patience / 10)).await;
    }
}
