//! Warnings about what can go wrong for a schema with no event to show it.

use super::column::ColumnDraft;
use super::statement::{Dump, TableDraft};
use crate::value::ValueType;

pub fn cautions(dump: &Dump) -> Vec<String> {
    let first = |test: fn(&TableDraft, &ColumnDraft) -> bool| {
        dump.tables.iter().find_map(|(name, table)| {
            Some(format!("{name}.{}", table.body.columns.iter().find(|it| test(table, it))?.name))
        })
    };
    let is_deferred = |table: &TableDraft| table.body.keys.iter().any(|key| key.primary && key.deferrable);
    let cautions = [
        first(|_, it| it.has_default && !it.not_null).map(|column| {
            format!("the JSON converter needs replace.null.with.default=false, or it sends the default for a NULL in a column such as {column}")
        }),
        first(|_, it| it.column_type.value_type == ValueType::Interval).map(|column| {
            format!("the connector needs interval.handling.mode=string, or it sends only the length of an interval such as {column}")
        }),
        first(|table, it| !table.logs_whole_rows && lacks_placeholder(it)).map(|column| {
            format!("without REPLICA IDENTITY FULL, the connector sends NULL for a large array that an update left alone, in a column such as {column}")
        }),
        dump.tables.iter().find(|(_, table)| is_deferred(table)).map(|(name, _)| {
            format!("rows that swap a deferrable key, such as that of {name}, can be lost")
        }),
    ];
    cautions.into_iter().flatten().collect()
}

/// Whether the column is an array without a placeholder. Debezium can mark an unchanged TOAST value only
/// in some kinds of array.
fn lacks_placeholder(column: &ColumnDraft) -> bool {
    const WITH_ONE: [&str; 10] = [
        "text",
        "character",
        "character varying",
        "json",
        "jsonb",
        "bytea",
        "integer",
        "bigint",
        "date",
        "uuid",
    ];
    let element = column.type_name.split(['(', '[']).next().unwrap_or_default();
    matches!(column.column_type.value_type, ValueType::Array { .. }) && !WITH_ONE.contains(&element)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::debezium::ddl::Dialect;

    #[test]
    fn an_array_that_an_update_can_lose_is_named() {
        let of = |dump: &str| cautions(&Dump::read(dump, Dialect::Postgres).unwrap()).concat();
        let table = "CREATE TABLE t (tags character varying(9)[], ids integer[], weights real[]);";
        assert!(of(table).ends_with("such as public.t.weights"));
        assert_eq!(of(&format!("{table} ALTER TABLE ONLY t REPLICA IDENTITY FULL;")), "");
    }
}
