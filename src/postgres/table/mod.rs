//! One table or view that a script names: what it is like, its rows, and writing to it.

mod followers;
mod write;

pub use followers::Reached;
pub use write::Batch;

use serde::Deserialize;

use super::{Session, qualified, quote};
use crate::error::Result;
use crate::schema::{Oid, TableName};
use crate::value::ValueType;

pub struct NamedTable {
    pub oid: Oid,
    pub name: TableName,
    /// Whether this is a table, and not a view of any kind or a foreign table.
    pub is_table: bool,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub name: String,
    pub value_type: ValueType,
    pub is_json: bool,
    /// Whether the column alone is the primary key. `is_unique` is also about the column alone.
    pub is_primary: bool,
    pub is_unique: bool,
    type_name: String,
}

#[derive(Deserialize)]
struct Attribute {
    name: String,
    type_oid: Oid,
    modifier: i32,
    type_name: String,
    is_primary: Option<bool>,
}

const RELATIONS: &str = "pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')";
const ATTRIBUTES: &str = "SELECT attname AS name, atttypid::int8 AS type_oid, atttypmod AS modifier,
           format_type(atttypid, atttypmod) AS type_name,
           (SELECT bool_or(indisprimary) FROM pg_index WHERE indrelid = attrelid AND indisunique AND indisvalid
               AND indnkeyatts = 1 AND indkey[0] = attnum AND indpred IS NULL) AS is_primary
    FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum";

impl Session {
    pub async fn named_table(&self, name: &TableName) -> Result<Option<NamedTable>> {
        let query = format!(
            "SELECT json_build_array(c.oid::int8, c.relkind IN ('r', 'p')) FROM {RELATIONS}
             AND n.nspname::text = $1 AND c.relname::text = $2"
        );
        let found: Option<(Oid, bool)> = self.value(&query, &[&name.schema, &name.name]).await?;
        let Some((oid, is_table)) = found else { return Ok(None) };
        let attributes: Vec<Attribute> = self.rows(ATTRIBUTES, &[&oid.0.to_string()]).await?;
        let wanted = Vec::from_iter(attributes.iter().map(|it| (it.type_oid, it.modifier)));
        let field = |(it, (value_type, is_json)): (Attribute, _)| Field {
            name: it.name,
            value_type,
            is_json,
            is_primary: it.is_primary == Some(true),
            is_unique: it.is_primary.is_some(),
            type_name: it.type_name,
        };
        let fields = attributes.into_iter().zip(self.value_types(&wanted).await?).map(field).collect();
        Ok(Some(NamedTable { oid, name: name.clone(), is_table, fields }))
    }

    /// The names of all tables and views, each as `schema.name`.
    pub async fn table_names(&self) -> Result<Vec<String>> {
        let query = format!(
            "SELECT ARRAY(SELECT n.nspname || '.' || c.relname FROM {RELATIONS}
             AND n.nspname !~ '^(pg_|information_schema$)')"
        );
        self.value(&query, &[]).await
    }

    pub async fn has_schema(&self, name: &str) -> Result<bool> {
        self.value("SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname::text = $1)", &[name]).await
    }

    /// A text that is the same for two sessions in one database, whichever address they connected to.
    pub async fn database_identity(&self) -> Result<String> {
        self.value("SELECT system_identifier || '/' || current_database() FROM pg_control_system()", &[])
            .await
    }

    /// Begins a transaction, in which [`Self::next_rows`] goes through the rows.
    pub async fn open_rows(&self, table: &NamedTable) -> Result<()> {
        let columns = Vec::from_iter(table.fields.iter().map(|it| quote(&it.name))).join(", ");
        let query = format!("SELECT {columns} FROM {}", qualified(&table.name));
        self.execute(&format!("BEGIN READ ONLY; DECLARE items NO SCROLL CURSOR FOR {query}")).await
    }

    pub async fn next_rows(&self, count: usize) -> Result<Vec<Vec<Option<String>>>> {
        let (mut rows, query) = (Vec::new(), format!("FETCH {count} FROM items"));
        let fetched = self.select(&query, |row| {
            rows.push(row.into_iter().map(|cell| cell.map(str::to_owned)).collect());
            true
        });
        fetched.await?.map_err(|it| it.error)?;
        Ok(rows)
    }
}
