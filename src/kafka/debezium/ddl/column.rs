//! What stands between a table's brackets: columns, keys and foreign keys.

use std::collections::HashMap;

use super::tokens::{Clause, Outcome};
use super::{Action, ColumnType, Dialect};
use crate::value::ValueType;

#[derive(Clone)]
pub struct ColumnDraft {
    pub name: String,
    pub type_name: String,
    pub column_type: ColumnType,
    pub is_json: bool,
    pub not_null: bool,
    pub has_default: bool,
}

pub struct KeyDraft {
    pub name: String,
    pub columns: Vec<String>,
    pub primary: bool,
    pub deferrable: bool,
}

pub struct ForeignKeyDraft {
    pub columns: Vec<String>,
    pub parent: (Option<String>, String),
    /// The columns that are referred to. `None` stands for the primary key.
    pub parent_columns: Option<Vec<String>>,
    pub on_delete: Option<Action>,
    pub on_update: Option<Action>,
}

#[derive(Default)]
pub struct Body {
    pub columns: Vec<ColumnDraft>,
    pub keys: Vec<KeyDraft>,
    pub foreign_keys: Vec<ForeignKeyDraft>,
}

impl Body {
    /// Adds a column or a constraint. `options` is what follows the table's brackets.
    pub fn add(
        &mut self,
        mut item: Clause,
        options: Clause,
        domains: &HashMap<String, ColumnType>,
    ) -> Outcome<()> {
        if self.add_constraint(item)? {
            return Ok(());
        }
        let (name, type_name) = (item.name()?, item.data_type()?);
        let mut column_type = ColumnType::of(&type_name, item.dialect, domains);
        let is_text = ["char", "text", "enum"].iter().any(|it| type_name.contains(it));
        if item.dialect == Dialect::MySql
            && is_text
            && ignores_case(item).or(ignores_case(options)).unwrap_or(true)
        {
            column_type.value_type = ValueType::Caseless { ascii: false };
        }
        let (columns, primary) = (vec![name.clone()], item.has("PRIMARY KEY"));
        if let Some(target) = item.after("REFERENCES") {
            self.foreign_keys.push(foreign_key(columns.clone(), target)?);
        }
        if primary || item.has("UNIQUE") {
            self.keys.push(KeyDraft {
                name: name.clone(),
                columns,
                primary,
                deferrable: is_deferrable(item),
            });
        }
        self.columns.push(ColumnDraft {
            name,
            // MariaDB keeps JSON as text with a check.
            is_json: type_name.starts_with("json") || item.mentions("json_valid"),
            type_name,
            column_type,
            not_null: item.has("NOT NULL"),
            has_default: item.after("DEFAULT").is_some_and(|mut it| !it.take("NULL")) || item.has("AS"),
        });
        Ok(())
    }

    /// Adds `item` if it is a key. Returns whether it is a constraint or an index, even one that does not matter.
    pub fn add_constraint(&mut self, mut item: Clause) -> Outcome<bool> {
        let is_named = item.take("CONSTRAINT");
        let name = if is_named { item.name()? } else { String::new() };
        let primary = item.take("PRIMARY KEY");
        if primary || item.take("UNIQUE") {
            self.add_key(name, primary, item);
        } else if item.take("FOREIGN KEY") {
            let (columns, target) = (column_names(&mut item), item.after("REFERENCES"));
            let target = target.ok_or_else(|| item.fault("a foreign key has no REFERENCES"))?;
            self.foreign_keys.extend(columns.map(|columns| foreign_key(columns, target)).transpose()?);
        } else {
            let others: &[&str] = match item.dialect {
                Dialect::MySql => &["CHECK", "KEY", "INDEX", "FULLTEXT", "SPATIAL", "VECTOR", "PERIOD FOR"],
                Dialect::Postgres => &["CHECK", "NOT NULL", "EXCLUDE USING", "LIKE"],
            };
            return Ok(is_named || others.iter().any(|words| item.take(words)));
        }
        Ok(true)
    }

    /// Adds a unique key, unless it is on an expression, or on some rows only.
    pub fn add_key(&mut self, name: String, primary: bool, mut rest: Clause) {
        if let Some(columns) = column_names(&mut rest).filter(|_| !rest.has("WHERE")) {
            self.keys.push(KeyDraft { name, columns, primary, deferrable: is_deferrable(rest) });
        }
    }
}

fn is_deferrable(clause: Clause) -> bool {
    clause.has("DEFERRABLE") && !clause.has("NOT DEFERRABLE")
}

/// Whether the collation or character set that the clause names, if any, ignores case. Each set's default
/// collation does.
fn ignores_case(clause: Clause) -> Option<bool> {
    let named = |words| clause.after(words).and_then(|mut it| it.name().ok());
    let of_set = || named("CHARACTER SET").or_else(|| named("CHARSET")).map(|set| set != "binary");
    named("COLLATE").map(|collation| collation.ends_with("_ci")).or_else(of_set)
}

/// The column names in the next brackets. A prefix such as `name(10)` counts, since what is unique in its first letters
/// is unique as a whole.
fn column_names(clause: &mut Clause) -> Option<Vec<String>> {
    let name = |mut item: Clause| {
        let name = item.name().ok()?;
        let is_plain = item.next_group().is_none_or(|it| matches!(it[..], [length] if length.is_number()));
        (is_plain && !item.has("OVERLAPS")).then_some(name)
    };
    clause.next_group()?.into_iter().map(name).collect()
}

fn foreign_key(columns: Vec<String>, mut target: Clause) -> Outcome<ForeignKeyDraft> {
    let parent = target.qualified_name()?;
    let names = |items: Vec<Clause>| items.into_iter().map(|mut it| it.name()).collect::<Outcome<_>>();
    let parent_columns = target.group().map(names).transpose()?;
    let action = |event| {
        let mut it = target.after(event)?;
        it.take("CASCADE")
            .then_some(Action::Cascade)
            .or_else(|| it.take("SET NULL").then_some(Action::SetNull))
    };
    Ok(ForeignKeyDraft {
        columns,
        parent,
        parent_columns,
        on_delete: action("ON DELETE"),
        on_update: action("ON UPDATE"),
    })
}
