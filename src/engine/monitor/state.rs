//! All that the daemon has last seen, and the status that follows from it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::SystemTime;

use tokio::time::Instant;

use super::lag::Lag;
use super::trend::Trend;
use crate::engine::TableStates;
use crate::engine::status::{
    Condition, Incident, Phase, Problem, ReadProgress, ScriptStatus, Status, TableStatus, WaitingCounts,
};
use crate::plan::Plan;
use crate::schema::TableName;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Server {
    Source,
    Graph,
    Brokers,
}

impl Server {
    pub const ALL: [Self; 3] = [Self::Source, Self::Graph, Self::Brokers];

    pub fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Graph => "graph",
            Self::Brokers => "brokers",
        }
    }
}

#[derive(Default, Clone, Copy)]
pub struct Activity {
    pub changes: u64,
    pub waiting: WaitingCounts,
}

/// How a scheduled script has fared since the process started.
#[derive(Default, Clone)]
pub struct ScriptState {
    pub name: String,
    /// The last time at which its results were known to fit the graph.
    pub fresh_at: Option<Instant>,
    pub runs: u64,
    pub failures: u64,
    pub is_failing: bool,
}

pub struct State {
    /// The fields that are set as they are seen.
    pub seen: Status,
    pub lag: Lag,
    pub trend: Trend,
    pub plan: Arc<Plan>,
    /// Tells the page when to draw the plan again.
    pub plan_number: u64,
    /// None until the checkpoint has been read.
    pub table_states: Option<TableStates>,
    /// Changes when the tables' states do, and so with every read of a table.
    pub table_states_number: u64,
    pub scripts: Vec<ScriptState>,
    /// Every table that can be followed has been read, at some time since the start.
    pub loaded: bool,
    /// The graph has a position in the slot's stream, and the source was asked for the slot since.
    pub expects_slot: bool,
    /// A gap was found, and the new slot is still to be made.
    pub is_history_lost: bool,
    pub is_stranded: bool,
    pub activity: HashMap<TableName, Activity>,
    /// The tables that the current run of reads has begun.
    pub reading: HashMap<TableName, ReadProgress>,
    pub outages: BTreeMap<Server, Problem>,
    pub blocker: Option<Problem>,
    pub last_error: Option<(Problem, Instant)>,
    pub last_gap: Option<SystemTime>,
    pub queue_fill: Option<Box<dyn Fn() -> f64 + Send>>,
}

impl ScriptState {
    fn status(&self) -> ScriptStatus {
        let Self { name, fresh_at, runs, failures, is_failing } = self.clone();
        ScriptStatus {
            name,
            age_seconds: fresh_at.map(|it| it.elapsed().as_secs_f64()),
            runs,
            failures,
            failing: is_failing,
        }
    }
}

impl State {
    pub fn new(blank: Status) -> Self {
        Self {
            seen: Status { phase: Phase::Connecting, running: true, ..blank },
            lag: Lag::new(Instant::now()),
            trend: Trend::new(Instant::now()),
            plan: Arc::default(),
            plan_number: 0,
            table_states: None,
            table_states_number: 0,
            scripts: Vec::new(),
            loaded: false,
            expects_slot: false,
            is_history_lost: false,
            is_stranded: false,
            activity: HashMap::new(),
            reading: HashMap::new(),
            outages: BTreeMap::new(),
            blocker: None,
            last_error: None,
            last_gap: None,
            queue_fill: None,
        }
    }

    /// Must follow a change to the phase or the tables' states.
    pub fn update(&mut self) {
        let is_following = self.seen.phase == Phase::Following && self.is_whole() && !self.is_stranded;
        let is_streaming = matches!(self.seen.phase, Phase::Following | Phase::Reading) && !self.is_stranded;
        self.lag.set_state(is_streaming, is_following);
        self.loaded |= is_following;
    }

    /// Whether no table is unread.
    pub fn is_whole(&self) -> bool {
        self.table_states.as_ref().is_some_and(TableStates::is_all_read)
    }

    /// None on a standby, which does not know the lag.
    pub fn lag_seconds(&self) -> Option<f64> {
        (self.seen.phase != Phase::Standby).then(|| self.lag.seconds(Instant::now()))
    }

    pub fn slot_problem(&self) -> Option<Problem> {
        match self.is_history_lost {
            true => Problem::of_slot(None),
            false => {
                Problem::of_slot(self.seen.slot).filter(|_| self.expects_slot || self.seen.slot.is_some())
            }
        }
    }

    pub fn status(&self) -> Status {
        let Status { position, source_position, .. } = self.seen;
        let tables =
            self.table_states.iter().flat_map(|table_states| TableStatus::all(&self.plan, table_states));
        let incident =
            |(problem, at): (Problem, Instant)| Incident { problem, seconds_ago: at.elapsed().as_secs() };
        let mut status = Status {
            lag_seconds: self.lag_seconds(),
            in_sync_lag_seconds: self.lag_seconds().map(|_| self.lag.in_sync_seconds(Instant::now())),
            lag_bytes: source_position.zip(position).map(|(source, graph)| source.0.saturating_sub(graph.0)),
            rows_per_second: Some(self.trend.rows_per_second()),
            problems: self
                .outages
                .values()
                .cloned()
                .chain(self.blocker.clone())
                .chain(self.slot_problem())
                .chain(self.is_stranded.then(Problem::of_lost_records))
                .collect(),
            last_error: self.last_error.clone().map(incident),
            tables: tables.map(|(name, table)| self.with_activity(name, table)).collect(),
            scripts: self.scripts.iter().map(ScriptState::status).collect(),
            ..self.seen.clone()
        };
        status.set_in_sync_as_of(self.lag.current_at());
        status
    }

    fn with_activity(&self, name: &TableName, table: TableStatus) -> TableStatus {
        let Activity { changes, waiting } = self.activity.get(name).copied().unwrap_or_default();
        let cause = match table.state {
            // The true cause has the row's key, which whoever can reach the port may not be meant to see.
            Condition::Incomplete => {
                Some("a row did not get into the graph; `walgraph status` names it".into())
            }
            _ => table.cause,
        };
        let progress = self.reading.get(name).copied().filter(|_| table.state == Condition::Unread);
        TableStatus {
            cause,
            progress,
            changes: Some(changes),
            waiting_references: waiting.orphans,
            filtered_references: waiting.filtered,
            ..table
        }
    }
}
