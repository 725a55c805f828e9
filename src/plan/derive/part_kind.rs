//! The parts that a table's role gives it, before they have names and properties.

use super::link_sets::{LinkSet, Links, links};
use super::mapped_table::{MappedTable, Treatment};
use super::role_choice::{Role, references_in_key};
use crate::plan::Aspect;
use crate::plan::diagnostics::Diagnostics;
use crate::plan::mapping::GraphModel;
use crate::plan::selection::Nulls;

/// A part that has no names or properties yet. Columns and foreign keys are given by their index in the table.
pub struct Outline {
    pub aspect: Aspect,
    pub kind: PartKind,
    pub shows: Shows,
    pub nulls: Option<Nulls>,
    /// Why the part has its shape, if the reason for the table's role does not say it.
    pub reason: Option<String>,
}

pub enum PartKind {
    /// The row as a node, with a link for each of these foreign keys and shared values.
    Node { keys: Vec<usize>, values: Vec<usize> },
    /// A relationship for each of the set's elements. It starts at the row's node, or at the host that this foreign key
    /// refers to.
    LinkSet(Option<usize>, LinkSet),
    /// A node for this column's value, with a link from the row's node.
    Value(usize),
    /// The row as a relationship between the parents of these foreign keys.
    Join([usize; 2]),
    /// An embedded row's foreign key (the second) as a relationship of its host, which the first foreign key refers to.
    HostLink(usize, usize),
    /// The row as properties of the parent that this foreign key refers to.
    Embedded(usize),
}

/// Which of the row's values a part has as properties.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shows {
    Columns,
    /// Only the fields of JSON columns.
    Fields,
    Nothing,
}

pub fn outlines(
    mapped: &MappedTable,
    role: &Role,
    model: GraphModel,
    diagnostics: &mut Diagnostics,
) -> Vec<Outline> {
    let row = |kind| Outline { aspect: Aspect::Row, kind, shows: Shows::Columns, nulls: None, reason: None };
    match *role {
        Role::Node => {
            let Links { keys, values, sets } = links(mapped, None, diagnostics);
            let mut outlines = vec![row(PartKind::Node { keys, values })];
            if model == GraphModel::Attributes && mapped.key.is_none() {
                let name = &mapped.table.name;
                diagnostics
                    .note(format!("{name} keeps its values as properties, as it has no key to link them by"));
            } else if model == GraphModel::Attributes {
                outlines[0].shows = Shows::Fields;
                outlines.extend(attributes(mapped));
            }
            outlines.into_iter().chain(link_sets(mapped, None, sets)).collect()
        }
        Role::Relationship(ends) => with_rest_as_nodes(
            vec![Outline { nulls: without_nulls(mapped, ends), ..row(PartKind::Join(ends)) }],
            ends.to_vec(),
        ),
        Role::Clique => clique(mapped),
        Role::Embedded(host, _) => {
            let link = |other| Outline {
                aspect: Aspect::Pair(host, other),
                kind: PartKind::HostLink(host, other),
                shows: Shows::Nothing,
                nulls: without_nulls(mapped, [host, other]),
                reason: Some("an embedded row's foreign key is its host's".to_owned()),
            };
            let Links { keys, sets, .. } = links(mapped, Some(host), diagnostics);
            let others = keys.into_iter().map(link).chain(link_sets(mapped, Some(host), sets));
            std::iter::once(row(PartKind::Embedded(host))).chain(others).collect()
        }
    }
}

fn link_sets(mapped: &MappedTable, host: Option<usize>, sets: Vec<LinkSet>) -> impl Iterator<Item = Outline> {
    sets.into_iter().enumerate().map(move |(place, set)| {
        // A NULL among the elements names nothing, and one beside them leaves the row with no relationship at all.
        let (columns, mut beside) = (set.columns(mapped), Vec::new());
        if let LinkSet::Keys(keys) = &set {
            let others = mapped.table.foreign_keys[keys[0]].columns().filter(|it| !columns.contains(it));
            beside.extend(others.filter(|&it| !mapped.table.columns[it].not_null));
        }
        Outline {
            aspect: Aspect::Elements(place),
            kind: PartKind::LinkSet(host, set),
            shows: Shows::Nothing,
            nulls: (!beside.is_empty()).then_some(Nulls { columns: beside, some: false }),
            reason: Some(format!("each value in {} gives one", mapped.names(columns).join(", "))),
        }
    })
}

fn attributes(mapped: &MappedTable) -> impl Iterator<Item = Outline> {
    let columns = mapped.table.columns.iter().zip(&mapped.treatments).enumerate();
    let shown = columns.filter(|(_, (_, it))| matches!(it, Treatment::Shown | Treatment::Renamed(_)));
    shown.map(|(index, (column, _))| Outline {
        aspect: Aspect::Value(column.number),
        kind: PartKind::Value(index),
        shows: Shows::Nothing,
        nulls: (!column.not_null).then(|| Nulls { columns: vec![index], some: false }),
        reason: Some(format!("each value of {} is one", column.name)),
    })
}

fn clique(mapped: &MappedTable) -> Vec<Outline> {
    // The foreign keys within the table's key come first, so that every row has the first pair.
    let mut keys: Vec<usize> = (0..mapped.table.foreign_keys.len()).collect();
    keys.sort_by_key(|&key| references_in_key(mapped).all(|(it, _)| it != key));
    let pairs =
        keys.iter().enumerate().flat_map(|(place, &a)| keys[place + 1..].iter().map(move |&b| [a, b]));
    let outline = |(place, [a, b]): (usize, [usize; 2])| Outline {
        aspect: if place == 0 { Aspect::Row } else { Aspect::Pair(a, b) },
        kind: PartKind::Join([a, b]),
        shows: Shows::Columns,
        nulls: without_nulls(mapped, [a, b]),
        reason: None,
    };
    // Only a clique that the mapping asks for can lack even the first pair.
    with_rest_as_nodes(pairs.enumerate().map(outline).collect(), keys)
}

/// Adds a part for the rows that the first relationship does not take. They are nodes, with a link for each of `keys`.
fn with_rest_as_nodes(mut outlines: Vec<Outline>, keys: Vec<usize>) -> Vec<Outline> {
    if let Some(nulls) = outlines.first().and_then(|first| first.nulls.clone()) {
        outlines.push(Outline {
            aspect: Aspect::Row,
            kind: PartKind::Node { keys, values: Vec::new() },
            shows: Shows::Columns,
            nulls: Some(Nulls { some: true, ..nulls }),
            reason: Some("a row with a NULL end cannot be a relationship".to_owned()),
        });
    }
    outlines
}

/// Selects the rows in which neither foreign key is NULL. None if no row can have a NULL there.
fn without_nulls(MappedTable { table, .. }: &MappedTable, keys: [usize; 2]) -> Option<Nulls> {
    let columns = keys.into_iter().flat_map(|key| table.foreign_keys[key].columns());
    let columns: Vec<usize> = columns.filter(|&column| !table.columns[column].not_null).collect();
    (!columns.is_empty()).then_some(Nulls { columns, some: false })
}
