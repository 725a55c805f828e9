//! The tables that do not simply follow the stream.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Baseline, Lsn, Transaction};
use crate::plan::Plan;
use crate::schema::TableName;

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

const THEN: &str = "; then ";

/// The first row of a table that did not get into the graph. The table's changes go on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rejection {
    pub table: TableName,
    pub cause: String,
    pub remedy: String,
}

impl Rejection {
    pub const REPAIR: &str = "run `walgraph verify --repair`";

    pub fn new(table: &TableName, cause: String, first_step: &str) -> Self {
        Self::in_steps(table, cause, first_step, Self::REPAIR)
    }

    /// The first step removes the cause, and the last gets the row in.
    pub fn in_steps(table: &TableName, cause: String, first: &str, last: &str) -> Self {
        Self { table: table.clone(), cause, remedy: format!("{first}{THEN}{last}") }
    }

    pub fn first_step(&self) -> &str {
        self.remedy.split_once(THEN).map_or(&self.remedy, |it| it.0)
    }
}

/// Why a table stays out of sync until someone acts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Trouble<'a> {
    pub table: &'a TableName,
    pub cause: &'a str,
    pub remedy: &'a str,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableStates {
    #[serde(with = "pairs")]
    states: BTreeMap<TableName, TableState>,
    rejections: Vec<Rejection>,
}

impl TableStates {
    pub fn get(&self, table: &TableName) -> Option<&TableState> {
        self.states.get(table)
    }

    /// A table that is to be read, or cannot be, has its rejected rows tried again then.
    pub fn set(&mut self, table: &TableName, state: TableState) {
        self.rejections.retain(|rejection| rejection.table != *table);
        self.states.insert(table.clone(), state);
    }

    /// Marks a table as unread, unless it already is, or is held.
    pub fn distrust(&mut self, table: &TableName, reason: &str) {
        if matches!(self.get(table), None | Some(TableState::Ahead(_))) {
            self.set(table, TableState::Unread { reason: reason.to_owned() });
        }
    }

    pub fn reject(&mut self, rejection: Rejection) {
        if self.rejections.iter().all(|earlier| earlier.table != rejection.table) {
            self.rejections.push(rejection);
        }
    }

    pub fn is_unread(&self, table: &TableName) -> bool {
        matches!(self.get(table), Some(TableState::Unread { .. }))
    }

    /// Each with the reason.
    pub fn unread(&self) -> impl Iterator<Item = (&TableName, &str)> {
        self.states.iter().filter_map(|(table, state)| match state {
            TableState::Unread { reason } => Some((table, reason.as_str())),
            _ => None,
        })
    }

    pub fn is_all_read(&self) -> bool {
        self.unread().next().is_none()
    }

    pub fn troubles(&self) -> impl Iterator<Item = Trouble<'_>> {
        let held = self.states.iter().filter_map(|(table, state)| match state {
            TableState::Held { cause, remedy } => Some(Trouble { table, cause, remedy }),
            _ => None,
        });
        held.chain(self.rejections.iter().map(|Rejection { table, cause, remedy }| Trouble {
            table,
            cause,
            remedy,
        }))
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
        self.states.retain(|_, state| !matches!(state, TableState::Ahead(baseline) if baseline.until <= lsn));
    }

    /// Takes on the rejections of an `earlier` ledger, but for those of a table that is being read again.
    pub fn inherit(&mut self, earlier: &Self, being_read: Option<&TableName>) {
        let kept = earlier.rejections.iter().filter(|it| Some(&it.table) != being_read);
        kept.for_each(|rejection| self.reject(rejection.clone()));
    }

    pub fn keep_only(&mut self, plan: &Plan) {
        self.states.retain(|table, _| plan.has(table));
        self.rejections.retain(|rejection| plan.has(&rejection.table));
    }
}

impl std::fmt::Display for Trouble<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} is out of sync: {} ({})", self.table, self.cause, self.remedy)
    }
}

/// A table's name has two parts, so it cannot be the key of a JSON object.
mod pairs {
    use serde::{Deserializer, Serializer};

    use super::{BTreeMap, Deserialize, TableName, TableState};

    type States = BTreeMap<TableName, TableState>;

    pub fn serialize<S: Serializer>(states: &States, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(states)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<States, D::Error> {
        Vec::<(TableName, TableState)>::deserialize(deserializer).map(States::from_iter)
    }
}
