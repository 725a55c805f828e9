//! What every kind of `wait` shares: its pauses, its attempts, and what it says when the time is up.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tokio::time::Instant;

use crate::engine::supervisor::Backoff;
use crate::error::{Kind, Result};

/// After this long, the user is told what the wait is for.
pub const QUIET_TIME: Duration = Duration::from_secs(5);

pub struct WaitLoop {
    began: Instant,
    /// What the last look or attempt found in the way.
    obstacle: RefCell<Option<String>>,
    /// A server has answered, so its address is right.
    has_answer: Cell<bool>,
    has_logged: Cell<bool>,
}

impl WaitLoop {
    pub fn begin() -> Self {
        Self {
            began: Instant::now(),
            obstacle: RefCell::new(None),
            has_answer: Cell::new(false),
            has_logged: Cell::new(false),
        }
    }

    /// Repeats `attempt` after errors that may pass. `who` is what a time-out says has not caught up.
    pub async fn run<T>(
        &self,
        who: &str,
        timeout: Option<Duration>,
        attempt: impl AsyncFn() -> Result<T>,
    ) -> Result<T> {
        let attempts = async {
            let backoff = Backoff::new(None);
            loop {
                match Box::pin(attempt()).await {
                    // With no end in sight, a wrong address must not pass for a server that is starting.
                    Err(error) if timeout.is_some() || self.has_answer.get() => {
                        self.obstacle.replace(Some(error.to_string()));
                        backoff.after(error).await?;
                    }
                    outcome => return outcome,
                }
            }
        };
        let timeout = timeout.unwrap_or(Duration::MAX);
        tokio::time::timeout(timeout, attempts).await.map_err(|_| {
            let silence = if self.has_answer.get() {
                "the servers are slow to answer"
            } else {
                "no server has answered"
            };
            let obstacle = self.obstacle.take().unwrap_or_else(|| silence.to_owned());
            Kind::Refused.because(format!("{who} has not caught up within {timeout:?}: {obstacle}"))
        })?
    }

    /// From here on, errors that may pass are waited out.
    pub fn note_answer(&self) {
        self.has_answer.set(true);
    }

    /// Pauses between two looks. The last one found `obstacle` in the way.
    pub async fn pause(&self, obstacle: String) {
        if self.began.elapsed() > QUIET_TIME && !self.has_logged.replace(true) {
            tracing::info!("waiting: {obstacle}");
        }
        self.note_answer();
        self.obstacle.replace(Some(obstacle));
        pause_since(self.began).await;
    }
}

/// Pauses within a wait that `began` then. The pauses are short at first, since most waits are.
pub async fn pause_since(began: Instant) {
    tokio::time::sleep((began.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200)))
        .await;
}
