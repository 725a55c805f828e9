//! Removes what walgraph made. The checkpoint goes last, so an interrupted removal can be run again.

use std::time::Duration;

use super::Setup;
use super::check::same_source;
use super::daemon::lead_or_refuse;
use super::labels::label_conflicts;
use super::migrate::{drop_indexes, make_edit};
use super::retry::Throttle;
use super::workers::{Company, Workers};
use crate::change::{Checkpoint, History, Model};
use crate::config::{InstanceName, Settings};
use crate::error::{Kind, Result};
use crate::metrics::Monitor;
use crate::neo4j::{Claim, Graph, Index, despite_conflicts};
use crate::plan::{Edit, PartPlan, Plan, derive, names_of};
use crate::postgres::Session;
use crate::status::Status;

/// Tells `removed` of each thing that is gone.
pub async fn tear_down(setup: &Setup, with_data: bool, removed: impl Fn(&str)) -> Result<()> {
    let name = &setup.settings.name;
    let source = Session::connect(&setup.source).await?;
    let server = source.server().await?;
    // A graph that is gone for good must not keep the slot alive; but one that answers must be the right one.
    let graph = Graph::connect(&setup.graph).await;
    let checkpoint = match &graph {
        Ok(graph) => graph.checkpoint(name).await?,
        Err(_) => None,
    };
    checkpoint.iter().try_for_each(|checkpoint| same_source(checkpoint, &server))?;
    if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.history.is_relayed()) {
        return Err(Kind::Usage
            .because("the graph is fed through Kafka")
            .remedy("add --brokers, so that the topics go too"));
    }
    lead_or_refuse(&source, name).await?;

    clean_source(&source, name, &removed).await?;

    let graph = graph.map_err(|error| error.during("the source is clean, but the graph is not"))?;
    let model = match &checkpoint {
        Some(_) => graph.model(name).await?,
        None if with_data => left_behind(setup, &source, &graph).await?,
        None => None,
    };
    let stored = model.map(|model| (checkpoint.unwrap_or_else(|| Checkpoint::new(server.id)), model));
    let keep_lead = async {
        while source.pulse().await.is_ok() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        std::future::pending().await
    };
    let leads = async { source.pulse().await.map(drop) };
    tokio::select! {
        outcome = Box::pin(clean_graph(&setup.settings, graph, stored, with_data, leads, removed)) => outcome,
        never = keep_lead => never,
    }
}

/// `source` must lead.
pub(super) async fn clean_source(
    source: &Session,
    name: &InstanceName,
    removed: impl Fn(&str),
) -> Result<()> {
    let server = source.server().await?;
    if source.slot(name).await?.is_some_and(|slot| slot.serves(&server)) {
        source.drop_slot(name).await?;
        removed(&format!("the slot {name}"));
    }
    match source.schema(name).await?.publication {
        Some(publication) if publication.owned => {
            source.drop_publication(name).await?;
            removed(&format!("the publication {name}"));
        }
        Some(_) => tracing::warn!("the publication {name} stays: only its owner may drop it"),
        None => {}
    }
    Ok(())
}

/// The data that an earlier `drop` kept. Its constraints still bear walgraph's names, which no one else's do.
async fn left_behind(setup: &Setup, source: &Session, graph: &Graph) -> Result<Option<Model>> {
    let Settings { name, mapping, .. } = &setup.settings;
    let plan = derive(&source.schema(name).await?, mapping, name.as_str(), &Plan::default());
    let (in_use, ours) = (graph.labels_in_use(plan.labels()).await?, graph.own_indexes().await?);
    let is_filled =
        |table: &&PartPlan| table.key.is_some() && table.label().is_some_and(|it| in_use.contains(it));
    let marked: Vec<bool> =
        plan.tables.iter().filter(is_filled).map(|it| ours.contains(&Index::of_identity(it))).collect();
    let is_unclaimed = label_conflicts(graph, name, &plan, &Model::default(), true).await?.is_empty();
    Ok((is_unclaimed && !marked.is_empty() && !marked.contains(&false))
        .then(|| Model { plan, ..Model::default() }))
}

pub(super) async fn clean_graph(
    settings: &Settings,
    graph: Graph,
    stored: Option<(Checkpoint, Model)>,
    with_data: bool,
    leads: impl Future<Output = Result<()>>,
    removed: impl Fn(&str),
) -> Result<()> {
    let (name, throttle, none) = (&settings.name, Throttle::new(settings.limits), Plan::default());
    let Some((checkpoint, model)) = stored else {
        tracing::warn!(
            "the graph has no checkpoint named {name}, so nothing in it is known to be walgraph's"
        );
        return Ok(());
    };
    let claim = Claim::whole(name);
    graph.claim(&claim, 1, &checkpoint, leads).await?;
    // A sink may have moved on since the first look.
    let checkpoint = graph.checkpoint(name).await?.unwrap_or(checkpoint);

    let monitor = Monitor::new(Status::default());
    let workers = Workers::new(graph, claim, 1, &throttle, &monitor);
    let history = if checkpoint.history.is_relayed() { History::Stranded } else { History::Lost };
    let (claim, lost) = (&workers.claim, Checkpoint { history, ..checkpoint.clone() });
    workers
        .run(&none, Company::Alone, async |it| it.transaction().await?.save(claim, &checkpoint, &lost).await)
        .await?;

    let mut indexes = Vec::new();
    for plan in model.replaces.iter().chain([&model.plan]) {
        indexes
            .extend(Index::needed_by(plan).into_iter().filter(|index| with_data || index.is_bookkeeping()));
        let in_use = workers.graph.labels_in_use(plan.all_labels()).await?;
        for table in plan.tables.iter().rev().filter(|table| table.may_have_rows(&in_use)) {
            for edit in if with_data { vec![Edit::RemoveRows] } else { bookkeeping_removals(table) } {
                make_edit(&workers, table, &edit).await?;
            }
        }
    }
    drop_indexes(&workers, indexes).await?;
    workers
        .run(&none, Company::Alone, async |writer| writer.transaction().await?.forget(claim).await)
        .await?;
    if workers.graph.neighbours(name).await?.is_empty() {
        let of_store = Vec::from_iter(Index::of_store());
        despite_conflicts(async || workers.graph.drop_indexes(None, &of_store).await).await?;
    }
    removed(if with_data {
        "the graph's mapped data and bookkeeping"
    } else {
        "the graph's bookkeeping; its data stays"
    });
    Ok(())
}

fn bookkeeping_removals(table: &PartPlan) -> Vec<Edit> {
    let mut names = names_of(table.properties.iter().filter(|it| it.name.is_bookkeeping()));
    names.extend(table.markers());
    let waiting_rows = table.label().is_none().then_some(Edit::RemoveWaitingRows);
    waiting_rows.into_iter().chain((!names.is_empty()).then_some(Edit::RemoveProperties(names))).collect()
}
