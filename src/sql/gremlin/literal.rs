//! Constants, as GraphML has them, in forms that both Gremlin's grammar and Groovy read.

use super::steps::quoted;
use crate::sql::form::Scalar;
use crate::sql::refusal::Result;
use crate::value::Value;

/// `value` is that of `scalar`, and not NULL. Numbers have the graph's own classes, as groups tell 1 from 1L.
pub fn literal(value: &Value, scalar: &Scalar) -> Result<String> {
    let text = value.to_text();
    match value {
        Value::Boolean(_) => Ok(text),
        Value::Integer(_) if scalar.kind.is_float() => Ok(text + "d"),
        Value::Integer(_) => Ok(text + "L"),
        Value::Float(number) if number.is_finite() => Ok(text + "d"),
        Value::Float(_) | Value::String(_) if scalar.kind.is_number() => {
            Err(scalar.at.refuse(format!("the number {text} to Gremlin")))
        }
        Value::Date(_) | Value::LocalDateTime(_) | Value::DateTime(_) if text.starts_with(['+', '-']) => {
            Err(scalar.at.refuse("a year of more than four digits, or before Christ, to Gremlin"))
        }
        Value::List(_) | Value::Point(..) | Value::GeoPoint(..) => {
            Err(scalar.at.refuse(format!("a constant {} to Gremlin", scalar.kind)))
        }
        _ => Ok(quoted(&text)),
    }
}
