//! A plan, for people.

use crate::plan::{Content, Direction, Link, PartPlan, Plan, Property, Shape};

pub fn plan(plan: &Plan) -> String {
    let mut lines =
        vec![if plan.tables.is_empty() { "No tables." } else { "Tables, in load order:" }.to_owned()];
    for (index, parts) in plan.by_table().enumerate() {
        let head = &parts[0];
        let key = head
            .key_names()
            .map_or("no key, so a multiset".to_owned(), |key| format!("key {}", key.join(", ")));
        lines.push(format!("\n{:>3}. {}  {}", index + 1, head.name, head.shape));
        lines.push(format!("     {}, as {}; {key}", kind(head), head.reason));
        lines.extend(
            head.selection.filter.iter().map(|filter| format!("     only where {}", filter.sql.trim())),
        );
        lines.extend(properties(head));
        lines.extend(head.shape.links().iter().map(link));
        for part in &parts[1..] {
            let reason =
                if part.reason == head.reason { String::new() } else { format!(", as {}", part.reason) };
            lines.push(format!("     and {}{reason}", part.shape));
            let details = properties(part).into_iter().chain(part.shape.links().iter().map(link));
            lines.extend(details.map(|line| format!("    {line}")));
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

/// Those that show a column or a field, if there are any.
fn properties(part: &PartPlan) -> Option<String> {
    let is_shown = |it: &&Property| {
        !it.name.is_bookkeeping() && matches!(it.content, Content::Value(_) | Content::Field(..))
    };
    let names = Vec::from_iter(part.properties.iter().filter(is_shown).map(|it| it.name.as_ref()));
    (!names.is_empty()).then(|| format!("     properties {}", names.join(", ")))
}

fn link(Link { relationship_type, direction, reference, closes_cycle, .. }: &Link) -> String {
    let last = if *closes_cycle { "; closes a cycle, so is linked last" } else { "" };
    let (left, right) = if *direction == Direction::ToParent { ("-", "->") } else { ("<-", "-") };
    format!(
        "     {left}[:{relationship_type}]{right}(:{})  by {}{last}",
        reference.parent_label,
        reference.columns.join(", ")
    )
}
