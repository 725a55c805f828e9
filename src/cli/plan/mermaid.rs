//! A plan, as a picture.

use std::fmt::Write;

use crate::plan::{Arrow, Label, Plan};

pub fn plan(plan: &Plan) -> String {
    let id = |label: &Label| format!("n{}", plan.labels().position(|it| it == label).unwrap_or_default());
    let mut lines = vec!["flowchart LR".to_owned()];
    for (index, parts) in plan.by_table().enumerate() {
        lines.push(format!(
            "    %% {}. {}: {}",
            index + 1,
            escaped(&parts[0].name.to_string()),
            parts[0].reason
        ));
        for part in parts {
            lines.extend(part.label().map(|label| format!("    {}[\"{}\"]", id(label), escaped(&label.0))));
            let line = if part.label().is_some() { "-->" } else { "==>" };
            for Arrow { start, relationship_type, end } in part.shape.arrows() {
                lines.push(format!(
                    "    {} {line}|\"{}\"| {}",
                    id(start),
                    escaped(&relationship_type.0),
                    id(end)
                ));
            }
        }
    }
    lines.extend(
        plan.value_labels()
            .into_iter()
            .map(|label| format!("    {}([\"{}\"])", id(label), escaped(&label.0))),
    );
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
