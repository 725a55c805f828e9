//! Keeps the configuration's scripts fresh beside `run`. They take turns on a thread and connections of their own.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::thread::on_own_thread;
use crate::config::{Environment, ScheduledScript, Settings, read_text};
use crate::engine::status::Phase;
use crate::engine::{Monitor, MonitorState, ScriptState};
use crate::error::Result;
use crate::item::Mode;
use crate::notaql::{Context, Inputs, Script};

/// How often it looks whether a script is due.
const TICK: Duration = Duration::from_millis(200);

pub struct Schedule {
    settings: Settings,
    environment: Environment,
    entries: Vec<Entry>,
}

struct Entry {
    script: ScheduledScript,
    text: String,
    due: Instant,
    /// What the last run read, and the version that this had when it began. `None` unless that run succeeded.
    last: Option<(Inputs, Version)>,
    /// How many of its runs have changed something, which other scripts may read.
    changing_runs: u64,
    state: ScriptState,
}

/// Counts that stay the same for as long as a script's inputs do.
type Version = [u64; 4];

impl Schedule {
    /// Reads the scripts, and refuses one that does not parse.
    pub async fn read(settings: &Settings, environment: &Environment) -> Result<Self> {
        let entry = |script: ScheduledScript| {
            let text = read_text(&script.path)
                .and_then(|text| Script::parse(&text, &script.parameters, None).map(drop).map(|()| text));
            let text = text.map_err(|it| {
                it.during(format!("{}, the script {}", script.origin, script.path.display()))
            })?;
            let state = ScriptState { name: script.name.clone(), ..ScriptState::default() };
            Ok(Entry { script, text, due: Instant::now(), last: None, changing_runs: 0, state })
        };
        let scripts = settings.scripts.clone();
        let entries = match scripts.is_empty() {
            true => Vec::new(),
            false => on_own_thread(move |_| scripts.into_iter().map(entry).collect()).await?,
        };
        Ok(Self { settings: settings.clone(), environment: environment.clone(), entries })
    }

    pub async fn keep_fresh(mut self, monitor: &Monitor) -> Infallible {
        if self.entries.is_empty() {
            return std::future::pending().await;
        }
        loop {
            for place in 0..self.entries.len() {
                monitor.saw_scripts(self.entries.iter().map(|it| it.state.clone()).collect());
                let is_following = monitor.inspect(|it| it.seen.phase == Phase::Following && it.is_whole());
                if is_following && self.entries[place].due <= Instant::now() {
                    self.refresh(place, monitor).await;
                }
            }
            sleep(TICK).await;
        }
    }

    async fn refresh(&mut self, place: usize, monitor: &Monitor) {
        let began = Instant::now();
        let outcome = self.run_if_stale(place, monitor).await;
        let Entry { script, due, state, last, .. } = &mut self.entries[place];
        *due = began + script.period;
        state.is_failing = outcome.is_err();
        match outcome {
            Ok(()) => state.fresh_at = Some(began),
            Err(error) => {
                tracing::warn!("the script {} failed, and runs again at its next turn: {error}", script.name);
                (state.failures, *last) = (state.failures + 1, None);
            }
        }
    }

    async fn run_if_stale(&mut self, place: usize, monitor: &Monitor) -> Result<()> {
        let others =
            self.entries.iter().map(|it| it.changing_runs).sum::<u64>() - self.entries[place].changing_runs;
        let version = |inputs: &Inputs| monitor.inspect(|state| version(state, inputs, others));
        if let Some((inputs, known)) = &self.entries[place].last
            && *inputs != Inputs::Elsewhere
            && *known == version(inputs)
        {
            return Ok(());
        }
        let inputs = self.with_script(place, |script, context, _| script.inputs(context)).await?;
        let (version, name) = (version(&inputs), self.entries[place].script.name.clone());
        let run = move |script: &Script, context: &Context, stop: &CancellationToken| {
            let mut has_changes = false;
            script.run(context, Mode::Write, stop, |report| {
                tracing::debug!("the script {name}, {report}");
                has_changes |= report.has_changes();
            })?;
            Ok(has_changes)
        };
        let has_changes = self.with_script(place, run).await?;
        let entry = &mut self.entries[place];
        (entry.last, entry.changing_runs) =
            (Some((inputs, version)), entry.changing_runs + u64::from(has_changes));
        entry.state.runs += 1;
        Ok(())
    }

    /// The work is told to stop if this future is dropped.
    async fn with_script<T: Send + 'static>(
        &self,
        place: usize,
        work: impl FnOnce(&Script, &Context, &CancellationToken) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Entry { script, text, .. } = &self.entries[place];
        let (script, text, stop) = (script.clone(), text.clone(), CancellationToken::new());
        let (settings, environment, _stops) =
            (self.settings.clone(), self.environment.clone(), stop.clone().drop_guard());
        on_own_thread(move |runtime| {
            // The stores' connections belong to the runtime.
            let _entered = runtime.enter();
            let parsed = Script::parse(&text, &script.parameters, script.replaces.then_some(&script.name))?;
            work(&parsed, &Context { runtime, settings: &settings, environment: &environment }, &stop)
        })
        .await
    }
}

fn version(state: &MonitorState, inputs: &Inputs, changing_runs_of_others: u64) -> Version {
    let read = state.activity.iter().filter(|(table, _)| inputs.includes(&state.plan, table));
    [read.map(|it| it.1.changes).sum(), state.plan_number, state.table_states_number, changing_runs_of_others]
}
