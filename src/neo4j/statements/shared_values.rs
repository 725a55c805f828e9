//! Makes the nodes of shared values, and removes those that no row names any more.
//!
//! A value is merged before its rows are written, so to them it is a parent that is always there. Only a job with
//! exclusive access removes one: two workers that each took away one of its last rows would both see the other's, and a
//! third might be linking to it. Locking the value instead would make all rows of a popular one take turns.
//!
//! So a job that may take a value from a row leaves a *note*, which is a node with that value. The window's last
//! transaction then looks at each noted value. A note is stored, so it outlasts a crash between the two.

use std::collections::BTreeMap;

use neo4rs::BoltType;

use super::cypher::{cells, has_label_or_type, joined, quote, seeking};
use super::row_statement::RowStatement;
use super::storage::{RowStorage, Selector, on_nodes};
use crate::change::Row;
use crate::engine::KeyText;
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{Statement, Transaction};
use crate::neo4j::connection::flight::Flight;
use crate::plan::{Label, PartPlan, Plan, Reference, Referrer, VALUE_PROPERTY};
use crate::value::Value;

/// The nodes of one label's values.
pub struct SharedValues {
    label: Label,
    /// The condition that no row names the node `n`.
    is_unused: String,
}

impl SharedValues {
    pub fn new(plan: &Plan, label: &Label) -> Self {
        let is_named = |referrer: Referrer| {
            let linked = referrer
                .at_parent()
                .map(|it| format!(" OR EXISTS {{ (n)<-[:{}]-() }}", quote(it.arrow.relationship_type)));
            // A row that waits for its other end has the value too.
            let waiting = matches!(referrer, Referrer::Join { .. }).then(|| {
                let (label, own) =
                    (quote(referrer.waiting_label()), quote(&referrer.reference().properties[0]));
                format!(" OR EXISTS {{ MATCH (row:{label}) WHERE row.{own} = n.{VALUE_PROPERTY} }}")
            });
            linked.into_iter().chain(waiting).collect()
        };
        let is_used = joined(plan.sharers_of(label).into_iter().map(is_named), "");
        Self { label: label.clone(), is_unused: format!("CASE WHEN false{is_used} THEN false ELSE true END") }
    }

    /// Removes the notes, and the noted values that are unused. All is found before anything is deleted, since seeks are
    /// slow after that.
    fn collection(&self) -> RowStatement {
        let Self { label, is_unused } = self;
        let text = format!(
            "MATCH (note:{}) WITH collect(note) AS notes, collect(DISTINCT note.{VALUE_PROPERTY}) AS noted
             CALL (noted) {{ UNWIND noted AS r MATCH (n:{}) {} WHERE n.{VALUE_PROPERTY} = r AND {is_unused} RETURN collect(n) AS unused }}
             FOREACH (n IN notes + unused | DETACH DELETE n)",
            note_label(label),
            quote(label),
            seeking("n", label, &[VALUE_PROPERTY])
        );
        // With an item, a combined statement can leave it out.
        RowStatement { text, items: vec![Value::Null] }
    }

    fn among(&self, ids: &[EntityId], rest: &str) -> Option<Statement> {
        on_nodes(ids, &format!("AND {} AND {}\n{rest}", has_label_or_type("n", &self.label), self.is_unused))
    }
}

impl Flight {
    pub fn note_values_of_deleted(&mut self, part: &PartPlan, rows: &[Row]) {
        let found = RowStorage::all(part)[0].identified(part, &cells(part.identity().len()));
        let note = |it| {
            RowStatement::by_identity(format!("MATCH {found}\n{}", noting(it, "[]")), part, rows, |_| None)
        };
        self.push_all(part.shared_values().map(note));
    }

    pub fn remove_noted_values(&mut self, values: &SharedValues) {
        self.push_all([values.collection()]);
    }
}

impl Transaction {
    pub async fn note_values_of_deleted(&mut self, part: &PartPlan, selector: Selector<'_>) -> Result<()> {
        for reference in part.shared_values() {
            for storage in RowStorage::all(part) {
                self.run_if(storage.select(part, selector, &noting(reference, "[]"))).await?;
            }
        }
        Ok(())
    }

    pub async fn remove_noted_values(&mut self, values: &SharedValues) -> Result<()> {
        self.run_all(vec![values.collection()]).await
    }

    pub async fn remove_notes(&mut self, values: &SharedValues) -> Result<()> {
        self.run(Statement::new(format!("MATCH (note:{}) DELETE note", note_label(&values.label)))).await
    }

    /// Scans all values, and passes the id of each that is unused to `take`.
    pub async fn unused_values(&mut self, values: &SharedValues, take: impl FnMut(EntityId)) -> Result<()> {
        let SharedValues { label, is_unused } = values;
        let text = format!(
            "MATCH (n:{}) WHERE {is_unused} RETURN {} AS result",
            quote(label),
            EntityId::of_node("n")
        );
        self.each(Statement::new(text), take).await
    }

    /// Removes those of `ids` that are still unused.
    pub async fn remove_values(&mut self, values: &SharedValues, ids: &[EntityId]) -> Result<()> {
        self.run_if(values.among(ids, "WITH collect(n) AS unused FOREACH (n IN unused | DETACH DELETE n)"))
            .await
    }

    /// Names those of `ids` that are still unused, unless a window is about to look at some.
    pub async fn stray_values(&mut self, values: &SharedValues, ids: &[EntityId]) -> Result<Vec<KeyText>> {
        let rest = format!(
            "AND NOT EXISTS {{ (:{}) }} RETURN collect([n.{VALUE_PROPERTY}]) AS result",
            note_label(&values.label)
        );
        let found: Vec<Vec<BoltType>> = self.one_if(values.among(ids, &rest)).await?;
        Ok(found
            .concat()
            .iter()
            .map(|it| KeyText(format!("the {} node {}", values.label, bolt::show(it))))
            .collect())
    }
}

/// Makes the values that the rows name. They are sorted, so that two workers lock new ones in the same order.
pub fn merges(part: &PartPlan, rows: &[Row]) -> Vec<RowStatement> {
    let merge = |reference: &Reference| {
        let values = rows.iter().flat_map(|row| values_of(part, reference, row));
        RowStatement {
            text: format!("MERGE (:{} {{{VALUE_PROPERTY}: r}})", quote(&reference.parent_label)),
            items: BTreeMap::from_iter(values.map(|it| (format!("{it:?}"), it))).into_values().collect(),
        }
    };
    part.shared_values().map(merge).collect()
}

/// Notes the values that the graph has for these rows, and that the rows no longer have.
pub fn notes_before_put(part: &PartPlan, rows: &[Row]) -> Vec<RowStatement> {
    let note = |(reference, storage): (&Reference, RowStorage)| {
        let found = storage.identified(part, &cells(part.identity().len()));
        let kept = |row: &Row| Some(Value::List(values_of(part, reference, row)));
        RowStatement::by_identity(format!("MATCH {found}\n{}", noting(reference, "r[-1]")), part, rows, kept)
    };
    part.shared_values()
        .flat_map(|it| RowStorage::all(part).into_iter().map(move |storage| (it, storage)))
        .map(note)
        .collect()
}

fn values_of(part: &PartPlan, reference: &Reference, row: &Row) -> Vec<Value> {
    part.value_sets(&reference.properties, row)
        .into_iter()
        .flatten()
        .filter(|it| *it != Value::Null)
        .collect()
}

/// The rest of a statement that has bound rows to `n`. It notes their values, but for those in the list `kept`.
fn noting(reference: &Reference, kept: &str) -> String {
    let value = format!("n.{}", quote(&reference.properties[0]));
    format!(
        "WITH collect(DISTINCT CASE WHEN NOT {value} IN {kept} THEN {value} END) AS lost
         FOREACH (it IN lost | CREATE (:{} {{{VALUE_PROPERTY}: it}}))",
        note_label(&reference.parent_label)
    )
}

fn note_label(label: &Label) -> String {
    quote(format!("_WalgraphUnlinked_{label}"))
}
