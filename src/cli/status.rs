//! `walgraph status`: what the servers tell, and what only a running daemon knows.

use std::time::Duration;

use indicatif::{HumanBytes, HumanCount, HumanDuration};

use super::Verdict;
use super::arguments::StatusFormat;
use super::output::print;
use crate::admin::Survey;
use crate::config::Settings;
use crate::engine::status::{
    Condition, Phase, Problem, ReadProgress, ScriptStatus, SlotStatus, Status, TableStatus,
};
use crate::error::Result;
use crate::web;

const MOST_UNREAD_SHOWN: usize = 5;

pub async fn show(mut survey: Survey, settings: &Settings, format: StatusFormat) -> Result<Verdict> {
    let may_run = survey.status.running || !survey.has_source;
    let daemon = if may_run { web::ask_daemon(&settings.listen).await } else { None };
    // Of a graph that sinks feed, capture's lag would tell only half.
    let is_relayed = survey.checkpoint.as_ref().is_some_and(|it| it.history.is_relayed());
    let daemon = daemon.filter(|it| {
        it.is_of_same_replica(&survey.status)
            && it.phase != Phase::Standby
            && is_relayed != it.partitions.is_empty()
    });
    let page = daemon.is_some().then(|| format!("http://{}/", settings.listen));
    match daemon {
        Some(daemon) => add_daemon(&mut survey, daemon),
        None => survey.status.problems.extend(survey.blocker.take()),
    }
    match format {
        StatusFormat::Json => print(format!("{:#}\n", serde_json::json!(survey.status))),
        StatusFormat::Text => print(text(&survey, page, &settings.listen)),
    }
    Ok(if survey.is_complete { Verdict::Good } else { Verdict::Bad })
}

fn add_daemon(Survey { status, has_source, has_graph, .. }: &mut Survey, daemon: Status) {
    (status.running, status.phase, status.lag_seconds) = (true, daemon.phase, daemon.lag_seconds);
    status.in_sync_lag_seconds = daemon.in_sync_lag_seconds;
    (status.rows_per_second, status.progress) = (daemon.rows_per_second, daemon.progress);
    (status.last_error, status.scripts) = (daemon.last_error, daemon.scripts);
    status.lag_bytes = status.lag_bytes.or(daemon.lag_bytes);
    // The daemon may be cut off from a server that answers here.
    if *has_source && *has_graph {
        status
            .problems
            .extend(Vec::from_iter(daemon.problems.into_iter().filter(|it| !status.problems.contains(it))));
    } else if *has_source && daemon.position.is_some() {
        status.problems.extend(Problem::of_slot(status.slot));
    }
    if !*has_graph {
        (status.tables, status.position) = (daemon.tables, daemon.position);
        status.in_sync_as_of = daemon.in_sync_as_of;
        return;
    }
    // While the source is idle, the daemon knows a later time than it has stored.
    if status.position == daemon.position {
        let latest = status.in_sync_as_of.max(daemon.in_sync_as_of);
        status.set_in_sync_as_of(latest.map_or(0, |time| time.timestamp_micros()));
    }
    for table in &mut status.tables {
        if let Some(theirs) = daemon.tables.iter().find(|it| it.table == table.table) {
            (table.progress, table.changes) = (theirs.progress, theirs.changes);
        }
    }
}

fn text(Survey { status, has_source, has_graph, .. }: &Survey, page: Option<String>, listen: &str) -> String {
    let mut text = String::new();
    let mut line = |heading: &str, fact: &str| text += &format!("{heading:<11} {fact}\n");
    line("Name", &format!("{}, for {}", status.name, status.source));
    let progress =
        status.progress.map(|progress| format!(", {}", progress_text(progress))).unwrap_or_default();
    line("Phase", &format!("{}{progress}", status.phase.name()));
    match (&page, status.running) {
        (Some(page), _) => line("Daemon", page),
        (None, true) => line(
            "Daemon",
            &format!("running, but not at {listen}; give the daemon's --listen for more detail"),
        ),
        (None, false) => line(
            "Daemon",
            if *has_source || status.phase == Phase::Stopped { "not running" } else { "unknown" },
        ),
    }
    if let (Some(position), Some(source)) = (status.position, status.source_position) {
        line("Position", &format!("{position}; the source is at {source}"));
    }
    if let Some(seconds) = status.lag_seconds {
        let bound = if page.is_some() { "" } else { "at most " };
        let bytes = status.lag_bytes.map(|it| format!(", {} of WAL", HumanBytes(it))).unwrap_or_default();
        let in_sync = status.in_sync_lag_seconds.filter(|_| status.phase == Phase::Reading);
        let in_sync =
            in_sync.map(|it| format!("; {it:.1} s for the tables that are in sync")).unwrap_or_default();
        line("Lag", &format!("{bound}{seconds:.1} s{bytes}{in_sync}"));
    }
    if let Some(rate) = status.rows_per_second {
        let rows = rate.round() as u64;
        line(
            "Throughput",
            &format!("{} {} a second", HumanCount(rows), if rows == 1 { "row" } else { "rows" }),
        );
    }
    if *has_source {
        line("Slot", &status.slot.map_or("none".to_owned(), slot_text));
    }
    if !status.partitions.is_empty() {
        let records = HumanCount(status.partitions.iter().map(|it| it.lag_records).sum());
        line("Kafka", &format!("{records} records behind, in {} partitions", status.partitions.len()));
    }
    for ScriptStatus { name, age_seconds, failures, failing, .. } in &status.scripts {
        let age =
            age_seconds.map_or("has no results yet".to_owned(), |it| format!("was fresh {it:.0} s ago"));
        let failure = if *failing { "; its last run failed, and the daemon's log says why" } else { "" };
        line("Script", &format!("{name} {age}; failed runs: {failures}{failure}"));
    }
    let problems = status.problems.iter().map(|problem| ("Problem", String::new(), problem));
    let last_error = status.last_error.iter().filter(|it| !status.problems.contains(&it.problem)).map(|it| {
        ("Last error", format!("{} ago: ", HumanDuration(Duration::from_secs(it.seconds_ago))), &it.problem)
    });
    for (heading, when, Problem { cause, remedy }) in problems.chain(last_error) {
        line(heading, &format!("{when}{cause}"));
        remedy.iter().for_each(|remedy| line("  Remedy", remedy));
    }
    if *has_graph || !status.tables.is_empty() {
        let out_of_sync = status.tables.iter().filter(|table| table.state != Condition::InSync).count();
        let as_of = match status.in_sync_as_of {
            _ if out_of_sync == status.tables.len() => String::new(),
            Some(time) => format!("; in sync as of {}", time.format("%Y-%m-%d %H:%M:%S UTC")),
            None => "; in sync as of when they were last read or followed".to_owned(),
        };
        line("Tables", &format!("{}, of which {out_of_sync} out of sync{as_of}", status.tables.len()));
    }
    text + &tables_text(&status.tables)
}

/// In a load every table is unread, and a list of them all would push the rest off the screen.
fn tables_text(tables: &[TableStatus]) -> String {
    let (mut queued, others): (Vec<_>, Vec<_>) =
        tables.iter().partition(|table| table.state == Condition::Unread && table.progress.is_none());
    let rest = match queued.split_off(queued.len().min(MOST_UNREAD_SHOWN)).len() {
        0 => String::new(),
        count => format!("  and {count} more that are unread\n"),
    };
    others.into_iter().chain(queued).map(table_text).collect::<String>() + &rest
}

fn slot_text(slot: SlotStatus) -> String {
    if slot.invalidated {
        return "invalidated".to_owned();
    }
    let size = |bytes: i64| HumanBytes(bytes.max(0).unsigned_abs());
    format!(
        "{}, keeping {} of WAL, {}",
        if slot.active { "in use" } else { "not in use" },
        size(slot.retained_bytes.unwrap_or_default()),
        slot.safe_bytes
            .map_or("with no limit".to_owned(), |room| format!("with room for {} more", size(room)))
    )
}

fn progress_text(progress: ReadProgress) -> String {
    let (rows, all) = (HumanCount(progress.rows), HumanCount(progress.estimated_rows.max(progress.rows)));
    format!("{rows} of about {all} rows ({:.0}%)", progress.ratio() * 100.0)
}

/// Nothing for a table that is as it should be.
fn table_text(table: &TableStatus) -> String {
    let (name, state) = (&table.table, table.state.name());
    let waiting = (table.waiting_references > 0).then_some(HumanCount(table.waiting_references));
    let filtered = (table.filtered_references > 0).then_some(HumanCount(table.filtered_references));
    let lines = [
        table.cause.as_ref().map(|cause| format!("  {name} is {state}: {cause}\n")),
        table.progress.map(|progress| format!("    {}\n", progress_text(progress))),
        table.remedy.as_ref().map(|remedy| format!("    {remedy}\n")),
        waiting.map(|count| format!("  {name}: references without a parent: {count}\n")),
        filtered.map(|count| format!("  {name}: references to a parent that a filter leaves out: {count}\n")),
    ];
    lines.into_iter().flatten().collect()
}
