//! `wait` for one half of the way, and the wait before `verify`.

use std::time::Duration;

use tokio::sync::OnceCell;

use super::{KafkaSetup, no_sink};
use crate::change::Signal;
use crate::engine::status::Problem;
use crate::engine::{History, TableStates, WaitLoop};
use crate::error::{Error, Kind, Result};
use crate::kafka::{Backlog, Cluster, State, StateReader, Topics};
use crate::neo4j::{Graph, GraphAddress};
use crate::postgres::{Session, SourceAddress};

impl KafkaSetup<'_> {
    /// Waits until the graph has all that Kafka has or, without a graph, until Kafka has all that the source has.
    pub async fn wait(&self, timeout: Option<Duration>) -> Result<TableStates> {
        match (&self.source, &self.graph) {
            (_, Some(graph)) => self.await_graph(graph, timeout).await,
            (Some(source), None) => self.await_capture(source, timeout).await,
            (None, None) => Err(Kind::Usage
                .because("there is nothing to wait for")
                .remedy("add --source, --graph or both")),
        }
    }

    async fn await_graph(&self, address: &GraphAddress, timeout: Option<Duration>) -> Result<TableStates> {
        let (waiting, backlog) = (WaitLoop::begin(), OnceCell::new());
        let attempt = async || {
            let graph = Graph::connect(address).await?;
            let ask = async || {
                let checkpoint = graph.checkpoint(&self.settings.name).await?;
                self.backlog(&Cluster::connect(&self.brokers).await?, checkpoint.as_ref()).await
            };
            self.watch(&graph, backlog.get_or_try_init(ask).await?, &waiting).await
        };
        waiting.run("the graph", timeout, attempt).await
    }

    async fn watch(&self, graph: &Graph, backlog: &Backlog, waiting: &WaitLoop) -> Result<TableStates> {
        loop {
            let obstacle = match graph.checkpoint(&self.settings.name).await? {
                Some(checkpoint) if backlog.is_applied(&checkpoint) => {
                    return Ok(checkpoint.tables);
                }
                Some(checkpoint) if checkpoint.history == History::Stranded => {
                    Error::from(Problem::of_lost_records()).to_string()
                }
                _ => "the sinks are behind, or not running".to_owned(),
            };
            waiting.pause(obstacle).await;
        }
    }

    async fn await_capture(&self, address: &SourceAddress, timeout: Option<Duration>) -> Result<TableStates> {
        let (name, waiting, sent) = (&self.settings.name, WaitLoop::begin(), OnceCell::new());
        let attempt = async || {
            let cluster = Cluster::connect(&self.brokers).await?;
            let send = async || Session::connect(address).await?.signal(name, &Signal::default()).await;
            let sent = sent.get_or_try_init(send).await?;
            let is_past = |State { checkpoint, .. }: &State| {
                sent.is_passed_by(&checkpoint.history) && checkpoint.tables.is_all_read()
            };
            let mut reader = loop {
                match StateReader::open(&cluster, &Topics::of(name)).await? {
                    Some(reader) => break reader,
                    None => {
                        waiting.pause(format!("no capture named {name} has written to these brokers")).await
                    }
                }
            };
            loop {
                match reader.latest()?.filter(is_past) {
                    Some(state) => return Ok(state.checkpoint.tables),
                    None => waiting.pause("capture is behind, or not running".to_owned()).await,
                }
            }
        };
        waiting.run("Kafka", timeout, attempt).await
    }

    /// Comes before `verify`, which waits for capture and would do so for ever without a sink.
    pub async fn require_sinks(&self) -> Result<()> {
        let Some(address) = &self.graph else { return Ok(()) };
        let (cluster, graph) = (Cluster::connect(&self.brokers).await?, Graph::connect(address).await?);
        let checkpoint = graph.checkpoint(&self.settings.name).await?;
        let Some(checkpoint) = checkpoint.filter(|it| matches!(it.history, History::Relayed(_))) else {
            return Ok(());
        };
        if self.has_sinks(&cluster, &graph).await? {
            return self
                .watch(&graph, &self.backlog(&cluster, Some(&checkpoint)).await?, &WaitLoop::begin())
                .await
                .map(drop);
        }
        match &self.source {
            Some(source) if Session::connect(source).await?.is_led(&self.settings.name).await? => {
                Err(no_sink().into())
            }
            _ => Ok(()),
        }
    }
}
