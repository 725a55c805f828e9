//! The metrics that tell how things stand. They are made anew for each scrape.

use std::time::UNIX_EPOCH;

use prometheus::proto::MetricFamily;
use prometheus::{Gauge, GaugeVec, IntCounter, Opts, Registry};

use super::counters::registered;
use crate::engine::status::{Condition, PartitionStatus, Phase, ScriptStatus};
use crate::engine::{MonitorState, Server};

pub fn gather(state: &MonitorState) -> prometheus::Result<Vec<MetricFamily>> {
    let (registry, status) = (Registry::new(), state.status());
    let gauge = |name: &str, help: &str, value: f64| {
        registered(&registry, Gauge::new(format!("walgraph_{name}"), help)?).map(|gauge| gauge.set(value))
    };
    let gauges = |name: &str, help: &str, label: &str, values: &[(&str, usize)]| {
        let gauges = GaugeVec::new(Opts::new(format!("walgraph_{name}"), help), &[label])?;
        values.iter().for_each(|&(it, value)| gauges.with_label_values(&[it]).set(value as f64));
        registry.register(Box::new(gauges))
    };
    let tables_in = |condition| status.tables.iter().filter(|table| table.state == condition).count();

    gauge("lag_seconds", "How far the graph is behind the source.", status.lag_seconds.unwrap_or(f64::NAN))?;
    let in_sync_lag = status.in_sync_lag_seconds.unwrap_or(f64::NAN);
    gauge("in_sync_lag_seconds", "How far the tables that are in sync are behind the source.", in_sync_lag)?;
    gauge("lag_bytes", "The same in bytes of WAL.", status.lag_bytes.unwrap_or_default() as f64)?;
    let phases = Phase::OF_A_DAEMON.map(|phase| (phase.name(), usize::from(phase == status.phase)));
    gauges("phase", "1 for what the daemon is doing.", "phase", &phases)?;
    let servers = Server::ALL.map(|server| (server.name(), usize::from(state.outages.contains_key(&server))));
    gauges("server_down", "1 if the last attempt to connect failed.", "server", &servers)?;

    let retained = status.slot.and_then(|slot| slot.retained_bytes).unwrap_or_default();
    gauge("slot_retained_bytes", "WAL that the source keeps for the slot.", retained.max(0) as f64)?;
    let safe = match status.slot {
        Some(slot) if slot.invalidated => 0.0,
        slot => slot.and_then(|slot| slot.safe_bytes).map_or(f64::INFINITY, |bytes| bytes.max(0) as f64),
    };
    gauge("slot_safe_bytes", "WAL that can still be written before the slot is invalidated.", safe)?;
    let is_lost = state.slot_problem().is_some();
    gauge("slot_lost", "1 while the slot is gone or invalidated.", f64::from(u8::from(is_lost)))?;
    let last_gap = state.last_gap.and_then(|at| at.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
    gauge("last_gap_timestamp_seconds", "When the last gap in history was found.", last_gap.as_secs_f64())?;

    gauges(
        "tables",
        "Tables by their state.",
        "state",
        &Condition::ALL.map(|it| (it.name(), tables_in(it))),
    )?;
    let as_of = status.in_sync_as_of.map_or(0.0, |time| time.timestamp_millis() as f64 / 1e3);
    gauge(
        "in_sync_as_of_timestamp_seconds",
        "Up to when the tables that are in sync have everything.",
        as_of,
    )?;
    let out_of_sync = status.tables.len() - tables_in(Condition::InSync);
    gauge("tables_out_of_sync", "Tables that are held, incomplete or unread.", out_of_sync as f64)?;
    let waiting: u64 = status.tables.iter().map(|table| table.waiting_references).sum();
    gauge("waiting_references", "References whose parent is not in the graph.", waiting as f64)?;
    let filtered: u64 = status.tables.iter().map(|table| table.filtered_references).sum();
    gauge("filtered_references", "References to a parent that a filter leaves out.", filtered as f64)?;
    let read = status.progress.map_or(f64::from(u8::from(state.is_whole())), |progress| progress.ratio());
    gauge("read_progress_ratio", "How much of the current load or reconciliation is done.", read)?;
    let left = status.progress.map_or(0, |it| it.estimated_rows.saturating_sub(it.rows));
    gauge("read_remaining_rows", "About how many rows it has still to read.", left as f64)?;
    let fill = state.queue_fill.as_ref().map_or(0.0, |fill| fill());
    gauge("queue_fill_ratio", "How full the queue of changes that were read ahead is.", fill)?;
    register_partitions(&registry, &status.partitions)?;
    register_scripts(&registry, &status.scripts)?;
    gauge("kafka_partitions", "Partitions that this sink reads.", status.partitions.len() as f64)?;
    let is_stranded = f64::from(u8::from(state.is_stranded));
    gauge("kafka_records_lost", "1 while the topic lacks records that the graph needs.", is_stranded)?;
    gauges("build_info", "Always 1.", "version", &[(env!("CARGO_PKG_VERSION"), 1)])?;
    Ok(registry.gather())
}

fn register_scripts(registry: &Registry, scripts: &[ScriptStatus]) -> prometheus::Result<()> {
    for script in scripts {
        let options = |name: &str, help: &str| {
            Opts::new(format!("walgraph_script_{name}"), help).const_label("script", &script.name)
        };
        let age = options("age_seconds", "Time since the script's results were last known to fit the graph.");
        registered(registry, Gauge::with_opts(age)?)?.set(script.age_seconds.unwrap_or(f64::NAN));
        let runs = options("runs_total", "Runs of the script that succeeded.");
        registered(registry, IntCounter::with_opts(runs)?)?.inc_by(script.runs);
        let failures = options("failures_total", "Runs of the script that failed.");
        registered(registry, IntCounter::with_opts(failures)?)?.inc_by(script.failures);
    }
    Ok(())
}

/// Each is a gauge of its own. A `GaugeVec` hashes its labels without a separator, so it takes ("a1", 0) for ("a", 10).
fn register_partitions(registry: &Registry, partitions: &[PartitionStatus]) -> prometheus::Result<()> {
    for PartitionStatus { partition, offset, lag_records } in partitions {
        for (name, help, value) in [
            (
                "walgraph_kafka_lag_records",
                "Records of the partition that the graph lacks.",
                *lag_records as f64,
            ),
            ("walgraph_kafka_offset", "Where the graph is in the partition.", *offset as f64),
        ] {
            let options = Opts::new(name, help)
                .const_label("topic", &partition.topic)
                .const_label("partition", partition.partition.to_string());
            registered(registry, Gauge::with_opts(options)?)?.set(value);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::Partition;

    #[test]
    fn a_topics_name_does_not_run_into_its_partitions_number() {
        let partitions = [("orders", 10, 7), ("orders1", 0, 8)].map(|(topic, number, offset)| {
            PartitionStatus { partition: Partition::new(topic, number), offset, lag_records: 0 }
        });
        let registry = Registry::new();
        register_partitions(&registry, &partitions).unwrap();
        let page = prometheus::TextEncoder.encode_to_string(&registry.gather()).unwrap();
        assert!(page.contains("walgraph_kafka_offset{partition=\"10\",topic=\"orders\"} 7"), "{page}");
        assert!(page.contains("walgraph_kafka_offset{partition=\"0\",topic=\"orders1\"} 8"), "{page}");
    }
}
