//! A bar on a terminal, and a log line now and then elsewhere.

use std::cell::Cell;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use crate::postgres::Extent;
use crate::schema::TableName;

const LOG_INTERVAL: Duration = Duration::from_secs(5);
const TEMPLATE: &str = "{prefix} [{bar:30}] {percent:>3}%  {human_pos} rows  ETA {eta}  {wide_msg}";

pub struct Progress {
    bar: ProgressBar,
    tables: usize,
    table_began_at: Cell<u64>,
    logged: Cell<Instant>,
}

impl Progress {
    pub fn new<'a>(activity: &'static str, extents: impl ExactSizeIterator<Item = &'a Extent>) -> Self {
        let tables = extents.len();
        let rows = extents.map(|extent| extent.estimated_rows).sum();
        tracing::info!("{activity} {}, about {} rows", count_of_tables(tables), HumanCount(rows));
        let style =
            ProgressStyle::with_template(TEMPLATE).expect("the template is valid").progress_chars("=> ");
        let bar = ProgressBar::new(rows)
            .with_style(style)
            .with_prefix(activity)
            .with_finish(indicatif::ProgressFinish::AndClear);
        Self { bar, tables, table_began_at: Cell::new(0), logged: Cell::new(Instant::now()) }
    }

    pub fn begin(&self, table: &TableName) {
        self.table_began_at.set(self.bar.position());
        self.bar.set_message(table.to_string());
    }

    pub fn advance(&self, rows: u64) {
        let bar = &self.bar;
        bar.inc(rows);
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

    /// Puts the table's true count in place of its estimate.
    pub fn end(&self, extent: &Extent) {
        let read = self.bar.position() - self.table_began_at.get();
        self.bar
            .set_length((self.bar.length().unwrap_or_default() + read).saturating_sub(extent.estimated_rows));
    }

    pub fn finish(self) {
        self.bar.finish_and_clear();
        let (rows, time) = (HumanCount(self.bar.position()), self.bar.elapsed());
        tracing::info!("read {rows} rows of {} in {time:.1?}", count_of_tables(self.tables));
    }
}

fn count_of_tables(count: usize) -> String {
    format!("{count} table{}", if count == 1 { "" } else { "s" })
}
