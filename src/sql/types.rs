//! SQL's types, as far as they change what an operation does.

use std::fmt;
use std::rc::Rc;

use crate::value::ValueType;

#[derive(Debug, Clone, PartialEq)]
pub enum Type {
    /// Of NULL or a quoted literal, until its use gives it one.
    Unknown,
    Boolean,
    /// Or smallint.
    Integer,
    BigInt,
    Numeric(Digits),
    Real,
    Double,
    Text,
    Varchar,
    /// `char(n)`. Values lack their padding.
    Padded(Option<u32>),
    /// citext.
    Caseless,
    Uuid,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    /// Its name, and its labels in order.
    Enum(Rc<(String, Vec<String>)>),
    Array(Box<Type>),
    Row(Vec<Type>),
    /// Its values can only be handed on.
    Opaque(Rc<(String, ValueType)>),
}

/// What is known of the digits after a numeric's point. A float stands for the number, and rounding that to the
/// known digits undoes the error of adding and multiplying.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Digits {
    Exactly(u32),
    AtMost(u32),
    /// Any number of them, and the float is the nearest one.
    Stored,
    /// Any number of them, and the float may be a little off.
    Computed,
}

impl Digits {
    /// Beyond this, a float has no digits to spare.
    const MOST: u32 = 12;

    pub fn exactly(scale: u32) -> Self {
        if scale <= Self::MOST { Self::Exactly(scale) } else { Self::Stored }
    }

    pub fn scale(self) -> Option<u32> {
        match self {
            Self::Exactly(scale) | Self::AtMost(scale) => Some(scale),
            Self::Stored | Self::Computed => None,
        }
    }

    /// Of a result whose scale follows from its operands'.
    pub fn combine(self, other: Self, scale: fn(u32, u32) -> u32) -> Self {
        match (self, other, self.scale().zip(other.scale()).map(|(a, b)| scale(a, b))) {
            (Self::Exactly(_), Self::Exactly(_), Some(scale @ ..=Self::MOST)) => Self::Exactly(scale),
            (_, _, Some(scale @ ..=Self::MOST)) => Self::AtMost(scale),
            _ => Self::Computed,
        }
    }

    /// Of a value that is one or the other.
    fn either(self, other: Self) -> Self {
        match self.scale().zip(other.scale()) {
            _ if self == other => self,
            Some((a, b)) => Self::AtMost(a.max(b)),
            None if [self, other].contains(&Self::Computed) => Self::Computed,
            None => Self::Stored,
        }
    }
}

impl Type {
    /// `name` is as a cast or `format_type` has it. Also gives the numbers in its brackets.
    pub fn named(name: &str) -> Option<(Self, Vec<u32>)> {
        if let Some(element) = name.strip_suffix("[]") {
            return Self::named(element).map(|(element, numbers)| (Self::Array(element.into()), numbers));
        }
        let name = name.to_lowercase();
        let (before, rest) = name.split_once('(').unwrap_or((&name, ")"));
        let (inside, after) = rest.split_once(')')?;
        let numbers: Vec<u32> =
            inside.split_terminator(',').map(|it| it.trim().parse().ok()).collect::<Option<_>>()?;
        let kind = match (format!("{}{after}", before.trim_end()).as_str(), &numbers[..]) {
            ("boolean" | "bool", _) => Self::Boolean,
            ("smallint" | "int2" | "integer" | "int" | "int4", _) => Self::Integer,
            ("bigint" | "int8", _) => Self::BigInt,
            ("numeric" | "decimal" | "dec", []) => Self::Numeric(Digits::Stored),
            ("numeric" | "decimal" | "dec", [_]) => Self::Numeric(Digits::Exactly(0)),
            ("numeric" | "decimal" | "dec", [_, scale]) => Self::Numeric(Digits::exactly(*scale)),
            ("real" | "float4", _) | ("float", [..=24]) => Self::Real,
            ("double precision" | "float8" | "float", _) => Self::Double,
            ("text" | "name", _) => Self::Text,
            ("character varying" | "varchar" | "char varying", _) => Self::Varchar,
            ("character" | "char", []) => Self::Padded(Some(1)),
            ("character" | "char" | "bpchar", _) => Self::Padded(numbers.first().copied()),
            ("citext", _) => Self::Caseless,
            ("uuid", _) => Self::Uuid,
            ("date", _) => Self::Date,
            ("time" | "time without time zone", _) => Self::Time,
            ("timestamp" | "timestamp without time zone", _) => Self::Timestamp,
            ("timestamptz" | "timestamp with time zone", _) => Self::TimestampTz,
            ("interval", _) => Self::Interval,
            (name @ ("inet" | "cidr"), _) => Self::Opaque(Rc::new((name.to_owned(), ValueType::Text))),
            _ => return None,
        };
        Some((kind, numbers))
    }

    pub fn value_type(&self) -> ValueType {
        match self {
            Self::Boolean => ValueType::Boolean,
            Self::Integer | Self::BigInt => ValueType::Integer,
            Self::Numeric(_) => ValueType::Numeric,
            Self::Real => ValueType::Real,
            Self::Double => ValueType::Double,
            Self::Padded(_) => ValueType::Padded,
            Self::Date => ValueType::Date,
            Self::Time => ValueType::Time,
            Self::Timestamp => ValueType::Timestamp,
            Self::TimestampTz => ValueType::TimestampTz,
            Self::Interval => ValueType::Interval,
            Self::Array(element) => ValueType::Array { element: element.value_type().into(), delimiter: ',' },
            Self::Opaque(it) => it.1.clone(),
            Self::Unknown
            | Self::Text
            | Self::Varchar
            | Self::Caseless
            | Self::Uuid
            | Self::Enum(_)
            | Self::Row(_) => ValueType::Text,
        }
    }

    /// Whether a value of the type that `pg_type` has under this name can stand for one of this.
    pub fn answers_to(&self, name: &str) -> bool {
        match (self, Self::named(name)) {
            (Self::Enum(_) | Self::Opaque(_), _) => true,
            (Self::Row(_), _) => name == "record",
            (Self::Array(element), _) if self.is_nested_array() => element.answers_to(name),
            (Self::Array(element), _) => name.strip_prefix('_').is_some_and(|it| element.answers_to(it)),
            (Self::Numeric(_), other) => matches!(other, Some((Self::Numeric(_), _))),
            (_, Some((other, _))) => {
                *self == other || (self.is_whole() && other.is_whole()) || (self.is_text() && other.is_text())
            }
            (_, None) => false,
        }
    }

    /// What a literal is when nothing gives it a type.
    pub fn or_text(self) -> Self {
        if self == Self::Unknown { Self::Text } else { self }
    }

    pub fn is_whole(&self) -> bool {
        matches!(self, Self::Integer | Self::BigInt)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Self::Real | Self::Double)
    }

    pub fn is_number(&self) -> bool {
        self.is_float() || self.digits().is_some()
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::Varchar | Self::Padded(_) | Self::Caseless)
    }

    pub fn is_nested_array(&self) -> bool {
        matches!(self, Self::Array(element) if matches!(**element, Self::Array(_)))
    }

    /// Whether it is `inet` or `cidr`. Two such values are equal just if PostgreSQL prints them alike.
    pub fn is_network(&self) -> bool {
        matches!(self, Self::Opaque(it) if ["inet", "cidr"].contains(&it.0.as_str()))
    }

    pub fn has_date(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }

    /// Of an exact number.
    pub fn digits(&self) -> Option<Digits> {
        match self {
            Self::Integer | Self::BigInt => Some(Digits::Exactly(0)),
            Self::Numeric(digits) => Some(*digits),
            _ => None,
        }
    }

    /// Whether a graph holds the same values equal as SQL does.
    pub fn has_plain_equality(&self) -> bool {
        match self {
            Self::Array(element) => !self.is_nested_array() && element.has_plain_equality(),
            Self::Row(fields) => fields.iter().all(Self::has_plain_equality),
            Self::Opaque(it) => self.is_network() || matches!(it.1, ValueType::Bytes | ValueType::Money),
            Self::Caseless | Self::Interval => false,
            _ => true,
        }
    }

    /// Whether a graph puts the values in the same order as SQL does, but for the collation.
    pub fn has_plain_order(&self) -> bool {
        match self {
            Self::Array(element) => !self.is_nested_array() && element.has_plain_order(),
            Self::Opaque(it) => it.1 == ValueType::Money,
            Self::Caseless | Self::Interval | Self::Enum(_) | Self::Row(_) => false,
            _ => true,
        }
    }

    /// Whether each of its values is, as it stands, the equal value of `other`.
    pub fn fits(&self, other: &Self) -> bool {
        match (self, other) {
            _ if self == other => true,
            (Self::Integer | Self::BigInt, Self::Integer | Self::BigInt)
            | (Self::Padded(_), Self::Padded(None)) => true,
            (Self::Text | Self::Varchar | Self::Padded(_), Self::Text | Self::Varchar) => true,
            (Self::Array(own), Self::Array(other)) => own.fits(other),
            (_, Self::Numeric(Digits::Stored | Digits::Computed)) => self.digits().is_some(),
            (_, Self::Numeric(digits)) => {
                self.digits().and_then(Digits::scale).is_some_and(|own| Some(own) <= digits.scale())
            }
            _ => false,
        }
    }

    /// Of a value that is one or the other, as in CASE and UNION.
    pub fn common(&self, other: &Self) -> Option<Self> {
        let both = |test: fn(&Self) -> bool| test(self) && test(other);
        let first_of = |kinds: &[Self]| kinds.iter().find(|it| *it == self || *it == other).cloned();
        Some(match (self, other) {
            _ if self == other => self.clone(),
            // Either converts to the other, so the first stays.
            (Self::Padded(_), Self::Padded(_) | Self::Text | Self::Varchar | Self::Unknown)
            | (Self::Unknown, Self::Padded(_)) => Self::Padded(None),
            (Self::Unknown, known) | (known, Self::Unknown) => known.clone(),
            (Self::Array(a), Self::Array(b)) => Self::Array(a.common(b)?.into()),
            (Self::Row(a), Self::Row(b)) => {
                Self::Row(a.iter().zip(b).map(|(a, b)| a.common(b)).collect::<Option<_>>()?)
            }
            _ if both(Self::is_whole) => Self::BigInt,
            _ if both(Self::is_number) => match self.digits().zip(other.digits()) {
                Some((a, b)) => Self::Numeric(a.either(b)),
                None => first_of(&[Self::Double, Self::Real])?,
            },
            (Self::Caseless, Self::Varchar | Self::Padded(_))
            | (Self::Varchar | Self::Padded(_), Self::Caseless) => return None,
            _ if both(Self::is_text) => Self::Text,
            _ if both(Self::has_date) => first_of(&[Self::TimestampTz, Self::Timestamp])?,
            _ => return None,
        })
    }
}

/// As SQL names it, without its modifiers.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "unknown",
            Self::Boolean => "boolean",
            Self::Integer => "integer",
            Self::BigInt => "bigint",
            Self::Numeric(_) => "numeric",
            Self::Real => "real",
            Self::Double => "double precision",
            Self::Text => "text",
            Self::Varchar => "varchar",
            Self::Padded(_) => "bpchar",
            Self::Caseless => "citext",
            Self::Uuid => "uuid",
            Self::Date => "date",
            Self::Time => "time",
            Self::Timestamp => "timestamp",
            Self::TimestampTz => "timestamptz",
            Self::Interval => "interval",
            Self::Row(_) => "record",
            Self::Enum(it) => &it.0,
            Self::Opaque(it) => &it.0,
            Self::Array(element) => return write!(f, "{element}[]"),
        })
    }
}
