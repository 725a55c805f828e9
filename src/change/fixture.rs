//! Rows, plans and windows for tests.

use super::{Cell, Change, Row, Window, Xid};
use crate::plan::{Mapping, PartId, Plan, derive};
use crate::schema::Schema;
use crate::schema::fixture::name;

/// Cells apart by spaces. A dash is NULL, and a question mark is a value that the log left out.
pub fn row(text: &str) -> Row {
    let cell = |text: &str| match text {
        "-" => Cell::Null,
        "?" => Cell::Unchanged,
        _ => Cell::Text(text.as_bytes().into()),
    };
    text.split(' ').map(cell).collect()
}

pub fn insert(new: &str) -> Change {
    Change::Insert(row(new))
}

/// An update that leaves the key as it is.
pub fn update(new: &str) -> Change {
    Change::Update { old: None, new: row(new) }
}

/// An update that comes with the old key, or with the whole old row.
pub fn replace(old: &str, new: &str) -> Change {
    Change::Update { old: Some(row(old)), new: row(new) }
}

pub fn delete(old: &str) -> Change {
    Change::Delete(row(old))
}

pub fn default_plan(schema: &Schema) -> Plan {
    derive(schema, &Mapping::default(), "walgraph", &Plan::default())
}

/// The table's first part.
pub fn part(plan: &Plan, table: &str) -> PartId {
    plan.ids_of(&name(table))[0]
}

pub fn window<'a>(plan: &Plan, changes: impl IntoIterator<Item = (&'a str, Change)>) -> Window {
    let mut window = Window::default();
    for (table, change) in changes {
        window.fold(part(plan, table), &plan[part(plan, table)], change, Xid(1));
    }
    window
}
