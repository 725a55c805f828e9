//! Compares every row and relationship, without stopping the daemon or the source.
//!
//! The graph is read after it has caught up with a snapshot, so it can differ from that snapshot only in rows
//! that were changed later. A copy of the slot tells exactly which those are. A difference that a change to
//! something else could explain, such as to a parent or to the schema, counts only if it shows in every round.

mod changed_rows;
mod report;
mod round;

pub use report::{Fault, KeyText};

use std::collections::{HashMap, HashSet};

use self::report::Report;
use self::round::Round;
use super::status::Problem;
use super::wait::signal_daemon;
use super::{Checkpoint, Daemon, Goal, GraphReader, History, Progress, Scan, Source};
use crate::change::Signal;
use crate::config::{InstanceName, Settings};
use crate::error::{Kind, Result};
use crate::schema::TableName;

const ROUNDS: usize = 3;

pub async fn verify(settings: &Settings, source: &impl Source, graph: &impl GraphReader) -> Result<Report> {
    if graph.checkpoint().await?.is_some_and(|it| it.history == History::Stranded) {
        return Err(Problem::of_lost_records().into());
    }
    let mut verifier = Verifier::default();
    for number in 1..=ROUNDS {
        let is_last = number == ROUNDS;
        let round = async { verifier.compare(&Round::begin(settings, source, graph).await?, is_last).await };
        match Box::pin(round).await {
            Ok(true) => break,
            Err(error) if error.kind != Kind::Outdated || is_last => return Err(error),
            _ => tracing::info!("the source changed during the comparison, so it must be repeated"),
        }
    }
    Ok(verifier.report)
}

/// Has the tables that differ read again. There must be one writer, so a running daemon is asked to do it.
/// If none is running, this returns a daemon that the caller has to run.
pub async fn request_repair(
    settings: &Settings,
    source: &impl Source,
    graph: &impl GraphReader,
    report: &Report,
) -> Result<Option<Daemon>> {
    let signal = Signal { repair: report.tables_at_fault(), ..Signal::default() };
    if source.is_led().await? {
        return signal_daemon(&settings.name, source, graph, &signal).await.map(|()| None);
    }
    let checkpoint = required_checkpoint(&settings.name, source, graph).await?;
    let goal = match checkpoint.history.position() {
        Some(_) => source.signal(&signal).await.map(|_| Goal::CatchUp)?,
        None => Goal::Load,
    };
    if checkpoint.history.is_relayed() {
        return Err(Kind::Refused
            .because("the graph is fed through Kafka, and no capture is running")
            .remedy("start `walgraph capture`, which then reads those tables again"));
    }
    let mapping = graph.model().await?.unwrap_or_default().mapping;
    Ok(Some(Daemon::unattended(Settings { mapping, ..settings.clone() }, goal)))
}

/// The graph's checkpoint, which must be there and be of this source.
async fn required_checkpoint(
    name: &InstanceName,
    source: &impl Source,
    graph: &impl GraphReader,
) -> Result<Checkpoint> {
    let checkpoint = graph.checkpoint().await?.ok_or_else(|| {
        Kind::Refused
            .because(format!("the graph has no checkpoint named {name}"))
            .remedy("check --graph and --name, or fill the graph with `walgraph run` or `walgraph load`")
    })?;
    checkpoint.source.require(source.id(), "graph").map(|()| checkpoint)
}

#[derive(Default)]
struct Verifier {
    report: Report,
    /// For tables that are not in the report yet, the rows that have differed in every round so far.
    suspects: HashMap<TableName, HashSet<KeyText>>,
}

impl Verifier {
    /// Compares the tables that are not in the report yet. Returns whether the report is complete.
    async fn compare(
        &mut self,
        round: &Round<'_, impl Source, impl GraphReader>,
        is_last: bool,
    ) -> Result<bool> {
        self.report.is_unattended = !round.has_daemon();
        let problems = round.problems();
        let mut is_complete = problems.is_empty() || is_last || !round.has_catalog_changed().await?;
        if is_complete {
            problems.iter().for_each(|(table, problem)| self.report.add_problem(table, problem));
        }

        let scans = round.scans(|table| !self.report.covers(table) && !problems.contains_key(table)).await?;
        let progress = Progress::new("comparing", scans.iter().map(Scan::estimate));
        for scan in &scans {
            let (table, mut tally) = (scan.table(), round.compare(scan, &progress).await?);
            if !tally.is_clean() && round.is_disturbed(scan).await? {
                self.suspects.get(table).into_iter().for_each(|earlier| tally.keep_only(earlier));
                if !tally.is_clean() && !is_last {
                    self.suspects.insert(table.clone(), tally.keys());
                    is_complete = false;
                    continue;
                }
            }
            self.report.add(table, tally);
        }
        Ok(is_complete)
    }
}
