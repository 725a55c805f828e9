//! Random transactions. Keys come from a small range, so that they meet, collide and dangle.

use fastrand::Rng;

use super::attempt;
use super::schema::{Column, Role, Schema, Table};
use crate::support::World;
use crate::support::samples::value;

/// With this, foreign keys are not enforced: children come first, or stay without a parent.
const UNCHECKED: &str = "SET LOCAL session_replication_role = replica";

pub fn fill(world: &World, schema: &Schema, rng: &mut Rng) {
    for table in &schema.tables {
        assert!(attempt(world, &format!("{UNCHECKED}; {}", insert(table, rng, 20))));
    }
}

/// Returns whether it committed.
pub fn transact(world: &World, schema: &Schema, rng: &mut Rng) -> bool {
    let mut statements = vec![
        "BEGIN".to_owned(),
        if rng.u8(..3) == 0 { "SET CONSTRAINTS ALL DEFERRED" } else { UNCHECKED }.into(),
    ];
    for _ in 0..rng.usize(1..5) {
        let table = &schema.tables[rng.usize(..schema.tables.len())];
        let (name, column) = (&table.name, &table.columns[rng.usize(..table.columns.len())]);
        // An address is of no use as a condition: it depends on when PostgreSQL happened to prune.
        let some = format!(
            "hashtext(it::text || {}) % {} = 0",
            rng.u16(..),
            if column.role == Role::Key { 9 } else { 3 }
        );
        let rows = rng.usize(1..12);
        statements.push(match rng.u8(..40) {
            0..=11 => insert(table, rng, rows),
            12..=27 => format!("UPDATE {name} it SET {} = {} WHERE {some}", column.name, cell(column, rng)),
            28..=29 if column.type_name.starts_with("int") && column.role == Role::Key && !column.type_name.ends_with(']') => {
                format!("UPDATE {name} SET {0} = 9 - {0}", column.name)
            }
            28..=33 => format!("DELETE FROM {name} it WHERE {some}"),
            34..=35 => format!("WITH gone AS (DELETE FROM {name} it WHERE {some} RETURNING *) INSERT INTO {name} TABLE gone"),
            36 => format!("DELETE FROM {name} WHERE (tableoid, ctid) IN (SELECT tableoid, ctid FROM {name} it ORDER BY it::text LIMIT 1)"),
            37..=38 => format!("SAVEPOINT s; DELETE FROM {name}; ROLLBACK TO s"),
            _ if rng.bool() => format!("TRUNCATE {name} CASCADE; {}", insert(table, rng, 20)),
            _ => insert(table, rng, 60),
        });
    }
    let commits = rng.u8(..12) > 0;
    statements.push(if commits { "COMMIT" } else { "ROLLBACK" }.into());
    attempt(world, &statements.join("; ")) && commits
}

fn insert(table: &Table, rng: &mut Rng, rows: usize) -> String {
    let names: Vec<&str> = table.columns.iter().map(|column| column.name.as_str()).collect();
    let mut row = |_| {
        format!("({})", table.columns.iter().map(|column| cell(column, rng)).collect::<Vec<_>>().join(", "))
    };
    let rows: Vec<String> = (0..rows).map(&mut row).collect();
    // ON CONFLICT does not work with a deferrable key, so each row is tried on its own.
    let insert = |row: &String| {
        format!(
            "BEGIN INSERT INTO {} ({}) VALUES {row}; EXCEPTION WHEN integrity_constraint_violation THEN END;",
            table.name,
            names.join(", ")
        )
    };
    format!("DO $do$ BEGIN {} END $do$", rows.iter().map(insert).collect::<String>())
}

fn cell(column: &Column, rng: &mut Rng) -> String {
    let number = rng.u8(..10);
    match (column.role, column.type_name.as_str()) {
        (Role::Payload, type_name) => value(rng, type_name),
        (Role::Bulk, _) if number < 4 => {
            format!("(SELECT string_agg(md5((i + {number})::text), '') FROM generate_series(1, 200) i)")
        }
        (Role::Bulk, _) => format!("'{number}'"),
        (Role::Reference { nullable: true } | Role::Keys, _) if rng.u8(..5) == 0 => "NULL".into(),
        (Role::Keys, type_name) => {
            let keys = Vec::from_iter(
                (0..rng.usize(..5)).map(|_| ["1", "2", "3", "5", "8", "13", "null"][rng.usize(..7)]),
            )
            .join(",");
            match (type_name, number) {
                ("jsonb", 0..3) => format!(r#"'{{"ids": "{number}"}}'"#),
                ("jsonb", _) => format!(r#"'{{"ids": [{keys}], "n": {number}}}'"#),
                _ => format!("'{{{keys}}}'"),
            }
        }
        (_, "numeric") => format!("{number}{}", ["", ".0", ".00"][rng.usize(..3)]),
        (_, "citext") => format!("'{}{number}'", if rng.bool() { 'k' } else { 'K' }),
        _ => format!("'{number}'"),
    }
}
