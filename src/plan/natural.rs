//! The default model: rows are nodes, foreign keys and join tables are relationships.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::names::Names;
use super::order::parents_first;
use super::properties::{Layout, layouts};
use super::{BOOKKEEPING_PREFIX, Join, Key, Label, Link, Plan, PropertyName, Reference, Shape, TablePlan};
use crate::schema::{ForeignKey, LeftOut, Oid, Schema, Table, TableName};

/// The user's say in the plan.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Mapping {
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    pub label_prefix: String,
}

impl Mapping {
    fn reason_to_leave_out(&self, table: &TableName) -> Option<String> {
        if let Some(pattern) = self.exclude.iter().find(|pattern| matches(pattern, table)) {
            return Some(format!("excluded by {pattern}"));
        }
        let included = self.include.is_empty() || self.include.iter().any(|pattern| matches(pattern, table));
        (!included).then(|| "not included".to_owned())
    }
}

/// A pattern is held against the table's name, with and without its schema.
fn matches(pattern: &str, table: &TableName) -> bool {
    let pattern = WildMatch::new(pattern);
    pattern.matches(&table.name) || pattern.matches(&format!("{}.{}", table.schema, table.name))
}

/// `instance` keeps the bookkeeping of several sources apart; names in `previous` are kept.
pub fn natural(schema: &Schema, mapping: &Mapping, instance: &str, previous: &Plan) -> Plan {
    let (tables, left_out) = select(schema, mapping);
    let referenced: HashSet<Oid> =
        tables.iter().flat_map(|it| &it.foreign_keys).map(|key| key.parent).collect();
    let fates: HashMap<Oid, _> = tables.iter().map(|table| (table.oid, fate(table, &referenced))).collect();
    let joins = fates.iter().filter(|(_, fate)| fate.is_join).map(|(&oid, _)| oid).collect();
    let mut names = Names::assign(&tables, &joins, &mapping.label_prefix, previous);
    let mut notes = std::mem::take(&mut names.notes);
    for pattern in mapping.include.iter().chain(&mapping.exclude) {
        if !schema.tables.iter().any(|table| matches(pattern, &table.name)) {
            notes.push(format!("the pattern {pattern} matches no table"));
        }
    }
    let layouts = layouts(&tables, &mut notes);
    let mut draft = Draft { schema, names, layouts, notes, loaded: HashSet::new() };

    let order = parents_first(&tables);
    let shapes: Vec<Shape> = order
        .iter()
        .map(|table| if joins.contains(&table.oid) { draft.join(table, instance) } else { draft.node(table) })
        .collect();
    let tables = order.iter().zip(shapes).filter_map(|(table, shape)| {
        let Layout { columns, properties } = draft.layouts.remove(&table.oid)?;
        let key = table.key().map(|key| Key { columns: key.columns.clone(), deferrable: key.deferrable });
        let reason = fates[&table.oid].reason.to_owned();
        Some(TablePlan { name: table.name.clone(), oid: table.oid, reason, columns, properties, key, shape })
    });
    Plan { tables: tables.collect(), left_out, notes: draft.notes }
}

/// The chosen tables, with only the foreign keys that lead to chosen tables.
fn select(schema: &Schema, mapping: &Mapping) -> (Vec<Table>, Vec<LeftOut>) {
    let (mut tables, mut left_out) = (Vec::new(), schema.left_out.clone());
    for table in &schema.tables {
        match mapping.reason_to_leave_out(&table.name) {
            Some(reason) => left_out.push(LeftOut { table: table.name.clone(), reason }),
            None => tables.push(table.clone()),
        }
    }
    let chosen: HashSet<Oid> = tables.iter().map(|table| table.oid).collect();
    for table in &mut tables {
        table.foreign_keys.retain(|key| chosen.contains(&key.parent));
    }
    left_out.sort_by(|a, b| a.table.cmp(&b.table));
    (tables, left_out)
}

struct Fate {
    is_join: bool,
    reason: &'static str,
}

fn fate(table: &Table, referenced: &HashSet<Oid>) -> Fate {
    let node = |reason| Fate { is_join: false, reason };
    let join = |reason| Fate { is_join: true, reason };
    let (a, b): (BTreeSet<usize>, BTreeSet<usize>) = match &table.foreign_keys[..] {
        [] => return node("it has no foreign key"),
        [_] => return node("it has one foreign key"),
        [a, b] => (a.columns().collect(), b.columns().collect()),
        _ => return node("it has more than two foreign keys"),
    };
    let both = &a | &b;
    if referenced.contains(&table.oid) {
        node("it has two foreign keys, but is referred to")
    } else if both.iter().any(|&column| !table.columns[column].not_null) {
        node("it has two foreign keys, but one may be NULL")
    } else if a.is_subset(&b) || b.is_subset(&a) {
        node("it has two foreign keys, but one contains the other")
    } else if table.unique_keys.iter().any(|key| key.columns.iter().copied().collect::<BTreeSet<_>>() == both)
    {
        join("its two foreign keys together are a unique key")
    } else if both.len() == table.columns.len() {
        join("its two foreign keys are all its columns")
    } else {
        node("it has two foreign keys, but together they are not a unique key")
    }
}

struct Draft<'a> {
    schema: &'a Schema,
    names: Names,
    layouts: HashMap<Oid, Layout>,
    notes: Vec<String>,
    loaded: HashSet<Oid>,
}

impl Draft<'_> {
    fn node(&mut self, table: &Table) -> Shape {
        let mut links = Vec::new();
        for (index, key) in table.foreign_keys.iter().enumerate() {
            let relationship_type = self.names.relationship_type(table.oid, Some(index));
            links.push(Link {
                marker: PropertyName(format!("{BOOKKEEPING_PREFIX}_waiting_{relationship_type}")),
                relationship_type,
                reference: self.reference(table, key),
                closes_cycle: !self.loaded.contains(&key.parent),
            });
        }
        self.loaded.insert(table.oid);
        Shape::Node { label: self.names.label(table.oid), links }
    }

    fn join(&mut self, table: &Table, instance: &str) -> Shape {
        let relationship_type = self.names.relationship_type(table.oid, None);
        Shape::Relationship(Box::new(Join {
            waiting_label: Label(format!("_WalgraphWaiting_{instance}_{relationship_type}")),
            relationship_type,
            ends: [0, 1].map(|end| self.reference(table, &table.foreign_keys[end])),
        }))
    }

    fn reference(&mut self, table: &Table, key: &ForeignKey) -> Reference {
        let parent = self.schema.table(key.parent).expect("foreign keys lead to chosen tables");
        let parent_key = parent.key().map_or(&[][..], |key| &key.columns);
        // In the order of the parent's index, so that one index serves every reference to it.
        let mut pairs = key.pairs.clone();
        pairs.sort_by_key(|&(_, target)| (parent_key.iter().position(|&column| column == target), target));
        let (mut properties, mut parent_properties) = (Vec::new(), Vec::new());
        for &(column, target) in &pairs {
            let codec = self.layouts[&parent.oid].columns[target].codec.clone();
            parent_properties
                .extend(self.layouts.get_mut(&parent.oid).map(|it| it.comparable_with(target, &codec)));
            properties.extend(self.layouts.get_mut(&table.oid).map(|it| it.comparable_with(column, &codec)));
            if parent.columns[target].nondeterministic {
                self.notes.push(format!(
                    "{} refers to {} under a nondeterministic collation: values that differ in more than case \
                     are not linked, and count as waiting",
                    table.name, parent.name
                ));
            }
        }
        Reference {
            columns: key.columns().map(|column| table.columns[column].name.clone()).collect(),
            properties,
            parent: parent.name.clone(),
            parent_label: self.names.label(parent.oid),
            parent_properties,
            to_key: pairs.iter().map(|(_, target)| target).eq(parent_key)
                && key.parent_columns().all(|target| !parent.columns[target].value_type.has_loose_equality()),
        }
    }
}
