//! The metrics that add up as things happen.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

use crate::change::{Change, OperationCounts};
use crate::engine::Measurement;
use crate::error::Kind;
use crate::plan::Plan;
use crate::schema::TableName;

/// Further tables share one label, so that no schema can flood Prometheus.
const MOST_NAMED_TABLES: usize = 500;
const OTHER_TABLES: &str = "(other)";

const DELAYS: &[f64] =
    &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0, 1800.0, 7200.0];
const BATCH_ROWS: &[f64] = &[1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0, 16384.0];
const BATCH_SECONDS: &[f64] = &[0.005, 0.02, 0.1, 0.5, 2.0, 10.0, 60.0];

pub struct Counters {
    registry: Registry,
    delay: Histogram,
    rows_read: IntCounter,
    gaps: IntCounter,
    dead_letters: IntCounter,
    rebalances: IntCounter,
    errors: IntCounterVec,
    retries: IntCounterVec,
    batch_rows: HistogramVec,
    batch_seconds: HistogramVec,
    changes: IntCounterVec,
    /// The tables that have a label of their own.
    named: Mutex<HashMap<TableName, String>>,
}

impl Counters {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let counter = |name, help| registered(&registry, IntCounter::new(name, help)?);
        let counters = |name, help, labels: &[&str]| {
            registered(&registry, IntCounterVec::new(Opts::new(name, help), labels)?)
        };
        let options = |name, help, buckets: &[f64]| HistogramOpts::new(name, help).buckets(buckets.to_vec());
        let by_worker = |options| registered(&registry, HistogramVec::new(options, &["worker"])?);
        let delay =
            options("walgraph_delay_seconds", "From a transaction's commit until the graph has it.", DELAYS);
        let all = Self {
            delay: registered(&registry, Histogram::with_opts(delay)?)?,
            rows_read: counter("walgraph_rows_read_total", "Rows read from snapshots.")?,
            gaps: counter(
                "walgraph_history_gaps_total",
                "Gaps in the WAL, after which every table was read again.",
            )?,
            dead_letters: counter("walgraph_kafka_dead_letters_total", "Records that could not be applied.")?,
            rebalances: counter(
                "walgraph_kafka_rebalances_total",
                "Times that this sink was given its partitions.",
            )?,
            errors: counters(
                "walgraph_errors_total",
                "Errors after which the daemon started over.",
                &["kind"],
            )?,
            retries: counters(
                "walgraph_retries_total",
                "Batches that failed, to be written again.",
                &["kind"],
            )?,
            batch_rows: by_worker(options("walgraph_batch_rows", "Rows in a batch.", BATCH_ROWS))?,
            batch_seconds: by_worker(options(
                "walgraph_batch_seconds",
                "Time to write a batch.",
                BATCH_SECONDS,
            ))?,
            changes: counters(
                "walgraph_changes_total",
                "Row changes from the WAL that the graph has.",
                &["table", "operation"],
            )?,
            named: Mutex::default(),
            registry: registry.clone(),
        };
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        for kind in Kind::ALL {
            all.errors.with_label_values(&[kind.name()]);
            all.retries.with_label_values(&[kind.name()]);
        }
        all.add_changes(OTHER_TABLES, OperationCounts::default());
        all.expect_workers(1);
        Ok(all)
    }

    pub fn record(&self, measurement: Measurement) {
        match measurement {
            Measurement::Tables(plan) => self.expect_tables(plan),
            Measurement::Workers(count) => self.expect_workers(count),
            Measurement::Changes(table, counts) => self.count_changes(table, counts),
            Measurement::RowsRead(rows) => self.rows_read.inc_by(rows),
            Measurement::Delays(delays) => {
                let histogram = self.delay.local();
                delays.iter().for_each(|&delay| histogram.observe(delay));
            }
            Measurement::Batch { worker, rows, time } => {
                let worker = worker.to_string();
                self.batch_rows.with_label_values(&[&worker]).observe(rows as f64);
                self.batch_seconds.with_label_values(&[&worker]).observe(time.as_secs_f64());
            }
            Measurement::Retry(kind) => self.retries.with_label_values(&[kind.name()]).inc(),
            Measurement::Error(kind) => self.errors.with_label_values(&[kind.name()]).inc(),
            Measurement::Gap => self.gaps.inc(),
            Measurement::DeadLetters(count) => self.dead_letters.inc_by(count as u64),
            Measurement::Rebalance => self.rebalances.inc(),
        }
    }

    pub fn gather(&self) -> Vec<MetricFamily> {
        self.registry.gather()
    }

    /// A series that first shows with a count above 0 would have that count missing from its rate.
    fn expect_workers(&self, count: usize) {
        for worker in (0..count).map(|worker| worker.to_string()) {
            self.batch_rows.with_label_values(&[&worker]);
            self.batch_seconds.with_label_values(&[&worker]);
        }
    }

    /// Starts a series at 0 for each of the plan's tables, and forgets the tables that are gone.
    fn expect_tables(&self, plan: &Plan) {
        let mut named = self.named.lock().unwrap_or_else(PoisonError::into_inner);
        let planned: HashSet<&TableName> = plan.tables.iter().map(|table| &table.name).collect();
        for (_, label) in named.extract_if(|table, _| !planned.contains(table)) {
            Change::OPERATIONS.iter().for_each(|it| _ = self.changes.remove_label_values(&[&label, *it]));
        }
        for table in plan.first_parts() {
            if named.len() < MOST_NAMED_TABLES {
                let label = named.entry(table.name.clone()).or_insert_with(|| table.name.to_string());
                self.add_changes(label, OperationCounts::default());
            }
        }
    }

    fn count_changes(&self, table: &TableName, counts: OperationCounts) {
        let named = self.named.lock().unwrap_or_else(PoisonError::into_inner);
        self.add_changes(named.get(table).map_or(OTHER_TABLES, String::as_str), counts);
    }

    fn add_changes(&self, label: &str, counts: OperationCounts) {
        for (operation, count) in Change::OPERATIONS.into_iter().zip(counts) {
            self.changes.with_label_values(&[label, operation]).inc_by(count);
        }
    }
}

pub(super) fn registered<T: Collector + Clone + 'static>(
    registry: &Registry,
    metric: T,
) -> prometheus::Result<T> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
