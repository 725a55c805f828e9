//! Finds rows that are larger than `max_row_bytes` in the source, so that they are never sent.

use super::selection::column;
use crate::engine::OversizedRow;
use crate::error::Result;
use crate::plan::{ColumnPlan, PartPlan};
use crate::postgres::{CLIENT_ENCODING, Session};
use crate::value::{self, ValueType};

/// Neither of PostgreSQL's methods compresses better.
const BEST_COMPRESSION: usize = 256;

impl Session {
    /// A condition on a row of the table. Most rows are cleared by their stored size, without being fetched.
    pub(in crate::postgres) fn is_oversized(&self, plan: &PartPlan) -> String {
        let sum = |size: fn(&ColumnPlan, String) -> String| {
            let columns = plan.columns.iter().filter(|it| it.codec.value_type.is_unbounded());
            columns.map(|it| format!(" + coalesce({}, 0)", size(it, column(plan, it)))).collect::<String>()
        };
        let stored = sum(|_, name| format!("pg_column_size({name})"));
        let as_text = sum(|column, name| match column.codec.value_type {
            // Its text may be more than PostgreSQL can make.
            ValueType::Bytes => format!("2::int8 * octet_length({name})"),
            _ => format!("octet_length({name}::text)"),
        });
        let limit = self.backend.endpoint.max_row_bytes;
        let harmless = limit / BEST_COMPRESSION;
        format!("CASE WHEN 0::int8{stored} > {harmless} THEN 0::int8{as_text} > {limit} ELSE false END")
    }

    /// `rows` is a table with a WHERE clause. Without a key, a row is named by its place.
    pub(in crate::postgres) async fn first_oversized(
        &self,
        plan: &PartPlan,
        rows: &str,
    ) -> Result<Option<OversizedRow>> {
        let named = |&index: &usize| (plan.columns[index].name.as_str(), column(plan, &plan.columns[index]));
        let (names, columns): (Vec<&str>, Vec<String>) = match &plan.key {
            Some(key) => key.columns.iter().map(named).unzip(),
            None => (vec!["ctid"], vec!["ctid".to_owned()]),
        };
        let cell = |column: &String| format!("convert_to(left({column}::text, 200), {CLIENT_ENCODING})");
        let cells = columns.iter().map(cell).collect::<Vec<_>>().join(", ");
        let query = format!("SELECT ARRAY[{cells}] FROM {rows} AND {} LIMIT 1", self.is_oversized(plan));
        let Some(row) = self.answer(self.client.query_typed_opt(&query, &[])).await? else { return Ok(None) };
        let pairs = names.iter().zip(row.try_get::<_, Vec<&[u8]>>(0)?);
        let key = pairs.map(|(name, text)| format!("{name} = {}", value::text(text).escape_debug()));
        Ok(Some(OversizedRow {
            key: key.collect::<Vec<_>>().join(", "),
            limit: self.backend.endpoint.max_row_bytes,
        }))
    }
}
