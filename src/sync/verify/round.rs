//! One snapshot, held against a graph that has caught up with it.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};

use super::report::{Fault, Tally};
use super::touched::Touched;
use crate::change::{Checkpoint, Model, Row};
use crate::error::{Error, Result};
use crate::neo4j::{Graph, KeyText};
use crate::plan::{Label, Plan, natural};
use crate::postgres::{Session, Signal, Snapshot};
use crate::schema::{Schema, TableName};
use crate::sync::Setup;
use crate::sync::check::required_checkpoint;
use crate::sync::compare::Comparison;
use crate::sync::progress::Progress;
use crate::sync::retry::despite_conflicts;
use crate::sync::scan::{Readers, Scan};
use crate::sync::wait::signal_daemon;

pub struct Round<'a> {
    setup: &'a Setup,
    source: &'a Session,
    graph: &'a Graph,
    pub is_running: bool,
    pub snapshot: Snapshot,
    pub schema: Schema,
    pub plan: Plan,
    /// The tables that are known to be out of sync, and why.
    pub problems: BTreeMap<TableName, String>,
    in_use: HashSet<Label>,
    touched: Option<Touched>,
}

impl<'a> Round<'a> {
    pub async fn begin(setup: &'a Setup, source: &'a Session, graph: &'a Graph) -> Result<Self> {
        let name = &setup.settings.name;
        let is_running = source.is_led(name).await?;
        let catch_up = async || match is_running {
            true => signal_daemon(setup, source, graph, &Signal::default()).await,
            false => Ok(()),
        };
        // The first wait is for the slot to be there.
        catch_up().await?;
        let touched = if is_running { Touched::open(source, setup).await } else { None };
        let snapshot = Snapshot::take(source).await?;
        catch_up().await?;

        let checkpoint = required_checkpoint(setup, graph, &source.server().await?).await?;
        let model = graph.model(name).await?.unwrap_or_default();
        let mut schema = snapshot.schema(name).await?;
        // Those that are held back for their label are not in the plan.
        schema
            .tables
            .retain(|it| checkpoint.ledger.get(&it.name).is_none() || model.plan.table(&it.name).is_some());
        let plan = natural(&schema, &model.mapping, name.as_str(), &model.plan);
        let (problems, in_use) =
            (problems(&checkpoint, &model, &plan), graph.labels_in_use(plan.all_labels()).await?);
        Ok(Self { setup, source, graph, is_running, snapshot, schema, plan, problems, in_use, touched })
    }

    pub async fn compare(
        &self,
        readers: &mut Readers,
        scan: &Scan<'_>,
        progress: &Progress<'_>,
    ) -> Result<Tally> {
        let (table, limit) = (scan.plan, self.setup.settings.limits.batch);
        let tally = RefCell::new(Tally::default());
        let record = async |mut faults: Vec<(KeyText, Fault)>| {
            if let Some(touched) = self.touched.as_ref().filter(|_| !faults.is_empty()) {
                let now = self.source.signal(&self.setup.settings.name, &Signal::default()).await?;
                touched.read_up_to(now.lsn, &self.snapshot.baseline, &self.plan, &self.schema).await?;
                faults.retain(|(key, _)| !touched.has_row(&table.name, key));
            }
            tally.borrow_mut().add(faults);
            Ok::<_, Error>(())
        };
        let comparison = Comparison::begin(self.graph, table, &self.in_use).await?;
        let take = async |rows: Vec<Row>| {
            tally.borrow_mut().rows += rows.len() as u64;
            record(Fault::all(table, comparison.batch(rows).await?)).await
        };
        let oversized = readers.read(scan, limit, progress, take).await?;
        tally.borrow_mut().oversized = oversized;
        for strays in comparison.strays().batches(limit.rows) {
            let keys = despite_conflicts(async || {
                let mut transaction = self.graph.begin().await?;
                let keys = transaction.keys(table, &strays).await?;
                transaction.commit().await.map(|()| keys)
            });
            record(keys.await?.into_iter().map(|key| (key, Fault::Stray)).collect()).await?;
        }
        Ok(tally.into_inner())
    }

    /// Whether a daemon may have been applying DDL meanwhile.
    pub async fn has_moved_on(&self) -> Result<bool> {
        Ok(self.is_running && self.source.fingerprint().await? != self.schema.fingerprint)
    }

    /// Whether the daemon's work on something else could explain a difference in a row that did not change.
    pub async fn is_disturbed(&self, scan: &Scan<'_>) -> Result<bool> {
        let changed_parent =
            |touched: &Touched| scan.plan.references().any(|it| touched.has_table(&it.reference().parent));
        Ok(self.is_running && self.touched.as_ref().is_none_or(changed_parent) || self.has_moved_on().await?)
    }
}

fn problems(checkpoint: &Checkpoint, model: &Model, plan: &Plan) -> BTreeMap<TableName, String> {
    let mut problems = BTreeMap::new();
    for table in
        plan.tables.iter().filter(|it| model.plan.table(&it.name).is_none_or(|old| !it.stores_rows_like(old)))
    {
        problems
            .insert(table.name.clone(), "the graph has it by an earlier schema, or not at all".to_owned());
    }
    for table in model.plan.tables.iter().filter(|table| plan.table(&table.name).is_none()) {
        problems.insert(table.name.clone(), "it is gone from the source".to_owned());
    }
    for (table, reason) in checkpoint.ledger.unread() {
        problems.insert(table.clone(), format!("it is still to be read: {reason}"));
    }
    for trouble in checkpoint.ledger.troubles() {
        problems.insert(trouble.table.clone(), format!("{} ({})", trouble.cause, trouble.remedy));
    }
    problems
}
