//! Removes what capture and the sinks made.

use super::KafkaSetup;
use crate::admin::teardown::{clean_graph, clean_source};
use crate::engine::{Source, lead_or_refuse};
use crate::error::{Kind, Result};
use crate::kafka::{Cluster, State, Topics};
use crate::neo4j::Graph;
use crate::postgres::PostgresSource;

/// The topics go with the slot, so that a graph alone can be dropped while others go on. Tells `removed` of each
/// thing that is gone.
pub async fn tear_down(setup: &KafkaSetup<'_>, with_data: bool, removed: impl Fn(&str)) -> Result<()> {
    let (settings, name) = (setup.settings, &setup.settings.name);
    let (cluster, topics) = (Cluster::connect(&setup.brokers).await?, Topics::of(name));
    let mut in_graph = None;
    if let Some(address) = &setup.graph {
        let graph = Graph::connect(address).await?;
        if setup.has_sinks(&cluster, &graph).await? {
            return Err(Kind::Refused
                .because("a sink is running for this graph")
                .remedy("stop every sink first"));
        }
        let stored = graph.checkpoint(name).await?.zip(graph.model(name).await?);
        if stored.as_ref().is_some_and(|(checkpoint, _)| {
            checkpoint.history.position().is_some() && !checkpoint.history.is_relayed()
        }) {
            return Err(Kind::Usage
                .because("the graph is fed by `walgraph run`")
                .remedy("leave out --brokers"));
        }
        in_graph = Some((graph, stored));
    }
    if let Some(address) = &setup.source {
        let source = PostgresSource::connect(address, name).await?;
        if let Some((state, _)) = State::read(&cluster, &topics).await? {
            state.checkpoint.source.require(source.id(), "topic")?;
        }
        // Debezium's events do not say which database they are of.
        if let Some((_, Some((checkpoint, _)))) = &in_graph
            && checkpoint.source.debezium_topics().is_none()
        {
            checkpoint.source.require(source.id(), "graph")?;
        }
        lead_or_refuse(name, &source).await?;
        clean_source(&source, name, &removed).await?;
        for topic in [&topics.rows, &topics.dead_letters, &topics.state] {
            if cluster.delete_topic(topic).await? {
                removed(&format!("the topic {topic}"));
            }
        }
    }
    match in_graph {
        Some((graph, stored)) => {
            Box::pin(clean_graph(settings, graph, stored, with_data, async { Ok(()) }, removed)).await
        }
        None => Ok(()),
    }
}
