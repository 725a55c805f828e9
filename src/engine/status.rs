//! Where a replica stands: the facts that the status page, `walgraph status` and the gauges share.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{SourceId, TableState, TableStates};
use crate::change::{Lsn, Partition};
use crate::config::InstanceName;
use crate::error::{Error, Kind};
use crate::plan::Plan;
use crate::schema::TableName;

/// What is not known, as while a server is down, is `None`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    /// The source's address, without the credentials.
    pub source: String,
    pub source_id: Option<SourceId>,
    pub phase: Phase,
    /// Whether some process is at work under the name.
    pub running: bool,
    pub position: Option<Lsn>,
    pub source_position: Option<Lsn>,
    pub lag_bytes: Option<u64>,
    pub lag_seconds: Option<f64>,
    /// The lag of the tables that are in sync. Unlike `lag_seconds`, it does not grow while another table is read.
    pub in_sync_lag_seconds: Option<f64>,
    /// The source's time up to which the tables that are in sync have all that was committed.
    pub in_sync_as_of: Option<DateTime<Utc>>,
    /// Changes and rows read, over the last ten seconds.
    pub rows_per_second: Option<f64>,
    /// How far the read of all unread tables has got.
    pub progress: Option<ReadProgress>,
    pub slot: Option<SlotStatus>,
    /// What is wrong now, apart from single tables.
    pub problems: Vec<Problem>,
    pub last_error: Option<Incident>,
    pub tables: Vec<TableStatus>,
    /// The partitions of the topic, where Kafka is in between. A sink lists only those that it reads.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub partitions: Vec<PartitionStatus>,
    /// The scripts that the daemon keeps fresh.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scripts: Vec<ScriptStatus>,
}

/// It does not have a failure's cause, which may quote a row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ScriptStatus {
    pub name: String,
    /// The time since its results were last known to fit the graph. `None` until a run has succeeded.
    pub age_seconds: Option<f64>,
    /// Those that succeeded.
    pub runs: u64,
    pub failures: u64,
    /// Whether its last run failed.
    pub failing: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PartitionStatus {
    #[serde(flatten)]
    pub partition: Partition,
    pub offset: i64,
    pub lag_records: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Connecting,
    Standby,
    /// Making the indexes, the publication or the slot.
    Preparing,
    Reading,
    Following,
    Empty,
    /// `walgraph load` has filled the graph, and nothing follows the log.
    Loaded,
    Stopped,
    #[default]
    Unknown,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct ReadProgress {
    pub rows: u64,
    pub estimated_rows: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct SlotStatus {
    pub active: bool,
    pub invalidated: bool,
    pub retained_bytes: Option<i64>,
    /// How much more log can be written before it is invalidated. `None` where there is no limit.
    pub safe_bytes: Option<i64>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub cause: String,
    pub remedy: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Incident {
    #[serde(flatten)]
    pub problem: Problem,
    pub seconds_ago: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TableStatus {
    pub table: String,
    pub state: Condition,
    /// For a table that is in sync, [`Status::in_sync_as_of`].
    pub in_sync_as_of: Option<DateTime<Utc>>,
    pub cause: Option<String>,
    pub remedy: Option<String>,
    pub progress: Option<ReadProgress>,
    /// How many changes were applied since the daemon started.
    pub changes: Option<u64>,
    /// References whose parent is not in the graph, but for the next.
    pub waiting_references: u64,
    /// References to a parent that the source has, and that a filter leaves out.
    #[serde(default)]
    pub filtered_references: u64,
}

/// How many of a table's references have no parent in the graph, by the cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct WaitingCounts {
    pub orphans: u64,
    pub filtered: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    InSync,
    Unread,
    Held,
    /// A row of the table did not get into the graph.
    Incomplete,
}

impl Status {
    pub fn unknown(name: &InstanceName, source: impl ToString) -> Self {
        Self { name: name.to_string(), source: source.to_string(), ..Self::default() }
    }

    /// Says as of when the tables are in sync. `time` is in microseconds since 1970, and 0 if it is not known.
    pub fn set_in_sync_as_of(&mut self, time: i64) {
        self.in_sync_as_of = DateTime::from_timestamp_millis(time / 1000).filter(|_| time > 0);
        for table in self.tables.iter_mut().filter(|table| table.state == Condition::InSync) {
            table.in_sync_as_of = self.in_sync_as_of;
        }
    }

    /// Two addresses may name one database, so they decide only where it could not be asked.
    pub fn is_of_same_replica(&self, other: &Self) -> bool {
        self.name == other.name
            && match (&self.source_id, &other.source_id) {
                (Some(ours), Some(theirs)) => ours.is(theirs),
                _ => self.source == other.source,
            }
    }
}

impl Phase {
    pub const OF_A_DAEMON: [Self; 5] =
        [Self::Connecting, Self::Standby, Self::Preparing, Self::Reading, Self::Following];

    pub fn name(self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::Standby => "standby",
            Self::Preparing => "preparing",
            Self::Reading => "reading",
            Self::Following => "following",
            Self::Empty => "empty",
            Self::Loaded => "loaded",
            Self::Stopped => "stopped",
            Self::Unknown => "unknown",
        }
    }
}

impl Condition {
    pub const ALL: [Self; 4] = [Self::InSync, Self::Unread, Self::Held, Self::Incomplete];

    pub fn name(self) -> &'static str {
        match self {
            Self::InSync => "in_sync",
            Self::Unread => "unread",
            Self::Held => "held",
            Self::Incomplete => "incomplete",
        }
    }
}

impl ReadProgress {
    /// The estimate may be too low, so only the end of a read counts as all.
    pub fn ratio(self) -> f64 {
        (self.rows as f64 / self.estimated_rows.max(1) as f64).min(0.99)
    }
}

impl Problem {
    pub const REREAD: &str =
        "run `walgraph reread`; capture then writes every table again, and the sinks go on from there";

    pub fn of_lost_records() -> Self {
        Self {
            cause: "the topic no longer has records that the graph needs".to_owned(),
            remedy: Some(Self::REREAD.to_owned()),
        }
    }

    /// The problem of a graph that has followed `slot`, if the slot is of no more use.
    pub fn of_slot(slot: Option<SlotStatus>) -> Option<Self> {
        let cause = match slot {
            None => "the slot is gone",
            Some(slot) if slot.invalidated => "the slot was invalidated",
            Some(_) => return None,
        };
        let remedy = "`walgraph run` makes a new one and reads every table again, once it reaches both servers; so does `capture`";
        Some(Self { cause: cause.to_owned(), remedy: Some(remedy.to_owned()) })
    }
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        Self { cause: error.cause.clone(), remedy: error.remedy.clone() }
    }
}

impl From<Problem> for Error {
    fn from(Problem { cause, remedy }: Problem) -> Self {
        Self { kind: Kind::Refused, cause, remedy }
    }
}

impl TableStatus {
    /// The plan's tables, and those that are held out of it.
    pub fn all<'a>(plan: &'a Plan, states: &'a TableStates) -> impl Iterator<Item = (&'a TableName, Self)> {
        let outside_plan = states.troubles().map(|it| it.table).filter(|table| !plan.has(table));
        plan.first_parts().map(|table| &table.name).chain(outside_plan).map(|it| (it, Self::of(it, states)))
    }

    fn of(name: &TableName, states: &TableStates) -> Self {
        let trouble = states.troubles().find(|trouble| trouble.table == name);
        let (state, cause) = match (states.get(name), trouble) {
            (Some(TableState::Unread { reason, .. }), _) => (Condition::Unread, Some(reason.clone())),
            (Some(TableState::Held { cause, .. }), _) => (Condition::Held, Some(cause.clone())),
            (_, Some(rejection)) => (Condition::Incomplete, Some(rejection.cause.to_owned())),
            (_, None) => (Condition::InSync, None),
        };
        let remedy = trouble.map(|trouble| trouble.remedy.to_owned());
        Self {
            table: name.to_string(),
            state,
            in_sync_as_of: None,
            cause,
            remedy,
            progress: None,
            changes: None,
            waiting_references: 0,
            filtered_references: 0,
        }
    }
}
