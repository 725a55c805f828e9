//! A part's rows and columns, in SQL.

use std::collections::BTreeSet;

use super::unified;
use crate::error::{Error, Kind};
use crate::plan::{ColumnPlan, PartPlan, section, spelling};
use crate::postgres::{filtered, quote, rows_of};
use crate::schema::{Schema, Table};

/// The part's rows as they follow FROM, ending in a WHERE clause that AND can continue.
pub fn selected(schema: &Schema, table: &Table, part: &PartPlan) -> String {
    let selection = &part.selection;
    let mut rows = match &selection.unification {
        Some(unification) => format!("({}) unified WHERE true", unified::query(schema, part, unification)),
        None => filtered(table, selection.filter.as_ref().map(|filter| filter.sql.as_str())),
    };
    if let Some(nulls) = &selection.nulls {
        let columns = Vec::from_iter(nulls.columns.iter().map(|&it| column(part, &part.columns[it])));
        rows += &format!(" AND num_nulls({}) {} 0", columns.join(", "), if nulls.some { ">" } else { "=" });
    }
    rows
}

/// The SQL for a column in the rows that [`selected`] gives.
pub fn column(part: &PartPlan, column: &ColumnPlan) -> String {
    match (&part.selection.unification, &column.expression) {
        (Some(_), _) => format!("c{}", column.number),
        (None, Some(expression)) => format!("({}\n)", expression.sql),
        (None, None) => quote(&column.name),
    }
}

/// Adds a remedy to the error of the mapping's SQL that fails on a row. PostgreSQL's own message would tell more,
/// but it quotes the value.
pub fn with_remedy(error: Error, table: &Table, parts: &[PartPlan]) -> Error {
    let computed = parts.iter().flat_map(|part| &part.columns).filter_map(|it| it.expression.as_ref());
    let computed = BTreeSet::from_iter(computed.map(|it| format!(", {}", it.sql.replace("\n)", ")").trim())));
    let filter = parts[0].selection.filter.as_ref().map(|it| format!(" WHERE {}", it.sql.trim()));
    if error.kind != Kind::Rejected || (computed.is_empty() && filter.is_none()) {
        return error;
    }
    let section = section(&spelling(&table.name));
    let setting =
        if computed.is_empty() { format!("`{section}.filter`") } else { format!("the SQL in `{section}`") };
    error.remedy(format!(
        "change {setting}, or the value that this query stops at: SELECT *{} FROM {}{}",
        String::from_iter(computed),
        rows_of(table),
        filter.unwrap_or_default()
    ))
}
