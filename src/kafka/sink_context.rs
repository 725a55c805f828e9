//! A sink's dealings with Kafka: its readers, its dead letters, and how far behind it is.

use tokio::sync::OnceCell;

use super::{Cluster, Membership, Producer, Reader, Record, Topics, now};
use crate::change::{Bookmark, Partition};
use crate::engine::status::PartitionStatus;
use crate::engine::{Daemon, Measurement};
use crate::error::Result;

pub struct SinkContext<'a> {
    daemon: &'a Daemon,
    cluster: &'a Cluster,
    topics: Topics,
    membership: &'a Membership,
    dead_letters: OnceCell<Producer>,
}

pub struct DeadLetter<'a> {
    pub record: &'a Record,
    /// Where the record was.
    pub origin: String,
    pub reason: &'a str,
}

impl<'a> DeadLetter<'a> {
    pub fn new(partition: &Partition, record: &'a Record, reason: &'a str) -> Self {
        Self { record, origin: format!("offset {} in {partition}", record.offset), reason }
    }
}

impl<'a> SinkContext<'a> {
    pub fn new(daemon: &'a Daemon, cluster: &'a Cluster, membership: &'a Membership) -> Self {
        Self { daemon, cluster, topics: Topics::of(daemon.name()), membership, dead_letters: OnceCell::new() }
    }

    pub fn daemon(&self) -> &'a Daemon {
        self.daemon
    }

    pub fn cluster(&self) -> &'a Cluster {
        self.cluster
    }

    pub fn topics(&self) -> &Topics {
        &self.topics
    }

    pub fn subscription(&self) -> &[String] {
        &self.membership.topics
    }

    pub fn read(&self, bookmarks: &[Bookmark]) -> Result<Reader> {
        Reader::open(
            &self.cluster.brokers,
            &self.membership.group,
            bookmarks.iter().map(|it| (&it.partition, it.offset)),
        )
    }

    /// Sends records to the dead-letter topic. That must come before the graph passes them, so after a crash
    /// between the two, a letter is there twice.
    pub async fn dead_letter(&self, letters: &[DeadLetter<'_>]) -> Result<()> {
        let Some(first) = letters.first() else { return Ok(()) };
        let open = async || {
            self.topics.create_dead_letters(self.cluster, &self.daemon.settings().kafka).await?;
            Producer::new(&self.cluster.brokers)
        };
        let (producer, topic) = (self.dead_letters.get_or_try_init(open).await?, &self.topics.dead_letters);
        for DeadLetter { record, origin, reason } in letters {
            let own = [
                ("walgraph-reason", *reason),
                ("walgraph-origin", origin),
                ("walgraph-group", &self.membership.group),
            ];
            let theirs = record.headers.iter().map(|(name, value)| (name.as_str(), &value[..]));
            let headers = Vec::from_iter(theirs.chain(own.map(|(name, value)| (name, value.as_bytes()))));
            let [key, value] = [&record.key, &record.value].map(|it| it.as_deref().unwrap_or_default());
            producer.send((topic, 0), key, value, &headers).await?;
        }
        producer.commit().await?;
        self.daemon.monitor().record(Measurement::DeadLetters(letters.len()));
        let more =
            if letters.len() > 1 { format!(", with {} more", letters.len() - 1) } else { String::new() };
        tracing::warn!("the record at {} went to the topic {topic}{more}: {}", first.origin, first.reason);
        Ok(())
    }

    /// Tells the monitor and the group that the graph has all that is before `bookmarks`,
    /// and all that committed up to the time `at`.
    pub async fn report(&self, bookmarks: &[Bookmark], at: i64) -> Result<()> {
        let ends = self.cluster.ends(bookmarks.iter().map(|it| &it.partition)).await?;
        let status = |(Bookmark { partition, offset, .. }, end): (&Bookmark, i64)| PartitionStatus {
            partition: partition.clone(),
            offset: *offset,
            lag_records: (end - offset).max(0).unsigned_abs(),
        };
        self.daemon.monitor().saw_partitions(bookmarks.iter().zip(ends).map(status).collect(), at, now());
        self.membership.publish_offsets(bookmarks);
        Ok(())
    }
}
