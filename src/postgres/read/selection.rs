//! A part's rows and columns, in SQL.

use super::unified;
use crate::plan::{ColumnPlan, PartPlan};
use crate::postgres::{filtered, quote};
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

/// The name of a column in the rows that [`selected`] gives.
pub fn column(part: &PartPlan, column: &ColumnPlan) -> String {
    match part.selection.unification {
        Some(_) => format!("c{}", column.number),
        None => quote(&column.name),
    }
}
