//! What the commands that write have in common: signals, the web server, and their exit status.

use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::Verdict;
use crate::config::Settings;
use crate::engine::status::Status;
use crate::engine::{Daemon, Goal, Monitor, Outcome, arm_failpoints};
use crate::error::{Kind, Result};
use crate::metrics::Metrics;
use crate::web;

pub async fn run(
    settings: &Settings,
    blank: Status,
    (goal, resync): (Goal, bool),
    role: web::Role,
    work: impl AsyncFnOnce(&Daemon) -> Result<Outcome>,
) -> Result<Verdict> {
    let (metrics, stop, _failpoints) = (Arc::new(Metrics::new()), stop_on_signal()?, arm_failpoints());
    let recorder = metrics.clone();
    let monitor = Arc::new(Monitor::new(blank, move |measurement| recorder.record(measurement)));
    if goal == Goal::Follow {
        web::serve(settings, monitor.clone(), metrics, role).await?;
    }
    match Box::pin(work(&Daemon::new(settings.clone(), goal, resync, monitor, stop))).await? {
        Outcome::Done => Ok(Verdict::Good),
        Outcome::Stopped if goal == Goal::Follow => Ok(Verdict::Good),
        Outcome::Stopped => {
            Err(Kind::Refused.because("stopped before the end").remedy("run it again to go on"))
        }
        Outcome::OutOfSync => Err(Kind::Refused
            .because("finished, but some tables are out of sync")
            .remedy("`walgraph status` names them, with the remedy")),
    }
}

/// The first SIGTERM or SIGINT asks for a clean stop. The second ends the process, which loses nothing either.
pub fn stop_on_signal() -> Result<CancellationToken> {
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
