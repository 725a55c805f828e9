//! Where the graph stands, from the two servers alone.

use serde::Serialize;

use super::Setup;
use super::check::same_source;
use crate::change::{History, Lsn, TableState};
use crate::error::Result;
use crate::neo4j::Graph;
use crate::plan::Referrer;
use crate::postgres::Session;

#[derive(Debug, Serialize)]
pub struct Status {
    pub name: String,
    pub database: String,
    /// `empty`, `loading`, `loaded`, `following` or `stopped`.
    pub phase: &'static str,
    pub running: bool,
    pub position: Option<Lsn>,
    pub source_position: Lsn,
    pub lag_bytes: Option<u64>,
    /// An upper bound.
    pub lag_seconds: Option<f64>,
    pub slot: Option<SlotStatus>,
    pub tables: Vec<TableStatus>,
}

#[derive(Debug, Serialize)]
pub struct SlotStatus {
    pub active: bool,
    pub invalidated: bool,
    pub retained_bytes: Option<i64>,
}

#[derive(Debug, Serialize)]
pub struct TableStatus {
    pub table: String,
    /// `in_sync`, `unread`, `held` or `incomplete`.
    pub state: &'static str,
    pub cause: Option<String>,
    pub remedy: Option<String>,
    /// References whose parent is not in the graph.
    pub waiting_references: u64,
}

pub async fn status(setup: &Setup) -> Result<Status> {
    let name = &setup.settings.name;
    let (source, graph) = (Session::connect(&setup.source).await?, Graph::connect(&setup.graph).await?);
    let (server, running) = (source.server().await?, source.is_led(name).await?);
    let (checkpoint, model) = (graph.checkpoint(name).await?, graph.model(name).await?.unwrap_or_default());
    checkpoint.iter().try_for_each(|checkpoint| same_source(checkpoint, &server))?;
    let pulse = source.pulse().await?;
    let position = checkpoint.as_ref().and_then(|checkpoint| checkpoint.history.position());
    let ledger = checkpoint.as_ref().map(|checkpoint| checkpoint.ledger.clone()).unwrap_or_default();
    let is_whole = ledger.unread().next().is_none();

    let mut tables = Vec::new();
    let (in_use, mut transaction) =
        (graph.labels_in_use(model.plan.all_labels()).await?, graph.begin().await?);
    let outside_plan = ledger.troubles().map(|it| it.table).filter(|table| model.plan.table(table).is_none());
    for name in model.plan.tables.iter().map(|table| &table.name).chain(outside_plan) {
        let trouble = ledger.troubles().find(|trouble| trouble.table == name);
        let (state, cause) = match (ledger.get(name), trouble) {
            (Some(TableState::Unread { reason }), _) => ("unread", Some(reason.clone())),
            (Some(TableState::Held { cause, .. }), _) => ("held", Some(cause.clone())),
            (_, Some(rejection)) => ("incomplete", Some(rejection.cause.to_owned())),
            (_, None) => ("in_sync", None),
        };
        let remedy = trouble.map(|trouble| trouble.remedy.to_owned());
        let mut waiting_references = 0;
        if let Some(table) = model.plan.table(name).filter(|_| state == "in_sync") {
            // A join row waits as a whole.
            let is_counted = |it: &Referrer| {
                in_use.contains(it.waiting_label()) && !matches!(it, Referrer::Join { end: 1, .. })
            };
            for referrer in table.references().filter(is_counted) {
                waiting_references += transaction.count_waiting(referrer, usize::MAX).await?;
            }
        }
        tables.push(TableStatus { table: name.to_string(), state, cause, remedy, waiting_references });
    }
    transaction.commit().await?;

    let lag_bytes = position.map(|position| pulse.flushed.0.saturating_sub(position.lsn.0));
    let slot = source.slot(name).await?.filter(|slot| slot.serves(&server));
    Ok(Status {
        name: name.to_string(),
        database: server.id.database,
        phase: match checkpoint.map(|checkpoint| checkpoint.history) {
            Some(History::Followed { .. }) if running && is_whole => "following",
            _ if running => "loading",
            None => "empty",
            Some(History::Unfollowed | History::Lost) if is_whole && !tables.is_empty() => "loaded",
            Some(_) => "stopped",
        },
        running,
        position: position.map(|position| position.lsn),
        source_position: pulse.flushed,
        lag_bytes,
        lag_seconds: position.map(|position| match lag_bytes {
            Some(0) if is_whole => 0.0,
            _ => ((pulse.now - position.current_at).max(0) / 1000) as f64 / 1e3,
        }),
        slot: slot.map(|it| SlotStatus {
            active: it.active,
            invalidated: it.invalidated,
            retained_bytes: it.retained_bytes,
        }),
        tables,
    })
}
