//! Compares every row and relationship, without stopping the daemon or the source.
//!
//! The graph is read after it has caught up with a snapshot, so it can differ from that snapshot only in rows
//! that were changed later. A copy of the slot tells exactly which those are. A difference that a change to
//! something else could explain, such as to a parent or to the schema, counts only if it shows in every round.

mod report;
mod round;
mod touched;

use std::collections::{HashMap, HashSet};

use tokio_util::sync::CancellationToken;

use self::report::Report;
use self::round::Round;
use super::check::required_checkpoint;
use super::wait::signal_daemon;
use super::workers::Workers;
use super::{Daemon, Goal, Setup};
use crate::change::History;
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::metrics::{Monitor, Progress};
use crate::neo4j::{Graph, KeyText};
use crate::postgres::{Readers, Scan, Session, Signal};
use crate::schema::TableName;
use crate::status::Problem;

const ROUNDS: usize = 3;

pub async fn verify(setup: &Setup) -> Result<Report> {
    let (source, graph) = (Session::connect(&setup.source).await?, Graph::connect(&setup.graph).await?);
    if graph.checkpoint(&setup.settings.name).await?.is_some_and(|it| it.history == History::Stranded) {
        return Err(Problem::of_lost_records().into());
    }
    let readers = Workers::count_for(&graph, setup.settings.workers).await;
    let mut verifier = Verifier { readers, ..Verifier::default() };
    for number in 1..=ROUNDS {
        let is_last = number == ROUNDS;
        match verifier.go_round(setup, &source, &graph, is_last).await {
            Ok(true) => break,
            Err(error) if error.kind != Kind::Outdated || is_last => return Err(error),
            _ => tracing::info!("the source changed in a way that calls for another look"),
        }
    }
    Ok(verifier.report)
}

/// Has the tables that differ read again: by the daemon if one is running, since there must be one writer.
pub async fn repair(setup: &Setup, report: &Report) -> Result<()> {
    let name = &setup.settings.name;
    let (source, graph) = (Session::connect(&setup.source).await?, Graph::connect(&setup.graph).await?);
    let signal = Signal { repair: report.tables_at_fault(), ..Signal::default() };
    if source.is_led(name).await? {
        return signal_daemon(setup, &source, &graph, &signal).await;
    }
    let checkpoint = required_checkpoint(setup, &graph, &source.server().await?).await?;
    let goal = match checkpoint.history.position() {
        Some(_) => source.signal(name, &signal).await.map(|_| Goal::CatchUp)?,
        None => Goal::Load,
    };
    if checkpoint.history.is_relayed() {
        return Err(Kind::Refused
            .because("the graph is fed through Kafka, and no capture is running")
            .remedy("start `walgraph capture`, which then reads those tables again"));
    }
    let settings =
        Settings { mapping: graph.model(name).await?.unwrap_or_default().mapping, ..setup.settings.clone() };
    let (monitor, stop) = (Monitor::new(setup.blank_status()), CancellationToken::new());
    super::run(&Daemon::new(&settings, goal, false, &monitor, &stop), &setup.source, &setup.graph)
        .await
        .map(drop)
}

#[derive(Default)]
struct Verifier {
    readers: usize,
    report: Report,
    /// For tables that are not in the report yet, the rows that have differed in every round so far.
    suspects: HashMap<TableName, HashSet<KeyText>>,
}

impl Verifier {
    /// Returns whether the report is complete.
    async fn go_round(
        &mut self,
        setup: &Setup,
        source: &Session,
        graph: &Graph,
        is_last: bool,
    ) -> Result<bool> {
        let round = Round::begin(setup, source, graph).await?;
        self.report.is_unattended = !round.is_running;
        let mut is_complete = round.problems.is_empty() || is_last || !round.has_moved_on().await?;
        if is_complete {
            round.problems.iter().for_each(|(table, problem)| self.report.add_problem(table, problem));
        }

        let is_open = |table: &TableName| !self.report.covers(table) && !round.problems.contains_key(table);
        let scans =
            Scan::all(source, &round.schema, round.plan.by_table().filter(|it| is_open(&it[0].name))).await?;
        let progress = Progress::new("comparing", None, scans.iter().map(Scan::estimated_rows));
        let mut readers = Readers::open(&round.snapshot, self.readers).await?;
        for scan in &scans {
            let (table, mut tally) = (&scan.table.name, round.compare(&mut readers, scan, &progress).await?);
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
