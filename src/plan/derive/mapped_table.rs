//! A table together with its entry in the mapping, whose names have been looked up.

use std::collections::{BTreeMap, BTreeSet};

use heck::{ToShoutySnakeCase, ToUpperCamelCase};

use super::SourceFacts;
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::mapping::binding::Binding;
use crate::plan::mapping::drop_patterns::{self, DroppedColumns};
use crate::plan::mapping::{ForeignKeyMapping, TableMapping, ValueMapping, section, spelling};
use crate::plan::selection::Unification;
use crate::plan::{Expression, Hashing, Setting};
use crate::schema::{Table, UniqueKey};

#[derive(Clone)]
pub struct MappedTable {
    /// The catalog's table, but with the columns and foreign keys that the graph is to have.
    pub table: Table,
    pub entry: TableMapping,
    pub section: String,
    pub key: Option<UniqueKey>,
    /// What the mapping does with each column.
    pub treatments: Vec<Treatment>,
    /// What the mapping says of each foreign key.
    pub links: Vec<ForeignKeyMapping>,
    pub fields: Vec<Field>,
    pub unification: Option<Box<Unification>>,
    /// By their index. They come after the table's own columns.
    pub added: BTreeMap<usize, AddedColumn>,
    pub hashed: BTreeMap<usize, Hashing>,
    /// For each of the entry's foreign keys that has `when`: its first column, and the one that stands in for it.
    pub conditional_columns: BTreeMap<usize, (usize, usize)>,
    /// For each foreign key whose elements name parents, the column that has those.
    pub element_columns: BTreeMap<usize, usize>,
    pub values: Vec<SharedValue>,
    pub label_from: Option<usize>,
}

#[derive(Clone)]
pub struct SharedValue {
    /// The index of its section in the entry.
    pub place: usize,
    pub column: usize,
    /// Without the mapping's prefix.
    pub label: String,
    pub relationship_type: String,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Treatment {
    Shown,
    Renamed(String),
    /// The column is stored as bookkeeping, and only if a key or a reference needs it.
    Hidden,
    Dropped,
    DroppedByPattern,
}

#[derive(Clone)]
pub struct Field {
    pub property: String,
    pub column: usize,
    pub path: Vec<String>,
}

#[derive(Clone)]
pub enum AddedColumn {
    Computed(Expression),
    /// A field of the JSON column with this index. It is read from that column, and so is no column in the plan.
    Field(usize, Vec<String>),
}

impl MappedTable {
    /// Applies an entry to a table's columns and key. The foreign keys are still those of the catalog.
    pub fn new(
        table: &Table,
        binding: Option<&Binding>,
        (by_pattern, facts): (&DroppedColumns, &SourceFacts),
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let (added, hashed, conditional_columns, element_columns, values) = Default::default();
        let mut mapped = Self {
            table: table.clone(),
            entry: binding.map(|it| it.entry.clone()).unwrap_or_default(),
            section: section(&binding.map_or_else(|| spelling(&table.name), |it| it.name.clone())),
            key: table.keys().next().cloned(),
            treatments: vec![Treatment::Shown; table.columns.len()],
            links: vec![ForeignKeyMapping::default(); table.foreign_keys.len()],
            fields: Vec::new(),
            unification: None,
            added,
            hashed,
            conditional_columns,
            element_columns,
            values,
            label_from: None,
        };
        mapped.add_computed_columns(facts, diagnostics);
        mapped.change_types(facts, diagnostics);
        if let Some(Binding { entry, dropped, .. }) = binding {
            mapped.treat_columns(entry, dropped, diagnostics);
            let key =
                entry.key.as_ref().and_then(|names| mapped.check("key", mapped.key_on(names), diagnostics));
            mapped.key = key.or(mapped.key);
            for (property, path) in &entry.fields {
                mapped.fields.extend(mapped.check("fields", mapped.field(property, path), diagnostics));
            }
        }
        for (column, treatment) in table.columns.iter().zip(&mut mapped.treatments) {
            if by_pattern.get(&table.oid).is_some_and(|it| it.contains_key(&column.number)) {
                *treatment = Treatment::DroppedByPattern;
            }
        }
        mapped.add_linking_columns();
        mapped.values = (0..mapped.entry.values.len())
            .filter_map(|place| mapped.shared_value(place, diagnostics))
            .collect();
        let label_from = mapped.entry.label_from.as_ref().map(|name| mapped.label_column(name));
        mapped.label_from = label_from.and_then(|column| mapped.check("label_from", column, diagnostics));
        mapped
    }

    fn shared_value(&mut self, place: usize, diagnostics: &mut Diagnostics) -> Option<SharedValue> {
        let ValueMapping { column: name, label, relationship_type, when } = self.entry.values[place].clone();
        let setting = Setting::item("values", place).key("column");
        let column = self.check(setting, self.undropped_column(&name), diagnostics)?;
        Some(SharedValue {
            place,
            column: when.map_or(column, |condition| self.add_conditional(column, &condition)),
            label: label.unwrap_or_else(|| or_else(name.to_upper_camel_case(), "Value")),
            relationship_type: relationship_type
                .unwrap_or_else(|| format!("HAS_{}", or_else(name.to_shouty_snake_case(), "VALUE"))),
        })
    }

    fn label_column(&self, name: &str) -> Result<usize, SettingError> {
        let column = self.undropped_column(name)?;
        match self.has_elements(column) && !self.is_field(column) {
            true => Err(SettingError::new(
                format!("`{name}` is an array"),
                "name a column that has one value; `compute` can pick one",
            )),
            false => Ok(column),
        }
    }

    fn undropped_column(&self, name: &str) -> Result<usize, SettingError> {
        match self.column(name)? {
            column if self.is_dropped(column) => {
                Err(SettingError::new(format!("`{name}` is dropped"), "name it in `hide` or `hash` instead"))
            }
            column => Ok(column),
        }
    }

    fn treat_columns(
        &mut self,
        entry: &TableMapping,
        dropped: &BTreeMap<i16, String>,
        diagnostics: &mut Diagnostics,
    ) {
        for (setting, names) in [("keep", entry.keep.as_deref().unwrap_or_default()), ("drop", &entry.drop)] {
            names.iter().for_each(|name| _ = self.check(setting, self.column(name), diagnostics));
        }
        let hidden = entry.hide.iter().map(|name| ("hide", name, Treatment::Hidden));
        let renamed = entry.rename.iter().map(|(old, new)| ("rename", old, Treatment::Renamed(new.clone())));
        for (setting, name, treatment) in hidden.chain(renamed) {
            if let Some(column) = self.check(setting, self.column(name), diagnostics) {
                self.treatments[column] = treatment;
            }
        }
        for (column, treatment) in self.table.columns.iter().zip(&mut self.treatments) {
            if dropped.contains_key(&column.number) {
                *treatment = Treatment::Dropped;
            }
        }
    }

    pub fn column(&self, name: &str) -> Result<usize, SettingError> {
        let names = || self.table.columns.iter().map(|column| column.name.as_str());
        names().position(|it| it == name).ok_or_else(|| {
            SettingError::unknown(format!("{} has no column `{name}`", self.table.name), name, names())
        })
    }

    pub fn columns(&self, names: &[String]) -> Result<Vec<usize>, SettingError> {
        names.iter().map(|name| self.column(name)).collect()
    }

    pub fn names(&self, columns: impl IntoIterator<Item = usize>) -> Vec<String> {
        columns.into_iter().map(|column| self.table.columns[column].name.clone()).collect()
    }

    /// The key on these columns. It must have an index, since only that makes sure that no two rows share it.
    pub fn key_on(&self, names: &[String]) -> Result<UniqueKey, SettingError> {
        let columns = BTreeSet::from_iter(self.columns(names)?);
        let key = self.table.keys().find(|key| BTreeSet::from_iter(key.columns.iter().copied()) == columns);
        key.cloned().ok_or_else(|| {
            SettingError::new(
                format!("{} has no key ({})", self.table.name, names.join(", ")),
                "a key's columns must be NOT NULL, not generated, and have a unique index together",
            )
        })
    }

    /// The index of the foreign key that has these columns.
    pub fn foreign_key(&self, names: &[String]) -> Result<usize, SettingError> {
        let columns = BTreeSet::from_iter(self.columns(names)?);
        let keys = &self.table.foreign_keys;
        keys.iter().position(|key| BTreeSet::from_iter(key.columns()) == columns).ok_or_else(|| {
            let known: Vec<String> = keys.iter().map(|key| self.names(key.columns()).join(", ")).collect();
            let names = names.join(", ");
            let SettingError(cause, remedy) = SettingError::unknown(
                format!("{} has no foreign key ({names}) to a table in the graph", self.table.name),
                &names,
                known.iter().map(String::as_str),
            );
            SettingError(cause, format!("{remedy} (or declare it in `foreign_keys`, with `references`)"))
        })
    }

    fn field(&self, property: &str, path: &[String]) -> Result<Field, SettingError> {
        let (name, path) = path.split_first().map_or(("", &[][..]), |(name, path)| (name, path));
        let column = self.column(name)?;
        match self.table.columns[column].is_json {
            true => Ok(Field { property: property.to_owned(), column, path: path.to_vec() }),
            false if self.hashed.contains_key(&column) => {
                Err(SettingError::new(format!("`{name}` is hashed"), "take the field with `compute`"))
            }
            false => {
                Err(SettingError::new(format!("`{name}` is neither json nor jsonb"), "name a JSON column"))
            }
        }
    }

    pub fn filter(&self) -> Option<Expression> {
        self.entry.filter.clone().map(|sql| self.expression(sql))
    }

    /// The setting that only a node can serve, if the entry has one.
    pub fn setting_that_needs_a_node(&self) -> Option<&'static str> {
        let settings = [
            ("values", !self.values.is_empty()),
            ("label_from", self.label_from.is_some()),
            ("foreign_keys", !self.element_columns.is_empty()),
        ];
        settings.into_iter().find(|(_, is_set)| *is_set).map(|(setting, _)| setting)
    }

    pub fn is_dropped(&self, column: usize) -> bool {
        matches!(self.treatments[column], Treatment::Dropped | Treatment::DroppedByPattern)
    }

    /// Reports dropped columns that are needed to tell rows apart. The key must be settled first.
    pub fn check_key(&self, diagnostics: &mut Diagnostics) {
        for field in self.fields.iter().filter(|it| self.key.is_none() && self.is_dropped(it.column)) {
            let column = &self.table.columns[field.column].name;
            let cause = format!(
                "`{column}` is dropped, but the table has no key, so the graph would store a digest of that column to tell the rows apart"
            );
            self.report(
                "fields",
                SettingError::new(cause, "name it in `hide`, or give the table a key"),
                diagnostics,
            );
        }
        for &column in self.key.iter().flat_map(|key| &key.columns).filter(|&&it| self.is_dropped(it)) {
            let cause =
                format!("`{}` is dropped, but it is in the table's key", self.table.columns[column].name);
            let remedy = "choose another `key`; or name it in `hide`, which stores it as bookkeeping";
            let setting = match self.treatments[column] {
                Treatment::DroppedByPattern => drop_patterns::SETTING.to_owned(),
                _ => self.setting(if self.entry.keep.is_some() { "keep" } else { "drop" }),
            };
            diagnostics.report(Some(&self.table.name), &setting, SettingError::new(cause, remedy));
        }
    }

    pub fn check<'s, T>(
        &self,
        setting: impl Into<Setting<'s>>,
        outcome: Result<T, SettingError>,
        diagnostics: &mut Diagnostics,
    ) -> Option<T> {
        outcome.map_err(|error| self.report(setting, error, diagnostics)).ok()
    }

    pub fn report<'s>(
        &self,
        setting: impl Into<Setting<'s>>,
        error: SettingError,
        diagnostics: &mut Diagnostics,
    ) {
        diagnostics.report_setting(&self.table.name, (&self.section, setting.into()), error);
    }

    pub fn setting(&self, name: &str) -> String {
        format!("{}.{name}", self.section)
    }
}

/// Finds a table by its OID. The list must be in the schema's order.
pub fn find(mapped_tables: &[MappedTable], oid: crate::schema::Oid) -> Option<&MappedTable> {
    mapped_tables.binary_search_by_key(&oid, |it| it.table.oid).ok().map(|index| &mapped_tables[index])
}

/// Replaces an empty name, which is what a change of case makes of a name without a letter or digit.
pub fn or_else(name: String, fallback: &str) -> String {
    if name.is_empty() { fallback.to_owned() } else { name }
}
