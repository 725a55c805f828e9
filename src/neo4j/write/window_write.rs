//! Writes one window, so that each graph transaction holds whole source transactions.
//!
//! A small window is one graph transaction with its checkpoint. A large one goes in [shares](super::shares), of which
//! the last moves the checkpoint. Each transaction is tried as one flight. If its rows turn out not to be ordinary, it
//! is written again statement by statement.
//!
//! Only a window that Neo4j does not take, because of a rejected row or its size, goes in [phases](super::phases).

use futures_util::future::try_join_all;
use futures_util::{StreamExt, stream};

use super::access::Access;
use super::flight_write::FlightWrite;
use super::phases::{Step, batches, phases};
use super::shares::{Schedule, Share, schedule};
use super::workers::Workers;
use super::writer::Writer;
use crate::change::{PartWrites, Row, Writes};
use crate::engine::{Checkpoint, RejectedRow, failpoint, superseded};
use crate::error::{Kind, Result};
use crate::neo4j::{PutMode, Selector};
use crate::plan::{PartId, Plan};

#[derive(Clone, Copy)]
pub struct WindowWrite<'a> {
    workers: &'a Workers<'a>,
    plan: &'a Plan,
    /// The window's writes, or those of one share.
    writes: &'a Writes,
    /// Debezium may send a row without a key with another text than it has in the graph. Its delete is then rejected,
    /// or the row would stay unnoticed.
    rejects_missed_deletes: bool,
}

impl<'a> WindowWrite<'a> {
    pub fn new(workers: &'a Workers<'a>, plan: &'a Plan, writes: &'a Writes) -> Self {
        Self { workers, plan, writes, rejects_missed_deletes: false }
    }

    /// Writes the window, and stores and returns the checkpoint that `next` makes of the stored one.
    pub async fn write(
        mut self,
        stored: &Checkpoint,
        next: impl Fn(&Checkpoint, &[RejectedRow]) -> Result<Checkpoint>,
    ) -> Result<Checkpoint> {
        self.rejects_missed_deletes = stored.source.debezium_topics().is_some();
        let claim = self.workers.claim();
        let save = async |writer: &mut Writer, rejected: &[RejectedRow]| {
            let transaction = writer.transaction().await?;
            // Other sinks move the same checkpoint, but not while this transaction is open.
            let current = match claim.is_shared() {
                true => Some(transaction.checkpoint(claim.name()).await?.ok_or_else(superseded)?),
                false => None,
            };
            let old = current.as_ref().unwrap_or(stored);
            let new = next(old, rejected)?;
            transaction.save(claim, old, &new).await.map(|()| new)
        };
        match self.write_whole(stored, next(stored, &[])?, async |writer| save(writer, &[]).await).await {
            Err(error) if matches!(error.kind, Kind::Rejected | Kind::TooLarge) => {
                Box::pin(self.write_in_phases(save)).await
            }
            outcome => outcome,
        }
    }

    /// Writes the window in one transaction, unless it deletes a hub or a table, and leaves the checkpoint as it is.
    pub async fn write_at_once(&self) -> Result<()> {
        self.commit(&self.steps(), self.writes, async |_| Ok(())).await
    }

    /// Moves the checkpoint to `new` if the last transaction is a flight, and otherwise has `save` move it.
    async fn write_whole(
        &self,
        stored: &Checkpoint,
        new: Checkpoint,
        save: impl AsyncFn(&mut Writer) -> Result<Checkpoint>,
    ) -> Result<Checkpoint> {
        let Self { workers, plan, writes, .. } = *self;
        for (id, writes) in writes {
            workers.require_labels(plan, *id, &writes.puts).await?;
        }
        let may_put_new_rows =
            |id: PartId| plan[id].may_put_new_rows() || stored.tables.is_unread(&plan[id].name);
        let mut rest = None;
        if let Some(Schedule { stages, last }) =
            schedule(plan, writes, may_put_new_rows, (workers.limits().batch, workers.count()))
        {
            for shares in &stages {
                let outcomes = stream::iter(shares).map(|share| self.write_share(share, &may_put_new_rows));
                // As in `side_by_side`, a failure cancels no other share. Only those that have a worker are in memory.
                let outcomes: Vec<Result<()>> = outcomes.buffer_unordered(workers.count()).collect().await;
                outcomes.into_iter().collect::<Result<()>>()?;
                failpoint("phase_written");
            }
            rest = Some(last.to_writes());
        }
        let last = WindowWrite { writes: rest.as_deref().unwrap_or(writes), ..*self };
        let fill = |write: &mut FlightWrite| {
            failpoint("before_checkpoint");
            write.flight().allow_combining();
            write.flight().save(workers.claim(), stored, &new);
            write.write(last.writes, may_put_new_rows);
            write.assert_not_awaited(writes);
            write.remove_unused_values(writes);
        };
        match last.try_flight(Access::Exclusive, fill).await? {
            true => Ok(new),
            false => Box::pin(last.commit(&last.steps(), writes, save)).await,
        }
    }

    async fn write_share(&self, share: &Share<'_>, may_put_new_rows: &impl Fn(PartId) -> bool) -> Result<()> {
        let share = WindowWrite { writes: &share.to_writes(), ..*self };
        match share.try_flight(Access::Shared, |write| write.write(share.writes, may_put_new_rows)).await? {
            true => Ok(()),
            false => Box::pin(share.write_at_once()).await,
        }
    }

    /// Sends the flight that `fill` makes. Returns false if the rows are not ordinary, and nothing was written.
    async fn try_flight(&self, access: Access, fill: impl Fn(&mut FlightWrite)) -> Result<bool> {
        let may_miss = |id: PartId| self.rejects_missed_deletes && self.plan[id].key.is_none();
        if self.writes.iter().any(|(id, it)| it.truncate || (may_miss(*id) && !it.deletes.is_empty())) {
            return Ok(false);
        }
        let job = async |writer: &mut Writer| {
            let mut write = FlightWrite::begin(writer);
            fill(&mut write);
            write.send().await
        };
        match self.workers.run(self.plan, access, job).await {
            // In a replay, the key's constraint rejects an insert.
            Err(error) if error.kind == Kind::Rejected => Ok(false),
            outcome => outcome,
        }
    }

    fn steps(&self) -> Vec<Step<'a>> {
        phases(self.plan, self.writes, self.workers.limits().batch, 1).concat()
    }

    /// Singles out the rows that Neo4j rejects. `save` runs in the last transaction, and is told of them.
    async fn write_in_phases<T>(
        &self,
        save: impl AsyncFn(&mut Writer, &[RejectedRow]) -> Result<T>,
    ) -> Result<T> {
        let Self { workers, plan, writes, .. } = *self;
        let mut rejected = Vec::new();
        for phase in phases(plan, writes, workers.limits().batch, workers.count()) {
            let outcomes = try_join_all(phase.iter().map(|&step| self.commit_step(step))).await?;
            // A step is tried once more, since a later row may have freed a value that a user's constraint
            // keeps unique.
            for (step, _) in phase.into_iter().zip(outcomes).filter(|(_, rejected)| rejected.is_some()) {
                rejected.extend(self.commit_step(step).await?);
            }
            failpoint("phase_written");
        }
        match self.commit(&[], writes, async |writer| save(writer, &rejected).await).await {
            // A row that waited meets the user's constraints only when its parent has come.
            Err(error) if error.kind == Kind::Rejected => {}
            outcome => return outcome,
        }
        for (id, _) in writes.iter().filter(|(id, _)| plan[*id].key.is_some()) {
            rejected.extend(workers.link_bisecting(plan, *id).await?);
        }
        self.commit(&[], &[], async |writer| save(writer, &rejected).await).await
    }

    /// Runs one step in a transaction of its own. Returns the first row that was rejected.
    async fn commit_step(&self, step: Step<'_>) -> Result<Option<RejectedRow>> {
        let Self { workers, plan, .. } = *self;
        match step {
            Step::Clear(id) | Step::Delete(id, _) => {
                let job = async |writer: &mut Writer| run_step(writer, step).await;
                workers.run(plan, Access::to_delete(plan, id), job).await.map(|()| None)
            }
            Step::Put(id, rows) => {
                let put =
                    async |writer: &mut Writer, rows: &[Row]| run_step(writer, Step::Put(id, rows)).await;
                Ok(workers
                    .write_bisecting(plan, Access::to_put(plan, id), (id, rows), put)
                    .await?
                    .into_iter()
                    .next())
            }
        }
    }

    /// Runs `steps` in one transaction, and links what waits for the rows with a key that have `arrived`. Then it
    /// writes the rows without a key, which a replay would double, and runs `last`.
    async fn commit<T>(
        &self,
        steps: &[Step<'_>],
        arrived: &Writes,
        last: impl AsyncFn(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let Self { workers, plan, writes, .. } = *self;
        let keyless = Vec::from_iter(writes.iter().filter(|(id, _)| plan[*id].key.is_none()));
        let job = async |writer: &mut Writer| {
            writes.iter().chain(arrived).for_each(|(id, _)| writer.expect_notes(*id));
            for &step in steps {
                run_step(writer, step).await?;
            }
            for (id, writes) in arrived.iter().filter(|(id, _)| plan[*id].key.is_some()) {
                writer.link_waiting(*id, &writes.puts).await?;
            }
            writer.forbid_partial_commits();
            for (id, writes) in &keyless {
                self.write_keyless(writer, *id, writes).await?;
            }
            for (id, writes) in &keyless {
                writer.link_waiting(*id, &writes.puts).await?;
            }
            failpoint("before_checkpoint");
            last(writer).await
        };
        workers.run(plan, Access::Exclusive, job).await
    }

    async fn write_keyless(&self, writer: &mut Writer<'_>, id: PartId, writes: &PartWrites) -> Result<()> {
        let PartWrites { deletes, copies, puts, .. } = writes;
        self.workers.require_labels(self.plan, id, puts).await?;
        if !deletes.is_empty() {
            let found = writer.transaction().await?.find_copies(&self.plan[id], deletes, copies).await?;
            if self.rejects_missed_deletes && found.len() < copies.iter().sum() {
                let cause = "a row without a key is to be deleted, and the graph has none that is equal";
                return Err(Kind::Rejected.because(cause).remedy("give the table a key"));
            }
            writer.delete(id, Selector::Ids(&found)).await?;
        }
        for rows in batches(puts, self.workers.limits().batch, 1) {
            writer.create(id, rows).await?;
        }
        Ok(())
    }
}

async fn run_step(writer: &mut Writer<'_>, step: Step<'_>) -> Result<()> {
    match step {
        Step::Clear(id) => writer.clear(id).await,
        Step::Delete(id, rows) => writer.delete(id, Selector::Like(rows)).await,
        Step::Put(id, rows) => writer.put(id, rows, PutMode::Update).await,
    }
}
