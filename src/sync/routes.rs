//! From the log's relations and columns to the plan's.

use std::collections::HashMap;

use crate::change::{Cell, Change, Row};
use crate::plan::{Plan, TableId, TablePlan};
use crate::postgres::Relation;
use crate::schema::{Oid, Schema, Table};

#[derive(Default)]
pub struct Routes {
    relations: HashMap<Oid, Relation>,
    /// None for a relation that the plan does not have.
    routes: HashMap<Oid, Option<Route>>,
    /// The last two relations that were described.
    described: [Option<Oid>; 2],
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
        self.described = [self.described[1], Some(relation.oid)];
        self.routes.remove(&relation.oid);
        self.relations.insert(relation.oid, relation);
    }

    /// A publication through the root sends a partition's rows as the root's, but first describes the root and
    /// then the partition. One that the catalog does not have has come and gone between two looks.
    pub fn is_of_unknown_partition(&self, relation: Oid, schema: &Schema) -> bool {
        let [Some(root), Some(leaf)] = self.described else { return false };
        let lacks_leaf = |table: &Table| table.partitioned && table.leaves.iter().all(|it| it.oid != leaf);
        root == relation && root != leaf && schema.table(root).is_some_and(lacks_leaf)
    }

    /// For when the plan or the catalog has changed.
    pub fn forget(&mut self) {
        self.routes.clear();
    }

    pub fn end_descriptions(&mut self) {
        self.described = [None; 2];
    }

    pub fn find(&mut self, relation: Oid, plan: &Plan, schema: &Schema) -> Option<&Route> {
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
            Change::TooLarge => false,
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
