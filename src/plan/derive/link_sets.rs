//! Finds the foreign keys and shared values that can give a row several relationships of one type to one label.
//!
//! That is so for an array or a JSON field, and for several columns that share a type. A node has room for only one
//! waiting parent of a type, so each such set is a part of its own, whose rows are relationships.

use super::mapped_table::MappedTable;
use crate::plan::Setting;
use crate::plan::diagnostics::{Diagnostics, SettingError};

/// The members by their index. The first stands for the set, since all have the same type and parent.
pub enum LinkSet {
    Keys(Vec<usize>),
    Values(Vec<usize>),
}

impl LinkSet {
    /// The columns that have the set's elements.
    pub fn columns(&self, mapped: &MappedTable) -> Vec<usize> {
        let of_key = |key: &usize| {
            mapped.element_columns.get(key).copied().unwrap_or(mapped.table.foreign_keys[*key].pairs[0].0)
        };
        match self {
            Self::Keys(keys) => keys.iter().map(of_key).collect(),
            Self::Values(values) => values.iter().map(|&it| mapped.values[it].column).collect(),
        }
    }
}

/// A table's foreign keys and shared values, sorted by how many relationships they give a row.
#[derive(Default)]
pub struct Links {
    pub keys: Vec<usize>,
    pub values: Vec<usize>,
    pub sets: Vec<LinkSet>,
}

/// `host` is the foreign key by which the table is embedded. Such a row has no node to link its shared values from.
pub fn links(mapped: &MappedTable, host: Option<usize>, diagnostics: &mut Diagnostics) -> Links {
    let (keys, has_key) = (&mapped.table.foreign_keys, mapped.key.is_some());
    let arrow = |index: usize| match (&keys[index].pairs[..], &mapped.links[index]) {
        (&[(_, target)], link) if has_key => {
            Some((keys[index].parent, target, link.direction, link.relationship_type.as_ref()?))
        }
        _ => None,
    };
    let mut links = Links::default();
    for group in groups((0..keys.len()).filter(|&it| Some(it) != host), arrow) {
        match group[..] {
            [only] if !mapped.element_columns.contains_key(&only) => links.keys.push(only),
            _ => links.sets.push(LinkSet::Keys(group)),
        }
    }
    let values = &mapped.values;
    for group in groups(0..values.len(), |it| Some((&values[it].label, &values[it].relationship_type))) {
        match group[..] {
            [only] if host.is_none() && !mapped.has_elements(values[only].column) => links.values.push(only),
            _ => links.sets.push(LinkSet::Values(group)),
        }
    }
    for set in links.sets.extract_if(.., |_| !has_key) {
        let setting = match set {
            LinkSet::Keys(_) => "foreign_keys".into(),
            LinkSet::Values(group) => Setting::item("values", values[group[0]].place),
        };
        let cause =
            format!("{} has no key, so a row can have only one relationship of a type", mapped.table.name);
        let remedy =
            "give the table a key; or take a single value with `compute`, and give each its own `type`";
        mapped.report(setting, SettingError::new(cause, remedy), diagnostics);
    }
    links
}

/// Groups the items that have the same `kind`. One that has none stays alone.
fn groups<K: PartialEq>(
    items: impl Iterator<Item = usize>,
    kind: impl Fn(usize) -> Option<K>,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for item in items {
        match groups.iter_mut().find(|group| kind(item).is_some() && kind(group[0]) == kind(item)) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}
