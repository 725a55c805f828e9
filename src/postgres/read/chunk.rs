//! Reads a table in chunks by key. Each chunk is a transaction of its own, which locks the table before it takes its
//! snapshot: a rewrite would leave an earlier snapshot without rows.

use super::copy::RowCopy;
use super::key_range::{in_scope, key_range};
use super::selection::{selected, with_remedy};
use crate::change::{Baseline, Cell};
use crate::config::{Amount, InstanceName};
use crate::engine::{self, ChunkBatch, ChunkRequest, Pass, SourceKey, Stage};
use crate::error::{Kind, Result};
use crate::postgres::{SHORT_LOCK_WAIT, Session, quote, rows_of};
use crate::schema::{Column, Fingerprint, Oid, Table};

/// Without statistics, the planner could scan the whole table for each range.
const PLANNER_SETTINGS: &str = "SET enable_seqscan = off; SET max_parallel_workers_per_gather = 0";

pub struct ChunkReader {
    session: Session,
    name: InstanceName,
    /// `None` between two chunks.
    chunk: Option<Chunk>,
}

#[derive(Default)]
struct Chunk {
    has_large_values: bool,
    /// The conditions that select the pass's rows, once they are known. Each starts with AND.
    of_pass: Option<String>,
    /// The conditions of the current range, and the places of the parts that have yet to read it, last first.
    range: String,
    parts_left: Vec<usize>,
    /// The place of the part that is reading the range, and its rows.
    copy: Option<(usize, RowCopy)>,
}

impl ChunkReader {
    pub async fn connect(session: &Session, name: &InstanceName) -> Result<Self> {
        let session = session.another().await?;
        session.tells_positions().await?;
        session.execute(PLANNER_SETTINGS).await?;
        Ok(Self { session, name: name.clone(), chunk: None })
    }
}

impl engine::ChunkReader for ChunkReader {
    async fn begin(&mut self, table: &Table) -> Result<Baseline> {
        // The query locks the indexes too.
        let rows = rows_of(table);
        let begin = format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL lock_timeout = {SHORT_LOCK_WAIT};
             LOCK TABLE {rows} IN ACCESS SHARE MODE; SELECT FROM {rows} LIMIT 0; SET LOCAL lock_timeout = 0"
        );
        self.session.execute(&begin).await?;
        let (baseline, extent) = tokio::try_join!(self.session.baseline(), self.session.extent(table))?;
        self.chunk = Some(Chunk { has_large_values: extent.has_large_values, ..Chunk::default() });
        Ok(baseline)
    }

    async fn fingerprint(&self) -> Result<Fingerprint> {
        self.session.fingerprint(&self.name).await
    }

    async fn next_batch(
        &mut self,
        request: ChunkRequest<'_>,
        stage: &mut Stage,
        more: Option<usize>,
    ) -> Result<Option<ChunkBatch>> {
        let (session, Some(chunk)) = (&self.session, &mut self.chunk) else { return Ok(None) };
        let table = request
            .schema
            .table(request.parts[0].oid)
            .ok_or_else(|| Kind::Outdated.because("the table is gone"))?;
        if chunk.copy.is_none() && chunk.parts_left.is_empty() {
            let Some(rows) = more.filter(|_| *stage != Stage::Finish) else {
                self.chunk = None;
                return session.execute("COMMIT").await.map(|()| None);
            };
            chunk.begin_range(session, (request, table), stage, rows).await?;
        }
        let batch = chunk.next_batch(session, request, table).await;
        batch.map(Some).map_err(|error| with_remedy(error, table, request.parts))
    }
}

impl Chunk {
    /// Finds the end of the next range in the key's index. So a range takes about as long with a filter as without.
    async fn begin_range(
        &mut self,
        session: &Session,
        (request, table): (ChunkRequest<'_>, &Table),
        stage: &mut Stage,
        rows: usize,
    ) -> Result<()> {
        let of_pass = match self.of_pass.take() {
            Some(known) => known,
            None => match request.pass {
                Pass::Table { .. } => String::new(),
                Pass::Partition(leaf) if table.leaves.iter().all(|it| it.oid != *leaf) => {
                    " AND false".to_owned()
                }
                Pass::Partition(leaf) => in_partition(session, *leaf).await?,
                Pass::Sweep { scope, .. } => in_scope(table, scope),
            },
        };
        let head = &request.parts[0];
        let numbered = |place: usize| table.columns.iter().find(|it| it.number == head.columns[place].number);
        let key: Vec<&Column> = head.identity_columns().into_iter().filter_map(numbered).collect();
        let names = Vec::from_iter(key.iter().map(|it| quote(&it.name))).join(", ");
        let after = if let Stage::After(after) = &*stage { Some(after) } else { None };
        let (from, skipped) = (rows_of(table), rows - 1);
        let rest = key_range(&key, after, None);
        let query = format!(
            "SELECT {names} FROM {from} WHERE true{of_pass}{rest} ORDER BY {names} OFFSET {skipped} LIMIT 1"
        );
        let mut copy = RowCopy::open(session, &query, key.len()).await?;
        let last = copy.next_batch(session, Amount { rows: usize::MAX, bytes: usize::MAX }).await?.pop();
        let last = last.map(|row| SourceKey(row.iter().filter_map(Cell::text).map(<[u8]>::to_vec).collect()));
        self.range = format!("{of_pass}{}", key_range(&key, after, last.as_ref()));
        (self.of_pass, self.parts_left) = (Some(of_pass), (0..request.parts.len()).rev().collect());
        *stage = last.map_or(Stage::Finish, Stage::After);
        Ok(())
    }

    async fn next_batch(
        &mut self,
        session: &Session,
        request: ChunkRequest<'_>,
        table: &Table,
    ) -> Result<ChunkBatch> {
        let (place, mut copy, oversized) = match self.copy.take() {
            Some((place, copy)) => (place, copy, None),
            None => {
                let place = self.parts_left.pop().unwrap_or_default();
                let part = &request.parts[place];
                let rows = selected(request.schema, table, part) + &self.range;
                let (copy, oversized) = match request.pass.reads_only_keys() {
                    true => (RowCopy::of_keys(session, part, &rows).await?, None),
                    false => RowCopy::of_rows(session, part, rows, self.has_large_values).await?,
                };
                (place, copy, oversized)
            }
        };
        // The range has no more rows than a batch, and its end should come with its last row.
        let rows = copy.next_batch(session, Amount { rows: usize::MAX, ..request.batch }).await?;
        self.copy = (!copy.is_done()).then_some((place, copy));
        Ok(ChunkBatch { part: place, rows, oversized })
    }
}

/// The rows are read through the root, since the role may have no privilege on the partition. The partition's
/// constraint lets the planner leave the others alone.
async fn in_partition(session: &Session, Oid(leaf): Oid) -> Result<String> {
    let constraint: Option<String> =
        session.value(&format!("SELECT pg_get_partition_constraintdef({leaf})"), &[]).await?;
    Ok(format!(" AND tableoid = {leaf} AND ({})", constraint.as_deref().unwrap_or("true")))
}
