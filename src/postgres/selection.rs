//! A part's rows and columns, in SQL.

use super::{qualified, quote, unified};
use crate::plan::{ColumnPlan, TablePlan};
use crate::schema::{Schema, Table};

/// Without ONLY, a table would bring the rows of those that inherit from it.
pub fn rows_of(table: &Table) -> String {
    format!("{}{}", if table.partitioned { "" } else { "ONLY " }, qualified(&table.name))
}

/// A table with a WHERE clause. It has no alias, as the filter may use its name, and may end in a comment.
pub fn filtered(table: &Table, filter: Option<&str>) -> String {
    format!("{} WHERE ({}\n)", rows_of(table), filter.unwrap_or("true"))
}

/// What follows FROM, up to a WHERE clause that AND can go on with.
pub fn selected(schema: &Schema, table: &Table, plan: &TablePlan) -> String {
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
pub fn column(plan: &TablePlan, column: &ColumnPlan) -> String {
    match plan.selection.unification {
        Some(_) => format!("c{}", column.number),
        None => quote(&column.name),
    }
}
