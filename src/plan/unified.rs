//! De Virgilio's R2G: values that are unifiable share a node.
//!
//! A row that only one reference names is absorbed by the row that has the reference, and the columns of a key that
//! is all foreign keys go to the nodes that they name. Each table becomes a wider one, with a column for all that
//! its nodes may have. From there on the plan is made as for any table.

use std::collections::{BTreeMap, HashMap, HashSet};

use heck::ToShoutySnakeCase;

use super::fate::{Fate, Role, references_in_key};
use super::mapping::spelling;
use super::remarks::Remarks;
use super::requests::{shown_name, with_schema};
use super::selection::{Condition, Inbound, Ingredient, Member, Rows, Unification};
use super::subject::{Field, Subject, Treatment, find};
use crate::schema::{Column, ForeignKey, Oid};

/// PostgreSQL gives a query at most 1,664 columns.
const MOST_COLUMNS: usize = 1_500;

/// A foreign key, by its table and index.
type KeyId = (Oid, usize);

struct Unifier<'a> {
    subjects: &'a [Subject],
    fates: &'a HashMap<Oid, Fate>,
    inbound: HashMap<Oid, Vec<(&'a Subject, usize)>>,
    absorbing: HashSet<KeyId>,
}

pub fn unify(subjects: &[Subject], fates: &HashMap<Oid, Fate>, remarks: &mut Remarks) -> Vec<Subject> {
    let mut unifier = Unifier { subjects, fates, inbound: HashMap::new(), absorbing: HashSet::new() };
    for child in subjects {
        for (index, key) in child.table.foreign_keys.iter().enumerate() {
            unifier.inbound.entry(key.parent).or_default().push((child, index));
        }
    }
    unifier.choose_absorbing(remarks);
    let unified = |subject: &Subject| match unifier.is_node(subject) {
        true => unifier.widened(subject),
        false => as_relationship(subject),
    };
    subjects.iter().map(unified).collect()
}

impl Unifier<'_> {
    fn is_node(&self, subject: &Subject) -> bool {
        self.fates[&subject.table.oid].role == Role::Node
    }

    fn subject(&self, oid: Oid) -> &Subject {
        find(self.subjects, oid).expect("foreign keys lead to chosen tables")
    }

    fn referrers(&self, parent: Oid) -> &[(&Subject, usize)] {
        self.inbound.get(&parent).map_or(&[], Vec::as_slice)
    }

    /// A node has one property for each column, so it cannot hold two rows of one table.
    fn choose_absorbing(&mut self, remarks: &mut Remarks) {
        let mut held: HashMap<Oid, HashSet<Oid>> =
            self.subjects.iter().map(|it| (it.table.oid, HashSet::from([it.table.oid]))).collect();
        let width = |oid: &Oid| {
            let referrers =
                self.referrers(*oid).iter().map(|(child, key)| child.table.foreign_keys[*key].pairs.len());
            2 * self.subject(*oid).table.columns.len() + referrers.sum::<usize>()
        };
        let mut absorbing = HashSet::new();
        for child in self.subjects.iter().filter(|it| self.is_node(it)) {
            for (index, key) in child.table.foreign_keys.iter().enumerate() {
                let gained = held[&key.parent].clone();
                let holders = || held.values().filter(|tables| tables.contains(&child.table.oid));
                let obstacle = if holders().any(|tables| !tables.is_disjoint(&gained)) {
                    "a node could then hold two rows of one table"
                } else if holders().any(|it| it.union(&gained).map(width).sum::<usize>() > MOST_COLUMNS) {
                    "a node could then have too many properties"
                } else if self.referrers(key.parent).iter().any(|&(it, key)| !self.is_joinable(it, key)) {
                    "the parent is referred to by columns of another type, or that are compared loosely"
                } else {
                    let holders = held.values_mut().filter(|tables| tables.contains(&child.table.oid));
                    holders.for_each(|tables| tables.extend(&gained));
                    absorbing.insert((child.table.oid, index));
                    continue;
                };
                let (columns, table) = (child.names(key.columns()).join(", "), &child.table.name);
                remarks.note(format!("foreign key ({columns}) of {table} unifies nothing, as {obstacle}"));
            }
        }
        self.absorbing = absorbing;
    }

    /// Whether SQL's plain `=` holds the same values equal as the graph does.
    fn is_joinable(&self, child: &Subject, key: usize) -> bool {
        let key = &child.table.foreign_keys[key];
        let parent = &self.subject(key.parent).table;
        key.pairs.iter().all(|&(column, target)| child.table.columns[column].joins(&parent.columns[target]))
    }

    fn widened(&self, root: &Subject) -> Subject {
        let mut wide = Wide { subject: root.clone(), members: Vec::new(), values: BTreeMap::new() };
        let Subject { table, treatments, links, fields, .. } = &mut wide.subject;
        (table.columns, table.foreign_keys, *treatments, *links, *fields) = Default::default();
        self.add_member(&mut wide, root, None);
        let Wide { subject, members, values } = wide;
        Subject { unification: Some(Box::new(Unification { members, values })), ..subject }
    }

    /// Its columns come first, so that the root's keep their places.
    fn add_member(&self, wide: &mut Wide, subject: &Subject, absorbed_by: Option<(usize, usize)>) {
        let (member, table, first) = (wide.members.len(), &subject.table, wide.subject.table.columns.len());
        let referrers = self.referrers(table.oid);
        let inbound = |&(child, index): &(&Subject, usize)| {
            let name = |&(a, b): &(usize, usize)| {
                (child.table.columns[a].name.clone(), table.columns[b].name.clone())
            };
            let pairs = child.table.foreign_keys[index].pairs.iter().map(name).collect();
            Inbound { rows: rows(child), pairs, absorbs: self.absorbing.contains(&(child.table.oid, index)) }
        };
        wide.members.push(Member {
            rows: rows(subject),
            absorbed_by,
            referrers: referrers.iter().map(inbound).collect(),
        });
        for (index, column) in table.columns.iter().enumerate() {
            wide.add_column(column, qualified(subject, index), member, None);
        }
        let field = |it: &Field| Field { column: first + it.column, ..qualified_field(subject, it) };
        wide.subject.fields.extend(subject.fields.iter().map(field));

        for (place, &(child, index)) in referrers.iter().enumerate() {
            if !self.is_node(child) && self.is_joinable(child, index) && is_in_key(child, index) {
                for &(column, target) in &child.table.foreign_keys[index].pairs {
                    let treatment = qualified(child, column);
                    if !wide.subject.treatments.contains(&treatment) {
                        wide.add_column(
                            &table.columns[target],
                            treatment,
                            member,
                            Some(Condition::NamedBy(place)),
                        );
                    }
                }
            }
        }
        for (index, key) in table.foreign_keys.iter().enumerate() {
            let mut pairs: Vec<_> =
                key.pairs.iter().map(|&(column, target)| (first + column, target)).collect();
            if self.absorbing.contains(&(table.oid, index)) {
                // The relationship is only for a parent that has a node of its own.
                let condition = Some(Condition::Without(wide.members.len()));
                let is_this = |&(it, key): &(&Subject, usize)| (it.table.oid, key) == (table.oid, index);
                let place = self.referrers(key.parent).iter().position(is_this);
                self.add_member(wide, self.subject(key.parent), place.map(|place| (member, place)));
                for (pair, column) in pairs.iter_mut().zip(key.columns()) {
                    pair.0 = wide.add_column(&table.columns[column], Treatment::Hidden, member, condition);
                }
            }
            let mut link = subject.links[index].clone();
            link.relationship_type.get_or_insert_with(|| relationship_type(subject, key));
            wide.subject.table.foreign_keys.push(ForeignKey { pairs, parent: key.parent });
            wide.subject.links.push(link);
        }
    }
}

struct Wide {
    subject: Subject,
    members: Vec<Member>,
    values: BTreeMap<i16, Ingredient>,
}

impl Wide {
    /// Returns its index.
    fn add_column(
        &mut self,
        like: &Column,
        treatment: Treatment,
        member: usize,
        condition: Option<Condition>,
    ) -> usize {
        let Subject { table, treatments, .. } = &mut self.subject;
        let is_own = member == 0 && condition.is_none();
        table.last_column_number += i16::from(!is_own);
        let number = if is_own { like.number } else { table.last_column_number };
        self.values.insert(number, Ingredient { member, column: like.name.clone(), condition });
        table.columns.push(Column { number, generated: false, ..like.clone() });
        treatments.push(treatment);
        treatments.len() - 1
    }
}

/// What its key does not give away stays on the relationship.
fn as_relationship(subject: &Subject) -> Subject {
    let mut unified = subject.clone();
    unified.treatments = (0..subject.treatments.len()).map(|column| qualified(subject, column)).collect();
    for column in references_in_key(subject).flat_map(|(_, key)| key.columns()) {
        unified.treatments[column] = Treatment::Hidden;
    }
    unified.fields = subject.fields.iter().map(|field| qualified_field(subject, field)).collect();
    let first = references_in_key(subject).next().map(|(_, key)| relationship_type(subject, key));
    unified.entry.relationship_type = subject.entry.relationship_type.clone().or(first);
    unified
}

fn is_in_key(subject: &Subject, key: usize) -> bool {
    references_in_key(subject).any(|(it, _)| it == key)
}

fn rows(subject: &Subject) -> Rows {
    Rows { table: subject.table.oid, filter: subject.entry.filter.clone() }
}

/// A node mixes the columns of several tables, so each property names its own.
fn qualified(subject: &Subject, column: usize) -> Treatment {
    match &subject.treatments[column] {
        Treatment::Shown | Treatment::Renamed(_) => {
            Treatment::Renamed(in_table(subject, shown_name(subject, column)))
        }
        other => other.clone(),
    }
}

fn qualified_field(subject: &Subject, field: &Field) -> Field {
    Field { property: in_table(subject, &field.property), ..field.clone() }
}

fn in_table(subject: &Subject, name: &str) -> String {
    let name = format!("{}.{name}", spelling(&subject.table.name));
    if name.starts_with(super::BOOKKEEPING_PREFIX) { format!("_{name}") } else { name }
}

fn relationship_type(subject: &Subject, key: &ForeignKey) -> String {
    format!("{} {}", with_schema(&subject.table.name), subject.names(key.columns()).join(" "))
        .to_shouty_snake_case()
}
