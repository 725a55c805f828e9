//! How far a graph must get to have caught up with Kafka.

use super::{Cluster, State, TopicPattern, Topics};
use crate::change::Partition;
use crate::config::InstanceName;
use crate::engine::{Checkpoint, History};
use crate::error::{Kind, Result};

/// All that Kafka had at one moment.
pub enum Backlog {
    /// The records of capture's topic, up to this mark.
    Mark(u64),
    /// The records of Debezium's topics, before these offsets.
    Offsets(Vec<(Partition, i64)>),
}

impl Backlog {
    /// What capture's topic has now or, with a `pattern`, Debezium's topics.
    pub async fn now(cluster: &Cluster, name: &InstanceName, pattern: Option<&TopicPattern>) -> Result<Self> {
        let Some(pattern) = pattern else {
            return Ok(Self::Mark(required_state(cluster, name).await?.telling_mark));
        };
        let partitions = pattern.partitions(cluster.topics().await?, name);
        let ends = cluster.ends(&partitions).await?;
        Ok(Self::Offsets(partitions.into_iter().zip(ends).collect()))
    }

    pub fn is_applied(&self, Checkpoint { history, tables, bookmarks, .. }: &Checkpoint) -> bool {
        let has_passed = match self {
            Self::Mark(mark) => bookmarks.all.iter().all(|it| it.mark >= *mark),
            Self::Offsets(ends) => ends
                .iter()
                .all(|(partition, end)| bookmarks.get(partition).is_some_and(|it| it.offset >= *end)),
        };
        has_passed && matches!(history, History::Relayed(_)) && tables.is_all_read()
    }
}

async fn required_state(cluster: &Cluster, name: &InstanceName) -> Result<State> {
    State::read(cluster, &Topics::of(name)).await?.map(|(state, _)| state).ok_or_else(|| {
        Kind::Refused
            .because(format!("no capture named {name} has written to these brokers"))
            .remedy("check --brokers and --name, or start `walgraph capture`")
    })
}
