//! From data to JSON, with the members in their order.

use serde_json::json;

use crate::item::Datum;

pub fn print(datum: &Datum) -> String {
    match datum {
        Datum::Scalar(value) => value.to_json().to_string(),
        Datum::List(items) => format!("[{}]", Vec::from_iter(items.iter().map(print)).join(",")),
        Datum::Object(members) => {
            let members = members.iter().map(|(name, datum)| format!("{}:{}", json!(name), print(datum)));
            format!("{{{}}}", Vec::from_iter(members).join(","))
        }
    }
}

/// For where there is only text: a single value without quotes, and anything else as JSON.
pub fn as_text(datum: &Datum) -> String {
    match datum {
        Datum::Scalar(value) => value.to_text(),
        nested => print(nested),
    }
}
