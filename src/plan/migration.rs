//! The edits that take a graph from one plan to the next.
//!
//! Edits take away what the new plan no longer has, carry over what was only renamed, and fill in new columns, so that
//! what users added stays. Where [that is not all](Pairing::edits_suffice), the table is read again. No edit writes to a
//! name that the old plan uses, so after a crash they can all be made again.

use super::pairing::gives_same_labels;
use super::{
    Label, Link, Pairing, PartPlan, Plan, Property, PropertyName, Reference, RelationshipType, Shape,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Edit {
    RemoveLink(Link),
    RetypeLink(Link, RelationshipType),
    RemoveRows,
    RemoveWaitingRows,
    RemoveLabels(Vec<Label>),
    /// Removes the labels that `label_from` gave.
    RemoveDataLabels,
    /// Replaces each first label with the second, where `label_from` gave it.
    ReplaceDataLabels(Vec<(Label, Label)>),
    /// Changes the part's [own label](Shape::own_label).
    Relabel(Label),
    Retype(RelationshipType),
    RenameProperties(Vec<(PropertyName, PropertyName)>),
    RemoveProperties(Vec<PropertyName>),
    /// Sets the properties of new columns from those columns' fills.
    FillProperties(Vec<Property>),
}

/// Each edit in order, with the part as the graph has it at that point.
pub fn edits(old: &Plan, new: &Plan) -> Vec<(PartPlan, Edit)> {
    let pairing = Pairing::new(old, new);
    let (mut removals, mut relabels, mut properties) = (Vec::new(), Vec::new(), Vec::new());
    // Children go first, so that no node is deleted while it still has many relationships.
    for before in old.tables.iter().rev() {
        let Some(after) = pairing.successor(before) else {
            removals.push((before.clone(), Edit::RemoveRows));
            continue;
        };
        removals.extend(shape_edits(&pairing, before, after).into_iter().map(|edit| (before.clone(), edit)));
        if let (Shape::Node { label, .. }, Some(new_label)) = (&before.shape, after.label()) {
            relabels.extend((label != new_label).then(|| (before.clone(), Edit::Relabel(new_label.clone()))));
        }
        for edit in property_edits(&pairing, before, after) {
            let mut part = after.clone();
            // Embedded rows are found by their key's property, which may be among those to rename.
            if let (Edit::RenameProperties(_), Shape::Embedded(old), Shape::Embedded(new)) =
                (&edit, &before.shape, &mut part.shape)
            {
                new.host.properties.clone_from(&old.host.properties);
            }
            properties.push((part, edit));
        }
    }
    [removals, relabels, properties].concat()
}

/// An intermediate plan, if the new plan gives a label to other nodes than the old one did. It is the old plan with
/// those labels freed, so that a migration by way of it never mixes two tables under one label.
pub fn intermediate_plan(old: &Plan, new: &Plan) -> Option<Plan> {
    let (pairing, mut between) = (Pairing::new(old, new), old.clone());
    let (new_owner, new_values) =
        (|label: &Label| new.tables.iter().find(|after| after.label() == Some(label)), new.value_labels());
    let is_taken = |before: &&PartPlan| {
        before.label().is_some_and(|label| new_values.contains(label))
            || before.label().and_then(new_owner).is_some_and(|it| pairing.are_different_tables(before, it))
    };
    let is_taken_value = |it: &Reference| {
        it.is_shared_value()
            && new.tables.iter().any(|after| {
                after
                    .shape
                    .fixed_labels()
                    .into_iter()
                    .chain(after.shape.further_labels())
                    .any(|label| *label == it.parent_label)
            })
    };
    let stays_further = |label: &Label| new_owner(label).is_none() && !new_values.contains(label);
    between.tables.retain(|part| part.label().is_some() || !part.shared_values().any(is_taken_value));
    let taken = Vec::from_iter(old.tables.iter().filter(is_taken).filter_map(PartPlan::label));
    for part in &mut between.tables {
        match &mut part.shape {
            Shape::Node { further_labels, links, .. } => {
                further_labels.retain(stays_further);
                links.retain(|link| !is_taken_value(&link.reference));
            }
            Shape::Embedded(embedding) => embedding.labels.retain(stays_further),
            Shape::Relationship(_) => {}
        }
        for label in part.shape.labels_mut().into_iter().filter(|label| taken.contains(&&**label)) {
            label.0.insert_str(0, "_WalgraphFormer_");
        }
    }
    (between != *old).then_some(between)
}

/// The edits that are made while all nodes of tables still have their old labels.
fn shape_edits(pairing: &Pairing, before: &PartPlan, after: &PartPlan) -> Vec<Edit> {
    let mut edits = Vec::from_iter(data_label_edit(before, after));
    for link in before.shape.links() {
        match pairing.link_successor(before, link, after).map(|it| &it.relationship_type) {
            None => edits.push(Edit::RemoveLink(link.clone())),
            Some(new) if *new != link.relationship_type => {
                edits.push(Edit::RetypeLink(link.clone(), new.clone()))
            }
            Some(_) => {}
        }
    }
    let mut labels = before.shape.further_labels().to_vec();
    labels.retain(|it| !after.shape.further_labels().contains(it));
    edits.extend((!labels.is_empty()).then_some(Edit::RemoveLabels(labels)));
    if before.label().is_none() && !pairing.keeps_contents(before, after) {
        edits.push(Edit::RemoveWaitingRows);
    } else if before.label().is_none() && before.shape.own_label() != after.shape.own_label() {
        edits.push(Edit::Relabel(after.shape.own_label().clone()));
    }
    if let (Shape::Relationship(old), Shape::Relationship(new)) = (&before.shape, &after.shape)
        && old.relationship_type != new.relationship_type
    {
        edits.push(Edit::Retype(new.relationship_type.clone()));
    }
    edits
}

fn data_label_edit(before: &PartPlan, after: &PartPlan) -> Option<Edit> {
    let old = before.label_from.as_ref()?;
    let Some(new) = after.label_from.as_ref().filter(|_| gives_same_labels(before, after)) else {
        return Some(Edit::RemoveDataLabels);
    };
    let replaced =
        Vec::from_iter(new.taken.difference(&old.taken).map(|it| (it.clone(), new.escaped(it.clone()))));
    (!replaced.is_empty()).then_some(Edit::ReplaceDataLabels(replaced))
}

fn property_edits(pairing: &Pairing, before: &PartPlan, after: &PartPlan) -> Vec<Edit> {
    let (mut renamed, mut removed) = (Vec::new(), Vec::new());
    for old in before.properties.iter().filter(|old| after.properties.iter().all(|it| it.name != old.name)) {
        match pairing.property_successor(before, old, after) {
            Some(new) => renamed.push((old.name.clone(), new.name.clone())),
            None => removed.push(old.name.clone()),
        }
    }
    // The values of a column that is now hashed go at once, since reading the table may take long.
    let is_hashed = |part: &PartPlan, it: &Property| {
        it.content.column().is_some_and(|it| part.columns[it].hashing.is_some())
    };
    for new in after.properties.iter().filter(|new| is_hashed(after, new) && !new.name.is_bookkeeping()) {
        let in_clear = before.properties.iter().find(|old| old.name == new.name && !is_hashed(before, old));
        removed.extend(in_clear.map(|old| old.name.clone()));
    }
    for old in before.shape.links() {
        let new = pairing.link_successor(before, old, after).filter(|new| new.marker != old.marker);
        renamed.extend(new.map(|new| (old.marker.clone(), new.marker.clone())));
    }
    let has_fill =
        |it: &&Property| it.content.column().is_some_and(|column| after.columns[column].fill.is_some());
    let filled =
        after.properties.iter().filter(has_fill).filter(|it| pairing.is_of_new_column(before, it, after));
    let filled = Vec::from_iter(filled.cloned());
    let edits = [
        (!renamed.is_empty()).then_some(Edit::RenameProperties(renamed)),
        (!removed.is_empty()).then_some(Edit::RemoveProperties(removed)),
        (!filled.is_empty() && after.key.is_some()).then_some(Edit::FillProperties(filled)),
    ];
    edits.into_iter().flatten().collect()
}
