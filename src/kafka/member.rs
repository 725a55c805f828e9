//! Keeps a sink in its group, and starts its work anew whenever its share of the partitions changes.
//!
//! The work can be dropped at any point, so a rebalance or a stop need not wait for it.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::debezium::DebeziumSink;
use super::sink::Sink;
use super::sink_context::SinkContext;
use super::{Backlog, Brokers, Cluster, DebeziumInput, Membership, Topics};
use crate::change::Partition;
use crate::config::Settings;
use crate::engine::status::Phase;
use crate::engine::{Daemon, Goal, Measurement, Outcome, Server, SinkTarget, pause_since, supervise};
use crate::error::{Kind, Result};

const LOOK_FOR_TOPICS: Duration = Duration::from_secs(1);

pub enum Input {
    Capture,
    Debezium(Box<DebeziumInput>),
}

struct Member<'a, C> {
    daemon: &'a Daemon,
    connect_graph: C,
    brokers: &'a Brokers,
    input: &'a Input,
}

/// Applies the input's topics to a graph until the daemon's goal is reached.
pub async fn sink<G: SinkTarget>(
    daemon: &Daemon,
    connect_graph: impl AsyncFn() -> Result<G>,
    brokers: &Brokers,
    input: &Input,
) -> Result<Outcome> {
    let (member, membership) = (Member { daemon, connect_graph, brokers, input }, Mutex::new(None));
    let attempt = async || {
        let work = Box::pin(async { member.attempt(&mut *membership.lock().await).await });
        Ok(daemon.unless_stopped(work).await?.unwrap_or(Outcome::Stopped))
    };
    let outcome = supervise(daemon, attempt).await;
    if let Some(membership) = membership.into_inner() {
        membership.leave().await;
    }
    outcome
}

/// The consumer group of a graph's sinks. Unless one is given, each graph has its own: two graphs in one group
/// would each get half of the rows.
pub async fn group_of(settings: &Settings, graph_id: impl Future<Output = Result<String>>) -> Result<String> {
    match &settings.kafka.group {
        Some(group) => Ok(group.clone()),
        None => Ok(format!("{}-{:.12}", settings.name, graph_id.await?.to_lowercase())),
    }
}

impl<G: SinkTarget, C: AsyncFn() -> Result<G>> Member<'_, C> {
    /// Makes one attempt at the sink's work. The membership outlives an error, since leaving would
    /// disturb the other sinks.
    async fn attempt(&self, membership: &mut Option<Membership>) -> Result<Outcome> {
        let cluster =
            self.daemon.monitor().saw_connection(Server::Brokers, Cluster::connect(self.brokers).await)?;
        // A sink that cannot reach the graph leaves the group, since another may still reach it.
        let graph = (self.connect_graph)().await.inspect_err(|_| *membership = None)?;
        let group = group_of(self.daemon.settings(), graph.id()).await?;
        let caught_up = async {
            match self.daemon.goal() {
                Goal::CatchUp => self.catch_up(&cluster, &graph).await,
                Goal::Follow | Goal::Load => std::future::pending().await,
            }
        };
        tokio::select! {
            outcome = Box::pin(caught_up) => outcome,
            Err(error) = Box::pin(self.serve(&cluster, &group, membership)) => Err(error),
        }
    }

    async fn catch_up(&self, cluster: &Cluster, graph: &G) -> Result<Outcome> {
        let pattern = match self.input {
            Input::Capture => None,
            Input::Debezium(input) => Some(input.topics()),
        };
        let backlog = Backlog::now(cluster, self.daemon.name(), pattern).await?;
        // What an earlier start left does not count: this one may have another plan, or find a new start.
        while !self.daemon.monitor().is_at_work() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        let began = Instant::now();
        loop {
            match graph.read_checkpoint().await? {
                Some(checkpoint) if backlog.is_applied(&checkpoint) => return Ok(Outcome::of(&checkpoint)),
                _ => self.daemon.monitor().refuse_if_stranded()?,
            }
            pause_since(began).await;
        }
    }

    async fn serve(
        &self,
        cluster: &Cluster,
        group: &str,
        membership: &mut Option<Membership>,
    ) -> Result<Infallible> {
        loop {
            let topics = self.await_topics(cluster).await?;
            let member = match membership.take().filter(|it| it.topics == topics && it.group == group) {
                Some(member) => membership.insert(member),
                None => membership.insert(Membership::join(self.brokers, group.to_owned(), topics)?),
            };
            self.daemon.monitor().enter(Phase::Connecting);
            let share = member.await_share().await?;
            self.daemon.monitor().record(Measurement::Rebalance);
            tokio::select! {
                outcome = Box::pin(self.work(cluster, member, &share)) => outcome?,
                outcome = member.await_rebalance(&share) => outcome?,
            }
        }
    }

    async fn await_topics(&self, cluster: &Cluster) -> Result<Vec<String>> {
        let (own, mut has_told) = (Topics::of(self.daemon.name()), false);
        loop {
            let (topics, absence) = match self.input {
                Input::Capture => (
                    Vec::from_iter(cluster.partitions(&own.rows).await?.map(|_| own.rows.clone())),
                    format!("capture has not made the topic {} yet", own.rows),
                ),
                Input::Debezium(input) => (
                    input.topics().choose(cluster.topics().await?, self.daemon.name()).into_keys().collect(),
                    format!("no topic matches {}", input.topics()),
                ),
            };
            if !topics.is_empty() {
                return Ok(topics);
            }
            if self.daemon.goal() != Goal::Follow {
                return Err(Kind::Refused.because(absence).remedy("check --brokers, and --name or --topics"));
            }
            if !std::mem::replace(&mut has_told, true) {
                tracing::info!("waiting: {absence}");
            }
            tokio::time::sleep(LOOK_FOR_TOPICS).await;
        }
    }

    /// Does the work of this member's partitions, and returns when the topics have changed.
    async fn work(&self, cluster: &Cluster, membership: &Membership, share: &[Partition]) -> Result<()> {
        let leads = share.contains(&Partition::new(&membership.topics[0], 0));
        let context = SinkContext::new(self.daemon, cluster, membership);
        // The work has connections of its own, whose open transactions end when it is dropped.
        let connect = &self.connect_graph;
        match self.input {
            Input::Capture if !share.is_empty() => {
                match Sink::open(context, connect().await?, share).await?.run().await? {}
            }
            Input::Debezium(input) if leads => DebeziumSink::run(context, connect().await?, input).await,
            Input::Capture | Input::Debezium(_) => {
                tracing::info!("other sinks have all the work; standing by");
                self.daemon.monitor().enter(Phase::Standby);
                while self.await_topics(cluster).await? == membership.topics {
                    tokio::time::sleep(3 * LOOK_FOR_TOPICS).await;
                }
                Ok(())
            }
        }
    }
}
