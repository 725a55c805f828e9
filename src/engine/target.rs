//! What the engine needs of the place that it writes to: a graph, or a topic from which sinks fill graphs.

use std::collections::HashSet;
use std::convert::Infallible;

use futures_util::future::LocalBoxFuture;

use super::{Checkpoint, Fault, Finding, KeyText, Model, Pass, ReadLimits, Rejection};
use crate::change::{Cell, HighWaterLsn, Row, Writes};
use crate::error::{Error, Kind, Result};
use crate::plan::{PartId, PartPlan, Plan, Referrer};
use crate::schema::TableName;

/// One attempt's connection to the target. After an error of a kind that is retried, it is not used again.
///
/// A target stores the checkpoint with the data, and never decides what it says. An implementation owes this:
/// - Once another process has claimed the target, every write of this one fails with [`superseded`].
/// - So does a write whose `stored` checkpoint is not the one that the target has, as after a restore.
/// - A reference whose parent is absent waits, and is linked when the parent comes. So rows may come in any order.
pub trait Target {
    /// What messages call it.
    const NOUN: &'static str;
    /// How stale the stored time may get while the source is idle, in microseconds.
    const IDLE_SAVE: i64;
    /// From how many small tables on [`Self::load_together`] pays.
    const MANY_TABLES: usize = usize::MAX;

    /// Reads the checkpoint and the model, and changes nothing.
    async fn read_stored(&mut self) -> Result<Option<Checkpoint>>;

    /// The stored model, or an empty one.
    fn model(&self) -> &Model;

    /// The target stores it with each write, and a claim reads it back.
    fn high_water(&self) -> &HighWaterLsn;

    /// The tables of `plan` whose new label is another instance's or, unless `take_over`, on someone else's nodes.
    async fn label_conflicts(&self, plan: &Plan, take_over: bool) -> Result<Vec<Finding>>;

    /// Takes over from any former writer, unless `still_leads` fails. Returns the checkpoint that the former
    /// writer left, or else `initial`.
    async fn claim(
        &mut self,
        initial: &Checkpoint,
        still_leads: impl AsyncFn() -> Result<()>,
    ) -> Result<Checkpoint>;

    async fn save(&mut self, stored: &Checkpoint, new: &Checkpoint) -> Result<()>;

    /// Stores a checkpoint and a model together. [`Self::migrate`] follows.
    async fn save_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()>;

    /// Gives the data the shape of the stored model. It can be done again after a crash at any point.
    ///
    /// If that costs some tables their rows, it stops and names them. The caller records that in the checkpoint,
    /// and calls again.
    async fn migrate(&mut self, stored: &Checkpoint) -> Result<Option<DataLoss>>;

    /// Writes a window, and then stores and returns the checkpoint that `next` makes of the stored one.
    ///
    /// If this fails, rows with a key may have been written, since a replay does them no harm. Rows without a key
    /// are written together with the checkpoint or not at all. The rows of one [group](crate::change::Group) should
    /// commit together, so that readers see whole transactions.
    async fn apply(
        &mut self,
        stored: &Checkpoint,
        writes: &Writes,
        next: impl Fn(&Checkpoint, &[RejectedRow]) -> Result<Checkpoint>,
    ) -> Result<Checkpoint>;

    /// Those of `parts` of which the target is sure to have no row.
    async fn empty_parts(&mut self, parts: &[PartId]) -> Result<Vec<PartId>>;

    /// Writes whole tables into a target that has no row. Returns those that it now has whole, and may leave any out.
    async fn load_together(&mut self, _tables: &[WholeTable]) -> Result<HashSet<TableName>> {
        Ok(HashSet::new())
    }

    /// Comes before a run of resyncs under one model. Returns how they should be fed.
    ///
    /// The `filled` parts are likely to have rows in the source, so the target can get ready for them all at once.
    async fn prepare_to_resync(&mut self, filled: &[PartId]) -> Result<ReadLimits>;

    /// Begins a pass over one part, and forgets any earlier one. Returns whether the part may have strays.
    ///
    /// If the pass sweeps, the target notes from here on which rows are named: by the calls below, or by a window.
    async fn begin_resync(
        &mut self,
        stored: &Checkpoint,
        part: PartId,
        pass: &Pass,
        estimated_rows: u64,
    ) -> Result<bool>;

    /// Whether the target still knows which rows were named. A restart, or a new shape of the part, may end that.
    fn is_sweeping(&self, part: PartId) -> bool;

    /// Writes the rows that the target lacks or has wrong. Several calls may be under way at once.
    ///
    /// Windows may come between the calls for a part with a key, and so may a restart. Where the target has a row's
    /// key twice, as from before the table had that key, it deletes the second at once. A sweep by keys would keep it.
    async fn resync_rows(&self, part: PartId, rows: Vec<Row>) -> Result<Vec<RejectedRow>>;

    /// Names rows by their keys, and writes nothing.
    async fn keep_rows(&self, part: PartId, keys: &[Row]) -> Result<()>;

    /// Does a bounded step of what ends the pass: if it sweeps, deleting the rows that were not named, and then linking
    /// what waited for the part's rows. The last step returns the rows, of any table, that waited and were rejected.
    async fn finish_resync(
        &mut self,
        stored: &Checkpoint,
        part: PartId,
        pass: &Pass,
    ) -> Result<Option<Vec<RejectedRow>>>;

    /// Called about once a second between windows. Fails if the target was changed under this process. If the checkpoint
    /// has moved since the last call, the target may leave that check to the next write or call.
    async fn tick(&mut self, stored: &Checkpoint) -> Result<()>;

    /// Work that runs beside the windows.
    fn background_work(&self) -> LocalBoxFuture<'static, Infallible> {
        Box::pin(std::future::pending())
    }
}

/// A graph that sinks write to. Several may share it, and they have no source to ask.
pub trait SinkTarget: Target {
    /// Tells one of a part's rows from the others, until that row is deleted.
    type RowId: Copy;

    /// A text that tells this graph from others.
    async fn id(&self) -> Result<String>;

    /// Has [`Target::claim`] take only these partitions. So many `failed_claims` came before, with no progress.
    fn share(&mut self, partitions: &[i32], failed_claims: u32);

    /// The checkpoint as it is now, which other sinks move too.
    async fn read_checkpoint(&self) -> Result<Option<Checkpoint>>;

    /// Forgets what another sink may have changed, the model too. With `others_write`, they go on doing so.
    async fn reload(&mut self, others_write: bool) -> Result<()>;

    /// Edits the checkpoint although other sinks may be in the middle of a window. If that strands the graph,
    /// their claims end.
    async fn overrule(&mut self, edit: impl Fn(&mut Checkpoint)) -> Result<Checkpoint>;

    /// Deletes all rows of these parts, which are in load order.
    async fn clear(&self, parts: &[PartId]) -> Result<()>;

    /// Writes a small window in one transaction, and leaves the checkpoint as it is.
    async fn write_at_once(&self, writes: &Writes) -> Result<()>;

    /// The rows that refer to one of the `parents` through `referrer`.
    async fn children(
        &self,
        parent: &PartPlan,
        parents: &[Row],
        referrer: Referrer<'_>,
    ) -> Result<Vec<Self::RowId>>;

    /// Reads rows back as the source sent them. A column that the graph does not hold whole comes as unchanged.
    async fn rows_by_id(&self, part: &PartPlan, ids: &[Self::RowId]) -> Result<Vec<Row>>;

    /// The same, for the rows that have the identity of `like`.
    async fn rows_like(&self, part: &PartPlan, like: &Row) -> Result<Vec<Row>>;
}

/// A graph as `wait` and `verify` see it, without a claim.
pub trait GraphReader {
    type Comparison<'a>: PartComparison
    where
        Self: 'a;

    async fn checkpoint(&self) -> Result<Option<Checkpoint>>;

    async fn model(&self) -> Result<Option<Model>>;

    /// Comes before a run of comparisons under `plan`. Returns how many batches to compare at once.
    async fn prepare_to_compare(&self, plan: &Plan) -> Result<usize>;

    async fn compare<'a>(&'a self, part: &'a PartPlan) -> Result<Self::Comparison<'a>>;

    /// A row's identity, as a comparison would report it.
    fn key_text(part: &PartPlan, row: &[Cell]) -> KeyText;
}

/// Holds one part's rows in a snapshot against the graph.
pub trait PartComparison {
    /// What is wrong with these rows in the graph. Several calls may be under way at once.
    async fn faults(&self, rows: Vec<Row>) -> Result<Vec<(KeyText, Fault)>>;

    /// Hands over the keys of the rows that no call named, at most `batch` at a time.
    async fn strays(self, batch: usize, take: impl AsyncFn(Vec<KeyText>) -> Result<()>) -> Result<()>;
}

/// All rows of a table, as each of its parts has them.
pub struct WholeTable {
    pub name: TableName,
    pub parts: Vec<(PartId, Vec<Row>)>,
}

impl WholeTable {
    /// A row counts once for each part.
    pub fn row_count(&self) -> usize {
        self.parts.iter().map(|(_, rows)| rows.len()).sum()
    }
}

/// Tables whose rows a target has lost, or has to delete.
pub struct DataLoss {
    pub tables: Vec<TableName>,
    pub reason: &'static str,
}

/// A row that the target does not take, while it took the others.
#[derive(Debug, Clone)]
pub struct RejectedRow {
    pub table: TableName,
    /// `None` for a row that was rejected when its parent came. It goes on waiting in the target.
    pub row: Option<Row>,
    pub cause: String,
    /// What removes the cause.
    pub remedy: &'static str,
}

impl RejectedRow {
    pub const CONSTRAINT_REMEDY: &str = "drop that index or constraint, or change the row";

    pub fn rejection(&self) -> Rejection {
        Rejection::new(&self.table, self.cause.clone(), self.remedy)
    }
}

/// The error of a writer whose claim or checkpoint no longer holds.
pub fn superseded() -> Error {
    Kind::Outdated.because("the checkpoint in the graph was removed, restored or taken over")
}
