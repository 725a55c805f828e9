//! Gives each outlined part its properties and its shape.

use std::collections::{BTreeSet, HashMap, HashSet};

use heck::ToShoutySnakeCase;

use super::link_sets::LinkSet;
use super::mapped_table::{MappedTable, SharedValue, find};
use super::names::requests::{value_type, with_schema};
use super::names::{Names, Slot, underscored};
use super::part_kind::{Outline, PartKind, Shows};
use super::properties::{FinishedLayout, IndexBudgets, Layout};
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::{
    Aspect, BOOKKEEPING_PREFIX, Content, Direction, Embedding, Join, Label, LabelFrom, Link, PartPlan,
    PropertyName, Reference, RelationshipType, Selection, Setting, Shape, VALUE_PROPERTY, names_of,
};
use crate::schema::{ForeignKey, Oid};

pub struct PartsBuilder<'a> {
    mapped_tables: &'a [MappedTable],
    names: &'a Names,
    budgets: &'a IndexBudgets,
    instance: &'a str,
    label_prefix: &'a str,
    diagnostics: &'a mut Diagnostics,
    /// Each part with its table and the reason for its shape, in load order. `layouts` has the same order.
    parts: Vec<(&'a MappedTable, Outline, String)>,
    layouts: Vec<Layout<'a>>,
    /// The index of each table's first part.
    first_parts: HashMap<Oid, usize>,
    /// For each host table, the property names that embedded rows have taken.
    embedded_names: HashMap<Oid, Vec<PropertyName>>,
    /// Each label that embedded rows put on a host table's nodes.
    embedded_labels: HashSet<(Oid, String)>,
    /// For a table's nodes, the label and type of each relationship to shared values.
    value_arrows: HashSet<(Oid, &'a str, &'a str)>,
    waiting_labels: HashSet<String>,
}

impl<'a> PartsBuilder<'a> {
    pub fn new(
        mapped_tables: &'a [MappedTable],
        names: &'a Names,
        budgets: &'a IndexBudgets,
        (instance, label_prefix): (&'a str, &'a str),
        diagnostics: &'a mut Diagnostics,
    ) -> Self {
        let (parts, layouts, first_parts, embedded_names, embedded_labels, value_arrows, waiting_labels) =
            Default::default();
        Self {
            mapped_tables,
            names,
            budgets,
            instance,
            label_prefix,
            diagnostics,
            parts,
            layouts,
            first_parts,
            embedded_names,
            embedded_labels,
            value_arrows,
            waiting_labels,
        }
    }

    /// Adds a table's parts. Tables must be added in load order.
    pub fn add(&mut self, mapped: &'a MappedTable, outlines: Vec<Outline>, reason: &str) {
        self.first_parts.insert(mapped.table.oid, self.parts.len());
        self.claim_value_arrows(mapped, &outlines[0]);
        for mut outline in outlines {
            let layout = self.layout(mapped, &outline);
            self.layouts.push(layout);
            let reason = outline.reason.take().unwrap_or_else(|| reason.to_owned());
            self.parts.push((mapped, outline, reason));
        }
    }

    /// An embedded table's relationships start at its host. Nothing would tell them from the host's own of the same type.
    fn claim_value_arrows(&mut self, mapped: &'a MappedTable, row: &Outline) {
        let start = host_of(mapped, row).unwrap_or(mapped.table.oid);
        let arrow = |it: &'a SharedValue| (start, &it.label[..], &it.relationship_type[..]);
        if let Some(value) = mapped.values.iter().find(|it| self.value_arrows.contains(&arrow(it))) {
            let cause = format!(
                "another table on the same nodes has {} to {} too",
                value.relationship_type, value.label
            );
            let setting = Setting::item("values", value.place).key("type");
            mapped.report(
                setting,
                SettingError::new(cause, "give one of them another `type`"),
                self.diagnostics,
            );
        }
        self.value_arrows.extend(mapped.values.iter().map(arrow));
    }

    fn layout(&mut self, mapped: &'a MappedTable, outline: &Outline) -> Layout<'a> {
        let host = host_of(mapped, outline);
        let taken = host.map(|host| {
            let own = names_of(&self.layouts[self.first_parts[&host]].properties);
            [own, self.embedded_names.get(&host).cloned().unwrap_or_default()].concat()
        });
        let mut layout = Layout::new(mapped, self.budgets, taken);
        if outline.shows == Shows::Columns {
            layout.show_columns(self.diagnostics);
        }
        if outline.shows != Shows::Nothing {
            layout.show_fields(self.diagnostics);
        }
        if let PartKind::Value(column) = outline.kind {
            layout.show(column, VALUE_PROPERTY.to_owned(), self.diagnostics);
        }
        layout.add_identity();
        if let Some(column) = mapped.label_from.filter(|_| outline.aspect == Aspect::Row) {
            layout.add_label(column, self.diagnostics);
        }
        if let Some(host) = host {
            self.embedded_names.entry(host).or_default().extend(names_of(&layout.properties));
        }
        layout
    }

    /// Builds the parts. All shapes are made before any layout is finished, since a reference may add properties to its
    /// parent.
    pub fn finish(mut self) -> Vec<PartPlan> {
        let parts = std::mem::take(&mut self.parts);
        let shape = |(part, (mapped, outline, _)): (usize, &(&MappedTable, Outline, _))| {
            self.shape(part, mapped, &outline.kind)
        };
        let shapes: Vec<Shape> = parts.iter().enumerate().map(shape).collect();
        let plan =
            |(((mapped, outline, reason), layout), shape): (((&MappedTable, Outline, _), Layout), _)| {
                let FinishedLayout { columns, properties, key, nulls } = layout.finish(outline.nulls);
                let bounds = mapped.table.leaves.iter().filter_map(|leaf| leaf.scope.0.last());
                let partition_columns = BTreeSet::from_iter(bounds.map(|bound| bound.column));
                let has_label = properties.iter().any(|it| matches!(it.content, Content::Label(_)));
                PartPlan {
                    name: mapped.table.name.clone(),
                    oid: mapped.table.oid,
                    aspect: outline.aspect,
                    reason,
                    selection: Selection {
                        filter: mapped.filter(),
                        nulls,
                        unification: mapped.unification.clone(),
                    },
                    columns,
                    last_column_number: mapped.table.last_column_number,
                    properties,
                    key,
                    shape,
                    partition_columns: partition_columns.into_iter().collect(),
                    label_from: has_label
                        .then(|| LabelFrom { prefix: self.label_prefix.to_owned(), taken: BTreeSet::new() }),
                    indexes: Vec::new(),
                }
            };
        parts.into_iter().zip(self.layouts).zip(shapes).map(plan).collect()
    }

    fn shape(&mut self, part: usize, mapped: &MappedTable, kind: &PartKind) -> Shape {
        let (oid, names) = (mapped.table.oid, self.names);
        match *kind {
            PartKind::Node { ref keys, ref values } => self.node(part, mapped, keys, values),
            PartKind::LinkSet(host, ref set) => self.link_set(part, mapped, host, set),
            PartKind::Value(column) => self.value(part, mapped, column),
            PartKind::Join(ends) => {
                let slot = Some(Slot::Pair(ends)).filter(|&slot| names.has(oid, slot)).unwrap_or(Slot::Join);
                self.join(part, mapped, slot, ends)
            }
            PartKind::HostLink(host, key) => {
                self.join(part, mapped, Slot::Link(key), mapped.links[key].direction.order(host, key))
            }
            PartKind::Embedded(key) => Shape::Embedded(Box::new(Embedding {
                waiting_label: self.waiting_label(&with_schema(&mapped.table.name).to_shouty_snake_case()),
                host: self.reference(part, mapped, &mapped.table.foreign_keys[key]),
                properties: names_of(&self.layouts[part].properties),
                labels: self.embedded_labels(mapped, mapped.table.foreign_keys[key].parent),
            })),
        }
    }

    fn node(&mut self, part: usize, mapped: &MappedTable, keys: &[usize], values: &[usize]) -> Shape {
        let (oid, mut links) = (mapped.table.oid, Vec::<Link>::new());
        let mut add = |relationship_type: RelationshipType, direction, reference, closes_cycle| {
            let marker =
                underscored(&marker(&relationship_type), |it| links.iter().all(|link| link.marker.0 != *it));
            links.push(Link {
                relationship_type,
                direction,
                marker: PropertyName(marker),
                reference,
                closes_cycle,
            });
        };
        for &index in keys {
            let key = &mapped.table.foreign_keys[index];
            let (reference, closes_cycle) =
                (self.reference(part, mapped, key), self.first_parts[&key.parent] >= part);
            add(
                self.names.relationship_type(oid, Slot::Link(index)),
                mapped.links[index].direction,
                reference,
                closes_cycle,
            );
        }
        for value in values.iter().map(|&index| &mapped.values[index]) {
            let property = self.layouts[part].shared_value(value.column);
            let reference = self.shared_reference(mapped, value, &[value.column], property);
            add(RelationshipType(value.relationship_type.clone()), Direction::ToParent, reference, false);
        }
        Shape::Node {
            label: self.names.label(oid, Slot::Label),
            further_labels: self.further_labels(mapped),
            links,
        }
    }

    fn further_labels(&self, MappedTable { table, entry, .. }: &MappedTable) -> Vec<Label> {
        (0..entry.further_labels.len())
            .map(|it| self.names.label(table.oid, Slot::FurtherLabel(it)))
            .collect()
    }

    /// An embedded row takes its labels with it when it goes, so nothing else on its host may give the same.
    fn embedded_labels(&mut self, mapped: &MappedTable, host: Oid) -> Vec<Label> {
        let of_host = find(self.mapped_tables, host).map_or(&[][..], |it| &it.entry.further_labels);
        for label in &mapped.entry.further_labels {
            if of_host.contains(label) || !self.embedded_labels.insert((host, label.clone())) {
                let cause = format!("another table on the same nodes gives them the label {label} too");
                mapped.report(
                    "labels",
                    SettingError::new(cause, "give one of them another name"),
                    self.diagnostics,
                );
            }
        }
        self.further_labels(mapped)
    }

    fn value(&mut self, part: usize, mapped: &MappedTable, column: usize) -> Shape {
        let relationship_type = RelationshipType(value_type(mapped, column));
        let link = Link {
            marker: PropertyName(marker(&relationship_type)),
            relationship_type,
            direction: Direction::FromParent,
            reference: self.own_node(part, mapped),
            closes_cycle: false,
        };
        let label = self.names.label(mapped.table.oid, Slot::ValueLabel(column));
        Shape::Node { label, further_labels: Vec::new(), links: vec![link] }
    }

    fn link_set(&mut self, part: usize, mapped: &MappedTable, host: Option<usize>, set: &LinkSet) -> Shape {
        let (keys, columns) = (&mapped.table.foreign_keys, set.columns(mapped));
        let owner = match host {
            Some(host) => self.reference(part, mapped, &keys[host]),
            None => self.own_node(part, mapped),
        };
        let (relationship_type, ends) = match *set {
            LinkSet::Keys(ref group) => {
                let parent = self.reference_by_elements(part, mapped, &keys[group[0]], &columns);
                (
                    self.names.relationship_type(mapped.table.oid, Slot::Link(group[0])),
                    mapped.links[group[0]].direction.order(owner, parent),
                )
            }
            LinkSet::Values(ref group) => {
                let (value, property) =
                    (&mapped.values[group[0]], self.layouts[part].elements(&columns, None));
                (
                    RelationshipType(value.relationship_type.clone()),
                    [owner, self.shared_reference(mapped, value, &columns, property)],
                )
            }
        };
        Shape::Relationship(Box::new(Join {
            waiting_label: self.waiting_label(&relationship_type.0),
            relationship_type,
            ends,
        }))
    }

    /// The reference from a further part of a row to that row's node.
    fn own_node(&mut self, part: usize, mapped: &MappedTable) -> Reference {
        let (table, key) = (&mapped.table, mapped.key.as_ref().map_or(&[][..], |key| &key.columns));
        let [properties, parent_properties] = [part, self.first_parts[&table.oid]]
            .map(|part| key.iter().map(|&it| self.layouts[part].property_for(Content::Value(it))).collect());
        Reference {
            columns: mapped.names(key.iter().copied()),
            properties,
            parent: Some(table.name.clone()),
            parent_label: self.names.label(table.oid, Slot::Label),
            parent_properties,
            to_key: true,
        }
    }

    fn shared_reference(
        &self,
        mapped: &MappedTable,
        value: &SharedValue,
        columns: &[usize],
        property: PropertyName,
    ) -> Reference {
        Reference {
            columns: mapped.names(columns.iter().copied()),
            properties: vec![property],
            parent: None,
            parent_label: self.names.label(mapped.table.oid, Slot::SharedLabel(value.place)),
            parent_properties: vec![PropertyName(VALUE_PROPERTY.to_owned())],
            to_key: true,
        }
    }

    fn join(&mut self, part: usize, mapped: &MappedTable, slot: Slot, ends: [usize; 2]) -> Shape {
        let relationship_type = self.names.relationship_type(mapped.table.oid, slot);
        Shape::Relationship(Box::new(Join {
            waiting_label: self.waiting_label(&relationship_type.0),
            relationship_type,
            ends: ends.map(|end| self.reference(part, mapped, &mapped.table.foreign_keys[end])),
        }))
    }

    fn waiting_label(&mut self, name: &str) -> Label {
        let wanted = format!("_WalgraphWaiting_{}_{name}", self.instance);
        let label = underscored(&wanted, |it| !self.waiting_labels.contains(it));
        self.waiting_labels.insert(label.clone());
        Label(label)
    }

    fn reference(&mut self, part: usize, child: &MappedTable, key: &ForeignKey) -> Reference {
        self.reference_by_elements(part, child, key, &[])
    }

    /// Each of the elements of these `columns` stands in for the one of them that the foreign key has.
    fn reference_by_elements(
        &mut self,
        part: usize,
        child: &MappedTable,
        key: &ForeignKey,
        columns: &[usize],
    ) -> Reference {
        let MappedTable { table: parent, key: parent_key, .. } =
            find(self.mapped_tables, key.parent).expect("foreign keys lead to chosen tables");
        let (parent_part, parent_key) =
            (self.first_parts[&parent.oid], parent_key.as_ref().map_or(&[][..], |it| &it.columns));
        // The columns go in the order of the parent's key, so that one index serves every reference to it.
        let mut pairs = key.pairs.clone();
        pairs.sort_by_key(|&(_, target)| (parent_key.iter().position(|&column| column == target), target));
        let (mut properties, mut parent_properties) = (Vec::new(), Vec::new());
        for &(column, target) in &pairs {
            let codec = self.layouts[parent_part].codec(target);
            parent_properties.push(self.layouts[parent_part].comparable_with(target, &codec));
            properties.push(match columns.contains(&column) {
                true => self.layouts[part].elements(columns, Some(codec)),
                false => self.layouts[part].comparable_with(column, &codec),
            });
            if parent.columns[target].nondeterministic {
                self.diagnostics.note(format!(
                    "{} refers to {} under a nondeterministic collation: values that differ in more than case \
                     are not linked, and count as waiting",
                    child.table.name, parent.name
                ));
            }
        }
        Reference {
            columns: child.names(key.columns().chain(columns.iter().skip(1).copied())),
            properties,
            parent: Some(parent.name.clone()),
            parent_label: self.names.label(parent.oid, Slot::Label),
            parent_properties,
            to_key: pairs.iter().map(|(_, target)| target).eq(parent_key)
                && key.parent_columns().all(|target| !parent.columns[target].value_type.has_loose_equality()),
        }
    }
}

fn host_of(mapped: &MappedTable, outline: &Outline) -> Option<Oid> {
    match outline.kind {
        PartKind::Embedded(key) => Some(mapped.table.foreign_keys[key].parent),
        _ => None,
    }
}

fn marker(relationship_type: &RelationshipType) -> String {
    format!("{BOOKKEEPING_PREFIX}_waiting_{relationship_type}")
}
