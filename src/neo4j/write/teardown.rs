//! Removes what walgraph made in the graph. The checkpoint goes last, so an interrupted removal can be run again.

use super::access::Access;
use super::migrate::{drop_indexes, make_edit, remove_unused_values};
use super::workers::Workers;
use super::writer::Writer;
use crate::config::Settings;
use crate::engine::{Checkpoint, Daemon, Goal, History, Model};
use crate::error::Result;
use crate::neo4j::{Graph, Index, SharedValues, despite_conflicts};
use crate::plan::{Edit, PartPlan, Plan, names_of};

/// Removes the bookkeeping, and `with_data` the mapped rows too, unless `still_leads` fails.
pub async fn remove_from_graph(
    settings: &Settings,
    graph: Graph,
    (checkpoint, model): (Checkpoint, Model),
    with_data: bool,
    still_leads: impl Future<Output = Result<()>>,
) -> Result<()> {
    let (daemon, no_plan) = (Daemon::unattended(settings.clone(), Goal::Load), Plan::default());
    let workers = Workers::new(&daemon, graph, 1);
    let (graph, claim) = (workers.graph(), workers.claim());
    graph.claim(claim, 1, &checkpoint, still_leads).await?;
    // A sink may have moved on since the first look.
    let checkpoint = graph.checkpoint(claim.name()).await?.unwrap_or(checkpoint);

    // From here on, a start must not take the graph for whole.
    let history = if checkpoint.history.is_relayed() { History::Stranded } else { History::Lost };
    let lost = Checkpoint { history, ..checkpoint.clone() };
    let save = async |writer: &mut Writer| writer.transaction().await?.save(claim, &checkpoint, &lost).await;
    workers.run(&no_plan, Access::Exclusive, save).await?;

    let mut indexes = Vec::new();
    for plan in model.replaces.iter().chain([&model.plan]) {
        indexes
            .extend(Index::needed_by(plan).into_iter().filter(|index| with_data || index.is_bookkeeping()));
        let in_use = graph.labels_in_use(plan.all_labels()).await?;
        for part in plan.tables.iter().rev().filter(|part| part.may_have_rows(&in_use)) {
            for edit in if with_data { vec![Edit::RemoveRows] } else { bookkeeping_removals(part) } {
                make_edit(&workers, part, &edit).await?;
            }
        }
        for label in plan.value_labels() {
            remove_unused_values(&workers, &SharedValues::new(plan, label)).await?;
        }
        if with_data {
            despite_conflicts(async || graph.drop_mapped_indexes(claim, plan, &no_plan).await).await?;
        }
    }
    drop_indexes(&workers, indexes).await?;
    let forget = async |writer: &mut Writer| writer.transaction().await?.forget(claim).await;
    workers.run(&no_plan, Access::Exclusive, forget).await?;
    if graph.neighbours(claim.name()).await?.is_empty() {
        let of_store = Vec::from_iter(Index::of_store());
        despite_conflicts(async || graph.drop_indexes(None, &of_store).await).await?;
    }
    Ok(())
}

fn bookkeeping_removals(part: &PartPlan) -> Vec<Edit> {
    let mut names = names_of(part.properties.iter().filter(|it| it.name.is_bookkeeping()));
    names.extend(part.markers());
    let waiting_rows = part.label().is_none().then_some(Edit::RemoveWaitingRows);
    waiting_rows.into_iter().chain((!names.is_empty()).then_some(Edit::RemoveProperties(names))).collect()
}
