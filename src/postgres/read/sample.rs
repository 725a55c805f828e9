//! Tests a suggested foreign key on a sample of its values.

use serde::Deserialize;

use crate::error::Result;
use crate::plan::Suggestion;
use crate::postgres::{Session, quote, refers_to, rows_of};

const SAMPLED_ROWS: u64 = 10_000;

/// The counts of a sample of distinct values that are not NULL.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Sample {
    pub values: u64,
    /// How many of the values the parent has.
    pub matches: u64,
}

impl Session {
    pub async fn sample(&self, Suggestion { child, parent, pairs, .. }: &Suggestion<'_>) -> Result<Sample> {
        let own = |column: usize| quote(&child.columns[column].name);
        let columns = Vec::from_iter(pairs.iter().map(|&(column, _)| own(column))).join(", ");
        let equal = |&(column, target): &(usize, usize)| {
            refers_to(&format!("child.{}", own(column)), "parent", &parent.columns[target])
        };
        let equal = Vec::from_iter(pairs.iter().map(equal)).join(" AND ");
        // The sample takes pages from all over the table, since the first rows alone may be the oldest.
        let percent =
            (100.0 * SAMPLED_ROWS as f64 / self.extent(child).await?.estimated_rows as f64).min(100.0);
        let query = format!(
            "SELECT count(*) AS values, count(*) FILTER (WHERE EXISTS (SELECT FROM {} parent WHERE {equal})) AS matches
             FROM (SELECT DISTINCT {columns} FROM {} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)
                   WHERE num_nulls({columns}) = 0 LIMIT {SAMPLED_ROWS}) child",
            rows_of(parent),
            rows_of(child)
        );
        self.row(&query, &[]).await
    }
}
