//! Brings the publication and the plan in line with the catalog, and works out which tables that leaves unread.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::check;
use super::context::Goal;
use super::destination::Destination;
use super::finding::Finding;
use super::publishing::publication_changes;
use super::replica::Replica;
use crate::change::{Checkpoint, History, Model, TableState, TableStates};
use crate::error::{Kind, Result};
use crate::plan::{PartPlan, Plan};
use crate::schema::{LeftOut, Schema, Table};

const LABEL_RETRY: Duration = Duration::from_secs(10);

impl<'a, D: Destination<'a>> Replica<'a, D> {
    pub async fn refresh_if_changed(&mut self) -> Result<()> {
        if self.has_label_conflict || self.source.fingerprint().await? != self.schema.fingerprint {
            self.refresh().await
        } else {
            Ok(())
        }
    }

    pub async fn refresh(&mut self) -> Result<()> {
        let name = self.daemon.name();
        let mut schema = self.source.schema(name).await?;
        if self.align_publication(&schema).await? {
            schema = self.source.schema(name).await?;
        }
        self.adopt(schema).await
    }

    /// Returns whether there was anything to do.
    async fn align_publication(&mut self, schema: &Schema) -> Result<bool> {
        let changes = publication_changes(schema, &self.plan_for(schema).await?);
        for change in &changes {
            let began = Instant::now();
            match change.make(&self.source, self.daemon.name()).await {
                // The table stays unread, so this is tried again.
                Err(error) if matches!(error.kind, Kind::Conflict | Kind::Outdated) => {
                    tracing::debug!("cannot change the publication yet: {error}");
                    self.retry_after = Instant::now() + began.elapsed() * 5;
                }
                outcome => outcome?,
            }
        }
        Ok(!changes.is_empty())
    }

    async fn plan_for(&self, schema: &Schema) -> Result<Plan> {
        self.source.plan(schema, &self.daemon.settings.mapping, self.daemon.name(), &self.model().plan).await
    }

    /// Makes `schema` the one that the graph has. It must not be older than the last.
    pub async fn adopt(&mut self, mut schema: Schema) -> Result<()> {
        let name = self.daemon.name();
        if let History::Followed { publication, .. } = self.checkpoint().history
            && schema.publication.as_ref().is_none_or(|it| it.oid != publication || !it.sends_every_operation)
        {
            return Err(Kind::Outdated.because(format!("the publication {name} was dropped or changed")));
        }
        let mut plan = self.plan_for(&schema).await?;
        // A table whose label is someone else's stays out of the plan altogether, or reading it would delete their nodes.
        let mut findings = self.destination.label_conflicts(&plan, self.take_over).await?;
        self.has_label_conflict = !findings.is_empty();
        if self.has_label_conflict {
            findings.iter_mut().for_each(|finding| self.set_aside(finding, &mut schema));
            plan = self.plan_for(&schema).await?;
            self.retry_after = Instant::now() + LABEL_RETRY;
        }
        findings.extend(plan.mistakes.iter().map(Finding::from));
        if self.daemon.goal != Goal::Load {
            findings.extend(check::of_following(&plan, &schema, &self.server, name));
        }
        let ledger = self.ledger_for(&plan, &schema, findings);
        for note in plan.notes.iter().filter(|note| !self.model().plan.notes.contains(note)) {
            tracing::warn!("{note}");
        }
        for mistake in
            plan.mistakes.iter().filter(|it| it.table.is_none() && !self.model().plan.mistakes.contains(it))
        {
            tracing::warn!("{} ({})", mistake.cause, mistake.remedy);
        }

        let model = Model::new(&self.daemon.settings.mapping, plan, &schema);
        self.destination.adopt(Checkpoint { ledger, ..self.checkpoint().clone() }, model).await?;
        (self.schema, self.take_over) = (schema, false);
        self.routes.forget();
        self.daemon.resync.set(false);
        Ok(())
    }

    /// Takes the finding's table out of `schema`, or gives it back its former name, so that it keeps its nodes.
    fn set_aside(&self, finding: &mut Finding, schema: &mut Schema) {
        let Some(place) = schema.tables.iter().position(|it| Some(&it.name) == finding.table.as_ref()) else {
            return;
        };
        let former = self.model().plan.tables.iter().find(|it| it.oid == schema.tables[place].oid);
        match former.filter(|former| schema.tables.iter().all(|table| table.name != former.name)) {
            Some(former) => {
                finding.advice.cause =
                    format!("it is now {}, and {}", schema.tables[place].name, finding.advice.cause);
                schema.tables[place].name = former.name.clone();
                finding.table = Some(former.name.clone());
            }
            None => {
                let table = schema.tables.remove(place).name;
                schema.left_out.push(LeftOut { table, reason: finding.advice.cause.clone() });
            }
        }
    }

    fn ledger_for(&mut self, plan: &Plan, schema: &Schema, findings: Vec<Finding>) -> TableStates {
        let mut ledger = self.checkpoint().ledger.clone();
        ledger.keep_only(plan);
        let mut held = HashSet::new();
        for Finding { table, advice } in findings {
            let Some(table) = table.filter(|table| held.insert(table.clone())) else { continue };
            ledger.set(&table, TableState::Held { cause: advice.cause, remedy: advice.remedy });
        }
        for parts in plan.by_table().filter(|parts| !held.contains(&parts[0].name)) {
            let table = &parts[0];
            let Some(reason) = schema.table(table.oid).and_then(|source| self.reason_to_read(parts, source))
            else {
                continue;
            };
            if !ledger.is_unread(&table.name) && self.checkpoint().history.position().is_some() {
                tracing::info!("{} will be read: {reason}", table.name);
            }
            ledger.set(&table.name, TableState::Unread { reason: reason.to_owned() });
            self.blockers.remove(&table.name);
        }
        ledger
    }

    fn reason_to_read(&self, parts: &[PartPlan], source: &Table) -> Option<&'static str> {
        if let Some(TableState::Held { .. }) = self.checkpoint().ledger.get(&source.name) {
            return Some("it can be followed now");
        }
        if self.daemon.goal != Goal::Load && !source.is_published() {
            return Some("it is not in the publication yet");
        }
        self.model().outdated_by(parts, source)
    }
}
