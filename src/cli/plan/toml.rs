//! A plan, as the configuration file that gives it.

use std::collections::BTreeMap;

use crate::plan::{
    Direction, ForeignKeyMapping, Form, Mapping, Plan, TableMapping, ValueMapping, completed, section,
    spelling, toml_key, toml_list, toml_string,
};
use crate::schema::{Schema, Table};

pub fn plan(plan: &Plan, schema: &Schema, mapping: &Mapping) -> String {
    let mut text = format!(
        "# Use it with --config. What you delete here is inferred again.\nmodel = {}\n\n\
         [tables]\ninclude = {}\nexclude = {}\n\n[mapping]\nlabel_prefix = {}\ndrop = {}\n",
        toml_string(mapping.model.name()),
        toml_list(&mapping.include),
        toml_list(&mapping.exclude),
        toml_string(&mapping.label_prefix),
        toml_list(&mapping.drop)
    );
    completed(plan, schema, mapping).iter().for_each(|(source, entry)| text += &table(source, entry));
    text
}

fn table(source: &Table, entry: &TableMapping) -> String {
    let (name, columns) = (
        spelling(&source.name),
        Vec::from_iter(source.columns.iter().map(|column| toml_key(&column.name))).join(", "),
    );
    let keys = entry.foreign_keys.iter().map(|key| foreign_key(&name, key));
    let sections = String::from_iter(
        keys.chain(entry.values.iter().map(|value| shared_value(&name, value))).map(|it| format!("\n{it}")),
    );
    format!("\n[{}]\n# Columns: {columns}\n{}{sections}", section(&name), lines(settings(entry)))
}

/// Each setting of a table's own section, with its value if it has one.
pub fn settings(entry: &TableMapping) -> Vec<(&'static str, Option<String>)> {
    let some = |names: &Vec<String>| (!names.is_empty()).then(|| toml_list(names));
    let form = entry.form.and_then(|form| match form {
        Form::Node => Some("node"),
        Form::Relationship => Some("relationship"),
        Form::Clique => Some("clique"),
        Form::Embedded => None,
    });
    let indexes = Vec::from_iter(entry.indexes.iter().map(|names| toml_list(names)));
    vec![
        ("as", form.map(toml_string)),
        ("embed", entry.host.as_deref().map(toml_list)),
        ("label", entry.label.as_deref().map(toml_string)),
        ("labels", some(&entry.further_labels)),
        ("type", entry.relationship_type.as_deref().map(toml_string)),
        ("from", entry.from.as_deref().map(toml_list)),
        ("to", entry.to.as_deref().map(toml_list)),
        ("key", entry.key.as_deref().map(toml_list)),
        ("keep", entry.keep.as_deref().map(toml_list)),
        ("drop", Some(toml_list(&entry.drop))),
        ("hide", some(&entry.hide)),
        ("rename", inline(&entry.rename, |name| toml_string(name))),
        ("filter", entry.filter.as_deref().map(toml_string)),
        ("fields", inline(&entry.fields, |path| toml_list(path))),
        ("compute", inline(&entry.compute, |sql| toml_string(sql))),
        ("hash", some(&entry.hash)),
        ("points", some(&entry.points)),
        ("label_from", entry.label_from.as_deref().map(toml_string)),
        ("indexes", (!indexes.is_empty()).then(|| format!("[{}]", indexes.join(", ")))),
        ("search", some(&entry.search)),
        ("vectors", some(&entry.vectors)),
    ]
}

/// A line of comment. The text may come from the database, and a line break in it would end the comment.
pub fn comment(text: &str) -> String {
    format!("# {}\n", text.replace(char::is_control, " "))
}

pub fn foreign_key(table: &str, key: &ForeignKeyMapping) -> String {
    let is_link = key.relationship_type.is_some() || key.direction != Direction::default();
    let settings = [
        ("columns", Some(toml_list(&key.columns))),
        ("references", key.parent.as_deref().map(toml_string)),
        ("parent_columns", key.parent_columns.as_deref().map(toml_list)),
        ("when", key.when.as_deref().map(toml_string)),
        ("type", key.relationship_type.as_deref().map(toml_string)),
        ("direction", is_link.then(|| serde_json::json!(key.direction).to_string())),
        ("ignore", key.ignore.then(|| "true".to_owned())),
    ];
    format!("[[{}.foreign_keys]]\n{}", section(table), lines(settings))
}

pub fn shared_value(table: &str, value: &ValueMapping) -> String {
    let settings = [
        ("column", Some(toml_string(&value.column))),
        ("label", value.label.as_deref().map(toml_string)),
        ("type", value.relationship_type.as_deref().map(toml_string)),
        ("when", value.when.as_deref().map(toml_string)),
    ];
    format!("[[{}.values]]\n{}", section(table), lines(settings))
}

fn lines<'a>(settings: impl IntoIterator<Item = (&'a str, Option<String>)>) -> String {
    settings.into_iter().filter_map(|(name, value)| Some(format!("{name} = {}\n", value?))).collect()
}

fn inline<T>(entries: &BTreeMap<String, T>, show: impl Fn(&T) -> String) -> Option<String> {
    let entries =
        Vec::from_iter(entries.iter().map(|(key, value)| format!("{} = {}", toml_key(key), show(value))));
    (!entries.is_empty()).then(|| format!("{{ {} }}", entries.join(", ")))
}
