//! Rows by COPY.

use std::pin::Pin;

use futures_util::{FutureExt, TryStreamExt};
use tokio_postgres::CopyOutStream;

use super::copy_format::CopyDecoder;
use super::selection::column;
use crate::change::{Cell, Row, hash_cells, size_of_row};
use crate::config::Amount;
use crate::engine::OversizedRow;
use crate::error::Result;
use crate::plan::{ColumnPlan, PartPlan};
use crate::postgres::Session;

/// A COPY that is under way.
pub struct RowCopy {
    /// `None` after its end.
    output: Option<Pin<Box<CopyOutStream>>>,
    decoder: CopyDecoder,
    width: usize,
    /// The plan of each column, if they are a part's.
    columns: Vec<ColumnPlan>,
}

impl RowCopy {
    /// Copies the answer of a query that has `width` columns.
    pub async fn open(session: &Session, query: &str, width: usize) -> Result<Self> {
        let output = session.answer(session.client.copy_out(&format!("COPY ({query}) TO STDOUT"))).await?;
        Ok(Self {
            output: Some(Box::pin(output)),
            decoder: CopyDecoder::default(),
            width,
            columns: Vec::new(),
        })
    }

    /// Copies the part's `rows`, a table with a WHERE clause. If that `has_large_values`, rows that are too large are
    /// left out, and the first of them is returned.
    pub async fn of_rows(
        session: &Session,
        part: &PartPlan,
        mut rows: String,
        has_large_values: bool,
    ) -> Result<(Self, Option<OversizedRow>)> {
        let oversized = if has_large_values { session.first_oversized(part, &rows).await? } else { None };
        if oversized.is_some() {
            rows += &format!(" AND NOT {}", session.is_oversized(part));
        }
        let columns = Vec::from_iter(part.columns.iter().map(|it| column(part, it))).join(", ");
        let copy = Self::open(session, &format!("SELECT {columns} FROM {rows}"), part.columns.len()).await?;
        Ok((Self { columns: part.columns.clone(), ..copy }, oversized))
    }

    /// Copies the part's `rows` with NULL in all columns but the key's.
    pub async fn of_keys(session: &Session, part: &PartPlan, rows: &str) -> Result<Self> {
        let key = part.identity_columns();
        let cell = |(place, it)| if key.contains(&place) { column(part, it) } else { "NULL".to_owned() };
        let columns = Vec::from_iter(part.columns.iter().enumerate().map(cell)).join(", ");
        Self::open(session, &format!("SELECT {columns} FROM {rows}"), part.columns.len()).await
    }

    pub fn is_done(&self) -> bool {
        self.output.is_none()
    }

    pub async fn next_batch(&mut self, session: &Session, limit: Amount) -> Result<Vec<Row>> {
        let (mut rows, mut amount) = (Vec::new(), Amount::default());
        while let Some(output) = self.output.as_mut().filter(|_| !amount.reaches(limit)) {
            // Each row is a piece of its own, and most have arrived already.
            let piece = match output.try_next().now_or_never() {
                Some(piece) => piece?,
                None => session.answer(output.try_next()).await?,
            };
            let Some(piece) = piece else {
                self.output = None;
                break;
            };
            self.decoder.feed(&piece, |mut row| {
                // A row without columns is an empty line, as is one with an empty string.
                row.resize(self.width, Cell::Null);
                hash_cells(&self.columns, &mut row, session.hash_key());
                amount.add_row(size_of_row(&row));
                rows.push(row);
            });
        }
        Ok(rows)
    }
}
