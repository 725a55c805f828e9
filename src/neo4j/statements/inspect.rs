//! Reads rows back, to compare them with the source.

use std::collections::HashSet;

use neo4rs::BoltType;

use super::cypher::{all_equal, along, joined, none_null, parents, properties_of, quote};
use super::labelling::data_label;
use super::storage::{RowStorage, Selector};
use crate::change::{Cell, Row};
use crate::engine::KeyText;
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{Graph, Statement, Transaction};
use crate::plan::{Join, Label, Link, PartPlan, Property, Reference, Shape, names_of};

pub fn key_text(part: &PartPlan, row: &[Cell]) -> KeyText {
    let values: Vec<_> = part.identity().into_iter().map(|it| bolt::value(part.value(it, row))).collect();
    stored_key_text(part, &values)
}

fn stored_key_text(part: &PartPlan, values: &[BoltType]) -> KeyText {
    let pair = |(property, value): (&Property, _)| {
        let name = property.content.column().map_or(&property.name.0, |it| &part.columns[it].name);
        format!("{name} = {}", bolt::show(value))
    };
    KeyText(joined(part.identity().into_iter().zip(values).map(pair), ", "))
}

/// The list of all the part's properties of `n`. Their names are a parameter, since Neo4j takes many seconds to plan a
/// statement that spells out a thousand.
pub const ALL_PROPERTIES: &str = "[name IN $properties | n[name]]";

/// Gives a statement what [`ALL_PROPERTIES`] needs.
pub fn with_all_properties(statement: Statement, part: &PartPlan) -> Statement {
    statement.with("properties", Vec::from_iter(part.properties.iter().map(|it| it.name.0.clone())))
}

/// What the graph has under a row's identity.
#[derive(Debug)]
pub struct Found {
    /// The index of the row among those that were asked for.
    pub row: usize,
    pub id: EntityId,
    /// The properties that differ, by their index in the part's properties.
    pub wrong_properties: Vec<usize>,
    /// The references that are wrong, by their index in the part's references.
    pub wrong_references: Vec<usize>,
    pub lacks_label: bool,
    /// Which of its row's elements the entity stands for, as [`bolt::show`] gives that.
    pub element: Option<String>,
}

impl Found {
    pub fn is_right(&self) -> bool {
        self.wrong_properties.is_empty() && self.wrong_references.is_empty() && !self.lacks_label
    }
}

impl Graph {
    /// The labels that a node or an index has.
    pub async fn labels(&self) -> Result<HashSet<Label>> {
        let known = self.read(Statement::new("CALL db.labels() YIELD label RETURN label AS result")).await?;
        Ok(known.into_iter().map(Label).collect())
    }

    /// Those of `labels` that at least one node has.
    pub async fn labels_in_use(&self, labels: impl Iterator<Item = &Label>) -> Result<HashSet<Label>> {
        let known = self.labels().await?;
        let (labels, mut in_use): (Vec<&Label>, _) =
            (labels.filter(|it| known.contains(it)).collect(), HashSet::new());
        // The time to plan a statement grows faster than its length.
        for labels in labels.chunks(20) {
            let tests = joined(labels.iter().map(|label| format!("EXISTS {{ (:{}) }}", quote(label))), ", ");
            let found: Vec<Vec<bool>> =
                self.read(Statement::new(format!("RETURN [{tests}] AS result"))).await?;
            in_use.extend(
                labels
                    .iter()
                    .zip(found.concat())
                    .filter(|(_, found)| *found)
                    .map(|(&label, _)| label.clone()),
            );
        }
        Ok(in_use)
    }

    /// Whether any relationship has the join's type, or any row waits under its label. Neo4j keeps both counts.
    pub async fn may_have_rows_of(&self, join: &Join) -> Result<bool> {
        let (kind, label) = (quote(&join.relationship_type), quote(&join.waiting_label));
        let text = format!(
            "MATCH ()-[e:{kind}]->() RETURN count(e) AS result UNION ALL MATCH (n:{label}) RETURN count(n) AS result"
        );
        Ok(self.read::<u64>(Statement::new(text)).await? != [0, 0])
    }

    /// Whether a node has `label` that did not get it from one of these `parts`, as a further label or from data.
    pub async fn has_others_than(
        &self,
        parts: impl Iterator<Item = &PartPlan>,
        label: &Label,
    ) -> Result<bool> {
        let gave_it = |part: &PartPlan| {
            let bearer = quote(part.shape.node_label()?);
            match part.shape.further_labels().contains(label) {
                true => Some(format!(" AND NOT n:{bearer}")),
                false => part.label_property().map(|_| {
                    format!(" AND NOT (n:{bearer} AND coalesce({} = $label, false))", data_label("n"))
                }),
            }
        };
        let text = format!(
            "RETURN [EXISTS {{ (n:{}) WHERE true{} }}] AS result",
            quote(label),
            joined(parts.filter_map(gave_it), "")
        );
        Ok(self.read::<Vec<bool>>(Statement::new(text).with("label", label.0.as_str())).await?.concat()
            == [true])
    }
}

impl Transaction {
    /// The ids of the rows that have the identity of each of `rows`, up to its number of `copies`.
    pub async fn find_copies(
        &mut self,
        part: &PartPlan,
        rows: &[Row],
        copies: &[usize],
    ) -> Result<Vec<EntityId>> {
        let (mut ids, mut wanted) = (Vec::new(), copies.to_vec());
        for storage in RowStorage::all(part) {
            let rest = format!("RETURN [i, {}] AS result", storage.id());
            let statement = storage.look_up(part, &part.identity(), rows, &rest);
            let take = |(row, id): (usize, EntityId)| {
                if wanted[row] > 0 {
                    wanted[row] -= 1;
                    ids.push(id);
                }
            };
            self.each(statement, take).await?;
        }
        Ok(ids)
    }

    /// Passes to `take` every entity that has the identity of one of `rows`, with how it differs from that row.
    pub async fn inspect(
        &mut self,
        part: &PartPlan,
        rows: &[&Row],
        mut take: impl FnMut(Found),
    ) -> Result<()> {
        for storage in RowStorage::all(part) {
            let correct = reference_checks(part, storage).join(", ");
            let is_waiting = part.label().is_none() && matches!(storage, RowStorage::Nodes(_));
            let further = part.shape.further_labels().iter().map(|it| format!(" OR NOT n:{}", quote(it)));
            let of_data = part
                .label_property()
                .map(|_| format!(" OR NOT coalesce({} IN labels(n), true)", data_label("n")));
            let lacks = joined(further.chain(of_data).filter(|_| !is_waiting), "");
            let rest = format!(
                "RETURN [i, {}, {ALL_PROPERTIES}, [{correct}], false{lacks}] AS result",
                storage.id()
            );
            let compare = |(row, id, stored, correct, lacks_label): (
                usize,
                EntityId,
                Vec<BoltType>,
                Vec<bool>,
                bool,
            )| {
                let expected = |index: usize| bolt::value(part.value(&part.properties[index], rows[row]));
                let element = part.elements().and(stored.last()).map(bolt::show);
                take(Found {
                    row,
                    id,
                    wrong_properties: (0..stored.len() - usize::from(element.is_some()))
                        .filter(|&it| !bolt::same(&stored[it], &expected(it)))
                        .collect(),
                    wrong_references: (0..correct.len()).filter(|&it| !correct[it]).collect(),
                    lacks_label,
                    element,
                });
            };
            let statement = storage.look_up(part, &part.identity(), rows.iter().copied(), &rest);
            self.each(with_all_properties(statement, part), compare).await?;
        }
        Ok(())
    }

    /// The identities of those of `ids` that still exist.
    pub async fn keys(&mut self, part: &PartPlan, ids: &[EntityId]) -> Result<Vec<KeyText>> {
        let rest =
            format!("RETURN [{}] AS result", properties_of("n", &names_of(part.identity())).join(", "));
        let mut keys = Vec::new();
        for statement in
            RowStorage::all(part).into_iter().filter_map(|it| it.select(part, Selector::Ids(ids), &rest))
        {
            self.each(statement, |values: Vec<BoltType>| keys.push(stored_key_text(part, &values))).await?;
        }
        Ok(keys)
    }
}

/// A condition for each reference: that it is linked or waits as `n`'s own properties say it should.
pub(in crate::neo4j) fn reference_checks(part: &PartPlan, storage: RowStorage) -> Vec<String> {
    match (&part.shape, storage) {
        (Shape::Node { links, .. }, _) => links.iter().map(link_is_correct).collect(),
        (Shape::Relationship(join), RowStorage::Relationships(_)) => {
            vec![is_parent("p0", &join.ends[0]), is_parent("p1", &join.ends[1])]
        }
        (Shape::Embedded(it), RowStorage::Embedded(_)) => vec![is_parent("n", &it.host)],
        (Shape::Embedded(it), _) => vec![format!("NOT {}", parent_exists(&it.host))],
        (Shape::Relationship(join), _) => {
            vec![format!("NOT ({} AND {})", parent_exists(&join.ends[0]), parent_exists(&join.ends[1]))]
        }
    }
}

fn link_is_correct(link: &Link) -> String {
    let Link { marker, reference, .. } = link;
    let refers = none_null(&properties_of("n", &reference.properties));
    let marker = format!("n.{}", quote(marker));
    format!(
        "CASE {} WHEN [true] THEN {marker} IS NULL
         WHEN [] THEN CASE WHEN {refers} THEN coalesce({marker} = true, false) AND NOT {} ELSE {marker} IS NULL END
         ELSE false END",
        along(link, &is_parent("p", reference)),
        parent_exists(reference)
    )
}

fn is_parent(variable: &str, reference: &Reference) -> String {
    let theirs = properties_of(variable, &reference.parent_properties);
    format!("coalesce({}, false)", all_equal(&theirs, &properties_of("n", &reference.properties)))
}

pub(in crate::neo4j) fn parent_exists(reference: &Reference) -> String {
    format!("EXISTS {{ MATCH {} }}", parents("parent", reference, &properties_of("n", &reference.properties)))
}
