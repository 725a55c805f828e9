//! Which properties a part has, and how much room keys get in an index.

use std::collections::{BTreeSet, HashMap};

use super::mapped_table::{AddedColumn, MappedTable, Treatment};
use super::names::underscored;
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::selection::Nulls;
use crate::plan::{
    BOOKKEEPING_PREFIX, ColumnPlan, Content, Elements, Key, LABEL_PROPERTY, Property, PropertyName,
};
use crate::schema::Oid;
use crate::value::{Codec, ValueType};

/// The bytes that a column may take in an index entry, for each column in a key or on either side of a foreign key.
pub struct IndexBudgets(HashMap<(Oid, usize), usize>);

/// The properties of one part. Until it is finished, it names a column by its index in the table.
pub struct Layout<'a> {
    mapped: &'a MappedTable,
    budgets: &'a IndexBudgets,
    pub properties: Vec<Property>,
    /// For an embedded row, the property names that its host already has.
    of_host: Option<Vec<PropertyName>>,
}

/// A finished layout, which has only the columns that the part needs, and names a column by its index among those.
pub struct FinishedLayout {
    pub columns: Vec<ColumnPlan>,
    pub properties: Vec<Property>,
    pub key: Option<Key>,
    pub nulls: Option<Nulls>,
}

impl<'a> Layout<'a> {
    pub fn new(
        mapped: &'a MappedTable,
        budgets: &'a IndexBudgets,
        of_host: Option<Vec<PropertyName>>,
    ) -> Self {
        Self { mapped, budgets, properties: Vec::new(), of_host }
    }

    pub fn codec(&self, column: usize) -> Codec {
        let table = &self.mapped.table;
        Codec::new(
            table.columns[column].value_type.clone(),
            self.budgets.0.get(&(table.oid, column)).copied(),
        )
    }

    pub fn show_columns(&mut self, diagnostics: &mut Diagnostics) {
        let MappedTable { table, treatments, key, .. } = self.mapped;
        for (index, treatment) in treatments.iter().enumerate() {
            let name = match treatment {
                Treatment::Renamed(name) => self.chosen_name("rename", name, diagnostics),
                // The host shows the same values as its own key.
                _ if self.of_host.is_some() && key.iter().any(|key| key.columns.contains(&index)) => continue,
                Treatment::Shown => self.own_name(&table.columns[index].name, diagnostics),
                Treatment::Hidden | Treatment::Dropped | Treatment::DroppedByPattern => continue,
            };
            self.show(index, name, diagnostics);
        }
    }

    pub fn show_fields(&mut self, diagnostics: &mut Diagnostics) {
        for field in &self.mapped.fields {
            let name = self.chosen_name("fields", &field.property, diagnostics);
            self.add(name, Content::Field(field.column, field.path.clone()));
        }
    }

    pub fn show(&mut self, column: usize, name: String, diagnostics: &mut Diagnostics) {
        let (table, exact) = (&self.mapped.table, format!("{name}__exact"));
        self.add(name, Content::Value(column));
        if self.codec(column).can_be_inexact() {
            let name = self.free_name(&exact);
            if name != exact {
                let column = &table.columns[column].name;
                diagnostics
                    .note(format!("the exact {column} of {} is {name}, as {exact} was taken", table.name));
            }
            self.add(name, Content::Exact(column));
        }
    }

    fn own_name(&self, column: &str, diagnostics: &mut Diagnostics) -> String {
        let table = &self.mapped.table.name;
        let (name, reason) = match column {
            _ if column.starts_with(BOOKKEEPING_PREFIX) => (format!("_{column}"), "its name is reserved"),
            _ if self.has(column) => (format!("{}_{column}", table.name), "its name was taken"),
            _ => return column.to_owned(),
        };
        let name = self.free_name(&name);
        diagnostics.note(format!("column {column} of {table} is {name}, as {reason}"));
        name
    }

    fn chosen_name(&self, setting: &str, name: &str, diagnostics: &mut Diagnostics) -> String {
        if !self.has(name) && !self.is_a_column(name) {
            return name.to_owned();
        }
        let error =
            SettingError::new(format!("another property is called `{name}`"), "rename one of the two");
        self.mapped.report(setting, error, diagnostics);
        self.free_name(name)
    }

    /// Adds the properties by which a row is found. It comes after the columns are shown, so that it can reuse theirs.
    pub fn add_identity(&mut self) {
        match &self.mapped.key {
            Some(key) => key.columns.iter().for_each(|&column| _ = self.property_for(Content::Value(column))),
            None => _ = self.property_for(Content::Digest),
        }
    }

    /// The property that is equal wherever PostgreSQL holds the column equal to a key of this codec.
    pub fn comparable_with(&mut self, column: usize, key: &Codec) -> PropertyName {
        match self.codec(column).value_type.is_stored_like(&key.value_type) {
            true => self.property_for(Content::Value(column)),
            false => self.property_for(Content::Comparable(column, key.clone())),
        }
    }

    /// The property that is equal to the value of the column's shared node.
    pub fn shared_value(&mut self, column: usize) -> PropertyName {
        let own = self.codec(column);
        let shared = Codec::of_shared_value(own.value_type.clone());
        match own == shared && !own.value_type.has_loose_equality() {
            true => self.property_for(Content::Value(column)),
            false => self.property_for(Content::Comparable(column, shared)),
        }
    }

    /// The property that has one of the elements of these columns. `key` is the codec of what they refer to.
    pub fn elements(&mut self, columns: &[usize], key: Option<Codec>) -> PropertyName {
        let inputs = columns.iter().map(|&column| self.mapped.input(column)).collect();
        self.add(format!("{BOOKKEEPING_PREFIX}_element"), Content::Elements(Elements { inputs, key }))
    }

    pub fn add_label(&mut self, column: usize, diagnostics: &mut Diagnostics) {
        if self.has(LABEL_PROPERTY) {
            let cause = "another table on the same nodes has one too";
            self.mapped.report("label_from", SettingError::new(cause, "remove one of the two"), diagnostics);
        }
        self.add(LABEL_PROPERTY.to_owned(), Content::Label(self.mapped.input(column)));
    }

    /// The property with this content. If the part shows none, one is added as bookkeeping.
    pub fn property_for(&mut self, content: Content) -> PropertyName {
        if let Some(property) = self.properties.iter().find(|property| property.content == content) {
            return property.name.clone();
        }
        let table = &self.mapped.table;
        let wanted = match content {
            Content::Value(it) | Content::Comparable(it, _) if table.columns[it].number < 0 => {
                let owner =
                    self.of_host.as_ref().map(|_| format!("{}_", table.name.name)).unwrap_or_default();
                format!("{owner}computed{}", table.columns[it].number).replace('-', "_")
            }
            Content::Value(it) if self.of_host.is_some() => {
                format!("embedded_{}_{}", table.name.name, table.columns[it].name)
            }
            Content::Value(it) => format!("column_{}", table.columns[it].name),
            _ => content.column().map_or("row".to_owned(), |it| format!("key_{}", table.columns[it].number)),
        };
        self.add(underscored(&format!("{BOOKKEEPING_PREFIX}_{wanted}"), |name| !self.has(name)), content)
    }

    pub fn finish(mut self, mut nulls: Option<Nulls>) -> FinishedLayout {
        let MappedTable { table, key, added, hashed, .. } = self.mapped;
        self.properties.sort_by_key(|it| matches!(it.content, Content::Elements(_)));
        let inputs = self.properties.iter().flat_map(|it| it.content.inputs());
        let mut used: BTreeSet<usize> = inputs.map(|(column, _)| column).collect();
        used.extend(nulls.iter().flat_map(|nulls| &nulls.columns));
        used.extend(
            (0..table.columns.len())
                .filter(|&it| key.is_none() && !self.mapped.is_dropped(it) && !self.mapped.is_field(it)),
        );
        let mut key =
            key.as_ref().map(|key| Key { columns: key.columns.clone(), deferrable: key.deferrable });
        let used = Vec::from_iter(used);
        let indexes = (self.properties.iter_mut().flat_map(|it| it.content.columns_mut()))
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
                fill: None,
                expression: match added.get(&index) {
                    Some(AddedColumn::Computed(expression)) => Some(expression.clone()),
                    _ => None,
                },
                hashing: hashed.get(&index).cloned(),
            }
        };
        FinishedLayout {
            columns: used.into_iter().map(column).collect(),
            properties: self.properties,
            key,
            nulls,
        }
    }

    fn free_name(&self, wanted: &str) -> String {
        underscored(wanted, |name| !self.has(name) && !self.is_a_column(name))
    }

    fn is_a_column(&self, name: &str) -> bool {
        let mut columns = self.mapped.table.columns.iter().zip(&self.mapped.treatments);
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

impl IndexBudgets {
    pub fn of(mapped_tables: &[MappedTable]) -> Self {
        let mut budgets = HashMap::new();
        let mut pairs = Vec::new();
        for MappedTable { table, key, values, .. } in mapped_tables {
            let key = key.as_ref().map(|key| key.columns.clone());
            // Text with a budget is equal to its shared value, and so needs no second property.
            let shared = values
                .iter()
                .map(|it| vec![it.column])
                .filter(|it| table.columns[it[0]].value_type == ValueType::Text);
            for index in key
                .into_iter()
                .chain(shared)
                .chain(table.foreign_keys.iter().map(|key| key.columns().collect()))
            {
                let unbounded =
                    index.iter().filter(|&&it| table.columns[it].value_type.is_unbounded()).count();
                let share = Codec::room_in_index(index.len(), unbounded);
                for column in index {
                    budgets
                        .entry((table.oid, column))
                        .and_modify(|budget| *budget = share.min(*budget))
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
        while let Some(pair) = pairs.iter().find(|[child, parent]| budgets.get(child) != budgets.get(parent))
        {
            let least = pair.iter().filter_map(|column| budgets.get(column)).copied().min();
            budgets.extend(pair.iter().filter_map(|&column| Some((column, least?))));
        }
        // No index has a whole array of keys, so it stays as long as it is.
        for MappedTable { table, key, element_columns, .. } in mapped_tables {
            let arrays =
                element_columns.values().filter(|it| key.iter().all(|key| !key.columns.contains(it)));
            arrays.for_each(|&column| _ = budgets.remove(&(table.oid, column)));
        }
        Self(budgets)
    }
}
