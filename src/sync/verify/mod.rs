//! Compares every row and relationship, without stopping the daemon or the source.
//!
//! The graph is read after it has caught up with a snapshot, so it can differ from that snapshot only in rows
//! that were changed later. A copy of the slot tells exactly which those are. A difference that a change to
//! something else could explain, such as to a parent or to the schema, counts only if it shows in every round.

mod report;
mod touched;

pub use report::Report;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use tokio_util::sync::CancellationToken;

use self::report::{Fault, Tally};
use self::touched::Touched;
use super::check::required_checkpoint;
use super::compare::{Comparison, IdSet, Readers};
use super::progress::Progress;
use super::retry::despite_conflicts;
use super::wait::signal_daemon;
use super::{Goal, Setup};
use crate::change::{Row, TableState};
use crate::error::{Kind, Result};
use crate::metrics::Monitor;
use crate::neo4j::{Graph, KeyText};
use crate::plan::{Plan, TableId, natural};
use crate::postgres::{Extent, Session, Signal, Snapshot};
use crate::schema::{Schema, Table, TableName};

const ROUNDS: usize = 3;

pub async fn verify(setup: &Setup) -> Result<Report> {
    let (source, graph) = (Session::connect(&setup.source).await?, Graph::connect(&setup.graph).await?);
    let mut verifier = Verifier {
        setup,
        source,
        graph,
        report: Report::default(),
        settled: HashSet::new(),
        suspects: HashMap::new(),
    };
    for round in 1..=ROUNDS {
        match verifier.round(round == ROUNDS).await {
            Ok(true) => break,
            Err(error) if error.kind != Kind::Outdated || round == ROUNDS => return Err(error),
            _ => tracing::info!("the source changed in a way that calls for another look"),
        }
    }
    Ok(verifier.report)
}

/// Has the tables that differ read again: by the daemon if one is running, since there must be one writer.
pub async fn repair(setup: &Setup, report: &Report, stop: &CancellationToken) -> Result<()> {
    let name = &setup.settings.name;
    let (source, graph) = (Session::connect(&setup.source).await?, Graph::connect(&setup.graph).await?);
    let signal = Signal { repair: report.tables_at_fault() };
    if source.is_led(name).await? {
        return signal_daemon(setup, &source, &graph, &signal).await;
    }
    let checkpoint = required_checkpoint(setup, &graph, &source.server().await?).await?;
    let goal = match checkpoint.history.position() {
        Some(_) => source.signal(name, &signal).await.map(|_| Goal::CatchUp)?,
        None => Goal::Load,
    };
    let mut setup = setup.clone();
    setup.settings.mapping = graph.model(name).await?.unwrap_or_default().mapping;
    super::run(&setup, goal, false, &Monitor::new(), stop).await.map(drop)
}

struct Verifier<'a> {
    setup: &'a Setup,
    source: Session,
    graph: Graph,
    report: Report,
    /// The tables that are in the report.
    settled: HashSet<TableName>,
    /// For the others, the rows that have differed in every round so far.
    suspects: HashMap<TableName, HashSet<KeyText>>,
}

/// One snapshot and what belongs to it.
struct Round<'a> {
    plan: &'a Plan,
    schema: &'a Schema,
    touched: Option<Touched<'a>>,
    progress: Progress,
}

impl Verifier<'_> {
    /// Returns whether every table is settled.
    async fn round(&mut self, is_last: bool) -> Result<bool> {
        let (setup, name) = (self.setup, &self.setup.settings.name);
        let is_running = self.source.is_led(name).await?;
        let catch_up = async || match is_running {
            true => signal_daemon(setup, &self.source, &self.graph, &Signal::default()).await,
            false => Ok(()),
        };
        // The first wait is for the slot to be there.
        catch_up().await?;
        let stream = if is_running { Touched::open_stream(&self.source, setup).await } else { None };
        let snapshot = Snapshot::take(&self.source).await?;
        catch_up().await?;

        let checkpoint = required_checkpoint(setup, &self.graph, &self.source.server().await?).await?;
        self.report.is_unattended = !is_running;
        let model = self.graph.model(name).await?.unwrap_or_default();
        let mut schema = snapshot.schema(name).await?;
        // Those that are held back for their label are not in the plan.
        schema
            .tables
            .retain(|it| checkpoint.ledger.get(&it.name).is_none() || model.plan.table(&it.name).is_some());
        let plan = natural(&schema, &model.mapping, name.as_str(), &model.plan);

        let mut problems: Vec<(&TableName, String)> = Vec::new();
        for (table, state) in checkpoint.ledger.iter() {
            match state {
                TableState::Held { cause, remedy } => problems.push((table, format!("{cause} ({remedy})"))),
                TableState::Unread { reason } => {
                    problems.push((table, format!("it is still to be read: {reason}")))
                }
                TableState::Ahead(_) => {}
            }
        }
        let differently_planned = plan
            .tables
            .iter()
            .filter(|it| model.plan.table(&it.name).is_none_or(|old| !it.stores_rows_like(old)));
        problems.extend(
            differently_planned
                .map(|it| (&it.name, "the graph has it by an earlier schema, or not at all".into())),
        );
        let gone = model.plan.tables.iter().filter(|table| plan.table(&table.name).is_none());
        problems.extend(gone.map(|table| (&table.name, "it is gone from the source".into())));
        let has_moved_on = is_running && !is_last && self.source.fingerprint().await? != schema.fingerprint;
        for (table, problem) in problems.iter().filter(|_| !has_moved_on) {
            if self.settled.insert((*table).clone()) {
                self.report.add_problem(table, problem);
            }
        }

        let mut work = Vec::new();
        for (id, table) in plan.iter().filter(|(_, it)| !self.settled.contains(&it.name)) {
            if let Some(table) =
                schema.table(table.oid).filter(|it| problems.iter().all(|(name, _)| **name != it.name))
            {
                work.push((id, table, self.source.extent(table).await?));
            }
        }
        let touched = stream.map(|stream| Touched::new(stream, &snapshot.baseline, &plan, &schema));
        let progress = Progress::new("comparing", work.iter().map(|(_, _, extent)| extent));
        let round = Round { plan: &plan, schema: &schema, touched, progress };
        let mut readers = Readers::open(&snapshot, setup.settings.workers).await?;
        let in_use = self.graph.labels_in_use(plan.all_labels()).await?;
        for (id, table, extent) in &work {
            let present = if plan[*id].may_have_rows(&in_use) {
                IdSet::of(&self.graph, &plan[*id]).await?
            } else {
                IdSet::default()
            };
            round.progress.begin(&table.name);
            let tally = self.compare(&round, &mut readers, (*id, table, extent), present).await?;
            round.progress.end(extent);
            self.judge(&round, *id, tally, is_running, is_last).await?;
        }
        Ok((problems.is_empty() || !has_moved_on)
            && plan.tables.iter().all(|table| self.settled.contains(&table.name)))
    }

    async fn compare(
        &self,
        round: &Round<'_>,
        readers: &mut Readers,
        (id, table, extent): (TableId, &Table, &Extent),
        present: IdSet,
    ) -> Result<Tally> {
        let (plan, limit) = (&round.plan[id], self.setup.settings.limits.batch);
        let tally = RefCell::new(Tally::default());
        let record = async |mut faults: Vec<(KeyText, Fault)>| {
            if let Some(touched) = round.touched.as_ref().filter(|_| !faults.is_empty()) {
                touched.excuse(&self.source, &self.setup.settings.name, id, &mut faults).await?;
            }
            tally.borrow_mut().add(faults);
            Ok::<_, crate::error::Error>(())
        };
        let comparison = Comparison::new(&self.graph, plan, present);
        let take = async |rows: Vec<Row>| {
            round.progress.advance(rows.len() as u64);
            tally.borrow_mut().rows += rows.len() as u64;
            record(Fault::all(plan, comparison.batch(rows).await?)).await
        };
        readers.scan((table, plan, extent), limit, take).await?;
        for strays in comparison.strays().batches(limit.rows) {
            let keys = despite_conflicts(async || {
                let mut transaction = self.graph.begin().await?;
                let keys = transaction.keys(plan, &strays).await?;
                transaction.commit().await.map(|()| keys)
            });
            record(keys.await?.into_iter().map(|key| (key, Fault::Stray)).collect()).await?;
        }
        Ok(tally.into_inner())
    }

    /// Puts the table in the report, or leaves it for another round.
    async fn judge(
        &mut self,
        round: &Round<'_>,
        id: TableId,
        mut tally: Tally,
        is_running: bool,
        is_last: bool,
    ) -> Result<()> {
        let table = &round.plan[id];
        if is_running && !tally.is_clean() {
            let parent_changed = match &round.touched {
                Some(touched) => touched.has_changed_parent(id).await,
                None => true,
            };
            if parent_changed || self.source.fingerprint().await? != round.schema.fingerprint {
                if let Some(earlier) = self.suspects.get(&table.name) {
                    tally.keep_only(earlier);
                }
                if !is_last && !tally.is_clean() {
                    self.suspects.insert(table.name.clone(), tally.keys());
                    return Ok(());
                }
            }
        }
        self.settled.insert(table.name.clone());
        self.report.add(&table.name, tally);
        Ok(())
    }
}
