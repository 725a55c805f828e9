//! What capture remembers, in a compacted topic, written in the same transactions as the rows.

use std::time::Instant;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::message::{FORMAT, check_format};
use super::{Cluster, Producer, Reader, Topics};
use crate::change::{Checkpoint, Lsn, Model, Partition};
use crate::error::{Kind, Result};

const STATE_KEY: &[u8] = b"state";
const MODEL_KEY: &[u8] = b"model";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct State {
    pub v: u32,
    pub checkpoint: Checkpoint,
    pub reach: Lsn,
    /// How many the rows are spread over.
    pub partitions: i32,
    /// The number of the last tick or barrier.
    pub mark: u64,
    /// That of the last one that told more than the time.
    pub telling_mark: u64,
    pub start: Option<Start>,
}

/// The last barrier after which every table is read, so that a graph needs nothing from before it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Start {
    pub mark: u64,
    /// For each partition, an offset at or shortly before it.
    pub offsets: Vec<i64>,
}

impl State {
    pub fn new(checkpoint: Checkpoint, mark: u64) -> Self {
        Self { v: FORMAT, checkpoint, reach: Lsn(0), partitions: 0, mark, telling_mark: mark, start: None }
    }

    pub async fn read(cluster: &Cluster, topics: &Topics) -> Result<Option<(Self, Model)>> {
        if cluster.partitions(&topics.state).await?.is_none() {
            return Ok(None);
        }
        let partition = Partition::new(&topics.state, 0);
        let (start, end) = (cluster.starts([&partition]).await?[0], cluster.ends([&partition]).await?[0]);
        let mut reader = Reader::open(&cluster.brokers, &topics.state, [(&partition, start)].into_iter())?;
        let (mut state, mut model, mut heard) = (None, None, Instant::now());
        loop {
            while let Some(record) = reader.take(0)? {
                match record.key.as_deref() {
                    Some(STATE_KEY) => state = record.value,
                    Some(MODEL_KEY) => model = record.value,
                    _ => {}
                }
                heard = Instant::now();
            }
            if reader.offsets()?[0] >= end {
                break;
            }
            if heard.elapsed() > cluster.brokers.timeout {
                return Err(Kind::Unreachable.because(format!("Kafka: no answer from {partition}")));
            }
            reader.wait().await?;
        }
        let Some(state) = state else { return Ok(None) };
        check_format(&state)?;
        Ok(Some((parse(&state, topics)?, parse(&model.unwrap_or_default(), topics)?)))
    }

    /// With `model`, if that has changed.
    pub async fn send(&self, producer: &Producer, topics: &Topics, model: Option<&Model>) -> Result<()> {
        let model = model.map(|model| (MODEL_KEY, serde_json::json!(model)));
        for (key, value) in model.into_iter().chain([(STATE_KEY, serde_json::json!(self))]) {
            producer.send((&topics.state, 0), key, value.to_string().as_bytes(), &[]).await?;
        }
        Ok(())
    }
}

fn parse<T: DeserializeOwned>(json: &[u8], topics: &Topics) -> Result<T> {
    serde_json::from_slice(json).map_err(|error| {
        Kind::Refused
            .because(format!("the topic {} is damaged: {error}", topics.state))
            .remedy("delete that topic; capture then reads every table again")
    })
}
