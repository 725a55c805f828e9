//! What the daemon tells of itself.

mod lag;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use prometheus::{Gauge, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use self::lag::Lag;
use crate::change::{Change, Ledger, Lsn};
use crate::error::Kind;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Connecting,
    Standby,
    Reading,
    Following,
}

impl Phase {
    const ALL: [Self; 4] = [Self::Connecting, Self::Standby, Self::Reading, Self::Following];

    pub fn name(self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::Standby => "standby",
            Self::Reading => "reading",
            Self::Following => "following",
        }
    }
}

pub struct Monitor {
    state: Mutex<State>,
    registry: Registry,
    lag_seconds: Gauge,
    phase: IntGaugeVec,
    out_of_sync: IntGauge,
    changes: IntCounterVec,
    errors: IntCounterVec,
    pub rows_read: IntCounter,
    pub gaps: IntCounter,
}

struct State {
    lag: Lag,
    phase: Phase,
    has_unread_tables: bool,
    /// Every table that can be followed has been read, at some time since the start.
    loaded: bool,
}

impl Monitor {
    pub fn new() -> Self {
        Self::registered().expect("the metrics have valid and distinct names")
    }

    fn registered() -> prometheus::Result<Self> {
        let state = State {
            lag: Lag::new(Instant::now()),
            phase: Phase::Connecting,
            has_unread_tables: true,
            loaded: false,
        };
        let counters = |name, help, label| IntCounterVec::new(Opts::new(name, help), &[label]);
        let monitor = Self {
            state: Mutex::new(state),
            registry: Registry::new(),
            lag_seconds: Gauge::new("walgraph_lag_seconds", "How far the graph is behind the source.")?,
            phase: IntGaugeVec::new(
                Opts::new("walgraph_phase", "1 for what the daemon is doing."),
                &["phase"],
            )?,
            out_of_sync: IntGauge::new(
                "walgraph_tables_out_of_sync",
                "Tables that are held back, lack a rejected row, or are still to be read.",
            )?,
            changes: counters("walgraph_changes_total", "Row changes taken from the log.", "operation")?,
            errors: counters("walgraph_errors_total", "Errors after which the daemon started over.", "kind")?,
            rows_read: IntCounter::new("walgraph_rows_read_total", "Rows read from snapshots.")?,
            gaps: IntCounter::new(
                "walgraph_history_gaps_total",
                "Times that the log could not be followed on.",
            )?,
        };
        Change::OPERATIONS.iter().for_each(|operation| _ = monitor.changes.with_label_values(&[operation]));
        Kind::ALL.iter().for_each(|kind| _ = monitor.errors.with_label_values(&[kind.name()]));
        monitor.registry.register(Box::new(monitor.lag_seconds.clone()))?;
        monitor.registry.register(Box::new(monitor.phase.clone()))?;
        monitor.registry.register(Box::new(monitor.out_of_sync.clone()))?;
        monitor.registry.register(Box::new(monitor.changes.clone()))?;
        monitor.registry.register(Box::new(monitor.errors.clone()))?;
        monitor.registry.register(Box::new(monitor.rows_read.clone()))?;
        monitor.registry.register(Box::new(monitor.gaps.clone()))?;
        Ok(monitor)
    }

    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        let state = self.state();
        self.lag_seconds.set(state.lag.seconds(Instant::now()));
        for phase in Phase::ALL {
            self.phase.with_label_values(&[phase.name()]).set((phase == state.phase).into());
        }
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    /// Why the graph should not be relied on, if so.
    pub fn unreadiness(&self, lag_limit: f64) -> Option<String> {
        let state = self.state();
        let lag = state.lag.seconds(Instant::now());
        match state.loaded {
            false => Some(format!("not loaded yet: {}", state.phase.name())),
            true => (lag > lag_limit).then(|| format!("{lag:.0} s behind: {}", state.phase.name())),
        }
    }

    pub fn enter(&self, phase: Phase) {
        let mut state = self.state();
        state.phase = phase;
        state.update();
    }

    pub fn saw_ledger(&self, ledger: &Ledger) {
        self.out_of_sync.set((ledger.unread().count() + ledger.troubles().count()) as i64);
        let mut state = self.state();
        state.has_unread_tables = ledger.unread().next().is_some();
        state.update();
    }

    /// The source's log ended at `flushed` when its clock said `now`.
    pub fn saw_source(&self, flushed: Lsn, now: i64) {
        self.state().lag.saw_source(flushed, now, Instant::now());
    }

    /// The graph has all that committed before `lsn`, and up to the time `at`. Returns the latest such time known.
    pub fn reached(&self, lsn: Lsn, at: i64) -> i64 {
        self.state().lag.reached(lsn, at)
    }

    pub fn count_change(&self, change: &Change) {
        self.changes.with_label_values(&[change.operation()]).inc();
    }

    pub fn count_error(&self, kind: Kind) {
        self.errors.with_label_values(&[kind.name()]).inc();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn update(&mut self) {
        self.lag.is_following = self.phase == Phase::Following && !self.has_unread_tables;
        self.loaded |= self.lag.is_following;
    }
}
