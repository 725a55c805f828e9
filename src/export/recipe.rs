//! What a part's row is in the graph, given where its parents are.

use super::directory::{Directory, Key};
use super::sink::{Entity, EntityKind, NodeId};
use crate::change::Cell;
use crate::error::Result;
use crate::plan::{Label, Link, PartPlan, Plan, PropertyName, Shape, names_of};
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
        row: &[Cell],
        directory: &Directory,
        new_id: impl FnOnce() -> NodeId,
    ) -> Result<(Vec<Entity<'a>>, usize)> {
        let part = self.part;
        let values = Vec::from_iter(part.properties.iter().map(|property| part.value(property, row)));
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
            (shape, _) => EntityKind::Node(new_id(), vec![shape.own_label()]),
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
        for (guest, address) in &self.guests {
            let row = address.key(&values).map(|key| directory.guest(&key)).transpose()?.flatten();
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
        let labels = [shape.own_label()].into_iter().chain(shape.further_labels()).collect();
        let mut node =
            Entity { table, kind: EntityKind::Node(id, labels), entries: entries(self.part, values) };
        node.entries.extend(further);
        Ok([node].into_iter().chain(links().filter_map(relationship)).collect())
    }
}

fn entries(part: &PartPlan, values: Vec<Value>) -> Vec<(&PropertyName, Value)> {
    part.properties.iter().map(|property| &property.name).zip(values).collect()
}
