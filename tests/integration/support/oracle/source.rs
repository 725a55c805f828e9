//! The source's tables, rows and references, as SQL gives them.

use std::collections::{BTreeMap, HashMap, HashSet};

use postgres::{Client, IsolationLevel};

use super::rules::{Choice, KeyChoice, Rules};

/// For each column that is not NULL, its value's token.
pub type Row = BTreeMap<String, String>;

pub struct Table {
    pub oid: u32,
    /// With its schema in front, unless that is `public`.
    pub name: String,
    /// By the default model's rule.
    pub is_join: bool,
    /// Each with its type.
    pub columns: Vec<(String, String)>,
    pub not_null: Vec<String>,
    /// Empty if it has none.
    pub key: Vec<String>,
    pub unique_keys: Vec<Vec<String>>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Those that pass the filter, by their address.
    pub rows: HashMap<String, Row>,
    pub choice: Choice,
}

pub struct ForeignKey {
    pub parent: u32,
    pub columns: Vec<String>,
    pub targets: Vec<String>,
    /// Known where it is one column.
    pub name: Option<String>,
    /// From a row's address to its parent's.
    pub parents: HashMap<String, String>,
    pub choice: KeyChoice,
}

/// Oldest first. It needs a new connection.
pub fn tables(source: &mut Client, rules: &Rules) -> Vec<Table> {
    source.batch_execute(include_str!("model.sql")).unwrap();
    rules.tables().iter().for_each(|(name, choice)| choose_keys(source, name, choice));
    let mut source =
        source.build_transaction().isolation_level(IsolationLevel::RepeatableRead).start().unwrap();
    let mut query = |sql: &str| source.query(sql, &[]).unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    let mut tables = Vec::new();
    for table in query("SELECT oid, name, relname, is_join, query FROM row_queries ORDER BY oid") {
        let (oid, choice) =
            (table.get(0), rules.tables().get(table.get::<_, &str>(2)).cloned().unwrap_or_default());
        let row = |row: &postgres::Row| {
            let tokens = row.get::<_, Vec<Option<&str>>>(1).into_iter().flatten();
            (
                row.get(0),
                tokens
                    .map(|it| {
                        it.split_once('\u{1e}').map(|(name, token)| (name.into(), token.into())).unwrap()
                    })
                    .collect(),
            )
        };
        let rows = query(&format!(
            "{} WHERE {}",
            table.get::<_, &str>(4),
            choice.filter.as_deref().unwrap_or("true")
        ));
        let columns = query(&format!(
            "SELECT attname::text, atttypid::regtype::text, attnotnull FROM columns WHERE attrelid = {oid} ORDER BY attnum"
        ));
        let mut keys = |of: &str| {
            Vec::from_iter(
                query(&format!("SELECT pg_temp.names(owner, places) FROM {of} WHERE owner = {oid}"))
                    .iter()
                    .map(|it| it.get(0)),
            )
        };
        tables.push(Table {
            oid,
            name: table.get(1),
            is_join: table.get(3),
            not_null: columns.iter().filter(|it| it.get(2)).map(|it| it.get(0)).collect(),
            columns: columns.iter().map(|it| (it.get(0), it.get(1))).collect(),
            key: keys("keys").pop().unwrap_or_default(),
            unique_keys: keys("unique_keys"),
            foreign_keys: Vec::new(),
            rows: rows.iter().map(row).collect(),
            choice,
        });
    }
    let present: HashSet<String> = tables.iter().flat_map(|table| table.rows.keys().cloned()).collect();
    for key in query("SELECT child, parent, columns, targets, name, query FROM reference_queries") {
        let (table, columns) =
            (tables.iter_mut().find(|it| it.oid == key.get::<_, u32>(0)).unwrap(), key.get(2));
        let pairs = query(key.get(5)).into_iter().map(|pair| (pair.get(0), pair.get(1)));
        table.foreign_keys.push(ForeignKey {
            choice: table
                .choice
                .foreign_keys
                .iter()
                .find(|it| it.columns == columns)
                .cloned()
                .unwrap_or_default(),
            parent: key.get(1),
            columns,
            targets: key.get(3),
            name: key.get(4),
            parents: pairs.filter(|(_, parent)| present.contains(parent)).collect(),
        });
    }
    tables
}

fn choose_keys(source: &mut Client, table: &str, choice: &Choice) {
    let named = |parameter: &str| format!("(SELECT oid FROM tables WHERE relname::text = {parameter})");
    let child = named("$1");
    if !choice.key.is_empty() {
        let sql = format!("UPDATE keys SET places = pg_temp.places(owner, $2) WHERE owner = {child}");
        source.execute(&sql, &[&table, &choice.key]).unwrap();
    }
    for KeyChoice { columns, references, parent_columns, ignore, .. } in &choice.foreign_keys {
        if *ignore {
            let sql = format!("DELETE FROM foreign_keys WHERE child = {child} AND columns = $2");
            source.execute(&sql, &[&table, columns]).unwrap();
        } else if !parent_columns.is_empty() {
            let sql = format!(
                "INSERT INTO foreign_keys SELECT {child}, {}, $2::text[], $4::text[], pg_temp.places({child}, $2),
                     string_agg(format('c.%I = p.%I', a, b), ' AND ') FROM unnest($2::text[], $4::text[]) pair (a, b)",
                named("$3")
            );
            source.execute(&sql, &[&table, columns, references, parent_columns]).unwrap();
        }
    }
}
