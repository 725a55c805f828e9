//! From a value in an event to the text that PostgreSQL would have sent for it, so that one decoder serves both.

use std::collections::HashMap;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::ddl::{ColumnType, Form};
use super::text::{NANOS, bits, clock, in_era, interval, plain_number, quoted, spaced, unscaled};
use crate::change::Cell;
use crate::config::Encodings;
use crate::value::{Instant, Value, ValueType};

const PLACEHOLDER: &str = "__debezium_unavailable_value";
/// The placeholder as it appears in a list of UUIDs.
const PLACEHOLDER_UUID: &str = "b68a35a7-17ad-35b3-af2a-ae46edb4545a";

/// What an event's schema part says of a value.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Hint {
    pub field: String,
    #[serde(rename = "type")]
    kind: String,
    name: Option<String>,
    parameters: HashMap<String, String>,
    items: Option<Box<Hint>>,
    pub fields: Vec<Hint>,
}

/// How to read the values of one column.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub column_type: &'a ColumnType,
    pub hint: Option<&'a Hint>,
    pub encodings: Encodings,
}

impl Reading<'_> {
    /// Converts a JSON value to a cell. Returns `None` if the value is not of the column's type.
    pub fn cell(self, json: &str) -> Option<Cell> {
        match json {
            "null" => Some(Cell::Null),
            _ if is_placeholder(json) => Some(Cell::Unchanged),
            _ => self.text(json).map(|text| Cell::Text(text.into_bytes().into())),
        }
    }

    fn text(self, json: &str) -> Option<String> {
        let string = serde_json::from_str::<String>(json).ok();
        match (&self.column_type.form, &self.column_type.value_type, string) {
            (Form::Array(element), ..) => self.array(element, json),
            (Form::Decimal(scale), value_type, string) => {
                let digits = self.decimal(json, string, *scale)?;
                Some(if *value_type == ValueType::Integer {
                    digits.trim_end_matches(".0").to_owned()
                } else {
                    digits
                })
            }
            (Form::Unsigned, _, None) => {
                json.parse().map(i64::cast_unsigned).or_else(|_| json.parse()).ok().map(|it| it.to_string())
            }
            // `decimal.handling.mode` does not apply to an unsigned `bigint`.
            (Form::Unsigned, _, Some(string)) => unscaled(&string, 0),
            (Form::Bits(length), _, Some(string)) => {
                Some(bits(&BASE64_STANDARD.decode(string).ok()?, *length))
            }
            (Form::Bits(_), _, None) => Some(u8::from(json.parse::<bool>().ok()?).to_string()),
            (Form::Document, _, string) => Some(spaced(string.as_deref().unwrap_or(json))),
            (_, ValueType::Boolean, None) => match json {
                "true" | "1" => Some("t".to_owned()),
                "false" | "0" => Some("f".to_owned()),
                number => number.parse::<i64>().ok().map(|it| it.to_string()),
            },
            (_, ValueType::Integer, None) => json.parse::<i64>().ok().map(|it| it.to_string()),
            (_, ValueType::Real, string) => {
                string.as_deref().unwrap_or(json).parse::<f32>().ok().map(|it| it.to_string())
            }
            (_, ValueType::Double, string) => {
                string.as_deref().unwrap_or(json).parse::<f64>().ok().map(|it| it.to_string())
            }
            (_, ValueType::Bytes, Some(string)) => Value::Bytes(self.bytes(&string)?).to_postgres(),
            (_, ValueType::Date | ValueType::Time | ValueType::Timestamp | ValueType::Interval, None) => {
                self.time(json.parse().ok()?)
            }
            (_, ValueType::Interval, Some(string)) => interval(&string),
            (
                _,
                ValueType::Date
                | ValueType::Time
                | ValueType::Timestamp
                | ValueType::TimeTz
                | ValueType::TimestampTz,
                Some(iso),
            ) => self.iso_time(&iso),
            (_, ValueType::Point, None) => {
                let point: HashMap<&str, &RawValue> = serde_json::from_str(json).ok()?;
                Some(format!("({},{})", point.get("x")?, point.get("y")?))
            }
            (_, ValueType::Vector, None) => Some(json.replace(' ', "")),
            // A type that the connector does not know comes as the bytes of its text.
            (_, ValueType::Text, Some(string)) if self.hint.is_some_and(|it| it.kind == "bytes") => {
                String::from_utf8(self.bytes(&string)?).ok()
            }
            (_, ValueType::Text | ValueType::Padded | ValueType::Caseless { .. }, string) => {
                Some(string.unwrap_or_else(|| json.to_owned()))
            }
            _ => None,
        }
    }

    fn bytes(self, string: &str) -> Option<Vec<u8>> {
        match self.encodings.is_binary_hex && self.hint.is_none_or(|it| it.kind == "string") {
            true => hex::decode(string).ok(),
            false => BASE64_STANDARD.decode(string).or_else(|_| BASE64_URL_SAFE.decode(string)).ok(),
        }
    }

    fn decimal(self, json: &str, string: Option<String>, scale: i32) -> Option<String> {
        #[derive(Deserialize)]
        struct Scaled {
            scale: i32,
            value: String,
        }
        let Some(string) = string else {
            return match serde_json::from_str(json) {
                Ok(Scaled { scale, value }) => unscaled(&value, scale),
                Err(_) => plain_number(json),
            };
        };
        // Debezium takes the 11 bits in which PostgreSQL keeps a negative scale for a positive one.
        let scale = scale & 0x7ff;
        // `1234` is also base64, so there the setting decides.
        match self
            .hint
            .map_or(self.encodings.are_decimals_text || string.contains(['.', '-']), |it| it.kind == "string")
        {
            true => plain_number(&string),
            false => unscaled(
                &string,
                self.hint.and_then(|it| it.parameters.get("scale")?.parse().ok()).unwrap_or(scale),
            ),
        }
    }

    fn time(self, number: i64) -> Option<String> {
        let name = self.hint.and_then(|it| it.name.as_deref()?.rsplit('.').next());
        let units = match (name, &self.column_type.form) {
            (Some(name), _) if name.starts_with("Nano") => 1_000_000_000,
            (Some(name), _) if name.starts_with("Micro") => 1_000_000,
            (Some(_), _) => 1000,
            (None, Form::Clock(units)) => match self.column_type.value_type {
                ValueType::Time => self.encodings.time_units.unwrap_or(*units),
                _ => self.encodings.timestamp_units.unwrap_or(*units),
            },
            (None, _) => 1_000_000,
        };
        let nanos = i128::from(number) * NANOS / i128::from(units);
        match (&self.column_type.value_type, number) {
            // Some versions of the connector let the infinite date overflow.
            (ValueType::Timestamp, 9_223_372_036_825_200_000..)
            | (ValueType::Date, 2_146_033_979 | -2_147_472_692) => Some("infinity".into()),
            (ValueType::Timestamp, ..=-9_223_372_036_832_400_000) | (ValueType::Date, -2_147_472_691) => {
                Some("-infinity".into())
            }
            (ValueType::Date, days) => Value::Date(i32::try_from(days).ok()?.into()).to_postgres(),
            (ValueType::Timestamp, _) => {
                let (seconds, nanos) =
                    (nanos.div_euclid(NANOS).try_into().ok()?, nanos.rem_euclid(NANOS) as u32);
                Value::LocalDateTime(Instant { seconds, nanos }).to_postgres()
            }
            _ => Some(clock(nanos)),
        }
    }

    fn iso_time(self, iso: &str) -> Option<String> {
        let value_type = &self.column_type.value_type;
        let text = match (value_type, chrono::DateTime::parse_from_rfc3339(iso)) {
            _ if iso.ends_with("infinity") => return Some(iso.to_owned()),
            (ValueType::TimestampTz, Ok(at)) => {
                return Value::DateTime(Instant {
                    seconds: at.timestamp(),
                    nanos: at.timestamp_subsec_nanos(),
                })
                .to_postgres();
            }
            (ValueType::TimeTz, _) => iso.replace('Z', "+00"),
            (ValueType::Time, _) => iso.trim_end_matches('Z').to_owned(),
            (ValueType::TimestampTz, _) => in_era(&iso.replace('Z', "+00"))?,
            _ => in_era(iso.trim_end_matches('Z'))?,
        };
        let fits =
            text.ends_with("infinity") || !matches!(value_type.decode(text.as_bytes()), Value::String(_));
        fits.then_some(text)
    }

    fn array(self, column_type: &ColumnType, json: &str) -> Option<String> {
        let element = Reading { column_type, hint: self.hint.and_then(|it| it.items.as_deref()), ..self };
        let item = |json: &RawValue| match json.get() {
            "null" => Some("NULL".to_owned()),
            json => element.text(json).map(quoted),
        };
        let items: Option<Vec<String>> =
            serde_json::from_str::<Vec<&RawValue>>(json).ok()?.into_iter().map(item).collect();
        Some(format!("{{{}}}", items?.join(",")))
    }
}

/// Whether a value is Debezium's placeholder for a TOASTed value that did not change, in whatever form
/// the column's type allows.
fn is_placeholder(json: &str) -> bool {
    if json.len() < PLACEHOLDER.len() || json.len() > 8 * PLACEHOLDER.len() {
        return false;
    }
    let is_it = |text: &str| {
        [PLACEHOLDER, PLACEHOLDER_UUID].contains(&text)
            || text == BASE64_STANDARD.encode(PLACEHOLDER)
            || text == hex::encode(PLACEHOLDER)
            || text == format!(r#"{{"{PLACEHOLDER}":"{PLACEHOLDER}"}}"#)
    };
    match serde_json::from_str(json).unwrap_or_default() {
        serde_json::Value::String(text) => is_it(&text),
        serde_json::Value::Array(items) => match &items[..] {
            [serde_json::Value::String(text)] => is_it(text),
            numbers => numbers
                .iter()
                .map(serde_json::Value::as_u64)
                .eq(PLACEHOLDER.bytes().map(|it| Some(it.into()))),
        },
        serde_json::Value::Object(map) => map.contains_key(PLACEHOLDER),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::debezium::ddl::Dialect::{self, MySql, Postgres};

    fn read(dialect: Dialect, type_name: &str, hint: &str, json: &str) -> Option<String> {
        let (column_type, hint) =
            (ColumnType::of(type_name, dialect, &HashMap::new()), serde_json::from_str(hint).ok());
        let reading =
            Reading { column_type: &column_type, hint: hint.as_ref(), encodings: Encodings::default() };
        reading
            .cell(json)
            .map(|cell| String::from_utf8_lossy(cell.text().unwrap_or(b"(unchanged)")).into_owned())
    }

    #[test]
    fn without_a_schema_part_the_type_tells_the_encoding() {
        for (dialect, type_name, json, expected) in [
            (MySql, "decimal(10,2)", r#""/w==""#, "-0.01"),
            (MySql, "decimal(10,2)", r#""12.50""#, "12.50"),
            (MySql, "decimal(10,0)", "1.0E7", "10000000"),
            (Postgres, "numeric", r#"{"scale":3,"value":"MDk="}"#, "12.345"),
            (MySql, "bigint(20) unsigned", "-1", "18446744073709551615"),
            (MySql, "tinyint(1)", "2", "2"),
            (MySql, "float", "0.10000000149011612", "0.1"),
            (MySql, "bit(10)", r#""BQI=""#, "1000000101"),
            (MySql, "json", r#""{\"a,\":[1,\"\\\":\\\\\"],\"b\":{}}""#, r#"{"a,": [1, "\":\\"], "b": {}}"#),
            (MySql, "json", r#""[1, \"a  b\"]""#, r#"[1, "a  b"]"#),
            (Postgres, "json", r#""[1,2]""#, "[1,2]"),
            (MySql, "datetime", "-1500", "1969-12-31 23:59:58.500"),
            (Postgres, "timestamp without time zone", "1500", "1970-01-01 00:00:00.001500"),
            (MySql, "time", "-90000000000", "-25:00:00"),
            (MySql, "timestamp", r#""2020-01-01T01:00:00+02:00""#, "2019-12-31 23:00:00+00"),
            (Postgres, "date", "-719163", "0001-12-31 BC"),
            (Postgres, "date", "2146033979", "infinity"),
            (Postgres, "date", "-2147472691", "-infinity"),
            (Postgres, "date", r#""+5877611-06-21Z""#, "infinity"),
            (Postgres, "timestamp", r#""-292275055-05-16T23:00:00Z""#, "-infinity"),
            (Postgres, "timestamp", r#""+12345-01-01T00:00:00Z""#, "12345-01-01 00:00:00"),
            (
                Postgres,
                "timestamptz",
                r#""-0043-03-15T01:00:00.000000Z""#,
                "0044-03-15 01:00:00.000000+00 BC",
            ),
            (Postgres, "time", r#""01:02:03.456Z""#, "01:02:03.456"),
            (MySql, "blob", r#""-_8A""#, r"\xfbff00"),
            (Postgres, "interval", r#""P1Y-2M3DT4H5M-6.5S""#, "1 years -2 mons 3 days 04:04:53.5"),
            (Postgres, "text[]", r#"["a b","",null,"x"]"#, r#"{"a b","",NULL,x}"#),
            (Postgres, "bytea", r#""X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==""#, "(unchanged)"),
            (Postgres, "text[]", r#"["__debezium_unavailable_value"]"#, "(unchanged)"),
        ] {
            assert_eq!(read(dialect, type_name, "", json).as_deref(), Some(expected), "{type_name}");
        }
    }

    #[test]
    fn a_negative_scale_comes_as_a_large_positive_one() {
        let sent =
            BASE64_STANDARD.encode((num_bigint::BigInt::from(10).pow(2046) * 1200_u32).to_signed_bytes_be());
        let text = read(Postgres, "numeric(5,-2)", "", &format!("{sent:?}")).unwrap();
        assert_eq!(ValueType::Numeric.decode(text.as_bytes()), Value::Float(1200.0));
    }

    #[test]
    fn a_schema_part_wins() {
        let connect = r#"{"type":"int64","name":"org.apache.kafka.connect.data.Timestamp"}"#;
        assert_eq!(read(MySql, "datetime(6)", connect, "1000").unwrap(), "1970-01-01 00:00:01");
        assert_eq!(read(MySql, "decimal(4,0)", r#"{"type":"string"}"#, r#""1234""#).unwrap(), "1234");
    }

    #[test]
    fn a_value_of_another_type_is_no_guess() {
        for (type_name, json) in [
            ("int", r#""x""#),
            ("int", "1.5"),
            ("date", r#""soon""#),
            ("blob", r#""%""#),
            ("decimal(5,1)", "[]"),
        ] {
            assert_eq!(read(MySql, type_name, "", json), None, "{type_name}");
        }
    }
}
