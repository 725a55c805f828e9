//! Whether a table's rows are nodes or something else: as the mapping says, or else by the model's rule.

use std::collections::BTreeSet;

use super::mapping::{Form, GraphModel};
use super::remarks::{Objection, Remarks};
use super::subject::{Subject, find};
use crate::schema::{ForeignKey, Table, UniqueKey};

/// Foreign keys are given by their index.
#[derive(Debug, Clone, PartialEq)]
pub enum Role {
    Node,
    /// Start and end.
    Relationship([usize; 2]),
    /// A relationship for each two of its foreign keys.
    Clique,
    /// By this foreign key, whose columns are this key.
    Embedded(usize, Box<UniqueKey>),
}

pub struct Fate {
    pub role: Role,
    pub reason: String,
}

const CHOSEN: &str = "the mapping says so";

/// `referrer` is a table that refers to this one, if any does.
pub fn decide(
    subject: &Subject,
    subjects: &[Subject],
    referrer: Option<&Table>,
    model: GraphModel,
    remarks: &mut Remarks,
) -> Fate {
    let (role, reason) = match subject.entry.form {
        None => by_model(subject, referrer.is_some(), model),
        Some(form) => {
            let setting = if form == Form::Embedded { "embed" } else { "as" };
            let role = chosen(subject, subjects, referrer, form, model, remarks);
            (subject.check(setting, role, remarks).unwrap_or(Role::Node), CHOSEN)
        }
    };
    let reason = match model {
        GraphModel::Compact => format!("{reason} (class: {})", class(&subject.table, referrer.is_some())),
        _ => reason.to_owned(),
    };
    Fate { role, reason }
}

fn by_model(subject: &Subject, is_referred_to: bool, model: GraphModel) -> (Role, &'static str) {
    let table = &subject.table;
    let node = |reason| (Role::Node, reason);
    match (model, &table.foreign_keys[..]) {
        (GraphModel::Nodes | GraphModel::Attributes, _) => node("every row is one"),
        (_, []) => node("it has no foreign key"),
        (_, [_]) => node("it has one foreign key"),
        (GraphModel::Clique | GraphModel::Unified, _) => match is_keyed_by_references(subject) {
            false => node("its key is not two or more foreign keys"),
            true if is_referred_to => node("its key is all foreign keys, but it is referred to"),
            true => (Role::Clique, "its key is all foreign keys"),
        },
        (_, [_, _]) if is_referred_to => node("it has two foreign keys, but is referred to"),
        (GraphModel::Compact, [_, _]) => (Role::Relationship([0, 1]), "it has two foreign keys"),
        (GraphModel::Natural, [a, b]) => natural(table, a, b),
        _ => node("it has more than two foreign keys"),
    }
}

fn natural(table: &Table, a: &ForeignKey, b: &ForeignKey) -> (Role, &'static str) {
    let (a, b): (BTreeSet<usize>, BTreeSet<usize>) = (a.columns().collect(), b.columns().collect());
    let (both, join) = (&a | &b, Role::Relationship([0, 1]));
    if both.iter().any(|&column| !table.columns[column].not_null) {
        (Role::Node, "it has two foreign keys, but one may be NULL")
    } else if a.is_subset(&b) || b.is_subset(&a) {
        (Role::Node, "it has two foreign keys, but one contains the other")
    } else if table.unique_keys.iter().any(|key| key.columns.iter().copied().collect::<BTreeSet<_>>() == both)
    {
        (join, "its two foreign keys together are a unique key")
    } else if both.len() == table.columns.len() {
        (join, "its two foreign keys are all its columns")
    } else {
        (Role::Node, "it has two foreign keys, but together they are not a unique key")
    }
}

/// The foreign keys that lie within the key. Without a key, all columns together stand for it.
pub fn references_in_key(subject: &Subject) -> impl Iterator<Item = (usize, &ForeignKey)> {
    let key = key_columns(subject);
    subject
        .table
        .foreign_keys
        .iter()
        .enumerate()
        .filter(move |(_, it)| it.columns().all(|it| key.contains(&it)))
}

fn is_keyed_by_references(subject: &Subject) -> bool {
    let within: Vec<_> = references_in_key(subject).map(|(_, key)| key).collect();
    let key = key_columns(subject);
    within.iter().flat_map(|it| it.columns()).collect::<BTreeSet<_>>() == key
        && within.iter().all(|it| it.pairs.len() < key.len())
        && key.iter().all(|&column| subject.table.columns[column].not_null)
        && !within.is_empty()
}

fn key_columns(subject: &Subject) -> BTreeSet<usize> {
    let all = || (0..subject.table.columns.len()).collect();
    subject.key.as_ref().map_or_else(all, |key| key.columns.iter().copied().collect())
}

/// As Mohamed's transformation algorithm has it.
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

fn chosen(
    subject: &Subject,
    subjects: &[Subject],
    referrer: Option<&Table>,
    form: Form,
    model: GraphModel,
    remarks: &mut Remarks,
) -> Result<Role, Objection> {
    match (form, referrer) {
        (Form::Node, _) => Ok(Role::Node),
        (_, Some(referrer)) => Err(Objection::new(
            format!("{} refers to it, and only a node can be referred to", referrer.name),
            "`ignore` that foreign key, or exclude that table",
        )),
        (Form::Embedded, None) if model == GraphModel::Unified => {
            Err(Objection::new("the model unified decides by itself which rows share a node", "remove it"))
        }
        (Form::Embedded, None) => embedded(subject, subjects),
        _ if subject.table.foreign_keys.len() < 2 => Err(Objection::new(
            format!("{} has fewer than two foreign keys", subject.table.name),
            "declare the missing one in `foreign_keys`",
        )),
        (Form::Clique, None) => Ok(Role::Clique),
        (Form::Relationship, None) => ends(subject, remarks),
    }
}

fn ends(subject: &Subject, remarks: &mut Remarks) -> Result<Role, Objection> {
    let (entry, count) = (&subject.entry, subject.table.foreign_keys.len());
    let named = [("from", &entry.from), ("to", &entry.to)].map(|(setting, names)| {
        names.as_ref().map(|names| subject.check(setting, subject.foreign_key(names), remarks))
    });
    match named {
        [Some(None), _] | [_, Some(None)] => Ok(Role::Node),
        [Some(Some(start)), Some(Some(end))] if start != end => Ok(Role::Relationship([start, end])),
        [None, None] if count == 2 => Ok(Role::Relationship([0, 1])),
        [Some(Some(start)), None] if count == 2 => Ok(Role::Relationship([start, 1 - start])),
        [None, Some(Some(end))] if count == 2 => Ok(Role::Relationship([1 - end, end])),
        _ => Err(Objection::new(
            format!("{} has {count} foreign keys, and a relationship has two ends", subject.table.name),
            "name the columns of one in `from`, and of another in `to`",
        )),
    }
}

fn embedded(subject: &Subject, subjects: &[Subject]) -> Result<Role, Objection> {
    let keys = &subject.table.foreign_keys;
    let key_of = |index: usize| subject.key_on(&subject.names(keys[index].columns()));
    let unique: Vec<usize> = (0..keys.len()).filter(|&index| key_of(index).is_ok()).collect();
    let index = match (&subject.entry.host, &unique[..]) {
        (Some(names), _) => subject.foreign_key(names)?,
        (None, &[only]) => only,
        (None, []) => {
            let cause = format!("{} is not one-to-one with a parent", subject.table.name);
            return Err(Objection::new(cause, "a foreign key must be NOT NULL and have a unique index"));
        }
        (None, _) => {
            let cause = format!("{} is one-to-one with several parents", subject.table.name);
            return Err(Objection::new(cause, "name the foreign key's columns in place of `true`"));
        }
    };
    let fits = |host: &Subject| {
        let is_alike = |&(column, target): &(usize, usize)| {
            subject.table.columns[column].value_type.is_stored_like(&host.table.columns[target].value_type)
        };
        host.key.is_some()
            && BTreeSet::from_iter(keys[index].parent_columns()) == key_columns(host)
            && keys[index].pairs.iter().all(is_alike)
    };
    match find(subjects, keys[index].parent).is_some_and(fits) {
        true => Ok(Role::Embedded(index, Box::new(key_of(index)?))),
        false => Err(Objection::new(
            "the foreign key must refer to its parent's key, with the same types, and neither citext nor interval",
            "choose that `key` for the parent, or leave the table as nodes",
        )),
    }
}
