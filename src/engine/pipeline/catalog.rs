//! Brings the publication and the plan in line with the catalog, and works out which tables that leaves unread.

use std::collections::HashSet;
use std::time::Duration;

use tokio::time::Instant;

use super::Pipeline;
use super::reload::adopt_requested_mapping;
use crate::change::Lsn;
use crate::engine::{Checkpoint, Finding, Goal, Model, Purpose, Source, TableStates, Target};
use crate::error::{Kind, Result};
use crate::plan::{PartPlan, Plan};
use crate::schema::{LeftOut, PartitionChanges, ReadReason, Schema, Table};

/// How often a table whose label is taken asks for it again.
const LABEL_RETRY: Duration = Duration::from_secs(10);
const PUBLISHING_ROUNDS: usize = 3;

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    pub(super) async fn refresh_catalog_if_changed(&mut self) -> Result<()> {
        let is_due = self.has_label_conflict || self.daemon.mappings().is_untried();
        if is_due || self.source.fingerprint().await? != self.schema.fingerprint {
            self.refresh_catalog().await?;
        }
        Ok(())
    }

    pub(super) async fn refresh_catalog(&mut self) -> Result<()> {
        self.source.watch_tables(&self.daemon.mappings().watched());
        // The reader's fingerprints have to cover the same tables.
        self.reads.iter_mut().for_each(|reads| reads.reader = None);
        let mut schema = self.source.schema().await?;
        adopt_requested_mapping(self.daemon, &self.source, &schema, &self.checkpointer).await?;
        // A tool that makes several partitions in a row may have made the next one by now.
        for _ in 0..PUBLISHING_ROUNDS {
            let publishing = self.source.publish(&self.plan_for(&schema).await?, &schema).await?;
            self.is_publishing_due = publishing.retry_in.is_some();
            if let Some(pause) = publishing.retry_in {
                self.retry_after = Instant::now() + pause;
            }
            if publishing.has_tried {
                schema = self.source.schema().await?;
            }
            if !publishing.has_tried || self.is_publishing_due {
                break;
            }
        }
        self.change_schema(schema).await
    }

    /// Gives the target the plan for `schema`, which must not be older than the last one.
    pub(super) async fn change_schema(&mut self, mut schema: Schema) -> Result<()> {
        if !self.checkpoint().history.fits(&schema) {
            let name = self.daemon.name();
            return Err(Kind::Outdated.because(format!("the publication {name} was dropped or changed")));
        }
        // The old mapping must not let through what this schema has and a reloaded one would drop.
        self.is_publishing_due |=
            adopt_requested_mapping(self.daemon, &self.source, &schema, &self.checkpointer).await?;
        let mut plan = self.plan_for(&schema).await?;
        // A table whose label is someone else's stays out of the plan, or reading it would delete their nodes.
        let mut findings = self.checkpointer.label_conflicts(&plan).await?;
        self.has_label_conflict = !findings.is_empty();
        if self.has_label_conflict {
            findings.iter_mut().for_each(|it| set_aside(it, &mut schema, self.checkpointer.plan()));
            plan = self.plan_for(&schema).await?;
            self.retry_after = Instant::now() + LABEL_RETRY;
        }
        findings.extend(plan.mistakes.iter().map(Finding::from));
        if self.daemon.goal() != Goal::Load {
            findings.extend(self.source.table_obstacles(&plan, &schema, Purpose::Follow));
        }
        let tables = self.table_states(&plan, &schema, &findings).await?;
        log_new_remarks(&plan, self.checkpointer.plan());

        // An edit can write a new column's default, which a crash of the source must not take back.
        if plan.tables != self.checkpointer.plan().tables {
            self.source.flush_log().await?;
            self.checkpointer.target().high_water().extend(schema.seen.until);
        }
        let mut model = Model::new(&self.daemon.mappings().current(), plan, &schema);
        let position = self.checkpoint().history.position().map_or(Lsn(u64::MAX), |position| position.lsn);
        model.keep_layouts(self.checkpointer.model(), &schema, position);
        self.checkpointer.change_model(Checkpoint { tables, ..self.checkpoint().clone() }, model).await?;
        // `schema` may be newer than the one that the publication was aligned with.
        self.is_publishing_due |= self.checkpointer.plan().first_parts().any(|part| {
            schema.table(part.oid).is_some_and(|it| !it.identities_to_restore(part.key_in(it)).is_empty())
        });
        self.folder.use_catalog(self.checkpointer.model(), &schema, self.source.hash_key());
        self.schema = schema;
        Ok(())
    }

    async fn plan_for(&self, schema: &Schema) -> Result<Plan> {
        self.source.plan(schema, &self.daemon.mappings().current(), self.checkpointer.plan()).await
    }

    /// The states under a new plan: a table with a finding is held, and what has changed of the others is unread.
    async fn table_states(
        &mut self,
        plan: &Plan,
        schema: &Schema,
        findings: &[Finding],
    ) -> Result<TableStates> {
        let (mut states, mut held) = (self.checkpoint().tables.clone(), HashSet::new());
        states.follow_renames(self.checkpointer.plan(), plan);
        states.keep_only(plan);
        for finding in findings {
            if let Some(table) = finding.table.as_ref().filter(|table| held.insert(*table)) {
                states.hold(table, &finding.cause, &finding.remedy);
            }
        }
        let tables = plan.by_table().filter_map(|parts| Some((parts, schema.table(parts[0].oid)?)));
        for (parts, table @ Table { name, .. }) in tables.filter(|(_, table)| !held.contains(&table.name)) {
            let changes = match states.is_held(name) {
                true => Err("it can be followed now"),
                false => self.changes(plan, parts, table).await?,
            };
            match changes {
                Ok(changes) if changes.is_empty() => continue,
                Ok(changes) => {
                    states.mark_partitions(name, changes, schema.seen.until);
                    self.owes_signal = true;
                }
                Err(reason) => {
                    if !states.awaits_first_chunk(name) && self.checkpoint().history.position().is_some() {
                        tracing::info!("{name} will be read: {reason}");
                    }
                    states.restart_read(name, reason);
                }
            }
            self.note_new_passes(name);
        }
        Ok(states)
    }

    /// The partitions of the table that have to be read or swept, or else why all of it has to be read.
    async fn changes(
        &self,
        plan: &Plan,
        parts: &[PartPlan],
        table: &Table,
    ) -> Result<Result<PartitionChanges, ReadReason>> {
        let has_partition_passes = table.partitioned && parts[0].key.is_some();
        if self.daemon.goal() != Goal::Load && !table.is_published() && !has_partition_passes {
            return Ok(Err("it is not in the publication yet"));
        }
        let (model, high_water) = (self.checkpointer.model(), self.checkpointer.target().high_water().get());
        let is_ahead = self.checkpoint().history.position().is_some_and(|it| it.lsn < high_water);
        if parts[0].is_filtered_without_key() && !model.counts_filtered_rows && is_ahead {
            return Ok(Err("the graph may have rows of it that are newer than the checkpoint"));
        }
        let mut changes = match model.changes(plan, parts, table) {
            Ok(changes) => changes,
            Err(reason) => return Ok(Err(reason)),
        };
        // All rows that an empty partition gets from here on are in the log.
        let published = table.leaves.iter().filter(|leaf| leaf.membership.is_some()).map(|leaf| leaf.oid);
        for leaf in Vec::from_iter(published.filter(|leaf| changes.added.contains(leaf))) {
            let empty = self.source.leaves_within(&[leaf], 0).await?;
            changes.added.retain(|added| !empty.contains(added));
        }
        Ok(if has_partition_passes || changes.is_empty() {
            Ok(changes)
        } else {
            Err(PartitionChanges::REASON)
        })
    }
}

/// Takes the table of a label conflict out of `schema`. One that was renamed gets its name in the `former` plan
/// back instead, so that it keeps its nodes.
fn set_aside(conflict: &mut Finding, schema: &mut Schema, former: &Plan) {
    let Some(place) = schema.tables.iter().position(|it| Some(&it.name) == conflict.table.as_ref()) else {
        return;
    };
    let former = former.tables.iter().find(|it| it.oid == schema.tables[place].oid);
    match former.filter(|former| schema.tables.iter().all(|table| table.name != former.name)) {
        Some(former) => {
            conflict.cause = format!("it is now {}, and {}", schema.tables[place].name, conflict.cause);
            schema.tables[place].name = former.name.clone();
            conflict.table = Some(former.name.clone());
        }
        None => {
            let table = schema.tables.remove(place).name;
            schema.left_out.push(LeftOut { table, reason: conflict.cause.clone() });
        }
    }
}

/// A mistake that concerns one table is logged when that table is held.
fn log_new_remarks(plan: &Plan, former: &Plan) {
    for note in plan.notes.iter().filter(|note| !former.notes.contains(note)) {
        tracing::warn!("{note}");
    }
    for mistake in plan.mistakes.iter().filter(|it| it.table.is_none() && !former.mistakes.contains(it)) {
        tracing::warn!("{} ({})", mistake.cause, mistake.remedy);
    }
}
