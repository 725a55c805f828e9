//! A mapping that spells out all that a plan inferred, and gives that same plan.

use std::collections::BTreeSet;

use super::binding::find_table;
use super::{ForeignKeyMapping, Form, GraphModel, Mapping, TableMapping, spelling};
use crate::plan::{Aspect, Join, PartPlan, Plan, Reference, RelationshipType, Shape};
use crate::schema::{Schema, Table};

/// Each table with its full entry, in load order. `plan` must be the one that `schema` and `mapping` give.
pub fn completed<'a>(plan: &Plan, schema: &'a Schema, mapping: &Mapping) -> Vec<(&'a Table, TableMapping)> {
    let complete = |parts: &[PartPlan]| {
        let head = &parts[0];
        let mut entry = plan.bindings.get(&head.oid).map(|it| it.entry.clone()).unwrap_or_default();
        let label = parts.iter().filter(|it| it.aspect == Aspect::Row).find_map(PartPlan::label);
        entry.label = label.and_then(|it| it.0.strip_prefix(&mapping.label_prefix)).map(String::from);
        entry.key = head.key_names();
        // In the unified model a node also has the foreign keys of the rows that it absorbs, which no entry can name.
        if mapping.model != GraphModel::Unified {
            add_form(&mut entry, parts);
            add_foreign_keys(&mut entry, parts, schema);
        }
        Some((schema.table(head.oid)?, entry))
    };
    plan.by_table().filter_map(complete).collect()
}

fn add_form(entry: &mut TableMapping, parts: &[PartPlan]) {
    match &parts[0].shape {
        Shape::Node { .. } => entry.form = Some(Form::Node),
        Shape::Embedded(embedding) => entry.host = Some(embedding.host.columns.clone()),
        Shape::Relationship(join) => {
            let Join { relationship_type, ends: [start, end], .. } = &**join;
            entry.relationship_type = Some(relationship_type.0.clone());
            if parts.iter().any(|part| part.aspect != Aspect::Row) {
                entry.form = Some(Form::Clique);
            } else if start.columns != end.columns {
                entry.form = Some(Form::Relationship);
                (entry.from, entry.to) = (Some(start.columns.clone()), Some(end.columns.clone()));
            }
        }
    }
}

fn add_foreign_keys(entry: &mut TableMapping, parts: &[PartPlan], schema: &Schema) {
    let (links, given) = (links(parts), std::mem::take(&mut entry.foreign_keys));
    let is_for = |choice: &ForeignKeyMapping, reference: &Reference| {
        let is_parent = |name: &String| find_table(schema, name).is_ok_and(|it| reference.is_to(&it.name));
        BTreeSet::from_iter(&choice.columns) == BTreeSet::from_iter(&reference.columns)
            && choice.parent.as_ref().is_none_or(is_parent)
    };
    // A mapping cannot tell apart two foreign keys that differ only in the parent's columns.
    let is_alone = |one: &Reference| {
        links.iter().filter(|(it, _)| (&it.columns, &it.parent) == (&one.columns, &one.parent)).count() == 1
    };
    let links = Vec::from_iter(links.iter().filter(|(reference, _)| is_alone(reference)));
    for (reference, relationship_type) in &links {
        let inferred = || ForeignKeyMapping { columns: reference.columns.clone(), ..Default::default() };
        entry.foreign_keys.push(ForeignKeyMapping {
            parent: reference.parent.as_ref().map(spelling),
            relationship_type: Some(relationship_type.0.clone()),
            ..given.iter().find(|choice| is_for(choice, reference)).cloned().unwrap_or_else(inferred)
        });
    }
    entry.foreign_keys.extend(given.into_iter().filter(|it| !links.iter().any(|(link, _)| is_for(it, link))));
}

/// The foreign keys that are relationships of their own.
fn links(parts: &[PartPlan]) -> Vec<(&Reference, &RelationshipType)> {
    let mut links = Vec::new();
    for part in parts.iter().filter(|part| part.elements().is_none()) {
        match (&parts[0].shape, &part.shape) {
            (Shape::Embedded(embedding), Shape::Relationship(join)) => {
                let parent = join.ends.iter().find(|end| end.columns != embedding.host.columns);
                links.extend(parent.map(|parent| (parent, &join.relationship_type)));
            }
            _ if part.aspect == Aspect::Row => {
                links
                    .extend(part.shape.links().iter().map(|link| (&link.reference, &link.relationship_type)));
            }
            _ => {}
        }
    }
    links.retain(|(reference, _)| !reference.is_shared_value());
    links
}
