//! Becomes the one writer, and starts over from the checkpoint after every error that a retry can cure.

use std::time::{Duration, Instant};

use super::context::{Daemon, Goal, Outcome};
use super::destination::Destination;
use super::failpoint;
use super::follow::Follower;
use super::guard::guard;
use super::mirror::Mirror;
use super::replica::Replica;
use crate::config::InstanceName;
use crate::error::{Kind, Recovery, Result};
use crate::metrics::Server;
use crate::neo4j::GraphAddress;
use crate::postgres::{Session, SourceAddress};
use crate::status::Phase;

/// A process that was just killed may still seem to lead.
const LEAD_PATIENCE: Duration = Duration::from_secs(5);
/// How long a window may take to finish once the process is told to stop.
const GRACE: Duration = Duration::from_secs(20);

pub async fn run(daemon: &Daemon<'_>, source: &SourceAddress, graph: &GraphAddress) -> Result<Outcome> {
    daemon.replicate::<Mirror>(source, graph).await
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

impl<'a> Daemon<'a> {
    pub(super) async fn replicate<D: Destination<'a>>(
        &'a self,
        source: &SourceAddress,
        address: &D::Address,
    ) -> Result<Outcome> {
        if self.goal != Goal::Load {
            self.settings.mapping.require_live()?;
        }
        self.supervise(async || self.lead::<D>(source, address).await).await
    }

    /// Makes attempts until one ends, or fails for good, or is still at work long after a stop.
    pub(super) async fn supervise(&self, attempt: impl AsyncFn() -> Result<Outcome>) -> Result<Outcome> {
        let _failpoints = failpoint::arm();
        let overdue = async {
            self.stop.cancelled().await;
            tokio::time::sleep(GRACE).await;
            tracing::warn!("stopping in the middle of a window; the next start does it again");
        };
        // In the same task as the work, so that `/healthz` shows when that is wedged.
        let sampling = async {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                self.monitor.sample();
            }
        };
        tokio::select! {
            never = sampling => never,
            outcome = self.persist(attempt) => outcome,
            () = overdue => Ok(Outcome::Stopped),
        }
    }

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

    /// The guard goes on while the destination is down. If it fails, the lead is lost and the work must end.
    async fn lead<D: Destination<'a>>(
        &'a self,
        source: &SourceAddress,
        address: &D::Address,
    ) -> Result<Outcome> {
        let Some(session) = self.stop.run_until_cancelled(self.become_leader(source)).await.transpose()?
        else {
            return Ok(Outcome::Stopped);
        };
        tokio::select! {
            Err(error) = guard(self, &session) => Err(error),
            outcome = self.persist(async || self.work::<D>(&session, address).await) => outcome,
        }
    }

    async fn become_leader(&self, source: &SourceAddress) -> Result<Session> {
        let session = self.monitor.saw_connection(Server::Source, Session::connect(source).await)?;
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

    async fn work<D: Destination<'a>>(&'a self, leader: &Session, address: &D::Address) -> Result<Outcome> {
        let open =
            Box::pin(async { Replica::<D>::open(self, leader.recruit(self.name()).await?, address).await });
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
