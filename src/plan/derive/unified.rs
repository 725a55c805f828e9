//! De Virgilio's R2G: values that are unifiable share a node.
//!
//! A row that only one reference names is absorbed by the row that has the reference, and the columns of a key that
//! is all foreign keys go to the nodes that they name. Each table becomes a wider one, with a column for all that
//! its nodes may have. From there on the plan is made as for any table.

use std::collections::{BTreeMap, HashMap, HashSet};

use heck::ToShoutySnakeCase;

use super::mapped_table::{Field, MappedTable, Treatment, find};
use super::names::requests::{shown_name, with_schema};
use super::role_choice::{Role, RoleChoice, references_in_key};
use crate::plan::diagnostics::Diagnostics;
use crate::plan::mapping::spelling;
use crate::plan::selection::{ColumnOrigin, Condition, Inbound, Member, Rows, Unification};
use crate::schema::{Column, ForeignKey, Oid};

/// PostgreSQL gives a query at most 1,664 columns.
const MOST_COLUMNS: usize = 1_500;

/// A foreign key, by its table and index.
type KeyId = (Oid, usize);

struct Unifier<'a> {
    mapped_tables: &'a [MappedTable],
    roles: &'a HashMap<Oid, RoleChoice>,
    inbound: HashMap<Oid, Vec<(&'a MappedTable, usize)>>,
    absorbing: HashSet<KeyId>,
}

pub fn unify(
    mapped_tables: &[MappedTable],
    roles: &HashMap<Oid, RoleChoice>,
    diagnostics: &mut Diagnostics,
) -> Vec<MappedTable> {
    let mut unifier = Unifier { mapped_tables, roles, inbound: HashMap::new(), absorbing: HashSet::new() };
    for child in mapped_tables {
        for (index, key) in child.table.foreign_keys.iter().enumerate() {
            unifier.inbound.entry(key.parent).or_default().push((child, index));
        }
    }
    unifier.choose_absorbing(diagnostics);
    let unified = |mapped: &MappedTable| match unifier.is_node(mapped) {
        true => unifier.widened(mapped),
        false => as_relationship(mapped),
    };
    mapped_tables.iter().map(unified).collect()
}

impl Unifier<'_> {
    fn is_node(&self, mapped: &MappedTable) -> bool {
        self.roles[&mapped.table.oid].role == Role::Node
    }

    fn table(&self, oid: Oid) -> &MappedTable {
        find(self.mapped_tables, oid).expect("foreign keys lead to chosen tables")
    }

    fn referrers(&self, parent: Oid) -> &[(&MappedTable, usize)] {
        self.inbound.get(&parent).map_or(&[], Vec::as_slice)
    }

    /// Chooses the foreign keys whose rows absorb their parents. A node has one property for each column, so it cannot
    /// hold two rows of one table.
    fn choose_absorbing(&mut self, diagnostics: &mut Diagnostics) {
        let mut held: HashMap<Oid, HashSet<Oid>> =
            self.mapped_tables.iter().map(|it| (it.table.oid, HashSet::from([it.table.oid]))).collect();
        let width = |oid: &Oid| {
            let referrers =
                self.referrers(*oid).iter().map(|(child, key)| child.table.foreign_keys[*key].pairs.len());
            2 * self.table(*oid).table.columns.len() + referrers.sum::<usize>()
        };
        let mut absorbing = HashSet::new();
        for child in self.mapped_tables.iter().filter(|it| self.is_node(it)) {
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
                diagnostics
                    .note(format!("foreign key ({columns}) of {table} unifies nothing, as {obstacle}"));
            }
        }
        self.absorbing = absorbing;
    }

    /// Whether SQL's plain `=` on this foreign key holds the same values equal as the graph does.
    fn is_joinable(&self, child: &MappedTable, key: usize) -> bool {
        let key = &child.table.foreign_keys[key];
        let parent = &self.table(key.parent).table;
        key.pairs.iter().all(|&(column, target)| child.table.columns[column].joins(&parent.columns[target]))
    }

    fn widened(&self, root: &MappedTable) -> MappedTable {
        let mut wide = WideTable { mapped: root.clone(), members: Vec::new(), values: BTreeMap::new() };
        let MappedTable { table, treatments, links, fields, .. } = &mut wide.mapped;
        (table.columns, table.foreign_keys, *treatments, *links, *fields) = Default::default();
        self.add_member(&mut wide, root, None);
        let WideTable { mapped, members, values } = wide;
        MappedTable { unification: Some(Box::new(Unification { members, values })), ..mapped }
    }

    /// Adds a table's columns and then those of the tables that it absorbs, so that the root's columns keep their
    /// indexes.
    fn add_member(&self, wide: &mut WideTable, mapped: &MappedTable, absorbed_by: Option<(usize, usize)>) {
        let (member, table, first) = (wide.members.len(), &mapped.table, wide.mapped.table.columns.len());
        let referrers = self.referrers(table.oid);
        let inbound = |&(child, index): &(&MappedTable, usize)| {
            let name = |&(a, b): &(usize, usize)| {
                (child.table.columns[a].name.clone(), table.columns[b].name.clone())
            };
            let pairs = child.table.foreign_keys[index].pairs.iter().map(name).collect();
            Inbound { rows: rows(child), pairs, absorbs: self.absorbing.contains(&(child.table.oid, index)) }
        };
        wide.members.push(Member {
            rows: rows(mapped),
            absorbed_by,
            referrers: referrers.iter().map(inbound).collect(),
        });
        for (index, column) in table.columns.iter().enumerate() {
            wide.add_column(column, qualified(mapped, index), member, None);
        }
        let field = |it: &Field| Field { column: first + it.column, ..qualified_field(mapped, it) };
        wide.mapped.fields.extend(mapped.fields.iter().map(field));

        for (place, &(child, index)) in referrers.iter().enumerate() {
            if !self.is_node(child) && self.is_joinable(child, index) && is_in_key(child, index) {
                for &(column, target) in &child.table.foreign_keys[index].pairs {
                    let treatment = qualified(child, column);
                    if !wide.mapped.treatments.contains(&treatment) {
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
                let is_this = |&(it, key): &(&MappedTable, usize)| (it.table.oid, key) == (table.oid, index);
                let place = self.referrers(key.parent).iter().position(is_this);
                self.add_member(wide, self.table(key.parent), place.map(|place| (member, place)));
                for (pair, column) in pairs.iter_mut().zip(key.columns()) {
                    pair.0 = wide.add_column(&table.columns[column], Treatment::Hidden, member, condition);
                }
            }
            let mut link = mapped.links[index].clone();
            link.relationship_type.get_or_insert_with(|| relationship_type(mapped, key));
            wide.mapped.table.foreign_keys.push(ForeignKey { pairs, parent: key.parent });
            wide.mapped.links.push(link);
        }
    }
}

struct WideTable {
    mapped: MappedTable,
    members: Vec<Member>,
    values: BTreeMap<i16, ColumnOrigin>,
}

impl WideTable {
    /// Adds a column like the given one, and returns its index.
    fn add_column(
        &mut self,
        like: &Column,
        treatment: Treatment,
        member: usize,
        condition: Option<Condition>,
    ) -> usize {
        let MappedTable { table, treatments, .. } = &mut self.mapped;
        let is_own = member == 0 && condition.is_none();
        table.last_column_number += i16::from(!is_own);
        let number = if is_own { like.number } else { table.last_column_number };
        self.values.insert(number, ColumnOrigin { member, column: like.name.clone(), condition });
        table.columns.push(Column { number, generated: false, ..like.clone() });
        treatments.push(treatment);
        treatments.len() - 1
    }
}

/// A join table in the unified model. Its key's columns go to the nodes at its ends, and the rest stays on the
/// relationship.
fn as_relationship(mapped: &MappedTable) -> MappedTable {
    let mut unified = mapped.clone();
    unified.treatments = (0..mapped.treatments.len()).map(|column| qualified(mapped, column)).collect();
    for column in references_in_key(mapped).flat_map(|(_, key)| key.columns()) {
        unified.treatments[column] = Treatment::Hidden;
    }
    unified.fields = mapped.fields.iter().map(|field| qualified_field(mapped, field)).collect();
    let first = references_in_key(mapped).next().map(|(_, key)| relationship_type(mapped, key));
    unified.entry.relationship_type = mapped.entry.relationship_type.clone().or(first);
    unified
}

fn is_in_key(mapped: &MappedTable, key: usize) -> bool {
    references_in_key(mapped).any(|(it, _)| it == key)
}

fn rows(mapped: &MappedTable) -> Rows {
    Rows { table: mapped.table.oid, filter: mapped.entry.filter.clone() }
}

/// Puts the table's name before a shown column's, since a node mixes the columns of several tables.
fn qualified(mapped: &MappedTable, column: usize) -> Treatment {
    match &mapped.treatments[column] {
        Treatment::Shown | Treatment::Renamed(_) => {
            Treatment::Renamed(in_table(mapped, shown_name(mapped, column)))
        }
        other => other.clone(),
    }
}

fn qualified_field(mapped: &MappedTable, field: &Field) -> Field {
    Field { property: in_table(mapped, &field.property), ..field.clone() }
}

fn in_table(mapped: &MappedTable, name: &str) -> String {
    let name = format!("{}.{name}", spelling(&mapped.table.name));
    if name.starts_with(crate::plan::BOOKKEEPING_PREFIX) { format!("_{name}") } else { name }
}

fn relationship_type(mapped: &MappedTable, key: &ForeignKey) -> String {
    format!("{} {}", with_schema(&mapped.table.name), mapped.names(key.columns()).join(" "))
        .to_shouty_snake_case()
}
