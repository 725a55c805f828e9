//! Keeps a table from taking over nodes that are someone else's.

use std::collections::HashSet;

use super::{Graph, Index};
use crate::config::InstanceName;
use crate::engine::{Finding, Model};
use crate::error::Result;
use crate::plan::{Label, PartPlan, Plan};

/// The tables of `plan` whose label is new to `model`, and is another instance's or on someone else's nodes.
pub async fn label_conflicts(
    graph: &Graph,
    name: &InstanceName,
    plan: &Plan,
    model: &Model,
    take_over: bool,
) -> Result<Vec<Finding>> {
    let (former, mut new) = (|| model.replaces.iter().chain([&model.plan]), Vec::new());
    let own: HashSet<&Label> = former().flat_map(Plan::labels).collect();
    let given: HashSet<&Label> = former().flat_map(Plan::given_labels).collect();
    for part in &plan.tables {
        let further = part.shape.further_labels().iter().filter(|label| !given.contains(label));
        let found_by = part.label().into_iter().chain(part.shared_values().map(|it| &it.parent_label));
        new.extend(found_by.filter(|label| !own.contains(label)).chain(further).map(|label| (part, label)));
    }
    if new.is_empty() {
        return Ok(Vec::new());
    }
    let (mut in_use, neighbours) =
        (graph.labels_in_use(new.iter().map(|(_, label)| *label)).await?, graph.neighbours(name).await?);
    warn_of_shared_types(plan, &neighbours);
    for label in in_use.clone() {
        if !graph.has_others_than(former().flat_map(|it| &it.tables), &label).await? {
            in_use.remove(&label);
        }
    }
    let finding = |(part, label): (&PartPlan, &Label)| {
        // Anyone's nodes may share a further label, but not one by which rows are found.
        let is_own = !part.shape.further_labels().contains(label);
        let is_theirs = |plan: &Plan| {
            plan.labels().any(|it| it == label) || (is_own && plan.given_labels().any(|it| it == label))
        };
        let (cause, remedy) = match neighbours.iter().find(|(_, model)| is_theirs(&model.plan)) {
            Some((other, _)) => (
                format!("the label {label} belongs to the walgraph named {other}"),
                format!("set --label-prefix, or `walgraph drop --name {other}`"),
            ),
            None if is_own && in_use.contains(label) && !take_over => (
                format!("the graph already has {label} nodes that this walgraph did not make"),
                "set --label-prefix; or start with --resync, which updates those nodes and deletes the ones that match no row"
                    .to_owned(),
            ),
            None => return None,
        };
        Some(Finding::of_table(&part.name, cause, remedy))
    };
    Ok(new.into_iter().filter_map(finding).collect())
}

fn warn_of_shared_types(plan: &Plan, neighbours: &[(String, Model)]) {
    for (other, model) in neighbours {
        let is_shared =
            |part: &&PartPlan| model.plan.tables.iter().any(|theirs| Index::seeks_overlap(part, theirs));
        if let Some(part) = plan.tables.iter().find(is_shared) {
            tracing::warn!(
                "the walgraph named {other} has relationships of the same type and key as {}, and if both delete the same \
                 key at the same moment, Neo4j can hide one; give the table another `type` in the mapping",
                part.name
            );
        }
    }
}
