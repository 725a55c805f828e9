//! Writes one window.
//!
//! A small window is one graph transaction with its checkpoint. A large one goes in [phases](super::phases). The
//! last transaction links what was waiting, writes the rows without a key, which a replay would double, and moves
//! the checkpoint.

use futures_util::future::try_join_all;

use super::failpoint::failpoint;
use super::phases::{SMALLEST_SHARE, Step, Writes, batches, phases};
use super::replica::Replica;
use super::workers::Company;
use super::writer::Writer;
use crate::change::{Checkpoint, History, Lsn, Position, Rejection, Row, TableWrites, Window};
use crate::error::{Kind, Result};
use crate::neo4j::Target;
use crate::plan::TableId;

/// How stale the stored time of an idle graph may get, in microseconds.
const IDLE_SAVE: i64 = 10_000_000;

impl Replica<'_> {
    /// Afterwards the graph is at `position`.
    pub async fn write_window(&mut self, window: Window, position: Position) -> Result<()> {
        let saved = self.checkpoint.history.position().unwrap_or_default();
        if window.is_empty()
            && position.lsn == saved.lsn
            && position.current_at - saved.current_at < IDLE_SAVE
        {
            return Ok(());
        }
        failpoint("window_folded");
        // A transaction counts only if the log goes on past the start of its commit.
        self.workers.claim.extend_reach(position.partial.map_or(position.lsn, |it| Lsn(it.commit.0 + 1)));
        let writes = self.complete(window).await?;
        let mut checkpoint = self.checkpoint.clone();
        checkpoint.ledger.pass(position.lsn);
        if let History::Followed { position: old, .. } = &mut checkpoint.history {
            *old = position;
        }
        let is_smallest = self.workers.limits().batch.rows == 1;
        match self.write(&writes, checkpoint).await {
            Ok(checkpoint) => {
                self.accept(checkpoint);
                Ok(())
            }
            // Rows without a key cannot be tried one by one here, or commit in steps, but a read of their table can.
            Err(error) if error.kind == Kind::Rejected || (error.kind == Kind::TooLarge && is_smallest) => {
                let tables = writes.iter().map(|(id, _)| &self.model.plan[*id]);
                let keyless = Vec::from_iter(tables.filter(|it| it.key.is_none()).map(|it| it.name.clone()));
                self.distrust(&keyless, &error.cause).await.and(Err(error))
            }
            Err(error) => Err(error),
        }
    }

    /// Returns the checkpoint as it was stored.
    async fn write(&self, writes: &Writes, mut checkpoint: Checkpoint) -> Result<Checkpoint> {
        let rows: usize = writes.iter().map(|(_, writes)| writes.len()).sum();
        let (plan, batch) = (&self.model.plan, self.workers.limits().batch);
        if self.workers.count == 1 || rows <= 2 * batch.rows / SMALLEST_SHARE {
            match self.finish(&phases(plan, writes, batch, 1).concat(), writes, &checkpoint).await {
                // In phases, the row is singled out.
                Err(error) if matches!(error.kind, Kind::Rejected | Kind::TooLarge) => {}
                outcome => return outcome.map(|()| checkpoint),
            }
        }
        for phase in phases(plan, writes, batch, self.workers.count) {
            let rejections = try_join_all(phase.iter().map(|&step| self.run_apart(step))).await?;
            // A later row may have freed a value that a user's constraint keeps unique.
            for (step, _) in phase.into_iter().zip(rejections).filter(|(_, it)| it.is_some()) {
                self.run_apart(step).await?.into_iter().for_each(|it| checkpoint.ledger.reject(it));
            }
            failpoint("phase_written");
        }
        self.finish(&[], writes, &checkpoint).await.map(|()| checkpoint)
    }

    /// Reads from the source what the log left out. Where that fails, the whole table is read later.
    async fn complete(&mut self, mut window: Window) -> Result<Vec<(TableId, TableWrites)>> {
        let transactions = std::mem::take(&mut window.transactions);
        let (mut writes, mut failed) = (window.into_writes(&self.model.plan), Vec::new());
        for (id, writes) in writes.iter_mut().filter(|(_, writes)| !writes.unknown.is_empty()) {
            let table = &self.model.plan[*id];
            match self.source.current_rows(&self.schema, table, &writes.unknown, &transactions).await {
                Ok(found) => {
                    self.workers.claim.extend_reach(self.source.end_of_log().await?);
                    writes.resolve(table, found);
                }
                Err(error) if error.kind == Kind::Unreachable => return Err(error),
                Err(error) => {
                    tracing::debug!("cannot look up rows of {}: {error}", table.name);
                    failed.push(table.name.clone());
                    *writes = TableWrites::default();
                }
            }
        }
        self.distrust(&failed, "some of its rows could not be looked up").await.map(|()| writes)
    }

    /// In a transaction of its own.
    async fn run_apart(&self, step: Step<'_>) -> Result<Option<Rejection>> {
        let (workers, plan) = (&self.workers, &self.model.plan);
        let run = async |company| workers.run(plan, company, async |it| step.run(it).await).await;
        let (id, rows) = match step {
            Step::Clear(id) | Step::Delete(id, _) => {
                return run(Company::to_delete(plan, id)).await.map(|()| None);
            }
            Step::Insert(id, rows) => match run(Company::Welcome).await {
                Err(error) if matches!(error.kind, Kind::Rejected | Kind::TooLarge) => (id, rows),
                outcome => return outcome.map(|()| None),
            },
            Step::Put(id, rows) => (id, rows),
        };
        let put = async |writer: &mut Writer, rows: &[Row]| Step::Put(id, rows).run(writer).await;
        workers.sift(plan, Company::to_put(plan, id), (id, rows), put).await
    }

    /// The last transaction, with `steps` in front.
    async fn finish(&self, steps: &[Step<'_>], writes: &Writes, checkpoint: &Checkpoint) -> Result<()> {
        let (workers, plan) = (&self.workers, &self.model.plan);
        let (keyed, keyless): (Vec<_>, Vec<_>) = writes.iter().partition(|(id, _)| plan[*id].key.is_some());
        let job = async |writer: &mut Writer| {
            for step in steps {
                step.run(writer).await?;
            }
            for (id, writes) in &keyed {
                writer.wake(*id, Some(&writes.puts)).await?;
            }
            writer.pin();
            for (id, TableWrites { deletes, copies, puts, .. }) in &keyless {
                if !deletes.is_empty() {
                    let twins = writer.transaction().await?.twins(&plan[*id], deletes, copies).await?;
                    writer.delete(*id, Target::Ids(&twins)).await?;
                }
                for rows in batches(puts, workers.limits().batch, 1) {
                    writer.create(*id, rows, &[]).await?;
                }
            }
            for (id, writes) in &keyless {
                writer.wake(*id, Some(&writes.puts)).await?;
            }
            failpoint("before_checkpoint");
            writer.transaction().await?.save(&workers.claim, &self.checkpoint, checkpoint).await
        };
        workers.run(plan, Company::Alone, job).await
    }
}
