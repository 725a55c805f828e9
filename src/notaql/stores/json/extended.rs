//! The objects that stand for a single value in MongoDB's Extended JSON, relaxed or canonical.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::DateTime;

use crate::item::Datum;
use crate::value::{Instant, Value, exact_number};

/// Any other, such as `$timestamp`, stays an object.
pub const NAMES: &[&str] = &[
    "$oid",
    "$date",
    "$numberInt",
    "$numberLong",
    "$numberDouble",
    "$numberDecimal",
    "$binary",
    "$uuid",
    "$symbol",
    "$undefined",
];

pub fn value(name: &str, content: &Datum) -> Option<Value> {
    Some(match (name, content) {
        ("$undefined", _) => Value::Null,
        ("$date", Datum::Scalar(Value::Integer(millis))) => date(*millis),
        ("$binary", Datum::Object(members)) => {
            let member = |name| members.iter().find(|it| it.0 == name).map(|it| super::as_text(&it.1));
            let bytes = STANDARD.decode(member("base64")?).ok()?;
            binary(bytes, u8::from_str_radix(&member("subType")?, 16).ok()?)
        }
        (_, Datum::Scalar(Value::String(text))) => match name {
            "$oid" | "$uuid" | "$symbol" => Value::String(text.clone()),
            "$date" => {
                let at = DateTime::parse_from_rfc3339(text)
                    .or_else(|_| DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f%z"));
                date(at.ok()?.timestamp_millis())
            }
            "$numberInt" | "$numberLong" => Value::Integer(text.parse().ok()?),
            "$numberDouble" => Value::Float(text.parse().ok()?),
            "$numberDecimal" => text.parse::<f64>().ok().map(|_| decimal(text))?,
            _ => return None,
        },
        ("$numberInt" | "$numberLong", Datum::Scalar(number @ Value::Integer(_))) => number.clone(),
        _ => return None,
    })
}

pub fn date(millis: i64) -> Value {
    Value::DateTime(Instant {
        seconds: millis.div_euclid(1000),
        nanos: millis.rem_euclid(1000) as u32 * 1_000_000,
    })
}

/// A float, or its digits if a float would lose some.
pub fn decimal(digits: &str) -> Value {
    let fraction = if digits.contains(['.', 'e', 'E']) { "" } else { ".0" };
    exact_number(&format!("{digits}{fraction}")).unwrap_or_else(|| Value::String(digits.to_owned()))
}

/// A UUID is text, as PostgreSQL's is.
pub fn binary(bytes: Vec<u8>, subtype: u8) -> Value {
    if subtype != 4 || bytes.len() != 16 {
        return Value::Bytes(bytes);
    }
    Value::String([0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-"))
}
