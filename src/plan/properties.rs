//! Which properties a row has, and how much room its keys get in an index.

use std::collections::HashMap;

use super::names::underscored;
use super::{BOOKKEEPING_PREFIX, ColumnPlan, Content, Property, PropertyName};
use crate::schema::{Oid, Table};
use crate::value::Codec;

/// Neo4j refuses an index entry of more than 8,167 bytes.
const INDEX_ENTRY_BYTES: usize = 8_100;
/// Enough for a value of fixed size, or for the header of any other.
const BYTES_PER_COLUMN: usize = 36;

pub struct Layout {
    pub columns: Vec<ColumnPlan>,
    pub properties: Vec<Property>,
}

/// The layout of every table, before references add to it.
pub fn layouts(tables: &[Table], notes: &mut Vec<String>) -> HashMap<Oid, Layout> {
    let rooms = rooms(tables);
    tables.iter().map(|table| (table.oid, Layout::new(table, &rooms, notes))).collect()
}

impl Layout {
    fn new(table: &Table, rooms: &HashMap<(Oid, usize), usize>, notes: &mut Vec<String>) -> Self {
        let mut layout = Self { columns: Vec::new(), properties: Vec::new() };
        for (index, column) in table.columns.iter().enumerate() {
            let codec = Codec::new(column.value_type.clone(), rooms.get(&(table.oid, index)).copied());
            let name = match column.name.starts_with(BOOKKEEPING_PREFIX) {
                true => layout.free_name(table, &format!("_{}", column.name)),
                false => column.name.clone(),
            };
            if name != column.name {
                notes.push(format!(
                    "column {} of {} is {name}, as its name is reserved",
                    column.name, table.name
                ));
            }
            let exact = format!("{name}__exact");
            layout.add(name, Content::Value(index));
            if codec.can_be_inexact() {
                let name = layout.free_name(table, &exact);
                if name != exact {
                    notes.push(format!(
                        "the exact {} of {} is {name}, as {exact} was taken",
                        column.name, table.name
                    ));
                }
                layout.add(name, Content::Exact(index));
            }
            let (name, number, generated) = (column.name.clone(), column.number, column.generated);
            layout.columns.push(ColumnPlan { name, number, codec, generated });
        }
        if table.key().is_none() {
            layout.add(format!("{BOOKKEEPING_PREFIX}_row"), Content::Digest);
        }
        layout
    }

    /// The property that is equal wherever PostgreSQL holds the column equal to a key of this codec.
    pub fn comparable_with(&mut self, column: usize, key: &Codec) -> PropertyName {
        let content = match self.columns[column].codec.value_type.is_stored_like(&key.value_type) {
            true => Content::Value(column),
            false => Content::Comparable(column, key.clone()),
        };
        if let Some(property) = self.properties.iter().find(|property| property.content == content) {
            return property.name.clone();
        }
        let wanted = format!("{BOOKKEEPING_PREFIX}_key_{}", self.columns[column].number);
        self.add(underscored(&wanted, |name| !self.has(name)), content)
    }

    fn free_name(&self, table: &Table, wanted: &str) -> String {
        underscored(wanted, |name| !self.has(name) && table.columns.iter().all(|column| column.name != *name))
    }

    fn has(&self, name: &str) -> bool {
        self.properties.iter().any(|property| property.name.0 == name)
    }

    fn add(&mut self, name: String, content: Content) -> PropertyName {
        self.properties.push(Property { name: PropertyName(name.clone()), content });
        PropertyName(name)
    }
}

/// The room of every column that is part of a key, a foreign key or what one refers to.
fn rooms(tables: &[Table]) -> HashMap<(Oid, usize), usize> {
    let mut rooms = HashMap::new();
    let mut pairs = Vec::new();
    for table in tables {
        let key = table.key().map(|key| key.columns.clone());
        for index in key.into_iter().chain(table.foreign_keys.iter().map(|key| key.columns().collect())) {
            let unbounded = index.iter().filter(|&&it| table.columns[it].value_type.is_unbounded()).count();
            let share = (INDEX_ENTRY_BYTES - BYTES_PER_COLUMN * index.len()) / unbounded.max(1);
            for column in index {
                rooms.entry((table.oid, column)).and_modify(|room| *room = share.min(*room)).or_insert(share);
            }
        }
        for key in &table.foreign_keys {
            pairs.extend(
                key.pairs.iter().map(|&(column, target)| [(table.oid, column), (key.parent, target)]),
            );
        }
    }
    // Both sides of a foreign key must shorten a value at the same length.
    while let Some(pair) = pairs.iter().find(|[child, parent]| rooms.get(child) != rooms.get(parent)) {
        let least = pair.iter().filter_map(|column| rooms.get(column)).copied().min();
        rooms.extend(pair.iter().filter_map(|&column| Some((column, least?))));
    }
    rooms
}
