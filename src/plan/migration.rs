//! The edits that take a graph from one plan to the next.
//!
//! Edits take away what the new plan no longer has and carry over what was only renamed, so that what users
//! added stays. They leave the rest to a fresh read of each changed table. No edit writes to a name that the
//! old plan uses, so after a crash they can all be made again.

use super::{
    Content, Label, Link, PartPlan, Plan, Property, PropertyName, Reference, RelationshipType, Shape,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Edit {
    RemoveLink(Link),
    RemoveRows,
    RemoveWaitingRows,
    RemoveLabels(Vec<Label>),
    Relabel(Label),
    Retype(RelationshipType),
    RenameProperties(Vec<(PropertyName, PropertyName)>),
    RemoveProperties(Vec<PropertyName>),
}

/// Each edit in order, with the part as the graph has it at that point.
pub fn edits<'a>(old: &'a Plan, new: &'a Plan) -> Vec<(&'a PartPlan, Edit)> {
    let pairing = Pairing { old, new };
    let (mut removals, mut renames, mut properties) = (Vec::new(), Vec::new(), Vec::new());
    // Children go first, so that no node is deleted while it still has many relationships.
    for before in old.tables.iter().rev() {
        let Some(after) = pairing.successor(before) else {
            removals.push((before, Edit::RemoveRows));
            continue;
        };
        match (&before.shape, &after.shape) {
            (Shape::Node { label, further_labels, links }, Shape::Node { label: new_label, .. }) => {
                let survives = |link: &Link| {
                    after.shape.links().iter().any(|new| {
                        (&new.relationship_type, new.direction, &new.marker)
                            == (&link.relationship_type, link.direction, &link.marker)
                            && pairing.same_parent(&link.reference, &new.reference)
                    })
                };
                removals.extend(
                    links.iter().filter(|it| !survives(it)).map(|it| (before, Edit::RemoveLink(it.clone()))),
                );
                let mut labels = further_labels.clone();
                labels.retain(|it| !after.shape.further_labels().contains(it));
                removals.extend((!labels.is_empty()).then_some((before, Edit::RemoveLabels(labels))));
                renames.extend((label != new_label).then(|| (before, Edit::Relabel(new_label.clone()))));
            }
            (Shape::Relationship(join), Shape::Relationship(new_join)) if !after.stores_rows_like(before) => {
                removals.push((before, Edit::RemoveWaitingRows));
                if join.relationship_type != new_join.relationship_type {
                    removals.push((before, Edit::Retype(new_join.relationship_type.clone())));
                }
            }
            _ => {}
        }
        properties.extend(property_edits(before, after).into_iter().map(|edit| (after, edit)));
    }
    [removals, renames, properties].concat()
}

/// An intermediate plan, if the new plan gives a label to other nodes than the old one did. It is the old plan with
/// those labels freed, so that a migration by way of it never mixes two tables under one label.
pub fn intermediate_plan(old: &Plan, new: &Plan) -> Option<Plan> {
    let (pairing, mut between) = (Pairing { old, new }, old.clone());
    let new_owner = |label: &Label| new.tables.iter().find(|after| after.label() == Some(label));
    let is_taken = |before: &&PartPlan| {
        before.label().and_then(new_owner).is_some_and(|it| pairing.are_different_tables(before, it))
    };
    let taken = Vec::from_iter(old.tables.iter().filter(is_taken).filter_map(PartPlan::label));
    for part in &mut between.tables {
        if let Shape::Node { further_labels, .. } = &mut part.shape {
            further_labels.retain(|label| new_owner(label).is_none());
        }
        for label in part.shape.labels_mut().into_iter().filter(|label| taken.contains(&&**label)) {
            label.0.insert_str(0, "_WalgraphFormer_");
        }
    }
    (between != *old).then_some(between)
}

fn property_edits(before: &PartPlan, after: &PartPlan) -> Vec<Edit> {
    let has =
        |part: &PartPlan, name: &PropertyName| part.properties.iter().any(|property| property.name == *name);
    let origin = |part: &PartPlan, property: &Property| match property.content {
        Content::Value(column) => Some((part.oid, part.columns[column].number)),
        _ => None,
    };
    let (mut renamed, mut removed) = (Vec::new(), Vec::new());
    for old in before.properties.iter().filter(|old| !has(after, &old.name)) {
        let is_successor =
            |new: &&Property| origin(after, new).is_some_and(|it| origin(before, old) == Some(it));
        match after.properties.iter().find(is_successor).filter(|new| !has(before, &new.name)) {
            Some(new) => renamed.push((old.name.clone(), new.name.clone())),
            None => removed.push(old.name.clone()),
        }
    }
    let renames = (!renamed.is_empty()).then_some(Edit::RenameProperties(renamed));
    renames.into_iter().chain((!removed.is_empty()).then_some(Edit::RemoveProperties(removed))).collect()
}

struct Pairing<'a> {
    old: &'a Plan,
    new: &'a Plan,
}

impl<'a> Pairing<'a> {
    /// The new part that takes over the nodes or relationships of `before`: one with the same name in the graph, or
    /// else the same part under a new name.
    fn successor(&self, before: &PartPlan) -> Option<&'a PartPlan> {
        let fits = |after: &&PartPlan| match (&before.shape, &after.shape) {
            (Shape::Node { .. }, Shape::Node { .. }) => true,
            (Shape::Relationship(old), Shape::Relationship(new)) => {
                old.ends.iter().zip(&new.ends).all(|(old, new)| self.same_parent(old, new))
            }
            // An embedding that changes is removed and read again, since it holds nothing that a user added.
            (Shape::Embedded(_), Shape::Embedded(_)) => after.stores_rows_like(before),
            _ => false,
        };
        let is_new_name =
            |after: &PartPlan| self.old.tables.iter().all(|old| !uses_name(old, graph_name(after)));
        let is_itself = |after: &&PartPlan| (after.oid, after.aspect) == (before.oid, before.aspect);
        let parts = || self.new.tables.iter();
        let is_namesake = |after: &&PartPlan| {
            graph_name(after) == graph_name(before) && !self.are_different_tables(before, after)
        };
        let namesake = parts().filter(is_namesake).find(fits);
        namesake.or_else(|| parts().filter(is_itself).filter(|after| is_new_name(after)).find(fits))
    }

    /// Whether the parts are of two tables of which at least one is in both plans. Then only the mapping has passed a
    /// name from one to the other, and the rows stay apart.
    fn are_different_tables(&self, before: &PartPlan, after: &PartPlan) -> bool {
        let is_in = |part: &PartPlan, plan: &Plan| plan.parts(&part.name).iter().any(|it| it.oid == part.oid);
        before.oid != after.oid && (is_in(before, self.new) || is_in(after, self.old))
    }

    fn same_parent(&self, old: &Reference, new: &Reference) -> bool {
        let successor = self.old.parts(&old.parent).first().and_then(|parent| self.successor(parent));
        successor.is_some_and(|parent| parent.label() == Some(&new.parent_label))
    }
}

#[derive(PartialEq, Clone, Copy)]
enum GraphName<'a> {
    Label(&'a str),
    Type(&'a str),
}

fn graph_name(part: &PartPlan) -> GraphName<'_> {
    match &part.shape {
        Shape::Relationship(join) => GraphName::Type(&join.relationship_type.0),
        shape => GraphName::Label(&shape.own_label().0),
    }
}

fn uses_name(part: &PartPlan, name: GraphName) -> bool {
    graph_name(part) == name
        || part.shape.links().iter().any(|link| GraphName::Type(&link.relationship_type.0) == name)
        || part.shape.further_labels().iter().any(|label| GraphName::Label(&label.0) == name)
}

/// Whether a table's rows that were written as the parts `before` are also right for `parts`, provided that the
/// columns which the source has gained are NULL in them.
pub fn store_rows_alike(parts: &[PartPlan], before: &[PartPlan]) -> bool {
    parts.len() == before.len()
        && parts.iter().zip(before).all(|(part, before)| part.stores_rows_like(before))
}

impl PartPlan {
    fn stores_rows_like(&self, before: &PartPlan) -> bool {
        let is_older =
            |property: &&Property| property.content.column().is_none_or(|it| it < before.columns.len());
        let without_load_order = |shape: &Shape| match shape.clone() {
            Shape::Node { label, further_labels, links } => {
                let links = links.into_iter().map(|link| Link { closes_cycle: false, ..link }).collect();
                Shape::Node { label, further_labels, links }
            }
            other => other,
        };
        let added = self.columns.strip_prefix(&before.columns[..]);
        added.is_some_and(|added| added.iter().all(|column| column.number > before.last_column_number))
            && self.properties.iter().filter(is_older).eq(&before.properties)
            && (&self.key, &self.selection) == (&before.key, &before.selection)
            && without_load_order(&self.shape) == without_load_order(&before.shape)
    }
}
