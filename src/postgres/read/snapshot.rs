//! Reads tables as they were at one moment, over several connections at once.

use std::cell::{OnceCell, RefCell};

use futures_util::TryFutureExt;
use futures_util::future::try_join_all;
use tokio::sync::Mutex;

use super::reader::Reader;
use super::selection::with_remedy;
use crate::change::{Baseline, Lsn, Row};
use crate::config::InstanceName;
use crate::engine::{self, OversizedRow, ReadLimits, side_by_side};
use crate::error::{Error, Kind, Result};
use crate::plan::PartPlan;
use crate::postgres::Session;
use crate::schema::Schema;

pub struct Snapshot {
    /// The session that keeps the snapshot alive. It holds no lock on any table.
    holder: Session,
    name: InstanceName,
    /// The id by which other sessions take on the snapshot.
    exported: String,
    baseline: Baseline,
    /// The readers are connected as they are needed, and kept for the next table.
    readers: Mutex<Vec<Reader>>,
}

impl Snapshot {
    pub async fn take(session: &Session, name: &InstanceName) -> Result<Self> {
        let holder = session.another().await?;
        holder.tells_positions().await?;
        holder.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT").await?;
        let until = session.end_of_log().await?;
        Self::held_by(holder, name, until).await
    }

    /// The snapshot that a new slot has `exported`, and whose stream begins at `start`.
    pub(in crate::postgres) async fn of_slot(
        session: &Session,
        name: &InstanceName,
        exported: &str,
        start: Lsn,
    ) -> Result<Self> {
        let holder = session.another().await?;
        holder.tells_positions().await?;
        holder.begin_in(exported, "").await?;
        Self::held_by(holder, name, start).await
    }

    async fn held_by(holder: Session, name: &InstanceName, until: Lsn) -> Result<Self> {
        let baseline = Baseline { visibility: holder.visibility().await?, until };
        let exported = holder.value("SELECT pg_export_snapshot()", &[]).await?;
        Ok(Self { holder, name: name.clone(), exported, baseline, readers: Mutex::default() })
    }
}

impl engine::Snapshot for Snapshot {
    fn baseline(&self) -> &Baseline {
        &self.baseline
    }

    async fn schema(&self) -> Result<Schema> {
        self.holder.schema_in_transaction(&self.name).await
    }

    async fn read(
        &self,
        schema: &Schema,
        part: &PartPlan,
        limits: ReadLimits,
        take: impl AsyncFn(Vec<Row>) -> Result<()>,
    ) -> Result<Option<OversizedRow>> {
        let table = schema.table(part.oid).ok_or_else(|| Kind::Outdated.because("the table is gone"))?;
        let mut readers = self.readers.lock().await;
        let missing = (readers.len()..limits.readers).map(|_| Reader::connect(&self.holder, &self.exported));
        readers.extend(try_join_all(missing).await?);

        let extent = readers[0].extent(table).await?;
        let extent = if part.selection.unification.is_some() { extent.in_one_piece() } else { extent };
        let (ranges, oversized) = (RefCell::new(extent.ranges(limits.readers).into_iter()), OnceCell::new());
        let next_range = || ranges.borrow_mut().next();
        let read = async |reader: &mut Reader| -> Result<()> {
            while let Some(range) = next_range() {
                if let Some(row) = reader.open(schema, table, part, range).await? {
                    oversized.get_or_init(|| row);
                }
                while let Some(rows) = reader.next_batch(limits.batch).await? {
                    take(rows).await?;
                }
            }
            Ok(())
        };
        // After a failure, the other readers finish their ranges.
        let skip_the_rest = |_: &Error| ranges.borrow_mut().by_ref().for_each(drop);
        let reads = readers.iter_mut().take(limits.readers).map(|it| read(it).inspect_err(skip_the_rest));
        side_by_side(reads).await.map_err(|error| with_remedy(error, table, std::slice::from_ref(part)))?;
        Ok(oversized.into_inner())
    }
}
