//! A graph in memory. It holds each part's rows as their properties.
//!
//! It stores no relationship for a foreign key: by the [`Target`](crate::engine::Target) contract, those follow from
//! the properties alone.

use std::collections::BTreeMap;

use crate::change::{Cell, Lsn, PartWrites, Row};
use crate::engine::{Checkpoint, Model};
use crate::plan::{Edit, PartPlan, PropertyName, Shape};
use crate::value::Value;

/// A property that is NULL is absent.
pub type Properties = BTreeMap<PropertyName, Value>;
/// The nodes or relationships of one part, by their ids.
pub type Entities = BTreeMap<u64, Properties>;

/// All that a backup of the graph has.
#[derive(Clone, Default)]
pub struct Graph {
    pub checkpoint: Option<Checkpoint>,
    pub model: Model,
    /// That of the latest write.
    pub high_water: Lsn,
    /// For each partition, the token of the claim that may write it. A claim on the whole graph has `None`.
    pub leases: BTreeMap<Option<i32>, u64>,
    /// By label or relationship type.
    pub entities: BTreeMap<String, Entities>,
    /// A property that a user's constraint keeps unique.
    pub unique: Option<PropertyName>,
    last_id: u64,
}

impl Graph {
    pub fn rows(&self, part: &PartPlan) -> impl Iterator<Item = (u64, &Properties)> {
        self.entities.get(&name_of(part)).into_iter().flatten().map(|(&id, properties)| (id, properties))
    }

    pub fn rows_mut(&mut self, part: &PartPlan) -> &mut Entities {
        self.entities.entry(name_of(part)).or_default()
    }

    /// The ids of the entities that have the identity of `row`.
    pub fn find(&self, part: &PartPlan, row: &[Cell]) -> Vec<u64> {
        let identity = Vec::from_iter(part.identity().into_iter().map(|it| (&it.name, part.value(it, row))));
        let has_it =
            |stored: &Properties| identity.iter().all(|(name, value)| stored.get(name) == Some(value));
        self.rows(part).filter(|(_, stored)| has_it(stored)).map(|(id, _)| id).collect()
    }

    /// Writes the row to the entity `id`, or to a new one. Returns false if the user's constraint rejects it.
    pub fn put(&mut self, part: &PartPlan, id: Option<u64>, row: &[Cell]) -> bool {
        let id = id.unwrap_or(self.last_id + 1);
        let mut new = self.rows_mut(part).get(&id).cloned().unwrap_or_default();
        for property in &part.properties {
            if property.content.column().is_none_or(|column| row[column] != Cell::Unchanged) {
                new.remove(&property.name);
            }
        }
        new.remove(&waiting_mark());
        new.extend(properties(part, row));
        let unique = self.unique.as_ref().and_then(|name| new.get_key_value(name));
        let is_taken =
            |(name, value)| self.rows(part).any(|(other, it)| other != id && it.get(name) == Some(value));
        if unique.is_some_and(is_taken) {
            return false;
        }
        self.last_id = self.last_id.max(id);
        self.rows_mut(part).insert(id, new);
        true
    }

    /// Returns the rows that were rejected.
    pub fn write<'w>(&mut self, part: &PartPlan, writes: &'w PartWrites) -> Vec<&'w Row> {
        for (row, &copies) in writes.deletes.iter().zip(&writes.copies) {
            for id in self.find(part, row).into_iter().take(copies) {
                self.rows_mut(part).remove(&id);
            }
        }
        let is_rejected = |row: &&Row| {
            let id = part.key.as_ref().and_then(|_| self.find(part, row).pop());
            !self.put(part, id, row)
        };
        writes.puts.iter().filter(is_rejected).collect()
    }

    /// Marks the rows of `part` as ones that wait and cannot be linked, if it is a join and its parent is `parent`.
    pub fn keep_waiting(&mut self, part: &PartPlan, parent: &PartPlan) {
        if part.label().is_none() && part.references().any(|it| it.reference().is_to(&parent.name)) {
            self.rows_mut(part)
                .values_mut()
                .for_each(|row| _ = row.insert(waiting_mark(), Value::Boolean(true)));
        }
    }

    pub fn has_waiting(&self, part: &PartPlan) -> bool {
        self.rows(part).any(|(_, row)| row.contains_key(&waiting_mark()))
    }

    pub fn edit(&mut self, part: &PartPlan, edit: &Edit) {
        let rows = self.rows_mut(part);
        match edit {
            Edit::RemoveRows => rows.clear(),
            Edit::Relabel(label) if part.label().is_some() => self.rename(part, format!("(:{label})")),
            Edit::FillProperties(filled) => {
                let values = filled.iter().map(|it| (it.name.clone(), part.value(it, &part.fills())));
                rows.values_mut().for_each(|stored| stored.extend(values.clone()));
            }
            Edit::Retype(relationship_type) => self.rename(part, format!("[:{relationship_type}]")),
            Edit::RemoveProperties(names) => {
                rows.values_mut().for_each(|it| it.retain(|name, _| !names.contains(name)))
            }
            Edit::RenameProperties(pairs) => {
                for stored in rows.values_mut() {
                    let moved =
                        pairs.iter().filter_map(|(old, new)| Some((new.clone(), stored.remove(old)?)));
                    let moved = Vec::from_iter(moved);
                    stored.extend(moved);
                }
            }
            // These concern what this graph does not store.
            Edit::RemoveLink(_)
            | Edit::RetypeLink(..)
            | Edit::Relabel(_)
            | Edit::RemoveWaitingRows
            | Edit::RemoveDataLabels
            | Edit::ReplaceDataLabels(_)
            | Edit::RemoveLabels(_) => {}
        }
    }

    /// Whether two of the part's entities have the same key, so that no index could be made on it.
    pub fn has_duplicate_keys(&self, part: &PartPlan) -> bool {
        let key = |stored| -> Option<Vec<&Value>> {
            part.identity().iter().map(|it| Properties::get(stored, &it.name)).collect()
        };
        let keys = Vec::from_iter(self.rows(part).filter_map(|(_, stored)| key(stored)));
        part.key.is_some()
            && part.label().is_some()
            && (1..keys.len()).any(|place| keys[..place].contains(&keys[place]))
    }

    fn rename(&mut self, part: &PartPlan, name: String) {
        let rows = std::mem::take(self.rows_mut(part));
        self.entities.entry(name).or_default().extend(rows);
    }
}

fn waiting_mark() -> PropertyName {
    PropertyName("is waiting".into())
}

pub fn name_of(part: &PartPlan) -> String {
    match &part.shape {
        Shape::Relationship(join) => format!("[:{}]", join.relationship_type),
        shape => format!("(:{})", shape.own_label()),
    }
}

pub fn properties(part: &PartPlan, row: &[Cell]) -> Properties {
    let values = part.properties.iter().map(|it| (it.name.clone(), part.value(it, row)));
    values.filter(|(_, value)| *value != Value::Null).collect()
}
