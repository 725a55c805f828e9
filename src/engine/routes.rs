//! Finds the parts of the plan that a change in the log is for, and puts its columns in their order.

use std::collections::{BTreeMap, HashMap};

use crate::change::{Cell, Change, Relation, Row, Transaction, hash_cells};
use crate::plan::{ColumnPlan, PartId, PartPlan, Plan};
use crate::schema::{EnumLabels, Layout, LayoutHistory, Oid, Schema, Scope, Table};
use crate::value::HashKey;

/// What routes are made from.
#[derive(Clone, Copy)]
pub struct RouteCatalog<'a> {
    pub plan: &'a Plan,
    pub schema: &'a Schema,
    /// A table that has none here is taken to have had its current columns all along.
    pub layouts: &'a BTreeMap<Oid, LayoutHistory>,
}

#[derive(Default)]
pub struct Routes {
    relations: HashMap<Oid, Relation>,
    /// None for a relation that the plan does not have.
    routes: HashMap<Oid, Option<Route>>,
    /// The last two relations that were described.
    described: [Option<Oid>; 2],
}

pub struct Route {
    /// For each of the table's parts, where its columns and the inputs of its SQL are in the log's rows.
    parts: Vec<(PartId, Vec<Place>)>,
    /// The log describes the relation as the plan has it. Otherwise the places mean nothing.
    agrees_with_plan: bool,
    /// Where the key is in the log's rows.
    key: Vec<usize>,
    /// Where enums are in the log's rows.
    enums: Vec<(usize, EnumLabels)>,
    /// The relation's rows, if it is a partition. Its TRUNCATE says nothing of the table's other rows.
    partition: Option<Scope>,
}

/// Where a part's column is in the log's rows.
enum Place {
    At(usize),
    /// As `At`, for a column that the SQL needs too.
    Copy(usize),
    /// The log lacks the column, since it is generated or computed, or was added later. This stands in for it.
    Absent(Cell),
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

    /// Forgets the routes, since the plan or the catalog has changed.
    pub fn forget(&mut self) {
        self.routes.clear();
    }

    /// Called after each change: descriptions tell of the partition of the next change only.
    pub fn end_descriptions(&mut self) {
        self.described = [None; 2];
    }

    /// A route lasts until the relation is described again, so any of its transactions will do to make it.
    pub fn find(
        &mut self,
        relation: Oid,
        transaction: &Transaction,
        catalog: RouteCatalog,
    ) -> Option<&Route> {
        let find = || {
            let holds = |it: &&Table| it.oid == relation || it.leaves.iter().any(|leaf| leaf.oid == relation);
            let source = catalog.schema.tables.iter().find(holds)?;
            let mut route = Route::new(self.relations.get(&relation), transaction, catalog, source)?;
            let scope = source.leaves.iter().find(|leaf| leaf.oid == relation).map(|leaf| leaf.scope.clone());
            route.partition = source.partitioned.then(|| scope.unwrap_or_default());
            Some(route)
        };
        self.routes.entry(relation).or_insert_with(find).as_ref()
    }
}

impl Route {
    fn new(
        relation: Option<&Relation>,
        transaction: &Transaction,
        catalog: RouteCatalog,
        source: &Table,
    ) -> Option<Self> {
        let current = Layout::of(source);
        let span = catalog.layouts.get(&source.oid).map_or(current.alone(), |it| it.span_of(transaction));
        // Only a partition has its columns in an order of its own.
        let numbers = relation.and_then(|relation| {
            span.numbers(relation.columns.iter().map(|it| (&*it.name, it.type_oid)), !source.partitioned)
        });
        let index_of = |number: i16| numbers.as_ref()?.iter().position(|&it| it == number);
        let place = |number: i16, fill: Option<&[u8]>| match index_of(number) {
            Some(index) => Place::At(index),
            None if span.is_generated(number) => Place::Absent(Cell::Unchanged),
            None => Place::Absent(fill.map_or(Cell::Null, |text| Cell::Text(text.into()))),
        };
        let places_of = |part: &PartPlan| {
            let inputs = part.inputs().unwrap_or_default();
            let own = |ColumnPlan { number, fill, .. }: &ColumnPlan| match place(*number, fill.as_deref()) {
                Place::At(index) if inputs.contains(number) => Place::Copy(index),
                other => other,
            };
            Vec::from_iter(
                part.columns.iter().map(own).chain(inputs.iter().map(|&number| place(number, None))),
            )
        };
        let parts = catalog.plan.iter().filter(|(_, part)| part.oid == source.oid);
        let parts = Vec::from_iter(parts.map(|(id, part)| (id, places_of(part))));
        let head = &catalog.plan[parts.first()?.0];
        let index = |column: usize| index_of(head.columns[column].number);
        let identifies = |column| match index(column).zip(relation) {
            Some((index, relation)) => relation.columns[index].in_identity,
            None => head.key.is_none(),
        };
        Some(Self {
            agrees_with_plan: numbers.is_some() && head.identity_columns().into_iter().all(identifies),
            key: head.key.iter().flat_map(|key| &key.columns).filter_map(|&column| index(column)).collect(),
            enums: source
                .columns
                .iter()
                .filter_map(|it| index_of(it.number).zip(it.enum_labels.clone()))
                .collect(),
            partition: None,
            parts,
        })
    }

    pub fn first_part(&self) -> PartId {
        self.parts[0].0
    }

    pub fn partition(&self) -> Option<&Scope> {
        self.partition.as_ref()
    }

    /// Whether the change can be applied under the plan. If not, some or all of the table has to be read again.
    pub fn fits(&self, change: &Change, transaction: &Transaction, schema: &Schema) -> bool {
        // A key is NULL only if, at the time, the table did not have it.
        let has_key = |row: &Row| self.key.iter().all(|&it| row.get(it) != Some(&Cell::Null));
        let has_known_labels = |row: &Row| {
            let mut texts =
                self.enums.iter().filter_map(|(index, labels)| Some((row.get(*index)?.text()?, labels)));
            texts.all(|(text, labels)| labels.explain(text, transaction, &schema.seen))
        };
        match change {
            Change::Truncate => self.partition.is_none(),
            Change::TooLarge => false,
            _ => self.agrees_with_plan && change.rows().all(|row| has_key(row) && has_known_labels(row)),
        }
    }

    /// What a change that [`Self::fits`] is to each part.
    pub fn translate(
        &self,
        change: Change,
        plan: &Plan,
        key: Option<&HashKey>,
    ) -> impl Iterator<Item = (PartId, Change)> {
        let arrange = move |id: PartId, places: &[Place], mut row: Row| {
            let cell = |place: &Place| match place {
                Place::At(index) => row.get_mut(*index).map(std::mem::take).unwrap_or_default(),
                Place::Copy(index) => row.get(*index).cloned().unwrap_or_default(),
                Place::Absent(cell) => cell.clone(),
            };
            let mut arranged: Row = places.iter().map(cell).collect();
            hash_cells(&plan[id].columns, &mut arranged, key);
            arranged
        };
        let copies = self.parts.iter().zip(std::iter::repeat_n(change, self.parts.len()));
        copies.map(move |((id, places), change)| (*id, change.map_rows(|row| arrange(*id, places, row))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::fixture::{default_plan, insert, row};
    use crate::change::{Lsn, RelationColumn, Xid};
    use crate::schema::fixture::{INT, TEXT, schema, table};

    const TRANSACTION: Transaction = Transaction { commit: Lsn(1), xid: Xid(1), committed_at: 0 };

    fn catalog(edit: impl FnOnce(&mut Table)) -> Schema {
        let mut schema =
            schema([table("t").column("id", INT).column("a", TEXT).column("b", TEXT).key(["id"])]);
        edit(&mut schema.tables[0]);
        schema
    }

    /// How the log describes a relation with these columns, of which `id` is the key.
    fn relation(oid: Oid, columns: &str) -> Relation {
        let column = |name: &str| RelationColumn {
            name: name.into(),
            type_oid: Oid(if name == "id" { 23 } else { 25 }),
            in_identity: name == "id",
        };
        Relation { oid, columns: columns.split(' ').map(column).collect() }
    }

    /// The rows that the plan gets for a change to the table's first leaf, or `None` if the change does not fit.
    fn routed(schema: &Schema, columns: &str, change: Change) -> Option<Vec<Row>> {
        let (mut routes, oid) = (Routes::default(), schema.tables[0].leaves[0].oid);
        routes.describe(relation(oid, columns));
        let catalog = RouteCatalog { plan: &default_plan(schema), schema, layouts: &BTreeMap::new() };
        let route = routes.find(oid, &TRANSACTION, catalog).unwrap();
        route.fits(&change, &TRANSACTION, schema).then(|| {
            route
                .translate(change, catalog.plan, None)
                .flat_map(|(_, it)| Vec::from_iter(it.rows().cloned()))
                .collect()
        })
    }

    fn partitioned(table: &mut Table) {
        (table.partitioned, table.leaves[0].oid) = (true, Oid(7));
    }

    #[test]
    fn the_log_may_lack_a_column_only_if_that_is_generated_or_later() {
        assert_eq!(routed(&catalog(|_| {}), "id a", insert("1 x")), None);
        let generated = catalog(|table| table.columns[1].generated = true);
        assert_eq!(routed(&generated, "id b", insert("1 y")), Some(vec![row("1 ? y")]));
    }

    #[test]
    fn only_a_partition_may_have_its_columns_in_another_order() {
        assert_eq!(routed(&catalog(partitioned), "b id a", insert("y 1 x")), Some(vec![row("1 x y")]));
        assert_eq!(routed(&catalog(|_| {}), "id b a", insert("1 y x")), None);
    }

    #[test]
    fn a_change_from_before_a_change_of_the_columns_or_the_key_does_not_fit() {
        assert_eq!(routed(&catalog(|_| {}), "id dropped", insert("1 x")), None);
        assert_eq!(
            routed(&catalog(|table| table.columns[1].type_oid = Oid(20)), "id a b", insert("1 x y")),
            None
        );
        assert_eq!(routed(&catalog(|_| {}), "a b", insert("x y")), None);
        assert_eq!(routed(&catalog(|_| {}), "id a b", insert("- x y")), None);
    }

    #[test]
    fn a_truncate_fits_a_table_but_not_a_partition_and_a_lost_row_fits_neither() {
        assert_eq!(routed(&catalog(|_| {}), "id a b", Change::Truncate), Some(Vec::new()));
        assert_eq!(routed(&catalog(partitioned), "id a b", Change::Truncate), None);
        assert_eq!(routed(&catalog(|_| {}), "id a b", Change::TooLarge), None);
    }

    #[test]
    fn a_relation_outside_the_catalog_has_no_route() {
        let schema = catalog(|_| {});
        let catalog =
            RouteCatalog { plan: &default_plan(&schema), schema: &schema, layouts: &BTreeMap::new() };
        assert!(Routes::default().find(Oid(1), &TRANSACTION, catalog).is_none());
    }

    #[test]
    fn a_partition_that_the_catalog_lacks_is_noticed_for_the_next_change_only() {
        let (schema, mut routes) = (catalog(partitioned), Routes::default());
        let root = schema.tables[0].oid;
        for (leaf, is_unknown) in [(7, false), (8, true)] {
            [root, Oid(leaf)].into_iter().for_each(|oid| routes.describe(relation(oid, "id a b")));
            assert_eq!(routes.is_of_unknown_partition(root, &schema), is_unknown);
        }
        routes.end_descriptions();
        assert!(!routes.is_of_unknown_partition(root, &schema));
    }
}
