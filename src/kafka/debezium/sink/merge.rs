//! Takes the events of all partitions in the order in which the connector sent them.
//!
//! A partition that is empty now may be about to get an earlier event than another one has. So an event is taken
//! only if it was in Kafka a moment before the ends of all partitions were last asked for.

use std::time::{Duration, Instant};

use crate::change::{Bookmark, Partition};
use crate::error::Result;
use crate::kafka::debezium::{Decoder, Event};
use crate::kafka::{Cluster, Reader, Record};

/// Within this time, the connector's writes to different partitions are taken to have all arrived.
const GRACE: Duration = Duration::from_millis(250);

pub struct Taken {
    pub lane: usize,
    pub record: Record,
    pub event: Event,
}

pub struct Merge<'a> {
    reader: Reader,
    cluster: &'a Cluster,
    decoder: Decoder<'a>,
    lanes: Vec<Lane>,
    /// When the partitions' ends were last asked for.
    asked: Instant,
    /// Whether some lane's records are still on their way.
    is_starved: bool,
}

struct Lane {
    partition: Partition,
    head: Option<Taken>,
    /// The partition's end when it was asked for the time before last. `end` is the latest answer.
    settled: i64,
    end: i64,
    /// Whether the partition has nothing more before `end`.
    is_drained: bool,
}

impl<'a> Merge<'a> {
    pub fn new(reader: Reader, cluster: &'a Cluster, bookmarks: &[Bookmark], decoder: Decoder<'a>) -> Self {
        let lane = |it: &Bookmark| Lane {
            partition: it.partition.clone(),
            head: None,
            settled: 0,
            end: 0,
            is_drained: false,
        };
        Self {
            reader,
            cluster,
            decoder,
            lanes: bookmarks.iter().map(lane).collect(),
            asked: Instant::now(),
            is_starved: false,
        }
    }

    /// The next event in order, or `None` if it takes a [`Self::wait`] first.
    pub fn next(&mut self) -> Result<Option<Taken>> {
        let mut offsets = None;
        for (index, lane) in
            self.lanes.iter_mut().enumerate().filter(|(_, it)| it.head.is_none() && !it.is_drained)
        {
            if let Some(record) = self.reader.take(index)? {
                let event = self.decoder.decode(
                    &lane.partition.topic,
                    record.key.as_deref(),
                    record.value.as_deref(),
                )?;
                lane.head = Some(Taken { lane: index, record, event });
                continue;
            }
            offsets = offsets.map_or_else(|| self.reader.offsets().map(Some), |known| Ok(Some(known)))?;
            lane.is_drained = offsets.as_ref().is_some_and(|offsets| offsets[index] >= lane.end);
        }
        self.is_starved = self.lanes.iter().any(|lane| lane.head.is_none() && !lane.is_drained);
        let heads = self.lanes.iter().filter_map(|lane| lane.head.as_ref());
        let first =
            heads.min_by_key(|head| &head.event.order).filter(|_| !self.is_starved).map(|head| head.lane);
        Ok(first.and_then(|index| {
            let Lane { head, settled, .. } = &mut self.lanes[index];
            head.take_if(|head| head.record.offset < *settled)
        }))
    }

    /// Waits for records or for new ends. Returns whether more events can be taken than before.
    pub async fn wait(&mut self) -> Result<bool> {
        if self.is_starved {
            return self.reader.wait().await.map(|()| false);
        }
        self.reader.listen()?;
        tokio::time::sleep(GRACE.saturating_sub(self.asked.elapsed())).await;
        let ends = self.cluster.ends(self.lanes.iter().map(|lane| &lane.partition)).await?;
        self.asked = Instant::now();
        let has_more = self.lanes.iter().any(|lane| lane.settled < lane.end);
        for (lane, end) in self.lanes.iter_mut().zip(ends) {
            (lane.settled, lane.end, lane.is_drained) = (lane.end, end, false);
        }
        Ok(has_more)
    }

    /// For each lane, the offset of the first record that was not taken.
    pub fn offsets(&self) -> Result<Vec<i64>> {
        let offset =
            |(lane, offset): (&Lane, i64)| lane.head.as_ref().map_or(offset, |head| head.record.offset);
        Ok(self.lanes.iter().zip(self.reader.offsets()?).map(offset).collect())
    }

    /// The earliest commit time among the lanes' next events.
    pub fn oldest_commit(&self) -> Option<i64> {
        self.lanes.iter().filter_map(|lane| lane.head.as_ref()?.event.committed_at).min()
    }
}
