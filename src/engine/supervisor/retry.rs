//! What changes between one attempt and the next: the pause, the sizes and the time limit.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use tokio::time::Instant;

use crate::config::Limits;
use crate::error::{Error, Kind, Recovery, Result};

/// The jitter adds up to as much again, so a pause is 5 s at most.
const PAUSES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(50))
    .with_max_delay(Duration::from_millis(2500))
    .with_jitter()
    .without_max_times();
/// An attempt that worked for this long was not part of the same trouble.
const LONG_ATTEMPT: Duration = Duration::from_secs(30);
/// How often the log repeats that a server is still away.
const REMINDER: Duration = Duration::from_secs(60);
/// How long the sizes stay smaller. What filled the target's memory may have been someone else's query.
const SMALLER_FOR: Duration = Duration::from_secs(600);

/// Decides whether an attempt that failed is made again, and when.
pub struct Backoff {
    pauses: RefCell<ExponentialBackoff>,
    /// How many attempts in a row have failed.
    failures: Cell<u32>,
    trouble_began: Cell<Instant>,
    attempt_began: Cell<Instant>,
    /// This attempt has connected. One that has not may have spent all its time waiting for a silent server.
    has_connected: Cell<bool>,
    /// The cause that was last logged, and when.
    logged: RefCell<Option<(String, Instant)>>,
    /// How long the same trouble may last.
    patience: Option<Duration>,
}

impl Backoff {
    pub fn new(patience: Option<Duration>) -> Self {
        let now = Instant::now();
        Self {
            pauses: RefCell::new(PAUSES.build()),
            failures: Cell::new(0),
            trouble_began: Cell::new(now),
            attempt_began: Cell::new(now),
            has_connected: Cell::new(false),
            logged: RefCell::default(),
            patience,
        }
    }

    pub fn note_connection(&self) {
        self.has_connected.set(true);
    }

    /// Returns when it is time to try again, or gives the error back.
    pub async fn after(&self, error: Error) -> Result<()> {
        let (was_long, has_connected) =
            (self.attempt_began.get().elapsed() > LONG_ATTEMPT, self.has_connected.take());
        if self.failures.get() == 0 || (was_long && has_connected) {
            self.trouble_began.set(Instant::now());
        }
        let is_too_long = self.patience.is_some_and(|patience| self.trouble_began.get().elapsed() > patience);
        if is_too_long || error.kind.recovery() == Recovery::Stop {
            return Err(error);
        }
        if was_long {
            self.failures.set(0);
            self.pauses.replace(PAUSES.build());
        }
        self.failures.update(|failures| failures.saturating_add(1));
        if self.is_worth_logging(&error) {
            tracing::warn!("{error}; trying again");
        }
        let pause = self.pauses.borrow_mut().next().unwrap_or_default();
        tokio::time::sleep(pause).await;
        self.attempt_began.set(Instant::now());
        Ok(())
    }

    /// A server that stays away for the same cause is worth one line, and a reminder now and then.
    fn is_worth_logging(&self, error: &Error) -> bool {
        let mut logged = self.logged.borrow_mut();
        let is_known = |(cause, at): &(String, Instant)| *cause == error.cause && at.elapsed() < REMINDER;
        if error.kind == Kind::Unreachable && self.failures.get() > 1 && logged.as_ref().is_some_and(is_known)
        {
            return false;
        }
        *logged = Some((error.cause.clone(), Instant::now()));
        true
    }
}

/// The configured limits, but smaller after the target ran out of memory, and with more time after it was slow.
pub struct Throttle {
    configured: Limits,
    /// The smaller limits, and since when they hold.
    smaller: Cell<Option<(Limits, Instant)>>,
    /// How many time-outs there were since the checkpoint last moved.
    timeouts: Cell<u32>,
    /// How many claims were made since the checkpoint last moved.
    claims: Cell<u32>,
}

impl Throttle {
    pub fn new(configured: Limits) -> Self {
        Self { configured, smaller: Cell::new(None), timeouts: Cell::new(0), claims: Cell::new(0) }
    }

    pub fn limits(&self) -> Limits {
        self.smaller
            .get()
            .filter(|(_, since)| since.elapsed() < SMALLER_FOR)
            .map_or(self.configured, |it| it.0)
    }

    /// One time-out may be a dead connection. More at the same place are a statement that needs longer.
    pub fn time_limit(&self, configured: Duration) -> Duration {
        configured * 2_u32.pow(self.timeouts.get().saturating_sub(1).min(8))
    }

    /// Whether a window that failed would fail again: the target rejects a row, or the sizes cannot get smaller.
    pub fn blames_rows(&self, error: &Error) -> bool {
        error.kind == Kind::Rejected || (error.kind == Kind::TooLarge && self.limits().batch.rows == 1)
    }

    /// Counts a claim, and returns how many came before it with no progress.
    pub fn count_claim(&self) -> u32 {
        self.claims.replace(self.claims.get().saturating_add(1))
    }

    pub(super) fn adapt_to(&self, recovery: Recovery) {
        match recovery {
            Recovery::RetrySmaller => self.smaller.set(Some((self.limits().smaller(), Instant::now()))),
            Recovery::RetryLonger => self.timeouts.update(|timeouts| timeouts.saturating_add(1)),
            Recovery::Retry | Recovery::Stop => {}
        }
    }

    pub(in crate::engine) fn note_progress(&self) {
        self.claims.take();
        self.timeouts.take();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Amount;

    /// How many attempts of 40 s, up to five, are followed by another.
    async fn retries(do_connect: bool) -> usize {
        let backoff = Backoff::new(Some(Duration::from_secs(90)));
        for attempt in 0..5 {
            tokio::time::sleep(Duration::from_secs(40)).await;
            if do_connect {
                backoff.note_connection();
            }
            if backoff.after(Kind::Slow.because("no answer")).await.is_err() {
                // The loop around the one that has given up asks too.
                assert!(backoff.after(Kind::Slow.because("no answer")).await.is_err());
                return attempt;
            }
        }
        5
    }

    #[tokio::test(start_paused = true)]
    async fn waiting_for_a_silent_server_uses_up_the_patience_and_working_does_not() {
        assert_eq!((retries(false).await, retries(true).await), (3, 5));
    }

    #[tokio::test(start_paused = true)]
    async fn pauses_double_from_a_tenth_of_a_second_and_stay_within_five() {
        let backoff = Backoff::new(None);
        for longest in [100, 200, 400, 800, 1600, 3200, 5000, 5000] {
            let began = Instant::now();
            backoff.after(Kind::Unreachable.because("down")).await.unwrap();
            assert!((longest / 2..=longest + 1).contains(&began.elapsed().as_millis()), "{longest}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_lack_of_memory_quarters_the_sizes_for_ten_minutes() {
        let rows = |rows| Amount { rows, bytes: 1000 };
        let throttle = Throttle::new(Limits { window: rows(160), batch: rows(16) });
        throttle.adapt_to(Recovery::RetrySmaller);
        throttle.adapt_to(Recovery::RetrySmaller);
        assert_eq!(throttle.limits(), Limits { window: rows(10), batch: rows(1) });
        tokio::time::sleep(SMALLER_FOR).await;
        assert_eq!(throttle.limits(), Limits { window: rows(160), batch: rows(16) });
    }
}
