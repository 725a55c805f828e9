//! Whether a table's rows are nodes or something else: as the mapping says, or else by the model's rule.

use std::collections::BTreeSet;

use super::mapped_table::{MappedTable, find};
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::mapping::{Form, GraphModel};
use crate::schema::{ForeignKey, Table, UniqueKey};

/// What a table's rows are in the graph. Foreign keys are given by their index.
#[derive(Debug, Clone, PartialEq)]
pub enum Role {
    Node,
    /// A relationship from the parent of the first foreign key to that of the second.
    Relationship([usize; 2]),
    /// A relationship for each pair of the table's foreign keys.
    Clique,
    /// Properties of the parent that this foreign key refers to. Its columns are this unique key.
    Embedded(usize, Box<UniqueKey>),
}

/// A table's role, with the reason that `walgraph plan` gives for it.
pub struct RoleChoice {
    pub role: Role,
    pub reason: String,
}

const CHOSEN: &str = "the mapping says so";

/// Chooses a table's role. `referrer` is a table that refers to this one, if any does.
pub fn choose_role(
    mapped: &MappedTable,
    mapped_tables: &[MappedTable],
    referrer: Option<&Table>,
    model: GraphModel,
    diagnostics: &mut Diagnostics,
) -> RoleChoice {
    let (role, reason) = match mapped.entry.form {
        None => by_model(mapped, referrer.is_some(), model),
        Some(form) => {
            let setting = if form == Form::Embedded { "embed" } else { "as" };
            let role = by_mapping(mapped, mapped_tables, referrer, form, model, diagnostics);
            (mapped.check(setting, role, diagnostics).unwrap_or(Role::Node), CHOSEN)
        }
    };
    let reason = match model {
        GraphModel::Compact => format!("{reason} (class: {})", class(&mapped.table, referrer.is_some())),
        _ => reason.to_owned(),
    };
    RoleChoice { role, reason }
}

fn by_model(mapped: &MappedTable, is_referred_to: bool, model: GraphModel) -> (Role, &'static str) {
    let table = &mapped.table;
    let node = |reason| (Role::Node, reason);
    match (model, &table.foreign_keys[..]) {
        (GraphModel::Nodes | GraphModel::Attributes, _) => node("every row is one"),
        (_, []) => node("it has no foreign key"),
        (_, [_]) => node("it has one foreign key"),
        _ if mapped.setting_that_needs_a_node().is_some() => node("its mapping needs a node for each row"),
        (GraphModel::Clique | GraphModel::Unified, _) => match is_keyed_by_references(mapped) {
            false => node("its key is not two or more foreign keys"),
            true if is_referred_to => node("its key is all foreign keys, but it is referred to"),
            true => (Role::Clique, "its key is all foreign keys"),
        },
        (_, [_, _]) if is_referred_to => node("it has two foreign keys, but is referred to"),
        (GraphModel::Compact, [_, _]) => (Role::Relationship([0, 1]), "it has two foreign keys"),
        (GraphModel::Natural, [a, b]) => natural(mapped, a, b),
        _ => node("it has more than two foreign keys"),
    }
}

fn natural(mapped: &MappedTable, a: &ForeignKey, b: &ForeignKey) -> (Role, &'static str) {
    let table = &mapped.table;
    let (a, b): (BTreeSet<usize>, BTreeSet<usize>) = (a.columns().collect(), b.columns().collect());
    let (both, join) = (&a | &b, Role::Relationship([0, 1]));
    if both.iter().any(|&column| !table.columns[column].not_null) {
        (Role::Node, "it has two foreign keys, but one may be NULL")
    } else if a.is_subset(&b) || b.is_subset(&a) {
        (Role::Node, "it has two foreign keys, but one contains the other")
    } else if table.unique_keys.iter().any(|key| key.columns.iter().copied().collect::<BTreeSet<_>>() == both)
    {
        (join, "its two foreign keys together are a unique key")
    } else if both.len() == mapped.stored_columns().len() {
        (join, "its two foreign keys are all its columns")
    } else {
        (Role::Node, "it has two foreign keys, but together they are not a unique key")
    }
}

/// The foreign keys that lie within the key. Without a key, all columns together stand for it.
pub fn references_in_key(mapped: &MappedTable) -> impl Iterator<Item = (usize, &ForeignKey)> {
    let key = key_columns(mapped);
    mapped
        .table
        .foreign_keys
        .iter()
        .enumerate()
        .filter(move |(_, it)| it.columns().all(|it| key.contains(&it)))
}

fn is_keyed_by_references(mapped: &MappedTable) -> bool {
    let within: Vec<_> = references_in_key(mapped).map(|(_, key)| key).collect();
    let key = key_columns(mapped);
    within.iter().flat_map(|it| it.columns()).collect::<BTreeSet<_>>() == key
        && within.iter().all(|it| it.pairs.len() < key.len())
        && key.iter().all(|&column| mapped.table.columns[column].not_null)
        && !within.is_empty()
}

fn key_columns(mapped: &MappedTable) -> BTreeSet<usize> {
    let all = || (0..mapped.stored_columns().len()).collect();
    mapped.key.as_ref().map_or_else(all, |key| key.columns.iter().copied().collect())
}

/// The table's class in Mohamed's transformation algorithm, which the compact model follows.
fn class(table: &Table, is_referred_to: bool) -> String {
    let class = match table.foreign_keys.len() {
        0 => "first nodes",
        2 if !is_referred_to => "join table edges",
        1 | 2 => "second nodes",
        _ => "intermediate nodes",
    };
    let is_recursive = table.foreign_keys.iter().any(|key| key.parent == table.oid);
    format!("{class}{}", if is_recursive { ", with recursive edges" } else { "" })
}

fn by_mapping(
    mapped: &MappedTable,
    mapped_tables: &[MappedTable],
    referrer: Option<&Table>,
    form: Form,
    model: GraphModel,
    diagnostics: &mut Diagnostics,
) -> Result<Role, SettingError> {
    match (form, referrer) {
        (Form::Node, _) => Ok(Role::Node),
        (_, Some(referrer)) => Err(SettingError::new(
            format!("{} refers to it, and only a node can be referred to", referrer.name),
            "`ignore` that foreign key, or exclude that table",
        )),
        (Form::Embedded, None) if model == GraphModel::Unified => {
            Err(SettingError::new("the model unified decides by itself which rows share a node", "remove it"))
        }
        (Form::Embedded, None) => embedded(mapped, mapped_tables),
        _ if let Some(setting) = mapped.setting_that_needs_a_node() => {
            let error = SettingError::new(
                "it needs a node for each row, and the rows are relationships",
                "remove it, or leave the rows as nodes",
            );
            mapped.report(setting, error, diagnostics);
            Ok(Role::Node)
        }
        _ if mapped.table.foreign_keys.len() < 2 => Err(SettingError::new(
            format!("{} has fewer than two foreign keys", mapped.table.name),
            "declare the missing one in `foreign_keys`",
        )),
        (Form::Clique, None) => Ok(Role::Clique),
        (Form::Relationship, None) => ends(mapped, diagnostics),
    }
}

fn ends(mapped: &MappedTable, diagnostics: &mut Diagnostics) -> Result<Role, SettingError> {
    let (entry, count) = (&mapped.entry, mapped.table.foreign_keys.len());
    let named = [("from", &entry.from), ("to", &entry.to)].map(|(setting, names)| {
        names.as_ref().map(|names| mapped.check(setting, mapped.foreign_key(names), diagnostics))
    });
    match named {
        [Some(None), _] | [_, Some(None)] => Ok(Role::Node),
        [Some(Some(start)), Some(Some(end))] if start != end => Ok(Role::Relationship([start, end])),
        [None, None] if count == 2 => Ok(Role::Relationship([0, 1])),
        [Some(Some(start)), None] if count == 2 => Ok(Role::Relationship([start, 1 - start])),
        [None, Some(Some(end))] if count == 2 => Ok(Role::Relationship([1 - end, end])),
        _ => Err(SettingError::new(
            format!("{} has {count} foreign keys, and a relationship has two ends", mapped.table.name),
            "name the columns of one in `from`, and of another in `to`",
        )),
    }
}

fn embedded(mapped: &MappedTable, mapped_tables: &[MappedTable]) -> Result<Role, SettingError> {
    let keys = &mapped.table.foreign_keys;
    let key_of = |index: usize| mapped.key_on(&mapped.names(keys[index].columns()));
    let is_unique = |&index: &usize| mapped.links[index].when.is_none() && key_of(index).is_ok();
    let unique: Vec<usize> = (0..keys.len()).filter(is_unique).collect();
    let index = match (&mapped.entry.host, &unique[..]) {
        (Some(names), _) => mapped.foreign_key(names)?,
        (None, &[only]) => only,
        (None, []) => {
            let cause = format!("{} is not one-to-one with a parent", mapped.table.name);
            return Err(SettingError::new(cause, "a foreign key must be NOT NULL and have a unique index"));
        }
        (None, _) => {
            let cause = format!("{} is one-to-one with several parents", mapped.table.name);
            return Err(SettingError::new(cause, "name the foreign key's columns in place of `true`"));
        }
    };
    let fits = |host: &MappedTable| {
        let is_alike = |&(column, target): &(usize, usize)| {
            mapped.table.columns[column].value_type.is_stored_like(&host.table.columns[target].value_type)
        };
        host.key.is_some()
            && BTreeSet::from_iter(keys[index].parent_columns()) == key_columns(host)
            && keys[index].pairs.iter().all(is_alike)
    };
    match find(mapped_tables, keys[index].parent).is_some_and(fits) {
        true => Ok(Role::Embedded(index, Box::new(key_of(index)?))),
        false => Err(SettingError::new(
            "the foreign key must refer to its parent's key, with the same types, and neither citext nor interval",
            "choose that `key` for the parent, or leave the table as nodes",
        )),
    }
}
