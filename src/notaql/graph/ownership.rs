//! What the instances of walgraph keep in a graph, and so a script must leave alone.

use std::collections::{BTreeMap, BTreeSet};

use super::MADE;
use crate::notaql::syntax::{At, Flaw, Result};
use crate::plan::{Plan, VALUE_PROPERTY};

#[derive(Default)]
pub struct Ownership {
    /// Each label with the mapped properties of its nodes.
    properties: BTreeMap<String, BTreeSet<String>>,
    /// Of the labels whose rows have a key of one column.
    keys: BTreeMap<String, String>,
    pub further_labels: BTreeSet<String>,
    /// Whether some nodes have a further label from `label_from`.
    pub has_data_labels: bool,
    relationship_types: BTreeSet<String>,
}

impl Ownership {
    pub fn of(plans: impl Iterator<Item = Plan>) -> Self {
        let mut it = Self::default();
        for part in plans.flat_map(|it| it.tables) {
            it.relationship_types
                .extend(part.shape.arrows().iter().map(|it| it.relationship_type.to_string()));
            it.further_labels.extend(part.shape.further_labels().iter().map(ToString::to_string));
            for label in part.shared_values().map(|it| it.parent_label.to_string()) {
                it.keys.insert(label.clone(), VALUE_PROPERTY.to_owned());
                it.properties.entry(label).or_default().insert(VALUE_PROPERTY.to_owned());
            }
            it.has_data_labels |= part.label_from.is_some();
            let Some(label) = part.shape.node_label().map(ToString::to_string) else { continue };
            if let (Some(_), [key]) = (part.label(), &part.identity()[..])
                && part.key.is_some()
            {
                it.keys.insert(label.clone(), key.name.to_string());
            }
            it.properties
                .entry(label)
                .or_default()
                .extend(part.properties.iter().map(|it| it.name.to_string()));
        }
        it
    }

    pub fn has_label(&self, label: &str) -> bool {
        self.properties.contains_key(label) || self.further_labels.contains(label) || label == MADE
    }

    pub fn key(&self, label: &str) -> Option<&str> {
        self.keys.get(label).map(String::as_str)
    }

    /// On any label.
    pub fn has_property(&self, name: &str) -> bool {
        self.properties.values().any(|it| it.contains(name))
    }

    pub fn maps(&self, label: &str, name: &str) -> bool {
        self.properties.get(label).is_some_and(|it| it.contains(name))
    }

    pub fn check_property(&self, label: &str, name: &str, at: At) -> Result<()> {
        match self.maps(label, name) {
            true => Err(at
                .refusal(format!(
                    "the script would overwrite {label}.{name}, which walgraph keeps equal to the source"
                ))
                .remedy("choose another name, or change the row in PostgreSQL")),
            false => Ok(()),
        }
    }

    pub fn check_edge(&self, label: &str, at: At) -> Result<()> {
        match self.relationship_types.contains(label) {
            true => Err(at
                .refusal(format!("the script would make a {label} relationship, and walgraph keeps those equal to the source"))
                .remedy("choose another label")),
            false => Ok(()),
        }
    }
}

pub fn owned_label(label: &str, at: At) -> Flaw {
    at.refusal(format!("the script would make a {label} node, and walgraph keeps those equal to the source"))
        .remedy("choose another type, or give as OUT._id the key of a row that is there")
}
