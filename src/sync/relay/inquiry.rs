//! What `wait`, `status` and `verify` ask of Kafka.

use std::time::{Duration, Instant};

use super::now;
use crate::change::{Bookmark, Checkpoint, History, Partition};
use crate::config::{InstanceName, Settings};
use crate::debezium::TopicPattern;
use crate::error::{Kind, Result};
use crate::kafka::{Brokers, Cluster, State, Topics};
use crate::neo4j::{Graph, GraphAddress};
use crate::postgres::{Session, Signal, SourceAddress};
use crate::status::{PartitionStatus, Phase, Problem, Status, TableStatus};
use crate::sync::Survey;
use crate::sync::retry::Backoff;

/// With whichever of the two servers the user has named.
pub struct Inquiry<'a> {
    pub settings: &'a Settings,
    pub brokers: Brokers,
    pub source: Option<SourceAddress>,
    pub graph: Option<GraphAddress>,
}

/// All that Kafka had at one moment.
pub enum Target {
    Mark(u64),
    Offsets(Vec<(Partition, i64)>),
}

/// Unless one is given, each graph has its own: two graphs in one group would each get half of the rows.
pub async fn group_of(settings: &Settings, graph: &Graph) -> Result<String> {
    match &settings.kafka.group {
        Some(group) => Ok(group.clone()),
        None => Ok(format!("{}-{:.12}", settings.name, graph.id().await?.to_lowercase())),
    }
}

impl Target {
    /// With `pattern`, of Debezium's topics.
    pub async fn now(cluster: &Cluster, name: &InstanceName, pattern: Option<&TopicPattern>) -> Result<Self> {
        let Some(pattern) = pattern else {
            return Ok(Self::Mark(required_state(cluster, name).await?.telling_mark));
        };
        let partitions = pattern.partitions(cluster.topics().await?, name);
        let ends = cluster.ends(&partitions).await?;
        Ok(Self::Offsets(partitions.into_iter().zip(ends).collect()))
    }

    fn is_reached(&self, Checkpoint { history, ledger, bookmarks, .. }: &Checkpoint) -> bool {
        let has_passed = match self {
            Self::Mark(mark) => bookmarks.all.iter().all(|it| it.mark >= *mark),
            Self::Offsets(ends) => ends
                .iter()
                .all(|(partition, end)| bookmarks.get(partition).is_some_and(|it| it.offset >= *end)),
        };
        has_passed && matches!(history, History::Relayed(_)) && ledger.unread().next().is_none()
    }

    /// Gives up when `go_on` fails.
    pub async fn reached_by(
        &self,
        graph: &Graph,
        name: &InstanceName,
        go_on: impl Fn(Option<&Checkpoint>) -> Result<()>,
    ) -> Result<Checkpoint> {
        let began = Instant::now();
        loop {
            match graph.checkpoint(name).await? {
                Some(checkpoint) if self.is_reached(&checkpoint) => return Ok(checkpoint),
                checkpoint => go_on(checkpoint.as_ref())?,
            }
            tokio::time::sleep(
                (began.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200)),
            )
            .await;
        }
    }
}

async fn required_state(cluster: &Cluster, name: &InstanceName) -> Result<State> {
    State::read(cluster, &Topics::of(name)).await?.map(|(state, _)| state).ok_or_else(|| {
        Kind::Refused
            .because(format!("no capture named {name} has written to these brokers"))
            .remedy("check --brokers and --name, or start `walgraph capture`")
    })
}

impl Inquiry<'_> {
    /// Where the source or the graph is not given: until Kafka has all that the source has, or the graph all that Kafka has.
    pub async fn wait(&self, timeout: Option<Duration>) -> Result<()> {
        let obstacle = std::cell::RefCell::new("no server has answered".to_owned());
        let attempt = async || match (&self.source, &self.graph) {
            (_, Some(graph)) => self.await_graph(graph, |it| _ = obstacle.replace(it)).await,
            (Some(source), None) => self.await_topic(source, |it| _ = obstacle.replace(it)).await,
            (None, None) => Err(Kind::Usage
                .because("there is nothing to wait for")
                .remedy("add --source, --graph or both")),
        };
        let persist = async {
            let backoff = Backoff::new(None);
            loop {
                match Box::pin(attempt()).await {
                    Err(error) if timeout.is_some() => {
                        obstacle.replace(error.to_string());
                        backoff.after(error).await?;
                    }
                    outcome => return outcome,
                }
            }
        };
        let timeout = timeout.unwrap_or(Duration::MAX);
        let late =
            |_| Kind::Refused.because(format!("not caught up within {timeout:?}: {}", obstacle.borrow()));
        tokio::time::timeout(timeout, persist).await.map_err(late)?
    }

    async fn await_graph(&self, address: &GraphAddress, tell: impl Fn(String)) -> Result<()> {
        let (cluster, graph, name) =
            (Cluster::connect(&self.brokers).await?, Graph::connect(address).await?, &self.settings.name);
        let target = self.target(&cluster, graph.checkpoint(name).await?.as_ref()).await?;
        let go_on = |checkpoint: Option<&Checkpoint>| {
            tell(match checkpoint.map(|it| it.history) {
                Some(History::Stranded) => crate::error::Error::from(Problem::of_lost_records()).to_string(),
                _ => "the sinks are behind, or not running".to_owned(),
            });
            Ok(())
        };
        target
            .reached_by(&graph, name, go_on)
            .await?
            .ledger
            .troubles()
            .for_each(|trouble| tracing::warn!("{trouble}"));
        Ok(())
    }

    async fn await_topic(&self, address: &SourceAddress, tell: impl Fn(String)) -> Result<()> {
        let (cluster, name) = (Cluster::connect(&self.brokers).await?, &self.settings.name);
        let sent = Session::connect(address).await?.signal(name, &Signal::default()).await?;
        let is_past = |it: &Checkpoint| {
            it.history.position().is_some_and(|at| at.lsn >= sent.lsn && at.current_at >= sent.at)
                && it.ledger.unread().next().is_none()
        };
        tell("capture is behind, or not running".to_owned());
        while !State::read(&cluster, &Topics::of(name))
            .await?
            .is_some_and(|(state, _)| is_past(&state.checkpoint))
        {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Ok(())
    }

    async fn target(&self, cluster: &Cluster, checkpoint: Option<&Checkpoint>) -> Result<Target> {
        let pattern = self
            .settings
            .debezium
            .topics
            .as_deref()
            .or(checkpoint.and_then(|it| it.source.debezium_topics()));
        Target::now(cluster, &self.settings.name, pattern.map(TopicPattern::new).transpose()?.as_ref()).await
    }

    /// Before `verify`, which waits for capture and would do so for ever without a sink.
    pub async fn require_sinks(&self) -> Result<()> {
        let Some(address) = &self.graph else { return Ok(()) };
        let (cluster, graph) = (Cluster::connect(&self.brokers).await?, Graph::connect(address).await?);
        let checkpoint = graph.checkpoint(&self.settings.name).await?;
        if checkpoint.is_none_or(|it| !matches!(it.history, History::Relayed(_))) {
            return Ok(());
        }
        if cluster.count_members(&group_of(self.settings, &graph).await?).await? > 0 {
            return self.await_graph(address, drop).await;
        }
        match &self.source {
            Some(source) if Session::connect(source).await?.is_led(&self.settings.name).await? => {
                Err(no_sink().into())
            }
            _ => Ok(()),
        }
    }

    async fn survey(&self, survey: &mut Survey) -> Result<()> {
        let (cluster, Survey { status, checkpoint, has_source, .. }) =
            (Cluster::connect(&self.brokers).await?, survey);
        let Some(address) = &self.graph else { return self.survey_capture(&cluster, status).await };
        let Some(checkpoint) = checkpoint.as_ref().filter(|it| it.history.is_relayed()) else {
            return Ok(());
        };
        if *has_source && !status.running {
            status.problems.push(Problem {
                cause: "no capture is running".to_owned(),
                remedy: Some("start `walgraph capture`".to_owned()),
            });
        }
        let group = group_of(self.settings, &Graph::connect(address).await?).await?;
        status.running = cluster.count_members(&group).await? > 0;
        status.problems.extend((!status.running).then(no_sink));
        if checkpoint.history == History::Stranded {
            status.phase = if status.running { Phase::Reading } else { Phase::Stopped };
            return Ok(());
        }

        let (target, bookmarks) = (self.target(&cluster, Some(checkpoint)).await?, &checkpoint.bookmarks.all);
        let ends = cluster.ends(bookmarks.iter().map(|it| &it.partition)).await?;
        let partition = |(Bookmark { partition, offset, mark, .. }, end): (&Bookmark, i64)| {
            let has_only_ticks = matches!(target, Target::Mark(telling) if *mark >= telling);
            let lag_records = if has_only_ticks { 0 } else { (end - offset).max(0).unsigned_abs() };
            PartitionStatus { partition: partition.clone(), offset: *offset, lag_records }
        };
        status.partitions = bookmarks.iter().zip(ends).map(partition).collect();
        let is_whole = checkpoint.ledger.unread().next().is_none();
        status.phase = if !status.running {
            Phase::Stopped
        } else if is_whole {
            Phase::Following
        } else {
            Phase::Reading
        };
        if !*has_source && is_whole {
            let is_level = matches!(target, Target::Offsets(_)) && target.is_reached(checkpoint);
            let at = if is_level { now() } else { checkpoint.bookmarks.position().current_at };
            status.lag_seconds = (at > 0).then(|| ((now() - at).max(0) / 1000) as f64 / 1e3);
        }
        Ok(())
    }

    async fn survey_capture(&self, cluster: &Cluster, status: &mut Status) -> Result<()> {
        let Some((State { checkpoint, .. }, model)) =
            State::read(cluster, &Topics::of(&self.settings.name)).await?
        else {
            status.phase = Phase::Empty;
            return Ok(());
        };
        status.tables = TableStatus::all(&model.plan, &checkpoint.ledger).map(|(_, table)| table).collect();
        status.position = checkpoint.history.position().map(|position| position.lsn);
        status.source_id = Some(checkpoint.source.clone());
        if status.source_position.is_some() {
            crate::sync::status::compare(status, now(), Some(&checkpoint));
        }
        Ok(())
    }
}

/// Brokers that cannot be asked are one of the status's problems, and no error.
pub async fn add_to_survey(inquiry: &Inquiry<'_>, survey: &mut Survey) {
    if let Err(error) = inquiry.survey(survey).await {
        survey.status.problems.push(Problem::from(&error));
        survey.is_complete = false;
    }
}

fn no_sink() -> Problem {
    Problem {
        cause: "no sink is running for this graph".to_owned(),
        remedy: Some("start `walgraph sink`, or give its --group".to_owned()),
    }
}
