//! Creates whole tables with one statement, whose text is the same for every schema.
//!
//! Neo4j takes tens of milliseconds to plan a statement, which is most of what a small table costs. Here the labels and
//! types travel as values. Neo4j cannot seek an index by such a label, so each row's parents are found beforehand, among
//! the rows of the same statement.

use std::collections::{HashMap, HashSet};

use neo4rs::BoltType;

use crate::change::Row;
use crate::engine::WholeTable;
use crate::error::Result;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::plan::{Label, PartPlan, Plan, PropertyName, Reference, RelationshipType, Shape};
use crate::schema::TableName;
use crate::value::Value;

/// Tables whose rows have all their parents among each other.
pub struct Subgraph<'a> {
    plan: &'a Plan,
    tables: Vec<&'a WholeTable>,
}

/// A node, by its table and its place among all nodes.
type Node<'a> = (&'a TableName, usize);

/// A row's values of some properties, as bytes.
type Key = Vec<u8>;

/// A label, and the properties by which references name its nodes.
type Naming<'a> = (&'a Label, &'a [PropertyName]);

struct Parents<'a>(HashMap<Naming<'a>, HashMap<Key, Node<'a>>>);

/// A row's relationship, between the nodes that have these places.
struct Relationship<'a> {
    kind: &'a RelationshipType,
    ends: [usize; 2],
    /// The row, if it is itself the relationship.
    row: Option<(&'a PartPlan, &'a Row)>,
}

impl<'a> Subgraph<'a> {
    /// The largest one within `tables`.
    pub fn within(plan: &'a Plan, tables: &'a [WholeTable]) -> Self {
        let is_plain = |table: &&WholeTable| table.parts.iter().all(|(id, _)| is_plain(&plan[*id]));
        let mut subgraph = Self { plan, tables: tables.iter().filter(is_plain).collect() };
        let parents = subgraph.parents();
        let mut needs = HashMap::<&TableName, HashSet<&TableName>>::from_iter(
            subgraph.tables.iter().filter_map(|it| Some((&it.name, subgraph.tables_needed(it, &parents)?))),
        );
        while let Some((&name, _)) =
            needs.iter().find(|(_, needed)| needed.iter().any(|it| !needs.contains_key(it)))
        {
            needs.remove(name);
        }
        subgraph.tables.retain(|table| needs.contains_key(&table.name));
        subgraph
    }

    pub fn tables(&self) -> &[&'a WholeTable] {
        &self.tables
    }

    /// The tables that have the parents of the table's rows. `None` if a row would have to wait.
    fn tables_needed(&self, table: &'a WholeTable, parents: &Parents<'a>) -> Option<HashSet<&'a TableName>> {
        let mut needed = HashSet::new();
        for (part, row) in rows_of(self.plan, table) {
            for reference in part.references().map(|it| it.reference()) {
                if part.label().is_none() || key(part, &reference.properties, row).is_some() {
                    needed.insert(parents.find(part, reference, row)?.0);
                }
            }
        }
        Some(needed)
    }

    fn rows(&self) -> impl Iterator<Item = (&'a PartPlan, &'a Row)> {
        self.tables.iter().flat_map(|table| rows_of(self.plan, table))
    }

    fn nodes(&self) -> impl Iterator<Item = (&'a PartPlan, &'a Row)> {
        self.rows().filter(|(part, _)| part.label().is_some())
    }

    fn parents(&self) -> Parents<'a> {
        let mut named_by = HashMap::<&Label, HashSet<&[PropertyName]>>::new();
        for reference in self.plan.referrers().map(|(_, it)| it.reference()) {
            named_by.entry(&reference.parent_label).or_default().insert(&reference.parent_properties);
        }
        let mut parents = HashMap::<_, HashMap<_, _>>::new();
        for (place, (part, row)) in self.nodes().enumerate() {
            let label = part.shape.own_label();
            for &names in named_by.get(label).into_iter().flatten() {
                let entry = key(part, names, row).map(|key| (key, (&part.name, place)));
                parents.entry((label, names)).or_default().extend(entry);
            }
        }
        Parents(parents)
    }

    fn relationships(&self) -> Vec<Relationship<'a>> {
        let (parents, mut all) = (self.parents(), Vec::new());
        for (child, (part, row)) in self.nodes().enumerate() {
            all.extend(part.shape.links().iter().filter_map(|link| {
                let (_, parent) = parents.find(part, &link.reference, row)?;
                Some(Relationship {
                    kind: &link.relationship_type,
                    ends: link.direction.order(child, parent),
                    row: None,
                })
            }));
        }
        all.extend(self.rows().filter_map(|(part, row)| {
            let Shape::Relationship(join) = &part.shape else { return None };
            let [start, end] = join.ends.each_ref().map(|end| parents.find(part, end, row));
            Some(Relationship {
                kind: &join.relationship_type,
                ends: [start?.1, end?.1],
                row: Some((part, row)),
            })
        }));
        all
    }
}

impl<'a> Parents<'a> {
    fn find(&self, part: &PartPlan, reference: &'a Reference, row: &Row) -> Option<Node<'a>> {
        let nodes = self.0.get(&(&reference.parent_label, &reference.parent_properties[..]))?;
        nodes.get(&key(part, &reference.properties, row)?).copied()
    }
}

impl Transaction {
    pub async fn create_subgraph(&mut self, subgraph: &Subgraph<'_>) -> Result<()> {
        let node = |(part, row): (&PartPlan, &Row)| {
            let labels = part.shape.fixed_labels().into_iter().map(|label| label.as_ref().into());
            bolt::list([bolt::list(labels), properties(Some((part, row)))])
        };
        let relationship = |Relationship { kind, ends, row }| {
            let [start, end] = ends.map(|place| BoltType::from(place as i64));
            bolt::list([start, end, kind.as_ref().into(), properties(row)])
        };
        let lists = [
            bolt::list(subgraph.nodes().map(node)),
            bolt::list(subgraph.relationships().into_iter().map(relationship)),
        ];
        let text = format!(
            "UNWIND {ITEMS}[0] AS r CREATE (n:$(r[0])) SET n = r[1] WITH collect(n) AS nodes
             FOREACH (r IN {ITEMS}[1] | FOREACH (source IN [nodes[r[0]]] | FOREACH (target IN [nodes[r[1]]] |
                 CREATE (source)-[e:$(r[2])]->(target) SET e = r[3])))"
        );
        self.run(Statement::over(text, bolt::list(lists))).await
    }
}

/// Whether each of the part's rows is one node or one relationship, with labels that the plan names.
fn is_plain(part: &PartPlan) -> bool {
    !matches!(part.shape, Shape::Embedded(_))
        && part.elements().is_none()
        && part.label_property().is_none()
        && part.shared_values().next().is_none()
}

fn rows_of<'a>(plan: &'a Plan, table: &'a WholeTable) -> impl Iterator<Item = (&'a PartPlan, &'a Row)> {
    table.parts.iter().flat_map(|(id, rows)| rows.iter().map(|row| (&plan[*id], row)))
}

/// The row's values of these properties, unless one is NULL. Values with equal bytes are equal to Neo4j. It takes some
/// others for equal too, such as 1 and 1.0, and their table is then left to the statements that seek.
fn key(part: &PartPlan, names: &[PropertyName], row: &Row) -> Option<Key> {
    let values = Vec::from_iter(part.properties_named(names).into_iter().map(|it| part.value(it, row)));
    postcard::to_allocvec(&values).ok().filter(|_| !values.contains(&Value::Null))
}

fn properties(row: Option<(&PartPlan, &Row)>) -> BoltType {
    let entries = row.into_iter().flat_map(|(part, row)| {
        part.properties.iter().map(move |it| (it.name.as_ref().into(), bolt::value(part.value(it, row))))
    });
    BoltType::Map(entries.collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::fixture::{default_plan, part, row};
    use crate::schema::fixture::{INT, schema, table};

    /// The tables of the subgraph, and its relationships' ends. `a` refers to itself, `b` to `a` and `c` to `b`. Each row
    /// is its key and its parent's.
    fn subgraph_of(rows: [&[&str]; 3]) -> (String, Vec<[usize; 2]>) {
        let child = |name, parent| {
            table(name).column("id", INT).column("up", INT).key(["id"]).references(["up"], parent)
        };
        let plan = default_plan(&schema([child("a", "a"), child("b", "a"), child("c", "b")]));
        let whole = |(name, rows): (&str, &[&str])| {
            let id = part(&plan, name);
            WholeTable {
                name: plan[id].name.clone(),
                parts: vec![(id, rows.iter().copied().map(row).collect())],
            }
        };
        let tables = Vec::from_iter(["a", "b", "c"].into_iter().zip(rows).map(whole));
        let subgraph = Subgraph::within(&plan, &tables);
        let names = subgraph.tables().iter().map(|it| it.name.name.as_str()).collect();
        (names, subgraph.relationships().iter().map(|it| it.ends).collect())
    }

    #[test]
    fn a_row_finds_its_parent_wherever_that_comes() {
        let found = subgraph_of([&["1 2", "2 -"], &["1 1"], &["7 1"]]);
        assert_eq!(found, ("abc".into(), vec![[0, 1], [2, 0], [3, 2]]));
    }

    #[test]
    fn a_table_with_an_absent_parent_is_left_out_with_the_tables_that_need_its_rows() {
        assert_eq!(subgraph_of([&["1 -"], &["1 9"], &["7 1"]]), ("a".into(), vec![]));
        assert_eq!(subgraph_of([&["1 -"], &["1 9"], &["7 -"]]).0, "ac");
    }
}
