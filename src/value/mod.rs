//! From PostgreSQL's text form of a value to the property that stands for it.
//!
//! The load and the stream both deliver text, so they share this one decoder. Decoding cannot fail:
//! what its usual property type cannot hold stays text.

mod array;
mod codec;
pub mod csv;
mod geography;
mod hash;
mod json;
mod number;
mod operator;
mod time;
mod writing;

pub use array::items as array_items;
pub use codec::Codec;
pub use geography::WGS_84;
pub use hash::HashKey;
pub use json::{excerpt, field, field_scalars};
pub use number::{exact_number, key as number_key};
pub use operator::{Arithmetic, Comparison};
pub use time::{Duration, Instant, Time};

use std::fmt::Write;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    String(String),
    Bytes(Vec<u8>),
    /// Days since 1970-01-01.
    Date(i64),
    LocalTime(chrono::NaiveTime),
    Time(Time),
    LocalDateTime(Instant),
    /// At UTC.
    DateTime(Instant),
    Duration(Duration),
    Point(f64, f64),
    List(Vec<Value>),
    /// Longitude and latitude in WGS-84.
    GeoPoint(f64, f64),
}

/// A PostgreSQL type, as far as the graph cares.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValueType {
    Boolean,
    Integer,
    Real,
    Double,
    Numeric,
    Money,
    Text,
    /// `char(n)`, whose trailing spaces do not count.
    Padded,
    /// Text that is compared without case: of ASCII letters alone, in the C locale.
    Caseless {
        ascii: bool,
    },
    Bytes,
    Date,
    Time,
    TimeTz,
    Timestamp,
    TimestampTz,
    Interval,
    Point,
    /// A column that the mapping names in `points`.
    GeoPoint,
    Vector,
    Array {
        element: Box<ValueType>,
        delimiter: char,
    },
}

impl ValueType {
    pub fn decode(&self, bytes: &[u8]) -> Value {
        self.parse(bytes).unwrap_or_else(|| Value::String(text(bytes)))
    }

    fn parse(&self, bytes: &[u8]) -> Option<Value> {
        let utf8 = || str::from_utf8(bytes).ok();
        Some(match self {
            Self::Text | Self::Caseless { .. } => Value::String(text(bytes)),
            Self::Padded => Value::String(text(unpadded(bytes))),
            Self::Boolean => Value::Boolean(matches!(bytes, b"t" | b"f").then_some(bytes == b"t")?),
            Self::Integer => Value::Integer(utf8()?.parse().ok()?),
            Self::Real | Self::Double | Self::Numeric => Value::Float(utf8()?.parse().ok()?),
            Self::Money => Value::Float(self.digits(bytes)?.parse().ok()?),
            Self::Bytes => Value::Bytes(hex::decode(bytes.strip_prefix(b"\\x")?).ok()?),
            Self::Date => Value::Date(time::instant(utf8()?)?.midnight_of()?),
            Self::Time => Value::LocalTime(time::clock(utf8()?)?),
            Self::TimeTz => Value::Time(time::zoned_clock(utf8()?)?),
            Self::Timestamp => Value::LocalDateTime(time::instant(utf8()?)?),
            Self::TimestampTz => Value::DateTime(time::instant(utf8()?)?),
            Self::Interval => Value::Duration(time::interval(utf8()?)?),
            Self::Point => match floats(utf8()?, '(', ')')?[..] {
                [x, y] if x.is_finite() && y.is_finite() => Value::Point(x, y),
                _ => return None,
            },
            Self::GeoPoint => geography::point(utf8()?)?,
            Self::Vector => Value::List(floats(utf8()?, '[', ']')?.into_iter().map(Value::Float).collect()),
            Self::Array { element, delimiter } => {
                let items = array::elements(bytes, *delimiter)?;
                Value::List(items.iter().map(|item| element.list_item(item)).collect::<Option<_>>()?)
            }
        })
    }

    /// A list holds scalars of one type, and has no place for an exact text beside them.
    fn list_item(&self, bytes: &[u8]) -> Option<Value> {
        let value = self.parse(bytes)?;
        (!matches!(value, Value::List(_) | Value::Bytes(_)) && self.lost_digits(bytes).is_none())
            .then_some(value)
    }

    /// The plain digits of a decimal that a float cannot hold.
    fn lost_digits(&self, bytes: &[u8]) -> Option<String> {
        self.digits(bytes).filter(|digits| !number::fits_float(digits))
    }

    fn digits(&self, bytes: &[u8]) -> Option<String> {
        match self {
            Self::Numeric => Some(text(bytes)),
            Self::Money => Some(text(bytes).replace(['$', ','], "")),
            _ => None,
        }
    }

    /// The type of an array's elements. Any other type is its own.
    pub fn element(&self) -> &Self {
        match self {
            Self::Array { element, .. } => element,
            other => other,
        }
    }

    /// The name of the property's type in Cypher.
    pub fn graph_type(&self) -> String {
        let name = match self {
            Self::Boolean => "Boolean",
            Self::Integer => "Integer",
            Self::Real | Self::Double | Self::Numeric | Self::Money => "Float",
            Self::Text | Self::Padded | Self::Caseless { .. } => "String",
            Self::Bytes => "ByteArray",
            Self::Date => "Date",
            Self::Time => "LocalTime",
            Self::TimeTz => "Time",
            Self::Timestamp => "LocalDateTime",
            Self::TimestampTz => "DateTime",
            Self::Interval => "Duration",
            Self::Point | Self::GeoPoint => "Point",
            Self::Vector => "List<Float>",
            Self::Array { element, .. } => return format!("List<{}>", element.graph_type()),
        };
        name.to_owned()
    }
}

/// A SQL_ASCII database may hold bytes that are no UTF-8. They become `\xNN`, not a guess.
pub fn text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

fn unpadded(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)]
}

fn floats(text: &str, open: char, close: char) -> Option<Vec<f64>> {
    text.strip_prefix(open)?.strip_suffix(close)?.split(',').map(|item| item.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn array(element: ValueType) -> ValueType {
        ValueType::Array { element: Box::new(element), delimiter: ',' }
    }

    #[test]
    fn what_the_usual_type_cannot_hold_stays_text() {
        for (value_type, text) in [
            (ValueType::Integer, "NaN"),
            (ValueType::Date, "infinity"),
            (ValueType::TimestampTz, "-infinity"),
            (ValueType::Time, "24:00:00"),
            (ValueType::Point, "(NaN,1)"),
            (array(ValueType::Date), "{2020-01-01,infinity}"),
            (array(ValueType::Numeric), "{1,0.12345678901234567890}"),
            (array(ValueType::Bytes), r#"{"\\x00"}"#),
        ] {
            assert_eq!(value_type.decode(text.as_bytes()), Value::String(text.to_owned()));
        }
    }

    #[test]
    fn money_loses_its_signs_and_separators() {
        assert_eq!(ValueType::Money.decode(b"-$1,234.50"), Value::Float(-1234.5));
        assert_eq!(
            ValueType::Money.lost_digits(b"$92,233,720,368,547,758.07").unwrap(),
            "92233720368547758.07"
        );
    }

    #[test]
    fn bytes_that_are_no_utf8_stay_visible() {
        assert_eq!(text(b"caf\xe9 \xc3\xa9"), "caf\\xe9 \u{e9}");
    }
}
