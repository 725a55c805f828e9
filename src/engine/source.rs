//! What the engine needs of the database that it follows.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use serde::Deserialize;

use super::status::SlotStatus;
use super::{Finding, History, Pass, Rejection, SourceId, Stage};
use crate::change::{Baseline, Cell, Event, Lsn, Row, Signal, Visibility, Xid};
use crate::config::Amount;
use crate::error::Result;
use crate::plan::{Mapping, PartPlan, Plan};
use crate::schema::{Fingerprint, Oid, Schema, Table, TableName};
use crate::value::HashKey;

/// One session with the source, for one instance name.
///
/// A source has a log of committed transactions. Its *slot* keeps that log from the last confirmed position on,
/// and its *publication* lists the tables whose changes the log tells.
pub trait Source: Sized {
    type Snapshot: Snapshot;
    type Reader: ChunkReader;
    type Stream: Stream;

    fn id(&self) -> &SourceId;

    /// The key with which the source hashes the rows that it reads. The log's rows come unhashed.
    fn hash_key(&self) -> Option<&HashKey> {
        None
    }

    // The lead: which process may write under the name.

    /// Takes the lead if no other session has it. The session keeps it until it ends or falls silent.
    async fn try_lead(&self) -> Result<bool>;

    /// Whether any session has the lead.
    async fn is_led(&self) -> Result<bool>;

    /// For the leader: ends the sessions of earlier attempts and leaders, and opens a new one to work with.
    async fn open_work_session(&self) -> Result<Self>;

    /// Fails if the session has ended.
    async fn heartbeat(&self) -> Result<Heartbeat>;

    // The catalog.

    /// Has fingerprints cover the tables that `mapping` chooses, also those of the sessions that this one opens next.
    fn watch_tables(&self, mapping: &Mapping);

    async fn fingerprint(&self) -> Result<Fingerprint>;

    async fn schema(&self) -> Result<Schema>;

    /// Derives the plan, and adds the mapping's mistakes that only the source can judge.
    async fn plan(&self, schema: &Schema, mapping: &Mapping, previous: &Plan) -> Result<Plan>;

    /// Refuses the SQL of a mapping if its result for a row can change without a change to that row.
    async fn refuse_changing_filters(&self, plan: &Plan, schema: &Schema) -> Result<()>;

    /// What keeps tables of the plan from being read or followed.
    fn table_obstacles(&self, plan: &Plan, schema: &Schema, purpose: Purpose) -> Vec<Finding>;

    /// What keeps the source from being followed at all. Unless the target `was_followed`, the tables count too.
    async fn obstacles_to_following(
        &self,
        plan: &Plan,
        schema: &Schema,
        was_followed: bool,
    ) -> Result<Vec<Finding>>;

    /// Makes the publication list exactly those tables of the plan that can be followed.
    async fn publish(&self, plan: &Plan, schema: &Schema) -> Result<Publishing>;

    /// Takes those tables out of the publication that it would keep the application from changing.
    async fn unpublish_unsafe_tables(&self) -> Result<()>;

    // The log.

    /// `None` also if the slot's name belongs to another database or tool.
    async fn slot_status(&self) -> Result<Option<SlotStatus>>;

    /// Whether the slot goes on from where `history` is. Nothing in the target is from later than `high_water`.
    async fn resume(&mut self, history: History, high_water: Lsn, schema: &Schema) -> Result<Resumption>;

    /// Drops the slot, and makes an empty publication if there is none. If the source `was_followed`, a restore may
    /// have dropped the publication, and be about to bring it back.
    async fn reset_log(&self, was_followed: bool) -> Result<()>;

    /// Makes the slot. Its stream has exactly the transactions that the snapshot lacks.
    async fn create_slot(&mut self, schema: &Schema) -> Result<(Self::Snapshot, History)>;

    /// Returns the slot's stream and where it starts, which is at or before the position of `history`.
    /// It reads ahead by at most `queue_bytes`.
    async fn stream(
        &mut self,
        history: History,
        schema: &Schema,
        queue_bytes: usize,
    ) -> Result<(Self::Stream, Lsn)>;

    /// Returns once the slot is confirmed up to `confirmed`, and free for the next process.
    async fn close_stream(&self, stream: Self::Stream, confirmed: Option<Lsn>) -> Result<()>;

    /// The stream of a temporary copy of the slot, for a process that does not lead.
    async fn copy_stream(&self, queue_bytes: usize) -> Result<Self::Stream>;

    /// Commits `signal` to the log. A checkpoint past the receipt means that the pipeline has acted on it.
    async fn signal(&self, signal: &Signal) -> Result<SignalReceipt>;

    /// Whether the signal in this transaction is from a role that could itself follow the source. Any role can send one.
    async fn is_signal_authorized(&self, transaction: Xid) -> Result<bool>;

    /// Removes what the source kept to authorize the transaction's signal.
    async fn forget_signal(&self, transaction: Xid) -> Result<()>;

    // The rows.

    /// The transactions that a snapshot would see now. One can be in the log before it is seen.
    async fn visibility(&self) -> Result<Visibility>;

    /// The open transactions that have written to any of `tables`.
    async fn open_writers(&self, tables: &[&Table]) -> Result<Vec<OpenWriter>>;

    async fn snapshot(&self) -> Result<Self::Snapshot>;

    async fn chunk_reader(&self) -> Result<Self::Reader>;

    /// About how many rows the table has, or one `partition` of it. It does not wait for a lock.
    async fn estimate_rows(&self, table: &Table, partition: Option<Oid>) -> Result<u64>;

    /// Those of `leaves` whose rows are sure to take at most `bytes`, apart from their large values. With 0, they have no
    /// row, not even of an open transaction. It does not wait for a lock.
    async fn leaves_within(&self, leaves: &[Oid], bytes: u64) -> Result<HashSet<Oid>>;

    /// Answers all that a window needs to know, in one round trip. The rows that it reads from tables with a key take
    /// little more than `max_bytes`, and it postpones the others.
    async fn look_up(&self, schema: &Schema, requests: &[LookUp<'_>], max_bytes: usize) -> Result<LookedUp>;

    /// Makes all that the source has shown so far outlast a crash, and returns a position that none of it is later
    /// than. A commit can be seen before it is flushed, so this comes between reading a table and writing its rows.
    async fn flush_log(&self) -> Result<Lsn>;
}

/// The source as it was at one moment.
pub trait Snapshot {
    fn baseline(&self) -> &Baseline;

    async fn schema(&self) -> Result<Schema>;

    /// Hands every row of the part to `take`, in batches and in no order. Returns the first row that is too large.
    async fn read(
        &self,
        schema: &Schema,
        part: &PartPlan,
        limits: ReadLimits,
        take: impl AsyncFn(Vec<Row>) -> Result<()>,
    ) -> Result<Option<OversizedRow>>;
}

/// Reads tables in chunks. A chunk is some ranges of keys in a row, under one short snapshot.
pub trait ChunkReader {
    /// Begins a chunk. Fails with a conflict if the table is locked. After an error, the reader is not used again.
    async fn begin(&mut self, table: &Table) -> Result<Baseline>;

    /// The catalog as the chunk sees it. No DDL changes the table until the chunk ends.
    async fn fingerprint(&self) -> Result<Fingerprint>;

    /// The next rows of the current range. After that, it goes on from `stage` with a range of `more` rows, and moves
    /// `stage` to that range's end. If there is no such range, it ends the chunk and returns `None`.
    async fn next_batch(
        &mut self,
        request: ChunkRequest<'_>,
        stage: &mut Stage,
        more: Option<usize>,
    ) -> Result<Option<ChunkBatch>>;
}

#[derive(Clone, Copy)]
pub struct ChunkRequest<'a> {
    pub schema: &'a Schema,
    /// All parts of one table. Each range is read once for each of them.
    pub parts: &'a [PartPlan],
    pub pass: &'a Pass,
    pub batch: Amount,
}

/// Some rows of one part, or none. Where a pass reads only keys, the other cells are NULL.
pub struct ChunkBatch {
    /// The part's place in the request.
    pub part: usize,
    pub rows: Vec<Row>,
    pub oversized: Option<OversizedRow>,
}

/// The log's events, with the transactions whole and in the order of their commits.
pub trait Stream {
    /// Loses no event if it is cancelled.
    async fn next(&mut self) -> Result<Event>;

    /// The next event, if it has already arrived.
    fn next_ready(&mut self) -> Option<Result<Event>>;

    /// Lets the source forget its log before `lsn`.
    fn confirm(&self, lsn: Lsn);

    /// A function that tells at any later time how full the queue of events is, from 0 to 1.
    fn queue_fill(&self) -> Box<dyn Fn() -> f64 + Send>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Read,
    Follow,
}

#[derive(Debug, Clone, Copy)]
pub struct ReadLimits {
    /// How many batches may be on their way at once.
    pub readers: usize,
    pub batch: Amount,
}

/// What [`Source::publish`] did.
#[derive(Debug, Default)]
pub struct Publishing {
    /// It tried to change the publication, so the schema may be outdated.
    pub has_tried: bool,
    /// A table was locked, and another try should wait this long.
    pub retry_in: Option<Duration>,
}

/// What a window needs to know about one part.
pub struct LookUp<'a> {
    pub part: &'a PartPlan,
    /// The rows on which to evaluate the filter and the computed columns, as [`PartWrites`](crate::change::PartWrites) has them.
    pub unevaluated: &'a [(Row, isize)],
    /// The rows under whose identities to read the table.
    pub unknown: &'a [Row],
}

pub struct LookedUp {
    /// One for each request.
    pub found: Vec<Found>,
    /// The transactions that the tables were read with at least. `None` if no table was read.
    pub visibility: Option<Visibility>,
}

#[derive(Default)]
pub struct Found {
    /// For the place of each unevaluated row that passes the filter, the cells of its computed columns.
    pub accepted: HashMap<usize, Vec<Cell>>,
    /// The rows that the table has now under those identities, and perhaps a few more.
    pub rows: Vec<Row>,
    /// Further rows, which did not fit. Each has only its key.
    pub postponed: Vec<Row>,
}

/// Tells which of some absent parents the source has, although a filter leaves them out. It gives their places.
pub type FilterProbe = Rc<dyn Fn(AbsentParents) -> LocalBoxFuture<'static, Result<HashSet<usize>>>>;

pub struct AbsentParents {
    pub table: Oid,
    pub filter: String,
    /// The numbers of the columns by which they are named.
    pub columns: Vec<i16>,
    /// Each has a cell for each of those columns.
    pub keys: Vec<Row>,
}

pub enum Resumption {
    /// The slot goes on. The history differs from the stored one only after a failover.
    From(History),
    /// The slot is of no use, for this cause, and every table has to be read again.
    Gap(&'static str),
}

/// Where the source is at one moment.
#[derive(Debug, Deserialize)]
pub struct Heartbeat {
    /// The stream can get this far.
    pub flushed: Lsn,
    /// By the source's clock, in microseconds since 1970.
    pub now: i64,
    /// A text that stays the same until a transaction starts or ends.
    pub transactions: String,
}

/// A transaction that has written and not yet ended.
#[derive(Debug, Clone, Deserialize)]
pub struct OpenWriter {
    pub xid: Xid,
    /// The server process that runs it. A prepared transaction has none.
    pub pid: Option<u32>,
}

/// Where a signal is in the log. All that was committed earlier lies before it.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct SignalReceipt {
    pub lsn: Lsn,
    /// By the source's clock, in microseconds since 1970.
    pub at: i64,
}

impl SignalReceipt {
    /// After a restore of the source, an old checkpoint can be past the signal's position, but not past its time.
    pub fn is_passed_by(&self, history: &History) -> bool {
        history.position().is_some_and(|it| it.lsn >= self.lsn && it.current_at >= self.at)
    }
}

/// A row that a read left out, since it is larger than `max_row_bytes`.
#[derive(Debug)]
pub struct OversizedRow {
    pub key: String,
    pub limit: usize,
}

impl OversizedRow {
    pub const REMEDY: &str = "shorten that row, or raise max_row_bytes";

    pub fn rejection(&self, table: &TableName) -> Rejection {
        Rejection::new(table, self.to_string(), Self::REMEDY)
    }
}

impl fmt::Display for OversizedRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the row ({}) is larger than the limit of {} bytes", self.key, self.limit)
    }
}
