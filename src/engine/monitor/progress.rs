//! Shows how far a read has got: as a bar on a terminal or else a log line now and then, and to the monitor.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use tokio::time::Instant;

use super::{Monitor, Reading};
use crate::engine::status::ReadProgress;
use crate::schema::TableName;

const LOG_INTERVAL: Duration = Duration::from_secs(5);
const TEMPLATE: &str = "{prefix} [{bar:30}] {percent:>3}%  {human_pos} rows  ETA {eta}  {wide_msg}";

pub struct Progress<'a> {
    bar: ProgressBar,
    monitor: Option<&'a Monitor>,
    tables: usize,
    table: RefCell<Option<(TableName, ReadProgress)>>,
    logged: Cell<Instant>,
}

impl<'a> Progress<'a> {
    /// `estimates` has the estimated number of rows of each table.
    pub fn new(
        activity: &'static str,
        monitor: Option<&'a Monitor>,
        estimates: impl ExactSizeIterator<Item = u64>,
    ) -> Self {
        let (tables, rows) = (estimates.len(), estimates.sum());
        tracing::info!("{activity} {}, about {}", counted(tables as u64, "table"), counted(rows, "row"));
        let style =
            ProgressStyle::with_template(TEMPLATE).expect("the template is valid").progress_chars("=> ");
        // The test harness would not capture the bars of the simulation's many reads.
        let screen = if cfg!(test) { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
        let bar = ProgressBar::with_draw_target(Some(rows), screen)
            .with_style(style)
            .with_prefix(activity)
            .with_finish(indicatif::ProgressFinish::AndClear);
        Self { bar, monitor, tables, table: RefCell::default(), logged: Cell::new(Instant::now()) }
    }

    /// The progress of one table, for a sink, which does not know which tables follow.
    pub fn of_table(monitor: &'a Monitor, table: &TableName, estimated_rows: u64) -> Self {
        let bar = ProgressBar::hidden().with_prefix("reading");
        bar.set_length(estimated_rows);
        let progress = Self {
            bar,
            monitor: Some(monitor),
            tables: 1,
            table: RefCell::default(),
            logged: Cell::new(Instant::now()),
        };
        progress.begin(table, estimated_rows);
        progress
    }

    pub fn begin(&self, table: &TableName, estimated_rows: u64) {
        self.table.replace(Some((table.clone(), ReadProgress { rows: 0, estimated_rows })));
        self.bar.set_message(table.to_string());
        self.count(0);
    }

    pub fn advance(&self, rows: usize) {
        let (bar, rows) = (&self.bar, rows as u64);
        bar.inc(rows);
        self.count(rows);
        if bar.is_hidden() && self.logged.get().elapsed() >= LOG_INTERVAL {
            self.logged.set(Instant::now());
            let (done, all) = (bar.position(), bar.length().unwrap_or_default().max(bar.position()));
            let left = HumanDuration(bar.elapsed().mul_f64((all - done) as f64 / done.max(1) as f64));
            tracing::info!(
                "{} {}: {} of about {} rows, {left} left",
                bar.prefix(),
                bar.message(),
                HumanCount(done),
                HumanCount(all)
            );
        }
    }

    fn count(&self, rows: u64) {
        let Some((table, of_table)) = &mut *self.table.borrow_mut() else { return };
        of_table.rows += rows;
        if let Some(monitor) = self.monitor {
            let of_all = ReadProgress {
                rows: self.bar.position(),
                estimated_rows: self.bar.length().unwrap_or_default(),
            };
            monitor.count_rows_read(rows);
            monitor.saw_reading(Some(Reading { table: table.clone(), of_table: *of_table, of_all }));
        }
    }

    /// Puts the table's true count in place of its estimate.
    pub fn end(&self) {
        if let Some((_, ReadProgress { rows, estimated_rows })) = self.table.take() {
            self.bar
                .set_length((self.bar.length().unwrap_or_default() + rows).saturating_sub(estimated_rows));
        }
    }

    pub fn finish(self) {
        self.bar.finish_and_clear();
        let (rows, time) = (counted(self.bar.position(), "row"), self.bar.elapsed());
        tracing::info!("read {rows} of {} in {time:.1?}", counted(self.tables as u64, "table"));
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.monitor.iter().for_each(|monitor| monitor.saw_reading(None));
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}
