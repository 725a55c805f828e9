//! Reads a table from a snapshot, over several connections at once.

use std::cell::{OnceCell, RefCell};

use futures_util::future::try_join_all;

use super::snapshot::{Extent, Reader};
use super::{OversizedRow, Session, Snapshot, rows_of};
use crate::change::Row;
use crate::config::Amount;
use crate::error::{Error, Kind, Result};
use crate::plan::{PartPlan, section, spelling};
use crate::schema::{Schema, Table};

/// Of one table, part by part.
pub struct Scan<'a> {
    pub parts: &'a [PartPlan],
    pub table: &'a Table,
    schema: &'a Schema,
    extent: Extent,
}

impl<'a> Scan<'a> {
    pub async fn all(
        source: &Session,
        schema: &'a Schema,
        tables: impl Iterator<Item = &'a [PartPlan]>,
    ) -> Result<Vec<Self>> {
        let mut scans = Vec::new();
        for (parts, table) in tables.filter_map(|parts| Some((parts, schema.table(parts[0].oid)?))) {
            let extent = source.extent(table).await?;
            let extent =
                if parts[0].selection.unification.is_some() { extent.in_one_piece() } else { extent };
            scans.push(Self { parts, table, schema, extent });
        }
        Ok(scans)
    }

    /// Each part reads them anew.
    pub fn estimated_rows(&self) -> u64 {
        self.extent.estimated_rows * self.parts.len() as u64
    }
}

pub struct Readers(Vec<Reader>);

impl Readers {
    pub async fn open(snapshot: &Snapshot, count: usize) -> Result<Self> {
        try_join_all((0..count).map(|_| snapshot.reader())).await.map(Self)
    }

    /// Hands over every row of one part, in batches and in no order. Returns the first that is too large for that.
    pub async fn read(
        &mut self,
        scan: &Scan<'_>,
        part: &PartPlan,
        limit: Amount,
        take: impl AsyncFn(Vec<Row>) -> Result<()>,
    ) -> Result<Option<OversizedRow>> {
        let oversized = OnceCell::new();
        let chunks = RefCell::new(scan.extent.chunks(self.0.len()).into_iter());
        let next_chunk = || chunks.borrow_mut().next();
        let read = async |reader: &mut Reader| -> Result<()> {
            while let Some(chunk) = next_chunk() {
                if let Some(row) = reader.open(scan.schema, scan.table, part, chunk).await? {
                    oversized.get_or_init(|| row);
                }
                while let Some(rows) = reader.next_batch(limit).await? {
                    take(rows).await?;
                }
            }
            Ok(())
        };
        try_join_all(self.0.iter_mut().map(read))
            .await
            .map_err(|error| with_remedy(error, scan.table, part))?;
        Ok(oversized.into_inner())
    }
}

/// PostgreSQL's own message would tell more, but it quotes the value.
fn with_remedy(error: Error, table: &Table, part: &PartPlan) -> Error {
    match part.selection.filter.as_ref().filter(|_| error.kind == Kind::Rejected) {
        Some(filter) => error.remedy(format!(
            "change `{}.filter`, or the value that this query stops at: SELECT * FROM {} WHERE {}",
            section(&spelling(&table.name)),
            rows_of(table),
            filter.sql.trim()
        )),
        None => error,
    }
}
