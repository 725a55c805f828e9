//! Makes a flight of a job's rows: the fence, the [ordinary statements](crate::neo4j::statements::ordinary), and whatever
//! the waiting hints say must be asserted.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};

use serde::Deserialize;

use super::waiting_hints::WaitingHint;
use super::writer::Writer;
use crate::change::{PartWrites, Row, Writes};
use crate::engine::failpoint;
use crate::error::Result;
use crate::neo4j::{Created, Creation, Flight, Newness, RowStatement, Section, SharedValues};
use crate::plan::{PartId, PartPlan, ReferenceId, Shape};
use crate::value::Value;

pub struct FlightWrite<'w, 'a> {
    writer: &'w mut Writer<'a>,
    flight: Flight,
    /// For each statement that may leave rows waiting, its number and their part.
    puts: Vec<(usize, PartId)>,
    /// The references on which the flight asserts that nothing waits.
    unawaited: Vec<ReferenceId>,
    rows: usize,
}

impl<'w, 'a> FlightWrite<'w, 'a> {
    pub fn begin(writer: &'w mut Writer<'a>) -> Self {
        let mut flight = Flight::default();
        writer.fence().for_each(|statement| flight.push(statement));
        Self { writer, flight, puts: Vec::new(), unawaited: Vec::new(), rows: 0 }
    }

    pub fn flight(&mut self) -> &mut Flight {
        &mut self.flight
    }

    /// Sends the flight. Returns false if an assertion has failed, so that nothing was written.
    pub async fn send(self) -> Result<bool> {
        let Self { writer, flight, puts, unawaited, rows } = self;
        failpoint("before_commit");
        let Some(results) = writer.flights().send(&flight).await? else { return Ok(false) };
        failpoint("after_commit");
        writer.count_rows(rows);
        unawaited.into_iter().for_each(|id| writer.note_none_waiting(id));
        for (statement, part) in puts {
            if let Ok((waiting, _)) = Created::deserialize(&results[statement]) {
                writer.note_waiting(part, &waiting);
            }
        }
        Ok(true)
    }

    /// Creates rows that are known to be new.
    pub fn load(&mut self, id: PartId, creation: &Creation, rows: &[Row]) {
        self.rows += rows.len();
        self.flight.push_all(RowStatement::before_put(creation.part, rows, &[]));
        self.noting_waits(id, |flight| flight.load(creation, rows));
        self.flight.push_all(RowStatement::after_put(creation.part, rows));
    }

    /// Puts from parents to children, and deletes from children to parents. None of `writes` may be a truncate.
    ///
    /// The deletes go last where they can. For each index seek, Neo4j copies the ids of all that the transaction has
    /// deleted so far, which made a large one take four times as long.
    pub fn write(&mut self, writes: &Writes, may_put_new_rows: impl Fn(PartId) -> bool) {
        let plan = self.writer.plan();
        let deletes_first = writes.iter().any(|(id, writes)| may_put_deleted_row(&plan[*id], writes));
        if deletes_first {
            self.delete(writes, |of_nodes, part| Section::EarlyDeletes { of_nodes, part });
        }
        for (id, writes) in writes.iter().filter(|(_, it)| !it.puts.is_empty()) {
            self.put(*id, writes, may_put_new_rows(*id));
        }
        if !deletes_first {
            self.delete(writes, |of_nodes, part| Section::LateDeletes { of_nodes, part });
        }
        self.rows += writes.iter().map(|(_, it)| it.len()).sum::<usize>();
    }

    fn delete(&mut self, writes: &Writes, section: fn(bool, Reverse<PartId>) -> Section) {
        let plan = self.writer.plan();
        let mut parts = Vec::from_iter(writes.iter().filter(|(_, it)| !it.deletes.is_empty()));
        // Nodes go after all else, since they take relationships with them.
        let section_of = |id: PartId| section(plan[id].label().is_some(), Reverse(id));
        parts.sort_by_key(|(id, _)| section_of(*id));
        for (id, PartWrites { deletes, copies, .. }) in parts {
            let referrers = Vec::from_iter(plan.referrers_of(*id).map(|(_, referrer)| referrer));
            self.flight.begin_section(section_of(*id));
            self.assert_attached(*id, deletes);
            self.flight.note_values_of_deleted(&plan[*id], deletes);
            self.flight.delete(&plan[*id], deletes, copies, &referrers);
        }
    }

    fn put(&mut self, id: PartId, PartWrites { puts, inserts, .. }: &PartWrites, may_be_new: bool) {
        let plan = self.writer.plan();
        let part = &plan[id];
        self.flight.begin_section(Section::Puts(id));
        let (new, newness, known) = match &part.shape {
            _ if part.key.is_none() => (&puts[..], Newness::Asserted, &[][..]),
            _ if part.elements().is_some() => (&[][..], Newness::Unknown, &puts[..]),
            Shape::Embedded(_) => (&[][..], Newness::Unknown, &puts[..]),
            _ if may_be_new => (&puts[..], Newness::Unknown, &puts[..]),
            _ => (&puts[..*inserts], Newness::Asserted, &puts[*inserts..]),
        };
        self.flight.push_all(RowStatement::before_put(part, puts, known));
        if part.key.is_none() {
            self.noting_waits(id, |flight| flight.create(part, new, newness));
        } else if part.elements().is_some() {
            self.noting_waits(id, |flight| flight.put_elements(part, known));
        } else {
            self.assert_attached(id, puts);
            for (_, referrer) in plan.referrers_of(id).filter(|(_, it)| !it.reference().to_key) {
                self.flight.assert_same_parents(part, known, referrer);
            }
            self.noting_waits(id, |flight| {
                flight.create(part, new, newness);
                flight.update(part, known);
            });
        }
        self.flight.push_all(RowStatement::after_put(part, puts));
    }

    /// Asserts that nothing is left waiting for any row that the `window` has put. It ends a flight with exclusive access.
    pub fn assert_not_awaited(&mut self, window: &Writes) {
        let plan = self.writer.plan();
        for (parent, writes) in window {
            self.flight.begin_section(Section::Assertions(*parent));
            for (id, referrer) in plan.referrers_of(*parent) {
                // Where foreign keys form a cycle, this very flight may put a child before its parent.
                let comes_first = id.part < *parent && self.puts.iter().any(|(_, part)| *part == id.part);
                match self.writer.hint(id) {
                    Some(WaitingHint::ForAnyParent) => {
                        self.flight.assert_none_waiting(referrer);
                        self.unawaited.push(id);
                    }
                    None if !comes_first => {}
                    _ => self.flight.assert_not_awaited(&plan[*parent], &writes.puts, referrer),
                }
            }
        }
    }

    /// Removes the shared values that the `window` has left unused. It ends a flight with exclusive access.
    pub fn remove_unused_values(&mut self, window: &Writes) {
        let plan = self.writer.plan();
        let written = BTreeSet::from_iter(
            window.iter().flat_map(|(id, _)| plan[*id].shared_values()).map(|it| &it.parent_label),
        );
        for (place, label) in
            plan.value_labels().into_iter().enumerate().filter(|(_, label)| written.contains(label))
        {
            self.flight.begin_section(Section::UnusedValues(place));
            self.flight.remove_noted_values(&SharedValues::new(plan, label));
        }
    }

    /// A row that is no node is another kind of entity while it waits, which the ordinary statements would not find.
    fn assert_attached(&mut self, id: PartId, rows: &[Row]) {
        let part = &self.writer.plan()[id];
        if part.label().is_none() && self.writer.may_have_waiting(id) {
            self.flight.assert_attached(part, rows);
        }
    }

    fn noting_waits(&mut self, id: PartId, add: impl FnOnce(&mut Flight)) {
        let first = self.flight.len();
        add(&mut self.flight);
        self.puts.extend((first..self.flight.len()).map(|statement| (statement, id)));
    }
}

/// Whether a delete that came after the puts might find a row that was put.
fn may_put_deleted_row(part: &PartPlan, PartWrites { deletes, puts, .. }: &PartWrites) -> bool {
    if deletes.is_empty() || puts.is_empty() {
        return false;
    }
    let identity = part.identity();
    // Of other types, Neo4j takes some values for equal that are written differently.
    let key = |row: &Row| -> Option<Vec<String>> {
        let text = |value| match value {
            Value::Integer(number) => Some(number.to_string()),
            Value::String(text) => Some(text),
            _ => None,
        };
        identity.iter().map(|property| text(part.value(property, row))).collect()
    };
    let deleted: Option<HashSet<_>> = deletes.iter().map(key).collect();
    let is_embedded = matches!(part.shape, Shape::Embedded(_));
    is_embedded
        || deleted
            .is_none_or(|deleted| puts.iter().any(|row| key(row).is_none_or(|it| deleted.contains(&it))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::fixture::{default_plan, delete, insert, part};
    use crate::change::{Window, Xid};
    use crate::schema::fixture::{INT, NUMERIC, schema, table};

    #[test]
    fn deletes_go_first_where_the_graph_may_take_a_put_key_for_a_deleted_one() {
        let keyed = |name, kind| table(name).column("id", kind).key(["id"]);
        let plan = default_plan(&schema([keyed("whole", INT), keyed("decimal", NUMERIC)]));
        let goes_first = |table, deleted, put| {
            let (id, mut window) = (part(&plan, table), Window::default());
            window.fold(id, &plan[id], delete(deleted), Xid(1));
            window.fold(id, &plan[id], insert(put), Xid(1));
            may_put_deleted_row(&plan[id], &window.into_writes(&plan)[0].1)
        };
        assert!(!goes_first("whole", "1", "2"));
        assert!(goes_first("whole", "1", "1"));
        assert!(goes_first("decimal", "1.5", "1.50"));
    }
}
