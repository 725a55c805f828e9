//! Where the graph stands, by what each of the two servers can tell.

use futures_util::future::OptionFuture;

use crate::config::InstanceName;
use crate::engine::status::{Condition, Phase, Problem, Status, TableStatus};
use crate::engine::{Checkpoint, FilterProbe, Heartbeat, History, Source, SourceId};
use crate::error::Result;
use crate::neo4j::{Graph, GraphAddress, WaitingReferences};
use crate::plan::{PartPlan, Referrer};
use crate::postgres::{PostgresSource, SourceAddress, filter_probe};

pub struct Survey {
    pub status: Status,
    /// The graph's checkpoint.
    pub checkpoint: Option<Checkpoint>,
    /// The connection to the graph, for further questions.
    pub graph: Option<Graph>,
    /// Whose lock in the graph a walgraph waits for.
    pub blocker: Option<Problem>,
    pub has_source: bool,
    pub has_graph: bool,
    /// Every server that was asked has answered.
    pub is_complete: bool,
}

/// A server that cannot be asked is one of the status's problems, and no error.
pub async fn survey(
    mut status: Status,
    name: &InstanceName,
    source: Option<&SourceAddress>,
    graph: Option<&GraphAddress>,
) -> Result<Survey> {
    let probe = source.map(|address| filter_probe(address, name));
    // The graph comes first, so that its position is never past the source's.
    let graph =
        OptionFuture::from(graph.map(|address| ask_graph(address, name, probe.as_ref(), &mut status)))
            .await
            .transpose();
    let source =
        OptionFuture::from(source.map(|address| ask_source(address, name, &mut status))).await.transpose();
    status.problems =
        source.as_ref().err().into_iter().chain(graph.as_ref().err()).map(Problem::from).collect();
    let (is_complete, source, graph) =
        (status.problems.is_empty(), source.unwrap_or_default(), graph.unwrap_or_default());
    if let (Some((id, heartbeat)), Some((_, checkpoint))) = (&source, &graph) {
        checkpoint.iter().try_for_each(|checkpoint| checkpoint.source.require(id, "graph"))?;
        compare(&mut status, heartbeat.now, checkpoint.as_ref());
    }
    let (graph, checkpoint) = graph.unzip();
    let (has_graph, checkpoint) = (graph.is_some(), checkpoint.flatten());
    status.problems.extend(
        checkpoint.iter().filter(|it| it.history == History::Stranded).map(|_| Problem::of_lost_records()),
    );
    let blocker =
        OptionFuture::from(graph.as_ref().map(Graph::lasting_blocker)).await.and_then(|it| it.ok()?);
    Ok(Survey { status, checkpoint, graph, blocker, has_source: source.is_some(), has_graph, is_complete })
}

async fn ask_source(
    address: &SourceAddress,
    name: &InstanceName,
    status: &mut Status,
) -> Result<(SourceId, Heartbeat)> {
    let source = PostgresSource::connect(address, name).await?;
    let heartbeat = source.heartbeat().await?;
    (status.running, status.slot) = (source.is_led().await?, source.slot_status().await?);
    (status.source_id, status.source_position) = (Some(source.id().clone()), Some(heartbeat.flushed));
    Ok((source.id().clone(), heartbeat))
}

async fn ask_graph(
    address: &GraphAddress,
    name: &InstanceName,
    probe: Option<&FilterProbe>,
    status: &mut Status,
) -> Result<(Graph, Option<Checkpoint>)> {
    let graph = Graph::connect(address).await?;
    let Some(checkpoint) = graph.checkpoint(name).await? else { return Ok((graph, None)) };
    let plan = graph.model(name).await?.unwrap_or_default().plan;
    let (in_use, mut tables) = (graph.labels_in_use(plan.all_labels()).await?, Vec::new());
    for (name, mut table) in TableStatus::all(&plan, &checkpoint.tables) {
        // A table that is unread may lack its indexes.
        let (parts, may_wait) = (plan.parts(name), |it: Referrer| in_use.contains(it.waiting_label()));
        if table.state != Condition::Unread && parts.iter().flat_map(PartPlan::references).any(may_wait) {
            let references = WaitingReferences::of(&plan, name);
            // If the source is at fault, that is told as a problem of its own.
            let counts = match references.count(&graph, probe).await {
                Ok(counts) => counts,
                Err(_) => references.count(&graph, None).await?,
            };
            (table.waiting_references, table.filtered_references) = (counts.orphans, counts.filtered);
        }
        tables.push(table);
    }
    (status.tables, status.position) = (tables, checkpoint.history.position().map(|position| position.lsn));
    status.set_in_sync_as_of(checkpoint.history.position().map_or(0, |position| position.current_at));
    Ok((graph, Some(checkpoint)))
}

/// Works out the phase and the lag from the checkpoint. `now` is the source's time.
pub(super) fn compare(status: &mut Status, now: i64, checkpoint: Option<&Checkpoint>) {
    let is_whole = status.tables.iter().all(|table| table.state != Condition::Unread);
    status.phase = match checkpoint.map(|checkpoint| checkpoint.history) {
        Some(History::Followed { .. } | History::Relayed(_)) if status.running && is_whole => {
            Phase::Following
        }
        _ if status.running => Phase::Reading,
        None => Phase::Empty,
        Some(History::Unfollowed | History::Lost) if is_whole && !status.tables.is_empty() => Phase::Loaded,
        Some(_) => Phase::Stopped,
    };
    match checkpoint.map(|checkpoint| checkpoint.history) {
        Some(History::Followed { position, .. } | History::Relayed(position)) => {
            status.problems.extend(Problem::of_slot(status.slot));
            let bytes = status.source_position.unwrap_or_default().0.saturating_sub(position.lsn.0);
            let seconds = ((now - position.current_at).max(0) / 1000) as f64 / 1e3;
            status.lag_bytes = Some(bytes);
            status.in_sync_lag_seconds = Some(if bytes == 0 { 0.0 } else { seconds });
            // The checkpoint does not always say since when a table is unread.
            status.lag_seconds = status.in_sync_lag_seconds.filter(|_| is_whole);
        }
        Some(History::Lost) if status.phase == Phase::Stopped => {
            status.problems.extend(Problem::of_slot(None))
        }
        _ => {}
    }
}
