//! What is measured of walgraph and of the baseline alike, from outside.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use postgres::Client;
use rustix::process::Signal;
use xtask::Process;

use crate::bolt::{Bolt, Request, Value};
use crate::rig::Rig;
use crate::timing::{median, percentile};

pub const BACKLOG: u32 = 200_000;
pub const RATE: u32 = 1000;
const ROUNDS: usize = 3;
const WARM_UP: Duration = Duration::from_secs(10);
const SAMPLING: Duration = Duration::from_secs(30);
const IDLING: Duration = Duration::from_secs(10);
const SHORT_PAUSE: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(3600);

/// Commits marker rows to `keyword`, and watches for them in the graph.
pub struct Probe {
    source: Client,
    graph: Bolt,
    last: i32,
}

impl Probe {
    pub fn new(rig: &Rig) -> Result<Self> {
        Ok(Self { source: rig.source()?, graph: rig.graph()?, last: 1_000_000_000 })
    }

    /// From a marker's commit until a reader sees it. The reader's pauses grow with its wait, up to `pause`.
    pub fn delay(&mut self, pause: Duration, processes: &mut [Process]) -> Result<Duration> {
        self.last += 1;
        let id = vec![("id", Value::Integer(self.last.into()))];
        let request = Request::new("MATCH (n:Keyword {id: $id}) RETURN count(n)", id);
        self.source.batch_execute(&format!("INSERT INTO keyword VALUES ({}, 'marker')", self.last))?;
        let committed = Instant::now();
        while self.graph.send(&request)? == Some(0) {
            ensure!(all_run(processes)? && committed.elapsed() < PATIENCE, "a marker never arrived");
            sleep(pause.min(SHORT_PAUSE.max(committed.elapsed() / 10)));
        }
        Ok(committed.elapsed())
    }

    /// One marker may overtake rows of its own batch, but one that is committed after that cannot.
    pub fn catch_up(&mut self, processes: &mut [Process]) -> Result<()> {
        self.delay(Duration::from_millis(200), processes)?;
        self.delay(SHORT_PAUSE, processes).map(drop)
    }
}

/// Each is the median of that figure in several rounds.
pub struct Delays {
    pub median: Duration,
    pub p99: Duration,
}

impl Delays {
    fn of_rounds(mut round: impl FnMut() -> Result<Vec<Duration>>) -> Result<Self> {
        let rounds = (0..ROUNDS).map(|_| round()).collect::<Result<Vec<_>>>()?;
        let [middles, p99s] =
            [50, 99].map(|percent| Vec::from_iter(rounds.iter().map(|it| percentile(it, percent))));
        eprintln!("delays in each round: p50 {middles:.1?}, p99 {p99s:.1?}");
        Ok(Self { median: median(middles), p99: median(p99s) })
    }
}

pub struct Race<'a> {
    rig: &'a Rig,
    probe: Probe,
    processes: Vec<Process>,
    pub load: Duration,
}

impl<'a> Race<'a> {
    /// The load lasts from the start of the process until a row that its snapshot lacks is in the graph. walgraph
    /// lets such a row overtake its load, so its `start` has to wait for that.
    pub fn load(rig: &'a Rig, start: impl FnOnce() -> Result<Vec<Process>>) -> Result<Self> {
        let (mut probe, began) = (Probe::new(rig)?, Instant::now());
        let mut processes = start()?;
        let has_slot = "SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn IS NOT NULL";
        while probe.source.query(has_slot, &[])?.is_empty() {
            ensure!(all_run(&mut processes)?, "it ended before it made its slot");
            sleep(Duration::from_millis(100));
        }
        probe.catch_up(&mut processes)?;
        Ok(Self { rig, probe, processes, load: began.elapsed() })
    }

    /// For a contender that has made its own `load`.
    pub fn loaded(rig: &'a Rig, processes: Vec<Process>, load: Duration) -> Result<Self> {
        Ok(Self { rig, probe: Probe::new(rig)?, processes, load })
    }

    /// The second of two rounds, since the first warms Neo4j up.
    pub fn warm_backlog(&mut self) -> Result<Duration> {
        self.backlog()?;
        self.backlog()
    }

    /// The backlog is built while the process is frozen, so that it keeps what it has compiled.
    fn backlog(&mut self) -> Result<Duration> {
        self.processes.iter_mut().for_each(|it| it.signal(Signal::STOP));
        let built = self.rig.sql(&format!("CALL churn({BACKLOG})"));
        self.processes.iter_mut().for_each(|it| it.signal(Signal::CONT));
        let began = Instant::now();
        built.and_then(|()| self.probe.catch_up(&mut self.processes)).map(|()| began.elapsed())
    }

    pub fn delays(&mut self) -> Result<Delays> {
        Delays::of_rounds(|| self.round_of_delays())
    }

    /// In rising order.
    fn round_of_delays(&mut self) -> Result<Vec<Duration>> {
        let (mut source, is_over) = (self.rig.source()?, AtomicBool::new(false));
        let mut delays = std::thread::scope(|scope| {
            let writer = scope.spawn(|| write_steadily(&mut source, &is_over));
            let delays = self.sample();
            is_over.store(true, Ordering::Relaxed);
            writer.join().ok().context("the writer panicked")?.and(delays)
        })?;
        delays.sort();
        self.probe.catch_up(&mut self.processes).map(|()| delays)
    }

    fn sample(&mut self) -> Result<Vec<Duration>> {
        sleep(WARM_UP);
        let (began, mut delays, mut random) = (Instant::now(), Vec::new(), fastrand::Rng::with_seed(1));
        while began.elapsed() < SAMPLING {
            delays.push(self.probe.delay(Duration::from_millis(2), &mut self.processes)?);
            sleep(Duration::from_millis(random.u64(20..100)));
        }
        Ok(delays)
    }

    /// The share of a core that it takes with nothing to do.
    pub fn idle(&self) -> Result<f64> {
        let used = || {
            self.processes
                .iter()
                .map(Process::processor_time)
                .sum::<Option<Duration>>()
                .context("it has ended")
        };
        let before = used()?;
        sleep(IDLING);
        Ok((used()? - before).div_duration_f64(IDLING))
    }

    pub fn peak_memory(&self) -> Result<f64> {
        self.processes.iter().map(|it| Some(it.memory()?.peak)).sum::<Option<f64>>().context("it has ended")
    }
}

fn all_run(processes: &mut [Process]) -> Result<bool> {
    processes.iter_mut().try_fold(true, |all, process| Ok(all && process.exited()?.is_none()))
}

fn write_steadily(source: &mut Client, is_over: &AtomicBool) -> Result<()> {
    let (statement, began, mut done) = (source.prepare("SELECT churn_once()")?, Instant::now(), 0);
    while !is_over.load(Ordering::Relaxed) {
        sleep((Duration::from_secs(1) * done / RATE).saturating_sub(began.elapsed()));
        source.execute(&statement, &[])?;
        done += 1;
    }
    let rate = f64::from(done) / began.elapsed().as_secs_f64();
    ensure!(rate > 0.95 * f64::from(RATE), "this machine wrote only {rate:.0} transactions a second");
    Ok(())
}
