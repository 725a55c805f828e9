//! `walgraph plan`, in its three formats.

use std::fmt::Write;

use serde_json::{Value, json};

use super::Verdict;
use super::arguments::PlanFormat;
use super::output::print;
use crate::config::Settings;
use crate::error::Result;
use crate::plan::{Content, Label, Link, Plan, Reference, Shape, TablePlan, natural};
use crate::postgres::{Session, SourceAddress};

pub async fn show(settings: &Settings, source: &SourceAddress, format: PlanFormat) -> Result<Verdict> {
    let schema = Session::connect(source).await?.schema(&settings.name).await?;
    let plan = natural(&schema, &settings.mapping, settings.name.as_str(), &Plan::default());
    print(match format {
        PlanFormat::Text => text(&plan),
        PlanFormat::Json => format!("{:#}\n", json(&plan)),
        PlanFormat::Mermaid => mermaid(&plan),
    });
    Ok(Verdict::Good)
}

fn key_of(table: &TablePlan) -> Option<Vec<&str>> {
    table
        .key
        .as_ref()
        .map(|key| key.columns.iter().map(|&column| table.columns[column].name.as_str()).collect())
}

fn text(plan: &Plan) -> String {
    let mut lines =
        vec![if plan.tables.is_empty() { "No tables." } else { "Tables, in load order:" }.to_owned()];
    for (index, table) in plan.tables.iter().enumerate() {
        let key =
            key_of(table).map_or("no key, so a multiset".to_owned(), |key| format!("key {}", key.join(", ")));
        let (shape, kind, links) = match &table.shape {
            Shape::Node { label, links } => (format!("(:{label})"), "nodes", &links[..]),
            Shape::Relationship(join) => {
                let [start, end] = join.ends.each_ref().map(|end| &end.parent_label);
                (format!("(:{start})-[:{}]->(:{end})", join.relationship_type), "relationships", &[][..])
            }
        };
        lines.push(format!("\n{:>3}. {}  {shape}", index + 1, table.name));
        lines.push(format!("     {kind}, as {}; {key}", table.reason));
        for Link { relationship_type, reference, closes_cycle, .. } in links {
            let last = if *closes_cycle { "; closes a cycle, so is linked last" } else { "" };
            let columns = reference.columns.join(", ");
            lines.push(format!(
                "     -[:{relationship_type}]->(:{})  by {columns}{last}",
                reference.parent_label
            ));
        }
    }
    lines.extend((!plan.left_out.is_empty()).then(|| "\nLeft out:".to_owned()));
    lines.extend(plan.left_out.iter().map(|it| format!("  {}: {}", it.table, it.reason)));
    lines.extend((!plan.notes.is_empty()).then(|| "\nNotes:".to_owned()));
    lines.extend(plan.notes.iter().map(|note| format!("  {note}")));
    lines.join("\n") + "\n"
}

/// Written out here, so that the stored plan can change without breaking those who read this.
fn json(plan: &Plan) -> Value {
    let parent = |it: &Reference| json!({"columns": it.columns, "table": it.parent.to_string(), "label": it.parent_label});
    let table = |table: &TablePlan| {
        let properties = table.properties.iter().filter_map(|property| match property.content {
            Content::Value(column) => {
                let column = &table.columns[column];
                Some(json!({"name": property.name, "column": column.name, "type": column.codec.value_type.graph_type()}))
            }
            _ => None,
        });
        let mut entry = match &table.shape {
            Shape::Node { label, links } => {
                let link = |it: &Link| json!({"type": it.relationship_type, "to": parent(&it.reference), "closes_cycle": it.closes_cycle});
                json!({"kind": "node", "label": label, "relationships": links.iter().map(link).collect::<Value>()})
            }
            Shape::Relationship(join) => {
                let [from, to] = join.ends.each_ref().map(parent);
                json!({"kind": "relationship", "type": join.relationship_type, "from": from, "to": to})
            }
        };
        entry["table"] = json!(table.name.to_string());
        entry["reason"] = json!(table.reason);
        entry["key"] = json!(key_of(table));
        entry["properties"] = properties.collect();
        entry
    };
    json!({
        "model": "natural",
        "tables": plan.tables.iter().map(table).collect::<Value>(),
        "left_out": plan.left_out.iter().map(|it| json!({"table": it.table.to_string(), "reason": it.reason})).collect::<Value>(),
        "notes": plan.notes,
    })
}

fn mermaid(plan: &Plan) -> String {
    let id = |label: &Label| format!("n{}", plan.labels().position(|it| it == label).unwrap_or_default());
    let mut lines = vec!["flowchart LR".to_owned()];
    for (index, table) in plan.tables.iter().enumerate() {
        lines.push(format!("    %% {}. {}: {}", index + 1, escaped(&table.name.to_string()), table.reason));
        match &table.shape {
            Shape::Node { label, links } => {
                lines.push(format!("    {}[\"{}\"]", id(label), escaped(&label.0)));
                for link in links {
                    let (name, parent) =
                        (escaped(&link.relationship_type.0), id(&link.reference.parent_label));
                    lines.push(format!("    {} -->|\"{name}\"| {parent}", id(label)));
                }
            }
            Shape::Relationship(join) => {
                let [start, end] = join.ends.each_ref().map(|end| id(&end.parent_label));
                lines.push(format!("    {start} ==>|\"{}\"| {end}", escaped(&join.relationship_type.0)));
            }
        }
    }
    lines.extend(
        plan.left_out
            .iter()
            .map(|it| format!("    %% left out: {}", escaped(&format!("{}, as {}", it.table, it.reason)))),
    );
    lines.join("\n") + "\n"
}

/// Mermaid reads `#35;` as the character with that number.
fn escaped(text: &str) -> String {
    text.chars().fold(String::new(), |mut escaped, character| {
        match character.is_alphanumeric() || "_., ".contains(character) {
            true => escaped.push(character),
            false => _ = write!(escaped, "#{};", u32::from(character)),
        }
        escaped
    })
}
