//! The loop that turns what arrives into windows, for the log and for both kinds of Kafka topic.
//!
//! A window ends as soon as nothing more has arrived, or when it is full. So it is one transaction when all is
//! quiet, and grows with the backlog.

use std::time::Duration;

use tokio::time::Instant;

use crate::error::Result;

/// Changes that arrive from somewhere, and the window that they are folded into.
pub trait Feed {
    /// What the feed ends with.
    type End;

    /// Takes into the window some of what has already arrived.
    async fn take(&mut self) -> Result<Intake<Self::End>>;

    /// Writes the window with its checkpoint. Returns false if there was nothing to write.
    async fn flush(&mut self) -> Result<bool>;

    /// Whether the feed is between two transactions, where it may tick.
    fn is_at_boundary(&self) -> bool;

    /// Does the periodic work, and returns the time until the next tick.
    async fn tick(&mut self) -> Result<Duration>;

    /// Returns when more may have arrived. At a boundary, it should do so by `next_tick`.
    async fn wait(&mut self, next_tick: Instant) -> Result<()>;
}

/// How things stand after [`Feed::take`].
pub enum Intake<End> {
    /// More may have arrived.
    More,
    /// More may have arrived, but a tick is due at the next boundary.
    TickDue,
    /// The window has reached its limit.
    Full,
    /// Nothing more has arrived.
    Drained,
    /// Nothing more has arrived, and the window should wait for the rest of a transaction.
    Incomplete,
    End(End),
}

/// Runs `feed` to its end.
pub async fn apply_windows<F: Feed>(feed: &mut F) -> Result<F::End> {
    let mut next_tick = Instant::now();
    loop {
        // A long replay writes nothing, and must still let the rest of the task run.
        tokio::task::coop::consume_budget().await;
        if feed.is_at_boundary() && next_tick <= Instant::now() {
            let interval = feed.tick().await?;
            next_tick = Instant::now() + interval;
        }
        match feed.take().await? {
            Intake::More => {}
            Intake::TickDue => next_tick = Instant::now(),
            Intake::Full => _ = feed.flush().await?,
            Intake::Drained if feed.flush().await? => {}
            Intake::Drained | Intake::Incomplete => feed.wait(next_tick).await?,
            Intake::End(end) => return Ok(end),
        }
    }
}
