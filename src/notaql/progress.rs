//! How far a step is: a spinner on a terminal, and else a line in the log now and then.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tokio_util::sync::CancellationToken;

use crate::error::{Kind, Result};

const BETWEEN_LINES: Duration = Duration::from_secs(10);

pub struct Progress<'a> {
    bar: ProgressBar,
    activity: RefCell<String>,
    last_line: Cell<Instant>,
    stop: &'a CancellationToken,
}

impl<'a> Progress<'a> {
    pub fn new(stop: &'a CancellationToken) -> Self {
        let style = ProgressStyle::with_template("{spinner} {msg}: {human_pos} in {elapsed}")
            .expect("the template is valid");
        let bar =
            ProgressBar::new_spinner().with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
        Self { bar, activity: RefCell::default(), last_line: Cell::new(Instant::now()), stop }
    }

    pub fn begin(&self, activity: String) {
        self.start_over();
        self.bar.set_message(activity.clone());
        self.bar.enable_steady_tick(Duration::from_millis(200));
        self.activity.replace(activity);
    }

    pub fn start_over(&self) {
        self.bar.set_position(0);
    }

    /// Fails once walgraph is told to stop.
    pub fn advance(&self, count: usize) -> Result<()> {
        self.bar.inc(count as u64);
        if self.bar.is_hidden() && self.last_line.get().elapsed() > BETWEEN_LINES {
            self.last_line.set(Instant::now());
            tracing::info!("{}: {}", self.activity.borrow(), self.bar.position());
        }
        match self.stop.is_cancelled() {
            true => Err(Kind::Refused
                .because(format!("stopped at {}", self.activity.borrow()))
                .remedy("run the script again")),
            false => Ok(()),
        }
    }
}
