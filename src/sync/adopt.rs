//! Brings the publication and the plan in line with the catalog, and works out which tables that leaves unread.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::check::{self, Finding};
use super::context::Goal;
use super::failpoint::failpoint;
use super::replica::Replica;
use crate::change::{Checkpoint, History, Ledger, Model, TableState};
use crate::error::{Kind, Result};
use crate::plan::{Plan, TablePlan, natural};
use crate::schema::{Imprint, LeftOut, Oid, Schema, Table};

const LABEL_RETRY: Duration = Duration::from_secs(10);

impl Replica<'_> {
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

    /// Publishes what the plan has and can be followed, and nothing else. Returns whether there was anything to do.
    async fn align_publication(&mut self, schema: &Schema) -> Result<bool> {
        let Some(publication) = schema.publication.as_ref().filter(|it| it.editable) else {
            return Ok(false);
        };
        let planned: HashSet<Oid> = self.plan_for(schema).tables.iter().map(|table| table.oid).collect();
        let mut changed = false;
        for table in &schema.tables {
            let wanted =
                planned.contains(&table.oid) && table.following_obstacles(Some(publication)).is_empty();
            for leaf in &table.leaves {
                let began = Instant::now();
                let outcome = match &leaf.membership {
                    None if wanted => self.source.publish(self.daemon.name(), &leaf.name).await,
                    Some(membership) if membership.listed && !membership.filtered && !wanted => {
                        self.source.unpublish(self.daemon.name(), &leaf.name).await
                    }
                    _ => continue,
                };
                changed = true;
                match outcome {
                    // The table stays unread, so this is tried again.
                    Err(error) if matches!(error.kind, Kind::Conflict | Kind::Outdated) => {
                        tracing::debug!("cannot change the publication for {} yet: {error}", leaf.name);
                        self.retry_after = Instant::now() + began.elapsed() * 5;
                    }
                    outcome => outcome?,
                }
            }
        }
        Ok(changed)
    }

    fn plan_for(&self, schema: &Schema) -> Plan {
        natural(schema, &self.daemon.setup.settings.mapping, self.daemon.name().as_str(), &self.model.plan)
    }

    /// Makes `schema` the one that the graph has. It must not be older than the last.
    pub async fn adopt(&mut self, mut schema: Schema) -> Result<()> {
        let name = self.daemon.name();
        if let History::Followed { publication, .. } = self.checkpoint.history
            && schema.publication.as_ref().is_none_or(|it| it.oid != publication || !it.sends_every_operation)
        {
            return Err(Kind::Outdated.because(format!("the publication {name} was dropped or changed")));
        }
        let mut plan = self.plan_for(&schema);
        // A table whose label is someone else's stays out of the plan altogether, or reading it would delete their nodes.
        let mut findings =
            check::of_labels(&self.workers.graph, name, &plan, &self.model, self.take_over).await?;
        self.has_label_conflict = !findings.is_empty();
        if self.has_label_conflict {
            findings.iter_mut().for_each(|finding| self.set_aside(finding, &mut schema));
            plan = self.plan_for(&schema);
            self.retry_after = Instant::now() + LABEL_RETRY;
        }
        if self.daemon.goal != Goal::Load {
            let obstacles = |table: &Table| table.following_obstacles(schema.publication.as_ref());
            findings.extend(check::of_tables(&plan, &schema, &self.server, name, obstacles));
        }
        let ledger = self.ledger_for(&plan, &schema, findings);
        for note in plan.notes.iter().filter(|note| !self.model.plan.notes.contains(note)) {
            tracing::warn!("{note}");
        }

        let is_new_plan = plan.tables != self.model.plan.tables;
        let imprint = |table: &TablePlan| Some((table.oid, Imprint::of(schema.table(table.oid)?)));
        let model = Model {
            mapping: self.daemon.setup.settings.mapping.clone(),
            imprints: plan.tables.iter().filter_map(imprint).collect(),
            replaces: is_new_plan.then(|| self.model.plan.clone()),
            plan,
        };
        self.save_with_model(Checkpoint { ledger, ..self.checkpoint.clone() }, Some(model)).await?;
        (self.schema, self.take_over) = (schema, false);
        self.routes.forget();
        self.daemon.resync.set(false);
        if is_new_plan {
            failpoint("plan_stored");
            self.migrate().await?;
        }
        Ok(())
    }

    /// Takes the finding's table out of `schema`, or gives it back its former name, so that it keeps its nodes.
    fn set_aside(&self, finding: &mut Finding, schema: &mut Schema) {
        let Some(place) = schema.tables.iter().position(|it| Some(&it.name) == finding.table.as_ref()) else {
            return;
        };
        let former = self.model.plan.tables.iter().find(|it| it.oid == schema.tables[place].oid);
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

    fn ledger_for(&mut self, plan: &Plan, schema: &Schema, findings: Vec<Finding>) -> Ledger {
        let mut ledger = self.checkpoint.ledger.clone();
        ledger.keep_only(plan);
        let mut held = HashSet::new();
        for Finding { table, advice } in findings {
            let Some(table) = table.filter(|table| held.insert(table.clone())) else { continue };
            ledger.set(&table, TableState::Held { cause: advice.cause, remedy: advice.remedy });
        }
        for table in plan.tables.iter().filter(|table| !held.contains(&table.name)) {
            let Some(reason) = schema.table(table.oid).and_then(|source| self.reason_to_read(table, source))
            else {
                continue;
            };
            if !ledger.is_unread(&table.name) && self.checkpoint.history.position().is_some() {
                tracing::info!("{} will be read: {reason}", table.name);
            }
            ledger.set(&table.name, TableState::Unread { reason: reason.to_owned() });
            self.blockers.remove(&table.name);
        }
        ledger
    }

    fn reason_to_read(&self, table: &TablePlan, source: &Table) -> Option<&'static str> {
        if let Some(TableState::Held { .. }) = self.checkpoint.ledger.get(&table.name) {
            return Some("it can be followed now");
        }
        if self.daemon.goal != Goal::Load && !source.is_published() {
            return Some("it is not in the publication yet");
        }
        self.model.outdated_by(table, source)
    }
}
