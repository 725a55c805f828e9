//! Joins the status page's console to the translator and the explorer.

use futures_util::FutureExt;
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::thread::on_own_thread;
use crate::admin::Setup;
use crate::error::{Kind, Result};
use crate::explore::Explorer;
use crate::sql::{self, Databases};
use crate::web::{Console, Question, Subject};

pub async fn open(setup: &Setup) -> Result<Console> {
    let own = (setup.settings.clone(), setup.source.clone(), setup.graph.clone());
    // Connections of its own show each query the schema as it is now, and closing them ends what still runs.
    let answer = move |question: Question| {
        let (settings, source, graph) = own.clone();
        on_own_thread(move |runtime| answer(runtime, &Setup { settings, source, graph }, &question)).boxed()
    };
    Console::new(&setup.settings, Box::new(answer)).await
}

fn answer(runtime: &Handle, Setup { settings, source, graph }: &Setup, question: &Question) -> Result<Value> {
    let (Question { subject, text, monitor, cancel }, limits) = (question, &settings.console);
    let catch_up = || {
        let caught_up = async { timeout(limits.time_limit, monitor.waiters().caught_up(None)).await.ok() };
        monitor.is_leading() && runtime.block_on(cancel.run_until_cancelled(caught_up)).flatten().is_some()
    };
    // A click on a node should not wait for a backlog.
    let is_current = *subject == Subject::Step || catch_up();
    if *subject == Subject::Sql {
        let databases =
            Databases::connect(runtime, settings, (source, Some(graph)), Some(limits.time_limit))?;
        return Ok(sql::report(&databases.cancelled_by(cancel.clone()), text, limits.rows, &|| {
            is_current && catch_up()
        }));
    }
    let explore = async {
        let explorer = Explorer::connect(graph, &settings.name).await?;
        let work = async {
            if *subject == Subject::Step {
                explorer.step(text).await
            } else {
                explorer.answer(text, limits.rows).await
            }
        };
        let too_slow = format!("Neo4j did not finish within {} s", limits.time_limit.as_secs());
        let remedy = "ask for less, or raise console.seconds";
        timeout(limits.time_limit, work).await.map_err(|_| Kind::Slow.because(too_slow).remedy(remedy))?
    };
    let outcome = runtime.block_on(Box::pin(cancel.run_until_cancelled(explore)));
    outcome.unwrap_or_else(|| Err(Kind::Refused.because("the query was cancelled")))
}
