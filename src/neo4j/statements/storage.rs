//! Where a table's rows are in the graph, and how a statement finds them.

use neo4rs::BoltType;
use serde::Deserialize;

use super::cypher::{all_equal, bears, cells, has_embedded_row, properties_of, quote, seeking};
use crate::change::Row;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement};
use crate::plan::{Embedding, Join, Label, PartPlan, Property, Shape, names_of};

/// A node or a relationship. Unlike an `elementId`, it is a number, which a bitmap can hold.
///
/// Neo4j gives a deleted entity's number to another, though not while a transaction that saw the first is open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(transparent)]
pub struct EntityId(pub i64);

/// Neo4j numbers the two kinds apart, so the sign bit tells them. No other is free: in the block format, which
/// Enterprise and Aura use, a relationship's number takes 63 bits.
impl EntityId {
    const RELATIONSHIP: i64 = i64::MIN;

    pub(in crate::neo4j) fn of_node(variable: &str) -> String {
        format!("id({variable})")
    }

    pub(in crate::neo4j) fn of_relationship(variable: &str) -> String {
        format!("id({variable}) + {}", Self::RELATIONSHIP)
    }

    pub(in crate::neo4j) fn is_node(self) -> bool {
        self.0 & Self::RELATIONSHIP == 0
    }

    /// What Cypher's `id` gives.
    pub(in crate::neo4j) fn number(self) -> BoltType {
        (self.0 & !Self::RELATIONSHIP).into()
    }
}

/// A statement that binds `n` to each node among `ids` and goes on with `rest`, unless there is none.
pub fn on_nodes(ids: &[EntityId], rest: &str) -> Option<Statement> {
    by_id("(n)", ids.iter().filter(|id| id.is_node()), rest)
}

/// The same for the relationships, with their ends as `p0` and `p1`.
pub fn on_relationships(ids: &[EntityId], rest: &str) -> Option<Statement> {
    by_id("(p0)-[n]->(p1)", ids.iter().filter(|id| !id.is_node()), rest)
}

/// Only in a graph with a hundred or so of that kind does Neo4j rather scan, and then once for the whole list.
fn by_id<'a>(pattern: &str, ids: impl Iterator<Item = &'a EntityId>, rest: &str) -> Option<Statement> {
    let mut ids: Vec<EntityId> = ids.copied().collect();
    ids.sort_unstable();
    ids.dedup();
    (!ids.is_empty()).then(|| {
        let text = format!("MATCH {pattern} WHERE id(n) IN {ITEMS}\n{rest}");
        Statement::over(text, bolt::list(ids.into_iter().map(EntityId::number)))
    })
}

/// Some of a table's rows in the graph.
#[derive(Debug, Clone, Copy)]
pub enum Selector<'a> {
    Like(&'a [Row]),
    /// They may be from an earlier transaction.
    Ids(&'a [EntityId]),
}

impl Selector<'_> {
    pub fn count(self) -> usize {
        match self {
            Self::Like(rows) => rows.len(),
            Self::Ids(ids) => ids.len(),
        }
    }
}

/// A statement calls each of the rows `n`.
#[derive(Clone, Copy)]
pub enum RowStorage<'a> {
    Nodes(&'a Label),
    /// With its ends as `p0` and `p1`.
    Relationships(&'a Join),
    /// `n` is the host.
    Embedded(&'a Embedding),
}

impl<'a> RowStorage<'a> {
    pub fn all(table: &'a PartPlan) -> Vec<Self> {
        match &table.shape {
            Shape::Node { label, .. } => vec![Self::Nodes(label)],
            Shape::Relationship(join) => vec![Self::Relationships(join), Self::Nodes(&join.waiting_label)],
            Shape::Embedded(it) => vec![Self::Embedded(it), Self::Nodes(&it.waiting_label)],
        }
    }

    /// What follows MATCH to scan them.
    pub fn every_row(self) -> String {
        match self {
            Self::Nodes(label) => format!("(n:{})", quote(label)),
            // From their starts: Neo4j ends a scan of a type at a relationship that anyone is just deleting.
            Self::Relationships(Join { relationship_type, ends: [start, end], .. }) => format!(
                "(p0:{}) WITH p0 SKIP 0 MATCH (p0)-[n:{}]->(p1) WHERE {}",
                quote(&start.parent_label),
                quote(relationship_type),
                bears("p1", &end.parent_label)
            ),
            Self::Embedded(it) => {
                format!("(n:{}) WHERE {}", quote(&it.host.parent_label), has_embedded_row(it))
            }
        }
    }

    /// What follows MATCH to find the rows whose identity is `values`.
    pub fn identified(self, table: &PartPlan, values: &[String]) -> String {
        let identity = names_of(table.identity());
        let condition = all_equal(&properties_of("n", &identity), values);
        match self {
            Self::Nodes(label) => {
                format!("(n:{}) {} WHERE {condition}", quote(label), seeking("n", label, &identity))
            }
            Self::Embedded(it) => Self::Nodes(&it.host.parent_label).identified(table, values),
            Self::Relationships(join @ Join { relationship_type, .. }) => format!(
                "(p0)-[n:{}]->(p1) {} WHERE {condition} AND {}",
                quote(relationship_type),
                seeking("n", relationship_type, &identity),
                has_ends(join)
            ),
        }
    }

    /// The [`EntityId`] of `n`.
    pub fn id(self) -> String {
        match self {
            Self::Nodes(_) | Self::Embedded(_) => EntityId::of_node("n"),
            Self::Relationships(_) => EntityId::of_relationship("n"),
        }
    }

    /// A statement that finds the selector's rows and goes on with `rest`, unless it could find none.
    pub fn select(self, table: &PartPlan, selector: Selector, rest: &str) -> Option<Statement> {
        match (selector, self) {
            (Selector::Like([]), _) => None,
            (Selector::Like(rows), _) => {
                let identity = table.identity();
                let found = self.identified(table, &cells(identity.len()));
                let text = format!("UNWIND {ITEMS} AS r\nMATCH {found}\n{rest}");
                Some(Statement::over(text, bolt::rows(table, &identity, rows)))
            }
            (Selector::Ids(ids), Self::Nodes(label)) => {
                on_nodes(ids, &format!("AND {}\n{rest}", bears("n", label)))
            }
            (Selector::Ids(_), Self::Embedded(it)) => {
                let rest = format!("AND CASE WHEN {} THEN true END\n{rest}", has_embedded_row(it));
                Self::Nodes(&it.host.parent_label).select(table, selector, &rest)
            }
            (Selector::Ids(ids), Self::Relationships(join)) => {
                let is_row = bears("n", &join.relationship_type);
                on_relationships(ids, &format!("AND {is_row} AND {}\n{rest}", has_ends(join)))
            }
        }
    }

    /// Finds each of `rows`, and goes on with `rest`. There, `i` is the row's number, and `r` the list of
    /// its `properties`, which start with its identity.
    pub fn look_up<'r>(
        self,
        table: &PartPlan,
        properties: &[&Property],
        rows: impl IntoIterator<Item = &'r Row>,
        rest: &str,
    ) -> Statement {
        let found = self.identified(table, &cells(table.identity().len()));
        let text = format!(
            "UNWIND range(0, size({ITEMS}) - 1) AS i\nWITH i, {ITEMS}[i] AS r\nMATCH {found}\n{rest}"
        );
        Statement::over(text, bolt::rows(table, properties, rows))
    }
}

/// Sources that share a graph also share relationship types.
fn has_ends(Join { ends: [start, end], .. }: &Join) -> String {
    format!("{} AND {}", bears("p0", &start.parent_label), bears("p1", &end.parent_label))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_a_relationship_fits_cyphers_integers_and_comes_back() {
        let added: i64 = EntityId::of_relationship("e").strip_prefix("id(e) + ").unwrap().parse().unwrap();
        for number in [0, 6_917_529_027_641_081_857, i64::MAX] {
            let id = EntityId(number.checked_add(added).unwrap());
            assert_eq!((id.is_node(), id.number()), (false, number.into()));
        }
    }
}
