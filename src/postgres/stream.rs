//! The log as events. A task reads ahead into a queue that is bounded in bytes.

use std::sync::Arc;

use pg_walstream::protocol::{ColumnData, LogicalReplicationMessage, LogicalReplicationParser, TupleData};
use pgwire_replication::{ReplicationClient, ReplicationEvent};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio_util::task::AbortOnDropHandle;

use super::Signal;
use crate::change::{Cell, Change, Lsn, Row, Transaction, Xid};
use crate::config::InstanceName;
use crate::error::{Error, Kind, Result};
use crate::schema::Oid;

/// From 1970 to 2000, where PostgreSQL starts counting.
const EPOCH_MICROS: i64 = 946_684_800_000_000;

#[derive(Debug)]
pub enum Event {
    Begin(Transaction),
    /// With the position right after the transaction.
    Commit(Lsn),
    Relation(Relation),
    /// Its rows have the columns of the relation's latest description.
    Change(Oid, Change),
    Signal(Signal),
    /// Everything that committed before this position has been sent.
    Reached(Lsn),
}

/// A table or partition as it was when the changes that follow were made.
#[derive(Debug)]
pub struct Relation {
    pub oid: Oid,
    pub columns: Vec<RelationColumn>,
}

#[derive(Debug)]
pub struct RelationColumn {
    pub name: Arc<str>,
    pub type_oid: Oid,
    pub in_identity: bool,
}

type Queued = (Result<Event>, OwnedSemaphorePermit);

pub struct Stream {
    events: mpsc::UnboundedReceiver<Queued>,
    confirmed: watch::Sender<Lsn>,
    _reader: AbortOnDropHandle<()>,
}

impl Stream {
    pub(super) fn new(client: ReplicationClient, name: &InstanceName, queue_bytes: usize) -> Self {
        let (queue, events) = mpsc::unbounded_channel();
        let (confirmed, confirmations) = watch::channel(Lsn::default());
        let decoder = Decoder {
            parser: LogicalReplicationParser::with_protocol_version(1),
            prefix: Signal::prefix(name),
        };
        let reader = Reader {
            client,
            decoder,
            confirmations,
            queue,
            room: Arc::new(Semaphore::new(queue_bytes)),
            queue_bytes,
        };
        Self { events, confirmed, _reader: AbortOnDropHandle::new(tokio::spawn(reader.run())) }
    }

    pub async fn next(&mut self) -> Result<Event> {
        self.events.recv().await.map_or_else(|| Err(ended()), |(event, _)| event)
    }

    /// An event that has already arrived.
    pub fn next_ready(&mut self) -> Option<Result<Event>> {
        self.events.try_recv().ok().map(|(event, _)| event)
    }

    /// Returns once the connection is known to be over; the reason then comes as the last event.
    pub async fn has_ended(&self) {
        self.confirmed.closed().await;
    }

    /// Lets the source forget its log before `lsn`.
    pub fn confirm(&self, lsn: Lsn) {
        self.confirmed.send_replace(lsn);
    }
}

fn ended() -> Error {
    Kind::Unreachable.because("PostgreSQL ended the replication stream")
}

struct Reader {
    client: ReplicationClient,
    decoder: Decoder,
    confirmations: watch::Receiver<Lsn>,
    queue: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
    queue_bytes: usize,
}

impl Reader {
    async fn run(mut self) {
        let mut events = Vec::new();
        loop {
            let message = tokio::select! {
                message = self.client.recv() => message.map_err(Error::from).and_then(|it| it.ok_or_else(ended)),
                Ok(()) = self.confirmations.changed() => {
                    self.pass_on_confirmation();
                    continue;
                }
            };
            if let Err(error) = message.and_then(|message| self.decoder.decode(message, &mut events)) {
                return self.enqueue(Err(error)).await;
            }
            for event in events.drain(..) {
                self.enqueue(Ok(event)).await;
            }
        }
    }

    async fn enqueue(&mut self, event: Result<Event>) {
        let rows = if let Ok(Event::Change(_, change)) = &event { change.size() } else { 0 };
        // A row larger than the queue has it to itself.
        let bytes = (size_of::<Queued>() + rows).min(self.queue_bytes) as u32;
        loop {
            tokio::select! {
                biased;
                Ok(permit) = self.room.clone().acquire_many_owned(bytes) => return drop(self.queue.send((event, permit))),
                Ok(()) = self.confirmations.changed() => self.pass_on_confirmation(),
            }
        }
    }

    fn pass_on_confirmation(&self) {
        self.client.update_applied_lsn(pgwire_replication::Lsn(self.confirmations.borrow().0));
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Left alone, its task may wait for ever on a silent connection.
        self.client.abort();
    }
}

struct Decoder {
    parser: LogicalReplicationParser,
    prefix: String,
}

impl Decoder {
    fn decode(&mut self, message: ReplicationEvent, events: &mut Vec<Event>) -> Result<()> {
        match message {
            ReplicationEvent::Begin { final_lsn, xid, commit_time_micros } => {
                let committed_at = commit_time_micros.saturating_add(EPOCH_MICROS);
                events.push(Event::Begin(Transaction {
                    commit: Lsn(final_lsn.0),
                    xid: Xid(xid),
                    committed_at,
                }));
            }
            ReplicationEvent::Commit { end_lsn, .. } => events.push(Event::Commit(Lsn(end_lsn.0))),
            ReplicationEvent::KeepAlive { wal_end, .. } => events.push(Event::Reached(Lsn(wal_end.0))),
            ReplicationEvent::Message { transactional: true, prefix, content, .. }
                if prefix == self.prefix =>
            {
                events.push(Event::Signal(serde_json::from_slice(&content).unwrap_or_default()));
            }
            ReplicationEvent::XLogData { data, .. } => {
                let parsed = self.parser.parse_wal_message_bytes(data);
                let unreadable =
                    |error| Kind::Refused.because(format!("cannot read the replication stream: {error}"));
                translate(parsed.map_err(unreadable)?.message, events);
            }
            ReplicationEvent::Message { .. } | ReplicationEvent::StoppedAt { .. } => {}
        }
        Ok(())
    }
}

fn translate(message: LogicalReplicationMessage, events: &mut Vec<Event>) {
    let mut change = |relation, change| events.push(Event::Change(Oid(relation), change));
    match message {
        LogicalReplicationMessage::Insert { relation_id, tuple } => {
            change(relation_id, Change::Insert(row(tuple)))
        }
        LogicalReplicationMessage::Update { relation_id, old_tuple, new_tuple, .. } => {
            change(relation_id, Change::Update { old: old_tuple.map(row), new: row(new_tuple) });
        }
        LogicalReplicationMessage::Delete { relation_id, old_tuple, .. } => {
            change(relation_id, Change::Delete(row(old_tuple)));
        }
        LogicalReplicationMessage::Truncate { relation_ids, .. } => {
            relation_ids.into_iter().for_each(|relation| change(relation, Change::Truncate));
        }
        LogicalReplicationMessage::Relation { relation_id, columns, .. } => {
            let columns = columns.into_iter().map(|column| RelationColumn {
                in_identity: column.is_key(),
                type_oid: Oid(column.type_id),
                name: column.name,
            });
            events.push(Event::Relation(Relation { oid: Oid(relation_id), columns: columns.collect() }));
        }
        // Types and origins do not matter here, and the first version of the protocol has nothing else.
        _ => {}
    }
}

fn row(tuple: TupleData) -> Row {
    let cell = |column: &ColumnData| match column {
        _ if column.is_null() => Cell::Null,
        _ if column.is_unchanged() => Cell::Unchanged,
        _ => Cell::Text(column.as_bytes().into()),
    };
    tuple.columns.iter().map(cell).collect()
}
