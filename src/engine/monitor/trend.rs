//! The lag and the throughput of the last minutes, so that the page has a chart as soon as it opens.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const SPAN: Duration = Duration::from_secs(600);
const RATE_SAMPLES: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub at: Instant,
    pub lag_seconds: Option<f64>,
    pub rows_per_second: f64,
}

pub struct Trend {
    pub samples: VecDeque<Sample>,
    pub sampled: Instant,
    /// How many rows were written since the last sample.
    pub rows: u64,
}

impl Trend {
    pub fn new(now: Instant) -> Self {
        Self { samples: VecDeque::new(), sampled: now, rows: 0 }
    }

    pub fn sample(&mut self, lag_seconds: Option<f64>, now: Instant) {
        let rows_per_second =
            std::mem::take(&mut self.rows) as f64 / (now - self.sampled).as_secs_f64().max(1e-3);
        self.sampled = now;
        self.samples.push_back(Sample { at: now, lag_seconds, rows_per_second });
        while self.samples.pop_front_if(|oldest| now - oldest.at > SPAN).is_some() {}
    }

    pub fn rows_per_second(&self) -> f64 {
        let latest = self.samples.iter().rev().take(RATE_SAMPLES);
        let count = latest.len().max(1) as f64;
        latest.fold(0.0, |sum, sample| sum + sample.rows_per_second) / count
    }
}
