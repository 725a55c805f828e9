//! A value as psql prints it, but with instants at UTC.

use crate::sql::form::{Digits, Type};
use crate::sql::translate::Output;
use crate::value::{Duration, Value, ValueType};

impl Output {
    /// `None` is NULL.
    pub fn text(&self, value: &Value) -> Option<String> {
        text(&self.kind, value)
    }

    pub fn json(&self, value: &Value) -> String {
        json(&self.kind, value)
    }

    pub fn is_number(&self) -> bool {
        self.kind.is_number()
    }
}

pub fn text(kind: &Type, value: &Value) -> Option<String> {
    Some(match (kind, value) {
        (_, Value::Null) => return None,
        (_, Value::Float(number)) if !number.is_finite() => value.to_text(),
        (Type::Numeric(digits), Value::Integer(number)) => padded(number.to_string(), *digits),
        (Type::Numeric(digits), Value::Float(number)) => padded(decimal(*number, *digits), *digits),
        (Type::Real, Value::Float(number)) => float(*number as f32, 6),
        (_, Value::Float(number)) if kind.value_type() == ValueType::Money => money(*number),
        (_, Value::Float(number)) => float(*number, 15),
        (Type::Padded(Some(width)), Value::String(text)) => {
            format!("{text}{}", " ".repeat((*width as usize).saturating_sub(text.chars().count())))
        }
        (Type::Row(kinds), Value::List(fields)) => record(kinds, fields),
        (_, Value::List(_)) if kind.value_type() == ValueType::Vector => value.to_text(),
        (_, Value::List(items)) => array(element_of(kind), items),
        (_, Value::Duration(length)) => interval(*length),
        (_, Value::Time(time)) => {
            let offset = time.offset.to_string();
            trim_fraction(&time.clock.to_string()) + offset.strip_suffix(":00").unwrap_or(&offset)
        }
        (_, Value::LocalTime(_) | Value::LocalDateTime(_) | Value::DateTime(_)) => {
            trim_fraction(&value.to_postgres()?)
        }
        _ => value.to_postgres()?,
    })
}

fn json(kind: &Type, value: &Value) -> String {
    match (value, text(kind, value)) {
        (Value::Null | Value::Boolean(_), _) => value.to_json().to_string(),
        (Value::List(items), _) if !matches!(kind, Type::Row(_)) => {
            format!("[{}]", Vec::from_iter(items.iter().map(|it| json(element_of(kind), it))).join(","))
        }
        // From its text, so that it keeps its digits.
        (_, Some(number)) if kind.is_number() && number.parse().is_ok_and(f64::is_finite) => number,
        (_, text) => serde_json::json!(text).to_string(),
    }
}

pub fn element_of(kind: &Type) -> &Type {
    match kind {
        Type::Array(element) => element_of(element),
        other => other,
    }
}

/// Without the digits that only the float has.
fn decimal(number: f64, digits: Digits) -> String {
    let rounded = match digits.scale() {
        Some(scale) => format!("{number:.*}", scale as usize),
        None if digits == Digits::Computed => format!("{number:.14e}"),
        None => number.to_string(),
    };
    // Adding zero takes the sign from a negative zero.
    (rounded.parse().unwrap_or(number) + 0.0).to_string()
}

fn padded(number: String, digits: Digits) -> String {
    let Digits::Exactly(scale @ 1..) = digits else { return number };
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    format!("{whole}.{fraction:0<width$}", width = scale as usize)
}

fn float(number: impl std::fmt::Display + std::fmt::LowerExp, most_digits: i32) -> String {
    let scientific = format!("{number:e}");
    match scientific.split_once('e').and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?))) {
        Some((digits, power)) if !(-4..most_digits).contains(&power) => format!("{digits}e{power:+03}"),
        _ => number.to_string(),
    }
}

fn money(amount: f64) -> String {
    let mut digits = format!("{:.2}", amount.abs());
    for place in (1..digits.len() - 3).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    format!("{}${digits}", if amount < 0.0 { "-" } else { "" })
}

/// Takes the zeros from the end of a fraction of a second.
fn trim_fraction(time: &str) -> String {
    let Some((whole, rest)) = time.split_once('.') else { return time.to_owned() };
    let (fraction, rest) = rest.split_at(rest.find(|it: char| !it.is_ascii_digit()).unwrap_or(rest.len()));
    match fraction.trim_end_matches('0') {
        "" => format!("{whole}{rest}"),
        fraction => format!("{whole}.{fraction}{rest}"),
    }
}

fn interval(Duration { months, days, seconds, nanos }: Duration) -> String {
    let (mut parts, mut follows_negative) = (Vec::new(), false);
    for (count, unit) in [(months / 12, "year"), (months % 12, "mon"), (days, "day")] {
        if count != 0 {
            let sign = if follows_negative && count > 0 { "+" } else { "" };
            parts.push(format!("{sign}{count} {unit}{}", if count == 1 { "" } else { "s" }));
            follows_negative = count < 0;
        }
    }
    let micros = i128::from(seconds) * 1_000_000 + i128::from((nanos + 500) / 1000);
    if micros != 0 || parts.is_empty() {
        let sign = match micros < 0 {
            true => "-",
            false if follows_negative => "+",
            false => "",
        };
        let (whole, fraction) = (micros.abs() / 1_000_000, micros.abs() % 1_000_000);
        let clock =
            format!("{sign}{:02}:{:02}:{:02}.{fraction:06}", whole / 3600, whole / 60 % 60, whole % 60);
        parts.push(trim_fraction(&clock));
    }
    parts.join(" ")
}

fn array(element: &Type, items: &[Value]) -> String {
    let item = |value: &Value| match text(element, value) {
        None => "NULL".to_owned(),
        Some(nested) if matches!(value, Value::List(_)) && !matches!(element, Type::Row(_)) => nested,
        Some(text) if needs_quotes(&text, "{}") || text.eq_ignore_ascii_case("null") => {
            format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
        }
        Some(text) => text,
    };
    format!("{{{}}}", Vec::from_iter(items.iter().map(item)).join(","))
}

fn record(kinds: &[Type], fields: &[Value]) -> String {
    let field = |(kind, value)| match text(kind, value) {
        Some(text) if needs_quotes(&text, "()") => {
            format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\"\""))
        }
        text => text.unwrap_or_default(),
    };
    format!("({})", Vec::from_iter(kinds.iter().zip(fields).map(field)).join(","))
}

fn needs_quotes(text: &str, brackets: &str) -> bool {
    text.is_empty()
        || text.contains(|it: char| it.is_ascii_whitespace() || "\",\\".contains(it) || brackets.contains(it))
}
