//! Values as `neo4j-admin database import` reads them.

use crate::plan::PropertyName;
use crate::value::Value;

/// The importer has no escape for it, so it is one that text hardly ever has.
pub const LIST_SEPARATOR: char = '\u{1f}';

/// What a header says of a column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ColumnType {
    name: &'static str,
    is_list: bool,
}

impl ColumnType {
    /// None where the importer would not give back that very property.
    pub fn of(name: &PropertyName, value: &Value) -> Option<Self> {
        let is_item = |item: &Value| !matches!(item, Value::String(text) if text.is_empty() || text.contains([LIST_SEPARATOR, '\0']));
        let (item, is_list) = match value {
            _ if name.0.contains(['{', '}', '(', ')'])
                || name.0.trim() != name.0
                || value.has_odd_offset() =>
            {
                return None;
            }
            Value::List(items) => (items.first().filter(|_| items.iter().all(is_item))?, true),
            Value::Bytes(bytes) => (bytes.first().map(|_| value)?, true),
            Value::String(text) if text.contains('\0') => return None,
            _ => (value, false),
        };
        let name = match item {
            Value::Null | Value::List(_) => return None,
            Value::Boolean(_) => "boolean",
            Value::Integer(_) => "long",
            Value::Float(_) => "double",
            Value::String(_) => "string",
            Value::Bytes(_) => "byte",
            Value::Date(_) => "date",
            Value::LocalTime(_) => "localtime",
            Value::Time(_) => "time",
            Value::LocalDateTime(_) => "localdatetime",
            Value::DateTime(_) => "datetime",
            Value::Duration(_) => "duration",
            Value::Point(..) | Value::GeoPoint(..) => "point",
        };
        Some(Self { name, is_list })
    }

    pub fn heading(self, name: &PropertyName) -> String {
        quoted(&format!("{name}:{}{}", self.name, if self.is_list { "[]" } else { "" }))
    }
}

/// For a value that has a [`ColumnType`].
pub fn field(value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::List(items) => list(items.iter().map(text)),
        Value::Bytes(bytes) => list(bytes.iter().map(|byte| byte.cast_signed().to_string())),
        Value::Point(..) | Value::GeoPoint(..) => quoted(&text(value)),
        other => other.to_text(),
    }
}

pub fn list(items: impl Iterator<Item = String>) -> String {
    quoted(&Vec::from_iter(items).join(LIST_SEPARATOR.encode_utf8(&mut [0])))
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn text(value: &Value) -> String {
    match value {
        Value::Point(x, y) => format!("{{x: {x:?}, y: {y:?}}}"),
        Value::GeoPoint(x, y) => format!("{{longitude: {x:?}, latitude: {y:?}}}"),
        other => other.to_text(),
    }
}
