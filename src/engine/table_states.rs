//! The states of a table, and all that moves a table between them.
//!
//! A table that has no entry is *in sync*: the stream applies its changes.
//!
//! | From | To | By | When |
//! |---|---|---|---|
//! | in sync, `Ahead` | `Unread` | [`mark_for_resync`] | The log cannot tell what became of its rows, or a repair is asked for |
//! | any | `Unread` | [`restart_read`] | The catalog shows that it is new, has changed, or can be followed again |
//! | any | `Held` | [`hold`] | The catalog or the mapping keeps it from being followed |
//! | `Unread` | `Ahead` | [`finish_read`] | All its rows were read from a snapshot |
//! | `Ahead` | in sync | [`pass`] | The stream has passed that snapshot |
//! | any | gone | [`keep_only`] | It has left the plan |
//!
//! Apart from its state, a table is *incomplete* from a [`reject`] until it next becomes `Unread` or `Held`.
//!
//! [`mark_for_resync`]: TableStates::mark_for_resync
//! [`restart_read`]: TableStates::restart_read
//! [`hold`]: TableStates::hold
//! [`finish_read`]: TableStates::finish_read
//! [`pass`]: TableStates::pass
//! [`keep_only`]: TableStates::keep_only
//! [`reject`]: TableStates::reject

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::change::{Baseline, Lsn, Transaction};
use crate::plan::Plan;
use crate::schema::TableName;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TableState {
    /// The table will be read from a snapshot. Until then its changes are dropped.
    Unread { reason: String },
    /// The table cannot be followed until someone acts. Its changes are dropped.
    Held { cause: String, remedy: String },
    /// The table was read, and the stream applies only the transactions that this snapshot did not see.
    Ahead(Baseline),
}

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

    /// With a remedy whose first step removes the cause, and whose last step gets the row in.
    pub fn in_steps(table: &TableName, cause: String, first: &str, last: &str) -> Self {
        Self { table: table.clone(), cause, remedy: format!("{first}; then {last}") }
    }
}

/// Why a table stays out of sync until someone acts: it is held, or incomplete.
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

/// The transitions.
impl TableStates {
    /// Makes the table unread, unless it already is, or is held.
    pub fn mark_for_resync(&mut self, table: &TableName, reason: &str) {
        if matches!(self.get(table), None | Some(TableState::Ahead(_))) {
            self.restart_read(table, reason);
        }
    }

    pub fn mark_all_for_resync(&mut self, plan: &Plan, reason: &str) {
        plan.first_parts().for_each(|table| self.mark_for_resync(&table.name, reason));
    }

    /// Makes the table unread, whatever its state.
    pub fn restart_read(&mut self, table: &TableName, reason: &str) {
        self.set(table, TableState::Unread { reason: reason.to_owned() });
    }

    pub fn hold(&mut self, table: &TableName, cause: &str, remedy: &str) {
        self.set(table, TableState::Held { cause: cause.to_owned(), remedy: remedy.to_owned() });
    }

    pub fn finish_read(&mut self, table: &TableName, snapshot: &Baseline) {
        self.set(table, TableState::Ahead(snapshot.clone()));
    }

    /// Puts the tables in sync whose snapshots end at or before `lsn`.
    pub fn pass(&mut self, lsn: Lsn) {
        self.states.retain(|_, state| !matches!(state, TableState::Ahead(baseline) if baseline.until <= lsn));
    }

    /// Forgets the tables that `plan` lacks.
    pub fn keep_only(&mut self, plan: &Plan) {
        self.states.retain(|table, _| plan.has(table));
        self.rejections.retain(|rejection| plan.has(&rejection.table));
    }

    /// Makes the table incomplete. Only its first rejection is kept.
    pub fn reject(&mut self, rejection: Rejection) {
        if self.rejections.iter().all(|earlier| earlier.table != rejection.table) {
            self.rejections.push(rejection);
        }
    }

    /// For a sink, whose states come from capture: keeps its own `earlier` rejections, but for the table `being_read`.
    pub fn inherit_rejections(&mut self, earlier: &Self, being_read: Option<&TableName>) {
        let kept = earlier.rejections.iter().filter(|it| Some(&it.table) != being_read);
        kept.for_each(|rejection| self.reject(rejection.clone()));
    }

    /// A new state ends the table's rejection, since the next read tries that row again.
    fn set(&mut self, table: &TableName, state: TableState) {
        self.rejections.retain(|rejection| rejection.table != *table);
        self.states.insert(table.clone(), state);
    }
}

/// The questions.
impl TableStates {
    pub fn get(&self, table: &TableName) -> Option<&TableState> {
        self.states.get(table)
    }

    pub fn is_unread(&self, table: &TableName) -> bool {
        matches!(self.get(table), Some(TableState::Unread { .. }))
    }

    pub fn is_held(&self, table: &TableName) -> bool {
        matches!(self.get(table), Some(TableState::Held { .. }))
    }

    /// The unread tables, each with the reason.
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

    /// Whether the stream has to apply the transaction's changes to the table.
    pub fn applies(&self, table: &TableName, transaction: &Transaction) -> bool {
        match self.get(table) {
            None => true,
            Some(TableState::Ahead(baseline)) => !baseline.holds(transaction),
            Some(TableState::Unread { .. } | TableState::Held { .. }) => false,
        }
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
