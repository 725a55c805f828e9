//! Writes one window.
//!
//! A small window is one graph transaction with its checkpoint. A large one goes in [phases](super::phases). The
//! last transaction links what was waiting, writes the rows without a key, which a replay would double, and moves
//! the checkpoint.

use futures_util::future::try_join_all;

use super::failpoint::failpoint;
use super::phases::{SMALLEST_SHARE, Step, Writes, batches, phases};
use super::workers::{Company, Workers};
use super::writer::Writer;
use crate::change::{PartWrites, Rejection, Row};
use crate::error::{Kind, Result};
use crate::neo4j::{Target, Transaction};
use crate::plan::Plan;

pub struct Application<'a> {
    pub workers: &'a Workers<'a>,
    pub plan: &'a Plan,
    pub writes: &'a Writes,
    /// A row without a key may come with another text than it has in the graph, so a delete that misses is rejected.
    pub expects_twins: bool,
}

impl Application<'_> {
    /// `conclude` moves the checkpoint, and is told of rows that were rejected.
    pub async fn write<T>(
        &self,
        conclude: impl AsyncFn(&mut Transaction, &[Rejection]) -> Result<T>,
    ) -> Result<T> {
        let Self { workers, plan, writes, .. } = *self;
        let (rows, batch) =
            (writes.iter().map(|(_, writes)| writes.len()).sum::<usize>(), workers.limits().batch);
        if workers.count == 1 || rows <= 2 * batch.rows / SMALLEST_SHARE {
            match self.write_at_once(async |transaction| conclude(transaction, &[]).await).await {
                // In phases, the row is singled out.
                Err(error) if matches!(error.kind, Kind::Rejected | Kind::TooLarge) => {}
                outcome => return outcome,
            }
        }
        let mut rejections = Vec::new();
        for phase in phases(plan, writes, batch, workers.count) {
            let rejected = try_join_all(phase.iter().map(|&step| self.run_apart(step))).await?;
            // A later row may have freed a value that a user's constraint keeps unique.
            for (step, _) in phase.into_iter().zip(rejected).filter(|(_, it)| it.is_some()) {
                rejections.extend(self.run_apart(step).await?);
            }
            failpoint("phase_written");
        }
        self.finish(&[], async |transaction| conclude(transaction, &rejections).await).await
    }

    /// In one transaction, unless it deletes a hub or a table.
    pub async fn write_at_once<T>(&self, conclude: impl AsyncFn(&mut Transaction) -> Result<T>) -> Result<T> {
        self.finish(&phases(self.plan, self.writes, self.workers.limits().batch, 1).concat(), conclude).await
    }

    /// In a transaction of its own.
    async fn run_apart(&self, step: Step<'_>) -> Result<Option<Rejection>> {
        let Self { workers, plan, .. } = *self;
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
        let rejected = workers.sift(plan, Company::to_put(plan, id), (id, rows), put).await?;
        Ok(rejected.into_iter().next().map(|(_, rejection)| rejection))
    }

    /// The last transaction, with `steps` in front.
    async fn finish<T>(
        &self,
        steps: &[Step<'_>],
        conclude: impl AsyncFn(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        let Self { workers, plan, writes, .. } = *self;
        let (keyed, keyless): (Vec<_>, Vec<_>) = writes.iter().partition(|(id, _)| plan[*id].key.is_some());
        let job = async |writer: &mut Writer| {
            for step in steps {
                step.run(writer).await?;
            }
            for (id, writes) in &keyed {
                writer.wake(*id, Some(&writes.puts)).await?;
            }
            writer.pin();
            for (id, PartWrites { deletes, copies, puts, .. }) in &keyless {
                if !deletes.is_empty() {
                    let twins = writer.transaction().await?.twins(&plan[*id], deletes, copies).await?;
                    if self.expects_twins && twins.len() < copies.iter().sum() {
                        let cause =
                            "a row without a key is to be deleted, and the graph has none that is equal";
                        return Err(Kind::Rejected.because(cause).remedy("give the table a key"));
                    }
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
            conclude(writer.transaction().await?).await
        };
        workers.run(plan, Company::Alone, job).await
    }
}
