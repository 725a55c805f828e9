//! The sink of Debezium's events.
//!
//! One sink reads all topics, in the order in which the connector sent their events. Neither a truncate nor a
//! cascade reaches every partition, so that order is all there is to go by. Further sinks stand by.

mod cascade;
mod merge;
mod start;

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use self::cascade::{Cascades, RowChange, tables_reached_by};
use self::merge::{Merge, Taken};
use super::{Ddl, Decoder, Event, EventKind, Order, RESYNC, TopicPattern, narrow, translate, widen};
use crate::change::{Bookmark, Cell, Change, Row};
use crate::config::{Encodings, Settings, read_text};
use crate::engine::status::Phase;
use crate::engine::{Checkpointer, Feed, Intake, Rejection, SinkTarget, apply_windows, refuse_wrong_mapping};
use crate::error::{Kind, Result};
use crate::kafka::record_batch::{Entry, RecordBatch};
use crate::kafka::sink_context::SinkContext;
use crate::kafka::{Record, now};
use crate::schema::{Oid, TableName};

const TICK: Duration = Duration::from_secs(1);
/// Debezium sends a change of key as a delete with this header, and then an insert.
const NEW_KEY: &str = "__debezium.newkey";

/// Which topics a sink reads, and how it makes sense of their events.
pub struct DebeziumInput {
    topics: TopicPattern,
    ddl: Ddl,
    encodings: Encodings,
}

impl DebeziumInput {
    pub fn topics(&self) -> &TopicPattern {
        &self.topics
    }

    pub fn new(Settings { debezium, mapping, name, .. }: &Settings) -> Result<Self> {
        let (Some(topics), Some(path)) = (&debezium.topics, &debezium.schema) else {
            return Err(Kind::Usage
                .because("reading Debezium's events needs both --topics and --schema")
                .remedy("add --topics PATTERN and --schema FILE"));
        };
        let ddl = Ddl::parse(&read_text(path)?, &path.display().to_string(), debezium.are_cascades_logged)?;
        mapping.require_live()?;
        refuse_wrong_mapping(&ddl.plan(mapping, name, &Default::default())?, mapping)?;
        Ok(Self { topics: TopicPattern::new(topics)?, ddl, encodings: debezium.encodings })
    }
}

pub struct DebeziumSink<'a, 's, G> {
    context: &'s SinkContext<'a>,
    checkpointer: Checkpointer<'a, G>,
    input: &'s DebeziumInput,
    merge: Merge<'s>,
    batch: RecordBatch,
    pending: Option<Pending>,
    /// For each table, the last truncate or cascade that reached it: an event that changed rows which it did not name.
    bulk_changes: HashMap<Oid, Order>,
    /// Where each partition's next record is, while all that were taken are in the batch and no more have arrived.
    drained_at: Option<Vec<i64>>,
    /// Whether Kafka has other topics or partitions than those that are being read.
    is_outdated: bool,
}

/// Events of one table that wait for their cascade, or for the second half of a change of key.
struct Pending {
    table: Oid,
    changes: Vec<RowChange>,
    entries: Vec<Entry>,
    /// Whether the only change is the first half of a change of key.
    awaits_insert: bool,
}

impl<G: SinkTarget> Feed for DebeziumSink<'_, '_, G> {
    type End = ();

    async fn take(&mut self) -> Result<Intake<()>> {
        if self.is_outdated {
            return Ok(Intake::End(()));
        }
        if let Some(taken) = self.merge.next()? {
            self.take_event(taken).await?;
            let is_full = self.batch.reaches(self.context.daemon().limits().window);
            return Ok(if is_full { Intake::Full } else { Intake::More });
        }
        if self.pending.as_ref().is_some_and(|pending| !pending.awaits_insert) {
            self.apply_pending().await?;
        }
        self.drained_at = self.pending.is_none().then(|| self.merge.offsets()).transpose()?;
        Ok(Intake::Drained)
    }

    async fn flush(&mut self) -> Result<bool> {
        let mut end = self.batch.end();
        let offsets = self.drained_at.take().unwrap_or_default();
        end.iter_mut().zip(offsets).for_each(|(bookmark, offset)| bookmark.offset = offset);
        if end == self.batch.saved() && self.batch.is_empty() {
            return Ok(false);
        }
        let at = self.batch.last_commit();
        let end = Vec::from_iter(
            end.into_iter().map(|it| Bookmark { current_at: at.unwrap_or(it.current_at), ..it }),
        );
        self.batch.write(self.context, &mut self.checkpointer, &end).await.map(|()| true)
    }

    /// Any point counts as a boundary, since Debezium's events do not say where a transaction ends.
    fn is_at_boundary(&self) -> bool {
        true
    }

    async fn tick(&mut self) -> Result<Duration> {
        self.checkpointer.tick().await?;
        self.context.report(self.batch.saved(), self.merge.oldest_commit().unwrap_or_else(now)).await?;
        self.look_for_other_partitions().await.map(|()| TICK)
    }

    async fn wait(&mut self, _: Instant) -> Result<()> {
        // An event in a new topic may be earlier than those that have arrived.
        if self.merge.wait().await? {
            self.look_for_other_partitions().await?;
        }
        Ok(())
    }
}

impl<'a, G: SinkTarget> DebeziumSink<'a, '_, G> {
    /// Applies events, and returns when there are other topics or partitions.
    pub async fn run(context: SinkContext<'a>, graph: G, input: &DebeziumInput) -> Result<()> {
        let (daemon, checkpointer) = (context.daemon(), start::open(&context, graph, input).await?);
        let (plan, bookmarks) =
            (checkpointer.plan().clone(), checkpointer.checkpoint().bookmarks.all.clone());
        let decoder = Decoder::new(&input.ddl, &plan, &daemon.settings().mapping, input.encodings);
        let background = checkpointer.target().background_work();
        let mut sink = DebeziumSink {
            context: &context,
            checkpointer,
            input,
            merge: Merge::new(context.read(&bookmarks)?, context.cluster(), &bookmarks, decoder),
            batch: RecordBatch::new(bookmarks, RESYNC),
            pending: None,
            bulk_changes: HashMap::new(),
            drained_at: None,
            is_outdated: false,
        };
        daemon.monitor().enter(Phase::Following);
        tokio::select! {
            outcome = Box::pin(apply_windows(&mut sink)) => outcome,
            never = background => match never {},
        }
    }

    async fn look_for_other_partitions(&mut self) -> Result<()> {
        let partitions = start::partitions(self.context, self.input).await?;
        self.is_outdated |= !partitions.iter().eq(self.batch.saved().iter().map(|it| &it.partition));
        Ok(())
    }

    async fn take_event(&mut self, Taken { lane, record, event }: Taken) -> Result<()> {
        let Event { order, committed_at, kind, mut out_of_sync } = event;
        if let EventKind::Change(table, change) = &kind {
            let part = self.checkpointer.plan().first_parts().find(|it| it.oid == *table);
            if let Some(part) =
                part.filter(|_| self.bulk_changes.get(table).is_some_and(|last| order < *last))
            {
                out_of_sync =
                    Some((part.name.clone(), "an event came after a later truncate or cascade".to_owned()));
            }
            for reached in tables_reached_by(&self.input.ddl, *table, change) {
                self.bulk_changes.insert(reached, order.clone());
            }
        }
        let is_rekeyed = record.header(NEW_KEY).is_some();
        let mut entry = Entry {
            lane,
            mark: record.timestamp,
            record,
            rejection: out_of_sync.map(|(table, cause)| rejection(table, cause)),
            ..Entry::default()
        };
        if let Some(at) = committed_at.filter(|&at| self.batch.last_commit() != Some(at)) {
            self.batch.note_commit(at);
        }
        match kind {
            EventKind::Change(table, change) => {
                return self.take_change(entry, table, change, is_rekeyed).await;
            }
            EventKind::Tombstone(table, key) => {
                let plan = self.checkpointer.plan();
                entry.writes = translate(plan, table, &Change::Delete(key)).writes;
                entry.writes.retain(|(id, _)| plan[*id].key.is_some());
            }
            EventKind::Unreadable(cause) => entry.dead_letter = Some(cause),
            EventKind::Nothing => {}
        }
        match &mut self.pending {
            Some(pending) => pending.entries.push(entry),
            None => self.batch.add(entry),
        }
        Ok(())
    }

    async fn take_change(
        &mut self,
        mut entry: Entry,
        table: Oid,
        mut change: Change,
        is_rekeyed: bool,
    ) -> Result<()> {
        let limit = self.context.daemon().limits().batch.rows;
        match (self.pending.take(), &mut change) {
            (Some(mut pending), Change::Insert(new)) if pending.table == table && pending.awaits_insert => {
                self.fill(table, &pending.changes[0].old, new).await?;
                (pending.changes[0].new, pending.awaits_insert) = (Some(new.clone()), false);
                self.describe(&mut entry, table, &change);
                pending.entries.push(entry);
                self.pending = Some(pending);
                return self.apply_pending().await;
            }
            // Consecutive deletes share one search for their children.
            (Some(pending), Change::Delete(_))
                if pending.table == table
                    && !pending.awaits_insert
                    && !is_rekeyed
                    && pending.entries.len() < limit =>
            {
                self.pending = Some(pending)
            }
            (pending, _) => {
                self.pending = pending;
                self.apply_pending().await?;
            }
        }
        self.describe(&mut entry, table, &change);
        let Some(row_change) = RowChange::of(change)
            .filter(|row_change| is_rekeyed || row_change.cascades(&self.input.ddl, table))
        else {
            self.batch.add(entry);
            return Ok(());
        };
        let is_update = row_change.new.is_some();
        let pending = self.pending.get_or_insert(Pending {
            table,
            changes: Vec::new(),
            entries: Vec::new(),
            awaits_insert: is_rekeyed,
        });
        pending.changes.push(row_change);
        pending.entries.push(entry);
        if is_update { self.apply_pending().await } else { Ok(()) }
    }

    fn describe(&self, entry: &mut Entry, table: Oid, change: &Change) {
        let plan = self.checkpointer.plan();
        let translation = translate(plan, table, change);
        if let Some((out_of_sync, part)) =
            translation.out_of_sync.zip(plan.first_parts().find(|it| it.oid == table))
        {
            entry.dead_letter = translation.writes.is_empty().then(|| out_of_sync.to_owned());
            entry.rejection = Some(rejection(part.name.clone(), out_of_sync.to_owned()));
        }
        entry.writes = translation.writes;
    }

    /// Fills in what the event of a new key leaves out, from the row that the graph still has under the old key.
    async fn fill(&mut self, table: Oid, old: &Row, new: &mut Row) -> Result<()> {
        if !new.contains(&Cell::Unchanged) {
            return Ok(());
        }
        self.flush().await?;
        for part in self.checkpointer.plan().tables.iter().filter(|part| part.oid == table) {
            for found in self.checkpointer.target().rows_like(part, &narrow(part, old)).await? {
                let found = widen(part, found, new.len());
                new.iter_mut()
                    .zip(found)
                    .filter(|(cell, _)| **cell == Cell::Unchanged)
                    .for_each(|(cell, found)| *cell = found);
            }
        }
        Ok(())
    }

    /// Does to the children of the pending events' rows what the source did, and then adds those events to the batch.
    async fn apply_pending(&mut self) -> Result<()> {
        let Some(Pending { table, mut changes, entries, awaits_insert }) = self.pending.take() else {
            return Ok(());
        };
        // Without its second half, the delete must not cascade. A connector that has started over sends both again.
        changes.retain(|row_change| !awaits_insert && row_change.cascades(&self.input.ddl, table));
        if !changes.is_empty() {
            self.flush().await?;
            let batch = self.context.daemon().limits().batch;
            for (table, cause) in Cascades::new(self.checkpointer.target(), &self.input.ddl, batch)
                .follow(table, &changes)
                .await?
            {
                let lane = entries[0].lane;
                let record = Record { next: entries[0].record.offset, ..Default::default() };
                self.batch.add(Entry {
                    lane,
                    record,
                    rejection: Some(rejection(table, cause)),
                    ..Entry::default()
                });
            }
        }
        entries.into_iter().for_each(|entry| self.batch.add(entry));
        // The events are written at once: were later rows in the graph when a crash repeats the cascade,
        // it would take them too.
        if changes.is_empty() { Ok(()) } else { self.flush().await.map(drop) }
    }
}

fn rejection(table: TableName, cause: String) -> Rejection {
    Rejection { table, cause, remedy: RESYNC.to_owned() }
}
