//! From a change to a table's row to what each of its parts gets.

use crate::change::{Cell, Change, Row, Write};
use crate::plan::{ColumnPlan, PartId, PartPlan, Plan};
use crate::schema::Oid;

#[derive(Default)]
pub struct Translation {
    pub writes: Vec<(PartId, Write)>,
    /// Why the table is out of sync after these writes, if it is.
    pub out_of_sync: Option<&'static str>,
}

/// Translates a change for each of the table's parts. A table that the plan lacks gives no writes.
pub fn translate(plan: &Plan, table: Oid, change: &Change) -> Translation {
    let mut translation = Translation::default();
    for (id, part) in plan.iter().filter(|(_, part)| part.oid == table) {
        let mut change = change.clone().map_rows(|row| narrow(part, &row));
        change.fill_from_old_row();
        let can_follow = match &mut change {
            Change::Update { old: None, .. } if part.key.is_none() => false,
            Change::Update { old, new } if part.key.is_some() => {
                // An old row that has nothing but another key tells nothing.
                old.take_if(|old| !part.can_identify(old));
                part.can_identify(new)
            }
            change => change.rows().all(|row| part.can_identify(row)),
        };
        if !can_follow {
            return Translation {
                writes: Vec::new(),
                out_of_sync: Some("an event does not identify its row; the source must send whole rows"),
            };
        }
        if loses_value(part, &change) {
            translation.out_of_sync =
                Some("an event leaves out a value that the graph does not have; set REPLICA IDENTITY FULL");
        }
        translation.writes.push((id, Write::Change(change)));
    }
    translation
}

fn loses_value(part: &PartPlan, change: &Change) -> bool {
    let (row, is_new) = match change {
        Change::Insert(row) => (row, true),
        Change::Update { old, new } => (
            new,
            old.as_ref().is_some_and(|old| part.identity_columns().iter().any(|&it| old[it] != new[it])),
        ),
        Change::Delete(_) | Change::Truncate | Change::TooLarge => return false,
    };
    (0..row.len())
        .any(|column| row[column] == Cell::Unchanged && (is_new || !part.can_leave_unchanged(column)))
}

/// The part's columns of a table's row.
pub fn narrow(part: &PartPlan, row: &[Cell]) -> Row {
    let cell = |column: &ColumnPlan| match &row[place(column)] {
        // A row without a key is found by a digest of its text, which must be the same when it is read from the graph.
        Cell::Text(text) if part.key.is_none() => {
            let usual = column.codec.exact(text).or_else(|| column.codec.decode(text).to_postgres());
            Cell::Text(usual.map_or_else(|| text.clone(), |usual| usual.into_bytes().into()))
        }
        cell => cell.clone(),
    };
    part.columns.iter().map(cell).collect()
}

/// The inverse of [`narrow`], for a table with `width` columns. What the part lacks counts as unchanged.
pub fn widen(part: &PartPlan, row: Row, width: usize) -> Row {
    let mut wide = vec![Cell::Unchanged; width];
    part.columns.iter().zip(row).for_each(|(column, cell)| wide[place(column)] = cell);
    wide
}

fn place(column: &ColumnPlan) -> usize {
    usize::from(column.number.unsigned_abs()) - 1
}
