//! Membership of a consumer group, which only decides who takes which partition.
//!
//! The member itself reads nothing. A [`Reader`](super::Reader) does, from the offsets that the graph has.

use std::time::{Duration, Instant};

use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};

use super::cluster::list_of;
use super::handle::{Client, Listener};
use crate::change::{Bookmark, Partition};
use crate::error::{Error, Kind, Result};
use crate::kafka::Brokers;

/// The bounds of the session time-out: the brokers' default for `group.min.session.timeout.ms`, and the library's for
/// `max.poll.interval.ms`.
const SESSIONS: (Duration, Duration) = (Duration::from_secs(6), Duration::from_secs(300));
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub struct Membership {
    pub group: String,
    pub topics: Vec<String>,
    client: Client<BaseConsumer<Listener>>,
    /// How long to wait for a rebalance, which may first wait for a dead member's session to end.
    patience: Duration,
}

impl Membership {
    pub fn join(brokers: &Brokers, group: String, topics: Vec<String>) -> Result<Self> {
        let session = brokers.timeout.clamp(SESSIONS.0, SESSIONS.1);
        let client: Client<BaseConsumer<Listener>> = Client::new(&brokers.config(&[
            ("group.id", &group),
            ("enable.auto.commit", "false"),
            ("session.timeout.ms", &session.as_millis().to_string()),
            ("heartbeat.interval.ms", "1000"),
            // New partitions are handed out when the group's leader sees them.
            ("topic.metadata.refresh.interval.ms", "5000"),
        ]))?;
        client.subscribe(&Vec::from_iter(topics.iter().map(String::as_str)))?;
        Ok(Self { group, topics, client, patience: 2 * session })
    }

    /// Waits for a rebalance to end, and returns this member's partitions. The wait has a limit, since the library
    /// would say nothing if it never ended.
    pub async fn await_share(&self) -> Result<Vec<Partition>> {
        let began = Instant::now();
        while began.elapsed() < self.patience {
            match self.share()? {
                Some(share) => return Ok(share),
                None => tokio::time::sleep(POLL_INTERVAL).await,
            }
        }
        Err(Kind::Unreachable
            .because(format!("Kafka: the group {} does not hand out its partitions", self.group))
            .remedy("check that as many brokers are up as their offsets.topic.replication.factor asks for"))
    }

    /// Returns once `known` is no longer this member's share.
    pub async fn await_rebalance(&self, known: &[Partition]) -> Result<()> {
        while self.share()?.as_deref() == Some(known) {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }

    /// The partitions that are assigned to this member, or `None` in the middle of a rebalance.
    fn share(&self) -> Result<Option<Vec<Partition>>> {
        while let Some(event) = self.client.poll(Duration::ZERO) {
            event
                .err()
                .map(Error::from)
                .filter(|error| error.kind != Kind::Unreachable)
                .map_or(Ok(()), Err)?;
        }
        if !self.client.listener.with_reports(|reports| reports.is_assigned) {
            return Ok(None);
        }
        let assigned = self.client.assignment()?;
        let mut share =
            Vec::from_iter(assigned.elements().iter().map(|it| Partition::new(it.topic(), it.partition())));
        share.sort();
        Ok(Some(share))
    }

    /// Commits offsets for Kafka's own tools, which then show the group's lag. walgraph never reads them back.
    pub fn publish_offsets(&self, bookmarks: &[Bookmark]) {
        if let Ok(offsets) = list_of(bookmarks.iter().map(|it| (&it.partition, Offset::Offset(it.offset)))) {
            let _ = self.client.commit(&offsets, CommitMode::Async);
        }
    }

    /// Leaves the group, so that the other members need not wait for this one's session to time out.
    pub async fn leave(mut self) {
        let _ = tokio::time::timeout(Duration::from_secs(3), self.client.close()).await;
    }
}
