//! The checkpoint, and the target that stores it. Every change to the checkpoint or the model goes through here.
//!
//! The checkpoint in memory changes only after the target has stored the new one. So an attempt that fails at any
//! point leaves nothing for the next one to undo.

use std::collections::HashSet;

use super::status::Phase;
use super::{
    Checkpoint, Daemon, DataLoss, Finding, Model, Pass, ReadLimits, RejectedRow, Rejection, SinkTarget,
    Target, WholeTable, failpoint, superseded,
};
use crate::change::Writes;
use crate::error::Result;
use crate::plan::{PartId, Plan};
use crate::schema::TableName;

pub struct Checkpointer<'a, T> {
    daemon: &'a Daemon,
    target: T,
    checkpoint: Checkpoint,
    /// The target had a checkpoint when it was opened.
    was_stored: bool,
    /// Nodes that already bear a new label are to become its table's.
    take_over: bool,
}

impl<'a, T: Target> Checkpointer<'a, T> {
    /// Reads what the target has, and changes nothing. If it has no checkpoint, `initial` stands in for one.
    pub async fn open(daemon: &'a Daemon, mut target: T, initial: Checkpoint) -> Result<Self> {
        let stored = target.read_stored().await?;
        let was_stored = stored.is_some();
        // If our checkpoint vanished while we ran, what is left of our labels is still ours.
        let take_over = daemon.may_resync() || (daemon.has_claimed() && !was_stored);
        Ok(Self { daemon, target, checkpoint: stored.unwrap_or(initial), was_stored, take_over })
    }

    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    pub fn was_stored(&self) -> bool {
        self.was_stored
    }

    pub fn model(&self) -> &Model {
        self.target.model()
    }

    pub fn plan(&self) -> &Plan {
        &self.model().plan
    }

    pub fn target(&self) -> &T {
        &self.target
    }

    /// The tables of `plan` that may not have their label.
    pub async fn label_conflicts(&self, plan: &Plan) -> Result<Vec<Finding>> {
        self.target.label_conflicts(plan, self.take_over).await
    }

    /// Takes over from any former writer, and goes on from the checkpoint that it left.
    pub async fn claim(&mut self, still_leads: impl AsyncFn() -> Result<()>) -> Result<()> {
        self.checkpoint = self.target.claim(&self.checkpoint, still_leads).await?;
        self.daemon.note_claim();
        let monitor = self.daemon.monitor();
        monitor.enter(Phase::Preparing);
        monitor.saw_plan(self.plan());
        monitor.resume(&self.checkpoint);
        self.checkpoint.tables.troubles().for_each(|trouble| tracing::warn!("{trouble}"));
        Ok(())
    }

    /// Stores the checkpoint as `edit` leaves it, unless that changes nothing.
    pub async fn update(&mut self, edit: impl FnOnce(&mut Checkpoint, &Plan)) -> Result<()> {
        let mut new = self.checkpoint.clone();
        edit(&mut new, self.plan());
        if new != self.checkpoint {
            self.target.save(&self.checkpoint, &new).await?;
            self.accept(new);
        }
        Ok(())
    }

    /// Stores a checkpoint with a new model, and gives the data the shape of that model.
    pub async fn change_model(&mut self, new: Checkpoint, model: Model) -> Result<()> {
        self.target.save_model(&self.checkpoint, &new, model).await?;
        self.accept(new);
        self.daemon.monitor().saw_plan(self.plan());
        self.migrate().await?;
        self.take_over = false;
        self.daemon.use_up_resync();
        Ok(())
    }

    /// Finishes the change to the stored model, which a former writer may have left half done.
    pub async fn migrate(&mut self) -> Result<()> {
        while let Some(DataLoss { tables, reason }) = self.target.migrate(&self.checkpoint).await? {
            self.update(|checkpoint, _| {
                for table in &tables {
                    if checkpoint.tables.awaits_first_chunk(table) {
                        continue;
                    }
                    tracing::info!("{table} must be read again: {reason}");
                    match checkpoint.history.is_relayed() {
                        // A sink cannot read the source.
                        true => checkpoint.tables.reject(Rejection::new(
                            table,
                            reason.into(),
                            "they were deleted",
                        )),
                        false => checkpoint.tables.mark_for_resync(table, reason),
                    }
                }
            })
            .await?;
        }
        Ok(())
    }

    /// Writes a window, together with the checkpoint as `edit` leaves it. `edit` is told which rows were rejected.
    pub async fn apply(
        &mut self,
        writes: &Writes,
        edit: impl Fn(&mut Checkpoint, &[RejectedRow]) -> Result<()>,
    ) -> Result<()> {
        let next = |stored: &Checkpoint, rejected: &[RejectedRow]| {
            let mut new = stored.clone();
            edit(&mut new, rejected).map(|()| new)
        };
        let new = self.target.apply(&self.checkpoint, writes, next).await?;
        self.accept(new);
        Ok(())
    }

    pub async fn empty_parts(&mut self, parts: &[PartId]) -> Result<Vec<PartId>> {
        self.target.empty_parts(parts).await
    }

    pub async fn load_together(&mut self, tables: &[WholeTable]) -> Result<HashSet<TableName>> {
        self.target.load_together(tables).await
    }

    pub async fn prepare_to_resync(&mut self, filled: &[PartId]) -> Result<ReadLimits> {
        self.target.prepare_to_resync(filled).await
    }

    pub async fn begin_resync(&mut self, part: PartId, pass: &Pass, estimated_rows: u64) -> Result<bool> {
        self.target.begin_resync(&self.checkpoint, part, pass, estimated_rows).await
    }

    pub async fn finish_resync(&mut self, part: PartId, pass: &Pass) -> Result<Option<Vec<RejectedRow>>> {
        self.target.finish_resync(&self.checkpoint, part, pass).await
    }

    /// Does all steps of [`Target::finish_resync`], with no window between them.
    pub async fn finish_resync_at_once(&mut self, part: PartId, pass: &Pass) -> Result<Vec<RejectedRow>> {
        failpoint("table_copied");
        loop {
            if let Some(rejected) = self.finish_resync(part, pass).await? {
                return Ok(rejected);
            }
        }
    }

    pub async fn tick(&mut self) -> Result<()> {
        self.target.tick(&self.checkpoint).await
    }

    /// Takes on a checkpoint that has been stored, and logs the troubles that are new in it.
    fn accept(&mut self, new: Checkpoint) {
        let old = &self.checkpoint;
        for trouble in new.tables.troubles().filter(|it| old.tables.troubles().all(|old| old != *it)) {
            tracing::warn!("{trouble}");
        }
        if new != *old {
            self.daemon.throttle().note_progress();
        }
        self.daemon.monitor().saw_checkpoint(&new);
        self.checkpoint = new;
    }
}

/// What sinks need, since they share the checkpoint and the model.
impl<T: SinkTarget> Checkpointer<'_, T> {
    /// Reads the checkpoint again.
    pub async fn refresh(&mut self) -> Result<()> {
        let stored = self.target.read_checkpoint().await?.ok_or_else(superseded)?;
        self.daemon.monitor().saw_database(&stored.source);
        self.accept(stored);
        Ok(())
    }

    /// Reads the model again, as [`SinkTarget::reload`] does.
    pub async fn reload(&mut self, others_write: bool) -> Result<()> {
        self.target.reload(others_write).await?;
        self.daemon.monitor().saw_plan(self.plan());
        Ok(())
    }

    /// As [`SinkTarget::overrule`]. It concerns all tables at once, so none gets a warning of its own.
    pub async fn overrule(&mut self, edit: impl Fn(&mut Checkpoint)) -> Result<()> {
        self.checkpoint = self.target.overrule(edit).await?;
        self.daemon.monitor().saw_checkpoint(&self.checkpoint);
        Ok(())
    }
}
