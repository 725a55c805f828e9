//! Runs jobs side by side, each in a fenced graph transaction, and again if it loses a deadlock.
//!
//! The workers are futures of one task, not threads: Neo4j is the limit, and they spend their time waiting for it.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use tokio::sync::{RwLock, Semaphore};

use super::access::Access;
use super::sweep::Sweeps;
use super::waiting_hints::WaitingHints;
use super::writer::{WorkerContext, Writer};
use crate::config::Limits;
use crate::engine::{Checkpoint, Daemon, Measurement, superseded};
use crate::error::{Error, Kind, Result};
use crate::neo4j::blockers::NOTABLE_WAIT;
use crate::neo4j::{Claim, Flight, FlightPool, Graph};
use crate::plan::{Label, Plan};

const CONFLICT_PAUSES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(1)).with_max_times(10).with_jitter();
/// After this many conflicts, a job runs with exclusive access.
const SHARED_CONFLICTS: u32 = 2;

pub struct Workers<'a> {
    daemon: &'a Daemon,
    graph: Graph,
    flights: FlightPool,
    claim: Claim,
    count: usize,
    waiting_hints: RefCell<WaitingHints>,
    sweeps: Sweeps,
    /// The labels that count towards the limit of `label_from`, as far as they are known.
    data_labels: RefCell<HashSet<Label>>,
    /// The numbers of the workers that have no job.
    idle: RefCell<Vec<usize>>,
    /// One permit for each idle worker.
    permits: Semaphore,
    /// The lock that a job with shared access holds for reading, and one with exclusive access for writing.
    access_lock: RwLock<()>,
}

impl<'a> Workers<'a> {
    /// Makes workers that write under a claim on the whole graph, which is yet to be made.
    pub fn new(daemon: &'a Daemon, graph: Graph, count: usize) -> Self {
        Self {
            daemon,
            flights: FlightPool::new(graph.clone()),
            graph,
            claim: Claim::whole(daemon.name()),
            count,
            waiting_hints: RefCell::default(),
            sweeps: Sweeps::default(),
            data_labels: RefCell::default(),
            idle: RefCell::new((0..count).rev().collect()),
            permits: Semaphore::new(count),
            access_lock: RwLock::new(()),
        }
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn flights(&self) -> &FlightPool {
        &self.flights
    }

    pub fn claim(&self) -> &Claim {
        &self.claim
    }

    pub fn set_claim(&mut self, claim: Claim) {
        self.claim = claim;
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn waiting_hints(&self) -> &RefCell<WaitingHints> {
        &self.waiting_hints
    }

    pub fn sweeps(&self) -> &Sweeps {
        &self.sweeps
    }

    pub fn data_labels(&self) -> &RefCell<HashSet<Label>> {
        &self.data_labels
    }

    pub fn limits(&self) -> Limits {
        self.daemon.limits()
    }

    /// Fails if the checkpoint is gone or no longer `expected`.
    pub async fn confirm_claim(&self, expected: &Checkpoint) -> Result<()> {
        let mut flight = Flight::default();
        flight.confirm_claim(&self.claim, expected);
        self.flights.send(&flight).await?.map(drop).ok_or_else(superseded)
    }

    /// Runs `job` on the next idle worker. Whatever it commits on its way must be safe to do again.
    pub async fn run<T>(
        &self,
        plan: &Plan,
        access: Access,
        job: impl AsyncFn(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let _permit = self.permits.acquire().await;
        let worker =
            BusyWorker { number: self.idle.borrow_mut().pop().unwrap_or_default(), idle: &self.idle };
        let conflicts = Cell::new(0);
        let attempt = || {
            let access = if conflicts.get() < SHARED_CONFLICTS { access } else { Access::Exclusive };
            Box::pin(self.attempt(plan, worker.number, access, &job))
        };
        let count_conflict = |error: &Error, _| {
            tracing::debug!("trying again: {error}");
            conflicts.update(|conflicts| conflicts + 1);
        };
        attempt.retry(CONFLICT_PAUSES).when(|error| error.kind == Kind::Conflict).notify(count_conflict).await
    }

    async fn attempt<T>(
        &self,
        plan: &Plan,
        worker: usize,
        access: Access,
        job: &impl AsyncFn(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let _locks = match access {
            Access::Shared => (Some(self.access_lock.read().await), None),
            Access::Exclusive => (None, Some(self.access_lock.write().await)),
        };
        self.flights.require_all_answered()?;
        let Self { graph, flights, claim, waiting_hints, sweeps, .. } = self;
        let context = WorkerContext {
            graph,
            flights,
            claim,
            worker,
            access,
            waiting_hints,
            sweeps,
            limit: self.limits().window.rows,
        };
        let (mut writer, began, monitor) =
            (Writer::new(context, plan), Instant::now(), self.daemon.monitor());
        let work = async {
            match job(&mut writer).await {
                Ok(result) => writer.commit().await.map(|rows| (result, rows)),
                Err(error) => Err(writer.abandon(error).await),
            }
        };
        let outcome = self.naming_blockers(work).await;
        let (result, rows) = outcome.inspect_err(|error| monitor.record(Measurement::Retry(error.kind)))?;
        if rows > 0 {
            monitor.record(Measurement::Batch { worker, rows, time: began.elapsed() });
        }
        Ok(result)
    }

    /// Awaits `work`. If it waits for someone else's lock, the log and the status say whose, and so does its time-out.
    async fn naming_blockers<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (monitor, blocker) = (self.daemon.monitor(), RefCell::new(None));
        let watch = async {
            loop {
                tokio::time::sleep(2 * NOTABLE_WAIT).await;
                // If the graph is at fault, the work will tell.
                let Ok(found) = self.graph.lasting_blocker().await else { continue };
                blocker.replace(found.clone());
                monitor.saw_blocker(found);
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = Box::pin(work) => outcome,
            never = Box::pin(watch) => never,
        };
        match (outcome, blocker.into_inner()) {
            (Err(error), Some(blocker)) if error.kind == Kind::Slow => {
                Err(Error { kind: error.kind, ..blocker.into() })
            }
            (outcome, blocker) => {
                blocker.into_iter().for_each(|_| monitor.saw_blocker(None));
                outcome
            }
        }
    }
}

/// Makes its worker idle again when it is dropped.
struct BusyWorker<'a> {
    number: usize,
    idle: &'a RefCell<Vec<usize>>,
}

impl Drop for BusyWorker<'_> {
    fn drop(&mut self) {
        self.idle.borrow_mut().push(self.number);
    }
}
