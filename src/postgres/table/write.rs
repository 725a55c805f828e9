//! Merges rows into a table.
//!
//! It is an UPDATE and an INSERT, since ON CONFLICT would demand every NOT NULL column of a row that is only
//! updated. Values travel as JSON and go through their types' input functions, since a cast would cut text short.

use tokio_postgres::types::Type;

use super::NamedTable;
use crate::error::Result;
use crate::item::Mode;
use crate::postgres::{Session, qualified, quote};
use crate::schema::TableName;

/// Rows that set the same columns.
pub struct Batch<'a> {
    /// The columns that are set, by their index in [`NamedTable::fields`].
    pub columns: &'a [usize],
    /// The one of `columns` that identifies a row. Without it, every row is new.
    pub key: Option<usize>,
    /// The rows as JSON objects, in which a column's name is its index.
    pub rows: &'a [String],
}

/// How many rows a merge inserted (`made`) and updated (`changed`).
pub struct Written {
    pub made: u64,
    pub changed: u64,
}

impl Session {
    /// Creates a table. `columns` holds each column's name and type.
    pub async fn create_table(
        &self,
        name: &TableName,
        columns: &[(&str, &'static str)],
        key: Option<&str>,
    ) -> Result<()> {
        let columns = columns.iter().map(|(name, type_name)| format!("{} {type_name}", quote(name)));
        let parts = Vec::from_iter(columns.chain(key.map(|key| format!("PRIMARY KEY ({})", quote(key)))));
        let statement = format!("CREATE TABLE {} ({})", qualified(name), parts.join(", "));
        self.for_user(self.client.batch_execute(&statement)).await?.map_err(|it| it.error)
    }

    pub async fn merge(&self, table: &NamedTable, batch: Batch<'_>, mode: Mode) -> Result<Written> {
        let (statement, rows) = (statement(table, &batch, mode), format!("[{}]", batch.rows.join(",")));
        let answer = self.for_user(self.client.query_typed_one(&statement, &[(&rows, Type::TEXT)])).await?;
        let answer = answer.map_err(|it| it.error)?;
        let count = |index: usize| answer.try_get::<_, i64>(index).map(i64::unsigned_abs);
        Ok(Written { made: count(0)?, changed: count(1)? })
    }
}

fn statement(table: &NamedTable, batch: &Batch, mode: Mode) -> String {
    let target = qualified(&table.name);
    let name = |index: usize| quote(&table.fields[index].name);
    let list = |columns: &[usize], separator: &str, each: &dyn Fn(usize) -> String| {
        Vec::from_iter(columns.iter().map(|&index| each(index))).join(separator)
    };
    let others = Vec::from_iter(batch.columns.iter().copied().filter(|&index| Some(index) != batch.key));
    let types = list(batch.columns, "", &|it| format!(", \"{it}\" {}", table.fields[it].type_name));
    let is_same_row = batch.key.map_or("false".to_owned(), |key| format!("t.{} = g.\"{key}\"", name(key)));
    // The values are compared as text, since not every type has an equality.
    let differs = list(&others, "", &|it| {
        format!(" OR t.{}::text COLLATE \"C\" IS DISTINCT FROM g.\"{it}\"::text", name(it))
    });
    let new = format!("FROM given g WHERE NOT EXISTS (SELECT FROM {target} t WHERE {is_same_row})");
    let stale = format!("given g WHERE {is_same_row} AND (false{differs})");
    let made = match mode {
        Mode::DryRun => format!("SELECT {new}"),
        Mode::Write if batch.columns.is_empty() => format!("INSERT INTO {target} SELECT {new} RETURNING 1"),
        Mode::Write => format!(
            "INSERT INTO {target} ({}) OVERRIDING SYSTEM VALUE SELECT {} {new} RETURNING 1",
            list(batch.columns, ", ", &name),
            list(batch.columns, ", ", &|it| format!("g.\"{it}\""))
        ),
    };
    let changed = if batch.key.is_none() || others.is_empty() {
        "SELECT WHERE false".to_owned()
    } else if mode == Mode::DryRun {
        format!("SELECT FROM {target} t, {stale}")
    } else {
        let settings = list(&others, ", ", &|it| format!("{} = g.\"{it}\"", name(it)));
        format!("UPDATE {target} t SET {settings} FROM {stale} RETURNING 1")
    };
    // A record needs a column, even if no row sets one.
    format!(
        "WITH given AS (SELECT * FROM json_to_recordset($1::json) AS g (unused text{types})),
              made AS ({made}), changed AS ({changed})
         SELECT (SELECT count(*) FROM made), (SELECT count(*) FROM changed)"
    )
}
