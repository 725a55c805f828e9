//! Literals and casts.

use super::json::as_number_text;
use super::{Scope, quoted};
use crate::sql::form::{Arithmetic, Digits, Function, Operation, Scalar, Term, Type};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

/// Of a number that was computed, the places that are taken to be right.
pub const SURE_PLACES: u32 = 10;

pub fn literal(value: &sqlparser::ast::Value, at: Position) -> Result<Scalar> {
    use sqlparser::ast::Value as Literal;
    let unknown = |text: &str| Scalar::constant(Value::String(text.to_owned()), Type::Unknown);
    let scalar = match value {
        Literal::Null => Some(Scalar::null(Type::Unknown)),
        Literal::Boolean(flag) => Some(Scalar::boolean(*flag)),
        Literal::Number(digits, _) => {
            let digits = digits.replace('_', "");
            digits.parse().ok().map(Scalar::integer).or_else(|| numeric(&digits))
        }
        Literal::SingleQuotedString(text) | Literal::EscapedStringLiteral(text) => Some(unknown(text)),
        Literal::DollarQuotedString(it) => Some(unknown(&it.value)),
        _ => None,
    };
    scalar.map(|it| Scalar { at, ..it }).ok_or_else(|| at.refuse(format!("the literal {}", quoted(value))))
}

fn numeric(digits: &str) -> Option<Scalar> {
    let (mantissa, exponent) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
    let places = mantissa.split_once('.').map_or(0, |it| it.1.len());
    let scale =
        u32::try_from(i64::try_from(places).ok()?.saturating_sub(exponent.parse().ok()?).max(0)).ok()?;
    let number = digits.parse().ok().filter(|it: &f64| it.is_finite())?;
    let value = digits.parse().map_or(Value::Float(number), Value::Integer);
    Some(Scalar::constant(value, Type::Numeric(Digits::exactly(scale))))
}

pub fn sql_string(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

/// Without the noise that computing with floats leaves in the last digits.
pub fn settled(number: Scalar) -> Scalar {
    match number.bare().kind {
        Type::Numeric(Digits::Computed) => rounded(number, SURE_PLACES),
        _ => number,
    }
}

pub fn rounded(number: Scalar, places: u32) -> Scalar {
    let kind = number.kind.clone();
    Scalar::function(Function::Round, [number, Scalar::integer(places.into())], kind)
}

impl Scope<'_> {
    /// `name` is as it was written.
    pub fn cast(&self, value: Scalar, name: &str) -> Result<Scalar> {
        let known = Type::named(name).or_else(|| Some((self.catalog.enumeration(name)?, Vec::new())));
        // That would cut a text to 63 bytes.
        let known = known.filter(|_| !name.trim_end_matches("[]").eq_ignore_ascii_case("name"));
        let (kind, modifiers) = known.ok_or_else(|| value.at.refuse(format!("a cast to {name}")))?;
        if let (Type::Unknown, Some(text)) = (&value.kind, value.as_text()) {
            return self.typed(text, name, &kind, value.at);
        }
        let value = if kind.is_number() && !kind.is_whole() { as_number_text(value) } else { value };
        let first = |text, count: u32| {
            Scalar::function(Function::Left, [text, Scalar::integer(count.into())], Type::Text)
        };
        match (&kind, &modifiers[..]) {
            (Type::Varchar, &[count]) => Ok(first(self.convert(value, &Type::Text)?, count).cast(kind)),
            (&Type::Padded(Some(count)), _) => {
                self.convert(first(self.convert(value, &Type::Text)?, count), &kind)
            }
            // It keeps the digits that it has.
            (Type::Numeric(_), []) if let Some(digits) = value.kind.digits() => {
                self.convert(value, &Type::Numeric(digits))
            }
            (Type::Numeric(_), []) if value.kind == Type::Double => {
                Ok(value.cast(Type::Numeric(Digits::Computed)))
            }
            (Type::Numeric(Digits::Stored), &[_, scale]) => {
                Ok(rounded(self.convert(value, &Type::Numeric(Digits::Stored))?, scale))
            }
            (Type::Numeric(_) | Type::Real | Type::Double, _) | (_, []) => self.convert(value, &kind),
            _ => Err(value.at.refuse(format!("a cast to {name}"))),
        }
    }

    pub fn convert(&self, value: Scalar, to: &Type) -> Result<Scalar> {
        let (from, at) = (value.kind.clone(), value.at);
        let retyped = |constant| Ok(Scalar { term: Term::Constant(constant), kind: to.clone(), at });
        match (&value.term, &from, to) {
            _ if from == *to => Ok(value),
            (Term::Constant(Value::Null), ..) => retyped(Value::Null),
            (Term::Constant(Value::String(text)), Type::Unknown, _) => {
                self.typed(text, &to.to_string(), to, at)
            }
            (Term::Constant(constant), ..) if from.fits(to) => retyped(constant.clone()),
            (&Term::Constant(Value::Integer(number)), _, Type::Double) => {
                retyped(Value::Float(number as f64))
            }
            (&Term::Constant(Value::Float(number)), Type::Numeric(_), Type::Double) => {
                retyped(Value::Float(number))
            }
            (Term::Call(Operation::List, items), Type::Array(_), Type::Array(element)) => Ok(Scalar::list(
                items.iter().map(|it| self.convert(it.clone(), element)).collect::<Result<_>>()?,
            )),
            _ if from.fits(to) => Ok(value.cast(to.clone())),
            (Term::Call(Operation::Cast, inner), Type::Double, Type::Text) if inner[0].is_a_whole_field() => {
                self.convert(inner[0].clone(), to)
            }
            // `(n || ' days')::interval`
            (Term::Call(Operation::Concatenate, parts), _, Type::Interval)
                if let [count, unit] = &parts[..]
                    && let (Some([count]), Some(unit)) =
                        (count.arguments_of(&Operation::Cast), unit.as_text())
                    && count.kind.is_whole()
                    && unit.trim().chars().all(char::is_alphabetic) =>
            {
                self.arithmetic(
                    self.typed(&format!("1{unit}"), "interval", to, at)?,
                    Arithmetic::Multiply,
                    count.clone(),
                )
            }
            (_, Type::Unknown, _) => self.convert(value.cast(Type::Text), to),
            (_, Type::TimestampTz, Type::Date | Type::Timestamp | Type::Time) => {
                self.convert(self.to_local(value)?, to)
            }
            (_, Type::Date | Type::Timestamp, Type::TimestampTz) => {
                self.to_moment(self.convert(value, &Type::Timestamp)?)
            }
            (_, Type::Numeric(_), _) if to.digits().is_some() => Ok(settled(value).cast(to.clone())),
            (_, Type::Real, Type::Numeric(Digits::Exactly(_) | Digits::AtMost(_))) => {
                Ok(value.cast(Type::Numeric(Digits::Stored)).cast(to.clone()))
            }
            (_, Type::Double, Type::Numeric(Digits::Exactly(_) | Digits::AtMost(_))) => {
                self.convert(value.cast(Type::Numeric(Digits::Computed)), to)
            }
            (_, _, Type::Padded(_)) if !from.is_text() => self.convert(self.convert(value, &Type::Text)?, to),
            _ if can_cast(&from, to) => Ok(value.cast(to.clone())),
            (_, Type::Numeric(_) | Type::Real | Type::Double, _) if to.is_text() => Err(at
                .refuse("a cast to text of a number whose precision and scale are not known")
                .remedy("cast it to numeric(p, s) first")),
            _ => Err(at.refuse(format!("a cast from {from} to {to}"))),
        }
    }

    fn typed(&self, text: &str, name: &str, kind: &Type, at: Position) -> Result<Scalar> {
        let is_relative =
            || ["now", "today", "tomorrow", "yesterday"].iter().any(|it| text.to_lowercase().contains(it));
        let plain =
            |text: &str| Ok(Scalar { at, ..Scalar::constant(Value::String(text.to_owned()), kind.clone()) });
        match kind {
            Type::Text | Type::Caseless | Type::Enum(_) => plain(text),
            Type::Varchar if !name.contains('(') => plain(text),
            Type::Padded(_) if name == "bpchar" => plain(text.trim_end_matches(' ')),
            Type::Opaque(_) | Type::Row(_) | Type::Unknown if !kind.is_network() => {
                Err(at.refuse(format!("a literal of the type {kind}")))
            }
            _ if (kind.has_date() || *kind == Type::Time) && is_relative() => {
                Err(at.refuse(format!("the literal '{text}'")).remedy("use now() or current_date"))
            }
            _ => self.evaluated(&format!("CAST({} AS {name})", sql_string(text)), kind, at),
        }
    }

    pub fn evaluated(&self, sql: &str, kind: &Type, at: Position) -> Result<Scalar> {
        let Some(text) = self.catalog.servers.evaluate(sql, at)? else {
            return Ok(Scalar::null(kind.clone()));
        };
        let scalar = match (kind, kind.value_type().decode(text.as_bytes())) {
            (Type::Numeric(_), _) => numeric(&text),
            (_, Value::Float(number)) if !number.is_finite() => None,
            (_, Value::String(_)) if !kind.is_text() && *kind != Type::Uuid && !kind.is_network() => None,
            _ if text.ends_with(" BC") && kind.has_date() => None,
            (_, value) => Some(Scalar::constant(value, kind.clone())),
        };
        let refusal = || at.refuse(format!("the value {}, which a graph cannot compute with", quoted(&text)));
        scalar.map(|it| Scalar { at, ..it }).ok_or_else(refusal)
    }

    /// Of values that stand in for one another, as in CASE.
    pub fn common_type(&self, values: &[Scalar]) -> Result<Type> {
        let mut common = Type::Unknown;
        for value in values {
            let refusal = || value.at.refuse(format!("{} together with {common}", value.kind));
            common = common.common(&value.kind).ok_or_else(refusal)?;
        }
        let has_literal = values.iter().any(|it| it.kind == Type::Unknown && it.as_text().is_some());
        Ok(if has_literal && matches!(common, Type::Numeric(_)) {
            Type::Numeric(Digits::Stored)
        } else {
            common.or_text()
        })
    }

    pub fn unified(&self, values: Vec<Scalar>) -> Result<Vec<Scalar>> {
        let kind = self.common_type(&values)?;
        values.into_iter().map(|it| self.convert(it, &kind)).collect()
    }

    /// As an output has it, and not as a cast to text does.
    pub fn printed(&self, value: Scalar) -> Result<Scalar> {
        match value.kind {
            Type::Padded(Some(count)) => Ok(Scalar::function(
                Function::Rpad,
                [value, Scalar::integer(count.into()), Scalar::text(" ")],
                Type::Text,
            )),
            Type::Padded(None) => Err(value
                .at
                .refuse("the padding of a char whose length is not known")
                .remedy("cast it to text")),
            Type::Boolean => {
                let arguments = [
                    value.clone(),
                    Scalar::text("t"),
                    value.negated(),
                    Scalar::text("f"),
                    Scalar::null(Type::Text),
                ];
                Ok(Scalar::call(Operation::Case, arguments, Type::Text))
            }
            _ => self.convert(value, &Type::Text),
        }
    }
}

/// What a writer does in one step.
fn can_cast(from: &Type, to: &Type) -> bool {
    match (from, to) {
        (Type::Boolean, Type::Integer) | (Type::Integer, Type::Boolean) => true,
        (Type::Date, Type::Timestamp) | (Type::Timestamp, Type::Date | Type::Time) => true,
        (Type::Numeric(Digits::Exactly(_)), _) if to.is_text() => true,
        (Type::Integer | Type::BigInt | Type::Boolean | Type::Uuid | Type::Enum(_), _) if to.is_text() => {
            true
        }
        (Type::Date | Type::Time | Type::Timestamp, _) if to.is_text() => true,
        _ if from.is_text() => to.is_text() || to.is_number() || matches!(to, Type::Date | Type::Timestamp),
        _ => from.is_number() && to.is_number(),
    }
}
