//! The columns that items need, and their values as PostgreSQL reads them.

use std::collections::HashMap;

use serde_json::json;

use crate::item::Datum;
use crate::notaql::stores::json::print;
use crate::postgres::Field;
use crate::value::{Value, ValueType};

/// In the order in which they were first seen, each with the type that holds all its values.
#[derive(Default)]
pub struct Columns {
    found: Vec<(String, Option<&'static str>)>,
    places: HashMap<String, usize>,
}

impl Columns {
    pub fn add(&mut self, name: &str, datum: &Datum) {
        let place = self.places.get(name).copied().unwrap_or_else(|| {
            self.places.insert(name.to_owned(), self.found.len());
            self.found.push((name.to_owned(), None));
            self.found.len() - 1
        });
        let so_far = &mut self.found[place].1;
        *so_far = match (*so_far, type_of(datum)) {
            (Some(one), Some(other)) => Some(wider(one, other)),
            (one, other) => one.or(other),
        };
    }

    pub fn definitions(&self) -> Vec<(&str, &'static str)> {
        self.found.iter().map(|(name, type_name)| (name.as_str(), type_name.unwrap_or("text"))).collect()
    }
}

fn type_of(datum: &Datum) -> Option<&'static str> {
    let Some(value) = datum.value() else { return Some("jsonb") };
    Some(match value {
        Value::Null => return None,
        Value::Boolean(_) => "boolean",
        Value::Integer(_) => "bigint",
        Value::Float(_) => "double precision",
        Value::String(_) => "text",
        Value::Bytes(_) => "bytea",
        Value::Date(_) => "date",
        Value::LocalTime(_) => "time",
        Value::Time(_) => "timetz",
        Value::LocalDateTime(_) => "timestamp",
        Value::DateTime(_) => "timestamptz",
        Value::Duration(_) => "interval",
        Value::Point(..) | Value::GeoPoint(..) => "point",
        Value::List(_) => "jsonb",
    })
}

fn wider(one: &'static str, other: &'static str) -> &'static str {
    match [one, other] {
        _ if one == other => one,
        both if both.contains(&"jsonb") => "jsonb",
        both if both.iter().all(|it| ["bigint", "double precision", "numeric"].contains(it)) => "numeric",
        _ => "text",
    }
}

/// The JSON from which PostgreSQL makes the column's value.
pub fn cell(field: &Field, datum: &Datum) -> String {
    if field.is_json { print(datum) } else { input(&field.value_type, datum) }
}

fn input(value_type: &ValueType, datum: &Datum) -> String {
    match (datum, value_type) {
        (Datum::List(items), ValueType::Array { element, .. }) => {
            let of = |item| input(if let &Datum::List(_) = item { value_type } else { element }, item);
            format!("[{}]", Vec::from_iter(items.iter().map(of)).join(","))
        }
        _ => match (datum.value(), value_type) {
            (None | Some(Value::Null), _) => print(datum),
            (Some(value), ValueType::Text) => json!(value.to_text()).to_string(),
            (Some(value), _) => json!(value.to_postgres().unwrap_or_else(|| value.to_text())).to_string(),
        },
    }
}
