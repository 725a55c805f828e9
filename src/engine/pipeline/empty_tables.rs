//! Ends the reads of tables that are empty in both the source and the target, all with one checkpoint.
//!
//! A wide schema has hundreds of those. Read one by one, each would cost round trips to both, and a checkpoint that
//! lists all the others.

use std::collections::HashSet;

use super::Pipeline;
use crate::change::{Baseline, Visibility};
use crate::engine::{Source, Target};
use crate::error::Result;

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    /// Returns whether there were any. The stream skips the transactions that `visibility` sees, since those have left
    /// nothing in a table that is found empty later.
    pub(super) async fn finish_empty_tables(&mut self, visibility: &Visibility) -> Result<bool> {
        let oids = Vec::from_iter(self.unbegun_tables(visibility).map(|(_, table)| table.oid));
        let empty =
            if oids.is_empty() { HashSet::new() } else { self.source.leaves_within(&oids, 0).await? };
        if empty.is_empty() {
            return Ok(false);
        }
        let parts = self.checkpointer.plan().iter().filter(|(_, part)| empty.contains(&part.oid));
        let parts = Vec::from_iter(parts.map(|(id, _)| id));
        let empty_parts = HashSet::<_>::from_iter(self.checkpointer.empty_parts(&parts).await?);
        let plan = self.checkpointer.plan();
        let mut tables = HashSet::<_>::from_iter(parts.iter().map(|&id| plan[id].name.clone()));
        for id in parts.iter().filter(|id| !empty_parts.contains(id)) {
            tables.remove(&plan[*id].name);
        }
        if tables.is_empty() {
            return Ok(false);
        }

        let baseline = Baseline { visibility: visibility.clone(), until: self.source.flush_log().await? };
        self.checkpointer.target().high_water().extend(baseline.until);
        for table in &tables {
            self.read_gate.forget(table);
            self.reads.iter().for_each(|reads| reads.progress.end(table));
        }
        self.owes_signal = true;
        self.checkpointer
            .update(|checkpoint, _| tables.iter().for_each(|it| checkpoint.tables.finish_read(it, &baseline)))
            .await?;
        Ok(true)
    }
}
