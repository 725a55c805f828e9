//! All that walgraph remembers. It is stored with the data: in the graph, or in Kafka by `capture`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Bookmarks, Position, TableStates};
use crate::plan::{Mapping, PartPlan, Plan, store_rows_alike};
use crate::schema::{Imprint, Oid, Schema, Table};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub source: SourceId,
    pub history: History,
    pub ledger: TableStates,
    /// Only a graph that sinks feed has any.
    #[serde(skip)]
    pub bookmarks: Bookmarks,
}

impl Checkpoint {
    pub fn new(source: SourceId) -> Self {
        Self {
            source,
            history: History::Unfollowed,
            ledger: TableStates::default(),
            bookmarks: Bookmarks::default(),
        }
    }

    /// Whether the graph has every table that it can have.
    pub fn is_loaded(&self) -> bool {
        self.ledger.is_all_read() && self.bookmarks.are_past_the_start()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceId {
    pub system: String,
    pub database: String,
    pub database_oid: Oid,
}

const DEBEZIUM: &str = "Debezium";

impl SourceId {
    /// Of a graph that no barrier has reached yet.
    pub fn unknown() -> Self {
        Self { system: String::new(), database: String::new(), database_oid: Oid(0) }
    }

    pub fn of_debezium(topics: &str) -> Self {
        Self { system: DEBEZIUM.to_owned(), database: topics.to_owned(), database_oid: Oid(0) }
    }

    pub fn debezium_topics(&self) -> Option<&str> {
        (self.system == DEBEZIUM).then_some(&self.database)
    }

    /// A database keeps its identity through a rename, but not through being dropped and made again.
    pub fn is(&self, other: &Self) -> bool {
        self.system == other.system && self.database_oid == other.database_oid
    }
}

impl std::fmt::Display for SourceId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.debezium_topics() {
            Some(topics) => write!(f, "Debezium's topics {topics}"),
            None => write!(f, "{} in cluster {}", self.database, self.system),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum History {
    /// No slot was ever made for this graph.
    Unfollowed,
    /// The slot is of no more use: the next start makes a new one and reads every table.
    Lost,
    Followed {
        timeline: u32,
        publication: Oid,
        position: Position,
    },
    /// Sinks feed the graph, and every partition has got this far.
    Relayed(Position),
    /// Sinks feed the graph, but the topic lacks records that it needs.
    Stranded,
}

impl History {
    pub fn position(&self) -> Option<Position> {
        match self {
            Self::Followed { position, .. } | Self::Relayed(position) => Some(*position),
            Self::Unfollowed | Self::Lost | Self::Stranded => None,
        }
    }

    pub fn is_relayed(&self) -> bool {
        matches!(self, Self::Relayed(_) | Self::Stranded)
    }
}

/// The plan that the graph has, and the catalog that it was made from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub mapping: Mapping,
    pub plan: Plan,
    pub imprints: BTreeMap<Oid, Imprint>,
    /// The plan before, until all that only it had is gone from the graph.
    pub replaces: Option<Plan>,
}

impl Model {
    pub fn new(mapping: &Mapping, plan: Plan, schema: &Schema) -> Self {
        let imprint = |table: &PartPlan| {
            let source = schema.table(table.oid)?;
            Some((table.oid, Imprint::of(source, table.key_in(source))))
        };
        let imprints = plan.heads().filter_map(imprint).collect();
        Self { mapping: mapping.clone(), imprints, plan, replaces: None }
    }

    /// Why what the graph has of a table will not do under these parts for it and this catalog entry, if so.
    pub fn outdated_by(&self, parts: &[PartPlan], source: &Table) -> Option<&'static str> {
        let before = self.plan.parts(&source.name);
        let Some(head) = before.first() else { return Some("it is new") };
        let Some(imprint) = self.imprints.get(&source.oid).filter(|_| head.oid == source.oid) else {
            return Some("it was replaced");
        };
        imprint
            .outdated_by(source, parts[0].key_in(source))
            .or((!store_rows_alike(parts, before)).then_some("its shape in the graph changed"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// To the letter, since the checkpoint moves only if the graph has the expected text.
    #[test]
    fn the_passing_states_of_format_1_are_written_as_they_were_read() {
        let states = std::fs::read_to_string("tests/stored/1/states.txt").unwrap();
        assert_ne!(states, "");
        for (part, stored) in states.lines().map(|line| line.split_once(' ').unwrap()) {
            let again = match part {
                "history" => json!(serde_json::from_str::<History>(stored).unwrap()),
                _ => json!(serde_json::from_str::<TableStates>(stored).unwrap()),
            };
            assert_eq!(again.to_string(), stored);
        }
    }
}
