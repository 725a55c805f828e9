//! The commands. Results go to standard output; logs, progress and errors to standard error.

mod addresses;
mod arguments;
mod check;
mod console;
mod daemon;
mod export;
mod help;
#[cfg(feature = "kafka")]
mod kafka;
mod manual;
mod output;
mod plan;
mod reload;
mod schedule;
mod sql;
mod status;
mod thread;
mod transform;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::Duration;

use self::addresses::Addresses;
use self::arguments::{Arguments, Command};
use self::output::print;
use self::reload::{LoadSettings, reloading};
use crate::admin::{self, Setup};
use crate::config::{Environment, LogFormat, Settings};
use crate::engine::{self, Daemon, Goal, Outcome, Source, TableStates};
use crate::error::{Kind, Result};
use crate::neo4j::Neo4jTarget;
use crate::postgres::{PostgresSource, SourceAddress, filter_probe};
use crate::web::Role;

/// Whether a command that ran to its end found all as it should be.
#[derive(Clone, Copy)]
enum Verdict {
    Good,
    Bad,
}

pub async fn main() -> ExitCode {
    let mut log_format = LogFormat::Text;
    match dispatch(&mut log_format).await {
        Ok(Verdict::Good) => ExitCode::SUCCESS,
        Ok(Verdict::Bad) => ExitCode::FAILURE,
        Err(error) => {
            output::report(&error, log_format);
            ExitCode::from(if error.kind == Kind::Usage { 2 } else { 1 })
        }
    }
}

/// Sets `log_format` as soon as the settings are known.
async fn dispatch(log_format: &mut LogFormat) -> Result<Verdict> {
    let Arguments { command, options } = Arguments::read()?;
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let environment: Environment = variables.collect();
    let flags = Vec::from_iter(options.flags().into_iter().chain(command.flag()));
    let load = || Settings::load(options.config.as_deref(), &environment, flags.clone());
    let settings = load()?;
    *log_format = settings.log_format;
    output::start_logging(settings.log_format);
    let addresses = Addresses { settings: &settings, environment: &environment };
    let (source, setup) = (|| addresses.source(), || addresses.setup());
    if command.involves_kafka(&settings) {
        #[cfg(feature = "kafka")]
        return Box::pin(kafka::run(command, &addresses, &load)).await;
        #[cfg(not(feature = "kafka"))]
        return Err(Kind::Usage
            .because("this walgraph was built without Kafka")
            .remedy("build it with the feature `kafka`"));
    }
    match command {
        Command::Capture { .. } | Command::Sink { .. } => unreachable!("they involve Kafka"),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man { dir } => manual::man(dir.as_deref()),
        Command::Init { output } => Box::pin(plan::init(&settings, &source()?, &output)).await,
        Command::Plan { suggest: true, .. } => plan::suggest(&settings, &source()?).await,
        Command::Plan { compare: true, format, .. } => plan::compare(&settings, &source()?, format).await,
        Command::Plan { format, .. } => plan::show(&settings, &source()?, format).await,
        Command::Export { format, output, follow } => {
            let stop = daemon::stop_on_signal()?;
            Box::pin(export::run(&settings, &source()?, (format, output.as_deref(), follow), &stop)).await
        }
        Command::Sql(arguments) => sql::run(arguments, &addresses).await,
        Command::Transform(arguments) => transform::run(arguments, &addresses).await,
        Command::Check { fix } => {
            check::run(&settings, &source()?, addresses.graph_if_given()?.as_ref(), fix).await
        }
        Command::Run { once, resync, .. } => {
            let goal = if once { Goal::CatchUp } else { Goal::Follow };
            replicate(&setup()?, &environment, (goal, resync), &load).await
        }
        Command::Load { resync } => replicate(&setup()?, &environment, (Goal::Load, resync), &load).await,
        Command::Wait { timeout, strict } => judge_wait(wait(&setup()?, timeout).await?, strict),
        Command::Verify { repair } => verify(&setup()?, repair).await,
        Command::Reread { tables } => reread(&source()?, &settings, &tables).await,
        Command::Status { format } => {
            let setup = setup()?;
            let survey =
                admin::survey(setup.blank_status(), &settings.name, Some(&setup.source), Some(&setup.graph));
            status::show(Box::pin(survey).await?, &settings, format).await
        }
        Command::Drop { yes, data } => tear_down(&setup()?, yes, data).await,
    }
}

async fn replicate(
    setup: &Setup,
    environment: &Environment,
    (goal, resync): (Goal, bool),
    load: LoadSettings<'_>,
) -> Result<Verdict> {
    let settings = &setup.settings;
    let has_console = settings.console.is_enabled && goal == Goal::Follow;
    let console = if has_console { Some(console::open(setup).await?) } else { None };
    let schedule = if goal == Goal::Follow {
        Some(schedule::Schedule::read(settings, environment).await?)
    } else {
        None
    };
    let work = async |daemon: &Daemon| {
        let replicating = reloading(daemon, Some(load), from_postgres_to_neo4j(daemon, setup));
        let Some(schedule) = schedule else { return replicating.await };
        tokio::select! {
            outcome = replicating => outcome,
            never = schedule.keep_fresh(daemon.monitor()) => match never {},
        }
    };
    daemon::run(settings, setup.blank_status(), (goal, resync), Role::Replicator(console), work).await
}

async fn from_postgres_to_neo4j(daemon: &Daemon, setup: &Setup) -> Result<Outcome> {
    let probe = || filter_probe(&setup.source, daemon.name());
    let connect_target = async || Neo4jTarget::connect(daemon, &setup.graph, Some(probe())).await;
    let connect_source = async || PostgresSource::connect(&setup.source, daemon.name()).await;
    engine::replicate(daemon, connect_source, connect_target).await
}

async fn wait(setup: &Setup, timeout: Option<Duration>) -> Result<TableStates> {
    engine::wait(&setup.settings.name, timeout, async || setup.connect().await).await
}

/// Warns of the tables that are out of sync, and fails for them if `strict`.
fn judge_wait(tables: TableStates, strict: bool) -> Result<Verdict> {
    tables.troubles().for_each(|trouble| tracing::warn!("{trouble}"));
    match tables.troubles().next().filter(|_| strict) {
        Some(trouble) => Err(Kind::Refused
            .because(format!("caught up, but {} is out of sync", trouble.table))
            .remedy("`walgraph status` names each such table, with the remedy")),
        None => Ok(Verdict::Good),
    }
}

async fn reread(source: &SourceAddress, settings: &Settings, named: &[String]) -> Result<Verdict> {
    let admin::Reread { tables, is_taken } = admin::reread(source, settings, named).await?;
    let subject = match tables.as_deref() {
        None => "Every table".to_owned(),
        Some([table]) => table.to_string(),
        Some(tables) => {
            format!("Each of {}", Vec::from_iter(tables.iter().map(ToString::to_string)).join(", "))
        }
    };
    print(match is_taken {
        true => format!("{subject} is being read again. `walgraph wait` returns when that is done.\n"),
        false => format!("{subject} will be read again when `run` or `capture` next starts.\n"),
    });
    Ok(Verdict::Good)
}

async fn verify(setup: &Setup, repair: bool) -> Result<Verdict> {
    let compare = async || {
        let (source, graph) = setup.connect().await?;
        engine::verify(&setup.settings, &source, &graph).await
    };
    let mut report = compare().await?;
    print(&report);
    if repair && !report.is_equal() {
        print("Repairing.\n");
        let (source, graph) = setup.connect().await?;
        // A daemon would ignore the request of a role that may not replicate.
        if source.slot_status().await?.is_some() {
            source.try_replication().await?;
        }
        if let Some(daemon) = engine::request_repair(&setup.settings, &source, &graph, &report).await? {
            Box::pin(from_postgres_to_neo4j(&daemon, setup)).await?;
        }
        report = compare().await?;
        print(&report);
    }
    Ok(if report.is_equal() { Verdict::Good } else { Verdict::Bad })
}

async fn tear_down(setup: &Setup, yes: bool, with_data: bool) -> Result<Verdict> {
    let data =
        if with_data { "and every node and relationship that it made" } else { "but not the graph's data" };
    let what =
        format!("this removes the slot, publication and bookkeeping named {}, {data}", setup.settings.name);
    confirm(what, yes)?;
    admin::tear_down(setup, with_data, |thing| print(format!("Removed {thing}.\n")))
        .await
        .map(|()| Verdict::Good)
}

fn confirm(what: String, yes: bool) -> Result<()> {
    if yes || confirmed(&what) {
        Ok(())
    } else {
        Err(Kind::Usage.because(what).remedy("add --yes to go ahead"))
    }
}

fn confirmed(what: &str) -> bool {
    if !std::io::stdin().is_terminal() {
        return false;
    }
    eprint!("{what}. Go ahead? [y/N] ");
    std::io::stdin()
        .lines()
        .next()
        .and_then(Result::ok)
        .is_some_and(|answer| matches!(answer.trim(), "y" | "Y" | "yes"))
}
