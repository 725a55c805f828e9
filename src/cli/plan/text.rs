//! A plan, for people.

use crate::plan::{Content, Direction, Link, PartPlan, Plan, Property, QueryIndex, Shape};

pub fn plan(plan: &Plan) -> String {
    let mut lines =
        vec![if plan.tables.is_empty() { "No tables." } else { "Tables, in load order:" }.to_owned()];
    for (index, parts) in plan.by_table().enumerate() {
        let head = &parts[0];
        let key =
            head.key_names().map_or("no key, so equal rows are kept as separate copies".to_owned(), |key| {
                format!("key {}", key.join(", "))
            });
        lines.push(format!("\n{:>3}. {}  {}", index + 1, head.name, head.shape));
        lines.push(format!("     {}, as {}; {key}", kind(head), head.reason));
        lines.extend(
            head.selection.filter.iter().map(|filter| format!("     only where {}", filter.sql.trim())),
        );
        lines.extend(details(head));
        for part in &parts[1..] {
            let reason =
                if part.reason == head.reason { String::new() } else { format!(", as {}", part.reason) };
            lines.push(format!("     and {}{reason}", part.shape));
            lines.extend(details(part).map(|line| format!("    {line}")));
        }
    }
    lines.extend((!plan.left_out.is_empty()).then(|| "\nLeft out:".to_owned()));
    lines.extend(plan.left_out.iter().map(|it| format!("  {}: {}", it.table, it.reason)));
    lines.extend((!plan.notes.is_empty()).then(|| "\nNotes:".to_owned()));
    lines.extend(plan.notes.iter().map(|note| format!("  {note}")));
    lines.join("\n") + "\n"
}

fn kind(part: &PartPlan) -> &'static str {
    match part.shape {
        Shape::Node { .. } => "nodes",
        Shape::Relationship(_) => "relationships",
        Shape::Embedded(_) => "embedded",
    }
}

fn details(part: &PartPlan) -> impl Iterator<Item = String> {
    let label = part.label_input().map(|name| format!("     a further label from {name}"));
    let index = |it: &QueryIndex| {
        format!(
            "     index {} on {}",
            it.name,
            Vec::from_iter(it.properties.iter().map(AsRef::as_ref)).join(", ")
        )
    };
    properties(part)
        .into_iter()
        .chain(label)
        .chain(part.shape.links().iter().map(link))
        .chain(part.indexes.iter().map(index))
}

/// Those that show a column or a field, if there are any.
fn properties(part: &PartPlan) -> Option<String> {
    let is_shown = |it: &&Property| {
        !it.name.is_bookkeeping() && matches!(it.content, Content::Value(_) | Content::Field(..))
    };
    let name = |it: &Property| match it.content.column().map(|column| &part.columns[column]) {
        Some(column) if column.hashing.is_some() => format!("{} (hashed)", it.name),
        Some(column) if column.expression.is_some() => format!("{} (computed)", it.name),
        _ => it.name.to_string(),
    };
    let names = Vec::from_iter(part.properties.iter().filter(is_shown).map(name));
    (!names.is_empty()).then(|| format!("     properties {}", names.join(", ")))
}

fn link(Link { relationship_type, direction, reference, closes_cycle, .. }: &Link) -> String {
    let last = match (reference.is_shared_value(), closes_cycle) {
        (true, _) => "; a node for each value",
        (false, true) => "; the foreign key closes a cycle, so it is linked last",
        (false, false) => "",
    };
    let (left, right) = if *direction == Direction::ToParent { ("-", "->") } else { ("<-", "-") };
    format!(
        "     {left}[:{relationship_type}]{right}(:{})  by {}{last}",
        reference.parent_label,
        reference.columns.join(", ")
    )
}
