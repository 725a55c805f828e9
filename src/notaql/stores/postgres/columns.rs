//! The columns that items need, and their values as PostgreSQL reads them.

use std::collections::HashMap;

use serde_json::json;

use crate::item::Datum;
use crate::notaql::stores::json::{as_text, print};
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
    Some(match datum {
        Datum::Scalar(Value::Null) => return None,
        Datum::Scalar(Value::Boolean(_)) => "boolean",
        Datum::Scalar(Value::Integer(_)) => "bigint",
        Datum::Scalar(Value::Float(_)) => "double precision",
        Datum::Scalar(Value::String(_)) => "text",
        Datum::Scalar(Value::Bytes(_)) => "bytea",
        Datum::Scalar(Value::Date(_)) => "date",
        Datum::Scalar(Value::LocalTime(_)) => "time",
        Datum::Scalar(Value::Time(_)) => "timetz",
        Datum::Scalar(Value::LocalDateTime(_)) => "timestamp",
        Datum::Scalar(Value::DateTime(_)) => "timestamptz",
        Datum::Scalar(Value::Duration(_)) => "interval",
        Datum::Scalar(Value::Point(..)) => "point",
        Datum::Scalar(Value::List(_)) | Datum::List(_) | Datum::Object(_) => "jsonb",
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
        (Datum::Scalar(Value::Null) | Datum::List(_) | Datum::Object(_), _) => print(datum),
        (_, ValueType::Text) => json!(as_text(datum)).to_string(),
        (Datum::Scalar(value), _) => {
            json!(value.to_postgres().unwrap_or_else(|| value.to_text())).to_string()
        }
    }
}
