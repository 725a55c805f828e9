//! Becomes the one writer, and starts over from the checkpoint after every error that a retry can cure.

use std::cell::Cell;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::context::{Daemon, Goal, Outcome};
use super::follow::Follower;
use super::guard::guard;
use super::replica::Replica;
use super::retry::{Backoff, Throttle};
use super::{Setup, failpoint};
use crate::config::InstanceName;
use crate::error::{Kind, Recovery, Result};
use crate::metrics::{Monitor, Server};
use crate::postgres::Session;
use crate::status::Phase;

/// How long a command that is meant to end goes on trying.
const PATIENCE: Duration = Duration::from_secs(90);
/// A process that was just killed may still seem to lead.
const LEAD_PATIENCE: Duration = Duration::from_secs(5);
/// How long a window may take to finish once the process is told to stop.
const GRACE: Duration = Duration::from_secs(20);

pub async fn run(
    setup: &Setup,
    goal: Goal,
    resync: bool,
    monitor: &Monitor,
    stop: &CancellationToken,
) -> Result<Outcome> {
    if goal != Goal::Load {
        setup.settings.mapping.require_live()?;
    }
    let _failpoints = failpoint::arm();
    let daemon = Daemon {
        setup,
        monitor,
        stop,
        goal,
        resync: Cell::new(resync),
        has_claimed: Cell::new(false),
        throttle: Throttle::new(setup.settings.limits),
        catalog: watch::Sender::default(),
        backoff: Backoff::new((goal != Goal::Follow).then_some(PATIENCE)),
    };
    let overdue = async {
        stop.cancelled().await;
        tokio::time::sleep(GRACE).await;
        tracing::warn!("stopping in the middle of a window; the next start does it again");
    };
    // In the same task as the work, so that `/healthz` shows when that is wedged.
    let sampling = async {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            monitor.sample();
        }
    };
    tokio::select! {
        never = sampling => never,
        outcome = daemon.persist(async || daemon.lead().await) => outcome,
        () = overdue => Ok(Outcome::Stopped),
    }
}

/// Makes `session` the one that writes under `name`, or fails if another process does.
pub async fn lead_or_refuse(session: &Session, name: &InstanceName) -> Result<()> {
    let began = Instant::now();
    while !session.try_lead(name).await? {
        if began.elapsed() > LEAD_PATIENCE {
            return Err(Kind::Refused
                .because(format!("another walgraph named {name} is running on this database"))
                .remedy("stop it first, or choose another --name"));
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    Ok(())
}

impl Daemon<'_> {
    async fn persist(&self, attempt: impl AsyncFn() -> Result<Outcome>) -> Result<Outcome> {
        loop {
            let error = match Box::pin(attempt()).await {
                Err(error) => error,
                outcome => return outcome,
            };
            // For a command that is meant to end, a server that was never there is most likely a wrong address.
            if self.goal != Goal::Follow && !self.has_claimed.get() && error.kind == Kind::Unreachable {
                return Err(error);
            }
            self.monitor.enter(Phase::Connecting);
            self.monitor.count_error(&error);
            match error.kind.recovery() {
                Recovery::RetrySmaller => self.throttle.shrink(),
                Recovery::RetryLonger => self.throttle.note_timeout(),
                Recovery::Retry | Recovery::Stop => {}
            }
            let Some(paused) = self.stop.run_until_cancelled(self.backoff.after(error)).await else {
                return Ok(Outcome::Stopped);
            };
            paused?;
        }
    }

    /// The guard goes on while the graph is down. If it fails, the lead is lost and the work must end.
    async fn lead(&self) -> Result<Outcome> {
        let Some(session) = self.stop.run_until_cancelled(self.become_leader()).await.transpose()? else {
            return Ok(Outcome::Stopped);
        };
        tokio::select! {
            Err(error) = guard(self, &session) => Err(error),
            outcome = self.persist(async || self.work(&session).await) => outcome,
        }
    }

    async fn become_leader(&self) -> Result<Session> {
        let session =
            self.monitor.saw_connection(Server::Source, Session::connect(&self.setup.source).await)?;
        if self.goal != Goal::Follow {
            lead_or_refuse(&session, self.name()).await?;
        } else if !session.try_lead(self.name()).await? {
            tracing::info!("another walgraph named {} is running; standing by", self.name());
            self.monitor.enter(Phase::Standby);
            while !session.try_lead(self.name()).await? {
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            self.monitor.enter(Phase::Connecting);
        }
        Ok(session)
    }

    async fn work(&self, leader: &Session) -> Result<Outcome> {
        let open = Box::pin(async { Replica::open(self, leader.recruit(self.name()).await?).await });
        if self.goal == Goal::Load {
            let load = Box::pin(async { open.await?.load().await });
            return self.stop.run_until_cancelled(load).await.unwrap_or(Ok(Outcome::Stopped));
        }
        match self.stop.run_until_cancelled(Box::pin(async { Follower::start(open.await?).await })).await {
            Some(follower) => follower?.run().await,
            None => Ok(Outcome::Stopped),
        }
    }
}
