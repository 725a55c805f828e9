//! Puts and deletes rows so that every reference stays either linked or waiting.
//!
//! A step that fills its limit commits and goes on in a new transaction, since a hub or a whole table would not
//! fit Neo4j's memory. That is safe: any such state is a true graph of some mix of rows, and a replay ends the step.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use super::access::Access;
use super::sweep::Sweeps;
use super::waiting_hints::{WaitingHint, WaitingHints};
use crate::change::Row;
use crate::engine::failpoint;
use crate::error::{Error, Kind, Result};
use crate::neo4j::compare::IdSet;
use crate::neo4j::connection::client::Statement;
use crate::neo4j::{Claim, FlightPool, Graph, PutMode, RowStatement, Selector, SharedValues, Transaction};
use crate::plan::{Label, PartId, PartPlan, Plan, ReferenceId, Referrer};
use crate::schema::Scope;

/// What a worker gives the writer of one job.
#[derive(Clone, Copy)]
pub struct WorkerContext<'a> {
    pub graph: &'a Graph,
    pub flights: &'a FlightPool,
    pub claim: &'a Claim,
    pub worker: usize,
    pub access: Access,
    pub waiting_hints: &'a RefCell<WaitingHints>,
    pub sweeps: &'a Sweeps,
    /// How many entities one step may touch.
    pub limit: usize,
}

pub struct Writer<'a> {
    context: WorkerContext<'a>,
    plan: &'a Plan,
    transaction: Option<Transaction>,
    may_commit_in_part: bool,
    partial_commits: usize,
    /// How many rows the job has given this writer, for the metrics.
    rows: usize,
    /// The hints that this job has found out. They hold only if it commits.
    found: HashMap<ReferenceId, Option<WaitingHint>>,
    /// The labels of the shared values of which there may be notes.
    noted: BTreeSet<&'a Label>,
}

impl<'a> Writer<'a> {
    pub fn new(context: WorkerContext<'a>, plan: &'a Plan) -> Self {
        Self {
            context,
            plan,
            transaction: None,
            may_commit_in_part: true,
            partial_commits: 0,
            rows: 0,
            found: HashMap::new(),
            noted: BTreeSet::new(),
        }
    }

    pub fn plan(&self) -> &'a Plan {
        self.plan
    }

    pub fn flights(&self) -> &'a FlightPool {
        self.context.flights
    }

    /// The statements that each of the job's transactions begins with.
    pub fn fence(&self) -> impl Iterator<Item = Statement> + use<> {
        self.context.claim.fence(self.context.worker, self.context.access == Access::Exclusive)
    }

    pub fn count_rows(&mut self, rows: usize) {
        self.rows += rows;
    }

    pub async fn transaction(&mut self) -> Result<&mut Transaction> {
        let WorkerContext { graph, claim, worker, access, .. } = self.context;
        match &mut self.transaction {
            Some(transaction) => Ok(transaction),
            vacant => {
                let transaction = vacant.insert(graph.begin().await?);
                transaction.fence(claim, worker, access == Access::Exclusive).await?;
                Ok(transaction)
            }
        }
    }

    /// Commits, and returns how many rows the job has given this writer.
    pub async fn commit(mut self) -> Result<usize> {
        if let Some(transaction) = self.transaction.take() {
            failpoint("before_commit");
            self.commit_transaction(transaction).await?;
            failpoint("after_commit");
        }
        let mut hints = self.context.waiting_hints.borrow_mut();
        self.found.into_iter().for_each(|(id, hint)| hints.set(id, hint));
        Ok(self.rows)
    }

    /// Rolls back after `error`, which frees the locks at once, unless the connection no longer answers.
    pub async fn abandon(self, error: Error) -> Error {
        if let Some(transaction) =
            self.transaction.filter(|_| !matches!(error.kind, Kind::Unreachable | Kind::Slow))
        {
            let _ = transaction.rollback().await;
        }
        error
    }

    /// Makes all that follows commit together or not at all.
    pub fn forbid_partial_commits(&mut self) {
        self.may_commit_in_part = false;
    }

    /// Has each commit with exclusive access remove the part's shared values that were noted and are unused.
    pub fn expect_notes(&mut self, part: PartId) {
        self.noted.extend(self.plan[part].shared_values().map(|it| &it.parent_label));
    }

    /// Creates rows that are known to be new.
    pub async fn create(&mut self, part: PartId, rows: &[Row]) -> Result<()> {
        self.rows += rows.len();
        let part_plan = &self.plan[part];
        let transaction = self.transaction().await?;
        transaction.run_all(RowStatement::before_put(part_plan, rows, &[])).await?;
        let waiting = transaction.create(part_plan, rows).await?;
        transaction.run_all(RowStatement::after_put(part_plan, rows)).await?;
        self.note_waiting(part, &waiting);
        Ok(())
    }

    pub async fn put(&mut self, part: PartId, rows: &[Row], mode: PutMode) -> Result<()> {
        self.rows += rows.len();
        let plan = self.plan;
        let referrers = Vec::from_iter(plan.referrers_of(part).filter(|(_, it)| !it.reference().to_key));
        self.detach_all(&referrers, async |tx, referrer, limit| {
            tx.release(&plan[part], rows, referrer, limit).await
        })
        .await?;
        let mode = if mode == PutMode::Update && !self.may_have_waiting(part) {
            PutMode::UpdateLinked
        } else {
            mode
        };
        self.expect_notes(part);
        let transaction = self.transaction().await?;
        transaction.run_all(RowStatement::before_put(&plan[part], rows, rows)).await?;
        let waiting = transaction.put(&plan[part], rows, mode).await?;
        transaction.run_all(RowStatement::after_put(&plan[part], rows)).await?;
        self.note_waiting(part, &waiting);
        Ok(())
    }

    pub async fn delete(&mut self, part: PartId, selector: Selector<'_>) -> Result<()> {
        self.rows += selector.count();
        let (plan, part_plan) = (self.plan, &self.plan[part]);
        let referrers: Vec<Referrer> = plan.referrers_of(part).map(|(_, referrer)| referrer).collect();
        self.expect_notes(part);
        self.transaction().await?.note_values_of_deleted(part_plan, selector).await?;
        if self.transaction().await?.delete_unreferenced(part_plan, selector, &referrers).await? == 0 {
            return Ok(());
        }
        let (referrers, limit) = (Vec::from_iter(plan.referrers_of(part)), self.context.limit);
        loop {
            self.detach_all(&referrers, async |tx, referrer, limit| {
                tx.detach(part_plan, selector, referrer, limit).await
            })
            .await?;
            // A commit since the first notes has removed them.
            self.transaction().await?.note_values_of_deleted(part_plan, selector).await?;
            if self.transaction().await?.delete_relationships(part_plan, selector, limit).await?
                < limit as u64
            {
                return self.transaction().await?.delete(part_plan, selector).await;
            }
            self.commit_partially().await?;
        }
    }

    /// Deletes rows without regard to what refers to them.
    pub async fn remove(&mut self, part: &PartPlan, selector: Selector<'_>) -> Result<()> {
        self.repeat(async |tx, limit| tx.delete_relationships(part, selector, limit).await).await?;
        self.transaction().await?.delete(part, selector).await
    }

    pub async fn clear(&mut self, part: PartId) -> Result<()> {
        let (part_plan, limit) = (&self.plan[part], self.context.limit);
        for ids in
            IdSet::within(self.transaction().await?, part_plan, &Scope::default()).await?.batches(limit)
        {
            self.delete(part, Selector::Ids(&ids)).await?;
            if ids.len() == limit {
                self.commit_partially().await?;
            }
        }
        Ok(())
    }

    /// Links what waits for the rows of `parent` that `arrived`. No other job may be running.
    pub async fn link_waiting(&mut self, parent: PartId, arrived: &[Row]) -> Result<()> {
        let plan = self.plan;
        for (id, referrer) in plan.referrers_of(parent) {
            let arrived = match (self.hint(id), arrived) {
                (None, _) | (Some(WaitingHint::ForAbsentParents), []) => continue,
                (Some(WaitingHint::ForAbsentParents), rows) => Some((&plan[parent], rows)),
                (Some(WaitingHint::ForAnyParent), _) => None,
            };
            let linked =
                self.repeat(async |tx, limit| tx.link_waiting(referrer, arrived, limit).await).await?;
            if linked > 0 || arrived.is_none() {
                self.note_all_linked(id, referrer).await?;
            }
        }
        Ok(())
    }

    /// Links about `limit` of the references that wait for any row of `parent`. Returns whether that was all.
    pub async fn link_some_waiting(&mut self, parent: PartId, limit: usize) -> Result<bool> {
        for (id, referrer) in self.plan.referrers_of(parent) {
            if self.hint(id).is_some() {
                if self.transaction().await?.link_waiting(referrer, None, limit).await? == limit as u64 {
                    return Ok(false);
                }
                self.note_all_linked(id, referrer).await?;
            }
        }
        Ok(true)
    }

    async fn note_all_linked(&mut self, id: ReferenceId, referrer: Referrer<'_>) -> Result<()> {
        let is_left = self.transaction().await?.count_waiting(referrer, 1).await? > 0;
        self.found.insert(id, is_left.then_some(WaitingHint::ForAbsentParents));
        Ok(())
    }

    /// Runs `step` for each referrer. After any commit another sink may link new children, so this goes round
    /// until a whole round is within the open transaction.
    async fn detach_all(
        &mut self,
        referrers: &[(ReferenceId, Referrer<'_>)],
        step: impl AsyncFn(&mut Transaction, Referrer<'_>, usize) -> Result<u64>,
    ) -> Result<()> {
        loop {
            let partial_commits = self.partial_commits;
            for &(id, referrer) in referrers {
                self.detach(id, referrer, async |tx, limit| step(tx, referrer, limit).await).await?;
            }
            if self.partial_commits == partial_commits {
                return Ok(());
            }
        }
    }

    /// Repeats a step that makes references wait.
    async fn detach(
        &mut self,
        id: ReferenceId,
        referrer: Referrer<'_>,
        step: impl AsyncFn(&mut Transaction, usize) -> Result<u64>,
    ) -> Result<()> {
        let outcome = self.repeat(step).await;
        // A step that failed may have committed some of its work.
        if !matches!(outcome, Ok(0)) {
            // Unless the reference is to a key, another row may have taken over the value earlier.
            self.note(
                id,
                if referrer.reference().to_key {
                    WaitingHint::ForAbsentParents
                } else {
                    WaitingHint::ForAnyParent
                },
            );
            if let Referrer::Join { .. } = referrer {
                self.note_waiting(id.part, &[1, 1]);
            }
        }
        outcome.map(drop)
    }

    /// Runs a step until it does less than its limit, and returns how much it did in all.
    async fn repeat(&mut self, step: impl AsyncFn(&mut Transaction, usize) -> Result<u64>) -> Result<u64> {
        let (limit, mut total) = (self.context.limit, 0);
        loop {
            let done = step(self.transaction().await?, limit).await?;
            total += done;
            if done < limit as u64 {
                return Ok(total);
            }
            self.commit_partially().await?;
        }
    }

    /// Commits what was done so far, to free Neo4j's memory. The next statement begins a new transaction.
    async fn commit_partially(&mut self) -> Result<()> {
        let Some(transaction) = self.transaction.take_if(|_| self.may_commit_in_part) else { return Ok(()) };
        self.partial_commits += 1;
        self.commit_transaction(transaction).await.inspect(|()| failpoint("step_committed"))
    }

    async fn commit_transaction(&self, mut transaction: Transaction) -> Result<()> {
        for label in self.noted.iter().filter(|_| self.context.access == Access::Exclusive) {
            transaction.remove_noted_values(&SharedValues::new(self.plan, label)).await?;
        }
        let moves = std::mem::take(&mut transaction.moved_rows);
        transaction.commit().await.map(|()| self.context.sweeps.note_moves(&moves))
    }

    pub fn may_have_waiting(&self, part: PartId) -> bool {
        (0..self.plan[part].references().count())
            .any(|index| self.hint(ReferenceId { part, index }).is_some())
    }

    pub fn note_none_waiting(&mut self, id: ReferenceId) {
        self.found.insert(id, None);
    }

    pub fn hint(&self, id: ReferenceId) -> Option<WaitingHint> {
        self.context.waiting_hints.borrow().get(id, self.found.get(&id).copied())
    }

    /// Notes that rows wait. That holds at once, since the job may commit some of its work and then fail.
    fn note(&mut self, id: ReferenceId, hint: WaitingHint) {
        self.found.entry(id).and_modify(|known| *known = (*known).max(Some(hint)));
        self.context.waiting_hints.borrow_mut().widen(id, hint);
    }

    /// Notes on which of the part's references rows now wait. `counts` has their number for each.
    pub fn note_waiting(&mut self, part: PartId, counts: &[u64]) {
        for index in (0..counts.len()).filter(|&index| counts[index] > 0) {
            self.note(ReferenceId { part, index }, WaitingHint::ForAbsentParents);
        }
    }
}
