//! Brings the values of both databases into one form.

use std::iter::Peekable;
use std::str::Chars;

use super::Row;
use crate::sql::form::Type;
use crate::sql::translate::Output;
use crate::value::{Instant, Value, ValueType};

pub fn source_row(columns: &[Output], row: &[Option<&str>]) -> Row {
    let cell =
        |(column, text): (&Output, &Option<&str>)| text.map_or(Value::Null, |it| decode(&column.kind, it));
    columns.iter().zip(row).map(cell).collect()
}

/// The graph has the text of a number or an array that no property can hold.
pub fn graph_row(columns: &[Output], row: Row) -> Row {
    let cell = |(column, value): (&Output, Value)| match (&column.kind, value) {
        (Type::Array(_) | Type::Numeric(_), Value::String(text)) => decode(&column.kind, &text),
        (_, value) => value,
    };
    columns.iter().zip(row).map(cell).collect()
}

fn decode(kind: &Type, text: &str) -> Value {
    let special = match kind {
        Type::Numeric(digits) => match text.parse() {
            Ok(whole) => Some(Value::Integer(whole)),
            Err(_) if digits.scale() == Some(0) && text != "NaN" => Some(Value::String(text.to_owned())),
            Err(_) => None,
        },
        Type::TimestampTz => zoned(text).map(Value::DateTime),
        Type::Array(element) => array(super::print::element_of(element), &mut text.chars().peekable()),
        _ => None,
    };
    special.unwrap_or_else(|| kind.value_type().decode(text.as_bytes()))
}

/// A user's session need not be at UTC.
fn zoned(text: &str) -> Option<Instant> {
    let (text, era) = text.strip_suffix(" BC").map_or((text, ""), |rest| (rest, " BC"));
    let (date, time) = text.split_once(' ')?;
    let Value::Time(time) = ValueType::TimeTz.decode(time.as_bytes()) else { return None };
    match ValueType::Timestamp.decode(format!("{date} {}{era}", time.clock).as_bytes()) {
        Value::LocalDateTime(at) => {
            Some(Instant { seconds: at.seconds - i64::from(time.offset.local_minus_utc()), ..at })
        }
        _ => None,
    }
}

/// Unlike a property, an answer's list may hold NULL and other lists.
fn array(element: &Type, text: &mut Peekable<Chars>) -> Option<Value> {
    text.next_if_eq(&'{')?;
    let mut items = Vec::new();
    while text.next_if_eq(&'}').is_none() {
        items.push(match text.peek()? {
            '{' => array(element, text)?,
            '"' => decode(element, &quoted(text)?),
            _ => match String::from_iter(std::iter::from_fn(|| text.next_if(|it| !",}".contains(*it)))) {
                word if word == "NULL" => Value::Null,
                word => decode(element, &word),
            },
        });
        text.next_if_eq(&',');
    }
    Some(Value::List(items))
}

fn quoted(text: &mut Peekable<Chars>) -> Option<String> {
    let mut content = String::new();
    text.next();
    loop {
        match text.next()? {
            '"' => return Some(content),
            '\\' => content.push(text.next()?),
            other => content.push(other),
        }
    }
}
