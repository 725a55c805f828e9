//! Gives the graph the shape of the stored plan: its indexes, and nothing that only an earlier plan had.
//!
//! Each step can be done again after a crash at any point.

use std::collections::HashSet;

use super::Neo4jTarget;
use super::access::Access;
use super::deferred_indexes::DeferredIndexes;
use super::waiting_hints::WaitingHints;
use super::workers::Workers;
use super::writer::Writer;
use crate::engine::{Checkpoint, Goal, Model, failpoint};
use crate::error::{Kind, Result};
use crate::neo4j::compare::IdSet;
use crate::neo4j::{Index, Selector, SharedValues, despite_conflicts};
use crate::plan::{Edit, Label, PartPlan, Plan, edits};

impl Neo4jTarget<'_> {
    /// Removes or renames what only the replaced plan had, and then forgets that plan.
    pub(super) async fn remove_replaced(&mut self, stored: &Checkpoint) -> Result<()> {
        let Some(old) = &self.model.replaces else { return Ok(()) };
        let needed = Index::needed_by(&self.model.plan);
        let obsolete = Index::needed_by(old).into_iter().filter(|index| !needed.contains(index));
        drop_indexes(&self.workers, obsolete.collect()).await?;
        let (graph, new, edits) = (self.graph(), &self.model.plan, edits(old, &self.model.plan));
        despite_conflicts(async || graph.drop_mapped_indexes(self.workers.claim(), old, new).await).await?;
        graph.warn_of_outdated_indexes(&edits).await?;
        for (part, edit) in &edits {
            make_edit(&self.workers, part, edit).await?;
            failpoint("rows_edited");
        }
        let has_label =
            |part: &PartPlan, label: &Label| part.shared_values().any(|it| it.parent_label == *label);
        for label in old.value_labels() {
            if edits.iter().any(|(part, edit)| {
                has_label(part, label)
                    && matches!(edit, Edit::RemoveRows | Edit::RemoveLink(_) | Edit::RemoveWaitingRows)
            }) {
                remove_unused_values(&self.workers, &SharedValues::new(new, label)).await?;
            }
        }
        let model = Model { replaces: None, ..self.model.clone() };
        self.store(stored, stored, Some(&model)).await?;
        self.model = model;
        Ok(())
    }

    /// Makes the plan's indexes, up to one that the nodes do not fit, which it returns. Rows from before a table
    /// had its key may share that key, or be too long for it.
    pub(super) async fn create_indexes(&mut self, stored: &Checkpoint) -> Result<Option<Index>> {
        let mut missing = self.graph().missing_indexes(&Index::needed_by(&self.model.plan)).await?;
        self.deferred_indexes = DeferredIndexes::new(self.take_deferrable(&mut missing));
        if missing.is_empty() || self.try_to_create(&missing, stored).await? {
            return Ok(None);
        }
        for index in missing {
            if !self.try_to_create(std::slice::from_ref(&index), stored).await? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// Takes those indexes out of `missing` that no row in the graph needs.
    fn take_deferrable(&self, missing: &mut Vec<Index>) -> Vec<Index> {
        // A sink cannot tell which tables the other sinks write to.
        if missing.len() < Index::MANY || self.workers.claim().is_shared() {
            return Vec::new();
        }
        let filled = self.model.plan.tables.iter().filter(|part| part.may_have_rows(&self.labels_in_use));
        let tokens = HashSet::from_iter(filled.flat_map(Index::tokens_of));
        // A command that ends must leave all the indexes that users query by.
        let may_wait = |index: &Index| self.daemon.goal() == Goal::Follow || index.is_bookkeeping();
        let deferred = Vec::from_iter(missing.extract_if(.., |it| may_wait(it) && !it.is_on_any(&tokens)));
        if !deferred.is_empty() {
            tracing::info!("{} indexes are postponed until their tables have rows", deferred.len());
        }
        deferred
    }

    /// Deletes the rows that `index` covers, and makes it.
    pub(super) async fn clear_for(&self, index: Index) -> Result<()> {
        let plan = &self.model.plan;
        for (id, _) in plan.iter().filter(|(_, part)| index.covers(part)) {
            self.workers.run(plan, Access::Exclusive, async |writer| writer.clear(id).await).await?;
        }
        self.graph().create_indexes(Some(self.workers.claim()), &[index]).await
    }

    /// Forgets which labels have nodes, which references wait and which statements are frequent, since a migration or
    /// another process may have changed that.
    pub(super) async fn forget_former_plan(&mut self) -> Result<()> {
        self.workers.flights().forget_combination();
        self.find_labels_in_use().await?;
        let plan = &self.model.plan;
        self.workers.waiting_hints().replace(WaitingHints::unknown(plan, &self.labels_in_use));
        self.waiting_counter.note_new_plan(plan);
        Ok(())
    }

    /// Returns false if the nodes do not fit.
    async fn try_to_create(&self, indexes: &[Index], stored: &Checkpoint) -> Result<bool> {
        let (graph, claim) = (self.graph(), self.workers.claim());
        match despite_conflicts(async || graph.create_indexes(Some(claim), indexes).await).await {
            // A lost claim fails with the same kind of error.
            Err(error) if error.kind == Kind::Outdated => {
                self.workers.confirm_claim(stored).await.map(|()| false)
            }
            outcome => outcome.map(|()| true),
        }
    }
}

/// Drops indexes, but for those that another instance needs too.
pub async fn drop_indexes(workers: &Workers<'_>, mut indexes: Vec<Index>) -> Result<()> {
    let (graph, claim) = (workers.graph(), workers.claim());
    if indexes.is_empty() {
        return Ok(());
    }
    for (_, neighbour) in graph.neighbours(claim.name()).await? {
        let needed = Index::needed_by(&neighbour.plan);
        indexes.retain(|index| !needed.contains(index));
    }
    despite_conflicts(async || graph.drop_indexes(Some(claim), &indexes).await).await
}

/// Edits all of a part's rows. It goes by ids, since a search for the rows that are left would scan the finished
/// ones again and again.
pub async fn make_edit(workers: &Workers<'_>, part: &PartPlan, edit: &Edit) -> Result<()> {
    // Each new table takes a label, and hardly ever one that a node has from data.
    if let (Edit::ReplaceDataLabels(pairs), Some(_)) = (edit, part.label())
        && workers.graph().labels_in_use(pairs.iter().map(|(old, _)| old)).await?.is_empty()
    {
        return Ok(());
    }
    for ids in IdSet::of(workers.graph(), part).await?.batches(workers.limits().batch.rows) {
        let job = async |writer: &mut Writer| match edit {
            Edit::RemoveRows => writer.remove(part, Selector::Ids(&ids)).await,
            _ => writer.transaction().await?.edit(part, edit, &ids).await,
        };
        workers.run(&Plan::default(), Access::Exclusive, job).await?;
    }
    Ok(())
}

/// Removes all values that no row names, whether or not they were noted.
pub async fn remove_unused_values(workers: &Workers<'_>, values: &SharedValues) -> Result<()> {
    let no_plan = Plan::default();
    workers
        .run(&no_plan, Access::Exclusive, async |writer| {
            writer.transaction().await?.remove_notes(values).await
        })
        .await?;
    for ids in IdSet::of_unused_values(workers.graph(), values).await?.batches(workers.limits().batch.rows) {
        let job = async |writer: &mut Writer| writer.transaction().await?.remove_values(values, &ids).await;
        workers.run(&no_plan, Access::Exclusive, job).await?;
    }
    Ok(())
}
