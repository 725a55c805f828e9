//! `wait`, `status`, `verify` and `drop` where Kafka is in between.

mod status;
mod teardown;
mod wait;

pub use status::add_to_survey;
pub use teardown::tear_down;

use crate::config::Settings;
use crate::engine::Checkpoint;
use crate::engine::status::Problem;
use crate::error::Result;
use crate::kafka::{Backlog, Brokers, Cluster, TopicPattern, group_of};
use crate::neo4j::{Graph, GraphAddress};
use crate::postgres::SourceAddress;

/// The brokers, and whichever of the two servers the user has named.
pub struct KafkaSetup<'a> {
    pub settings: &'a Settings,
    pub brokers: Brokers,
    pub source: Option<SourceAddress>,
    pub graph: Option<GraphAddress>,
}

impl KafkaSetup<'_> {
    /// What Debezium's topics have now, if the settings or the graph's checkpoint name any, or else capture's.
    async fn backlog(&self, cluster: &Cluster, checkpoint: Option<&Checkpoint>) -> Result<Backlog> {
        let stored = checkpoint.and_then(|it| it.source.debezium_topics());
        let pattern =
            self.settings.debezium.topics.as_deref().or(stored).map(TopicPattern::new).transpose()?;
        Backlog::now(cluster, &self.settings.name, pattern.as_ref()).await
    }

    async fn has_sinks(&self, cluster: &Cluster, graph: &Graph) -> Result<bool> {
        Ok(cluster.count_members(&group_of(self.settings, graph.id()).await?).await? > 0)
    }
}

fn no_sink() -> Problem {
    Problem {
        cause: "no sink is running for this graph".to_owned(),
        remedy: Some("start `walgraph sink`, or give its --group".to_owned()),
    }
}
