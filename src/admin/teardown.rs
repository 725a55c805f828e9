//! Removes what walgraph made: first in the source, then in the graph. An interrupted removal can be run again.

use std::time::Duration;

use super::Setup;
use crate::config::{InstanceName, Settings};
use crate::engine::{Checkpoint, Model, Source, lead_or_refuse};
use crate::error::{Kind, Result};
use crate::neo4j::{Graph, Index, label_conflicts, remove_from_graph};
use crate::plan::{PartPlan, Plan};
use crate::postgres::PostgresSource;

/// Tells `removed` of each thing that is gone.
pub async fn tear_down(setup: &Setup, with_data: bool, removed: impl Fn(&str)) -> Result<()> {
    let name = &setup.settings.name;
    let source = setup.connect_source().await?;
    // A graph that is gone for good must not keep the slot alive; but one that answers must be the right one.
    let graph = Graph::connect(&setup.graph).await;
    let checkpoint = match &graph {
        Ok(graph) => graph.checkpoint(name).await?,
        Err(_) => None,
    };
    checkpoint.iter().try_for_each(|checkpoint| checkpoint.source.require(source.id(), "graph"))?;
    if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.history.is_relayed()) {
        return Err(Kind::Usage
            .because("the graph is fed through Kafka")
            .remedy("add --brokers, so that the topics go too"));
    }
    lead_or_refuse(name, &source).await?;

    clean_source(&source, name, &removed).await?;

    let graph = graph.map_err(|error| {
        error.during("walgraph's objects are removed from the source, but not from the graph")
    })?;
    let model = match &checkpoint {
        Some(_) => graph.model(name).await?,
        None if with_data => left_behind(setup, &source, &graph).await?,
        None => None,
    };
    let stored =
        model.map(|model| (checkpoint.unwrap_or_else(|| Checkpoint::new(source.id().clone())), model));
    let keep_lead = async {
        while source.heartbeat().await.is_ok() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        std::future::pending().await
    };
    let still_leads = async { source.heartbeat().await.map(drop) };
    tokio::select! {
        outcome = Box::pin(clean_graph(&setup.settings, graph, stored, with_data, still_leads, removed)) => outcome,
        never = keep_lead => never,
    }
}

/// Drops the slot and the publication. `source` must have the lead.
pub(super) async fn clean_source(
    source: &PostgresSource,
    name: &InstanceName,
    removed: impl Fn(&str),
) -> Result<()> {
    if source.slot_status().await?.is_some() {
        source.session().drop_slot(name).await?;
        removed(&format!("the slot {name}"));
    }
    match source.schema().await?.publication {
        Some(publication) if publication.owned => {
            source.session().drop_publication(name).await?;
            removed(&format!("the publication {name}"));
        }
        Some(_) => tracing::warn!("the publication {name} stays: only its owner may drop it"),
        None => {}
    }
    Ok(())
}

/// The model of the data that an earlier `drop` kept. Its constraints still bear walgraph's names, which no one else's do.
async fn left_behind(setup: &Setup, source: &PostgresSource, graph: &Graph) -> Result<Option<Model>> {
    let Settings { name, mapping, .. } = &setup.settings;
    let plan = source.plan(&source.schema().await?, mapping, &Plan::default()).await?;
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
    still_leads: impl Future<Output = Result<()>>,
    removed: impl Fn(&str),
) -> Result<()> {
    let Some(stored) = stored else {
        let name = &settings.name;
        tracing::warn!(
            "the graph has no checkpoint named {name}, so nothing in it is known to be walgraph's"
        );
        return Ok(());
    };
    remove_from_graph(settings, graph, stored, with_data, still_leads).await?;
    removed(if with_data {
        "the graph's mapped data and bookkeeping"
    } else {
        "the graph's bookkeeping; its data stays"
    });
    Ok(())
}
