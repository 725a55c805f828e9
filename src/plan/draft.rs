//! Gives each outlined part its properties and its shape.

use std::collections::{HashMap, HashSet};

use heck::ToShoutySnakeCase;

use super::names::{Names, Slot, underscored};
use super::outline::{Figure, Outline, Shows};
use super::properties::{Finished, Layout, Rooms};
use super::remarks::Remarks;
use super::requests::{value_type, with_schema};
use super::subject::{Subject, find};
use super::{
    BOOKKEEPING_PREFIX, Content, Direction, Embedding, Join, Label, Link, PartPlan, PropertyName, Reference,
    RelationshipType, Selection, Shape, names_of,
};
use crate::schema::{ForeignKey, Oid};

pub struct Draft<'a> {
    subjects: &'a [Subject],
    names: &'a Names,
    rooms: &'a Rooms,
    instance: &'a str,
    remarks: &'a mut Remarks,
    /// In load order, and so are the layouts.
    parts: Vec<(&'a Subject, Outline, String)>,
    layouts: Vec<Layout<'a>>,
    /// The first part of each table.
    heads: HashMap<Oid, usize>,
    /// For each host, the names that embedded rows have taken.
    guests: HashMap<Oid, Vec<PropertyName>>,
    waiting_labels: HashSet<String>,
}

impl<'a> Draft<'a> {
    pub fn new(
        subjects: &'a [Subject],
        names: &'a Names,
        rooms: &'a Rooms,
        instance: &'a str,
        remarks: &'a mut Remarks,
    ) -> Self {
        let (parts, layouts, heads, guests, waiting_labels) = Default::default();
        Self { subjects, names, rooms, instance, remarks, parts, layouts, heads, guests, waiting_labels }
    }

    /// In load order.
    pub fn add(&mut self, subject: &'a Subject, outlines: Vec<Outline>, reason: &str) {
        self.heads.insert(subject.table.oid, self.parts.len());
        for mut outline in outlines {
            let layout = self.layout(subject, &outline);
            self.layouts.push(layout);
            let reason = outline.reason.take().unwrap_or_else(|| reason.to_owned());
            self.parts.push((subject, outline, reason));
        }
    }

    fn layout(&mut self, subject: &'a Subject, outline: &Outline) -> Layout<'a> {
        let host = match outline.figure {
            Figure::Embedded(key) => Some(subject.table.foreign_keys[key].parent),
            _ => None,
        };
        let taken = host.map(|host| {
            let own = names_of(&self.layouts[self.heads[&host]].properties);
            [own, self.guests.get(&host).cloned().unwrap_or_default()].concat()
        });
        let mut layout = Layout::new(subject, self.rooms, taken);
        if outline.shows == Shows::Columns {
            layout.show_columns(self.remarks);
        }
        if outline.shows != Shows::Nothing {
            layout.show_fields(self.remarks);
        }
        if let Figure::Value(column) = outline.figure {
            layout.show(column, "value".to_owned(), self.remarks);
        }
        layout.identify();
        if let Some(host) = host {
            self.guests.entry(host).or_default().extend(names_of(&layout.properties));
        }
        layout
    }

    /// A reference may add properties to its parent, so no layout is finished before all shapes are.
    pub fn finish(mut self) -> Vec<PartPlan> {
        let parts = std::mem::take(&mut self.parts);
        let shape = |(part, (subject, outline, _)): (usize, &(&Subject, Outline, _))| {
            self.shape(part, subject, &outline.figure)
        };
        let shapes: Vec<Shape> = parts.iter().enumerate().map(shape).collect();
        let plan = |(((subject, outline, reason), layout), shape): (((&Subject, Outline, _), Layout), _)| {
            let Finished { columns, properties, key, nulls } = layout.finish(outline.nulls);
            PartPlan {
                name: subject.table.name.clone(),
                oid: subject.table.oid,
                aspect: outline.aspect,
                reason,
                selection: Selection {
                    filter: subject.filter(),
                    nulls,
                    unification: subject.unification.clone(),
                },
                columns,
                last_column_number: subject.table.last_column_number,
                properties,
                key,
                shape,
            }
        };
        parts.into_iter().zip(self.layouts).zip(shapes).map(plan).collect()
    }

    fn shape(&mut self, part: usize, subject: &Subject, figure: &Figure) -> Shape {
        let (oid, names) = (subject.table.oid, self.names);
        match *figure {
            Figure::Node(ref keys) => self.node(part, subject, keys),
            Figure::Value(column) => self.value(part, subject, column),
            Figure::Join(ends) => {
                let slot = Some(Slot::Pair(ends)).filter(|&slot| names.has(oid, slot)).unwrap_or(Slot::Join);
                self.join(part, subject, slot, ends)
            }
            Figure::HostLink(host, key) => {
                self.join(part, subject, Slot::Link(key), subject.links[key].direction.order(host, key))
            }
            Figure::Embedded(key) => Shape::Embedded(Box::new(Embedding {
                waiting_label: self.waiting_label(&with_schema(&subject.table.name).to_shouty_snake_case()),
                host: self.reference(part, subject, &subject.table.foreign_keys[key]),
                properties: names_of(&self.layouts[part].properties),
            })),
        }
    }

    fn node(&mut self, part: usize, subject: &Subject, keys: &[usize]) -> Shape {
        let (oid, mut links) = (subject.table.oid, Vec::<Link>::new());
        for &index in keys {
            let key = &subject.table.foreign_keys[index];
            let relationship_type = self.names.relationship_type(oid, Slot::Link(index));
            let marker =
                underscored(&marker(&relationship_type), |it| links.iter().all(|link| link.marker.0 != *it));
            links.push(Link {
                relationship_type,
                direction: subject.links[index].direction,
                marker: PropertyName(marker),
                reference: self.reference(part, subject, key),
                closes_cycle: self.heads[&key.parent] >= part,
            });
        }
        let further =
            (0..subject.entry.further_labels.len()).map(|it| self.names.label(oid, Slot::FurtherLabel(it)));
        Shape::Node { label: self.names.label(oid, Slot::Label), further_labels: further.collect(), links }
    }

    fn value(&mut self, part: usize, subject: &Subject, column: usize) -> Shape {
        let (table, key) = (&subject.table, subject.key.as_ref().map_or(&[][..], |key| &key.columns));
        let [properties, parent_properties] = [part, self.heads[&table.oid]]
            .map(|part| key.iter().map(|&it| self.layouts[part].holding(Content::Value(it))).collect());
        let relationship_type = RelationshipType(value_type(subject, column));
        let link = Link {
            marker: PropertyName(marker(&relationship_type)),
            relationship_type,
            direction: Direction::FromParent,
            reference: Reference {
                columns: subject.names(key.iter().copied()),
                properties,
                parent: table.name.clone(),
                parent_label: self.names.label(table.oid, Slot::Label),
                parent_properties,
                to_key: true,
            },
            closes_cycle: false,
        };
        let label = self.names.label(table.oid, Slot::ValueLabel(column));
        Shape::Node { label, further_labels: Vec::new(), links: vec![link] }
    }

    fn join(&mut self, part: usize, subject: &Subject, slot: Slot, ends: [usize; 2]) -> Shape {
        let relationship_type = self.names.relationship_type(subject.table.oid, slot);
        Shape::Relationship(Box::new(Join {
            waiting_label: self.waiting_label(&relationship_type.0),
            relationship_type,
            ends: ends.map(|end| self.reference(part, subject, &subject.table.foreign_keys[end])),
        }))
    }

    fn waiting_label(&mut self, name: &str) -> Label {
        let wanted = format!("_WalgraphWaiting_{}_{name}", self.instance);
        let label = underscored(&wanted, |it| !self.waiting_labels.contains(it));
        self.waiting_labels.insert(label.clone());
        Label(label)
    }

    fn reference(&mut self, part: usize, child: &Subject, key: &ForeignKey) -> Reference {
        let Subject { table: parent, key: parent_key, .. } =
            find(self.subjects, key.parent).expect("foreign keys lead to chosen tables");
        let (head, parent_key) =
            (self.heads[&parent.oid], parent_key.as_ref().map_or(&[][..], |it| &it.columns));
        // In the order of the parent's index, so that one index serves every reference to it.
        let mut pairs = key.pairs.clone();
        pairs.sort_by_key(|&(_, target)| (parent_key.iter().position(|&column| column == target), target));
        let (mut properties, mut parent_properties) = (Vec::new(), Vec::new());
        for &(column, target) in &pairs {
            let codec = self.layouts[head].codec(target);
            parent_properties.push(self.layouts[head].comparable_with(target, &codec));
            properties.push(self.layouts[part].comparable_with(column, &codec));
            if parent.columns[target].nondeterministic {
                self.remarks.note(format!(
                    "{} refers to {} under a nondeterministic collation: values that differ in more than case \
                     are not linked, and count as waiting",
                    child.table.name, parent.name
                ));
            }
        }
        Reference {
            columns: child.names(key.columns()),
            properties,
            parent: parent.name.clone(),
            parent_label: self.names.label(parent.oid, Slot::Label),
            parent_properties,
            to_key: pairs.iter().map(|(_, target)| target).eq(parent_key)
                && key.parent_columns().all(|target| !parent.columns[target].value_type.has_loose_equality()),
        }
    }
}

fn marker(relationship_type: &RelationshipType) -> String {
    format!("{BOOKKEEPING_PREFIX}_waiting_{relationship_type}")
}
