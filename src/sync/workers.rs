//! Runs jobs side by side, each in a fenced graph transaction, and again if it loses a deadlock.
//!
//! The workers are futures of one task, not threads: Neo4j is the limit, and they spend their time waiting for it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use tokio::sync::{RwLock, Semaphore};

use super::retry::Throttle;
use super::writer::{Desk, Waiting, Writer};
use crate::change::{Rejection, Row, size_of_row};
use crate::config::Limits;
use crate::error::{Kind, Result};
use crate::metrics::Monitor;
use crate::neo4j::{Claim, Graph, Index, KeyText};
use crate::plan::{PartId, Plan};

/// After this many conflicts, a job waits until it has the graph to itself.
const CONFLICTS_IN_COMPANY: u32 = 2;
const MOST_CONFLICTS: u32 = 10;
const HUGE_ROW_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Company {
    Welcome,
    /// Of this process's workers, and of other sinks' too.
    Alone,
}

impl Company {
    /// Two workers that take parents away would each turn the same join row into a waiting one.
    pub fn to_delete(plan: &Plan, table: PartId) -> Self {
        if plan.referrers_of(table).next().is_some() || shares_seeks(plan, table) {
            Self::Alone
        } else {
            Self::Welcome
        }
    }

    /// A put takes a parent away where references name it by something else than its key. And without a key, it
    /// writes all equal rows, which another worker may have too.
    pub fn to_put(plan: &Plan, table: PartId) -> Self {
        if plan[table].key.is_none()
            || plan.referrers_of(table).any(|(_, it)| !it.reference().to_key)
            || shares_seeks(plan, table)
        {
            Self::Alone
        } else {
            Self::Welcome
        }
    }
}

/// Such as the pairs of a clique.
fn shares_seeks(plan: &Plan, table: PartId) -> bool {
    plan.iter().any(|(id, other)| id != table && Index::confuses(&plan[table], other))
}

pub struct Workers<'a> {
    pub graph: Graph,
    pub claim: Claim,
    pub count: usize,
    pub waiting: RefCell<Waiting>,
    throttle: &'a Throttle,
    monitor: &'a Monitor,
    idle: RefCell<Vec<usize>>,
    vacancies: Semaphore,
    solitude: RwLock<()>,
}

impl<'a> Workers<'a> {
    pub fn new(
        graph: Graph,
        claim: Claim,
        count: usize,
        throttle: &'a Throttle,
        monitor: &'a Monitor,
    ) -> Self {
        monitor.counters.expect_workers(count);
        Self {
            graph,
            claim,
            count,
            waiting: RefCell::default(),
            throttle,
            monitor,
            idle: RefCell::new((0..count).rev().collect()),
            vacancies: Semaphore::new(count),
            solitude: RwLock::new(()),
        }
    }

    /// More workers than Neo4j has cores slow it down. With only one, it would idle between batches.
    pub async fn count_for(graph: &Graph, chosen: Option<usize>) -> usize {
        match chosen {
            Some(count) => count,
            None => graph.cores().await.unwrap_or(usize::MAX).clamp(2, 4),
        }
    }

    pub fn limits(&self) -> Limits {
        self.throttle.limits()
    }

    /// Whatever `job` commits on its way must bear being done again.
    pub async fn run<T>(
        &self,
        plan: &Plan,
        company: Company,
        job: impl AsyncFn(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let _vacancy = self.vacancies.acquire().await;
        let worker = Hired { number: self.idle.borrow_mut().pop().unwrap_or_default(), idle: &self.idle };
        let Self { graph, claim, waiting, .. } = self;
        let (mut conflicts, limit) = (0, self.limits().window.rows);
        loop {
            let is_alone = company == Company::Alone || conflicts >= CONFLICTS_IN_COMPANY;
            let desk = Desk { graph, claim, worker: worker.number, is_alone, waiting, limit };
            let attempt = Box::pin(async {
                let (mut writer, began) = (Writer::new(desk, plan), Instant::now());
                let (result, rows) = match job(&mut writer).await {
                    Ok(result) => (result, writer.commit().await?),
                    Err(error) => return Err(writer.abandon(error).await),
                };
                if rows > 0 {
                    self.monitor.counters.count_batch(desk.worker, rows, began.elapsed());
                }
                Ok(result)
            });
            let outcome = if is_alone {
                let _alone = self.solitude.write().await;
                attempt.await
            } else {
                let _in_company = self.solitude.read().await;
                attempt.await
            };
            match outcome.inspect_err(|error| self.monitor.counters.count_retry(error.kind)) {
                Err(error) if error.kind == Kind::Conflict && conflicts < MOST_CONFLICTS => {
                    tracing::debug!("trying again: {error}");
                    conflicts += 1;
                    tokio::time::sleep(Duration::from_millis(fastrand::u64(..2 << conflicts))).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Writes all of `rows` that Neo4j takes, halving a batch that it rejects. Returns the others.
    pub async fn sift(
        &self,
        plan: &Plan,
        company: Company,
        (table, rows): (PartId, &[Row]),
        write: impl AsyncFn(&mut Writer, &[Row]) -> Result<()>,
    ) -> Result<Vec<(Row, Rejection)>> {
        let (table, mut parts, mut rejected) = (&plan[table], vec![rows], Vec::new());
        while let Some(rows) = parts.pop().filter(|rows| !rows.is_empty()) {
            let Err(error) = self.run(plan, company, async |writer| write(writer, rows).await).await else {
                continue;
            };
            // Where no row is huge, a lack of memory is the batch's fault, or another client's.
            let has_huge_row = || rows.iter().any(|row| size_of_row(row) > HUGE_ROW_BYTES);
            let remedy = match error.kind {
                Kind::Rejected => "drop that index or constraint, or change the row",
                Kind::TooLarge if has_huge_row() => "give Neo4j more heap",
                _ => return Err(error),
            };
            if let [row] = rows {
                let cause = format!("Neo4j rejects the row ({}): {}", KeyText::of(table, row), error.cause);
                rejected.push((row.clone(), Rejection::new(&table.name, cause, remedy)));
            } else {
                parts.extend(rows.rchunks(rows.len().div_ceil(2)));
            }
        }
        Ok(rejected)
    }
}

struct Hired<'a> {
    number: usize,
    idle: &'a RefCell<Vec<usize>>,
}

impl Drop for Hired<'_> {
    fn drop(&mut self) {
        self.idle.borrow_mut().push(self.number);
    }
}
