//! A plan, for programs. It is written out here, so that the stored plan can change without breaking them.

use serde_json::{Value, json};

use crate::plan::{Content, GraphModel, Link, PartPlan, Plan, Property, QueryIndex, Reference, Shape};

pub fn plan(plan: &Plan, model: GraphModel) -> Value {
    let table = |parts: &[PartPlan]| {
        let (head, mut entry) = (&parts[0], part(&parts[0]));
        entry["table"] = json!(head.name.to_string());
        entry["key"] = json!(head.key_names());
        entry["filter"] = json!(head.selection.filter.as_ref().map(|filter| &filter.sql));
        entry["further_parts"] = parts[1..].iter().map(part).collect();
        entry
    };
    json!({
        "model": model.name(),
        "tables": plan.by_table().map(table).collect::<Value>(),
        "left_out": plan.left_out.iter().map(|it| json!({"table": it.table.to_string(), "reason": it.reason})).collect::<Value>(),
        "notes": plan.notes,
    })
}

fn part(part: &PartPlan) -> Value {
    let parent = |it: &Reference| json!({"columns": it.columns, "table": it.parent.as_ref().map(ToString::to_string), "label": it.parent_label});
    let mut entry = match &part.shape {
        Shape::Node { label, further_labels, links } => {
            let link = |it: &Link| json!({"type": it.relationship_type, "to": parent(&it.reference), "direction": it.direction, "closes_cycle": it.closes_cycle});
            json!({"kind": "node", "label": label, "labels": further_labels, "relationships": links.iter().map(link).collect::<Value>()})
        }
        Shape::Relationship(join) => {
            let [from, to] = join.ends.each_ref().map(parent);
            json!({"kind": "relationship", "type": join.relationship_type, "from": from, "to": to})
        }
        Shape::Embedded(embedding) => {
            json!({"kind": "embedded", "in": parent(&embedding.host), "labels": embedding.labels})
        }
    };
    let property = |Property { name, content }: &Property| match content {
        _ if name.is_bookkeeping() => None,
        Content::Value(column) => {
            let column = &part.columns[*column];
            let mut entry =
                json!({"name": name, "column": column.name, "type": column.codec.value_type.graph_type()});
            column.expression.iter().for_each(|it| entry["computed"] = json!(it.sql));
            column.hashing.iter().for_each(|_| entry["hashed"] = json!(true));
            Some(entry)
        }
        Content::Field(column, path) => {
            Some(json!({"name": name, "column": part.columns[*column].name, "path": path, "type": "Any"}))
        }
        _ => None,
    };
    entry["reason"] = json!(part.reason);
    part.label_input().into_iter().for_each(|name| entry["label_from"] = json!(name));
    if !part.indexes.is_empty() {
        let index = |it: &QueryIndex| json!({"name": it.name, "kind": it.kind, "properties": it.properties});
        entry["indexes"] = part.indexes.iter().map(index).collect();
    }
    entry["properties"] = part.properties.iter().filter_map(property).collect();
    entry
}
