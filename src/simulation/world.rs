//! One simulated run: a source, a graph, the instances of walgraph between them, and the check that both are equal.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::database::rows_of;
use super::graph::{Graph, Properties, name_of, properties};
use super::process::Process;
use super::reader::MemoryReader;
use super::server::Server;
use super::source::SimulatedSource;
use super::target::{GraphServer, MemoryTarget};
use super::workload::Workload;
use crate::change::Signal;
use crate::config::{Amount, Environment, Settings};
use crate::engine::{self, Daemon, Goal, Monitor, Source};
use crate::error::{Error, Kind, Result};
use crate::plan::derive;
use crate::schema::{Oid, Table};

/// How long the graph may take to catch up once the faults have ended, in simulated time.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct World {
    pub source: Rc<RefCell<Server>>,
    pub graph: Rc<GraphServer>,
    /// How many faults have struck.
    pub faults: Rc<Cell<u64>>,
    workload: Workload,
    pub settings: Settings,
    /// What has happened, to show with a failure.
    history: RefCell<Vec<(Duration, &'static str)>>,
    began: Instant,
    /// Those of the processes that are running.
    monitors: RefCell<Vec<Weak<Monitor>>>,
}

/// The process that a service manager keeps running, and what stops it.
#[derive(Default)]
pub struct Instance {
    pub process: RefCell<Rc<Process>>,
    pub stop: RefCell<CancellationToken>,
    /// The goal of its next process, if that is not to follow for ever.
    pub next_goal: Cell<Option<Goal>>,
}

impl World {
    pub fn new() -> Self {
        let graph = Rc::new(GraphServer::default());
        let mut source = Server::new(graph.checkpoint.clone());
        let workload = Workload::begin(&mut source.database);
        let mut settings = Settings::load(None, &Environment::new(), Vec::new()).unwrap();
        // Most transactions fit into such a window, and some do not.
        settings.limits.window = Amount { rows: fastrand::usize(2..20), ..settings.limits.window };
        settings.limits.batch = Amount { rows: fastrand::usize(2..10), ..settings.limits.batch };
        settings.read_rows_per_second = fastrand::bool().then(|| fastrand::usize(5..50));
        let (source, faults, history) = (Rc::new(RefCell::new(source)), Rc::default(), RefCell::default());
        Self {
            source,
            graph,
            faults,
            workload,
            settings,
            history,
            began: Instant::now(),
            monitors: RefCell::default(),
        }
    }

    pub fn note(&self, event: &'static str) {
        self.history.borrow_mut().push((self.began.elapsed(), event));
    }

    pub fn history(&self) -> Vec<(Duration, &'static str)> {
        self.history.borrow().clone()
    }

    /// Has the application do one thing.
    pub fn act(&self) {
        self.note(self.workload.act(&mut self.source.borrow_mut().database));
    }

    pub fn create_table(&self, template: &Table) -> Oid {
        self.workload.create_table(&mut self.source.borrow_mut().database, template)
    }

    /// Starts the instance's next process. That is a function of its own, so that a fault can be armed before it runs.
    pub fn restart(&self, instance: &Instance) {
        instance.process.replace(Rc::new(Process::counting_faults_in(&self.faults)));
        instance.stop.replace(CancellationToken::new());
    }

    /// Runs the instance's process, and a new one whenever that has ended.
    pub async fn keep_running(&self, instance: &Instance) {
        loop {
            let (process, stop) = (instance.process.borrow().clone(), instance.stop.borrow().clone());
            let goal = instance.next_goal.take().unwrap_or(Goal::Follow);
            let daemon =
                Daemon::new(self.settings.clone(), goal, false, Arc::new(Monitor::unwatched()), stop);
            self.monitors.borrow_mut().retain(|it| it.strong_count() > 0);
            self.monitors.borrow_mut().push(Arc::downgrade(daemon.monitor()));
            let connect_source =
                async || SimulatedSource::connect(&self.source, &process, daemon.name()).await;
            let connect_target = async || Ok(self.connect_graph(&process));
            tokio::select! {
                biased;
                () = process.crashed() => self.note("a process crashes"),
                outcome = Box::pin(engine::replicate(&daemon, connect_source, connect_target)) => {
                    // At a start, a password that is refused is taken for a wrong setting.
                    let is_at_start = daemon.monitor().inspect(|state| state.table_states.is_none());
                    let is_excused = |error: &Error| error.kind == Kind::Unauthorized && is_at_start;
                    assert!(outcome.as_ref().err().is_none_or(is_excused) || goal != Goal::Follow, "the daemon has given up: {outcome:?}");
                    self.note("a process ends");
                }
            }
            self.restart(instance);
            sleep(Duration::from_millis(fastrand::u64(..200))).await;
        }
    }

    /// Brings the application to rest, and requires that the graph then becomes equal to the source.
    pub async fn assert_catches_up(&self) {
        Workload::come_to_rest(&mut self.source.borrow_mut().database);
        self.source.borrow_mut().refuses_logins_until = None;
        if self.graph.rejects_waiting_rows.take() {
            self.repair_what_is_reported().await;
        }
        if fastrand::bool() {
            // With no signal, only the daemon's own polling can find DDL.
            self.note("the graph is left to catch up");
            let deadline = Instant::now() + PATIENCE;
            while !self.is_settled() && Instant::now() < deadline {
                sleep(Duration::from_millis(500)).await;
            }
        } else if fastrand::bool() {
            self.note("/wait");
            tokio::time::timeout(PATIENCE, self.ask_daemons_to_wait())
                .await
                .expect("no daemon answers /wait");
        } else {
            self.note("wait");
            engine::wait(&self.settings.name, Some(PATIENCE), async || self.connect_reader().await)
                .await
                .unwrap();
        }
        assert_eq!(self.found(), self.expected(), "the graph (left) is not the source (right)");
        if fastrand::u8(..4) == 0 {
            self.note("verify");
            let (source, graph) = self.connect_reader().await.unwrap();
            let report = Box::pin(engine::verify(&self.settings, &source, &graph)).await.unwrap();
            assert!(report.is_equal(), "{report}");
        }
    }

    pub fn monitors(&self) -> Vec<Arc<Monitor>> {
        self.monitors.borrow().iter().filter_map(Weak::upgrade).collect()
    }

    /// Asks each running process, and asks again, since one may stand by or end.
    async fn ask_daemons_to_wait(&self) {
        loop {
            let monitors = self.monitors();
            let mut answers =
                FuturesUnordered::from_iter(monitors.iter().map(|it| it.waiters().caught_up(None)));
            match tokio::time::timeout(Duration::from_secs(5), answers.next()).await {
                Ok(Some(())) => return,
                _ => sleep(Duration::from_millis(100)).await,
            }
        }
    }

    /// Does what the runbook says for incomplete tables. A rejected row that was not reported stays wrong.
    async fn repair_what_is_reported(&self) {
        self.note("the constraint is dropped, and the incomplete tables are repaired");
        engine::wait(&self.settings.name, Some(PATIENCE), async || self.connect_reader().await)
            .await
            .unwrap();
        let checkpoint = self.graph.graph.borrow().checkpoint.clone().unwrap();
        let repair = checkpoint.tables.troubles().map(|trouble| trouble.table.clone()).collect();
        self.ask_for_reads(Signal { repair, everything: false }).await;
    }

    pub async fn ask_for_reads(&self, signal: Signal) {
        self.connect_reader().await.unwrap().0.signal(&signal).await.unwrap();
    }

    fn is_settled(&self) -> bool {
        let end_of_log = self.source.borrow().database.end_of_log();
        let is_at_end = |graph: &Graph| {
            let checkpoint = graph.checkpoint.as_ref().filter(|it| it.tables.is_all_read());
            checkpoint.and_then(|it| it.history.position()).is_some_and(|it| it.lsn == end_of_log)
        };
        is_at_end(&self.graph.graph.borrow()) && self.found() == self.expected()
    }

    fn connect_graph(&self, process: &Rc<Process>) -> MemoryTarget {
        MemoryTarget::connect(&self.graph, process, self.settings.limits.batch)
    }

    async fn connect_reader(&self) -> Result<(SimulatedSource, MemoryReader)> {
        let process = Rc::default();
        let source = SimulatedSource::connect(&self.source, &process, &self.settings.name).await?;
        Ok((source, MemoryReader(self.connect_graph(&process))))
    }

    pub fn found(&self) -> Contents {
        contents(
            self.graph
                .graph
                .borrow()
                .entities
                .iter()
                .map(|(name, it)| (name.clone(), it.values().cloned().collect())),
        )
    }

    /// What a fresh load would give, under the names that the graph has.
    fn expected(&self) -> Contents {
        let (database, Settings { mapping, name, .. }) = (&self.source.borrow().database, &self.settings);
        let plan = derive(&database.schema, mapping, name.as_str(), &self.graph.graph.borrow().model.plan);
        contents(plan.tables.iter().map(|part| {
            let rows = rows_of(part, &database.visible_rows(part.oid));
            (name_of(part), rows.iter().map(|row| properties(part, row)).collect())
        }))
    }
}

/// For each label and type that is in use, its entities as sorted texts.
pub type Contents = BTreeMap<String, Vec<String>>;

fn contents(entities: impl Iterator<Item = (String, Vec<Properties>)>) -> Contents {
    let texts = |(name, all): (String, Vec<Properties>)| {
        let mut texts = Vec::from_iter(all.iter().map(|it| format!("{it:?}")));
        texts.sort();
        (name, texts)
    };
    entities.filter(|(_, all)| !all.is_empty()).map(texts).collect()
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let history = self.history.borrow();
            for (at, event) in &history[history.len().saturating_sub(80)..] {
                eprintln!("{:>10.3} s  {event}", at.as_secs_f64());
            }
        }
    }
}
