//! What the daemon tells of itself.

mod counters;
mod gauges;
mod lag;
mod progress;
mod state;
mod trend;

pub use progress::Progress;
pub use state::{Reading, Server};
pub use trend::Sample;

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use prometheus::TextEncoder;

use self::counters::Counters;
use self::state::State;
use crate::change::{Checkpoint, History, Lsn, OperationCounts, SourceId};
use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::schema::TableName;
use crate::status::{PartitionStatus, Phase, Problem, SlotStatus, Status};

/// The work takes a sample each second. One that has taken none for this long is wedged.
const LONGEST_STILLNESS: Duration = Duration::from_secs(60);

pub struct Monitor {
    blank: Status,
    state: Mutex<State>,
    pub counters: Counters,
}

/// What the work reports.
impl Monitor {
    pub fn new(blank: Status) -> Self {
        let counters = Counters::new().expect("the metrics have valid and distinct names");
        Self { state: Mutex::new(State::new(blank.clone())), blank, counters }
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
        }
        state.seen.phase = phase;
        state.update();
    }

    /// Passes on the `outcome` of an attempt to connect.
    pub fn saw_connection<T>(&self, server: Server, outcome: Result<T>) -> Result<T> {
        match &outcome {
            Ok(_) => self.state().outages.remove(&server),
            Err(error) => self.state().outages.insert(server, error.into()),
        };
        outcome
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

    /// Passes on a failure of `look`.
    pub async fn saw_slot(&self, look: impl Future<Output = Result<Option<SlotStatus>>>) -> Result<()> {
        // Asked first, or a slot that is made meanwhile would count as lost.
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
            self.counters.expect_tables(plan);
        }
    }

    /// The checkpoint that an attempt starts from.
    pub fn resume(&self, checkpoint: &Checkpoint) {
        checkpoint
            .history
            .position()
            .iter()
            .for_each(|position| self.state().lag.resume(position.current_at));
        self.saw_checkpoint(checkpoint);
    }

    pub fn saw_checkpoint(&self, Checkpoint { history, ledger, .. }: &Checkpoint) {
        let mut state = self.state();
        state.seen.position = history.position().map(|position| position.lsn);
        state.is_history_lost = *history == History::Lost;
        state.is_stranded = *history == History::Stranded;
        if state.ledger.as_ref() != Some(ledger) {
            state.ledger = Some(ledger.clone());
            state.update();
        }
    }

    /// The graph has all that committed before `lsn`, and up to the time `at`. Returns the latest such time known.
    pub fn reached(&self, lsn: Lsn, at: i64) -> i64 {
        self.state().lag.reached(lsn, at)
    }

    /// For a sink, whose partitions have all that committed up to the time `at`.
    pub fn saw_partitions(&self, partitions: Vec<PartitionStatus>, at: i64, now: i64) {
        let mut state = self.state();
        state.lag.saw_relay(at, now, Instant::now());
        state.seen.partitions = partitions;
    }

    pub fn saw_queue(&self, fill: impl Fn() -> f64 + Send + 'static) {
        self.state().queue_fill = Some(Box::new(fill));
    }

    pub fn saw_reading(&self, reading: Option<Reading>) {
        self.state().reading = reading;
    }

    pub fn saw_waiting(&self, table: &TableName, references: u64) {
        self.state().activity.entry(table.clone()).or_default().waiting_references = references;
    }

    pub fn has_waiting(&self, table: &TableName) -> bool {
        self.state().activity.get(table).is_some_and(|activity| activity.waiting_references > 0)
    }

    pub fn count_rows_read(&self, rows: u64) {
        self.counters.rows_read.inc_by(rows);
        self.state().trend.rows += rows;
    }

    pub fn count_changes(&self, table: &TableName, counts: OperationCounts) {
        self.counters.count_changes(table, counts);
        let (mut state, all) = (self.state(), counts.iter().sum::<u64>());
        state.trend.rows += all;
        state.activity.entry(table.clone()).or_default().changes += all;
    }

    /// Of transactions that have just got into the graph, by the source's clock.
    pub fn count_commits(&self, times: &[i64]) {
        let Some(now) = self.state().lag.source_time(Instant::now()) else { return };
        let delay = self.counters.delay.local();
        times.iter().for_each(|time| delay.observe((now - time).max(0) as f64 / 1e6));
    }

    pub fn count_error(&self, error: &Error) {
        self.counters.count_error(error.kind);
        self.state().last_error = Some((error.into(), Instant::now()));
    }

    pub fn count_gap(&self, gap: &Error) {
        self.counters.gaps.inc();
        let mut state = self.state();
        (state.last_error, state.last_gap) = (Some((gap.into(), Instant::now())), Some(SystemTime::now()));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What others ask.
impl Monitor {
    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        let gauges = gauges::gather(&self.state()).expect("the gauges have valid and distinct names");
        TextEncoder::new()
            .encode_to_string(&[gauges, self.counters.registry.gather()].concat())
            .unwrap_or_default()
    }

    pub fn status(&self) -> Status {
        self.state().status()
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

    /// With a number that changes when the plan does.
    pub fn plan(&self) -> (Arc<Plan>, u64) {
        let state = self.state();
        (state.plan.clone(), state.plan_number)
    }

    /// Why the process should be restarted, if so.
    pub fn sickness(&self) -> Option<String> {
        let still = self.state().trend.sampled.elapsed();
        (still > LONGEST_STILLNESS).then(|| format!("the work has not moved for {} s", still.as_secs()))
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
