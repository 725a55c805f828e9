//! What the page asks for, beyond the status.

use serde_json::{Value, json};

use crate::engine::{Monitor, Sample};
use crate::plan::{Arrow, Label, PartPlan, Plan};

/// All that changes from second to second.
pub fn live(monitor: &Monitor, lag_limit: f64, has_console: bool) -> Value {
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
        "console": has_console,
    })
}

/// The labels in load order, and the relationship types between them. Each names its table.
pub fn model(plan: &Plan) -> Value {
    let node = |table: &PartPlan| Some(json!({"table": table.name.to_string(), "label": table.label()?}));
    let edges = |table: &PartPlan| -> Vec<Value> {
        let (name, is_join) = (table.name.to_string(), table.label().is_none());
        let edge = |it: Arrow| json!({"table": name, "from": it.start, "type": it.relationship_type, "to": it.end, "join": is_join});
        table.shape.arrows().into_iter().map(edge).collect()
    };
    let value_node = |label: &Label| {
        let sharer = plan.tables.iter().find(|it| it.shared_values().any(|it| it.parent_label == *label))?;
        Some(json!({"table": sharer.name.to_string(), "label": label}))
    };
    json!({
        "nodes": plan.tables.iter().filter_map(node).chain(plan.value_labels().into_iter().filter_map(value_node)).collect::<Value>(),
        "edges": plan.tables.iter().flat_map(edges).collect::<Value>(),
    })
}
