//! Gives a node the labels that can come and go while it stays: one from data, and those of embedded rows.
//!
//! A label from data is set as a dynamic label, so it travels as a value, and one plan serves all labels. The node also
//! has it as a property, which tells what to remove later.

use super::cypher::{cells, labelled, quote, removal};
use super::row_statement::RowStatement;
use super::storage::RowStorage;
use crate::change::Row;
use crate::plan::{Embedding, LABEL_PROPERTY, PartPlan, Shape};

/// Removes the labels from data that the rows are about to lose.
pub fn before_put(part: &PartPlan, rows: &[Row]) -> Option<RowStatement> {
    let (property, label) = (part.label_property()?, data_label("n"));
    let text = format!(
        "MATCH {}\nWITH collect(CASE WHEN {label} <> coalesce(r[-1], '') THEN n END) AS changed FOREACH (n IN changed | REMOVE n:$({label}))",
        nodes(part)
    );
    Some(RowStatement::by_identity(text, part, rows, |row| Some(part.value(property, row))))
}

pub fn after_put(part: &PartPlan, rows: &[Row]) -> Option<RowStatement> {
    let update = match &part.shape {
        Shape::Embedded(embedding) => labels_of(embedding, "SET", "n"),
        _ => part.label_property().map(|_| with_data_label("SET", "n")).unwrap_or_default(),
    };
    let text = || format!("MATCH {}\nWITH collect(n) AS found FOREACH (n IN found | {update})", nodes(part));
    (!update.is_empty()).then(|| RowStatement::by_identity(text(), part, rows, |_| None))
}

/// The clauses that SET or REMOVE an embedded row's labels, on a host that has the row's properties.
pub fn labels_of(Embedding { labels, properties, .. }: &Embedding, verb: &str, host: &str) -> String {
    let fixed = (!labels.is_empty()).then(|| format!("{verb} {host}{} ", labelled(labels)));
    let of_data = properties.iter().any(|it| it.0 == LABEL_PROPERTY).then(|| with_data_label(verb, host));
    fixed.into_iter().chain(of_data).collect()
}

/// The clauses that take an embedded row off its host `n`.
pub fn embedded_removal(embedding: &Embedding) -> String {
    labels_of(embedding, "REMOVE", "n") + &removal(&embedding.properties)
}

/// The clause that does SET or REMOVE with a node's label from data, if it has one.
pub fn with_data_label(verb: &str, node: &str) -> String {
    format!(
        "FOREACH (label IN [it IN [{}] WHERE it IS NOT NULL] | {verb} {node}:$(label)) ",
        data_label(node)
    )
}

/// The name of the label that a node has from data.
pub fn data_label(node: &str) -> String {
    format!("{node}.{}", quote(LABEL_PROPERTY))
}

fn nodes(part: &PartPlan) -> String {
    RowStorage::all(part)[0].identified(part, &cells(part.identity().len()))
}
