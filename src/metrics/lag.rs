//! The lag is the time since the last moment up to which the graph is known to be whole.
//!
//! Commit times alone would show an idle source as ever further behind, and a stuck stream as not behind at all.
//! So the end of the log is sampled too. All times are the source's, so that clocks need not agree.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::change::Lsn;

/// A source that was last sampled longer ago may have moved on.
const FRESH: Duration = Duration::from_secs(3);
const MOST_SAMPLES: usize = 3600;
const LOG_PAGE_BYTES: u64 = 8192;

pub struct Lag {
    pub is_following: bool,
    started: Instant,
    /// The source's clock in microseconds, and ours, at the last sample.
    clock: Option<(i64, Instant)>,
    /// Ends of the log that the graph has not reached, each with its time.
    ahead: VecDeque<(Lsn, i64)>,
    reached: Lsn,
    current_at: i64,
}

impl Lag {
    pub fn new(started: Instant) -> Self {
        Self {
            is_following: false,
            started,
            clock: None,
            ahead: VecDeque::new(),
            reached: Lsn(0),
            current_at: 0,
        }
    }

    pub fn saw_source(&mut self, flushed: Lsn, source_time: i64, now: Instant) {
        self.clock = Some((source_time, now));
        // A log that ends at a page's edge usually ends within a record, where the stream cannot get to.
        if flushed > self.reached && flushed.0.is_multiple_of(LOG_PAGE_BYTES) {
            return;
        }
        if self.ahead.len() == MOST_SAMPLES || self.ahead.back().is_some_and(|&(lsn, _)| lsn == flushed) {
            self.ahead.pop_back();
        }
        self.ahead.push_back((flushed, source_time));
        self.catch_up();
    }

    pub fn reached(&mut self, lsn: Lsn, at: i64) -> i64 {
        (self.reached, self.current_at) = (lsn, self.current_at.max(at));
        self.catch_up();
        self.current_at
    }

    fn catch_up(&mut self) {
        while let Some((_, at)) =
            self.ahead.pop_front_if(|(lsn, _)| self.is_following && *lsn <= self.reached)
        {
            self.current_at = self.current_at.max(at);
        }
    }

    /// In microseconds.
    pub fn source_time(&self, now: Instant) -> Option<i64> {
        self.clock.map(|(source_time, sampled)| source_time + (now - sampled).as_micros() as i64)
    }

    pub fn seconds(&self, now: Instant) -> f64 {
        match self.clock {
            Some((_, sampled)) if self.is_following && self.ahead.is_empty() && now - sampled < FRESH => 0.0,
            Some((source_time, sampled)) if self.current_at > 0 => {
                ((source_time - self.current_at) as f64 / 1e6 + (now - sampled).as_secs_f64()).max(0.0)
            }
            _ => (now - self.started).as_secs_f64(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_zero_when_caught_up_and_grows_when_stuck_or_cut_off() {
        let start = Instant::now();
        let at = |seconds: u64| start + Duration::from_secs(seconds);
        let source_time = |seconds: i64| (5000 + seconds) * 1_000_000;
        let mut lag = Lag::new(start);
        assert_eq!(lag.seconds(at(7)), 7.0, "nothing is loaded yet");

        lag.is_following = true;
        lag.reached(Lsn(100), source_time(0));
        lag.saw_source(Lsn(100), source_time(60), at(60));
        assert_eq!(lag.seconds(at(61)), 0.0, "idle and caught up");
        assert_eq!(lag.seconds(at(70)), 10.0, "the source is out of reach");

        lag.saw_source(Lsn(200), source_time(80), at(80));
        lag.saw_source(Lsn(300), source_time(90), at(90));
        assert_eq!(lag.seconds(at(90)), 30.0, "the graph is stuck");
        lag.reached(Lsn(250), source_time(85));
        assert_eq!(lag.seconds(at(90)), 5.0, "catching up");
    }
}
