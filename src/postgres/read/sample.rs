//! What a sample of a table tells: how many rows it has, which values, and whether a guessed foreign key holds.

use serde::Deserialize;

use crate::error::Result;
use crate::postgres::{Session, quote, refers_to, rows_of};
use crate::schema::{Column, Table};
use crate::value::ValueType;

const SAMPLED_ROWS: u64 = 10_000;
const MOST_COMMON_VALUES: usize = 200;
const SAMPLED_PAGES: f64 = 200.0;

/// The counts of a sample of distinct values that are not NULL.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Sample {
    pub values: u64,
    /// How many of the values the parent has.
    pub matches: u64,
}

/// One of a column's values, with how many rows of a sample have it.
#[derive(Debug, Deserialize)]
pub struct CommonValue {
    pub text: String,
    pub rows: u64,
}

/// One of Django's models.
#[derive(Debug, Deserialize)]
pub struct ContentType {
    pub id: i64,
    pub app_label: String,
    pub model: String,
}

impl ContentType {
    pub const TABLE: &str = "django_content_type";

    /// The model's table, unless the model names another.
    pub fn table(&self) -> String {
        format!("{}_{}", self.app_label, self.model)
    }
}

impl Session {
    /// About how many rows the table has: by its statistics, or by a sample if it has none yet.
    pub async fn approximate_count(&self, table: &Table) -> Result<u64> {
        let extent = self.extent(table).await?;
        if extent.has_statistics || extent.pages == 0 || !table.reading_obstacles().is_empty() {
            return Ok(extent.estimated_rows);
        }
        let share = (SAMPLED_PAGES / extent.pages as f64).min(1.0);
        let query = format!(
            "SELECT count(*) FROM {} TABLESAMPLE SYSTEM ({}) REPEATABLE (0)",
            rows_of(table),
            100.0 * share
        );
        Ok((self.value::<f64>(&query, &[]).await? / share) as u64)
    }

    /// Tries a foreign key on the rows for which `condition` holds. `pairs` has the index of each of its columns, and of
    /// the parent's. An array is tried element by element.
    pub async fn sample(
        &self,
        child: &Table,
        parent: &Table,
        pairs: &[(usize, usize)],
        condition: Option<&str>,
    ) -> Result<Sample> {
        let (mut values, mut equal) = (Vec::new(), Vec::new());
        for (place, &(column, target)) in pairs.iter().enumerate() {
            let (own, theirs) = (&child.columns[column], &parent.columns[target]);
            let is_array = matches!(own.value_type, ValueType::Array { .. });
            values.push(format!(
                "{}({}) AS c{place}",
                if is_array { "unnest" } else { "" },
                quote(&own.name)
            ));
            equal.push(match is_array || own.joins(theirs) {
                true => refers_to(&format!("child.c{place}"), "parent", theirs),
                false => format!("parent.{}::text = child.c{place}::text COLLATE \"C\"", quote(&theirs.name)),
            });
        }
        let query = format!(
            "SELECT count(*) AS values, count(*) FILTER (WHERE EXISTS (SELECT FROM {} parent WHERE {})) AS matches
             FROM (SELECT DISTINCT * FROM (SELECT {} FROM {} WHERE {}) sampled WHERE sampled IS NOT NULL LIMIT {SAMPLED_ROWS}) child",
            rows_of(parent),
            equal.join(" AND "),
            values.join(", "),
            self.sampled_rows(child).await?,
            condition.unwrap_or("true"),
        );
        self.row(&query, &[]).await
    }

    /// The most frequent values of a sample, the most frequent first.
    pub async fn common_values(&self, table: &Table, column: &Column) -> Result<Vec<CommonValue>> {
        let name = quote(&column.name);
        let query = format!(
            "SELECT left({name}::text, 200) AS text, count(*) AS rows FROM {} WHERE {name} IS NOT NULL
             GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {MOST_COMMON_VALUES}",
            self.sampled_rows(table).await?
        );
        self.rows(&query, &[]).await
    }

    pub async fn content_types(&self, table: &Table) -> Result<Vec<ContentType>> {
        self.rows(&format!("SELECT id, app_label, model FROM {}", rows_of(table)), &[]).await
    }

    /// A name as SQL needs it, so with quotes only where it must have them.
    pub async fn identifier(&self, name: &str) -> Result<String> {
        self.value("SELECT quote_ident($1)", &[name]).await
    }

    /// The sample takes pages from all over the table, since the first rows alone may be the oldest.
    async fn sampled_rows(&self, table: &Table) -> Result<String> {
        let percent =
            (100.0 * SAMPLED_ROWS as f64 / self.extent(table).await?.estimated_rows as f64).min(100.0);
        Ok(format!("{} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)", rows_of(table)))
    }
}
