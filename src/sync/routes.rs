//! From the log's relations and columns to the plan's.

use std::collections::HashMap;

use crate::change::{Cell, Change, Row};
use crate::plan::{Plan, TableId, TablePlan};
use crate::postgres::Relation;
use crate::schema::{Fingerprint, Oid, Schema, Table};

#[derive(Default)]
pub struct Routes {
    relations: HashMap<Oid, Relation>,
    /// None for a relation that the plan does not have.
    routes: HashMap<Oid, Option<Route>>,
    /// Under the same catalog, a plan changes only by a table that was held back for its label.
    made_for: Fingerprint,
    tables: usize,
}

pub struct Route {
    pub table: TableId,
    /// For each of the plan's columns, its place in the log's rows. None if the two do not agree.
    places: Option<Vec<Place>>,
    /// Where the key is in the log's rows.
    key: Vec<usize>,
    /// Truncating it says nothing of the table's other rows.
    is_partition: bool,
}

#[derive(Clone, Copy)]
enum Place {
    At(usize),
    /// The column was added later.
    Null,
    Generated,
}

impl Routes {
    pub fn describe(&mut self, relation: Relation) {
        self.routes.remove(&relation.oid);
        self.relations.insert(relation.oid, relation);
    }

    pub fn find(&mut self, relation: Oid, plan: &Plan, schema: &Schema) -> Option<&Route> {
        if self.made_for != schema.fingerprint || self.tables != plan.tables.len() {
            (self.made_for, self.tables) = (schema.fingerprint.clone(), plan.tables.len());
            self.routes.clear();
        }
        let find = || {
            let holds = |it: &&Table| it.oid == relation || it.leaves.iter().any(|leaf| leaf.oid == relation);
            let source = schema.tables.iter().find(holds)?;
            let (table, table_plan) = plan.iter().find(|(_, table)| table.oid == source.oid)?;
            let places =
                self.relations.get(&relation).and_then(|relation| places(relation, table_plan, source));
            let place = |&column: &usize| match places.as_ref()?[column] {
                Place::At(index) => Some(index),
                Place::Null | Place::Generated => None,
            };
            let key = table_plan.key.iter().flat_map(|key| &key.columns).filter_map(place).collect();
            Some(Route { table, places, key, is_partition: source.partitioned })
        };
        self.routes.entry(relation).or_insert_with(find).as_ref()
    }
}

impl Route {
    pub fn fits(&self, change: &Change) -> bool {
        match change {
            Change::Truncate => !self.is_partition,
            // A key is NULL only if, at the time, the table did not have it.
            _ => {
                self.places.is_some()
                    && change.rows().all(|row| self.key.iter().all(|&it| row.get(it) != Some(&Cell::Null)))
            }
        }
    }

    /// For a change that [`Self::fits`].
    pub fn translate(&self, change: Change) -> Change {
        let arrange = |mut row: Row| {
            let cell = |place: &Place| match place {
                Place::At(index) => row.get_mut(*index).map(std::mem::take).unwrap_or_default(),
                Place::Null => Cell::Null,
                Place::Generated => Cell::Unchanged,
            };
            self.places.iter().flatten().map(cell).collect()
        };
        change.map_rows(arrange)
    }
}

fn places(relation: &Relation, plan: &TablePlan, source: &Table) -> Option<Vec<Place>> {
    let mut places: Vec<Place> =
        plan.columns.iter().map(|it| if it.generated { Place::Generated } else { Place::Null }).collect();
    let mut previous = None;
    for (index, sent) in relation.columns.iter().enumerate() {
        let column =
            source.columns.iter().position(|it| *it.name == *sent.name && it.type_oid == sent.type_oid)?;
        // Only a partition has an order of its own. Elsewhere, two columns have swapped their names.
        if !source.partitioned && previous.replace(column) > Some(column) {
            return None;
        }
        places[column] = Place::At(index);
    }
    let identifies = |column: usize| match places[column] {
        Place::At(index) => relation.columns[index].in_identity,
        Place::Null | Place::Generated => plan.key.is_none(),
    };
    plan.identity_columns().into_iter().all(identifies).then_some(places)
}
