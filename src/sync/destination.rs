//! Where a replica writes: to a graph, or to a topic from which sinks fill graphs.

use std::convert::Infallible;

use futures_util::future::LocalBoxFuture;

use super::context::Daemon;
use super::finding::Finding;
use super::phases::Writes;
use crate::change::{Checkpoint, HighWaterLsn, Model, Rejection};
use crate::error::Result;
use crate::metrics::Progress;
use crate::plan::{PartId, Plan};
use crate::postgres::{Readers, Scan};

pub trait Destination<'a>: Sized {
    type Address;
    /// For messages.
    const NOUN: &'static str;
    /// How stale the stored time may get while the source is idle, in microseconds.
    const IDLE_SAVE: i64;

    /// Changes nothing. Also returns whether there is a checkpoint; if not, `initial` stands in for it.
    async fn connect(
        daemon: &'a Daemon<'a>,
        address: &Self::Address,
        initial: &Checkpoint,
    ) -> Result<(Self, bool)>;

    /// Takes over from any former writer, unless `leads` fails.
    async fn claim(&mut self, leads: impl AsyncFn() -> Result<()>) -> Result<()>;

    /// These two are always as they are stored.
    fn checkpoint(&self) -> &Checkpoint;
    fn model(&self) -> &Model;

    fn reach(&self) -> &HighWaterLsn;

    async fn label_conflicts(&self, plan: &Plan, take_over: bool) -> Result<Vec<Finding>>;

    async fn save(&mut self, checkpoint: Checkpoint) -> Result<()>;

    /// Stores both, and does away with all that only the former plan had.
    async fn adopt(&mut self, checkpoint: Checkpoint, model: Model) -> Result<()>;

    /// The checkpoint that is stored also names the rows that were rejected.
    async fn write(&mut self, writes: &Writes, checkpoint: Checkpoint) -> Result<()>;

    /// Before some tables are read. Returns how many readers it can keep busy.
    async fn prepare_to_read(&mut self) -> Result<usize>;

    /// Makes one part equal to what the readers have of it. Returns the first row that did not get in.
    async fn read(
        &mut self,
        readers: &mut Readers,
        part: (PartId, &Scan<'_>),
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>>;

    /// About once a second, between windows.
    async fn tend(&mut self) -> Result<()>;

    /// What runs beside the stream.
    fn chores(&self) -> LocalBoxFuture<'a, Infallible> {
        Box::pin(std::future::pending())
    }
}
