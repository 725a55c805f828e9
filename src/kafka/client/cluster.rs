//! Questions to the brokers.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};

use super::errors::explain;
use super::handle::{Client, Listener};
use crate::change::Partition;
use crate::error::{Error, Kind, Result};
use crate::kafka::Brokers;

pub struct Cluster {
    pub brokers: Brokers,
    client: Client<BaseConsumer<Listener>>,
}

impl Cluster {
    pub async fn connect(brokers: &Brokers) -> Result<Self> {
        let cluster = Self { brokers: brokers.clone(), client: Client::new(&brokers.config(&[]))? };
        let given_up = async {
            let began = Instant::now();
            loop {
                tokio::time::sleep(Duration::from_millis(50)).await;
                cluster.listen();
                // A name may have several addresses, which are tried in turn.
                let may_be_down = began.elapsed() > Duration::from_secs(2);
                let (failure, are_all_down) =
                    cluster.client.listener.with_reports(|it| (it.connection.clone(), it.are_all_down));
                if let Some(error) =
                    failure.filter(|it| it.kind != Kind::Unreachable || (are_all_down && may_be_down))
                {
                    return error;
                }
            }
        };
        let outcome = tokio::select! {
            topics = cluster.topics() => topics.map(drop),
            error = given_up => Err(error),
        };
        outcome.map(|()| cluster).map_err(|error| {
            let cause = format!(
                "cannot connect to Kafka at {brokers}: {}",
                error.cause.trim_start_matches("Kafka: ")
            );
            Error { cause, ..error }
        })
    }

    /// Polls the client, since its errors queue up until then.
    fn listen(&self) {
        while self.client.poll(Duration::ZERO).is_some() {}
    }

    /// The topics, each with its number of partitions.
    pub async fn topics(&self) -> Result<BTreeMap<String, i32>> {
        self.describe(None).await
    }

    /// How many partitions the topic has, if it exists.
    pub async fn partitions(&self, topic: &str) -> Result<Option<i32>> {
        Ok(self.describe(Some(topic.to_owned())).await?.remove(topic))
    }

    async fn describe(&self, topic: Option<String>) -> Result<BTreeMap<String, i32>> {
        self.listen();
        let timeout = self.brokers.timeout;
        let metadata = self.client.call(move |it| it.fetch_metadata(topic.as_deref(), timeout)).await?;
        let mut topics = BTreeMap::new();
        for topic in metadata.topics() {
            match topic.error().map(Code::from) {
                None => _ = topics.insert(topic.name().to_owned(), topic.partitions().len() as i32),
                Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) => {}
                Some(code) => return Err(explain(Some(code), &format!("{}: {code}", topic.name()))),
            }
        }
        Ok(topics)
    }

    /// The end offset of each partition, short of any open transaction.
    pub async fn ends(&self, partitions: impl IntoIterator<Item = &Partition>) -> Result<Vec<i64>> {
        self.edges(partitions, Offset::End).await
    }

    /// The first offset that each partition still has.
    pub async fn starts(&self, partitions: impl IntoIterator<Item = &Partition>) -> Result<Vec<i64>> {
        self.edges(partitions, Offset::Beginning).await
    }

    /// The offset of each partition's first record after the given timestamp, if it has one.
    pub async fn offsets_after(
        &self,
        times: impl Iterator<Item = (&Partition, u64)>,
    ) -> Result<Vec<Option<i64>>> {
        self.offsets(
            times
                .map(|(partition, time)| (partition, Offset::Offset(time.cast_signed().saturating_add(1))))
                .collect(),
        )
        .await
    }

    async fn edges(
        &self,
        partitions: impl IntoIterator<Item = &Partition>,
        which: Offset,
    ) -> Result<Vec<i64>> {
        let offsets =
            self.offsets(partitions.into_iter().map(|partition| (partition, which)).collect()).await?;
        let silence = || Kind::Unreachable.because("Kafka: no broker answers for a partition");
        offsets.into_iter().map(|offset| offset.ok_or_else(silence)).collect()
    }

    async fn offsets(&self, wanted: Vec<(&Partition, Offset)>) -> Result<Vec<Option<i64>>> {
        self.listen();
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let (list, timeout) = (list_of(wanted.iter().copied())?, self.brokers.timeout);
        let found = self.client.call(move |it| it.offsets_for_times(list, timeout)).await?;
        let offset = |(partition, _): (&Partition, _)| {
            let found = found.find_partition(&partition.topic, partition.partition);
            found.iter().try_for_each(|it| it.error())?;
            Ok(found.and_then(|it| it.offset().to_raw()).filter(|&offset| offset >= 0))
        };
        wanted.into_iter().map(offset).collect()
    }

    pub async fn count_members(&self, group: &str) -> Result<usize> {
        let (group, timeout) = (group.to_owned(), self.brokers.timeout);
        self.client
            .call(move |it| {
                Ok(it
                    .fetch_group_list(Some(&group), timeout)?
                    .groups()
                    .iter()
                    .map(|it| it.members().len())
                    .sum())
            })
            .await
    }
}

pub(in crate::kafka) fn list_of<'a>(
    places: impl Iterator<Item = (&'a Partition, Offset)>,
) -> Result<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for (Partition { topic, partition }, offset) in places {
        list.add_partition_offset(topic, *partition, offset)?;
    }
    Ok(list)
}
