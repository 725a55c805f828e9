//! Waits until the graph has all that was committed before the wait began.
//!
//! It commits a signal to the log and watches the checkpoint pass it. Comparing with the end of the log would not
//! do: that may lie within a record, and says nothing of whether the daemon has seen the latest DDL.

mod wait_loop;

pub use wait_loop::{WaitLoop, pause_since};

use std::cell::Cell;
use std::time::Duration;

use tokio::time::Instant;

use self::wait_loop::QUIET_TIME;
use super::status::Problem;
use super::{Checkpoint, GraphReader, History, SignalReceipt, Source, TableStates};
use crate::change::Signal;
use crate::config::InstanceName;
use crate::error::{Error, Result};

/// Returns the tables' states at the end, where some may be out of sync.
pub async fn wait<S: Source, G: GraphReader>(
    name: &InstanceName,
    timeout: Option<Duration>,
    connect: impl AsyncFn() -> Result<(S, G)>,
) -> Result<TableStates> {
    let (sent, waiting) = (Cell::new(None), WaitLoop::begin());
    let attempt = async || {
        let (source, graph) = connect().await?;
        let receipt = match sent.get() {
            Some(receipt) => receipt,
            None => source.signal(&Signal::default()).await?,
        };
        sent.set(Some(receipt));
        waiting.note_answer();
        watch(name, &source, &graph, receipt, &waiting, Until::Passed).await
    };
    let checkpoint = waiting.run("the graph", timeout, attempt).await?;
    Ok(checkpoint.map(|it| it.tables).unwrap_or_default())
}

/// Sends `signal` and waits until the daemon has acted on it, or no daemon is running.
pub(super) async fn signal_daemon(
    name: &InstanceName,
    source: &impl Source,
    graph: &impl GraphReader,
    signal: &Signal,
) -> Result<()> {
    let receipt = source.signal(signal).await?;
    watch(name, source, graph, receipt, &WaitLoop::begin(), Until::PassedOrNoDaemon).await.map(drop)
}

#[derive(PartialEq, Eq)]
enum Until {
    Passed,
    PassedOrNoDaemon,
}

/// Returns the checkpoint that has passed the signal with every table read.
async fn watch(
    name: &InstanceName,
    source: &impl Source,
    graph: &impl GraphReader,
    signal: SignalReceipt,
    waiting: &WaitLoop,
    until: Until,
) -> Result<Option<Checkpoint>> {
    let began = Instant::now();
    loop {
        let (checkpoint, is_running) = (graph.checkpoint().await?, source.is_led().await?);
        let other_source = checkpoint.as_ref().and_then(|it| it.source.require(source.id(), "graph").err());
        let obstacle = match (other_source, checkpoint) {
            // A daemon with --resync may be about to take the graph over.
            (Some(error), _) if !is_running && began.elapsed() > QUIET_TIME => return Err(error),
            (Some(error), _) => error.cause,
            (None, Some(checkpoint))
                if signal.is_passed_by(&checkpoint.history) && checkpoint.tables.is_all_read() =>
            {
                return Ok(Some(checkpoint));
            }
            (None, Some(Checkpoint { history: History::Stranded, .. })) => {
                Error::from(Problem::of_lost_records()).to_string()
            }
            (None, _) if !is_running => format!("no walgraph named {name} is running"),
            (None, checkpoint) => what_is_left(checkpoint.as_ref(), signal),
        };
        if until == Until::PassedOrNoDaemon && !is_running {
            return Ok(None);
        }
        waiting.pause(obstacle).await;
    }
}

/// What a running daemon has yet to do.
fn what_is_left(checkpoint: Option<&Checkpoint>, signal: SignalReceipt) -> String {
    if let Some((table, _)) = checkpoint.and_then(|it| it.tables.unread().next()) {
        return format!("{table} is still to be read");
    }
    let Some((history, position)) = checkpoint.and_then(|it| Some((it.history, it.history.position()?)))
    else {
        return "the slot is still to be made".to_owned();
    };
    let hint = if history.is_relayed() { "; are its sinks running?" } else { "" };
    format!("the graph is {} bytes of WAL behind{hint}", signal.lsn.0.saturating_sub(position.lsn.0))
}
