//! A table together with its entry in the mapping, whose names have been looked up.

use std::collections::{BTreeMap, BTreeSet};

use super::binding::Binding;
use super::mapping::{ForeignKeyMapping, TableMapping, section, spelling};
use super::remarks::{Objection, Remarks};
use super::selection::{Filter, Unification};
use crate::schema::{Table, UniqueKey};

#[derive(Clone)]
pub struct Subject {
    /// With the foreign keys that count.
    pub table: Table,
    pub entry: TableMapping,
    pub section: String,
    pub key: Option<UniqueKey>,
    /// For each column.
    pub treatments: Vec<Treatment>,
    /// For each foreign key.
    pub links: Vec<ForeignKeyMapping>,
    pub fields: Vec<Field>,
    pub unification: Option<Box<Unification>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Treatment {
    Shown,
    Renamed(String),
    /// Stored as bookkeeping, if a key or a reference needs it.
    Hidden,
    Dropped,
}

#[derive(Clone)]
pub struct Field {
    pub property: String,
    pub column: usize,
    pub path: Vec<String>,
}

impl Subject {
    /// Its foreign keys are still those of the catalog.
    pub fn new(table: &Table, binding: Option<&Binding>, remarks: &mut Remarks) -> Self {
        let mut subject = Self {
            table: table.clone(),
            entry: binding.map(|it| it.entry.clone()).unwrap_or_default(),
            section: section(&binding.map_or_else(|| spelling(&table.name), |it| it.name.clone())),
            key: table.keys().next().cloned(),
            treatments: vec![Treatment::Shown; table.columns.len()],
            links: vec![ForeignKeyMapping::default(); table.foreign_keys.len()],
            fields: Vec::new(),
            unification: None,
        };
        if let Some(Binding { entry, dropped, .. }) = binding {
            subject.treat_columns(entry, dropped, remarks);
            let key =
                entry.key.as_ref().and_then(|names| subject.check("key", subject.key_on(names), remarks));
            subject.key = key.or(subject.key);
            for (property, path) in &entry.fields {
                subject.fields.extend(subject.check("fields", subject.field(property, path), remarks));
            }
        }
        subject
    }

    fn treat_columns(
        &mut self,
        entry: &TableMapping,
        dropped: &BTreeMap<i16, String>,
        remarks: &mut Remarks,
    ) {
        for (setting, names) in [("keep", entry.keep.as_deref().unwrap_or_default()), ("drop", &entry.drop)] {
            names.iter().for_each(|name| _ = self.check(setting, self.column(name), remarks));
        }
        let hidden = entry.hide.iter().map(|name| ("hide", name, Treatment::Hidden));
        let renamed = entry.rename.iter().map(|(old, new)| ("rename", old, Treatment::Renamed(new.clone())));
        for (setting, name, treatment) in hidden.chain(renamed) {
            if let Some(column) = self.check(setting, self.column(name), remarks) {
                self.treatments[column] = treatment;
            }
        }
        for (column, treatment) in self.table.columns.iter().zip(&mut self.treatments) {
            if dropped.contains_key(&column.number) {
                *treatment = Treatment::Dropped;
            }
        }
    }

    pub fn column(&self, name: &str) -> Result<usize, Objection> {
        let names = || self.table.columns.iter().map(|column| column.name.as_str());
        names().position(|it| it == name).ok_or_else(|| {
            Objection::unknown(format!("{} has no column `{name}`", self.table.name), name, names())
        })
    }

    pub fn columns(&self, names: &[String]) -> Result<Vec<usize>, Objection> {
        names.iter().map(|name| self.column(name)).collect()
    }

    pub fn names(&self, columns: impl IntoIterator<Item = usize>) -> Vec<String> {
        columns.into_iter().map(|column| self.table.columns[column].name.clone()).collect()
    }

    /// Only an index makes sure that no two rows share a key.
    pub fn key_on(&self, names: &[String]) -> Result<UniqueKey, Objection> {
        let columns = BTreeSet::from_iter(self.columns(names)?);
        let key = self.table.keys().find(|key| BTreeSet::from_iter(key.columns.iter().copied()) == columns);
        key.cloned().ok_or_else(|| {
            Objection::new(
                format!("{} has no key ({})", self.table.name, names.join(", ")),
                "a key's columns must be NOT NULL, not generated, and have a unique index together",
            )
        })
    }

    /// Its index in the table's foreign keys.
    pub fn foreign_key(&self, names: &[String]) -> Result<usize, Objection> {
        let columns = BTreeSet::from_iter(self.columns(names)?);
        let keys = &self.table.foreign_keys;
        keys.iter().position(|key| BTreeSet::from_iter(key.columns()) == columns).ok_or_else(|| {
            let known: Vec<String> = keys.iter().map(|key| self.names(key.columns()).join(", ")).collect();
            let names = names.join(", ");
            let Objection(cause, remedy) = Objection::unknown(
                format!("{} has no foreign key ({names}) to a table in the graph", self.table.name),
                &names,
                known.iter().map(String::as_str),
            );
            Objection(cause, format!("{remedy} Or declare it in `foreign_keys`, with `references`"))
        })
    }

    fn field(&self, property: &str, path: &[String]) -> Result<Field, Objection> {
        let (name, path) = path.split_first().map_or(("", &[][..]), |(name, path)| (name, path));
        let column = self.column(name)?;
        match self.table.columns[column].is_json {
            true => Ok(Field { property: property.to_owned(), column, path: path.to_vec() }),
            false => Err(Objection::new(format!("`{name}` is neither json nor jsonb"), "name a JSON column")),
        }
    }

    pub fn filter(&self) -> Option<Filter> {
        let sql = self.entry.filter.clone()?;
        let words = sql.to_lowercase().replace("\"\"", "\"");
        let named = self.table.columns.iter().filter(|column| words.contains(&column.name.to_lowercase()));
        Some(Filter { columns: named.map(|column| (column.number, column.name.clone())).collect(), sql })
    }

    pub fn is_dropped(&self, column: usize) -> bool {
        self.treatments[column] == Treatment::Dropped
    }

    /// Once the key is settled.
    pub fn check_key(&self, remarks: &mut Remarks) {
        for field in self.fields.iter().filter(|it| self.key.is_none() && self.is_dropped(it.column)) {
            let column = &self.table.columns[field.column].name;
            let cause =
                format!("`{column}` is dropped, but without a key a digest of it would tell the rows apart");
            self.object(
                "fields",
                Objection::new(cause, "name it in `hide`, or give the table a key"),
                remarks,
            );
        }
        for &column in self.key.iter().flat_map(|key| &key.columns).filter(|&&it| self.is_dropped(it)) {
            let cause = format!("`{}` is dropped, but rows are found by it", self.table.columns[column].name);
            let remedy = "choose another `key`; or name it in `hide`, which stores it as bookkeeping";
            let setting = if self.entry.keep.is_some() { "keep" } else { "drop" };
            self.object(setting, Objection::new(cause, remedy), remarks);
        }
    }

    pub fn check<T>(&self, setting: &str, outcome: Result<T, Objection>, remarks: &mut Remarks) -> Option<T> {
        outcome.map_err(|objection| self.object(setting, objection, remarks)).ok()
    }

    pub fn object(&self, setting: &str, objection: Objection, remarks: &mut Remarks) {
        remarks.object(Some(&self.table.name), &self.setting(setting), objection);
    }

    pub fn setting(&self, name: &str) -> String {
        format!("{}.{name}", self.section)
    }
}

/// They are in the schema's order.
pub fn find(subjects: &[Subject], oid: crate::schema::Oid) -> Option<&Subject> {
    subjects.binary_search_by_key(&oid, |it| it.table.oid).ok().map(|index| &subjects[index])
}
