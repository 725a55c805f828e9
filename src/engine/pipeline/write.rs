//! Hands a window to the target with its checkpoint.

use super::Pipeline;
use crate::change::{Lsn, PartWrites, Position, Window};
use crate::engine::{Checkpoint, History, RejectedRow, Source, Target, failpoint};
use crate::error::Result;
use crate::plan::PartId;

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    /// Writes a window, and tells the monitor of its changes and of when their transactions committed.
    pub(super) async fn write_and_count(
        &mut self,
        (window, commit_times): (Window, Vec<i64>),
        position: Position,
    ) -> Result<()> {
        let counts = window.counts();
        self.write_window(window, position).await?;
        self.daemon.monitor().count_commits(&commit_times);
        self.daemon.monitor().count_window(self.checkpointer.plan(), &counts);
        Ok(())
    }

    /// Afterwards the target has all that is before `position`.
    async fn write_window(&mut self, window: Window, position: Position) -> Result<()> {
        let saved = self.checkpoint().history.position().unwrap_or_default();
        let is_fresh = position.lsn == saved.lsn && position.current_at - saved.current_at < T::IDLE_SAVE;
        if window.is_empty() && is_fresh && !self.checkpoint().tables.is_passed_by(position.lsn) {
            return Ok(());
        }
        failpoint("window_folded");
        // Part of a transaction is in a standby's log only if that goes on past the start of its commit.
        let reach = position.partial.map_or(position.lsn, |it| Lsn(it.commit.0 + 1));
        self.checkpointer.target().high_water().extend(reach);
        let writes = self.write_all_but_last_piece(window).await?;
        let advance = |checkpoint: &mut Checkpoint, rejected: &[RejectedRow]| {
            checkpoint.tables.leave_behind(saved.current_at);
            checkpoint.tables.pass(position.lsn);
            if let History::Followed { position: stored, .. } = &mut checkpoint.history {
                *stored = position;
            }
            record_rejections(checkpoint, rejected);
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

    /// Completes the window from the source. If those rows are too large to hold at once, it writes them piece by
    /// piece, which a replay may do again. Returns the last piece, which has all rows without a key.
    async fn write_all_but_last_piece(&mut self, mut window: Window) -> Result<Vec<(PartId, PartWrites)>> {
        let transactions = std::mem::take(&mut window.transactions);
        let (mut writes, mut most_rows) = (window.into_writes(self.checkpointer.plan()), usize::MAX);
        loop {
            let mut rest;
            (rest, most_rows) = self.complete(&mut writes, &transactions, most_rows).await?;
            if rest.is_empty() {
                return Ok(writes);
            }
            rest.extend(writes.extract_if(.., |(id, _)| self.checkpointer.plan()[*id].key.is_none()));
            rest.sort_by_key(|(id, _)| *id);
            let stay = |checkpoint: &mut Checkpoint, rejected: &[RejectedRow]| {
                record_rejections(checkpoint, rejected);
                Ok(())
            };
            self.checkpointer.apply(&writes, stay).await?;
            writes = rest;
        }
    }
}

fn record_rejections(checkpoint: &mut Checkpoint, rejected: &[RejectedRow]) {
    rejected.iter().for_each(|row| checkpoint.tables.reject(row.rejection()));
}
