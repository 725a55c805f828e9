//! What the application does to the simulated database: random transactions and DDL.

use std::collections::BTreeSet;

use super::database::{Database, LARGE_COLUMN, Values, leaf_of};
use super::partitions;
use crate::change::{Change, Xid};
use crate::schema::fixture::{INT, TEXT, schema, table};
use crate::schema::{Column, ForeignKey, Oid, ReplicaIdentity, Schema, Table};

/// Keys are drawn from so few values that rows meet often. No foreign key is enforced, so parents come and go.
const KEYS: u32 = 8;
/// DDL adds and drops columns with these names, which so come back with other numbers.
const EXTRA_COLUMNS: [&str; 2] = ["x", "y"];

pub struct Workload {
    /// Every table as it is when it is created.
    templates: Schema,
}

impl Workload {
    /// Creates the tables, with some rows.
    pub fn begin(database: &mut Database) -> Self {
        let mut templates = schema([
            table("author")
                .column("id", INT)
                .column("mentor", INT)
                .column(LARGE_COLUMN, TEXT)
                .key(["id"])
                .references(["mentor"], "author"),
            table("book")
                .column("id", INT)
                .column("author", INT)
                .column("total", TEXT)
                .key(["id"])
                .references(["author"], "author"),
            table("review")
                .column("author", INT)
                .column("book", INT)
                .key(["author", "book"])
                .references(["author"], "author")
                .references(["book"], "book"),
            table("visit").column("book", INT).references(["book"], "book"),
            table("sale").column("id", INT).column("day", INT).column(LARGE_COLUMN, TEXT).key(["id", "day"]),
        ]);
        templates.tables[1].columns[2].generated = true;
        templates.tables[4].partitioned = true;
        let workload = Self { templates };
        workload.templates.tables.iter().for_each(|template| _ = workload.create_table(database, template));
        transaction(database, 40);
        workload
    }

    /// Does one thing, and returns its name.
    pub fn act(&self, database: &mut Database) -> &'static str {
        let unfinished = fastrand::choice(&database.unfinished).map(|(&xid, it)| (Xid(xid), it.is_committed));
        match (fastrand::u8(..20), unfinished) {
            (0..3, _) => return self.ddl(database),
            (3..6, _) => {
                let xid = database.begin();
                change_row(database, xid);
                if fastrand::bool() {
                    return "a transaction stays open";
                }
                database.commit(xid);
                return "a transaction commits, and is not visible yet";
            }
            (6, Some((xid, false))) => {
                change_row(database, xid);
                database.commit(xid);
                return "an open transaction commits, and is not visible yet";
            }
            (6..14, Some((xid, _))) => {
                database.finish(xid);
                return "a transaction becomes visible";
            }
            (14, _) => transaction(database, 15),
            (6..14, None) => {
                database.asynchronously(|database| transaction(database, fastrand::usize(1..8)));
                return "a transaction commits asynchronously";
            }
            _ => transaction(database, fastrand::usize(1..4)),
        }
        "a transaction"
    }

    /// Ends all that would keep the graph from catching up.
    pub fn come_to_rest(database: &mut Database) {
        database.flush();
        database.visibility().running.into_iter().for_each(|xid| database.finish(xid));
        for oid in Vec::from_iter(database.schema.tables.iter().filter(|it| !it.readable).map(|it| it.oid)) {
            database.alter_table(oid, |table, _| table.readable = true);
        }
    }

    fn ddl(&self, database: &mut Database) -> &'static str {
        let template = fastrand::choice(&self.templates.tables).unwrap();
        let Some(table) = made_from(template, &database.schema).cloned() else {
            self.create_table(database, template);
            return "CREATE TABLE";
        };
        if database.is_being_written(table.oid) {
            return "DDL that gives up on a lock";
        }
        let oid = table.oid;
        match fastrand::u8(..12) {
            2..5 | 9.. if table.partitioned => {
                return partitions::maintain(database, &table, &template.leaves[0]);
            }
            0..4 => return alter_column(database, &table),
            4 => {
                let xid = database.begin();
                database.log_change(xid, (oid, 0), |_| Change::Truncate);
                database.rows.insert(oid, Vec::new());
                database.finish(xid);
                database.alter_table(oid, |table, number| table.leaves[0].file_node = Oid(number));
                return "TRUNCATE";
            }
            5 => database.alter_table(oid, |table, _| {
                let name = &template.name.name;
                table.name.name = if table.name.name == *name { format!("{name}_old") } else { name.clone() };
                if !table.partitioned {
                    table.leaves[0].name = table.name.clone();
                }
            }),
            6 => {
                database.alter(|schema, _| {
                    schema.tables.retain(|it| it.oid != oid);
                    schema.tables.iter_mut().for_each(|it| it.foreign_keys.retain(|key| key.parent != oid));
                });
                database.rows.remove(&oid);
                return "DROP TABLE";
            }
            7 => {
                let all = self.foreign_keys(template, &database.schema);
                database.alter_table(oid, |table, _| {
                    table.foreign_keys = all.into_iter().filter(|_| fastrand::bool()).collect();
                });
                return "foreign keys are added or dropped";
            }
            8 => {
                database.alter_table(oid, |table, _| table.readable = !table.readable);
                return "GRANT or REVOKE";
            }
            9 => {
                database.alter_table(oid, |table, _| table.leaves[0].membership = None);
                return "a table is taken out of the publication";
            }
            _ if template.name.name == "review" => return toggle_key(database, &table, template),
            _ => return "no DDL",
        }
        "a table is renamed"
    }

    pub fn create_table(&self, database: &mut Database, template: &Table) -> Oid {
        let oid = Oid(database.fresh_number());
        database.rows.insert(oid, Vec::new());
        database.alter(|schema, _| {
            let mut table = Table { oid, ..template.clone() };
            (table.leaves[0].oid, table.leaves[0].file_node, table.leaves[0].membership) = (oid, oid, None);
            if table.partitioned {
                partitions::partition(&mut table, &template.leaves[0]);
            }
            schema.tables.push(table);
            schema.tables.last_mut().unwrap().foreign_keys = self.foreign_keys(template, schema);
        });
        oid
    }

    /// The template's foreign keys whose parents `schema` has.
    fn foreign_keys(&self, template: &Table, schema: &Schema) -> Vec<ForeignKey> {
        let parent = |key: &ForeignKey| made_from(self.templates.table(key.parent)?, schema).map(|it| it.oid);
        let keys = template.foreign_keys.iter();
        keys.filter_map(|key| Some(ForeignKey { parent: parent(key)?, ..key.clone() })).collect()
    }
}

fn made_from<'a>(template: &Table, schema: &'a Schema) -> Option<&'a Table> {
    schema.tables.iter().find(|it| it.name.name.starts_with(&template.name.name))
}

pub fn transaction(database: &mut Database, changes: usize) {
    let xid = database.begin();
    (0..changes).for_each(|_| change_row(database, xid));
    database.finish(xid);
}

/// Inserts, updates or deletes a row, unless that would break a key or wait for another transaction.
fn change_row(database: &mut Database, xid: Xid) {
    let fresh = database.fresh_number();
    let Some(table) = fastrand::choice(&database.schema.tables) else { return };
    let versions = &database.rows[&table.oid];
    let is_free = |&place: &usize| {
        versions[place].deleted_by.is_none() && versions[place].created_by.is_none_or(|by| by == xid)
    };
    let old = fastrand::choice(0..versions.len()).filter(is_free).filter(|_| fastrand::u8(..3) > 0);
    let is_delete = old.is_some() && (fastrand::u8(..4) == 0 || versions.len() > 2 * KEYS as usize);
    let mut new = old.map_or_else(Values::new, |place| versions[place].values.clone());
    for column in table.columns.iter().filter(|it| old.is_none() || it.generated || fastrand::u8(..3) == 0) {
        match value(column, fresh) {
            Some(value) => new.insert(column.number, value),
            None => new.remove(&column.number),
        };
    }
    let is_taken = |place: usize| {
        Some(place) != old
            && versions[place].deleted_by != Some(xid)
            && key(table, &versions[place].values) == key(table, &new)
    };
    let fits = leaf_of(table, &new).is_some()
        && (table.unique_keys.is_empty() || !(0..versions.len()).any(is_taken));
    if is_delete || fits {
        database.write(xid, table.oid, old, (!is_delete).then_some(new));
    }
}

fn value(column: &Column, fresh: u32) -> Option<String> {
    let value =
        if column.type_name == "text" { format!("v{fresh}") } else { fastrand::u32(..KEYS).to_string() };
    (column.not_null || fastrand::u8(..6) > 0).then_some(value)
}

fn key<'a>(table: &Table, values: &'a Values) -> Vec<Option<&'a String>> {
    let columns = table.unique_keys.iter().flat_map(|key| &key.columns);
    columns.map(|&place| values.get(&table.columns[place].number)).collect()
}

/// Adds one of the extra columns; or, if the table has it, renames, rewrites or drops it.
fn alter_column(database: &mut Database, old: &Table) -> &'static str {
    let (choice, mut table) = (fastrand::usize(..2), old.clone());
    let (name, other_name) = (EXTRA_COLUMNS[choice], EXTRA_COLUMNS[1 - choice]);
    let place = |name| old.columns.iter().position(|it| it.name == name);
    let (fresh, mut filled) = (database.fresh_number(), None);
    let ddl = match (place(name), fastrand::u8(..3)) {
        (None, kind) => {
            table.last_column_number += 1;
            let text = schema([self::table("t").column(name, TEXT)]).tables.remove(0).columns.remove(0);
            table.columns.push(Column {
                number: table.last_column_number,
                backfilled: kind == 0 && !table.leaves.is_empty(),
                ..text
            });
            filled = (kind == 0).then_some(table.last_column_number);
            let fill = filled.map(|column| (column, format!("v{fresh}").into_bytes()));
            table.leaves.iter_mut().for_each(|leaf| leaf.fills.extend(fill.clone()));
            "ADD COLUMN"
        }
        (Some(at), 0) if place(other_name).is_none() => {
            table.columns[at].name = other_name.to_owned();
            "RENAME COLUMN"
        }
        (Some(at), 1) => {
            filled = Some(table.columns[at].number);
            table
                .leaves
                .iter_mut()
                .for_each(|it| (it.file_node, it.fills) = (Oid(fresh), Default::default()));
            table.columns.iter_mut().for_each(|column| column.backfilled = false);
            "ALTER COLUMN TYPE ... USING"
        }
        (Some(at), _) => {
            table.columns.remove(at);
            "DROP COLUMN"
        }
    };
    table.leaves.iter_mut().for_each(|leaf| leaf.columns_version = fresh.to_string());
    for version in database.rows.get_mut(&old.oid).unwrap() {
        version.values.extend(filled.map(|column| (column, format!("v{fresh}"))));
    }
    database.alter_table(old.oid, |it, _| *it = table);
    ddl
}

/// Drops the primary key for `REPLICA IDENTITY FULL`; or deletes the duplicates, and adds the key again.
fn toggle_key(database: &mut Database, table: &Table, template: &Table) -> &'static str {
    let adds_key = table.unique_keys.is_empty();
    if adds_key {
        let (xid, mut keys) = (database.begin(), BTreeSet::new());
        for (place, values) in database.visible_rows(table.oid).iter().enumerate() {
            if !keys.insert(Vec::from_iter(key(template, values).into_iter().map(Option::<&String>::cloned)))
            {
                database.write(xid, table.oid, Some(place), None);
            }
        }
        database.finish(xid);
    }
    database.alter_table(table.oid, |table, number| {
        table.unique_keys = if adds_key { template.unique_keys.clone() } else { Vec::new() };
        table.unique_keys.iter_mut().for_each(|key| key.oid = Oid(number));
        table.leaves[0].unique_keys = table.unique_keys.clone();
        table.leaves[0].identity =
            if adds_key { template.leaves[0].identity.clone() } else { ReplicaIdentity::Full };
    });
    "a primary key is added or dropped"
}
