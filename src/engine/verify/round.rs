//! One snapshot, held against a graph that has caught up with it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::changed_rows::ChangedRows;
use super::report::{Fault, KeyText, Tally};
use super::required_checkpoint;
use crate::change::{Row, Signal};
use crate::config::Settings;
use crate::engine::wait::signal_daemon;
use crate::engine::{
    Checkpoint, GraphReader, Model, PartComparison, Progress, ReadLimits, Scan, Snapshot, Source,
};
use crate::error::{Error, Result};
use crate::plan::{Aspect, Mistake, PartPlan, Plan, store_rows_alike};
use crate::schema::{Schema, TableName};

pub struct Round<'a, S: Source, G> {
    source: &'a S,
    graph: &'a G,
    limits: ReadLimits,
    has_daemon: bool,
    snapshot: S::Snapshot,
    schema: Schema,
    plan: Plan,
    problems: BTreeMap<TableName, String>,
    /// None without a daemon, or if the slot cannot be copied.
    changed: Option<ChangedRows<S::Stream>>,
}

impl<'a, S: Source, G: GraphReader> Round<'a, S, G> {
    pub async fn begin(settings: &Settings, source: &'a S, graph: &'a G) -> Result<Self> {
        let (name, has_daemon) = (&settings.name, source.is_led().await?);
        let catch_up = async || match has_daemon {
            true => signal_daemon(name, source, graph, &Signal::default()).await,
            false => Ok(()),
        };
        // The first wait is for the slot to be there.
        catch_up().await?;
        let changed = match has_daemon {
            true => ChangedRows::open(source, settings.limits.window.bytes, G::key_text).await,
            false => None,
        };
        let snapshot = source.snapshot().await?;
        catch_up().await?;

        let checkpoint = required_checkpoint(name, source, graph).await?;
        let model = graph.model().await?.unwrap_or_default();
        let mut schema = snapshot.schema().await?;
        // A table that is held back for its label is not in the plan.
        schema.tables.retain(|it| checkpoint.tables.get(&it.name).is_none() || model.plan.has(&it.name));
        let plan = source.plan(&schema, &model.mapping, &model.plan).await?;
        let limits =
            ReadLimits { readers: graph.prepare_to_compare(&plan).await?, batch: settings.limits.batch };
        let problems = problems(&checkpoint, &model, &plan);
        Ok(Self { source, graph, limits, has_daemon, snapshot, schema, plan, problems, changed })
    }

    pub fn has_daemon(&self) -> bool {
        self.has_daemon
    }

    /// The tables that are known to be out of sync, and why.
    pub fn problems(&self) -> &BTreeMap<TableName, String> {
        &self.problems
    }

    pub async fn scans(&self, is_wanted: impl Fn(&TableName) -> bool) -> Result<Vec<Scan<'_>>> {
        Scan::all(self.source, &self.schema, self.plan.by_table().filter(|it| is_wanted(&it[0].name))).await
    }

    pub async fn compare(&self, scan: &Scan<'_>, progress: &Progress<'_>) -> Result<Tally> {
        let tally = RefCell::new(Tally::default());
        for part in scan.parts {
            self.compare_part(scan, part, progress, &tally).await?;
        }
        progress.end(scan.table());
        Ok(tally.into_inner())
    }

    async fn compare_part(
        &self,
        scan: &Scan<'_>,
        part: &PartPlan,
        progress: &Progress<'_>,
        tally: &RefCell<Tally>,
    ) -> Result<()> {
        let record = async |mut faults: Vec<(KeyText, Fault)>| {
            if let Some(changed) = self.changed.as_ref().filter(|_| !faults.is_empty()) {
                let now = self.source.signal(&Signal::default()).await?;
                changed.read_up_to(now.lsn, self.snapshot.baseline(), &self.plan, &self.schema).await?;
                faults.retain(|(key, _)| !changed.has_row(&part.name, key));
            }
            tally.borrow_mut().add(faults, (scan.parts.len() > 1).then_some(&part.shape));
            Ok::<_, Error>(())
        };
        let comparison = self.graph.compare(part).await?;
        let compare = async |rows: Vec<Row>| {
            tally.borrow_mut().rows += if part.aspect == Aspect::Row { rows.len() as u64 } else { 0 };
            progress.advance(&part.name, rows.len());
            record(comparison.faults(rows).await?).await
        };
        if let Some(oversized) = self.snapshot.read(&self.schema, part, self.limits, compare).await? {
            tally.borrow_mut().oversized = Some(oversized);
        }
        let record_strays = async |keys: Vec<KeyText>| {
            record(keys.into_iter().map(|key| (key, Fault::Stray)).collect()).await
        };
        comparison.strays(self.limits.batch.rows, record_strays).await
    }

    /// Whether a daemon may have been applying DDL since the snapshot.
    pub async fn has_catalog_changed(&self) -> Result<bool> {
        Ok(self.has_daemon && self.source.fingerprint().await? != self.schema.fingerprint)
    }

    /// Whether the daemon's work on something else could explain a difference in a row that did not change.
    pub async fn is_disturbed(&self, scan: &Scan<'_>) -> Result<bool> {
        let parents = || {
            scan.parts.iter().flat_map(PartPlan::references).filter_map(|it| it.reference().parent.as_ref())
        };
        // The log lacks the computed columns, which a row without a key is known by.
        let has_unknown_keys = scan
            .parts
            .iter()
            .any(|it| it.key.is_none() && it.columns.iter().any(|it| it.expression.is_some()));
        let has_parent = |changed: &ChangedRows<_>| {
            parents().chain(has_unknown_keys.then_some(scan.table())).any(|table| changed.has_table(table))
        };
        Ok(self.has_daemon && self.changed.as_ref().is_none_or(has_parent)
            || self.has_catalog_changed().await?)
    }
}

fn problems(checkpoint: &Checkpoint, model: &Model, plan: &Plan) -> BTreeMap<TableName, String> {
    let mut problems = BTreeMap::new();
    for parts in plan.by_table().filter(|parts| !store_rows_alike(parts, model.plan.parts(&parts[0].name))) {
        problems.insert(
            parts[0].name.clone(),
            "the graph lacks this table, or has it with an earlier schema".to_owned(),
        );
    }
    for Mistake { table, cause, remedy, .. } in &plan.mistakes {
        problems.extend(table.clone().map(|table| (table, format!("{cause} ({remedy})"))));
    }
    for table in model.plan.first_parts().filter(|table| !plan.has(&table.name)) {
        problems.insert(table.name.clone(), "it is gone from the source".to_owned());
    }
    for (table, reason) in checkpoint.tables.unread() {
        problems.insert(table.clone(), format!("it is still to be read: {reason}"));
    }
    for trouble in checkpoint.tables.troubles() {
        problems.insert(trouble.table.clone(), format!("{} ({})", trouble.cause, trouble.remedy));
    }
    problems
}
