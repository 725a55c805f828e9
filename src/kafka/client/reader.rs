//! Reads partitions from given offsets, each at a pace of its own. It belongs to no group.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};
use tokio::sync::Notify;

use super::cluster::list_of;
use super::handle::{Client, Listener};
use super::headers::headers_of;
use crate::change::Partition;
use crate::error::{Error, Kind, Result};
use crate::kafka::Brokers;
use crate::kafka::format::pieces::Pieces;

/// How much is fetched ahead, for all partitions together.
const AHEAD_KIB: usize = 8192;
const AHEAD_RECORDS: usize = 24_000;
/// The longest wait for new records. It is short, since the library does not announce the end of a transaction.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

#[derive(Debug, Clone, Default)]
pub struct Record {
    pub offset: i64,
    /// The offset at which to go on after this record.
    pub next: i64,
    /// The record's timestamp, in milliseconds since 1970.
    pub timestamp: u64,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(String, Vec<u8>)>,
}

/// A reader of several partitions. Each is named by its *lane*: its index in the list that the reader was opened with.
pub struct Reader {
    // The lanes are declared first, so that the client's last reference is the one that is dropped in the background.
    lanes: Vec<Lane>,
    client: Client<BaseConsumer<Listener>>,
    arrivals: Arc<Notify>,
}

struct Lane {
    partition: Partition,
    queue: PartitionQueue<Listener>,
    pieces: Pieces,
    /// The offset after the last record that was taken.
    next: i64,
}

impl Record {
    pub fn header(&self, name: &str) -> Option<&[u8]> {
        self.headers.iter().find(|it| it.0 == name).map(|it| &*it.1)
    }

    pub fn size(&self) -> usize {
        self.key.iter().chain(&self.value).map(Vec::len).sum()
    }

    fn of(message: &BorrowedMessage<'_>) -> Self {
        Self {
            offset: message.offset(),
            next: message.offset() + 1,
            timestamp: message.timestamp().to_millis().unwrap_or_default().max(0).unsigned_abs(),
            key: message.key().map(Vec::from),
            value: message.payload().map(Vec::from),
            headers: headers_of(message),
        }
    }
}

impl Reader {
    /// Opens each partition at its offset. `group` is only there for the library and the brokers' ACLs.
    pub fn open<'a>(
        brokers: &Brokers,
        group: &str,
        places: impl Iterator<Item = (&'a Partition, i64)>,
    ) -> Result<Self> {
        let places = Vec::from_iter(places);
        let share = |all: usize, least: usize| (all / places.len().max(1)).max(least).to_string();
        let client: Client<BaseConsumer<Listener>> = Client::new(&brokers.config(&[
            ("group.id", group),
            ("enable.auto.commit", "false"),
            ("auto.offset.reset", "error"),
            ("isolation.level", "read_committed"),
            ("queued.max.messages.kbytes", &share(AHEAD_KIB, 16)),
            ("queued.min.messages", &share(AHEAD_RECORDS, 50)),
            ("max.partition.fetch.bytes", &share(AHEAD_KIB * 64, 8192)),
            // A partition whose queue has room again waits for the fetch that is open for the others.
            ("fetch.wait.max.ms", "100"),
            ("fetch.queue.backoff.ms", "10"),
        ]))?;
        let (arrivals, mut lanes) = (Arc::new(Notify::new()), Vec::new());
        // The queues are split off before the partitions are assigned, or the first records would go to
        // the common queue.
        for &(partition, next) in &places {
            let unknown = || Kind::Unreachable.because(format!("Kafka: cannot read {partition}"));
            let mut queue =
                client.split_partition_queue(&partition.topic, partition.partition).ok_or_else(unknown)?;
            let arrivals = arrivals.clone();
            queue.set_nonempty_callback(move || arrivals.notify_one());
            lanes.push(Lane { partition: partition.clone(), queue, pieces: Pieces::default(), next });
        }
        client.assign(&list_of(
            places.iter().map(|&(partition, offset)| (partition, Offset::Offset(offset))),
        )?)?;
        Ok(Self { lanes, client, arrivals })
    }

    /// The lane's next record, if it has arrived.
    pub fn take(&mut self, lane: usize) -> Result<Option<Record>> {
        let Lane { partition, queue, pieces, next } = &mut self.lanes[lane];
        while let Some(message) = queue.poll(Duration::ZERO) {
            let message = message.map_err(|error| match Error::from(error) {
                error if error.kind == Kind::Lost => {
                    Kind::Lost.because(format!("{partition} no longer has offset {next}"))
                }
                error => error.during(format!("reading {partition}")),
            })?;
            if let Some(record) = pieces.add(Record::of(&message)) {
                *next = record.next;
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// For each lane, the offset of the first record that was not taken. Unlike [`Record::next`], it is past the
    /// marker that ends a transaction.
    pub fn offsets(&self) -> Result<Vec<i64>> {
        let positions = self.client.position()?;
        let offset = |Lane { partition, pieces, next, .. }: &Lane| {
            let position = positions
                .find_partition(&partition.topic, partition.partition)
                .and_then(|it| it.offset().to_raw());
            pieces.start().unwrap_or(position.unwrap_or_default().max(*next))
        };
        Ok(self.lanes.iter().map(offset).collect())
    }

    /// Returns when more may have arrived.
    pub async fn wait(&self) -> Result<()> {
        self.listen()?;
        let _ = tokio::time::timeout(LONGEST_WAIT, self.arrivals.notified()).await;
        Ok(())
    }

    /// Polls for the errors that concern no single partition, which queue up until then.
    pub fn listen(&self) -> Result<()> {
        while let Some(event) = self.client.poll(Duration::ZERO) {
            match event.map_err(Error::from) {
                // The library connects again by itself.
                Err(error) if error.kind == Kind::Unreachable => {}
                Err(error) => return Err(error),
                Ok(_) => return Err(Kind::Outdated.because("Kafka: a record came out of turn")),
            }
        }
        Ok(())
    }
}
