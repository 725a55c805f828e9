//! Makes this process the one writer, and starts over from the checkpoint after every error that a retry can cure.

mod daemon;
mod horizons;
mod mappings;
mod retry;
mod source_poll;

pub use daemon::{Daemon, Goal, Outcome};
pub(super) use retry::Backoff;

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use self::source_poll::poll_source;
use super::pipeline::Pipeline;
use super::status::Phase;
use super::{Server, Source, Target};
use crate::config::InstanceName;
use crate::error::{Error, Kind, Result};

/// How long a command waits for the lead, since a process that was just killed may still seem to have it.
const LEAD_PATIENCE: Duration = Duration::from_secs(5);
/// How long a window may take to finish once the process is told to stop.
const GRACE: Duration = Duration::from_secs(20);

/// Keeps the target equal to the source until the daemon's goal is reached. Each attempt connects anew.
pub async fn replicate<S: Source, T: Target>(
    daemon: &Daemon,
    connect_source: impl AsyncFn() -> Result<S>,
    connect_target: impl AsyncFn() -> Result<T>,
) -> Result<Outcome> {
    if daemon.goal() != Goal::Load {
        daemon.settings().mapping.require_live()?;
    }
    let attempt = async || match daemon.unless_stopped(become_leader(daemon, &connect_source)).await? {
        Some(leader) => lead(daemon, &leader, &connect_target).await,
        None => Ok(Outcome::Stopped),
    };
    supervise(daemon, attempt).await.map_err(|error| with_slot_left(daemon, error))
}

/// Adds to a fatal error that the slot now keeps the log, if it does. Left alone, that would fill the source's disk.
fn with_slot_left(daemon: &Daemon, error: Error) -> Error {
    if daemon.monitor().inspect(|state| state.seen.slot.is_none_or(|slot| slot.invalidated)) {
        return error;
    }
    let first = error.remedy.as_ref().map(|remedy| format!("{remedy}. ")).unwrap_or_default();
    error.remedy(format!(
        "{first}The replication slot {} keeps the source's WAL until walgraph runs again, or `walgraph drop` removes it",
        daemon.name()
    ))
}

/// Makes attempts until one ends, or fails for good, or is still at work long after a stop.
pub async fn supervise(daemon: &Daemon, attempt: impl AsyncFn() -> Result<Outcome>) -> Result<Outcome> {
    let overdue = async {
        daemon.stop_requested().await;
        sleep(GRACE).await;
        tracing::warn!("stopping in the middle of a write; the next start repeats it");
    };
    // Samples are taken in the same task as the work, so that `/healthz` shows when that task is stuck.
    let sampling = async {
        loop {
            sleep(Duration::from_secs(1)).await;
            daemon.monitor().sample();
        }
    };
    tokio::select! {
        biased;
        never = sampling => never,
        () = overdue => Ok(Outcome::Stopped),
        outcome = retry(daemon, attempt) => outcome,
    }
}

/// Gives `session` the lead, or fails if another process keeps it.
pub async fn lead_or_refuse(name: &InstanceName, session: &impl Source) -> Result<()> {
    let began = Instant::now();
    while !session.try_lead().await? {
        if began.elapsed() > LEAD_PATIENCE {
            return Err(Kind::Refused
                .because(format!("another walgraph named {name} is running on this database"))
                .remedy("stop it first, or choose another --name"));
        }
        sleep(Duration::from_millis(200)).await;
    }
    Ok(())
}

async fn retry(daemon: &Daemon, attempt: impl AsyncFn() -> Result<Outcome>) -> Result<Outcome> {
    loop {
        match Box::pin(attempt()).await {
            Err(error) => daemon.recover(error).await?,
            outcome => return outcome,
        }
        if daemon.is_stopping() {
            return Ok(Outcome::Stopped);
        }
    }
}

/// Returns the session that has the lead. A daemon stands by until it gets it.
async fn become_leader<S: Source>(daemon: &Daemon, connect: impl AsyncFn() -> Result<S>) -> Result<S> {
    let session = daemon.monitor().saw_connection(Server::Source, connect().await)?;
    if daemon.goal() != Goal::Follow {
        lead_or_refuse(daemon.name(), &session).await?;
    } else if !session.try_lead().await? {
        tracing::info!("another walgraph named {} is running; standing by", daemon.name());
        daemon.stand_by();
        while !session.try_lead().await? {
            sleep(Duration::from_millis(500)).await;
        }
        daemon.monitor().enter(Phase::Connecting);
    }
    Ok(session)
}

/// Runs pipelines for as long as `leader` has the lead. The poll goes on while the target is down.
async fn lead<S: Source, T: Target>(
    daemon: &Daemon,
    leader: &S,
    connect_target: impl AsyncFn() -> Result<T>,
) -> Result<Outcome> {
    // A refusal may come before the first poll, and has to name the slot.
    daemon.monitor().saw_slot(leader.slot_status()).await?;
    let catalog_changes = watch::Sender::default();
    let attempt = async || {
        let open = Box::pin(async {
            let source = leader.open_work_session().await?;
            Pipeline::open(daemon, source, connect_target().await?).await
        });
        match daemon.unless_stopped(open).await? {
            Some(pipeline) => pipeline.run(catalog_changes.subscribe()).await,
            None => Ok(Outcome::Stopped),
        }
    };
    tokio::select! {
        biased;
        Err(error) = poll_source(daemon, leader, &catalog_changes) => Err(error),
        outcome = retry(daemon, attempt) => outcome,
    }
}
