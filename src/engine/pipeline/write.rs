//! Fills in what the log left out of a window, and hands the window to the target with its checkpoint.

use super::Pipeline;
use super::read_gate::{VISIBILITY_PATIENCE, await_visibility};
use crate::change::{Lsn, PartWrites, Position, Row, Window, Xid};
use crate::engine::{Checkpoint, History, RejectedRow, Source, Target, failpoint};
use crate::error::{Kind, Result};
use crate::plan::{PartId, PartPlan};

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    /// Afterwards the target has all that is before `position`.
    pub(super) async fn write_window(&mut self, window: Window, position: Position) -> Result<()> {
        let saved = self.checkpoint().history.position().unwrap_or_default();
        let is_fresh = position.lsn == saved.lsn && position.current_at - saved.current_at < T::IDLE_SAVE;
        if window.is_empty() && is_fresh {
            return Ok(());
        }
        failpoint("window_folded");
        // Part of a transaction is in a standby's log only if that goes on past the start of its commit.
        let reach = position.partial.map_or(position.lsn, |it| Lsn(it.commit.0 + 1));
        self.checkpointer.target().high_water().extend(reach);
        let writes = self.complete(window).await?;
        let advance = |checkpoint: &mut Checkpoint, rejected: &[RejectedRow]| {
            checkpoint.tables.pass(position.lsn);
            if let History::Followed { position: stored, .. } = &mut checkpoint.history {
                *stored = position;
            }
            rejected.iter().for_each(|row| checkpoint.tables.reject(row.rejection()));
            Ok(())
        };
        match self.checkpointer.apply(&writes, advance).await {
            // In a window, rows without a key cannot be tried one by one or commit in steps. In a read they can.
            Err(error) if self.daemon.throttle().blames_rows(&error) => {
                let parts = writes.iter().map(|(id, _)| &self.checkpointer.plan()[*id]);
                let keyless = Vec::from_iter(parts.filter(|it| it.key.is_none()).map(|it| it.name.clone()));
                self.mark_for_resync(&keyless, &error.cause).await.and(Err(error))
            }
            outcome => outcome,
        }
    }

    /// Looks up in the source what the log left out. Where that fails, the whole table is read later.
    async fn complete(&mut self, mut window: Window) -> Result<Vec<(PartId, PartWrites)>> {
        let transactions = std::mem::take(&mut window.transactions);
        let (mut writes, mut failed) = (window.into_writes(self.checkpointer.plan()), Vec::new());
        for (id, writes) in writes.iter_mut().filter(|(_, writes)| !writes.unknown.is_empty()) {
            let part = &self.checkpointer.plan()[*id];
            match self.look_up(part, &writes.unknown, &transactions).await {
                Ok(found) => writes.resolve(part, found),
                Err(error) if error.kind == Kind::Unreachable => return Err(error),
                Err(error) => {
                    tracing::debug!("cannot look up rows of {}: {error}", part.name);
                    failed.push(part.name.clone());
                    *writes = PartWrites::default();
                }
            }
        }
        self.mark_for_resync(&failed, "some of its rows could not be looked up").await.map(|()| writes)
    }

    /// The rows under the identities of `like`, as they are at some time after the window's `transactions`.
    async fn look_up(&self, part: &PartPlan, like: &[Row], transactions: &[Xid]) -> Result<Vec<Row>> {
        if !await_visibility(&self.source, transactions, VISIBILITY_PATIENCE).await? {
            return Err(Kind::Conflict.because("a committed transaction is not visible yet"));
        }
        let (rows, as_of) = self.source.look_up(&self.schema, part, like).await?;
        self.checkpointer.target().high_water().extend(as_of);
        Ok(rows)
    }
}
