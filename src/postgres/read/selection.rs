//! A part's rows and columns, in SQL.

use super::unified;
use crate::plan::{ColumnPlan, PartPlan};
use crate::postgres::{filtered, quote};
use crate::schema::{Schema, Table};

/// What follows FROM, up to a WHERE clause that AND can go on with.
pub fn selected(schema: &Schema, table: &Table, plan: &PartPlan) -> String {
    let selection = &plan.selection;
    let mut rows = match &selection.unification {
        Some(unification) => format!("({}) unified WHERE true", unified::query(schema, plan, unification)),
        None => filtered(table, selection.filter.as_ref().map(|filter| filter.sql.as_str())),
    };
    if let Some(nulls) = &selection.nulls {
        let columns = Vec::from_iter(nulls.columns.iter().map(|&it| column(plan, &plan.columns[it])));
        rows += &format!(" AND num_nulls({}) {} 0", columns.join(", "), if nulls.some { ">" } else { "=" });
    }
    rows
}

/// Of the rows that [`selected`] gives.
pub fn column(plan: &PartPlan, column: &ColumnPlan) -> String {
    match plan.selection.unification {
        Some(_) => format!("c{}", column.number),
        None => quote(&column.name),
    }
}
