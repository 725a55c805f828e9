//! What a part's row is in the graph, given where its parents are.

use super::directory::{Directory, Key};
use super::sink::{Entity, EntityKind, NodeId};
use crate::change::Cell;
use crate::error::Result;
use crate::plan::{LABEL_PROPERTY, Label, Link, PartPlan, Plan, PropertyName, Reference, Shape, names_of};
use crate::value::Value;

/// A set of a label's properties, by which the directory finds its nodes.
type Space<'a> = (&'a Label, Vec<PropertyName>);

/// Where a row has the values of a space.
struct Address {
    space: usize,
    places: Vec<usize>,
}

impl Address {
    fn key(&self, values: &[Value]) -> Option<Key> {
        Key::new(self.space, self.places.iter().map(|&place| &values[place]))
    }
}

pub struct Recipe<'a> {
    pub part: &'a PartPlan,
    /// All by which its rows are found. The first that is not NULL tells a row from the others.
    own: Vec<Address>,
    /// For each reference.
    parents: Vec<Address>,
    guests: Vec<(&'a PartPlan, Address)>,
}

impl<'a> Recipe<'a> {
    /// In the plan's order.
    pub fn all(plan: &'a Plan) -> Vec<Self> {
        let mut spaces: Vec<Space> = Vec::new();
        let mut address = |space: Space<'a>, part: &PartPlan, names: &[PropertyName]| {
            let place = |name: &PropertyName| part.properties.iter().position(|it| it.name == *name);
            let known = spaces.iter().position(|it| *it == space);
            spaces.extend(known.is_none().then_some(space));
            Address {
                space: known.unwrap_or(spaces.len() - 1),
                places: names.iter().filter_map(place).collect(),
            }
        };
        let mut recipes = Vec::new();
        for (id, part) in plan.iter() {
            let mut sets =
                Vec::from_iter(plan.referrers_of(id).map(|(_, it)| it.reference().parent_properties.clone()));
            sets.sort();
            sets.dedup();
            if part.key.is_some() && (!sets.is_empty() || matches!(part.shape, Shape::Embedded(_))) {
                let identity = names_of(part.identity());
                sets.retain(|set| *set != identity);
                sets.insert(0, identity);
            }
            let own =
                sets.iter().map(|set| address((part.shape.own_label(), set.clone()), part, set)).collect();
            let references = part.references().map(|it| it.reference());
            let parents = references
                .map(|it| address((&it.parent_label, it.parent_properties.clone()), part, &it.properties))
                .collect();
            let mut guests = Vec::new();
            for guest in plan.referrers_of(id).map(|(reference, _)| &plan[reference.part]) {
                let Shape::Embedded(embedding) = &guest.shape else { continue };
                let (host, identity) = (&embedding.host, names_of(guest.identity()));
                let of_host = |own: &PropertyName| {
                    host.properties
                        .iter()
                        .position(|it| it == own)
                        .map(|it| host.parent_properties[it].clone())
                };
                let names = Vec::from_iter(identity.iter().filter_map(of_host));
                guests.push((guest, address((&embedding.waiting_label, identity), part, &names)));
            }
            recipes.push(Self { part, own, parents, guests });
        }
        recipes
    }

    /// Whether its rows must be in the directory.
    pub fn is_looked_up(&self) -> bool {
        !self.own.is_empty()
    }

    /// The shared values that the row names.
    pub fn shared_values(&self, row: &[Cell]) -> Vec<(Key, (&'a Reference, Value))> {
        let references = self.part.references().map(|it| it.reference()).zip(&self.parents);
        let of_reference = |(reference, address): (&'a Reference, &Address)| {
            let (space, values) =
                (address.space, self.part.value_sets(&reference.properties, row).into_iter().flatten());
            values.filter_map(move |value| Some((Key::new(space, [&value].into_iter())?, (reference, value))))
        };
        references.filter(|(it, _)| it.is_shared_value()).flat_map(of_reference).collect()
    }

    pub fn value_node(&self, id: NodeId, (reference, value): (&'a Reference, Value)) -> Entity<'a> {
        let kind = EntityKind::Node(id, vec![reference.parent_label.clone()]);
        Entity { table: &self.part.name, kind, entries: vec![(&reference.parent_properties[0], value)] }
    }

    /// The values of all properties, for each entity that the row is.
    pub fn value_sets(&self, row: &[Cell]) -> Vec<Vec<Value>> {
        match self.part.elements() {
            Some(_) => self.part.value_sets(&names_of(&self.part.properties), row),
            None => {
                vec![self.part.properties.iter().map(|property| self.part.value(property, row)).collect()]
            }
        }
    }

    pub fn keys(&self, row: &[Cell]) -> Vec<Key> {
        let key = |it: &Address| {
            let values = Vec::from_iter(
                it.places.iter().map(|&place| self.part.value(&self.part.properties[place], row)),
            );
            Key::new(it.space, values.iter())
        };
        self.own.iter().filter_map(key).collect()
    }

    /// Also returns how many of its references lack their parent. `new_id` numbers a node that nothing refers to.
    pub fn entities(
        &self,
        values: Vec<Value>,
        directory: &Directory,
        new_id: impl FnOnce() -> NodeId,
    ) -> Result<(Vec<Entity<'a>>, usize)> {
        let part = self.part;
        let parent = |it: &Address| it.key(&values).map(|key| directory.node(&key)).transpose();
        // None for NULL, and within that for a parent that is absent.
        let parents: Vec<Option<Option<NodeId>>> = self.parents.iter().map(parent).collect::<Result<_>>()?;
        let waiting = parents.iter().filter(|it| **it == Some(None)).count();
        let kind = match (&part.shape, &parents[..]) {
            (Shape::Node { .. }, _) => {
                return self.node(values, &parents, directory, new_id).map(|all| (all, waiting));
            }
            (Shape::Relationship(join), &[Some(Some(start)), Some(Some(end))]) => {
                EntityKind::Relationship([start, end], &join.relationship_type)
            }
            (Shape::Embedded(_), [Some(Some(_))]) => return Ok((Vec::new(), 0)),
            (shape, _) => EntityKind::Node(new_id(), vec![shape.own_label().clone()]),
        };
        Ok((vec![Entity { table: &part.name, kind, entries: entries(part, values) }], waiting.min(1)))
    }

    fn node(
        &self,
        values: Vec<Value>,
        parents: &[Option<Option<NodeId>>],
        directory: &Directory,
        new_id: impl FnOnce() -> NodeId,
    ) -> Result<Vec<Entity<'a>>> {
        let (table, shape) = (&self.part.name, &self.part.shape);
        let known =
            self.own.iter().find_map(|it| it.key(&values)).map(|key| directory.node(&key)).transpose()?;
        let (id, mut further) = (known.flatten().unwrap_or_else(new_id), Vec::new());
        let mut labels = Vec::from_iter(shape.fixed_labels().into_iter().cloned());
        for (guest, address) in &self.guests {
            let row = address.key(&values).map(|key| directory.guest(&key)).transpose()?.flatten();
            labels.extend(row.iter().flat_map(|_| guest.shape.further_labels()).cloned());
            let value = |property| row.as_ref().map_or(Value::Null, |row| guest.value(property, row));
            further.extend(guest.properties.iter().map(|property| (&property.name, value(property))));
        }
        let links = || shape.links().iter().zip(parents);
        let marker =
            |parent: &Option<_>| if *parent == Some(None) { Value::Boolean(true) } else { Value::Null };
        further.extend(links().map(|(link, parent)| (&link.marker, marker(parent))));
        let relationship = |(link, parent): (&'a Link, &Option<Option<NodeId>>)| {
            let kind = EntityKind::Relationship(
                link.direction.order(id, parent.flatten()?),
                &link.relationship_type,
            );
            Some(Entity { table, kind, entries: Vec::new() })
        };
        let mut entries = entries(self.part, values);
        entries.extend(further);
        labels.extend(data_label(&entries));
        let node = Entity { table, kind: EntityKind::Node(id, labels), entries };
        Ok([node].into_iter().chain(links().filter_map(relationship)).collect())
    }
}

/// The label that a node with these properties has from data.
pub fn data_label(entries: &[(&PropertyName, Value)]) -> Option<Label> {
    entries.iter().find_map(|(name, value)| match value {
        Value::String(label) if name.0 == LABEL_PROPERTY => Some(Label(label.clone())),
        _ => None,
    })
}

fn entries(part: &PartPlan, values: Vec<Value>) -> Vec<(&PropertyName, Value)> {
    part.properties.iter().map(|property| &property.name).zip(values).collect()
}
