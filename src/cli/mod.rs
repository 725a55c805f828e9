//! The commands. Results go to standard output; logs, progress and errors to standard error.

mod arguments;
mod check;
mod export;
mod manual;
mod output;
mod plan;
mod status;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use self::arguments::{Arguments, Command};
use self::output::print;
use crate::config::{Environment, LogFormat, Settings};
use crate::error::{Kind, Result};
use crate::metrics::Monitor;
use crate::neo4j::GraphAddress;
use crate::postgres::SourceAddress;
use crate::sync::{self, Goal, Outcome, Setup};
use crate::web;

/// Whether a command that ran to its end found all as it should be.
#[derive(Clone, Copy)]
enum Verdict {
    Good,
    Bad,
}

pub async fn main() -> ExitCode {
    let mut log_format = LogFormat::Text;
    match dispatch(Arguments::parse(), &mut log_format).await {
        Ok(Verdict::Good) => ExitCode::SUCCESS,
        Ok(Verdict::Bad) => ExitCode::FAILURE,
        Err(error) => {
            output::report(&error, log_format);
            ExitCode::from(if error.kind == Kind::Usage { 2 } else { 1 })
        }
    }
}

/// Sets `log_format` as soon as the settings are known.
async fn dispatch(Arguments { command, options }: Arguments, log_format: &mut LogFormat) -> Result<Verdict> {
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let environment: Environment = variables.collect();
    let settings = Settings::load(options.config.as_deref(), &environment, options.flags())?;
    *log_format = settings.log_format;
    output::start_logging(settings.log_format);
    let (source, graph) =
        (|| SourceAddress::new(&settings, &environment), || GraphAddress::new(&settings, &environment));
    let setup =
        || -> Result<Setup> { Ok(Setup { source: source()?, graph: graph()?, settings: settings.clone() }) };
    match command {
        Command::Completions { shell } => manual::completions(shell),
        Command::Man { dir } => manual::man(dir.as_deref()),
        Command::Plan { suggest: true, .. } => plan::suggest(&settings, &source()?).await,
        Command::Plan { compare: true, format, .. } => plan::compare(&settings, &source()?, format).await,
        Command::Plan { format, .. } => plan::show(&settings, &source()?, format).await,
        Command::Export { format, output, follow } => {
            let stop = stop_on_signal()?;
            Box::pin(export::run(&settings, &source()?, (format, output.as_deref(), follow), &stop)).await
        }
        Command::Check { fix } => {
            let graph = GraphAddress::is_given(&settings, &environment).then(graph);
            check::run(&settings, &source()?, graph.transpose()?.as_ref(), fix).await
        }
        Command::Run { once, resync } => {
            replicate(&setup()?, if once { Goal::CatchUp } else { Goal::Follow }, resync).await
        }
        Command::Load { resync } => replicate(&setup()?, Goal::Load, resync).await,
        Command::Wait { timeout } => sync::wait(&setup()?, timeout).await.map(|()| Verdict::Good),
        Command::Verify { repair } => verify(&setup()?, repair).await,
        Command::Status { format } => status::show(&setup()?, format).await,
        Command::Drop { yes, data } => tear_down(&setup()?, yes, data).await,
    }
}

async fn replicate(setup: &Setup, goal: Goal, resync: bool) -> Result<Verdict> {
    let (monitor, stop) = (Arc::new(Monitor::new(setup.blank_status())), stop_on_signal()?);
    if goal == Goal::Follow {
        web::serve(&setup.settings, monitor.clone()).await?;
    }
    match sync::run(setup, goal, resync, &monitor, &stop).await? {
        Outcome::Done => Ok(Verdict::Good),
        Outcome::Stopped if goal == Goal::Follow => Ok(Verdict::Good),
        Outcome::Stopped => {
            Err(Kind::Refused.because("stopped before the end").remedy("run it again to go on"))
        }
        Outcome::OutOfSync => Err(Kind::Refused
            .because("done, but for tables that are out of sync")
            .remedy("`walgraph status` names them, with the way out")),
    }
}

async fn verify(setup: &Setup, repair: bool) -> Result<Verdict> {
    let mut report = sync::verify(setup).await?;
    print(&report);
    if repair && !report.is_equal() {
        print("Repairing.\n");
        sync::repair(setup, &report).await?;
        report = sync::verify(setup).await?;
        print(&report);
    }
    Ok(if report.is_equal() { Verdict::Good } else { Verdict::Bad })
}

async fn tear_down(setup: &Setup, yes: bool, with_data: bool) -> Result<Verdict> {
    let data =
        if with_data { "and every node and relationship that it made" } else { "but not the graph's data" };
    let what =
        format!("this removes the slot, publication and bookkeeping named {}, {data}", setup.settings.name);
    if !yes && !confirmed(&what) {
        return Err(Kind::Usage.because(what).remedy("add --yes to go ahead"));
    }
    sync::tear_down(setup, with_data, |thing| print(format!("Removed {thing}.\n")))
        .await
        .map(|()| Verdict::Good)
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

/// The first SIGTERM or SIGINT asks for a clean stop. The second ends the process, which loses nothing either.
fn stop_on_signal() -> Result<CancellationToken> {
    let listen =
        |kind| signal(kind).map_err(|error| Kind::Refused.because(format!("cannot handle signals: {error}")));
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    let stop = CancellationToken::new();
    let token = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
            if token.is_cancelled() {
                std::process::exit(1);
            }
            tracing::info!("stopping");
            token.cancel();
        }
    });
    Ok(stop)
}
