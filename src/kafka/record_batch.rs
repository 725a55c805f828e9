//! A sink's window: records that are written together with their offsets. Those that the graph rejects are singled out.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Record;
use super::sink_context::{DeadLetter, SinkContext};
use crate::change::{Bookmark, Group, Row, RowKey, Window, Write, Xid, batches};
use crate::config::Amount;
use crate::engine::{
    Checkpoint, Checkpointer, History, RejectedRow, Rejection, Target, side_by_side, superseded,
};
use crate::error::{Error, Kind, Result};
use crate::plan::{PartId, Plan};

/// A record, and what it does to the graph.
#[derive(Default)]
pub struct Entry {
    /// The place of the record's partition in the batch's bookmarks.
    pub lane: usize,
    pub record: Record,
    /// The partition's [`Bookmark::mark`] once the graph has the record.
    pub mark: u64,
    pub writes: Vec<(PartId, Write)>,
    /// The whole source transactions that the record is part of, if the sink gets all their records: the mark before
    /// capture's window, and a write set of that window.
    pub write_set: Option<(u64, Group)>,
    pub read: Option<(PartId, ReadRow)>,
    /// Why the record goes to the dead letters, if it does.
    pub dead_letter: Option<String>,
    /// The table that the record leaves out of sync, if any.
    pub rejection: Option<Rejection>,
}

impl Entry {
    /// The first part that the record writes to.
    fn part(&self) -> Option<PartId> {
        self.writes.first().map(|(id, _)| *id).or(self.read.as_ref().map(|(id, _)| *id))
    }
}

/// A row that capture has read from its table.
pub enum ReadRow {
    Whole(Row),
    Key(Row),
}

pub struct RecordBatch {
    /// The bookmarks as the graph has them.
    saved: Vec<Bookmark>,
    entries: Vec<Entry>,
    amount: Amount,
    /// When the source committed the transactions that the entries end.
    commit_times: Vec<i64>,
    /// What a user does after a row was rejected and its cause is gone.
    last_step: &'static str,
}

impl RecordBatch {
    pub fn new(saved: Vec<Bookmark>, last_step: &'static str) -> Self {
        Self { saved, entries: Vec::new(), amount: Amount::default(), commit_times: Vec::new(), last_step }
    }

    pub fn saved(&self) -> &[Bookmark] {
        &self.saved
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn reaches(&self, limit: Amount) -> bool {
        self.amount.reaches(limit)
    }

    pub fn add(&mut self, entry: Entry) {
        self.amount.add_row(entry.record.size());
        self.entries.push(entry);
    }

    pub fn note_commit(&mut self, time: i64) {
        self.commit_times.push(time);
    }

    pub fn last_commit(&self) -> Option<i64> {
        self.commit_times.last().copied()
    }

    /// Where the graph is once it has all entries.
    pub fn end(&self) -> Vec<Bookmark> {
        self.bookmarks_after(&self.entries)
    }

    /// Whether the graph is still where this batch's last write left it.
    pub fn is_current(&self, Checkpoint { history, bookmarks, .. }: &Checkpoint) -> bool {
        matches!(history, History::Relayed(_))
            && self.saved.iter().all(|it| bookmarks.get(&it.partition) == Some(it))
    }

    /// Writes the entries, and puts the graph at `end`. What the graph rejects is tried again in halves,
    /// down to the record.
    pub async fn write(
        &mut self,
        context: &SinkContext<'_>,
        checkpointer: &mut Checkpointer<'_, impl Target>,
        end: &[Bookmark],
    ) -> Result<()> {
        let mut entries = std::mem::take(&mut self.entries);
        self.amount = Amount::default();
        self.dead_letter(context, &entries).await?;
        let mut ranges = Vec::from([Range { start: 0, end: entries.len() }]);
        while let Some(range) = ranges.pop() {
            let is_last = range.end == entries.len();
            let some = &mut entries[range.clone()];
            let bookmarks = if is_last { end.to_vec() } else { self.bookmarks_after(some) };
            let Err(error) = self.apply(context, checkpointer, some, bookmarks).await else { continue };
            if !context.daemon().throttle().blames_rows(&error) {
                return Err(error);
            }
            let middle = range.start + range.len() / 2;
            match some {
                [_, _, ..] => ranges.extend([middle..range.end, range.start..middle]),
                [entry] if entry.part().is_some() => {
                    self.reject(entry, checkpointer.plan(), error);
                    self.dead_letter(context, std::slice::from_ref(entry)).await?;
                    ranges.push(range);
                }
                _ => return Err(error),
            }
        }
        context.daemon().monitor().count_commits(&std::mem::take(&mut self.commit_times));
        Ok(())
    }

    /// Makes the entry a dead letter that writes nothing, and leaves its table out of sync.
    fn reject(&self, entry: &mut Entry, plan: &Plan, Error { cause, remedy, .. }: Error) {
        let Some(table) = entry.part().map(|id| &plan[id].name) else { return };
        (entry.writes, entry.read) = (Vec::new(), None);
        let first_step = remedy.as_deref().unwrap_or(RejectedRow::CONSTRAINT_REMEDY);
        entry.rejection = Some(Rejection::in_steps(table, cause.clone(), first_step, self.last_step));
        entry.dead_letter = Some(cause);
    }

    async fn dead_letter(&self, context: &SinkContext<'_>, entries: &[Entry]) -> Result<()> {
        let letters = entries.iter().filter_map(|it| {
            Some(DeadLetter::new(&self.saved[it.lane].partition, &it.record, it.dead_letter.as_ref()?))
        });
        context.dead_letter(&Vec::from_iter(letters)).await
    }

    fn bookmarks_after(&self, entries: &[Entry]) -> Vec<Bookmark> {
        let mut bookmarks = self.saved.clone();
        for Entry { lane, record, mark, .. } in entries {
            let bookmark = &mut bookmarks[*lane];
            (bookmark.offset, bookmark.mark) = (record.next, bookmark.mark.max(*mark));
        }
        bookmarks
    }

    /// Folds the entries into one window, and fails if the graph rejects any row of it.
    async fn apply(
        &mut self,
        context: &SinkContext<'_>,
        checkpointer: &mut Checkpointer<'_, impl Target>,
        entries: &[Entry],
        bookmarks: Vec<Bookmark>,
    ) -> Result<()> {
        write_read_rows(checkpointer.target(), entries, context.daemon().limits().batch).await?;
        let (plan, mut window) = (checkpointer.plan(), Window::default());
        // A window takes one transaction after the other. The records of any one row keep their order.
        let mut sorted = Vec::from_iter(entries);
        sorted.sort_by_key(|entry| entry.write_set);
        for (number, set) in (1..).zip(sorted.chunk_by(|a, b| a.write_set == b.write_set)) {
            let transaction = set[0].write_set.map(|_| Xid(number));
            for (id, write) in set.iter().flat_map(|entry| &entry.writes) {
                window.fold_write(*id, &plan[*id], write.clone(), transaction);
            }
        }
        let (counts, writes) = (window.counts(), window.into_settled_writes(plan));
        let advance = |checkpoint: &mut Checkpoint, rejected: &[RejectedRow]| {
            if let Some(row) = rejected.iter().find(|it| it.row.is_some()) {
                return Err(Kind::Rejected.because(&row.cause).remedy(row.remedy));
            }
            if !self.is_current(checkpoint) {
                return Err(superseded());
            }
            bookmarks.iter().for_each(|bookmark| checkpoint.bookmarks.set(bookmark.clone()));
            checkpoint.history = History::Relayed(checkpoint.bookmarks.position());
            // A row that waited came in an earlier record, so none of these is at fault.
            let of_waiting = |it: &RejectedRow| {
                Rejection::in_steps(&it.table, it.cause.clone(), it.remedy, self.last_step)
            };
            let rejections = entries
                .iter()
                .filter_map(|entry| entry.rejection.clone())
                .chain(rejected.iter().map(of_waiting));
            rejections.for_each(|rejection| checkpoint.tables.reject(rejection));
            Ok(())
        };
        checkpointer.apply(&writes, advance).await?;
        context.daemon().monitor().count_window(checkpointer.plan(), &counts);
        self.saved = bookmarks;
        Ok(())
    }
}

/// Writes the rows that capture has read. They may go before changes that came earlier: those are then done again, as in
/// a replay, and the changes that made the rows newer are still to come.
async fn write_read_rows(target: &impl Target, entries: &[Entry], batch: Amount) -> Result<()> {
    let (plan, mut parts) =
        (&target.model().plan, BTreeMap::<PartId, (BTreeMap<RowKey, &Row>, Vec<Row>)>::new());
    for (id, read) in entries.iter().filter_map(|entry| entry.read.as_ref()) {
        let (rows, keys) = parts.entry(*id).or_default();
        match read {
            ReadRow::Whole(row) => _ = rows.insert(RowKey::of(row, &plan[*id].identity_columns()), row),
            ReadRow::Key(key) => keys.push(key.clone()),
        }
    }
    for (id, (rows, keys)) in parts {
        target.keep_rows(id, &keys).await?;
        let rows = Vec::from_iter(rows.into_values().cloned());
        let writes = batches(&rows, batch).map(|rows| target.resync_rows(id, rows.to_vec()));
        if let Some(row) = side_by_side(writes).await?.concat().first() {
            return Err(Kind::Rejected.because(&row.cause).remedy(row.remedy));
        }
    }
    Ok(())
}
