//! From a type's name to its property, and to how Debezium writes it.

use std::collections::HashMap;

use super::Dialect;
use crate::value::ValueType;

const MILLIS: i64 = 1000;
const MICROS: i64 = 1_000_000;

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnType {
    pub value_type: ValueType,
    pub form: Form,
}

/// How Debezium encodes a column's values, which an event without its schema part does not tell.
#[derive(Debug, Clone, PartialEq)]
pub enum Form {
    Plain,
    /// 64 bits that come as a signed number.
    Unsigned,
    /// A decimal, with its scale.
    Decimal(i32),
    /// A time as a number, with how many units make a second.
    Clock(i64),
    Bits(usize),
    /// MySQL's `json`, which has spaces in a snapshot and none in the log.
    Document,
    Array(Box<ColumnType>),
}

impl Form {
    /// A version that changes with the meaning of a number in an event. It is stored in the graph.
    pub fn version(&self) -> String {
        match self {
            Self::Decimal(scale) => scale.to_string(),
            Self::Clock(units) => units.to_string(),
            Self::Bits(length) => length.to_string(),
            Self::Array(element) => element.form.version(),
            Self::Plain | Self::Unsigned | Self::Document => String::new(),
        }
    }
}

impl ColumnType {
    /// The type with this `name`, which is in lower case. `domains` has the base type of each domain.
    pub fn of(name: &str, dialect: Dialect, domains: &HashMap<String, Self>) -> Self {
        if let Some(element) = name.strip_suffix(']').and_then(|it| it.rsplit_once('[')).map(|it| it.0) {
            let element = Self::of(element, dialect, domains);
            return match element.form {
                Form::Array(_) => element,
                _ => Self {
                    value_type: ValueType::Array {
                        element: Box::new(element.value_type.clone()),
                        delimiter: ',',
                    },
                    form: Form::Array(Box::new(element)),
                },
            };
        }
        if let Some(base) = domains.get(&name.replace('"', "")) {
            return base.clone();
        }
        let (before, rest) = name.split_once('(').unwrap_or((name, ""));
        let (arguments, after) = rest.rsplit_once(')').unwrap_or_default();
        let arguments = Vec::from_iter(arguments.split(',').filter_map(|it| it.trim().parse::<i32>().ok()));
        let words = format!("{}{after}", before.rsplit('.').next().unwrap_or_default()).replace('"', "");
        let (value_type, form) = classify(&words, &arguments, dialect == Dialect::MySql);
        Self { value_type, form }
    }
}

fn classify(words: &str, arguments: &[i32], is_mysql: bool) -> (ValueType, Form) {
    let (first, size) = (words.split(' ').next().unwrap_or_default(), arguments.first().copied());
    let digits = size.unwrap_or(if is_mysql { 0 } else { 6 });
    let clock = Form::Clock(if digits <= 3 { MILLIS } else { MICROS });
    let is_zoned = words.contains("with time zone") || first.ends_with("tz");
    let plain = match first {
        "decimal" | "numeric" | "dec" => {
            let scale = arguments.get(1).copied().unwrap_or(0);
            let is_whole = scale == 0 && size.or(is_mysql.then_some(10)).is_some_and(|digits| digits <= 18);
            return (if is_whole { ValueType::Integer } else { ValueType::Numeric }, Form::Decimal(scale));
        }
        "money" => return (ValueType::Money, Form::Decimal(2)),
        "bigint" if words.contains("unsigned") => return (ValueType::Integer, Form::Unsigned),
        "json" if is_mysql => return (ValueType::Text, Form::Document),
        "bit" if is_mysql && size.unwrap_or(1) == 1 => ValueType::Boolean,
        "bit" | "varbit" => {
            let length = size.filter(|_| words == "bit").map_or(0, |size| size.clamp(0, 1 << 20) as usize);
            return (ValueType::Text, Form::Bits(length));
        }
        "time" | "timetz" if is_zoned => ValueType::TimeTz,
        "time" => return (ValueType::Time, if is_mysql { Form::Clock(MICROS) } else { clock }),
        "timestamp" | "timestamptz" if is_zoned || is_mysql => ValueType::TimestampTz,
        "timestamp" | "datetime" => return (ValueType::Timestamp, clock),
        // That is how MySQL keeps a BOOLEAN.
        "tinyint" if size == Some(1) => ValueType::Boolean,
        "boolean" | "bool" => ValueType::Boolean,
        "tinyint" | "smallint" | "mediumint" | "int" | "integer" | "bigint" | "int2" | "int4" | "int8" => {
            ValueType::Integer
        }
        "serial" | "smallserial" | "bigserial" | "oid" | "year" => ValueType::Integer,
        "float" if is_mysql => ValueType::Real,
        "real" | "float4" => ValueType::Real,
        "double" | "float" | "float8" => ValueType::Double,
        "char" | "character" | "bpchar" if !words.contains("varying") => ValueType::Padded,
        "citext" => ValueType::Caseless { ascii: false },
        "bytea" | "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
            ValueType::Bytes
        }
        "date" => ValueType::Date,
        "interval" => ValueType::Interval,
        "point" => ValueType::Point,
        "vector" | "halfvec" => ValueType::Vector,
        _ => ValueType::Text,
    };
    (plain, Form::Plain)
}
