//! Exports what the daemon's monitor has seen, in Prometheus's text format.

mod counters;
mod gauges;

use prometheus::TextEncoder;

use self::counters::Counters;
use crate::engine::{Measurement, Monitor};

pub struct Metrics(Counters);

impl Metrics {
    pub fn new() -> Self {
        Self(Counters::new().expect("the metrics have valid and distinct names"))
    }

    pub fn record(&self, measurement: Measurement) {
        self.0.record(measurement);
    }

    pub fn render(&self, monitor: &Monitor) -> String {
        let gauges = monitor.inspect(gauges::gather).expect("the gauges have valid and distinct names");
        TextEncoder::new().encode_to_string(&[gauges, self.0.gather()].concat()).unwrap_or_default()
    }
}
