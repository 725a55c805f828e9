//! Applies a sink's partitions until each has got to a barrier. A *lane* is one of those partitions.
//!
//! The lanes are read side by side, tick by tick. Any order would end right, but in this one a child seldom comes
//! before its parent. What lies between two ticks is one of capture's windows. A sink that has all partitions ends its
//! own windows only at a tick, and so keeps the source's transactions whole.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::Sink;
use super::bad_records::{missed_mark, rejection};
use crate::change::Bookmark;
use crate::config::Amount;
use crate::engine::{Feed, Intake, Rejection, SinkTarget, apply_windows, superseded};
use crate::error::Result;
use crate::kafka::format::write_set;
use crate::kafka::record_batch::{Entry, ReadRow, RecordBatch};
use crate::kafka::{Catalog, Message, Reader, Record, Unreadable, now};
use crate::plan::{Mapping, PartId};

const TICK: Duration = Duration::from_secs(1);
/// How stale the stored time of an idle graph may get.
const IDLE_SAVE: Duration = Duration::from_secs(10);
/// How long the other lanes wait for one that is behind them.
const PATIENCE: Duration = Duration::from_secs(2);
/// How many times its limit a window may grow, to end at a tick. Capture's windows may have twice theirs.
const OVERRUN: usize = 3;
/// How old the time in a tick can be while the sink is not behind: capture samples the source and ticks
/// once a second each.
const FRESH_MICROS: i64 = 3_000_000;

struct PartitionFeed<'s, 'a, G> {
    sink: &'s mut Sink<'a, G>,
    reader: Reader,
    catalog: Catalog,
    /// How far each lane has been read.
    bookmarks: Vec<Bookmark>,
    /// For each lane, whether it has had a change since its last mark.
    has_change: Vec<bool>,
    has_all_partitions: bool,
    batch: RecordBatch,
    /// The parts that capture may be making a pass over, and how many of their rows the batch has.
    rows_read: HashMap<PartId, usize>,
    saved_at: Instant,
    /// Since when the window has waited for a lane that is behind.
    waiting_since: Option<Instant>,
    /// Whether the window is waiting for such a lane now.
    is_incomplete: bool,
}

impl<G: SinkTarget> Sink<'_, G> {
    pub(super) async fn follow(&mut self, bookmarks: Vec<Bookmark>) -> Result<()> {
        // Another sink may have changed the model at a barrier.
        let others_write =
            self.checkpoint().bookmarks.all.iter().any(|it| !self.share.contains(&it.partition));
        self.checkpointer.reload(others_write).await?;
        self.warn_of_own_mapping();
        let parts = self.checkpointer.plan().iter();
        let unread = parts.filter(|(_, it)| it.key.is_some() && self.checkpoint().tables.is_unread(&it.name));
        let mut feed = PartitionFeed {
            rows_read: unread.map(|(id, _)| (id, 0)).collect(),
            reader: self.context.read(&bookmarks)?,
            catalog: Catalog::new(self.checkpointer.plan().clone()),
            batch: RecordBatch::new(bookmarks.clone(), Rejection::REPAIR),
            has_change: vec![false; bookmarks.len()],
            has_all_partitions: !others_write,
            bookmarks,
            sink: self,
            saved_at: Instant::now(),
            waiting_since: None,
            is_incomplete: false,
        };
        Box::pin(apply_windows(&mut feed)).await
    }

    fn warn_of_own_mapping(&mut self) {
        let own = &self.context.daemon().settings().mapping;
        if *own != Mapping::default()
            && *own != self.checkpointer.model().mapping
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                "this sink's tables, model and mapping differ from capture's, and the sink uses capture's"
            );
        }
    }
}

impl<G: SinkTarget> Feed for PartitionFeed<'_, '_, G> {
    type End = ();

    async fn take(&mut self) -> Result<Intake<()>> {
        if !self.is_moving() {
            return Ok(Intake::End(()));
        }
        let intake = self.fill(self.sink.context.daemon().limits().window)?;
        self.is_incomplete = matches!(intake, Intake::Incomplete);
        Ok(intake)
    }

    async fn flush(&mut self) -> Result<bool> {
        let is_stale = self.saved_at.elapsed() > IDLE_SAVE && self.bookmarks != self.batch.saved();
        if !self.has_news() && !is_stale {
            return Ok(false);
        }
        self.batch.write(&self.sink.context, &mut self.sink.checkpointer, &self.bookmarks).await?;
        for (id, count) in self.rows_read.iter_mut().filter(|(_, count)| **count > 0) {
            self.sink.progress.advance(&self.catalog.plan()[*id].name, std::mem::take(count));
        }
        self.saved_at = Instant::now();
        Ok(true)
    }

    /// There is no boundary, and so no tick, once all lanes are at the barrier, since another sink may then move them.
    fn is_at_boundary(&self) -> bool {
        !self.is_incomplete && self.is_moving()
    }

    async fn tick(&mut self) -> Result<Duration> {
        self.note_offsets()?;
        let sink = &mut *self.sink;
        sink.refresh().await?;
        if !self.batch.is_current(sink.checkpoint()) {
            return Err(superseded());
        }
        if sink.leads() {
            sink.checkpointer.tick().await?;
        }
        let mut own = sink.own_bookmarks();
        own.retain(|it| self.bookmarks.iter().all(|lane| lane.partition != it.partition));
        own.extend_from_slice(&self.bookmarks);
        let at = own.iter().map(|it| it.current_at).min().unwrap_or_default();
        let is_level = self.saved_at.elapsed() > TICK && now() - at < FRESH_MICROS;
        sink.context.report(&own, if is_level { now() } else { at }).await.map(|()| TICK)
    }

    async fn wait(&mut self, _: Instant) -> Result<()> {
        self.reader.wait().await
    }
}

impl<G> PartitionFeed<'_, '_, G> {
    /// Takes what has arrived, up to `limit`, always from the lanes that are furthest behind.
    fn fill(&mut self, limit: Amount) -> Result<Intake<()>> {
        while !self.is_full(limit) {
            let mut order =
                Vec::from_iter((0..self.bookmarks.len()).filter(|&lane| !self.bookmarks[lane].is_at_barrier));
            order.sort_by_key(|&lane| self.bookmarks[lane].mark);
            let Some(rear) = order.first().map(|&lane| self.bookmarks[lane].mark) else {
                return Ok(Intake::Drained);
            };
            let is_level = self.is_level();
            let is_patient = self.waiting_since.is_none_or(|since| since.elapsed() < PATIENCE);
            order.retain(|&lane| self.bookmarks[lane].mark == rear || !is_patient);
            let mut has_moved = false;
            for lane in order {
                has_moved |= self.take_up_to_mark(lane, limit)?;
            }
            if is_level {
                self.waiting_since = None;
            }
            // One transaction wrote all partitions, so the others are about to arrive, unless a broker is down.
            if !has_moved && !is_level && is_patient {
                self.waiting_since.get_or_insert_with(Instant::now);
                return Ok(Intake::Incomplete);
            }
            if !has_moved {
                return Ok(Intake::Drained);
            }
        }
        Ok(Intake::Full)
    }

    /// Whether the lanes have been read up to the same mark, and no further.
    fn is_level(&self) -> bool {
        let mut moving =
            self.bookmarks.iter().zip(&self.has_change).filter(|(it, _)| !it.is_at_barrier).peekable();
        let first = moving.peek().map(|(it, _)| it.mark);
        moving.all(|(it, has_change)| Some(it.mark) == first && !has_change)
    }

    fn is_full(&self, limit: Amount) -> bool {
        let most = Amount { rows: OVERRUN * limit.rows, bytes: OVERRUN * limit.bytes };
        self.batch.reaches(limit) && (!self.has_all_partitions || self.is_level() || self.batch.reaches(most))
    }

    fn take_up_to_mark(&mut self, lane: usize, limit: Amount) -> Result<bool> {
        let (mark, mut has_moved) = (self.bookmarks[lane].mark, false);
        while self.bookmarks[lane].mark == mark && !self.bookmarks[lane].is_at_barrier && !self.is_full(limit)
        {
            let Some(record) = self.reader.take(lane)? else { break };
            self.take_record(lane, record)?;
            has_moved = true;
        }
        Ok(has_moved)
    }

    fn take_record(&mut self, lane: usize, record: Record) -> Result<()> {
        let bookmark = &mut self.bookmarks[lane];
        let (mut entry, next) = (Entry { lane, mark: bookmark.mark, ..Entry::default() }, bookmark.mark + 1);
        bookmark.offset = record.next;
        match self.catalog.decode(record.key.as_deref(), record.value.as_deref())? {
            Ok(Message::Barrier(mark, _)) if mark == bookmark.mark => return Ok(()),
            Ok(Message::Barrier(mark, _)) if mark == next => {
                (bookmark.offset, bookmark.is_at_barrier) = (record.offset, true);
                return Ok(());
            }
            Ok(Message::Tick(mark, tick)) if mark == next => {
                (bookmark.mark, bookmark.lsn, bookmark.current_at) = (mark, tick.lsn, tick.current_at);
                self.has_change[lane] = false;
                tick.committed_at.filter(|_| lane == 0).into_iter().for_each(|at| self.batch.note_commit(at));
                return Ok(());
            }
            Ok(Message::Barrier(..) | Message::Tick(..)) => {
                return Err(missed_mark(&bookmark.partition, record.offset));
            }
            Ok(Message::Write(id, write)) => {
                entry.write_set =
                    self.has_all_partitions.then(|| (bookmark.mark, write_set::of_record(&record)));
                entry.writes.push((id, write));
                self.has_change[lane] = true;
            }
            Ok(Message::Read(id, row)) if self.rows_read.contains_key(&id) => {
                self.rows_read.entry(id).and_modify(|count| *count += 1);
                entry.read = Some((id, ReadRow::Whole(row)));
            }
            Ok(Message::Key(id, row)) if self.rows_read.contains_key(&id) => {
                entry.read = Some((id, ReadRow::Key(row)))
            }
            Ok(Message::Read(id, _) | Message::Key(id, _)) => {
                make_dead_letter(&mut entry, self.catalog.out_of_place(id))
            }
            Err(unreadable) => make_dead_letter(&mut entry, unreadable),
        }
        self.batch.add(Entry { record, ..entry });
        Ok(())
    }

    /// Whether the graph has a partition that is not at the barrier yet.
    fn is_moving(&self) -> bool {
        self.batch.saved().iter().any(|it| !it.is_at_barrier)
    }

    /// Whether there is more to store than the time.
    fn has_news(&self) -> bool {
        let differs = |(read, saved): (&Bookmark, &Bookmark)| {
            (read.lsn, read.is_at_barrier) != (saved.lsn, saved.is_at_barrier)
        };
        !self.batch.is_empty() || self.bookmarks.iter().zip(self.batch.saved()).any(differs)
    }

    /// Moves the bookmarks past the markers that end transactions. A partition that retention has emptied would
    /// otherwise seem to have lost one.
    fn note_offsets(&mut self) -> Result<()> {
        let lanes = self.bookmarks.iter_mut().zip(self.reader.offsets()?);
        lanes
            .filter(|(bookmark, _)| !bookmark.is_at_barrier)
            .for_each(|(bookmark, offset)| bookmark.offset = offset);
        Ok(())
    }
}

fn make_dead_letter(entry: &mut Entry, unreadable: Unreadable) {
    (entry.rejection, entry.dead_letter) = (rejection(&unreadable), Some(unreadable.cause));
}
