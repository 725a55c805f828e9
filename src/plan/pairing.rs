//! Finds what each part, link and property of one plan has become in the next.

use super::{ColumnPlan, Label, Link, PartPlan, Plan, Property, PropertyName, Reference, Selection, Shape};

pub struct Pairing<'a> {
    old: &'a Plan,
    new: &'a Plan,
}

impl<'a> Pairing<'a> {
    pub fn new(old: &'a Plan, new: &'a Plan) -> Self {
        Self { old, new }
    }

    /// Whether the [edits](super::edits) alone make a table's rows right for its new `parts`, provided that the rows'
    /// values in the source are the same, and new columns have their fills.
    pub fn edits_suffice(&self, parts: &[PartPlan]) -> bool {
        let former = self.old.parts_by_oid(parts[0].oid);
        let is_carried_over = |after: &PartPlan| {
            let is_predecessor =
                |before: &&PartPlan| self.successor(before).is_some_and(|it| std::ptr::eq(it, after));
            former.iter().find(is_predecessor).is_some_and(|before| self.keeps_contents(before, after))
        };
        parts == former || parts.iter().all(is_carried_over)
    }

    /// The new part that takes over the nodes or relationships of `before`: one with the same name in the graph, or
    /// else the same part under a new name.
    pub(super) fn successor(&self, before: &PartPlan) -> Option<&'a PartPlan> {
        let fits = |after: &&PartPlan| match (&before.shape, &after.shape) {
            (Shape::Node { .. }, Shape::Node { .. }) => true,
            (Shape::Relationship(old), Shape::Relationship(new)) => {
                old.ends.iter().zip(&new.ends).all(|(old, new)| self.same_parent(old, new))
            }
            // Otherwise an embedding is removed and read again, since it holds nothing that a user added.
            (Shape::Embedded(_), Shape::Embedded(_)) => self.keeps_contents(before, after),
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
    pub(super) fn are_different_tables(&self, before: &PartPlan, after: &PartPlan) -> bool {
        let is_in = |part: &PartPlan, plan: &Plan| plan.parts(&part.name).iter().any(|it| it.oid == part.oid);
        before.oid != after.oid && (is_in(before, self.new) || is_in(after, self.old))
    }

    /// The link of `after` that takes over the relationships of `old`: one with the same type, or else the same
    /// reference under a new type.
    pub(super) fn link_successor(
        &self,
        before: &PartPlan,
        old: &Link,
        after: &'a PartPlan,
    ) -> Option<&'a Link> {
        let alike = || {
            let links = after.shape.links().iter();
            links.filter(|new| {
                new.direction == old.direction && self.same_parent(&old.reference, &new.reference)
            })
        };
        let is_retyped = |new: &&Link| {
            let wanted = new.direction.order(before.shape.own_label(), &old.reference.parent_label);
            let mut arrows = self.old.tables.iter().flat_map(|part| part.shape.arrows());
            self.same_reference((before, &old.reference), (after, &new.reference))
                && before.shape.links().iter().all(|it| it.marker != new.marker)
                && arrows
                    .all(|it| *it.relationship_type != new.relationship_type || [it.start, it.end] != wanted)
        };
        let namesake = alike()
            .find(|new| (&new.relationship_type, &new.marker) == (&old.relationship_type, &old.marker));
        namesake.or_else(|| alike().find(is_retyped))
    }

    /// The property of `after` that takes over the values of `old`: one with the same name, or else one from the
    /// same column under a new name.
    pub(super) fn property_successor(
        &self,
        before: &PartPlan,
        old: &Property,
        after: &'a PartPlan,
    ) -> Option<&'a Property> {
        let is_renamed = |new: &&Property| {
            before.oid == after.oid
                && origin(before, old) == origin(after, new)
                && self.is_free(before, &new.name)
        };
        after
            .properties
            .iter()
            .find(|new| new.name == old.name)
            .or_else(|| after.properties.iter().find(is_renamed))
    }

    /// Whether the `new` property is of a column that the table did not have, and has a name that nothing had.
    pub(super) fn is_of_new_column(&self, before: &PartPlan, new: &Property, after: &PartPlan) -> bool {
        let is_added = |column: usize| after.columns[column].number > before.last_column_number;
        before.oid == after.oid
            && new.content.column().is_some_and(is_added)
            && self.is_free(before, &new.name)
    }

    /// Whether `after` has the same rows as `before`, and nothing in them that `before` lacks but new columns.
    pub(super) fn keeps_contents(&self, before: &PartPlan, after: &'a PartPlan) -> bool {
        let is_kept = |new: &Property| {
            let is_predecessor = |old: &Property| {
                origin(before, old) == origin(after, new)
                    && self.property_successor(before, old, after) == Some(new)
            };
            before.properties.iter().any(is_predecessor) || self.is_of_new_column(before, new, after)
        };
        (before.oid, before.aspect) == (after.oid, after.aspect)
            && takes_same_rows(before, after)
            && after.properties.iter().all(is_kept)
            && (after.label_from.is_none() || gives_same_labels(before, after))
            && self.keeps_shape(before, after)
    }

    fn keeps_shape(&self, before: &PartPlan, after: &'a PartPlan) -> bool {
        let is_same = |old: &Reference, new: &Reference| self.same_reference((before, old), (after, new));
        let is_kept = |new: &Link| {
            let is_predecessor = |old: &Link| {
                self.link_successor(before, old, after) == Some(new)
                    && is_same(&old.reference, &new.reference)
            };
            before.shape.links().iter().any(is_predecessor)
        };
        match (&before.shape, &after.shape) {
            (old, new) if new.further_labels().iter().any(|it| !old.further_labels().contains(it)) => false,
            (Shape::Node { .. }, Shape::Node { links, .. }) => links.iter().all(is_kept),
            (Shape::Relationship(_), Shape::Relationship(_)) | (Shape::Embedded(_), Shape::Embedded(_)) => {
                let label = after.shape.own_label();
                (label == before.shape.own_label() || self.old.all_labels().all(|it| it != label))
                    && before
                        .references()
                        .zip(after.references())
                        .all(|(old, new)| is_same(old.reference(), new.reference()))
            }
            _ => false,
        }
    }

    fn same_parent(&self, old: &Reference, new: &Reference) -> bool {
        if old.is_shared_value() || new.is_shared_value() {
            return (&old.parent, &old.parent_label) == (&new.parent, &new.parent_label);
        }
        let successor = self.old.parent_of(old).and_then(|parent| self.successor(parent));
        successor.is_some_and(|parent| parent.label() == Some(&new.parent_label))
    }

    /// Whether two references link each row to the same node.
    fn same_reference(
        &self,
        (before, old): (&PartPlan, &Reference),
        (after, new): (&PartPlan, &Reference),
    ) -> bool {
        let origins = |part: &PartPlan, names: &[PropertyName]| {
            Vec::from_iter(part.properties_named(names).into_iter().map(|it| origin(part, it)))
        };
        let target = |plan: &Plan, it: &Reference| {
            plan.parent_of(it).map(|parent| (parent.oid, origins(parent, &it.parent_properties)))
        };
        // A parent that was swapped in is another table, whose rows take over the nodes.
        let is_same_target = (&old.parent, &old.parent_properties) == (&new.parent, &new.parent_properties)
            && target(self.old, old).map(|it| it.0) != target(self.new, new).map(|it| it.0)
            || target(self.old, old) == target(self.new, new);
        before.oid == after.oid
            && old.to_key == new.to_key
            && self.same_parent(old, new)
            && origins(before, &old.properties) == origins(after, &new.properties)
            && is_same_target
    }

    /// Whether no part of the old plan has a property of this name where `part` has its own.
    fn is_free(&self, part: &PartPlan, name: &PropertyName) -> bool {
        let mut sharers = self.old.tables.iter().filter(|it| bearer(it) == bearer(part));
        sharers.all(|sharer| sharer.properties.iter().all(|it| it.name != *name))
    }
}

/// What a property holds, with its columns given by number.
fn origin(part: &PartPlan, property: &Property) -> impl PartialEq + use<> {
    let (mut content, mut derivations) = (property.content.clone(), Vec::new());
    for column in content.columns_mut() {
        derivations.push(derivation(part, &part.columns[*column]));
        *column = part.columns[*column].number.cast_unsigned().into();
    }
    (content, derivations)
}

/// How a column is computed and hashed.
fn derivation(part: &PartPlan, column: &ColumnPlan) -> impl PartialEq + use<> {
    (column.expression.as_ref().map(|it| it.meaning(&part.name)), column.hashing.clone())
}

/// Whether both parts make the same label of the same text, but for labels that have been taken since.
pub(super) fn gives_same_labels(before: &PartPlan, after: &PartPlan) -> bool {
    let prefix = |part: &PartPlan| part.label_from.as_ref().map(|it| it.prefix.clone());
    prefix(before) == prefix(after) && before.shape.fixed_labels() == after.shape.fixed_labels()
}

/// The label that tells which nodes or relationships have the part's properties.
fn bearer(part: &PartPlan) -> &Label {
    part.shape.node_label().unwrap_or(part.shape.own_label())
}

/// Whether both parts take the same rows of a table, tell them apart alike, and decode their columns alike.
fn takes_same_rows(before: &PartPlan, after: &PartPlan) -> bool {
    let numbers = |part: &PartPlan, columns: &[usize]| {
        Vec::from_iter(columns.iter().map(|&it| part.columns[it].number))
    };
    let choice = |part: &PartPlan| {
        let Selection { filter, nulls, unification } = &part.selection;
        let filter = filter.as_ref().map(|filter| filter.meaning(&part.name));
        let key = part.key.as_ref().map(|key| (numbers(part, &key.columns), key.deferrable));
        (key, filter, nulls.as_ref().map(|it| (numbers(part, &it.columns), it.some)), unification.clone())
    };
    let is_same = |old: &ColumnPlan, new: &ColumnPlan| {
        (old.number, &old.codec, old.generated) == (new.number, &new.codec, new.generated)
            && derivation(before, old) == derivation(after, new)
    };
    // Without a key, a row is found by a digest of all its values.
    let may_be_new = |it: &ColumnPlan| {
        it.number > before.last_column_number && it.is_plain() && (after.key.is_some() || it.fill.is_none())
    };
    choice(before) == choice(after)
        && after
            .columns
            .iter()
            .all(|new| before.columns.iter().any(|old| is_same(old, new)) || may_be_new(new))
        && (after.key.is_some()
            || before.columns.iter().all(|old| after.columns.iter().any(|new| is_same(old, new))))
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

/// Whether a table's rows that were written as the parts `before` are also right for `parts`, with no edit, provided
/// that the columns which the source has gained are NULL in them.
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
