//! The pieces that statements share. Names are quoted here and nowhere else; values are always parameters.

use neo4rs::BoltType;

use super::bolt;
use super::client::Statement;
use crate::change::Row;
use crate::plan::{Join, Label, Link, PropertyName, Reference, Shape, TablePlan, names_of};

pub fn quote(name: impl AsRef<str>) -> String {
    // Neo4j expands \uXXXX before it parses, even between backticks, so a backslash is written as one.
    format!("`{}`", name.as_ref().replace('\\', "\\u005C").replace('`', "``"))
}

pub fn joined(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    items.into_iter().collect::<Vec<_>>().join(separator)
}

/// `n.a`, `n.b`, ...
pub fn properties_of(variable: &str, names: &[PropertyName]) -> Vec<String> {
    names.iter().map(|name| format!("{variable}.{}", quote(name))).collect()
}

/// `r[0]`, `r[1]`, ...
pub fn cells(count: usize) -> Vec<String> {
    (0..count).map(|index| format!("r[{index}]")).collect()
}

pub fn all_equal(left: &[String], right: &[String]) -> String {
    joined(left.iter().zip(right).map(|(left, right)| format!("{left} = {right}")), " AND ")
}

pub fn none_null(values: &[String]) -> String {
    joined(values.iter().map(|value| format!("{value} IS NOT NULL")), " AND ")
}

/// Runs `update` only where `condition` holds, and keeps the row either way.
pub fn only_if(condition: &str, update: &str) -> String {
    format!("FOREACH (_ IN CASE WHEN {condition} THEN [1] ELSE [] END | {update})\n")
}

/// A plan that is cached while a label is still small would otherwise go on scanning it.
pub fn using_index(variable: &str, token: impl AsRef<str>, names: &[PropertyName]) -> String {
    format!("USING INDEX {variable}:{}({})", quote(token), joined(names.iter().map(quote), ", "))
}

/// What follows MATCH to find, as `variable`, the parents that `values` name.
pub fn parents(variable: &str, reference: &Reference, values: &[String]) -> String {
    let Reference { parent_label, parent_properties, .. } = reference;
    let condition = all_equal(&properties_of(variable, parent_properties), values);
    let hint = using_index(variable, parent_label, parent_properties);
    format!("({variable}:{}) {hint} WHERE {condition}", quote(parent_label))
}

/// Binds `variable` to the one parent that `values` name, or to null.
pub fn find_parent(variable: &str, reference: &Reference, values: &[String]) -> String {
    let parents = parents(variable, reference, values);
    match reference.to_key {
        true => format!("OPTIONAL MATCH {parents}\n"),
        // While two rows swap a unique value, the graph may hold it twice.
        false => format!("CALL (*) {{ OPTIONAL MATCH {parents} RETURN {variable} LIMIT 1 }}\n"),
    }
}

/// The pattern from `n` along its own relationship `e` to the parent `p`.
pub fn linked(link: &Link) -> String {
    format!("(n)-[e:{}]->(p:{})", quote(&link.relationship_type), quote(&link.reference.parent_label))
}

pub fn unlink(link: &Link) -> String {
    format!("FOREACH (old IN [{} | e] | DELETE old)", linked(link))
}

/// A node or a relationship, for as long as it exists. Neo4j numbers the two kinds apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EntityId(pub u64);

/// Some of a table's rows in the graph.
#[derive(Debug, Clone, Copy)]
pub enum Target<'a> {
    Like(&'a [Row]),
    Ids(&'a [EntityId]),
}

/// Where a table's rows are in the graph. A statement calls each of them `n`.
#[derive(Clone, Copy)]
pub enum Holder<'a> {
    Nodes(&'a Label),
    /// With its ends as `p0` and `p1`.
    Relationships(&'a Join),
}

impl<'a> Holder<'a> {
    pub fn all(table: &'a TablePlan) -> Vec<Self> {
        match &table.shape {
            Shape::Node { label, .. } => vec![Self::Nodes(label)],
            Shape::Relationship(join) => vec![Self::Relationships(join), Self::Nodes(&join.waiting_label)],
        }
    }

    pub fn pattern(self) -> String {
        match self {
            Self::Nodes(label) => format!("(n:{})", quote(label)),
            Self::Relationships(Join { relationship_type, ends: [start, end], .. }) => {
                let [start, end] = [start, end].map(|end| quote(&end.parent_label));
                format!("(p0:{start})-[n:{}]->(p1:{end})", quote(relationship_type))
            }
        }
    }

    /// What follows MATCH to find the rows whose identity is `values`.
    pub fn identified(self, table: &TablePlan, values: &[String]) -> String {
        let identity = names_of(table.identity());
        let hint = match self {
            Self::Nodes(label) => using_index("n", label, &identity),
            Self::Relationships(join) => using_index("n", &join.relationship_type, &identity),
        };
        format!("{} {hint} WHERE {}", self.pattern(), all_equal(&properties_of("n", &identity), values))
    }

    /// The [`EntityId`] of `n`. Unlike `elementId`, `id` is a small number, which a bitmap can hold.
    pub fn id(self) -> String {
        format!("id(n) * 2 + {}", self.parity())
    }

    /// A statement that finds the target's rows and goes on with `rest`, unless it could find none.
    pub fn select(self, table: &TablePlan, target: Target, rest: &str) -> Option<Statement> {
        let (found, rows) = match target {
            Target::Like(rows) => {
                let identity = table.identity();
                (self.identified(table, &cells(identity.len())), bolt::rows(table, &identity, rows))
            }
            Target::Ids(ids) => {
                let own = ids.iter().filter(|id| id.0 % 2 == self.parity());
                (
                    format!("{} WHERE id(n) = r", self.pattern()),
                    bolt::list(own.map(|id| (id.0 as i64 / 2).into())),
                )
            }
        };
        let is_empty = matches!(&rows, BoltType::List(rows) if rows.is_empty());
        (!is_empty)
            .then(|| Statement::new(format!("UNWIND $rows AS r\nMATCH {found}\n{rest}")).with("rows", rows))
    }

    fn parity(self) -> u64 {
        matches!(self, Self::Relationships(_)).into()
    }
}
