//! Asks the source for what the log leaves out of a window: whether rows pass a filter, their computed columns, and
//! values that were not sent.
//!
//! SQL is evaluated on the log's own values. A table is read only where the log lacks some. Its rows may then be
//! newer than the window, which does no harm once they are flushed, since the changes that made them are still to come.

use super::Pipeline;
use super::read_gate::{VISIBILITY_PATIENCE, await_visibility};
use crate::change::{PartWrites, Visibility, Xid};
use crate::engine::{Found, LookUp, LookedUp, Source, Target};
use crate::error::{Kind, Result};
use crate::plan::PartId;

type Part = (PartId, PartWrites);

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    /// Completes `writes` with as many rows as fit a window. Returns the rows that are still unknown, and how many of
    /// them to ask for next. A table whose look-up fails is read again as a whole.
    pub(super) async fn complete(
        &mut self,
        writes: &mut [Part],
        transactions: &[Xid],
        most_rows: usize,
    ) -> Result<(Vec<Part>, usize)> {
        let mut open = Vec::from_iter(writes.iter_mut().filter(|(_, writes)| writes.needs_source()));
        if open.is_empty() {
            return Ok((Vec::new(), most_rows));
        }
        let unasked = Vec::from_iter(
            open.iter_mut().map(|(_, writes)| writes.unknown.split_off(most_rows.min(writes.unknown.len()))),
        );
        let answers = match self.look_up(&open, open.len(), transactions).await {
            Ok(found) => found.into_iter().map(Some).collect(),
            Err(error) if error.kind == Kind::Unreachable => return Err(error),
            Err(_) => self.look_up_each(&mut open, transactions).await?,
        };
        if open.iter().any(|(_, writes)| !writes.unknown.is_empty()) {
            self.checkpointer.target().high_water().extend(self.source.flush_log().await?);
        }

        let (mut rest, mut failed, mut most_found) = (Vec::new(), Vec::new(), 0);
        for (((id, writes), answer), unasked) in open.into_iter().zip(answers).zip(unasked) {
            let part = &self.checkpointer.plan()[*id];
            let Some(Found { accepted, rows, postponed }) = answer else {
                failed.push(part.name.clone());
                *writes = PartWrites::default();
                continue;
            };
            most_found = most_found.max(writes.unknown.len().saturating_sub(postponed.len()));
            writes.apply_evaluation(part, accepted);
            let mut unknown = writes.resolve(part, rows, &postponed);
            unknown.extend(unasked);
            if !unknown.is_empty() {
                rest.push((*id, PartWrites { unknown, ..PartWrites::default() }));
            }
        }
        self.mark_for_resync(&failed, "some of its rows could not be looked up").await?;
        // The source measures each row that it is asked for, so it is not asked for many more than will fit.
        Ok((rest, 2 * most_found + 1))
    }

    /// Asks for each part by itself, to find those whose look-up fails.
    async fn look_up_each(
        &self,
        parts: &mut [&mut Part],
        transactions: &[Xid],
    ) -> Result<Vec<Option<Found>>> {
        let (count, mut answers) = (parts.len(), Vec::new());
        for place in 0..count {
            let part = &self.checkpointer.plan()[parts[place].0];
            let mut answer = self.look_up(&parts[place..=place], count, transactions).await;
            // The SQL may fail on a value that the row no longer has.
            if answer.is_err() && part.key.is_some() && !parts[place].1.unevaluated.is_empty() {
                parts[place].1.look_up_unevaluated(part);
                answer = self.look_up(&parts[place..=place], count, transactions).await;
            }
            answers.push(match answer {
                Ok(mut found) => found.pop(),
                Err(error) if error.kind == Kind::Unreachable => return Err(error),
                Err(error) => {
                    tracing::debug!("cannot look up rows of {}: {error}", part.name);
                    None
                }
            });
        }
        Ok(answers)
    }

    /// The answers for `parts`, as of some time after the window's `transactions`. So many parts `share` the window.
    async fn look_up(&self, parts: &[&mut Part], share: usize, transactions: &[Xid]) -> Result<Vec<Found>> {
        let requests = Vec::from_iter(parts.iter().map(|(id, writes)| LookUp {
            part: &self.checkpointer.plan()[*id],
            unevaluated: &writes.unevaluated,
            unknown: &writes.unknown,
        }));
        let max_bytes = self.daemon.limits().window.bytes / share * parts.len();
        let sees_window = |visibility: Visibility| transactions.iter().all(|&xid| visibility.sees(xid));
        loop {
            let LookedUp { found, visibility } =
                self.source.look_up(&self.schema, &requests, max_bytes).await?;
            if visibility.is_none_or(sees_window) {
                return Ok(found);
            }
            if !await_visibility(&self.source, transactions, VISIBILITY_PATIENCE).await? {
                return Err(Kind::Conflict.because("a committed transaction is not visible yet"));
            }
        }
    }
}
