//! The source's tables, rows and references, as SQL gives them.

use std::collections::{BTreeMap, HashMap, HashSet};

use postgres::{Client, IsolationLevel, Transaction};

use super::SEPARATOR;
use super::additions::{Additions, Reader, Target, hmac_function};
use super::rules::{Choice, KeyChoice, Rules};
use crate::names::quoted;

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
    pub additions: Additions,
    pub choice: Choice,
}

pub struct ForeignKey {
    pub parent: u32,
    pub columns: Vec<String>,
    pub targets: Vec<String>,
    /// Without its schema.
    pub parent_name: String,
    /// From a row's address to its parent's.
    pub parents: HashMap<String, String>,
    pub choice: KeyChoice,
}

impl ForeignKey {
    /// Whether none of its columns is NULL.
    pub fn is_set(&self, row: &Row) -> bool {
        self.columns.iter().all(|column| row.contains_key(column))
    }
}

/// Oldest first. It needs a new connection.
pub fn tables(source: &mut Client, rules: &Rules) -> Vec<Table> {
    source.batch_execute(include_str!("model.sql")).unwrap();
    let hash_key = std::fs::read_to_string(&rules.hash_key_file).unwrap_or_default();
    source.batch_execute(&hmac_function(hash_key.trim_end())).unwrap();
    rules.tables().iter().for_each(|(name, choice)| choose_keys(source, name, choice));
    let snapshot =
        &mut source.build_transaction().isolation_level(IsolationLevel::RepeatableRead).start().unwrap();
    let listed = query(snapshot, "SELECT * FROM row_queries ORDER BY oid");
    let mut tables = Vec::from_iter(listed.iter().map(|listing| read_table(snapshot, listing, rules)));
    let present: HashSet<String> = tables.iter().flat_map(|table| table.rows.keys().cloned()).collect();
    for listing in query(snapshot, "SELECT * FROM reference_queries") {
        let child = tables.iter_mut().find(|it| it.oid == listing.get::<_, u32>("child")).unwrap();
        let mut key = read_foreign_key(snapshot, &listing, &child.choice);
        key.parents.retain(|_, parent| present.contains(parent));
        child.foreign_keys.push(key);
    }
    for links in tables.iter_mut().flat_map(|table| &mut table.additions.links) {
        let unfiltered =
            std::mem::take(&mut links.targets).into_iter().filter(|(row, _)| present.contains(row));
        links.targets.extend(unfiltered.map(|(row, target)| match target {
            Target::Row(element, parent) => {
                (row, Target::Row(element, parent.filter(|it| present.contains(it))))
            }
            value => (row, value),
        }));
    }
    tables
}

fn read_table(snapshot: &mut Transaction, listing: &postgres::Row, rules: &Rules) -> Table {
    let oid: u32 = listing.get("oid");
    let name: &str = listing.get("relname");
    let mut choice = rules.tables().get(name).cloned().unwrap_or_default();
    let matched =
        "SELECT attname::text FROM columns WHERE attrelid = $1 AND $2 || '.' || attname LIKE ANY ($3)";
    let matched = snapshot.query(matched, &[&oid, &name, &rules.drop_patterns()]).unwrap();
    choice.drop.extend(matched.iter().map(|it| it.get(0)));
    let filter = choice.filter.as_deref().unwrap_or("true");
    let rows = query(snapshot, &format!("{} WHERE {filter}", listing.get::<_, &str>("query")));
    let mut rows = rows.iter().map(|it| (it.get(0), row_of(it.get(1)))).collect();
    let mut reader = Reader { source: snapshot, rows: listing.get("rows"), choice: &choice };
    let additions = reader.read(&mut rows);
    choice.foreign_keys = choice.foreign_keys.iter().filter(|key| !reader.is_added(key)).cloned().collect();
    let columns = "SELECT attname::text, atttypid::regtype::text, attnotnull FROM columns";
    let columns = query(snapshot, &format!("{columns} WHERE attrelid = {oid} ORDER BY attnum"));
    let mut keys = |view: &str| {
        let sql = format!("SELECT pg_temp.names(owner, places) FROM {view} WHERE owner = {oid}");
        Vec::from_iter(query(snapshot, &sql).iter().map(|it| it.get(0)))
    };
    Table {
        oid,
        name: listing.get("name"),
        is_join: listing.get("is_join"),
        not_null: columns.iter().filter(|it| it.get("attnotnull")).map(|it| it.get("attname")).collect(),
        columns: columns.iter().map(|it| (it.get("attname"), it.get("atttypid"))).collect(),
        key: keys("keys").pop().unwrap_or_default(),
        unique_keys: keys("unique_keys"),
        foreign_keys: Vec::new(),
        rows,
        additions,
        choice,
    }
}

fn row_of(properties: Vec<Option<&str>>) -> Row {
    let pairs = properties.into_iter().flatten().map(|it| it.split_once(SEPARATOR).unwrap());
    pairs.map(|(name, token)| (name.to_owned(), token.to_owned())).collect()
}

fn read_foreign_key(snapshot: &mut Transaction, listing: &postgres::Row, choice: &Choice) -> ForeignKey {
    let columns = listing.get("columns");
    ForeignKey {
        choice: choice.foreign_keys.iter().find(|it| it.columns == columns).cloned().unwrap_or_default(),
        parent: listing.get("parent"),
        columns,
        targets: listing.get("targets"),
        parent_name: listing.get("parent_name"),
        parents: query(snapshot, listing.get("query")).iter().map(|it| (it.get(0), it.get(1))).collect(),
    }
}

fn query(snapshot: &mut Transaction, sql: &str) -> Vec<postgres::Row> {
    snapshot.query(sql, &[]).unwrap_or_else(|error| panic!("{sql}: {error:?}"))
}

/// Writes the mapping's keys and foreign keys over those that `model.sql` found.
fn choose_keys(source: &mut Client, table: &str, choice: &Choice) {
    let named = |parameter: &str| format!("(SELECT oid FROM tables WHERE relname::text = {parameter})");
    let child = named("$1");
    if !choice.key.is_empty() {
        let sql = format!("UPDATE keys SET places = pg_temp.places(owner, $2) WHERE owner = {child}");
        source.execute(&sql, &[&table, &choice.key]).unwrap();
    }
    for key @ KeyChoice { columns, references, parent_columns, ignore, .. } in &choice.foreign_keys {
        if *ignore {
            let sql = format!("DELETE FROM foreign_keys WHERE child = {child} AND columns = $2");
            source.execute(&sql, &[&table, columns]).unwrap();
        } else if !parent_columns.is_empty()
            && !(Reader { source, rows: &quoted(table), choice }).is_added(key)
        {
            let sql = format!(
                "INSERT INTO foreign_keys SELECT {child}, {}, $2::text[], $4::text[], pg_temp.places({child}, $2),
                     string_agg(format('c.%I = p.%I', a, b), ' AND ') FROM unnest($2::text[], $4::text[]) pair (a, b)",
                named("$3")
            );
            source.execute(&sql, &[&table, columns, references, parent_columns]).unwrap();
        }
    }
}
