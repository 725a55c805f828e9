//! The topics that bear an instance's name.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication, TopicResult};
use rdkafka::types::RDKafkaErrorCode as Code;

use super::errors::explain;
use super::handle::{Client, Listener};
use crate::change::Partition;
use crate::config::{InstanceName, KafkaSettings};
use crate::error::{Kind, Result};
use crate::kafka::Cluster;

/// The state topic's settings. Its segments are small, since a start reads all that has not been compacted, and only a
/// closed segment can be.
const STATE_CONFIG: [(&str, &str); 3] =
    [COMPACT, ("segment.bytes", "4194304"), ("min.cleanable.dirty.ratio", "0.1")];
const COMPACT: (&str, &str) = ("cleanup.policy", "compact");
const DEAD_LETTER_CONFIG: [(&str, &str); 3] =
    [("cleanup.policy", "delete"), ("retention.ms", "-1"), ("retention.bytes", "-1")];

#[derive(Clone)]
pub struct Topics {
    pub rows: String,
    pub state: String,
    pub dead_letters: String,
}

impl Topics {
    pub fn of(name: &InstanceName) -> Self {
        Self { rows: name.to_string(), state: format!("{name}-state"), dead_letters: format!("{name}-dead") }
    }

    pub fn partitions(&self, count: i32) -> Vec<Partition> {
        (0..count).map(|partition| Partition::new(&self.rows, partition)).collect()
    }

    /// Creates the topics that are missing. Returns how many partitions the topic of rows has.
    pub async fn create(&self, cluster: &Cluster, settings: &KafkaSettings) -> Result<i32> {
        let mut of_rows = BTreeMap::from([("cleanup.policy", "delete")]);
        of_rows.extend(settings.topic.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        match cluster.ensure(&self.state, 1, &STATE_CONFIG, settings).await {
            // Hosted brokers limit the size of segments, or let nobody set it.
            Err(error) if error.kind == Kind::Refused => {
                tracing::info!("{}; trying with cleanup.policy alone", error.cause);
                cluster.ensure(&self.state, 1, &[COMPACT], settings).await?
            }
            outcome => outcome?,
        };
        self.create_dead_letters(cluster, settings).await?;
        let count =
            cluster.ensure(&self.rows, settings.partitions, &Vec::from_iter(of_rows), settings).await?;
        if cluster.is_known_to_compact(&self.rows).await? {
            return Err(Kind::Refused
                .because(format!("the topic {} is compacted, so a sink could miss changes", self.rows))
                .remedy("set its cleanup.policy to delete, or choose another --name"));
        }
        Ok(count)
    }

    pub async fn create_dead_letters(&self, cluster: &Cluster, settings: &KafkaSettings) -> Result<()> {
        cluster.ensure(&self.dead_letters, 1, &DEAD_LETTER_CONFIG, settings).await.map(drop)
    }
}

impl Cluster {
    async fn ensure(
        &self,
        name: &str,
        partitions: i32,
        config: &[(&str, &str)],
        settings: &KafkaSettings,
    ) -> Result<i32> {
        if let Some(count) = self.partitions(name).await? {
            return Ok(count);
        }
        let topic = NewTopic::new(
            name,
            partitions,
            TopicReplication::Fixed(settings.replication_factor.unwrap_or(-1)),
        );
        let topic = config.iter().fold(topic, |topic, (name, value)| topic.set(name, value));
        let (admin, options) = self.admin()?;
        check(admin.create_topics([&topic], &options).await?, Code::TopicAlreadyExists, "make")?;
        tracing::info!("made the topic {name}");
        // The brokers hear of it a moment after the controller has made it.
        let began = Instant::now();
        while began.elapsed() < self.brokers.timeout {
            match self.partitions(name).await? {
                Some(count) => return Ok(count),
                None => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
        Err(Kind::Unreachable.because(format!("Kafka: the brokers do not list the new topic {name}")))
    }

    /// Whether the topic's settings say that it is compacted. Where an ACL denies DescribeConfigs, the
    /// answer has no settings.
    async fn is_known_to_compact(&self, name: &str) -> Result<bool> {
        let (admin, options) = self.admin()?;
        let described = admin.describe_configs([&ResourceSpecifier::Topic(name)], &options).await?;
        let mut policies =
            described.iter().flatten().filter_map(|it| it.get("cleanup.policy")?.value.as_ref());
        Ok(policies.any(|policy| policy.contains("compact")))
    }

    /// Deletes a topic, and returns whether it existed.
    pub async fn delete_topic(&self, name: &str) -> Result<bool> {
        let (is_there, (admin, options)) = (self.partitions(name).await?.is_some(), self.admin()?);
        if is_there {
            check(admin.delete_topics(&[name], &options).await?, Code::UnknownTopicOrPartition, "delete")?;
        }
        Ok(is_there)
    }

    fn admin(&self) -> Result<(Client<AdminClient<Listener>>, AdminOptions)> {
        let timeout = Some(self.brokers.timeout);
        Ok((
            Client::new(&self.brokers.config(&[]))?,
            AdminOptions::new().request_timeout(timeout).operation_timeout(timeout),
        ))
    }
}

fn check(results: Vec<TopicResult>, harmless: Code, verb: &str) -> Result<()> {
    match results.into_iter().find_map(Result::err).filter(|(_, code)| *code != harmless) {
        Some((topic, code)) => Err(explain(Some(code), &format!("cannot {verb} the topic {topic}: {code}"))),
        None => Ok(()),
    }
}
