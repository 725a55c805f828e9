//! A column's type together with its part in keys, which changes how some values are stored.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Value, ValueType, number, text, time, unpadded};

/// How much of an overlong key stays readable in front of its digest.
const KEPT_BYTES: usize = 64;

/// Neo4j refuses an index entry of more than 8,167 bytes.
const INDEX_ENTRY_BYTES: usize = 8_100;
/// The bytes of an index entry that are set aside for each column: a value of fixed size, or the header of any other.
const BYTES_PER_COLUMN: usize = 36;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Codec {
    #[serde(rename = "type")]
    pub value_type: ValueType,
    /// For a key or foreign key: the bytes that it may take in one of Neo4j's index entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    room: Option<usize>,
}

impl ValueType {
    /// Whether a value can be too long for an index.
    pub fn is_unbounded(&self) -> bool {
        matches!(
            self,
            Self::Numeric
                | Self::Text
                | Self::Padded
                | Self::Caseless { .. }
                | Self::Bytes
                | Self::Vector
                | Self::Array { .. }
        )
    }

    /// Whether PostgreSQL holds values equal whose properties differ.
    pub fn has_loose_equality(&self) -> bool {
        matches!(self, Self::Caseless { .. } | Self::Interval)
    }

    /// Whether a foreign key of this type has the same property as the `parent` key that it equals.
    pub fn is_stored_like(&self, parent: &Self) -> bool {
        !parent.has_loose_equality()
            && (self == parent
                || matches!(
                    (self, parent),
                    (Self::Integer, Self::Numeric)
                        | (Self::Numeric, Self::Integer)
                        | (Self::Padded | Self::Caseless { .. }, Self::Text)
                ))
    }
}

impl Codec {
    pub fn new(value_type: ValueType, room: Option<usize>) -> Self {
        // Most types are stored alike in a key and outside, so gaining a key changes nothing for them.
        let differs = value_type.is_unbounded()
            || matches!(value_type, ValueType::Real | ValueType::Double | ValueType::Money);
        Self { room: room.filter(|_| differs), value_type }
    }

    /// The codec of a shared value. It is the same for all tables, so that equal values meet in one node.
    pub fn of_shared_value(value_type: ValueType) -> Self {
        Self::new(value_type, Some(Self::room_in_index(1, 1)))
    }

    /// The bytes that each of the `unbounded` among so many `columns` may take in an index entry.
    pub fn room_in_index(columns: usize, unbounded: usize) -> usize {
        (INDEX_ENTRY_BYTES - BYTES_PER_COLUMN * columns) / unbounded.max(1)
    }

    pub fn is_indexed(&self) -> bool {
        self.room.is_some()
    }

    pub fn decode(&self, bytes: &[u8]) -> Value {
        self.fitted(self.unshortened(bytes))
    }

    /// Whether [`Self::exact`] can give anything.
    pub fn can_be_inexact(&self) -> bool {
        match self.room {
            Some(_) => self.value_type.is_unbounded(),
            None => matches!(self.value_type, ValueType::Numeric | ValueType::Money),
        }
    }

    /// The value's whole text, where [`Self::decode`] had to round or shorten it.
    pub fn exact(&self, bytes: &[u8]) -> Option<String> {
        let Some(room) = self.room else { return self.value_type.lost_digits(bytes) };
        match self.unshortened(bytes) {
            value if index_size(&value) <= room => None,
            Value::String(whole) => Some(whole),
            _ => Some(text(bytes)),
        }
    }

    /// One value for everything of type `from` that PostgreSQL holds equal to the same key of this codec.
    pub fn comparable(&self, from: &ValueType, bytes: &[u8]) -> Value {
        let bytes = if *from == ValueType::Padded { unpadded(bytes) } else { bytes };
        let source = text(bytes);
        let converted = match (from, &self.value_type) {
            (_, ValueType::Caseless { ascii: true }) => Some(source.to_ascii_lowercase()),
            // Letter by letter, as the C library does it.
            (_, ValueType::Caseless { ascii: false }) => {
                Some(source.chars().filter_map(|letter| letter.to_lowercase().next()).collect())
            }
            (_, ValueType::Interval) => {
                return Value::String(time::interval(&source).map_or(source, |it| it.span().to_string()));
            }
            (ValueType::Real, ValueType::Double) => {
                source.parse::<f32>().ok().map(|it| f64::from(it).to_string())
            }
            (_, ValueType::Real) => source.parse::<f32>().ok().map(|it| it.to_string()),
            _ => None,
        };
        self.decode(converted.as_ref().map_or(bytes, String::as_bytes))
    }

    fn unshortened(&self, bytes: &[u8]) -> Value {
        if self.room.is_none() {
            return self.value_type.decode(bytes);
        }
        if let Some(digits) = self.value_type.digits(bytes) {
            return number::key(&digits);
        }
        match self.value_type.decode(bytes) {
            value if holds_nan(&value) => Value::String(text(bytes)),
            value => value,
        }
    }

    /// A key that is too long for an index becomes its beginning and a digest of the whole.
    fn fitted(&self, value: Value) -> Value {
        if self.room.is_none_or(|room| index_size(&value) <= room) {
            return value;
        }
        let whole = match value {
            Value::String(whole) => whole,
            Value::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)),
            Value::List(items) => items.iter().map(item_text).collect::<Vec<_>>().join("\0"),
            other => return other,
        };
        let beginning = &whole[..whole.floor_char_boundary(KEPT_BYTES)];
        Value::String(format!("{beginning}...{}", hex::encode(Sha256::digest(&whole))))
    }
}

/// Tells list items apart. The digest of it is stored, so it must stay as it is.
fn item_text(item: &Value) -> String {
    match item {
        Value::String(text) => text.clone(),
        Value::Boolean(flag) => flag.to_string(),
        Value::Integer(number) | Value::Date(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::LocalTime(clock) => clock.to_string(),
        Value::Time(time) => format!("{}{}", time.clock, time.offset),
        Value::LocalDateTime(at) | Value::DateTime(at) => format!("{}.{}", at.seconds, at.nanos),
        Value::Duration(length) => length.span().to_string(),
        Value::Point(x, y) | Value::GeoPoint(x, y) => format!("{x},{y}"),
        Value::Null | Value::Bytes(_) | Value::List(_) => String::new(),
    }
}

/// At least what the value takes in an index entry.
fn index_size(value: &Value) -> usize {
    match value {
        Value::String(text) => text.len(),
        Value::Bytes(bytes) => bytes.len(),
        Value::List(items) => items.iter().map(|item| index_size(item) + 2).sum(),
        Value::Boolean(_) | Value::Integer(_) | Value::Float(_) | Value::Date(_) => 8,
        _ => 32,
    }
}

fn holds_nan(value: &Value) -> bool {
    match value {
        Value::Float(float) => float.is_nan(),
        Value::List(items) => items.iter().any(holds_nan),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlong_keys_stay_distinct_and_keep_their_text() {
        let codec = Codec::new(ValueType::Text, Some(200));
        let [a, b] = ["a", "b"].map(|end| format!("{}{end}", "\u{e9}".repeat(100)));
        assert_ne!(codec.decode(a.as_bytes()), codec.decode(b.as_bytes()));
        assert!(index_size(&codec.decode(a.as_bytes())) <= 200);
        assert_eq!(codec.exact(a.as_bytes()), Some(a));
        assert_eq!(codec.exact(b"short"), None);
    }

    #[test]
    fn a_reference_takes_the_form_of_its_parent() {
        let as_key =
            |parent, from, text: &str| Codec::new(parent, Some(200)).comparable(&from, text.as_bytes());
        assert_eq!(as_key(ValueType::Padded, ValueType::Text, "ab "), Value::String("ab".into()));
        assert_eq!(as_key(ValueType::Date, ValueType::Timestamp, "1970-01-02 00:00:00"), Value::Date(1));
        assert_eq!(as_key(ValueType::Double, ValueType::Real, "0.1"), Value::Float(f64::from(0.1_f32)));
        let caseless = |ascii| as_key(ValueType::Caseless { ascii }, ValueType::Text, "A\u{c9}");
        assert_eq!(caseless(false), Value::String("a\u{e9}".into()));
        assert_eq!(caseless(true), Value::String("a\u{c9}".into()));
    }
}
