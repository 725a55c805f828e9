//! Loads the small tables of a wide schema together, before the first chunk of any other.
//!
//! Read one by one, each would cost the target statements of its own, and a checkpoint that lists all the others. The
//! stream waits meanwhile, so this is done only while the target has no row at all.

use std::collections::HashSet;

use super::Pipeline;
use crate::change::{Baseline, Visibility, size_of_row};
use crate::config::Amount;
use crate::engine::status::Phase;
use crate::engine::{
    ChunkReader, ChunkRequest, Pass, Progress, Source, Stage, Target, WholeTable, failpoint,
};
use crate::error::{Kind, Result};
use crate::schema::Table;

/// The most that a small table takes in the source, without its indexes and its large values.
const SMALL_BYTES: u64 = 128 << 10;

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    /// Returns whether any table was loaded. Those that were not are left to be read in chunks.
    pub(super) async fn load_small_tables(&mut self, visibility: &Visibility) -> Result<bool> {
        let small = self.small_tables(visibility).await?;
        if small.is_empty() {
            return Ok(false);
        }
        self.daemon.monitor().enter(Phase::Reading);
        let progress = Progress::of_monitor(self.daemon.monitor());
        let (tables, baselines) = self.read_whole(&small).await?;
        // Each table has a snapshot of its own. If the catalog is unchanged now, it was so in all of them.
        if tables.is_empty() || self.source.fingerprint().await? != self.schema.fingerprint {
            return Ok(false);
        }
        let flushed = self.source.flush_log().await?;
        self.checkpointer.target().high_water().extend(flushed);
        let written = self.checkpointer.load_together(&tables).await?;
        failpoint("chunk_written");

        let loaded =
            Vec::from_iter(tables.iter().zip(&baselines).filter(|(it, _)| written.contains(&it.name)));
        if loaded.is_empty() {
            return Ok(false);
        }
        progress.expect(loaded.iter().map(|(it, _)| (it.name.clone(), it.row_count() as u64)));
        for (table, _) in &loaded {
            progress.advance(&table.name, table.row_count());
            self.read_gate.forget(&table.name);
        }
        self.owes_signal = true;
        self.checkpointer
            .update(|checkpoint, _| {
                loaded.iter().for_each(|(it, baseline)| checkpoint.tables.finish_read(&it.name, baseline))
            })
            .await?;
        progress.finish();
        Ok(true)
    }

    /// The small tables with a key, in load order, if it pays to load them together.
    async fn small_tables(&mut self, visibility: &Visibility) -> Result<Vec<Table>> {
        if self.reads.is_some() || self.daemon.settings().read_rows_per_second.is_some() {
            return Ok(Vec::new());
        }
        let keyed = self.unbegun_tables(visibility).filter(|(parts, _)| parts[0].key.is_some());
        let mut tables = Vec::from_iter(keyed.map(|(_, table)| table.clone()));
        if tables.len() < T::MANY_TABLES {
            return Ok(Vec::new());
        }
        let small =
            self.source.leaves_within(&Vec::from_iter(tables.iter().map(|it| it.oid)), SMALL_BYTES).await?;
        tables.retain(|table| small.contains(&table.oid));
        let parts = Vec::from_iter(self.checkpointer.plan().iter().map(|(id, _)| id));
        let pays = tables.len() >= T::MANY_TABLES
            && HashSet::<_>::from_iter(self.checkpointer.empty_parts(&parts).await?).len() == parts.len();
        Ok(if pays { tables } else { Vec::new() })
    }

    /// Reads the tables up to the first that is in the way of that, or that would take more room than a window has.
    async fn read_whole(&self, tables: &[Table]) -> Result<(Vec<WholeTable>, Vec<Baseline>)> {
        let (mut reader, mut taken) = (self.source.chunk_reader().await?, Amount::default());
        let mut read = Vec::new();
        for table in tables {
            match self.read_one(&mut reader, table, &mut taken).await {
                Ok(Some(whole)) => read.push(whole),
                Ok(None) => break,
                // The table's first chunk meets the same, and knows what to do.
                Err(error)
                    if matches!(
                        error.kind,
                        Kind::Conflict | Kind::Outdated | Kind::Forbidden | Kind::Rejected
                    ) =>
                {
                    break;
                }
                Err(error) => return Err(error.during(format!("reading {}", table.name))),
            }
        }
        Ok(read.into_iter().unzip())
    }

    /// `None` if one chunk does not have all rows, or the rows `taken` so far fill a window.
    async fn read_one(
        &self,
        reader: &mut S::Reader,
        table: &Table,
        taken: &mut Amount,
    ) -> Result<Option<(WholeTable, Baseline)>> {
        let (plan, limits, pass) =
            (self.checkpointer.plan(), self.daemon.limits(), Pass::Table { sweeps: false });
        let request = ChunkRequest {
            schema: &self.schema,
            parts: plan.parts(&table.name),
            pass: &pass,
            batch: limits.batch,
        };
        let mut parts = Vec::from_iter(plan.ids_of(&table.name).into_iter().map(|id| (id, Vec::new())));
        let (baseline, mut stage) = (reader.begin(table).await?, Stage::Start);
        while let Some(batch) = reader.next_batch(request, &mut stage, Some(limits.batch.rows)).await? {
            batch.rows.iter().for_each(|row| taken.add_row(size_of_row(row)));
            if batch.oversized.is_some() || taken.reaches(limits.window) {
                return Ok(None);
            }
            parts[batch.part].1.extend(batch.rows);
        }
        Ok((stage == Stage::Finish).then(|| (WholeTable { name: table.name.clone(), parts }, baseline)))
    }
}
