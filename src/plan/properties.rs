//! Which properties a part has, and how much room keys get in an index.

use std::collections::{BTreeSet, HashMap};

use super::names::underscored;
use super::remarks::{Objection, Remarks};
use super::selection::Nulls;
use super::subject::{Subject, Treatment};
use super::{BOOKKEEPING_PREFIX, ColumnPlan, Content, Key, Property, PropertyName};
use crate::schema::Oid;
use crate::value::Codec;

/// Neo4j refuses an index entry of more than 8,167 bytes.
const INDEX_ENTRY_BYTES: usize = 8_100;
/// Enough for a value of fixed size, or for the header of any other.
const BYTES_PER_COLUMN: usize = 36;

/// For each column that is part of a key, a foreign key or what one refers to.
pub struct Rooms(HashMap<(Oid, usize), usize>);

/// Until it is finished, it names a column by its index in the table.
pub struct Layout<'a> {
    subject: &'a Subject,
    rooms: &'a Rooms,
    pub properties: Vec<Property>,
    /// For an embedded row: the names that its host has.
    of_host: Option<Vec<PropertyName>>,
}

/// With only the columns that the part needs.
pub struct Finished {
    pub columns: Vec<ColumnPlan>,
    pub properties: Vec<Property>,
    pub key: Option<Key>,
    pub nulls: Option<Nulls>,
}

impl<'a> Layout<'a> {
    pub fn new(subject: &'a Subject, rooms: &'a Rooms, of_host: Option<Vec<PropertyName>>) -> Self {
        Self { subject, rooms, properties: Vec::new(), of_host }
    }

    pub fn codec(&self, column: usize) -> Codec {
        let table = &self.subject.table;
        Codec::new(table.columns[column].value_type.clone(), self.rooms.0.get(&(table.oid, column)).copied())
    }

    pub fn show_columns(&mut self, remarks: &mut Remarks) {
        let Subject { table, treatments, key, .. } = self.subject;
        for (index, treatment) in treatments.iter().enumerate() {
            let name = match treatment {
                Treatment::Renamed(name) => self.chosen_name("rename", name, remarks),
                // The host shows the same values as its own key.
                _ if self.of_host.is_some() && key.iter().any(|key| key.columns.contains(&index)) => continue,
                Treatment::Shown => self.own_name(&table.columns[index].name, remarks),
                Treatment::Hidden | Treatment::Dropped => continue,
            };
            self.show(index, name, remarks);
        }
    }

    pub fn show_fields(&mut self, remarks: &mut Remarks) {
        for field in &self.subject.fields {
            let name = self.chosen_name("fields", &field.property, remarks);
            self.add(name, Content::Field(field.column, field.path.clone()));
        }
    }

    pub fn show(&mut self, column: usize, name: String, remarks: &mut Remarks) {
        let (table, exact) = (&self.subject.table, format!("{name}__exact"));
        self.add(name, Content::Value(column));
        if self.codec(column).can_be_inexact() {
            let name = self.free_name(&exact);
            if name != exact {
                let column = &table.columns[column].name;
                remarks.note(format!("the exact {column} of {} is {name}, as {exact} was taken", table.name));
            }
            self.add(name, Content::Exact(column));
        }
    }

    fn own_name(&self, column: &str, remarks: &mut Remarks) -> String {
        let table = &self.subject.table.name;
        let (name, reason) = match column {
            _ if column.starts_with(BOOKKEEPING_PREFIX) => (format!("_{column}"), "its name is reserved"),
            _ if self.has(column) => (format!("{}_{column}", table.name), "its name was taken"),
            _ => return column.to_owned(),
        };
        let name = self.free_name(&name);
        remarks.note(format!("column {column} of {table} is {name}, as {reason}"));
        name
    }

    fn chosen_name(&self, setting: &str, name: &str, remarks: &mut Remarks) -> String {
        if !self.has(name) && !self.is_a_column(name) {
            return name.to_owned();
        }
        let objection =
            Objection::new(format!("another property is called `{name}`"), "rename one of the two");
        self.subject.object(setting, objection, remarks);
        self.free_name(name)
    }

    /// After all that is shown.
    pub fn identify(&mut self) {
        match &self.subject.key {
            Some(key) => key.columns.iter().for_each(|&column| _ = self.holding(Content::Value(column))),
            None => _ = self.holding(Content::Digest),
        }
    }

    /// The property that is equal wherever PostgreSQL holds the column equal to a key of this codec.
    pub fn comparable_with(&mut self, column: usize, key: &Codec) -> PropertyName {
        match self.codec(column).value_type.is_stored_like(&key.value_type) {
            true => self.holding(Content::Value(column)),
            false => self.holding(Content::Comparable(column, key.clone())),
        }
    }

    /// Bookkeeping, unless the part shows it anyway.
    pub fn holding(&mut self, content: Content) -> PropertyName {
        if let Some(property) = self.properties.iter().find(|property| property.content == content) {
            return property.name.clone();
        }
        let table = &self.subject.table;
        let wanted = match content {
            Content::Value(it) if self.of_host.is_some() => {
                format!("embedded_{}_{}", table.name.name, table.columns[it].name)
            }
            Content::Value(it) => format!("column_{}", table.columns[it].name),
            _ => content.column().map_or("row".to_owned(), |it| format!("key_{}", table.columns[it].number)),
        };
        self.add(underscored(&format!("{BOOKKEEPING_PREFIX}_{wanted}"), |name| !self.has(name)), content)
    }

    pub fn finish(mut self, mut nulls: Option<Nulls>) -> Finished {
        let Subject { table, key, .. } = self.subject;
        let mut used: BTreeSet<usize> = self.properties.iter().filter_map(|it| it.content.column()).collect();
        used.extend(nulls.iter().flat_map(|nulls| &nulls.columns));
        used.extend((0..table.columns.len()).filter(|&it| key.is_none() && !self.subject.is_dropped(it)));
        let mut key =
            key.as_ref().map(|key| Key { columns: key.columns.clone(), deferrable: key.deferrable });
        let used = Vec::from_iter(used);
        let indexes = (self.properties.iter_mut().filter_map(|it| it.content.column_mut()))
            .chain(nulls.iter_mut().flat_map(|nulls| &mut nulls.columns))
            .chain(key.iter_mut().flat_map(|key| &mut key.columns));
        indexes.for_each(|index| *index = used.partition_point(|it| it < index));
        let column = |index: usize| {
            let it = &table.columns[index];
            ColumnPlan {
                name: it.name.clone(),
                number: it.number,
                codec: self.codec(index),
                generated: it.generated,
            }
        };
        Finished { columns: used.into_iter().map(column).collect(), properties: self.properties, key, nulls }
    }

    fn free_name(&self, wanted: &str) -> String {
        underscored(wanted, |name| !self.has(name) && !self.is_a_column(name))
    }

    fn is_a_column(&self, name: &str) -> bool {
        let mut columns = self.subject.table.columns.iter().zip(&self.subject.treatments);
        columns.any(|(column, treatment)| column.name == name && *treatment == Treatment::Shown)
    }

    fn has(&self, name: &str) -> bool {
        self.properties.iter().map(|it| &it.name).chain(self.of_host.iter().flatten()).any(|it| it.0 == name)
    }

    fn add(&mut self, name: String, content: Content) -> PropertyName {
        self.properties.push(Property { name: PropertyName(name.clone()), content });
        PropertyName(name)
    }
}

impl Rooms {
    pub fn of(subjects: &[Subject]) -> Self {
        let mut rooms = HashMap::new();
        let mut pairs = Vec::new();
        for Subject { table, key, .. } in subjects {
            let key = key.as_ref().map(|key| key.columns.clone());
            for index in key.into_iter().chain(table.foreign_keys.iter().map(|key| key.columns().collect())) {
                let unbounded =
                    index.iter().filter(|&&it| table.columns[it].value_type.is_unbounded()).count();
                let share = (INDEX_ENTRY_BYTES - BYTES_PER_COLUMN * index.len()) / unbounded.max(1);
                for column in index {
                    rooms
                        .entry((table.oid, column))
                        .and_modify(|room| *room = share.min(*room))
                        .or_insert(share);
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
        Self(rooms)
    }
}
