//! All that walgraph remembers. It is stored with the data: in the graph, or in Kafka by `capture`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::TableStates;
use crate::change::{Bookmarks, Lsn, Position};
use crate::error::{Kind, Result};
use crate::plan::{Mapping, Pairing, PartPlan, Plan};
use crate::schema::{Imprint, LayoutHistory, Oid, PartitionChanges, ReadReason, Schema, Table};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub source: SourceId,
    pub history: History,
    #[serde(rename = "ledger")]
    pub tables: TableStates,
    /// Only a graph that sinks feed has bookmarks.
    #[serde(skip)]
    pub bookmarks: Bookmarks,
}

impl Checkpoint {
    pub fn new(source: SourceId) -> Self {
        Self {
            source,
            history: History::Unfollowed,
            tables: TableStates::default(),
            bookmarks: Bookmarks::default(),
        }
    }

    /// Whether the graph has every table that it can have.
    pub fn is_loaded(&self) -> bool {
        self.tables.is_all_read() && self.bookmarks.are_past_the_start()
    }
}

/// Tells one source database from all others.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceId {
    pub system: String,
    pub database: String,
    pub database_oid: Oid,
}

const DEBEZIUM: &str = "Debezium";

impl SourceId {
    /// The source of a graph that sinks feed, until the first barrier has named the real one.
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

    /// Refuses a source that is `found` in place of this one, from which the graph or topic (`noun`) was made.
    pub fn require(&self, found: &Self, noun: &str) -> Result<()> {
        if self.is(found) || *self == Self::unknown() {
            return Ok(());
        }
        let difference = match (self.database == found.database, self.system == found.system) {
            (true, true) => format!(": {found} has been dropped and made again"),
            (true, false) => format!(
                " ({self}), not from this one ({found}); after pg_upgrade, a major upgrade of a managed service \
                 or a restore into a new cluster, a database counts as another"
            ),
            (false, _) => format!(" ({self}), not from this one ({found})"),
        };
        Err(Kind::Refused.because(format!("the {noun} was made from another database{difference}")).remedy(format!(
            "check --source. To add a second database, give it a --name and a --label-prefix of its own. If this one \
             replaces the other, start once with --resync, which makes the {noun} equal to it, and so deletes every \
             node and relationship of a row that only the other has"
        )))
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

/// Which log the graph follows, and how far it has got in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum History {
    /// No slot was ever made for this graph.
    Unfollowed,
    /// The slot is of no more use: the next start makes a new one and reads every table.
    Lost,
    /// The graph follows the slot's stream of this publication, on this timeline of the source.
    Followed { timeline: u32, publication: Oid, position: Position },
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

    /// Whether the stream can still tell every change: the publication is the one that was followed, and is whole.
    pub fn fits(&self, schema: &Schema) -> bool {
        let Self::Followed { publication, .. } = self else { return true };
        schema.publication.as_ref().is_some_and(|it| it.oid == *publication && it.sends_every_operation)
    }

    /// Whether sinks feed the graph.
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
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub layouts: BTreeMap<Oid, LayoutHistory>,
    /// The former plan. It is kept until all that only it had is gone from the graph.
    pub replaces: Option<Plan>,
    /// The plan has a filtered table without a key, and its rows are counted from the log. Where a stored model lacks
    /// this, they were looked up, so the graph may have some from past the checkpoint.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub counts_filtered_rows: bool,
}

impl Model {
    pub fn new(mapping: &Mapping, plan: Plan, schema: &Schema) -> Self {
        let imprint = |table: &PartPlan| {
            let source = schema.table(table.oid)?;
            Some((table.oid, Imprint::of(source, table.key_in(source))))
        };
        let imprints = plan.first_parts().filter_map(imprint).collect();
        let sources = plan.first_parts().filter_map(|part| schema.table(part.oid));
        let layouts = sources.map(|table| (table.oid, LayoutHistory::new(table))).collect();
        let counts_filtered_rows = plan.tables.iter().any(PartPlan::is_filtered_without_key);
        Self { mapping: mapping.clone(), imprints, layouts, plan, replaces: None, counts_filtered_rows }
    }

    /// Keeps the layouts of the `former` model that a stream at `position` may still meet.
    pub fn keep_layouts(&mut self, former: &Self, schema: &Schema, position: Lsn) {
        for (table, layouts) in &mut self.layouts {
            former.layouts.get(table).into_iter().for_each(|it| layouts.follow(it, &schema.seen, position));
        }
    }

    /// What has to be read of the table `source`, now that it has these `parts` in the `plan` that follows this one.
    pub fn changes(
        &self,
        plan: &Plan,
        parts: &[PartPlan],
        source: &Table,
    ) -> Result<PartitionChanges, ReadReason> {
        let head = &parts[0];
        let Some(imprint) = self.imprints.get(&source.oid) else {
            return Err(if self.plan.has(&source.name) { "it was replaced" } else { "it is new" });
        };
        let (changes, layouts) =
            (imprint.changes(source, head.key_in(source))?, self.layouts.get(&source.oid));
        if let Some(ambiguity) = layouts.and_then(|layouts| layouts.ambiguity(source)) {
            return Err(ambiguity);
        }
        let takes_whole_row = parts.iter().any(|part| part.inputs().is_none());
        if takes_whole_row && layouts.is_some_and(|layouts| !layouts.is_current(source)) {
            return Err("its SQL takes the whole row, and its columns changed");
        }
        match Pairing::new(&self.plan, plan).edits_suffice(parts) {
            true => Ok(changes),
            false => Err("its shape in the graph changed"),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The texts must be the same to the letter, since the checkpoint moves only if the graph has the expected text.
    #[test]
    fn the_passing_states_of_each_format_are_written_as_they_were_read() {
        let read = |format| std::fs::read_to_string(format!("tests/stored/{format}/states.txt")).unwrap();
        let states = [1, 2].map(read).concat();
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
