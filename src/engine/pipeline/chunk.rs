//! Reads one chunk of a table with a key, under a snapshot of its own, and records how far that got.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use futures_util::TryFutureExt;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Pipeline;
use super::pace::Pace;
use super::turn::{Reads, Turn};
use crate::engine::{
    ChunkReader, ChunkRequest, Pass, Progress, ReadLimits, ReadState, RejectedRow, Rejection, Source, Stage,
    Target, failpoint, side_by_side,
};
use crate::error::{Error, Kind, Result};
use crate::schema::TableName;

/// How long a table is left alone after it was found locked.
const LOCKED_PAUSE: Duration = Duration::from_secs(2);

/// Why a chunk could not begin.
#[derive(PartialEq)]
enum Hindrance {
    Locked,
    CatalogChanged,
}

/// The read of one table, while it has its turn.
struct TableRead<'t> {
    table: &'t TableName,
    state: ReadState,
    rejections: Vec<Rejection>,
}

impl<'a, S: Source, T: Target> Pipeline<'a, S, T> {
    /// Takes the table's first pass a step further. Returns false if the table is locked.
    pub(super) async fn read_chunk(&mut self, table: &TableName, turn: &Turn<'_>) -> Result<bool> {
        let (mut reads, limits) = self.prepare_reads().await?;
        let mut read = TableRead { table, state: self.read_state(table), rejections: Vec::new() };
        let parts = self.checkpointer.plan().ids_of(table);
        if read.state.stage != Stage::Start
            && !parts.iter().all(|&it| self.checkpointer.target().is_sweeping(it))
        {
            read.state.sweep_anew();
        }
        let mut hindrance = None;
        if read.state.stage != Stage::Finish {
            let copied = self.copy(&mut read, (&mut reads, limits), turn).await;
            hindrance = copied.map_err(|error| error.during(format!("reading {table}")))?;
        }
        if read.state.stage == Stage::Finish {
            self.finish_pass(&mut read).await?;
        }
        let TableRead { state, rejections, .. } = read;
        if state.passes.is_empty() {
            reads.progress.end(table);
            self.owes_signal = true;
        }
        let is_locked = hindrance == Some(Hindrance::Locked);
        reads.postpone(table, if is_locked { LOCKED_PAUSE } else { Duration::ZERO });
        self.reads = Some(reads);
        if state != ReadState::of_table() {
            self.checkpointer
                .update(|checkpoint, _| checkpoint.tables.advance_read(table, state, rejections))
                .await?;
        }
        if hindrance == Some(Hindrance::CatalogChanged) {
            self.refresh_catalog().await?;
        }
        Ok(!is_locked)
    }

    /// Writes the chunk's rows, unless something hinders that.
    async fn copy(
        &mut self,
        read: &mut TableRead<'_>,
        (reads, limits): (&mut Reads<'a, S::Reader>, ReadLimits),
        turn: &Turn<'_>,
    ) -> Result<Option<Hindrance>> {
        let mut reader = match reads.reader.take() {
            Some(reader) => reader,
            None => self.source.chunk_reader().await?,
        };
        let oid = self.checkpointer.plan().parts(read.table)[0].oid;
        let table = self.schema.table(oid).ok_or_else(|| Kind::Outdated.because("the table is gone"))?;
        let baseline = match reader.begin(table).await {
            Err(error) if error.kind == Kind::Conflict => {
                tracing::debug!("{} is locked, and is read later", read.table);
                return Ok(Some(Hindrance::Locked));
            }
            Err(error) if self.is_of_outdated_catalog(&error).await? => {
                return Ok(Some(Hindrance::CatalogChanged));
            }
            outcome => outcome?,
        };
        // Where no transaction has ended, neither has any DDL.
        if reads.checked.as_ref() != Some(&baseline.visibility)
            && reader.fingerprint().await? != self.schema.fingerprint
        {
            return Ok(Some(Hindrance::CatalogChanged));
        }
        reads.checked = Some(baseline.visibility.clone());
        self.source.flush_log().await?;
        self.checkpointer.target().high_water().extend(baseline.until);
        read.state.until = baseline.until;
        if read.state.stage == Stage::Start {
            if let Pass::Table { .. } = read.state.passes[0] {
                read.state.skips = Some(baseline);
            }
            self.begin_pass(read, reads.progress.rows_left(read.table)).await?;
        }
        match self.write_batches(read, &mut reader, (&reads.progress, &reads.pace, limits), turn).await {
            Ok(()) => reads.reader = Some(reader),
            // The table cannot be read past this row, and the next attempt must not stop at it again.
            Err(error) if error.kind == Kind::Rejected => {
                read.rejections.push(Rejection::of_failed_read(read.table, &error));
                (read.state.passes, read.state.stage) = (vec![Pass::Table { sweeps: false }], Stage::Finish);
            }
            Err(error) => return Err(error),
        }
        failpoint("chunk_written");
        Ok(None)
    }

    /// Whether the error comes of a table that was dropped, renamed or revoked since the last look at the catalog.
    async fn is_of_outdated_catalog(&self, error: &Error) -> Result<bool> {
        Ok(matches!(error.kind, Kind::Outdated | Kind::Forbidden)
            && self.source.fingerprint().await? != self.schema.fingerprint)
    }

    async fn begin_pass(&mut self, read: &mut TableRead<'_>, estimated_rows: u64) -> Result<()> {
        let (pass, mut may_have_strays) = (&mut read.state.passes[0], false);
        for part in self.checkpointer.plan().ids_of(read.table) {
            may_have_strays |= self.checkpointer.begin_resync(part, pass, estimated_rows).await?;
        }
        if let Pass::Table { sweeps } = pass {
            *sweeps = may_have_strays;
        }
        Ok(())
    }

    /// Has each worker read and write batches until the turn is over, or the pass has no more rows.
    async fn write_batches(
        &self,
        TableRead { table, state, rejections }: &mut TableRead<'_>,
        reader: &mut S::Reader,
        (progress, pace, limits): (&Progress<'_>, &Pace, ReadLimits),
        turn: &Turn<'_>,
    ) -> Result<()> {
        let (plan, target) = (self.checkpointer.plan(), self.checkpointer.target());
        let (ids, pass) = (plan.ids_of(table), &state.passes[0]);
        let request =
            ChunkRequest { schema: &self.schema, parts: plan.parts(table), pass, batch: limits.batch };
        let (reader, rejections) = (Mutex::new((reader, &mut state.stage)), RefCell::new(rejections));
        let (rows, is_first, has_failed) = (Cell::new(state.rows), Cell::new(true), Cell::new(false));
        let work = async || -> Result<()> {
            loop {
                let mut shared = reader.lock().await;
                if has_failed.get() {
                    return Ok(());
                }
                let (began, size) = (Instant::now(), pace.batch_rows(limits.batch.rows));
                let may_go_on = is_first.take() || (!turn.is_over() && pace.allows_more());
                let (reader, stage) = &mut *shared;
                let Some(batch) = reader.next_batch(request, stage, may_go_on.then_some(size)).await? else {
                    return Ok(());
                };
                pace.count_rows(batch.rows.len());
                drop(shared);
                let (part, count) = (ids[batch.part], batch.rows.len());
                let rejected = match pass.reads_only_keys() {
                    true => target.keep_rows(part, &batch.rows).await.map(|()| Vec::new())?,
                    false => target.resync_rows(part, batch.rows).await?,
                };
                let rejection = batch
                    .oversized
                    .map(|it| it.rejection(table))
                    .or(rejected.first().map(RejectedRow::rejection));
                rejections.borrow_mut().extend(rejection);
                if !pass.reads_only_keys() {
                    progress.advance(table, count);
                    rows.update(|rows| rows + count as u64);
                }
                pace.note_batch(size as f64 / limits.batch.rows as f64, began.elapsed());
            }
        };
        let workers = (0..limits.readers).map(|_| Box::pin(work()).inspect_err(|_| has_failed.set(true)));
        side_by_side(workers).await?;
        state.rows = rows.get();
        Ok(())
    }

    /// Has the target do a step of the work that ends a pass.
    async fn finish_pass(&mut self, read: &mut TableRead<'_>) -> Result<()> {
        failpoint("table_copied");
        for part in self.checkpointer.plan().ids_of(read.table) {
            let Some(rejected) = self.checkpointer.finish_resync(part, &read.state.passes[0]).await? else {
                return Ok(());
            };
            read.rejections.extend(rejected.iter().map(RejectedRow::rejection));
        }
        failpoint("table_linked");
        read.state.end_pass();
        Ok(())
    }
}
