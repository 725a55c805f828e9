//! All that walgraph remembers. It is stored in the graph and nowhere else.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Baseline, Lsn, Position, Transaction};
use crate::plan::{Mapping, Plan, TablePlan};
use crate::schema::{Imprint, Oid, Table, TableName};

#[derive(Debug, Clone, PartialEq)]
pub struct Checkpoint {
    pub source: SourceId,
    pub history: History,
    pub ledger: Ledger,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceId {
    pub system: String,
    pub database: String,
    pub database_oid: Oid,
}

impl SourceId {
    /// A database keeps its identity through a rename, but not through being dropped and made again.
    pub fn is(&self, other: &Self) -> bool {
        self.system == other.system && self.database_oid == other.database_oid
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
}

impl History {
    pub fn position(&self) -> Option<Position> {
        match self {
            Self::Followed { position, .. } => Some(*position),
            Self::Unfollowed | Self::Lost => None,
        }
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
    /// Why what the graph has of a table will not do under this plan for it and this catalog entry, if so.
    pub fn outdated_by(&self, table: &TablePlan, source: &Table) -> Option<&'static str> {
        let Some(before) = self.plan.table(&table.name) else { return Some("it is new") };
        let Some(imprint) = self.imprints.get(&table.oid).filter(|_| before.oid == table.oid) else {
            return Some("it was replaced");
        };
        imprint
            .outdated_by(source)
            .or((!table.stores_rows_like(before)).then_some("its shape in the graph changed"))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TableState {
    /// It will be read from a snapshot; until then its changes are dropped.
    Unread { reason: String },
    /// It cannot be followed until someone acts.
    Held { cause: String, remedy: String },
    /// It was read, and the stream has not yet passed that snapshot.
    Ahead(Baseline),
}

/// The tables that do not simply follow the stream.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<(TableName, TableState)>", into = "Vec<(TableName, TableState)>")]
pub struct Ledger(BTreeMap<TableName, TableState>);

impl From<Vec<(TableName, TableState)>> for Ledger {
    fn from(entries: Vec<(TableName, TableState)>) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl From<Ledger> for Vec<(TableName, TableState)> {
    fn from(ledger: Ledger) -> Self {
        ledger.0.into_iter().collect()
    }
}

impl Ledger {
    pub fn get(&self, table: &TableName) -> Option<&TableState> {
        self.0.get(table)
    }

    pub fn set(&mut self, table: &TableName, state: TableState) {
        self.0.insert(table.clone(), state);
    }

    /// Marks a table as unread, unless it already is, or is held.
    pub fn distrust(&mut self, table: &TableName, reason: &str) {
        if matches!(self.get(table), None | Some(TableState::Ahead(_))) {
            self.set(table, TableState::Unread { reason: reason.to_owned() });
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&TableName, &TableState)> {
        self.0.iter()
    }

    pub fn is_unread(&self, table: &TableName) -> bool {
        matches!(self.get(table), Some(TableState::Unread { .. }))
    }

    pub fn unread(&self) -> impl Iterator<Item = &TableName> {
        self.0.keys().filter(|table| self.is_unread(table))
    }

    pub fn held(&self) -> impl Iterator<Item = (&TableName, &str, &str)> {
        self.iter().filter_map(|(table, state)| match state {
            TableState::Held { cause, remedy } => Some((table, cause.as_str(), remedy.as_str())),
            _ => None,
        })
    }

    /// Whether the transaction's changes to the table are for the stream to apply.
    pub fn takes(&self, table: &TableName, transaction: &Transaction) -> bool {
        match self.get(table) {
            None => true,
            Some(TableState::Ahead(baseline)) => !baseline.holds(transaction),
            Some(TableState::Unread { .. } | TableState::Held { .. }) => false,
        }
    }

    /// Forgets the snapshots that the stream has passed.
    pub fn pass(&mut self, lsn: Lsn) {
        self.0.retain(|_, state| !matches!(state, TableState::Ahead(baseline) if baseline.until <= lsn));
    }

    pub fn keep_only(&mut self, plan: &Plan) {
        self.0.retain(|table, _| plan.table(table).is_some());
    }
}
