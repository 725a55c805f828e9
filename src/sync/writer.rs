//! Puts and deletes rows so that every reference stays either linked or waiting.
//!
//! A step that fills its limit commits and goes on in a new transaction, since a hub or a whole table would not
//! fit Neo4j's memory. That is safe: any such state is a true graph of some mix of rows, and a replay ends the step.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::compare::IdSet;
use super::failpoint::failpoint;
use crate::change::Row;
use crate::error::{Error, Kind, Result};
use crate::neo4j::{Claim, Graph, PutMode, Target, Transaction};
use crate::plan::{Label, PartId, PartPlan, Plan, ReferenceId, Referrer};

/// The references on which rows may be waiting. For most there are none, and a new parent costs no look.
#[derive(Default)]
pub struct Waiting {
    doubts: HashMap<ReferenceId, Doubt>,
    /// Other processes write too, so rows may wait on any.
    is_shared: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    /// Rows wait for parents that were absent.
    Absent,
    /// Rows may wait for a parent that is there, such as after a crash.
    Overlooked,
}

impl Waiting {
    /// Knowing nothing but which labels have nodes.
    pub fn unknown(plan: &Plan, in_use: &HashSet<Label>) -> Self {
        let may_wait = |(_, referrer): &(_, Referrer)| in_use.contains(referrer.waiting_label());
        let doubts = plan.referrers().filter(may_wait).map(|(id, _)| (id, Doubt::Overlooked)).collect();
        Self { doubts, is_shared: false }
    }

    pub fn share(&mut self) {
        self.is_shared = true;
    }

    pub fn may_hold_rows_of(&self, table: PartId) -> bool {
        self.is_shared || self.doubts.keys().any(|id| id.table == table)
    }
}

/// What a worker writes with.
#[derive(Clone, Copy)]
pub struct Desk<'a> {
    pub graph: &'a Graph,
    pub claim: &'a Claim,
    pub worker: usize,
    pub is_alone: bool,
    pub waiting: &'a RefCell<Waiting>,
    /// How many entities one step may touch.
    pub limit: usize,
}

pub struct Writer<'a> {
    desk: Desk<'a>,
    plan: &'a Plan,
    transaction: Option<Transaction>,
    pinned: bool,
    /// How often it has committed on its way.
    spills: usize,
    /// How many rows it was given.
    rows: usize,
    /// What was learnt in this job, and is true only if it commits.
    resolved: HashMap<ReferenceId, Option<Doubt>>,
}

impl<'a> Writer<'a> {
    pub fn new(desk: Desk<'a>, plan: &'a Plan) -> Self {
        Self { desk, plan, transaction: None, pinned: false, spills: 0, rows: 0, resolved: HashMap::new() }
    }

    pub async fn transaction(&mut self) -> Result<&mut Transaction> {
        match &mut self.transaction {
            Some(transaction) => Ok(transaction),
            vacant => {
                let transaction = vacant.insert(self.desk.graph.begin().await?);
                transaction.fence(self.desk.claim, self.desk.worker, self.desk.is_alone).await?;
                Ok(transaction)
            }
        }
    }

    /// Returns how many rows it was given.
    pub async fn commit(mut self) -> Result<usize> {
        if let Some(transaction) = self.transaction.take() {
            failpoint("before_commit");
            transaction.commit().await?;
            failpoint("after_commit");
        }
        let waiting = &mut self.desk.waiting.borrow_mut().doubts;
        for (id, doubt) in self.resolved {
            match doubt {
                Some(doubt) => waiting.insert(id, doubt),
                None => waiting.remove(&id),
            };
        }
        Ok(self.rows)
    }

    /// Frees the locks at once, where the connection still answers.
    pub async fn abandon(self, error: Error) -> Error {
        if let Some(transaction) =
            self.transaction.filter(|_| !matches!(error.kind, Kind::Unreachable | Kind::Slow))
        {
            let _ = transaction.rollback().await;
        }
        error
    }

    /// From here on, all commits together or not at all.
    pub fn pin(&mut self) {
        self.pinned = true;
    }

    /// For rows that are known to be new. The `postponed` references are left for [`Self::wake`].
    pub async fn create(&mut self, table: PartId, rows: &[Row], postponed: &[usize]) -> Result<()> {
        self.rows += rows.len();
        let plan = &self.plan[table];
        let waiting = self.transaction().await?.create(plan, rows, postponed).await?;
        self.note_waiting(table, &waiting);
        Ok(())
    }

    pub async fn put(&mut self, table: PartId, rows: &[Row], trust: PutMode) -> Result<()> {
        self.rows += rows.len();
        let plan = self.plan;
        let referrers = Vec::from_iter(plan.referrers_of(table).filter(|(_, it)| !it.reference().to_key));
        self.detach_all(&referrers, async |tx, referrer, limit| {
            tx.release(&plan[table], rows, referrer, limit).await
        })
        .await?;
        let may_wait = (0..plan[table].references().count())
            .any(|index| self.doubt(ReferenceId { table, index }).is_some());
        let trust = if trust == PutMode::Stored && !may_wait { PutMode::Settled } else { trust };
        let waiting = self.transaction().await?.put(&plan[table], rows, trust).await?;
        self.note_waiting(table, &waiting);
        Ok(())
    }

    pub async fn delete(&mut self, table: PartId, target: Target<'_>) -> Result<()> {
        self.rows += target.count();
        let (plan, table_plan) = (self.plan, &self.plan[table]);
        let referrers: Vec<Referrer> = plan.referrers_of(table).map(|(_, referrer)| referrer).collect();
        if self.transaction().await?.delete_loose(table_plan, target, &referrers).await? == 0 {
            return Ok(());
        }
        let (referrers, limit) = (Vec::from_iter(plan.referrers_of(table)), self.desk.limit);
        loop {
            self.detach_all(&referrers, async |tx, referrer, limit| {
                tx.detach(table_plan, target, referrer, limit).await
            })
            .await?;
            if self.transaction().await?.strip(table_plan, target, limit).await? < limit as u64 {
                return self.transaction().await?.delete(table_plan, target).await;
            }
            self.spill().await?;
        }
    }

    /// Deletes rows without regard to what refers to them.
    pub async fn remove(&mut self, table: &PartPlan, target: Target<'_>) -> Result<()> {
        self.repeat(async |tx, limit| tx.strip(table, target, limit).await).await?;
        self.transaction().await?.delete(table, target).await
    }

    pub async fn clear(&mut self, table: PartId) -> Result<()> {
        let (plan, limit) = (&self.plan[table], self.desk.limit);
        for ids in IdSet::within(self.transaction().await?, plan).await?.batches(limit) {
            self.delete(table, Target::Ids(&ids)).await?;
            if ids.len() == limit {
                self.spill().await?;
            }
        }
        Ok(())
    }

    /// Links what waits for `parent`: for the rows that `arrived`, or for any. No other job may be running.
    pub async fn wake(&mut self, parent: PartId, arrived: Option<&[Row]>) -> Result<()> {
        let plan = self.plan;
        for (id, referrer) in plan.referrers_of(parent) {
            let arrived = match (self.doubt(id), arrived) {
                (None, _) | (Some(Doubt::Absent), Some([])) => continue,
                (Some(Doubt::Absent), Some(rows)) => Some((&plan[parent], rows)),
                _ => None,
            };
            let woken = self.repeat(async |tx, limit| tx.wake(referrer, arrived, limit).await).await?;
            if woken > 0 || arrived.is_none() {
                let is_left = self.transaction().await?.count_waiting(referrer, 1).await? > 0;
                self.resolved.insert(id, is_left.then_some(Doubt::Absent));
            }
        }
        Ok(())
    }

    /// After any commit another sink may link new children, so the last round is within the open transaction.
    async fn detach_all(
        &mut self,
        referrers: &[(ReferenceId, Referrer<'_>)],
        step: impl AsyncFn(&mut Transaction, Referrer<'_>, usize) -> Result<u64>,
    ) -> Result<()> {
        loop {
            let spills = self.spills;
            for &(id, referrer) in referrers {
                self.detach(id, referrer, async |tx, limit| step(tx, referrer, limit).await).await?;
            }
            if self.spills == spills {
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
        // One that failed may have committed a part.
        if !matches!(outcome, Ok(0)) {
            // Unless it is a key, another row may have taken over the value earlier.
            self.note(id, if referrer.reference().to_key { Doubt::Absent } else { Doubt::Overlooked });
            if let Referrer::Join { .. } = referrer {
                self.note_waiting(id.table, &[1, 1]);
            }
        }
        outcome.map(drop)
    }

    /// Runs a step until it does less than its limit, and returns how much it did in all.
    async fn repeat(&mut self, step: impl AsyncFn(&mut Transaction, usize) -> Result<u64>) -> Result<u64> {
        let (limit, mut total) = (self.desk.limit, 0);
        loop {
            let done = step(self.transaction().await?, limit).await?;
            total += done;
            if done < limit as u64 {
                return Ok(total);
            }
            self.spill().await?;
        }
    }

    async fn spill(&mut self) -> Result<()> {
        let Some(transaction) = self.transaction.take_if(|_| !self.pinned) else { return Ok(()) };
        self.spills += 1;
        transaction.commit().await.inspect(|()| failpoint("step_committed"))
    }

    fn doubt(&self, id: ReferenceId) -> Option<Doubt> {
        let waiting = self.desk.waiting.borrow();
        let known = self.resolved.get(&id).copied().unwrap_or_else(|| waiting.doubts.get(&id).copied());
        known.or(waiting.is_shared.then_some(Doubt::Absent))
    }

    fn note(&mut self, id: ReferenceId, doubt: Doubt) {
        self.resolved.entry(id).and_modify(|known| *known = (*known).max(Some(doubt)));
        let waiting = &mut self.desk.waiting.borrow_mut().doubts;
        waiting.entry(id).and_modify(|known| *known = doubt.max(*known)).or_insert(doubt);
    }

    fn note_waiting(&mut self, table: PartId, counts: &[u64]) {
        for index in (0..counts.len()).filter(|&index| counts[index] > 0) {
            self.note(ReferenceId { table, index }, Doubt::Absent);
        }
    }
}
