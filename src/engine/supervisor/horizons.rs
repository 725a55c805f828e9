//! Finds out where the source is for the requests that wait, at a pace that their number cannot raise.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::change::{Lsn, Signal};
use crate::engine::monitor::Waiters;
use crate::engine::{Horizon, Source};
use crate::error::{Kind, Result};

/// The least time between two looks at the source.
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub struct Horizons<'a> {
    waiters: &'a Waiters,
    /// How long the next look is put off if the graph does not get to the last horizon.
    patience: Duration,
}

impl<'a> Horizons<'a> {
    pub fn new(waiters: &'a Waiters) -> Self {
        Self { waiters, patience: SHORTEST_PAUSE }
    }

    /// Takes a horizon whenever requests need one, until the `deadline`.
    pub async fn serve(&mut self, leader: &impl Source, deadline: Instant) -> Result<()> {
        loop {
            if let Some(last) = self.waiters.last_in_need() {
                let began = Instant::now();
                match self.look(leader).await {
                    Ok(horizon) => {
                        self.waiters.saw_horizon(horizon, last);
                        self.pause(horizon, began.elapsed()).await;
                    }
                    Err(error) if error.kind == Kind::Unreachable => return Err(error),
                    Err(error) => {
                        tracing::warn!("cannot find the end of the WAL for /wait: {error}");
                        tokio::time::sleep_until(deadline).await;
                    }
                }
            }
            if Instant::now() >= deadline || timeout_at(deadline, self.waiters.arrival()).await.is_err() {
                return Ok(());
            }
        }
    }

    async fn look(&self, leader: &impl Source) -> Result<Horizon> {
        let (end, fingerprint) = (leader.flush_log().await?, leader.fingerprint().await?);
        // The log does not tell of DDL. A signal has the pipeline look at the catalog before it moves on.
        let catalog = match self.waiters.has_catalog(&fingerprint) {
            true => Lsn::default(),
            false => leader.signal(&Signal::default()).await?.lsn,
        };
        Ok(Horizon { end, catalog })
    }

    /// Leaves the source alone for as long as the look `took`, and for ever longer while the graph is behind.
    async fn pause(&mut self, horizon: Horizon, took: Duration) {
        let caught_up = timeout(self.patience, self.waiters.caught_up(Some(horizon.end)));
        let (caught_up, ()) = tokio::join!(biased; caught_up, sleep(took.max(SHORTEST_PAUSE)));
        self.patience = if caught_up.is_ok() { SHORTEST_PAUSE } else { LONGEST_PAUSE.min(2 * self.patience) };
    }
}
