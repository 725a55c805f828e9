//! What Neo4j does for Kafka's sinks, beyond being a target.

use super::access::Access;
use super::window_write::WindowWrite;
use super::writer::Writer;
use super::{Migration, Neo4jTarget};
use crate::change::{Row, Writes};
use crate::engine::{Checkpoint, History, SinkTarget, superseded};
use crate::error::Result;
use crate::neo4j::{Claim, EntityId, Selector};
use crate::plan::{PartId, PartPlan, Plan, Referrer};

impl SinkTarget for Neo4jTarget<'_> {
    type RowId = EntityId;

    async fn id(&self) -> Result<String> {
        self.graph().id().await
    }

    fn share(&mut self, partitions: &[i32], failed_claims: u32) {
        self.workers.set_claim(Claim::of_partitions(self.daemon.name(), partitions, failed_claims));
    }

    async fn read_checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.graph().checkpoint(self.daemon.name()).await
    }

    async fn reload(&mut self, others_write: bool) -> Result<()> {
        self.model = self.graph().model(self.daemon.name()).await?.ok_or_else(superseded)?;
        self.migration = Migration::Due;
        self.forget_former_plan().await?;
        self.forget_outdated_resyncs();
        if others_write {
            self.resyncs.clear();
            self.workers.waiting_hints().borrow_mut().expect_other_writers();
        }
        Ok(())
    }

    async fn overrule(&mut self, edit: impl Fn(&mut Checkpoint)) -> Result<Checkpoint> {
        let claim = self.workers.claim();
        let job = async |writer: &mut Writer| {
            let transaction = writer.transaction().await?;
            let old = transaction.checkpoint(claim.name()).await?.ok_or_else(superseded)?;
            let mut new = old.clone();
            edit(&mut new);
            if new.history == History::Stranded {
                transaction.revoke_others(claim).await?;
            }
            transaction.save(claim, &old, &new).await.map(|()| new)
        };
        self.workers.run(&Plan::default(), Access::Exclusive, job).await
    }

    async fn clear(&self, parts: &[PartId]) -> Result<()> {
        let plan = &self.model.plan;
        let in_use = self.graph().labels_in_use(plan.all_labels()).await?;
        for &id in parts.iter().rev().filter(|&&id| plan[id].may_have_rows(&in_use)) {
            self.workers.run(plan, Access::Exclusive, async |writer| writer.clear(id).await).await?;
        }
        self.waiting_counter.note_written(parts.iter().copied());
        Ok(())
    }

    async fn write_at_once(&self, writes: &Writes) -> Result<()> {
        self.waiting_counter.note_written(writes.iter().map(|(part, _)| *part));
        WindowWrite::new(&self.workers, &self.model.plan, writes).write_at_once().await
    }

    async fn children(
        &self,
        parent: &PartPlan,
        parents: &[Row],
        referrer: Referrer<'_>,
    ) -> Result<Vec<EntityId>> {
        let mut transaction = self.graph().begin().await?;
        let ids = transaction.children(parent, parents, referrer).await?;
        transaction.commit().await.map(|()| ids)
    }

    async fn rows_by_id(&self, part: &PartPlan, ids: &[EntityId]) -> Result<Vec<Row>> {
        self.graph().read_rows(part, Selector::Ids(ids)).await
    }

    async fn rows_like(&self, part: &PartPlan, like: &Row) -> Result<Vec<Row>> {
        self.graph().read_rows(part, Selector::Like(std::slice::from_ref(like))).await
    }
}
