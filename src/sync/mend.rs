//! Makes a part equal to its rows in a snapshot, in place, writing only what differs. In a load, all is missing.

use std::cell::OnceCell;
use std::collections::HashSet;

use super::compare::{Comparison, Differences};
use super::failpoint::failpoint;
use super::workers::{Company, Workers};
use super::writer::Writer;
use crate::change::{Rejection, Row, TableStates};
use crate::error::Result;
use crate::neo4j::{EntityId, PutMode, Target};
use crate::plan::{Label, PartId, Plan, Referrer};

pub struct Mending<'a> {
    workers: &'a Workers<'a>,
    plan: &'a Plan,
    id: PartId,
    comparison: Comparison<'a>,
    /// Keys that close a cycle wait until their parent's table is read. A look for an absent key locks it, and
    /// workers that do so while others create those keys deadlock.
    postponed: Vec<usize>,
    first_rejection: OnceCell<Rejection>,
}

impl<'a> Mending<'a> {
    /// `in_use` are the labels that have nodes.
    pub async fn begin(
        workers: &'a Workers<'a>,
        plan: &'a Plan,
        id: PartId,
        ledger: &TableStates,
        in_use: &HashSet<Label>,
    ) -> Result<Self> {
        let is_postponed = |(_, referrer): &(usize, Referrer)| {
            matches!(referrer, Referrer::Link { link, .. } if link.closes_cycle)
                && ledger.is_unread(&referrer.reference().parent)
        };
        let postponed =
            plan[id].references().enumerate().filter(is_postponed).map(|(index, _)| index).collect();
        let comparison = Comparison::begin(&workers.graph, &plan[id], in_use).await?;
        Ok(Self { workers, plan, id, comparison, postponed, first_rejection: OnceCell::new() })
    }

    /// Several batches can be taken at once. Returns the rows that Neo4j rejects.
    pub async fn take(&self, rows: Vec<Row>) -> Result<Vec<(Row, Rejection)>> {
        let Self { workers, plan, id, .. } = *self;
        let Differences { mut missing, mut wrong, mut duplicates } = self.comparison.batch(rows).await?;
        // A put could give new ids to equal relationships that a later batch has yet to claim.
        if plan[id].key.is_none() && plan[id].label().is_none() {
            missing.extend(wrong.iter().map(|(row, _)| row.clone()));
            duplicates.extend(wrong.drain(..).map(|(row, found)| (row, found.id)));
        }
        let doomed: Vec<EntityId> = duplicates.into_iter().map(|(_, id)| id).collect();
        let mut changed: Vec<Row> = wrong.into_iter().map(|(row, _)| row).collect();
        // One put mends all equal rows.
        changed.dedup();
        if !doomed.is_empty() {
            let delete = async |writer: &mut Writer| writer.delete(id, Target::Ids(&doomed)).await;
            workers.run(plan, Company::to_delete(plan, id), delete).await?;
        }
        let put = async |writer: &mut Writer, rows: &[Row]| writer.put(id, rows, PutMode::Nothing).await;
        let create = async |writer: &mut Writer, rows: &[Row]| writer.create(id, rows, &self.postponed).await;
        let mut rejected = workers.sift(plan, Company::to_put(plan, id), (id, &changed), put).await?;
        rejected.extend(workers.sift(plan, Company::Welcome, (id, &missing), create).await?);
        rejected.iter().take(1).for_each(|(_, rejection)| _ = self.first_rejection.set(rejection.clone()));
        Ok(rejected)
    }

    /// Once all rows were taken: deletes what none of them claimed. Returns the first that was rejected.
    pub async fn finish(self) -> Result<Option<Rejection>> {
        let Self { workers, plan, id, comparison, first_rejection, .. } = self;
        failpoint("table_copied");
        for strays in comparison.strays().batches(workers.limits().batch.rows) {
            workers
                .run(plan, Company::Alone, async |writer| writer.delete(id, Target::Ids(&strays)).await)
                .await?;
        }
        // This also links the keys that close a cycle.
        workers.run(plan, Company::Alone, async |writer| writer.wake(id, None).await).await?;
        Ok(first_rejection.into_inner())
    }
}
