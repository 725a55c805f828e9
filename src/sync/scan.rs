//! Reads a table from a snapshot, over several connections at once.

use std::cell::{OnceCell, RefCell};

use futures_util::future::try_join_all;

use super::progress::Progress;
use crate::change::Row;
use crate::config::Amount;
use crate::error::Result;
use crate::plan::TablePlan;
use crate::postgres::{Extent, OversizedRow, Reader, Session, Snapshot};
use crate::schema::{Schema, Table};

pub struct Scan<'a> {
    pub plan: &'a TablePlan,
    table: &'a Table,
    pub extent: Extent,
}

impl<'a> Scan<'a> {
    pub async fn all(
        source: &Session,
        schema: &'a Schema,
        tables: impl Iterator<Item = &'a TablePlan>,
    ) -> Result<Vec<Self>> {
        let mut scans = Vec::new();
        for (plan, table) in tables.filter_map(|plan| Some((plan, schema.table(plan.oid)?))) {
            scans.push(Self { plan, table, extent: source.extent(table).await? });
        }
        Ok(scans)
    }
}

pub struct Readers(Vec<Reader>);

impl Readers {
    pub async fn open(snapshot: &Snapshot, count: usize) -> Result<Self> {
        try_join_all((0..count).map(|_| snapshot.reader())).await.map(Self)
    }

    /// Hands over every row, in batches and in no order. Returns the first that is too large for that.
    pub async fn read(
        &mut self,
        scan: &Scan<'_>,
        limit: Amount,
        progress: &Progress<'_>,
        take: impl AsyncFn(Vec<Row>) -> Result<()>,
    ) -> Result<Option<OversizedRow>> {
        let oversized = OnceCell::new();
        let chunks = RefCell::new(scan.extent.chunks(self.0.len()).into_iter());
        let next_chunk = || chunks.borrow_mut().next();
        let read = async |reader: &mut Reader| -> Result<()> {
            while let Some(chunk) = next_chunk() {
                if let Some(row) = reader.open(scan.table, scan.plan, chunk).await? {
                    oversized.get_or_init(|| row);
                }
                while let Some(rows) = reader.next_batch(limit).await? {
                    let count = rows.len();
                    take(rows).await?;
                    progress.advance(count as u64);
                }
            }
            Ok(())
        };
        progress.begin(&scan.table.name, &scan.extent);
        try_join_all(self.0.iter_mut().map(read)).await?;
        progress.end();
        Ok(oversized.into_inner())
    }
}
