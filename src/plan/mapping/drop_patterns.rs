//! The columns that `mapping.drop` drops by pattern.
//!
//! A pattern goes by name, so a rename in the source would quietly let through what it drops. Hence a plan remembers
//! under which names each column was dropped. While a pattern matches those, it must also match the column's new ones.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::binding::Binding;
use super::{Mapping, matches, spelling, toml_string};
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::schema::{Oid, Table, TableName};

pub const SETTING: &str = "mapping.drop";

/// For each table, its dropped columns by their number.
pub type DroppedColumns = BTreeMap<Oid, BTreeMap<i16, ColumnName>>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnName {
    pub table: TableName,
    pub column: String,
}

impl ColumnName {
    /// The last dot parts a pattern, so that `*.token*` does not match every column of a table `token`.
    fn is_matched_by(&self, pattern: &str) -> bool {
        pattern.rsplit_once('.').is_some_and(|(table, column)| {
            matches(table, &self.table) && WildMatch::new(column).matches(&self.column)
        })
    }

    /// A pattern that matches the column.
    pub fn pattern(&self) -> String {
        format!("{}.{}", spelling(&self.table), self.column.replace('.', "?"))
    }
}

pub fn is_column_pattern(pattern: &str) -> bool {
    pattern.rsplit_once('.').is_some_and(|(table, column)| !table.is_empty() && !column.is_empty())
}

/// Finds the dropped columns of the `chosen` tables, and reports those that were renamed away from their pattern.
pub fn dropped_columns(
    chosen: &[&Table],
    mapping: &Mapping,
    bindings: &BTreeMap<Oid, Binding>,
    previous: &DroppedColumns,
    diagnostics: &mut Diagnostics,
) -> DroppedColumns {
    let is_matched = |name: &ColumnName| mapping.drop.iter().any(|pattern| name.is_matched_by(pattern));
    let (mut dropped, mut unused) = (DroppedColumns::new(), Vec::from_iter(&mapping.drop));
    for table in chosen.iter().filter(|_| !mapping.drop.is_empty()) {
        let binding = bindings.get(&table.oid);
        for column in &table.columns {
            let name = ColumnName { table: table.name.clone(), column: column.name.clone() };
            unused.retain(|pattern| !name.is_matched_by(pattern));
            let former = previous.get(&table.oid).and_then(|it| it.get(&column.number));
            let is_settled = binding.is_some_and(|it| {
                it.dropped.contains_key(&column.number) || it.entry.rename.contains_key(&column.name)
            });
            let name = match former.filter(|former| is_matched(former)) {
                _ if binding.is_some_and(|it| it.entry.hide.contains(&column.name)) => continue,
                _ if is_matched(&name) => name,
                Some(former) if !is_settled => {
                    diagnostics.report(Some(&table.name), SETTING, renamed(former, &name));
                    former.clone()
                }
                _ => continue,
            };
            dropped.entry(table.oid).or_default().insert(column.number, name);
        }
    }
    unused
        .iter()
        .for_each(|it| diagnostics.note(format!("the pattern {it} of `{SETTING}` matches no column yet")));
    dropped
}

fn renamed(former: &ColumnName, name: &ColumnName) -> SettingError {
    SettingError::new(
        format!("it drops `{}`, which is now called `{}`", former.pattern(), name.pattern()),
        format!(
            "add {} to it; or name the column in its table's `rename`, if the graph may have it",
            toml_string(&name.pattern())
        ),
    )
}
