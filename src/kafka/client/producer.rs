//! Writes records, within transactions or not.

use std::cell::Cell;
use std::time::Duration;

use rdkafka::error::KafkaError;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _};
use rdkafka::types::RDKafkaErrorCode as Code;

use super::errors::explain;
use super::handle::{Client, Listener};
use crate::error::{Error, Kind, Result};
use crate::kafka::Brokers;
use crate::kafka::format::pieces;

/// The brokers' default for `transaction.max.timeout.ms`.
const LONGEST_TRANSACTION: Duration = Duration::from_secs(900);
const DEFAULT_RECORD_BYTES: usize = 1_000_000;

pub struct Producer {
    client: Client<BaseProducer<Listener>>,
    timeout: Duration,
    piece_bytes: usize,
    /// Whether a transaction is open, or `None` for a producer without transactions.
    is_in_transaction: Option<Cell<bool>>,
}

impl Producer {
    pub fn new(brokers: &Brokers) -> Result<Self> {
        Self::with(brokers, &[])
    }

    /// Makes a transactional producer. From here on, no earlier producer with this id can commit anything.
    pub async fn fence(brokers: &Brokers, id: &str) -> Result<Self> {
        let limit = (2 * brokers.timeout).min(LONGEST_TRANSACTION).as_millis().to_string();
        let producer = Self::with(brokers, &[("transactional.id", id), ("transaction.timeout.ms", &limit)])?;
        let timeout = producer.timeout;
        producer.client.call(move |it| it.init_transactions(timeout)).await.map_err(|error| match error.kind {
            Kind::Unreachable => error.remedy(
                "check that as many brokers are up as their transaction.state.log.replication.factor asks for",
            ),
            _ => error,
        })?;
        Ok(Self { is_in_transaction: Some(Cell::new(false)), ..producer })
    }

    fn with(brokers: &Brokers, further: &[(&str, &str)]) -> Result<Self> {
        let timeout = brokers.timeout.min(LONGEST_TRANSACTION);
        let own = [
            ("enable.idempotence", "true"),
            ("compression.type", "lz4"),
            ("linger.ms", "2"),
            ("queue.buffering.max.kbytes", "8192"),
            ("message.timeout.ms", &timeout.as_millis().to_string()),
        ];
        let config = brokers.config(&[&own, further].concat());
        let limit =
            config.get("message.max.bytes").and_then(|it| it.parse().ok()).unwrap_or(DEFAULT_RECORD_BYTES);
        // A piece takes half of a record, and the other half is for the key and the headers.
        let piece_bytes = limit.min(DEFAULT_RECORD_BYTES) / 2;
        Ok(Self { client: Client::new(&config)?, timeout, piece_bytes, is_in_transaction: None })
    }

    /// Queues a record, and waits only while the queue is full. A transaction begins by itself.
    pub async fn send(
        &self,
        (topic, partition): (&str, i32),
        key: &[u8],
        value: &[u8],
        headers: &[(&str, &[u8])],
    ) -> Result<()> {
        if self.is_in_transaction.as_ref().is_some_and(|it| !it.replace(true)) {
            self.client.begin_transaction()?;
        }
        let (count, key) =
            (value.len().div_ceil(self.piece_bytes).max(1), &key[..key.len().min(self.piece_bytes / 2)]);
        for number in 1..=count {
            let piece = &value[(number - 1) * self.piece_bytes..value.len().min(number * self.piece_bytes)];
            // Each piece needs a key of its own, since compaction keeps one record for each key.
            let own_key = (number > 1).then(|| [key, format!("#{number}").as_bytes()].concat());
            let mut record = BaseRecord::to(topic)
                .partition(partition)
                .key(own_key.as_deref().unwrap_or(key))
                .payload(piece);
            let place = (count > 1).then(|| format!("{number}/{count}"));
            for (key, value) in
                headers.iter().copied().chain(place.iter().map(|it| (pieces::HEADER, it.as_bytes())))
            {
                let earlier = record.headers.take().unwrap_or_else(OwnedHeaders::new);
                record.headers = Some(earlier.insert(Header { key, value: Some(value) }));
            }
            self.enqueue(record).await?;
        }
        Ok(())
    }

    async fn enqueue(&self, mut record: BaseRecord<'_, [u8], [u8]>) -> Result<()> {
        loop {
            match self.client.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(Code::QueueFull), unsent)) => record = unsent,
                Err((error, _)) => {
                    return self.collect_reports().await.and(Err(self.root_cause(error.into())));
                }
            }
            self.collect_reports().await?;
        }
    }

    /// Collects delivery reports, and pauses if there were none.
    async fn collect_reports(&self) -> Result<()> {
        let before = self.client.in_flight_count();
        self.client.poll(Duration::ZERO);
        if self.client.in_flight_count() == before {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        let failure = self.client.listener.with_reports(|reports| reports.delivery.clone());
        failure.map_or(Ok(()), |failure| Err(self.root_cause(failure)))
    }

    /// The client's fatal error, or else `failure`. After a fatal error, a record only says that it was
    /// purged or that there was one.
    fn root_cause(&self, failure: Error) -> Error {
        self.client.client().fatal_error().map_or(failure, |(code, reason)| explain(Some(code), &reason))
    }

    /// Waits until the brokers have all that was sent, and commits any open transaction.
    pub async fn commit(&self) -> Result<()> {
        // The library's own flush polls in steps of 100 ms.
        while self.client.in_flight_count() > 0 {
            self.collect_reports().await?;
        }
        let timeout = self.timeout;
        match self.is_in_transaction.as_ref().is_some_and(Cell::take) {
            true => self.client.call(move |it| it.commit_transaction(timeout)).await,
            false => Ok(()),
        }
    }
}
