//! From the log's relations and columns to the plan's.

use std::collections::HashMap;

use crate::change::{Cell, Change, Row};
use crate::plan::{ColumnPlan, PartId, Plan};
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
    /// For each of the table's parts, where its columns are in the log's rows.
    parts: Vec<(PartId, Vec<Place>)>,
    /// Without that, the places mean nothing.
    agrees_with_plan: bool,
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
            Route::new(self.relations.get(&relation), plan, source)
        };
        self.routes.entry(relation).or_insert_with(find).as_ref()
    }
}

impl Route {
    fn new(relation: Option<&Relation>, plan: &Plan, source: &Table) -> Option<Self> {
        let places = relation.and_then(|relation| places(relation, source));
        let place = |column: &ColumnPlan| {
            let sent = places.as_ref().and_then(|places| places.get(&column.number));
            sent.map_or(if column.generated { Place::Generated } else { Place::Null }, |&index| {
                Place::At(index)
            })
        };
        let parts = plan.iter().filter(|(_, part)| part.oid == source.oid);
        let parts =
            Vec::from_iter(parts.map(|(id, part)| (id, Vec::from_iter(part.columns.iter().map(place)))));
        let (head, of_head) = parts.first().map(|(id, places)| (&plan[*id], places))?;
        let index = |column: usize| match of_head[column] {
            Place::At(index) => Some(index),
            Place::Null | Place::Generated => None,
        };
        let identifies = |column| match index(column).zip(relation) {
            Some((index, relation)) => relation.columns[index].in_identity,
            None => head.key.is_none(),
        };
        Some(Self {
            agrees_with_plan: places.is_some() && head.identity_columns().into_iter().all(identifies),
            key: head.key.iter().flat_map(|key| &key.columns).filter_map(|&column| index(column)).collect(),
            is_partition: source.partitioned,
            parts,
        })
    }

    /// The table's first part.
    pub fn head(&self) -> PartId {
        self.parts[0].0
    }

    pub fn fits(&self, change: &Change) -> bool {
        match change {
            Change::Truncate => !self.is_partition,
            Change::TooLarge => false,
            // A key is NULL only if, at the time, the table did not have it.
            _ => {
                self.agrees_with_plan
                    && change.rows().all(|row| self.key.iter().all(|&it| row.get(it) != Some(&Cell::Null)))
            }
        }
    }

    /// What a change that [`Self::fits`] is to each part.
    pub fn translate(&self, change: Change) -> impl Iterator<Item = (PartId, Change)> {
        let arrange = |places: &[Place], mut row: Row| {
            let cell = |place: &Place| match place {
                Place::At(index) => row.get_mut(*index).map(std::mem::take).unwrap_or_default(),
                Place::Null => Cell::Null,
                Place::Generated => Cell::Unchanged,
            };
            places.iter().map(cell).collect()
        };
        let copies = self.parts.iter().zip(std::iter::repeat_n(change, self.parts.len()));
        copies.map(move |((id, places), change)| (*id, change.map_rows(|row| arrange(places, row))))
    }
}

/// By each column's number, its place in the log's rows. None if the log and the catalog do not agree.
fn places(relation: &Relation, source: &Table) -> Option<HashMap<i16, usize>> {
    let (mut places, mut previous) = (HashMap::new(), None);
    for (index, sent) in relation.columns.iter().enumerate() {
        let column =
            source.columns.iter().find(|it| *it.name == *sent.name && it.type_oid == sent.type_oid)?;
        // Only a partition has an order of its own. Elsewhere, two columns have swapped their names.
        if !source.partitioned && previous.replace(column.number) > Some(column.number) {
            return None;
        }
        places.insert(column.number, index);
    }
    Some(places)
}
