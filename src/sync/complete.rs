//! Fills in what the log left out of a window, and hands it to the destination.

use super::destination::Destination;
use super::failpoint::failpoint;
use super::replica::Replica;
use crate::change::{History, Lsn, PartWrites, Position, Window};
use crate::error::{Kind, Result};
use crate::plan::PartId;

impl<'a, D: Destination<'a>> Replica<'a, D> {
    /// Afterwards the destination is at `position`.
    pub async fn write_window(&mut self, window: Window, position: Position) -> Result<()> {
        let saved = self.checkpoint().history.position().unwrap_or_default();
        if window.is_empty()
            && position.lsn == saved.lsn
            && position.current_at - saved.current_at < D::IDLE_SAVE
        {
            return Ok(());
        }
        failpoint("window_folded");
        // A transaction counts only if the log goes on past the start of its commit.
        self.destination.reach().extend(position.partial.map_or(position.lsn, |it| Lsn(it.commit.0 + 1)));
        let writes = self.complete(window).await?;
        let mut checkpoint = self.checkpoint().clone();
        checkpoint.ledger.pass(position.lsn);
        if let History::Followed { position: old, .. } = &mut checkpoint.history {
            *old = position;
        }
        let is_smallest = self.daemon.throttle.limits().batch.rows == 1;
        match self.destination.write(&writes, checkpoint).await {
            // Rows without a key cannot be tried one by one here, or commit in steps, but a read of their table can.
            Err(error) if error.kind == Kind::Rejected || (error.kind == Kind::TooLarge && is_smallest) => {
                let tables = writes.iter().map(|(id, _)| &self.model().plan[*id]);
                let keyless = Vec::from_iter(tables.filter(|it| it.key.is_none()).map(|it| it.name.clone()));
                self.distrust(&keyless, &error.cause).await.and(Err(error))
            }
            outcome => outcome,
        }
    }

    /// Reads from the source what the log left out. Where that fails, the whole table is read later.
    async fn complete(&mut self, mut window: Window) -> Result<Vec<(PartId, PartWrites)>> {
        let transactions = std::mem::take(&mut window.transactions);
        let (mut writes, mut failed) = (window.into_writes(&self.model().plan), Vec::new());
        for (id, writes) in writes.iter_mut().filter(|(_, writes)| !writes.unknown.is_empty()) {
            let table = &self.model().plan[*id];
            match self.source.current_rows(&self.schema, table, &writes.unknown, &transactions).await {
                Ok(found) => {
                    self.destination.reach().extend(self.source.end_of_log().await?);
                    writes.resolve(table, found);
                }
                Err(error) if error.kind == Kind::Unreachable => return Err(error),
                Err(error) => {
                    tracing::debug!("cannot look up rows of {}: {error}", table.name);
                    failed.push(table.name.clone());
                    *writes = PartWrites::default();
                }
            }
        }
        self.distrust(&failed, "some of its rows could not be looked up").await.map(|()| writes)
    }
}
