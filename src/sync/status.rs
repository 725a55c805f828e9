//! Where the graph stands, by what each of the two servers can tell.

use super::Setup;
use super::check::same_source;
use crate::change::{Checkpoint, History};
use crate::error::Result;
use crate::neo4j::Graph;
use crate::plan::{Referrer, TablePlan};
use crate::postgres::{Pulse, Server, Session};
use crate::status::{Condition, Phase, Problem, Status, TableStatus};

pub struct Survey {
    pub status: Status,
    pub has_source: bool,
    pub has_graph: bool,
}

/// A server that cannot be asked is one of the status's problems, and no error.
pub async fn survey(setup: &Setup) -> Result<Survey> {
    let mut status = setup.blank_status();
    // The graph comes first, so that its position is never past the source's.
    let graph = ask_graph(setup, &mut status).await;
    let source = ask_source(setup, &mut status).await;
    status.problems =
        source.as_ref().err().into_iter().chain(graph.as_ref().err()).map(Problem::from).collect();
    if let (Ok((server, pulse)), Ok(checkpoint)) = (&source, &graph) {
        checkpoint.iter().try_for_each(|checkpoint| same_source(checkpoint, server))?;
        compare(&mut status, pulse, checkpoint.as_ref());
    }
    Ok(Survey { status, has_source: source.is_ok(), has_graph: graph.is_ok() })
}

async fn ask_source(setup: &Setup, status: &mut Status) -> Result<(Server, Pulse)> {
    let (name, source) = (&setup.settings.name, Session::connect(&setup.source).await?);
    let (server, pulse) = (source.server().await?, source.pulse().await?);
    status.running = source.is_led(name).await?;
    status.slot = source.slot(name).await?.filter(|slot| slot.serves(&server)).map(|slot| slot.status);
    (status.source_id, status.source_position) = (Some(server.id.clone()), Some(pulse.flushed));
    Ok((server, pulse))
}

async fn ask_graph(setup: &Setup, status: &mut Status) -> Result<Option<Checkpoint>> {
    let (name, graph) = (&setup.settings.name, Graph::connect(&setup.graph).await?);
    let Some(checkpoint) = graph.checkpoint(name).await? else { return Ok(None) };
    let plan = graph.model(name).await?.unwrap_or_default().plan;
    let (in_use, mut tables) = (graph.labels_in_use(plan.all_labels()).await?, Vec::new());
    for (name, mut table) in TableStatus::all(&plan, &checkpoint.ledger) {
        // One that is unread may lack its indexes.
        let (parts, may_wait) = (plan.parts(name), |it: Referrer| in_use.contains(it.waiting_label()));
        if table.state != Condition::Unread && parts.iter().flat_map(TablePlan::references).any(may_wait) {
            table.waiting_references = graph.count_waiting(parts).await?;
        }
        tables.push(table);
    }
    (status.tables, status.position) = (tables, checkpoint.history.position().map(|position| position.lsn));
    Ok(Some(checkpoint))
}

fn compare(status: &mut Status, pulse: &Pulse, checkpoint: Option<&Checkpoint>) {
    let is_whole = status.tables.iter().all(|table| table.state != Condition::Unread);
    status.phase = match checkpoint.map(|checkpoint| checkpoint.history) {
        Some(History::Followed { .. }) if status.running && is_whole => Phase::Following,
        _ if status.running => Phase::Reading,
        None => Phase::Empty,
        Some(History::Unfollowed | History::Lost) if is_whole && !status.tables.is_empty() => Phase::Loaded,
        Some(_) => Phase::Stopped,
    };
    match checkpoint.map(|checkpoint| checkpoint.history) {
        Some(History::Followed { position, .. }) => {
            status.problems.extend(Problem::of_slot(status.slot));
            let bytes = pulse.flushed.0.saturating_sub(position.lsn.0);
            let seconds = ((pulse.now - position.current_at).max(0) / 1000) as f64 / 1e3;
            status.lag_bytes = Some(bytes);
            // The checkpoint does not say since when a table is unread.
            status.lag_seconds = is_whole.then_some(if bytes == 0 { 0.0 } else { seconds });
        }
        Some(History::Lost) if status.phase == Phase::Stopped => {
            status.problems.extend(Problem::of_slot(None))
        }
        _ => {}
    }
}
