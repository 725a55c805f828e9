//! The columns that a mapping adds to a table, and those whose type it changes.
//!
//! From here on, such a column is like any other: a property, a foreign key, a shared value or a label. A setting
//! with `when` gets a hidden one, which is NULL where the condition does not hold.

use super::SourceFacts;
use super::mapped_table::{AddedColumn, MappedTable, Treatment};
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::{Expression, Hashing, Input, Setting};
use crate::schema::Column;
use crate::value::ValueType;

impl MappedTable {
    pub(super) fn add_computed_columns(&mut self, facts: &SourceFacts, diagnostics: &mut Diagnostics) {
        for (name, sql) in self.entry.compute.clone() {
            let typed = match facts.computed_types.get(&(self.table.oid, sql.clone())) {
                _ if self.column(&name).is_ok() => Err(SettingError::new(
                    format!("{} has a column of that name", self.table.name),
                    "choose another; `rename` can give it the name of a dropped column",
                )),
                Some(Ok(column)) => Ok(column.clone()),
                Some(Err(fault)) => {
                    Err(SettingError::new(fault, "it must be one expression over the table's columns"))
                }
                None => Err(SettingError::new("only PostgreSQL can evaluate it", "remove it")),
            };
            let typed = self.check(Setting::from("compute").key(&name), typed, diagnostics);
            let column = Column { name, ..typed.unwrap_or_else(|| Column::of_text("")) };
            self.add_column(column, AddedColumn::Computed(self.expression(sql)), Treatment::Shown);
        }
    }

    pub(super) fn change_types(&mut self, facts: &SourceFacts, diagnostics: &mut Diagnostics) {
        for name in self.entry.points.clone() {
            if let Some(column) = self.check("points", self.point_column(&name), diagnostics) {
                self.table.columns[column].value_type = ValueType::GeoPoint;
            }
        }
        if !self.entry.hash.is_empty() && facts.hash_key_id.is_none() {
            let remedy = "set `hash_key_file` to a file with a long random line, and restart";
            self.report(
                "hash",
                SettingError::new("hashing needs a secret key, and none is set", remedy),
                diagnostics,
            );
        }
        for name in self.entry.hash.clone() {
            let Some(index) = self.check("hash", self.column(&name), diagnostics) else { continue };
            let column = &mut self.table.columns[index];
            let source_type = column.value_type.clone();
            *column = Column {
                number: column.number,
                not_null: column.not_null,
                generated: column.generated,
                value_type: source_type.hashed(),
                ..Column::of_text(&name)
            };
            self.hashed.insert(
                index,
                Hashing { key_id: facts.hash_key_id.clone().unwrap_or_default(), source_type },
            );
        }
    }

    fn point_column(&self, name: &str) -> Result<usize, SettingError> {
        let index = self.column(name)?;
        let Column { type_name, value_type, .. } = &self.table.columns[index];
        let is_spatial = ["geometry", "geography"].iter().any(|it| type_name.contains(it));
        match *value_type == ValueType::Point || (*value_type == ValueType::Text && is_spatial) {
            true => Ok(index),
            false => Err(SettingError::new(
                format!("`{name}` is of the type {type_name}"),
                "name a column of the type geometry, geography or point",
            )),
        }
    }

    /// Adds a column for each field that a foreign key, a shared value or `label_from` names, and one for each `when`.
    pub(super) fn add_linking_columns(&mut self) {
        let entry = self.entry.clone();
        let of_keys = entry.foreign_keys.iter().flat_map(|key| &key.columns);
        for name in of_keys.chain(entry.values.iter().map(|it| &it.column)).chain(&entry.label_from) {
            if let Some(field) =
                self.fields.iter().find(|it| it.property == *name).filter(|_| self.column(name).is_err())
            {
                let field = AddedColumn::Field(field.column, field.path.clone());
                self.add_column(Column::of_text(name), field, Treatment::Hidden);
            }
        }
        for (place, key) in entry.foreign_keys.iter().enumerate() {
            if let (Some(condition), Ok(column)) = (&key.when, self.column(&key.columns[0])) {
                let conditional = self.add_conditional(column, condition);
                self.conditional_columns.insert(place, (column, conditional));
            }
        }
    }

    /// Adds a hidden column that has the value of the one at `index` where the condition holds.
    pub(super) fn add_conditional(&mut self, index: usize, condition: &str) -> usize {
        let like = Column { not_null: false, generated: false, ..self.table.columns[index].clone() };
        let value = match self.added.get(&index).cloned() {
            Some(AddedColumn::Field(document, path)) => {
                let document = self.add_conditional(document, condition);
                self.treatments[document] = Treatment::Hidden;
                return self.add_column(like, AddedColumn::Field(document, path), Treatment::Hidden);
            }
            Some(AddedColumn::Computed(Expression { sql, .. })) => format!("({sql}\n)"),
            None => format!("\"{}\"", like.name.replace('"', "\"\"")),
        };
        let expression = self.expression(format!("CASE WHEN ({condition}\n) THEN {value} END"));
        let treatment = if self.is_dropped(index) { Treatment::Dropped } else { Treatment::Hidden };
        let conditional = self.add_column(like, AddedColumn::Computed(expression), treatment);
        self.hashed.extend(self.hashed.get(&index).map(|hashing| (conditional, hashing.clone())));
        conditional
    }

    fn add_column(&mut self, column: Column, added: AddedColumn, treatment: Treatment) -> usize {
        let (index, count) = (self.table.columns.len(), i16::try_from(self.added.len()).unwrap_or(i16::MAX));
        self.table.columns.push(Column { number: -1 - count, ..column });
        self.treatments.push(treatment);
        self.added.insert(index, added);
        index
    }

    /// The columns that the table itself has.
    pub fn stored_columns(&self) -> &[Column] {
        &self.table.columns[..self.table.columns.len() - self.added.len()]
    }

    pub fn expression(&self, sql: String) -> Expression {
        Expression::new(sql, self.stored_columns().iter())
    }

    pub fn is_field(&self, column: usize) -> bool {
        matches!(self.added.get(&column), Some(AddedColumn::Field(..)))
    }

    /// Whether a row may have several values in the column.
    pub fn has_elements(&self, column: usize) -> bool {
        self.is_field(column) || matches!(self.table.columns[column].value_type, ValueType::Array { .. })
    }

    /// Where a row has the column's value.
    pub fn input(&self, column: usize) -> Input {
        match self.added.get(&column) {
            Some(AddedColumn::Field(document, path)) => Input { column: *document, path: Some(path.clone()) },
            _ => Input { column, path: None },
        }
    }

    /// Reports what keeps rows from being found in the source. The key must be settled first.
    pub fn check_added_columns(&self, diagnostics: &mut Diagnostics) {
        for column in self.key.iter().flat_map(|key| &key.columns).filter(|it| self.hashed.contains_key(it)) {
            let cause = format!(
                "`{}` is in the table's key, which cannot be hashed",
                self.table.columns[*column].name
            );
            self.report(
                "hash",
                SettingError::new(cause, "choose another `key`, or exclude the table"),
                diagnostics,
            );
        }
        let computed = Vec::from_iter(self.added.values().filter_map(|it| match it {
            AddedColumn::Computed(expression) => Some(expression.clone()),
            AddedColumn::Field(..) => None,
        }));
        let needs_table = self.stored_columns().iter().any(|it| it.generated)
            || computed.iter().chain(&self.filter()).any(|it| it.inputs(&self.table.name).is_none());
        if self.key.is_none() && !computed.is_empty() && needs_table {
            let cause = "a table without a key can have no `compute` or `when` beside a generated column, or SQL on its whole row";
            let setting = if self.entry.compute.is_empty() { "foreign_keys" } else { "compute" };
            self.report(setting, SettingError::new(cause, "give the table a key"), diagnostics);
        }
    }
}
