//! Gives the graph the shape of the stored plan: its indexes, and nothing that only an earlier plan had.

use super::compare::IdSet;
use super::failpoint::failpoint;
use super::mirror::Mirror;
use super::workers::{Company, Workers};
use super::writer::{Waiting, Writer};
use crate::change::{Checkpoint, Model, Rejection};
use crate::error::{Kind, Result};
use crate::neo4j::{Index, Target, despite_conflicts};
use crate::plan::{Edit, PartPlan, Plan, edits};
use crate::schema::TableName;

/// So many take long enough for someone to wonder.
const MANY_INDEXES: usize = 50;

impl Mirror<'_> {
    pub async fn change_model(&mut self, checkpoint: Checkpoint, model: Model) -> Result<()> {
        let is_new_plan = model.plan.tables != self.model.plan.tables;
        let replaces = is_new_plan.then(|| self.model.plan.clone());
        self.save_with_model(checkpoint, Some(Model { replaces, ..model })).await?;
        if is_new_plan {
            failpoint("plan_stored");
            self.migrate().await?;
        }
        Ok(())
    }

    /// Can be run again after a crash at any point.
    pub async fn migrate(&mut self) -> Result<()> {
        if let Some(old) = &self.model.replaces {
            let needed = Index::needed_by(&self.model.plan);
            let obsolete = Index::needed_by(old).into_iter().filter(|index| !needed.contains(index));
            drop_indexes(&self.workers, obsolete.collect()).await?;
            for (table, edit) in edits(old, &self.model.plan) {
                make_edit(&self.workers, table, &edit).await?;
                failpoint("rows_edited");
            }
            let model = Model { replaces: None, ..self.model.clone() };
            self.save_with_model(self.checkpoint.clone(), Some(model)).await?;
        }
        self.create_indexes().await?;
        self.forget_waiting().await
    }

    /// For when others may have written.
    pub async fn forget_waiting(&mut self) -> Result<()> {
        let in_use = self.workers.graph.labels_in_use(self.model.plan.all_labels()).await?;
        self.workers.waiting.replace(Waiting::unknown(&self.model.plan, &in_use));
        self.written = self.model.plan.iter().map(|(id, _)| id).collect();
        Ok(())
    }

    async fn create_indexes(&mut self) -> Result<()> {
        let missing = self.workers.graph.missing_indexes(&Index::needed_by(&self.model.plan)).await?;
        if missing.len() >= MANY_INDEXES {
            tracing::info!("making {} indexes", missing.len());
        }
        if missing.is_empty() || self.try_to_create(&missing).await? {
            return Ok(());
        }
        // Rows from before a table had its key may share that key, or be too long for it.
        for index in missing.chunks(1) {
            if !self.try_to_create(index).await? {
                let covered = self.model.plan.iter().filter(|(_, table)| index[0].covers(table));
                let (ids, names): (Vec<_>, Vec<_>) =
                    covered.map(|(id, table)| (id, table.name.clone())).unzip();
                self.give_up(&names, "the nodes in the graph do not fit its key").await?;
                for id in ids {
                    self.workers
                        .run(&self.model.plan, Company::Alone, async |writer| writer.clear(id).await)
                        .await?;
                }
                self.workers.graph.create_indexes(Some(&self.workers.claim), index).await?;
            }
        }
        Ok(())
    }

    async fn give_up(&mut self, tables: &[TableName], reason: &str) -> Result<()> {
        let mut checkpoint = self.checkpoint.clone();
        for table in tables.iter().filter(|table| !self.checkpoint.ledger.is_unread(table)) {
            match checkpoint.history.is_relayed() {
                // A sink cannot read the source.
                true => {
                    checkpoint.ledger.reject(Rejection::new(table, reason.to_owned(), "they were deleted"))
                }
                false => checkpoint.ledger.distrust(table, reason),
            }
            tracing::info!("{table} must be read again: {reason}");
        }
        self.save_with_model(checkpoint, None).await
    }

    async fn try_to_create(&self, indexes: &[Index]) -> Result<bool> {
        let Workers { graph, claim, .. } = &self.workers;
        match despite_conflicts(async || graph.create_indexes(Some(claim), indexes).await).await {
            // A lost claim fails in the same way.
            Err(error) if error.kind == Kind::Outdated => {
                graph.confirm_claim(claim, &self.checkpoint).await.map(|()| false)
            }
            outcome => outcome.map(|()| true),
        }
    }
}

/// Spares those that another instance needs too.
pub async fn drop_indexes(workers: &Workers<'_>, mut indexes: Vec<Index>) -> Result<()> {
    let Workers { graph, claim, .. } = workers;
    if indexes.is_empty() {
        return Ok(());
    }
    for (_, neighbour) in graph.neighbours(claim.name()).await? {
        let needed = Index::needed_by(&neighbour.plan);
        indexes.retain(|index| !needed.contains(index));
    }
    despite_conflicts(async || graph.drop_indexes(Some(claim), &indexes).await).await
}

/// Goes by ids, since a search for what is still to do would scan the finished rows again and again.
pub async fn make_edit(workers: &Workers<'_>, table: &PartPlan, edit: &Edit) -> Result<()> {
    for ids in IdSet::of(&workers.graph, table).await?.batches(workers.limits().batch.rows) {
        let job = async |writer: &mut Writer| match edit {
            Edit::RemoveRows => writer.remove(table, Target::Ids(&ids)).await,
            _ => writer.transaction().await?.edit(table, edit, &ids).await,
        };
        workers.run(&Plan::default(), Company::Alone, job).await?;
    }
    Ok(())
}
