//! What the daemon has seen of its own work: the status, the lag and the probes. The `metrics` module exports it.

mod lag;
mod progress;
mod state;
mod trend;
mod waiters;

pub use progress::Progress;
pub use state::{ScriptState, Server, State};
pub use trend::Sample;
pub use waiters::{Horizon, Waiters};

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::status::{PartitionStatus, Phase, Problem, ReadProgress, SlotStatus, Status, WaitingCounts};
use super::{Checkpoint, History, SourceId};
use crate::change::{Lsn, OperationCounts, Position};
use crate::error::{Error, Kind, Result};
use crate::plan::{PartId, Plan};
use crate::schema::TableName;

/// The work takes a sample each second. If it has taken none for this long, it is stuck.
const LONGEST_SAMPLE_GAP: Duration = Duration::from_secs(60);

/// Something that a counter or a histogram adds up.
pub enum Measurement<'a> {
    /// The plan has these tables from now on.
    Tables(&'a Plan),
    /// So many workers write from now on.
    Workers(usize),
    Changes(&'a TableName, OperationCounts),
    RowsRead(u64),
    /// For each transaction of a window, the seconds from its commit until the graph had it.
    Delays(&'a [f64]),
    Batch {
        worker: usize,
        rows: usize,
        time: Duration,
    },
    /// A batch failed, and is written again.
    Retry(Kind),
    /// An attempt failed.
    Error(Kind),
    Gap,
    DeadLetters(usize),
    Rebalance,
}

pub struct Monitor {
    /// The status before anything is known.
    blank: Status,
    state: Mutex<State>,
    waiters: Waiters,
    recorder: Box<dyn Fn(Measurement) + Send + Sync>,
}

/// What the work reports.
impl Monitor {
    pub fn new(blank: Status, recorder: impl Fn(Measurement) + Send + Sync + 'static) -> Self {
        let state = Mutex::new(State::new(blank.clone()));
        Self { state, blank, waiters: Waiters::default(), recorder: Box::new(recorder) }
    }

    /// For a command that serves neither its status nor metrics.
    pub fn unwatched() -> Self {
        Self::new(Status::default(), |_| {})
    }

    pub fn record(&self, measurement: Measurement) {
        (self.recorder)(measurement);
    }

    pub fn sample(&self) {
        let mut state = self.state();
        let lag = state.lag_seconds();
        state.trend.sample(lag, Instant::now());
    }

    pub fn enter(&self, phase: Phase) {
        let mut state = self.state();
        // What a former leader knew is another's to know now, and the time on standby is no lag.
        if phase == Phase::Standby || state.seen.phase == Phase::Standby {
            let former = std::mem::replace(&mut *state, State::new(self.blank.clone()));
            (state.last_error, state.plan_number) = (former.last_error, former.plan_number + 1);
        }
        if phase == Phase::Connecting {
            state.seen.partitions.clear();
            self.waiters.forget_positions();
        }
        state.seen.phase = phase;
        state.update();
    }

    /// Notes the `outcome` of an attempt to connect, and returns it.
    pub fn saw_connection<T>(&self, server: Server, outcome: Result<T>) -> Result<T> {
        match &outcome {
            Ok(_) => self.state().outages.remove(&server),
            Err(error) => self.state().outages.insert(server, error.into()),
        };
        outcome
    }

    /// Notes whose lock the target's writes wait for, if anyone's, and logs when that begins.
    pub fn saw_blocker(&self, blocker: Option<Problem>) {
        let former = std::mem::replace(&mut self.state().blocker, blocker.clone());
        if let Some(blocker) = blocker.filter(|_| former.is_none()) {
            tracing::warn!("{}", Error::from(blocker));
        }
    }

    pub fn saw_database(&self, id: &SourceId) {
        self.state().seen.source_id = Some(id.clone());
    }

    /// The source's log ended at `flushed` when its clock said `now`.
    pub fn saw_source(&self, flushed: Lsn, now: i64) {
        let mut state = self.state();
        state.seen.source_position = Some(flushed);
        state.lag.saw_source(flushed, now, Instant::now());
    }

    /// Notes the slot that `look` finds, or returns its error.
    pub async fn saw_slot(&self, look: impl Future<Output = Result<Option<SlotStatus>>>) -> Result<()> {
        // The position is asked for first, or a slot that is made meanwhile would count as lost.
        let had_position = self.state().seen.position.is_some();
        let slot = look.await?;
        let mut state = self.state();
        (state.seen.slot, state.expects_slot) = (slot, had_position && state.seen.position.is_some());
        Ok(())
    }

    pub fn saw_plan(&self, plan: &Plan) {
        let mut state = self.state();
        if *state.plan != *plan {
            let planned: HashSet<&TableName> = plan.tables.iter().map(|table| &table.name).collect();
            state.activity.retain(|table, _| planned.contains(table));
            (state.plan, state.plan_number) = (Arc::new(plan.clone()), state.plan_number + 1);
            self.record(Measurement::Tables(plan));
        }
    }

    /// Notes the checkpoint that an attempt starts from.
    pub fn resume(&self, checkpoint: &Checkpoint) {
        if let Some(Position { current_at, .. }) = checkpoint.history.position() {
            self.state().lag.resume(current_at, checkpoint.tables.whole_at().unwrap_or(current_at));
        }
        self.saw_checkpoint(checkpoint);
    }

    pub fn saw_checkpoint(&self, Checkpoint { history, tables, .. }: &Checkpoint) {
        let mut state = self.state();
        if state.seen.position != history.position().map(|position| position.lsn) {
            state.blocker = None;
        }
        state.seen.position = history.position().map(|position| position.lsn);
        state.is_history_lost = *history == History::Lost;
        state.is_stranded = *history == History::Stranded;
        if state.table_states.as_ref() != Some(tables) {
            state.table_states = Some(tables.clone());
            state.table_states_number += 1;
            state.update();
        }
    }

    /// The graph has all that committed before `lsn`, and up to the time `at`. Returns the latest such time known.
    pub fn reached(&self, lsn: Lsn, at: i64) -> i64 {
        self.state().lag.reached(lsn, at)
    }

    /// Notes where a sink is. Its partitions have all that committed up to the time `at`.
    pub fn saw_partitions(&self, partitions: Vec<PartitionStatus>, at: i64, now: i64) {
        let mut state = self.state();
        state.lag.saw_relay(at, now, Instant::now());
        state.seen.partitions = partitions;
    }

    pub fn saw_scripts(&self, scripts: Vec<ScriptState>) {
        self.state().scripts = scripts;
    }

    pub fn saw_queue(&self, fill: Box<dyn Fn() -> f64 + Send>) {
        self.state().queue_fill = Some(fill);
    }

    fn saw_reading(&self, table: &TableName, of_table: ReadProgress, of_all: ReadProgress) {
        let mut state = self.state();
        state.reading.insert(table.clone(), of_table);
        state.seen.progress = Some(of_all);
    }

    fn end_reading(&self) {
        let mut state = self.state();
        (state.reading, state.seen.progress) = Default::default();
    }

    pub fn saw_waiting(&self, table: &TableName, counts: WaitingCounts) {
        self.state().activity.entry(table.clone()).or_default().waiting = counts;
    }

    pub fn has_waiting(&self, table: &TableName) -> bool {
        self.state().activity.get(table).is_some_and(|activity| activity.waiting != WaitingCounts::default())
    }

    pub fn count_rows_read(&self, rows: u64) {
        self.record(Measurement::RowsRead(rows));
        self.state().trend.rows += rows;
    }

    /// Counts a window's changes. Each part of a table has the same ones, so only the first part's count.
    pub fn count_window(&self, plan: &Plan, counts: &[(PartId, OperationCounts)]) {
        for &(part, counts) in counts.iter().filter(|(part, _)| plan.is_first_part(*part)) {
            self.count_changes(&plan[part].name, counts);
        }
    }

    fn count_changes(&self, table: &TableName, counts: OperationCounts) {
        self.record(Measurement::Changes(table, counts));
        let (mut state, all) = (self.state(), counts.iter().sum::<u64>());
        state.trend.rows += all;
        state.activity.entry(table.clone()).or_default().changes += all;
    }

    /// Counts the delays of transactions that have just got into the graph. `times` are their commits.
    pub fn count_commits(&self, times: &[i64]) {
        let Some(now) = self.state().lag.source_time(Instant::now()) else { return };
        let delays = Vec::from_iter(times.iter().map(|time| (now - time).max(0) as f64 / 1e6));
        self.record(Measurement::Delays(&delays));
    }

    pub fn count_error(&self, error: &Error) {
        self.record(Measurement::Error(error.kind));
        self.state().last_error = Some((error.into(), Instant::now()));
    }

    pub fn count_gap(&self, gap: &Error) {
        self.record(Measurement::Gap);
        let mut state = self.state();
        (state.last_error, state.last_gap) = (Some((gap.into(), Instant::now())), Some(SystemTime::now()));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What others ask.
impl Monitor {
    pub fn inspect<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state())
    }

    pub fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    pub fn status(&self) -> Status {
        self.state().status()
    }

    pub fn is_leading(&self) -> bool {
        self.state().seen.phase != Phase::Standby
    }

    /// Whether a sink has found its place, or that it has none.
    pub fn is_at_work(&self) -> bool {
        matches!(self.state().seen.phase, Phase::Reading | Phase::Following | Phase::Standby)
    }

    /// Fails once a sink has looked for a new start in vain.
    pub fn refuse_if_stranded(&self) -> Result<()> {
        let state = self.state();
        if state.is_stranded && state.seen.phase == Phase::Reading {
            Err(Problem::of_lost_records().into())
        } else {
            Ok(())
        }
    }

    pub fn samples(&self) -> Vec<Sample> {
        self.state().trend.samples.iter().copied().collect()
    }

    /// The plan, and a number that changes when the plan does.
    pub fn plan(&self) -> (Arc<Plan>, u64) {
        let state = self.state();
        (state.plan.clone(), state.plan_number)
    }

    /// Why the process should be restarted, if so.
    pub fn unhealthiness(&self) -> Option<String> {
        let still = self.state().trend.sampled.elapsed();
        (still > LONGEST_SAMPLE_GAP)
            .then(|| format!("the daemon has made no progress for {} s", still.as_secs()))
    }

    /// Why the graph should not be relied on, if so.
    pub fn unreadiness(&self, lag_limit: f64) -> Option<String> {
        let state = self.state();
        let phase = state.seen.phase.name();
        match state.lag_seconds() {
            None => Some("standing by".to_owned()),
            Some(_) if !state.loaded => Some(format!("not loaded yet: {phase}")),
            Some(lag) => (lag > lag_limit).then(|| format!("{lag:.0} s behind: {phase}")),
        }
    }
}
