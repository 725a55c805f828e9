//! One snapshot, held against a graph that has caught up with it.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};

use super::report::{Fault, Tally};
use super::touched::Touched;
use crate::change::{Checkpoint, Model, Row};
use crate::error::{Error, Result};
use crate::metrics::Progress;
use crate::neo4j::{Graph, KeyText, despite_conflicts};
use crate::plan::{Aspect, Label, Mistake, PartPlan, Plan, store_rows_alike};
use crate::postgres::{Readers, Scan, Session, Signal, Snapshot};
use crate::schema::{Schema, TableName};
use crate::sync::Setup;
use crate::sync::check::required_checkpoint;
use crate::sync::compare::Comparison;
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
        schema.tables.retain(|it| checkpoint.ledger.get(&it.name).is_none() || model.plan.has(&it.name));
        let plan = source.plan(&schema, &model.mapping, name, &model.plan).await?;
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
        let tally = RefCell::new(Tally::default());
        progress.begin(&scan.table.name, scan.estimated_rows());
        for part in scan.parts {
            self.compare_part(readers, (scan, part), progress, &tally).await?;
        }
        progress.end();
        Ok(tally.into_inner())
    }

    async fn compare_part(
        &self,
        readers: &mut Readers,
        (scan, table): (&Scan<'_>, &PartPlan),
        progress: &Progress<'_>,
        tally: &RefCell<Tally>,
    ) -> Result<()> {
        let limit = self.setup.settings.limits.batch;
        let record = async |mut faults: Vec<(KeyText, Fault)>| {
            if let Some(touched) = self.touched.as_ref().filter(|_| !faults.is_empty()) {
                let now = self.source.signal(&self.setup.settings.name, &Signal::default()).await?;
                touched.read_up_to(now.lsn, &self.snapshot.baseline, &self.plan, &self.schema).await?;
                faults.retain(|(key, _)| !touched.has_row(&table.name, key));
            }
            tally.borrow_mut().add(faults, (scan.parts.len() > 1).then_some(&table.shape));
            Ok::<_, Error>(())
        };
        let comparison = Comparison::begin(self.graph, table, &self.in_use).await?;
        let take = async |rows: Vec<Row>| {
            tally.borrow_mut().rows += if table.aspect == Aspect::Row { rows.len() as u64 } else { 0 };
            progress.advance(rows.len());
            record(Fault::all(table, comparison.batch(rows).await?)).await
        };
        if let Some(oversized) = readers.read(scan, table, limit, take).await? {
            tally.borrow_mut().oversized = Some(oversized);
        }
        for strays in comparison.strays().batches(limit.rows) {
            let keys = despite_conflicts(async || {
                let mut transaction = self.graph.begin().await?;
                let keys = transaction.keys(table, &strays).await?;
                transaction.commit().await.map(|()| keys)
            });
            record(keys.await?.into_iter().map(|key| (key, Fault::Stray)).collect()).await?;
        }
        Ok(())
    }

    /// Whether a daemon may have been applying DDL meanwhile.
    pub async fn has_moved_on(&self) -> Result<bool> {
        Ok(self.is_running && self.source.fingerprint().await? != self.schema.fingerprint)
    }

    /// Whether the daemon's work on something else could explain a difference in a row that did not change.
    pub async fn is_disturbed(&self, scan: &Scan<'_>) -> Result<bool> {
        let references = || scan.parts.iter().flat_map(PartPlan::references);
        let changed_parent =
            |touched: &Touched| references().any(|it| touched.has_table(&it.reference().parent));
        Ok(self.is_running && self.touched.as_ref().is_none_or(changed_parent) || self.has_moved_on().await?)
    }
}

fn problems(checkpoint: &Checkpoint, model: &Model, plan: &Plan) -> BTreeMap<TableName, String> {
    let mut problems = BTreeMap::new();
    for parts in plan.by_table().filter(|parts| !store_rows_alike(parts, model.plan.parts(&parts[0].name))) {
        problems
            .insert(parts[0].name.clone(), "the graph has it by an earlier schema, or not at all".to_owned());
    }
    for Mistake { table, cause, remedy } in &plan.mistakes {
        problems.extend(table.clone().map(|table| (table, format!("{cause} ({remedy})"))));
    }
    for table in model.plan.heads().filter(|table| !plan.has(&table.name)) {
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
