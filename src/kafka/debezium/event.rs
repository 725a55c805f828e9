//! One record of Debezium's, in JSON with or without its schema part.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::cell::{Hint, Reading};
use super::ddl::{Ddl, Dialect};
use crate::change::{Cell, Change, Row};
use crate::config::Encodings;
use crate::error::{Kind, Result};
use crate::plan::{Mapping, Plan};
use crate::schema::{Oid, Table, TableName};

type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// The sort key that puts events of any topic in the order in which the connector sent them: its clock, and then the
/// place in the source's log.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order(i64, String, i64, i64);

#[derive(Debug, Default)]
pub struct Event {
    /// The event's order. A record that tells none has the least, so that it follows the one before it in
    /// its partition.
    pub order: Order,
    /// The commit time, in microseconds since 1970.
    pub committed_at: Option<i64>,
    pub kind: EventKind,
    /// The table that this event leaves out of sync, and why.
    pub out_of_sync: Option<(TableName, String)>,
}

/// What an event does. Its rows have a cell for each of the table's columns.
#[derive(Debug, Default)]
pub enum EventKind {
    /// A heartbeat, a schema change, or an event of a table that is left out.
    #[default]
    Nothing,
    Change(Oid, Change),
    /// A tombstone, with its key. The delete comes before it, unless the topic was compacted.
    Tombstone(Oid, Row),
    Unreadable(String),
}

#[derive(Deserialize)]
struct Wrapper<'a> {
    schema: Option<Hint>,
    #[serde(borrow)]
    payload: &'a RawValue,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    op: String,
    #[serde(borrow)]
    before: Option<Fields<'a>>,
    after: Option<Fields<'a>>,
    source: Source,
    ts_ms: Option<i64>,
    ts_ns: Option<i64>,
}

#[derive(Deserialize)]
struct Source {
    db: Option<String>,
    schema: Option<String>,
    table: Option<String>,
    ts_ms: Option<i64>,
    file: Option<String>,
    pos: Option<i64>,
    lsn: Option<i64>,
    row: Option<i64>,
}

pub struct Decoder<'a> {
    ddl: &'a Ddl,
    plan: &'a Plan,
    mapping: &'a Mapping,
    encodings: Encodings,
    /// The database of the first event.
    database: Option<String>,
    /// Columns that events lack, and that the user was told of.
    missed: HashSet<(Oid, usize)>,
}

impl<'a> Decoder<'a> {
    pub fn new(ddl: &'a Ddl, plan: &'a Plan, mapping: &'a Mapping, encodings: Encodings) -> Self {
        Self { ddl, plan, mapping, encodings, database: None, missed: HashSet::new() }
    }

    /// Decodes a record. Fails only where going on would mix two databases.
    pub fn decode(&mut self, topic: &str, key: Option<&[u8]>, value: Option<&[u8]>) -> Result<Event> {
        let (hint, payload) = unwrap(value.unwrap_or(b"null"));
        let of_topic = self.ddl.table_of_topic(topic);
        if payload == b"null" {
            return Ok(Event { kind: self.tombstone(of_topic, key).unwrap_or_default(), ..Event::default() });
        }
        match serde_json::from_slice::<Envelope>(payload) {
            Ok(envelope) => self.event(&envelope, hint.as_ref()),
            Err(_) if is_no_change(payload) => Ok(Event::default()),
            Err(_) => Ok(unreadable(
                of_topic.map(|it| &it.name),
                "it is not a Debezium change event in JSON".to_owned(),
            )),
        }
    }

    fn tombstone(&mut self, table: Option<&Table>, key: Option<&[u8]>) -> Option<EventKind> {
        let (table, (hint, key)) = (table?, unwrap(key?));
        let (fields, mut row) =
            (serde_json::from_slice::<Fields>(key).ok()?, vec![Cell::Unchanged; table.columns.len()]);
        for (name, json) in &fields {
            let column = table.columns.iter().position(|it| it.name == *name)?;
            row[column] = self.reading(table, column, hint.as_ref()).cell(json.get())?;
        }
        Some(EventKind::Tombstone(table.oid, row))
    }

    fn event(&mut self, envelope: &Envelope, hint: Option<&Hint>) -> Result<Event> {
        let Source { db, schema, table, ts_ms, file, pos, lsn, row } = &envelope.source;
        let sent_at =
            envelope.ts_ns.or(envelope.ts_ms.map(|it| it.saturating_mul(1_000_000))).unwrap_or_default();
        let order = Order(
            sent_at,
            file.clone().unwrap_or_default(),
            pos.or(*lsn).unwrap_or_default(),
            row.unwrap_or_default(),
        );
        let event = match table.as_ref().filter(|_| envelope.op != "m") {
            Some(table) => {
                let container = if self.ddl.dialect == Dialect::MySql { db } else { schema };
                self.refuse_second_database(db.as_deref().unwrap_or_default())?;
                self.change(&self.ddl.name(container.as_deref().unwrap_or("public"), table), envelope, hint)
            }
            None => Event::default(),
        };
        Ok(Event { order, committed_at: ts_ms.map(|it| it.saturating_mul(1000)), ..event })
    }

    fn refuse_second_database(&mut self, database: &str) -> Result<()> {
        let first = self.database.get_or_insert_with(|| database.to_owned());
        if first == database || self.ddl.first_database.is_some() {
            return Ok(());
        }
        Err(Kind::Usage
            .because(format!(
                "the topics have events of the databases {first} and {database}, and the dump is of one"
            ))
            .remedy("narrow --topics; or, for MySQL, dump them all with --databases"))
    }

    fn change(&mut self, name: &TableName, envelope: &Envelope, hint: Option<&Hint>) -> Event {
        let Some(table) = self.ddl.find(name) else {
            return match self.mapping.reason_to_leave_out(name) {
                Some(_) => Event::default(),
                None => unreadable(
                    Some(name),
                    format!("the dump has no table {name}; make a new one, or exclude the table"),
                ),
            };
        };
        let hint = hint.and_then(|it| it.fields.iter().find(|it| it.field == "after"));
        let mut out_of_sync = None;
        let mut row = |fields: &Option<Fields>| {
            fields.as_ref().map(|it| self.row(table, it, hint, &mut out_of_sync)).transpose()
        };
        let change = match (envelope.op.as_str(), row(&envelope.before), row(&envelope.after)) {
            (_, Err(cause), _) | (_, _, Err(cause)) => Err(cause),
            ("c" | "r", _, Ok(Some(new))) => Ok(Change::Insert(new)),
            ("u", Ok(old), Ok(Some(new))) => Ok(Change::Update { old, new }),
            ("d", Ok(Some(old)), _) => Ok(Change::Delete(old)),
            ("t", ..) if *name == table.name => Ok(Change::Truncate),
            ("t", ..) => Err(format!("its partition {name} was truncated")),
            _ => Err("its operation is unknown, or lacks its row".to_owned()),
        };
        let is_planned = self.plan.has(&table.name);
        match change {
            Ok(change) => Event {
                kind: EventKind::Change(table.oid, change),
                out_of_sync: out_of_sync.filter(|_| is_planned).map(|cause| (table.name.clone(), cause)),
                ..Event::default()
            },
            Err(cause) if is_planned => unreadable(Some(&table.name), cause),
            Err(_) => Event::default(),
        }
    }

    fn row(
        &mut self,
        table: &Table,
        fields: &Fields,
        hint: Option<&Hint>,
        out_of_sync: &mut Option<String>,
    ) -> Result<Row, String> {
        let (parts, mut row, mut found) = (self.plan.parts(&table.name), Row::new(), 0);
        for (index, column) in table.columns.iter().enumerate() {
            let is_used = || parts.iter().flat_map(|part| &part.columns).any(|it| it.number == column.number);
            let cell = fields.get(&column.name).map(|json| self.reading(table, index, hint).cell(json.get()));
            found += usize::from(cell.is_some());
            match cell {
                Some(None) if is_used() => {
                    return Err(format!(
                        "its value for {} is not a valid {}; check the section [debezium]",
                        column.name, column.type_name
                    ));
                }
                None if column.not_null && is_used() => {
                    *out_of_sync = Some(format!("an event lacks the column {}", column.name))
                }
                None if is_used() && self.missed.insert((table.oid, index)) => {
                    tracing::warn!(
                        "events of {} lack the column {}, which counts as NULL in them",
                        table.name,
                        column.name
                    );
                }
                _ => {}
            }
            row.push(cell.flatten().unwrap_or_default());
        }
        if found < fields.len() {
            let is_new = |(name, json): &(&String, &&RawValue)| {
                json.get() != "null" && table.columns.iter().all(|it| it.name != **name)
            };
            let new = fields
                .iter()
                .find(is_new)
                .map(|(name, _)| format!("an event has the column {name}, which the dump lacks"));
            *out_of_sync = new.or(out_of_sync.take());
        }
        Ok(row)
    }

    fn reading<'h>(&self, table: &Table, column: usize, of_row: Option<&'h Hint>) -> Reading<'h>
    where
        'a: 'h,
    {
        let hint = of_row.and_then(|it| it.fields.iter().find(|it| it.field == table.columns[column].name));
        Reading { column_type: &self.ddl.types[&table.oid][column], hint, encodings: self.encodings }
    }
}

fn unwrap(json: &[u8]) -> (Option<Hint>, &[u8]) {
    // A key may have columns named `schema` and `payload`, but then its `schema` is no object.
    match serde_json::from_slice::<Wrapper>(json) {
        Ok(Wrapper { schema, payload }) if schema.is_some() || payload.get() == "null" => {
            (schema, payload.get().as_bytes())
        }
        _ => (None, json),
    }
}

/// Whether the record is a heartbeat, a schema change, or the start or end of a transaction.
fn is_no_change(json: &[u8]) -> bool {
    let has_all = |fields: &Fields, names: &[&str]| names.iter().all(|name| fields.contains_key(*name));
    serde_json::from_slice::<Fields>(json).is_ok_and(|it| {
        (it.len() == 1 && has_all(&it, &["ts_ms"]))
            || has_all(&it, &["ddl", "databaseName"])
            || has_all(&it, &["status", "id", "event_count"])
    })
}

fn unreadable(table: Option<&TableName>, cause: String) -> Event {
    let out_of_sync = table.map(|table| {
        (table.clone(), format!("one of its events could not be applied, and is a dead letter: {cause}"))
    });
    Event { kind: EventKind::Unreadable(cause), out_of_sync, ..Event::default() }
}
