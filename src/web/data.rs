//! What the page asks for, beyond the status.

use serde_json::{Value, json};

use crate::metrics::{Monitor, Sample};
use crate::plan::{Plan, Shape, TablePlan};

/// All that changes from second to second.
pub fn live(monitor: &Monitor, lag_limit: f64) -> Value {
    let rounded = |number: f64| (number * 100.0).round() / 100.0;
    let sample = |it: Sample| {
        json!([
            rounded(it.at.elapsed().as_secs_f64()),
            it.lag_seconds.map(rounded),
            rounded(it.rows_per_second)
        ])
    };
    json!({
        "status": monitor.status(),
        "lag_limit": lag_limit,
        "samples": monitor.samples().into_iter().map(sample).collect::<Value>(),
        "model": monitor.plan().1,
    })
}

/// The labels in load order, and the relationship types between them. Each names its table.
pub fn model(plan: &Plan) -> Value {
    let node = |table: &TablePlan| Some(json!({"table": table.name.to_string(), "label": table.label()?}));
    let edges = |table: &TablePlan| -> Vec<Value> {
        let edge = |from, kind, to, is_join| json!({"table": table.name.to_string(), "from": from, "type": kind, "to": to, "join": is_join});
        match &table.shape {
            Shape::Node { label, links } => links
                .iter()
                .map(|it| edge(label, &it.relationship_type, &it.reference.parent_label, false))
                .collect(),
            Shape::Relationship(join) => {
                vec![edge(
                    &join.ends[0].parent_label,
                    &join.relationship_type,
                    &join.ends[1].parent_label,
                    true,
                )]
            }
        }
    };
    json!({
        "nodes": plan.tables.iter().filter_map(node).collect::<Value>(),
        "edges": plan.tables.iter().flat_map(edges).collect::<Value>(),
    })
}
