//! What a folded window does to each part, and how the source's answers complete that.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::change::{Cell, Group, Row, RowKey};
use crate::plan::{PartId, PartPlan};

/// What one window does to each part, in load order.
pub type Writes = [(PartId, PartWrites)];

/// What one window does to one part, in the order of these fields.
#[derive(Debug, Default, PartialEq)]
pub struct PartWrites {
    pub truncate: bool,
    pub deletes: Vec<Row>,
    /// For each delete, how many equal rows go. That matters only without a key.
    pub copies: Vec<usize>,
    pub puts: Vec<Row>,
    /// How many of the puts, from the first on, are of rows that the source did not have before.
    pub inserts: usize,
    /// The rows of which the log tells too little, and that are looked up in the source. What it has under their
    /// identity may be newer than the window, but then the changes that made it so are still to come.
    pub unknown: Vec<Row>,
    /// The rows on which the source has yet to evaluate the filter and the computed columns, each followed by their
    /// inputs. Each has the number of equal rows that came or, if negative, went.
    pub unevaluated: Vec<(Row, isize)>,
    /// The group of transactions that has changed each row, by the row's identity.
    pub groups: HashMap<RowKey, Group>,
}

impl PartWrites {
    pub fn needs_source(&self) -> bool {
        !self.unknown.is_empty() || !self.unevaluated.is_empty()
    }

    /// Settles the unevaluated rows. `accepted` has the computed cells of those that pass the filter, by their place.
    pub fn apply_evaluation(&mut self, part: &PartPlan, mut accepted: HashMap<usize, Vec<Cell>>) {
        let (identity, mut counts) = (part.identity_columns(), BTreeMap::<RowKey, (Row, isize)>::new());
        let mut refused = Vec::new();
        for (place, (mut row, count)) in std::mem::take(&mut self.unevaluated).into_iter().enumerate() {
            row.truncate(part.columns.len());
            let cells = accepted.remove(&place);
            let passes_filter = cells.is_some();
            let computed =
                row.iter_mut().zip(&part.columns).filter(|(_, column)| column.expression.is_some());
            computed.zip(cells.into_iter().flatten()).for_each(|((cell, _), value)| *cell = value);
            match (passes_filter && part.admits(&row), part.key.is_some()) {
                (true, true) => self.puts.push(row),
                (true, false) => counts.entry(RowKey::of(&row, &identity)).or_insert((row, 0)).1 += count,
                (false, true) => refused.push(row),
                (false, false) => {}
            }
        }
        counts.into_values().for_each(|(row, count)| self.add_copies(row, count));
        self.delete_once(part, refused);
    }

    /// Has the unevaluated rows looked up in the table instead, which is right only for rows with a key.
    pub fn look_up_unevaluated(&mut self, part: &PartPlan) {
        self.inserts = 0;
        self.unknown.extend(self.unevaluated.drain(..).map(|(row, _)| row[..part.columns.len()].to_vec()));
    }

    /// Settles the unknown rows with what the source has under their identities. Returns those whose identities are
    /// among the `postponed`, which stay unknown.
    pub fn resolve(&mut self, part: &PartPlan, found: Vec<Row>, postponed: &[Row]) -> Vec<Row> {
        let identity = part.identity_columns();
        let mut absent: BTreeMap<RowKey, Option<Row>> =
            self.unknown.drain(..).map(|row| (RowKey::of(&row, &identity), Some(row))).collect();
        let rest =
            Vec::from_iter(postponed.iter().filter_map(|row| absent.remove(&RowKey::of(row, &identity))?));
        for row in found {
            if let Some(entry) = absent.get_mut(&RowKey::of(&row, &identity)) {
                *entry = None;
                self.puts.push(row);
            }
        }
        self.delete_once(part, absent.into_values().flatten());
        rest
    }

    /// Deletes those of `rows` that are not deleted yet.
    fn delete_once(&mut self, part: &PartPlan, rows: impl IntoIterator<Item = Row>) {
        let identity = part.identity_columns();
        let deleted = HashSet::<RowKey>::from_iter(self.deletes.iter().map(|row| RowKey::of(row, &identity)));
        for row in rows.into_iter().filter(|row| !deleted.contains(&RowKey::of(row, &identity))) {
            self.delete(row, usize::MAX);
        }
    }

    pub(super) fn add_copies(&mut self, row: Row, count: isize) {
        match count {
            ..0 => self.delete(row, count.unsigned_abs()),
            _ => self.puts.extend(std::iter::repeat_n(row, count.unsigned_abs())),
        }
    }

    pub fn delete(&mut self, row: Row, copies: usize) {
        self.deletes.push(row);
        self.copies.push(copies);
    }

    pub fn len(&self) -> usize {
        self.deletes.len() + self.puts.len()
    }
}
