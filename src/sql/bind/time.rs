//! Dates, times and intervals. What depends on a time zone is computed on the local clock.

use super::Scope;
use crate::sql::form::{Arithmetic, Digits, Field, Function, Operation, Scalar, Type};
use crate::sql::refusal::{Position, Result};
use crate::value::{Duration, Value};

const UTC: &str = "UTC";

impl Scope<'_> {
    fn zone(&self, at: Position) -> Result<String> {
        let semantics = self.catalog.semantics;
        if semantics.is_utc() { Ok(UTC.to_owned()) } else { zone_named(&semantics.time_zone, at) }
    }

    pub fn to_local(&self, moment: Scalar) -> Result<Scalar> {
        Ok(Scalar::call(Operation::ToLocal(self.zone(moment.at)?), [moment], Type::Timestamp))
    }

    pub fn to_moment(&self, local: Scalar) -> Result<Scalar> {
        Ok(Scalar::call(Operation::FromLocal(self.zone(local.at)?), [local], Type::TimestampTz))
    }

    /// Something that has the fields which a user of the source would see.
    pub fn on_the_clock(&self, value: Scalar) -> Result<Scalar> {
        if value.kind == Type::TimestampTz && !self.catalog.semantics.is_utc() {
            self.to_local(value)
        } else {
            Ok(value)
        }
    }

    pub fn time_arithmetic(&self, left: Scalar, operator: Arithmetic, right: Scalar) -> Result<Scalar> {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        use Type::{Date, Interval, Time, Timestamp, TimestampTz, Unknown};
        let call = |left, right, kind| Ok(Scalar::call(Operation::Arithmetic(operator), [left, right], kind));
        match (left.kind.clone(), operator, right.kind.clone()) {
            (Timestamp | TimestampTz | Time | Interval, Add, Unknown) => {
                self.arithmetic(left, Add, self.convert(right, &Interval)?)
            }
            (kind, Subtract, Unknown) => self.arithmetic(left, Subtract, self.convert(right, &kind)?),
            (Unknown, Subtract, kind) => self.arithmetic(self.convert(left, &kind)?, Subtract, right),
            (Interval | Type::Integer | Unknown, Add, Date | Timestamp | TimestampTz | Time)
            | (Time, Add, Date) => self.arithmetic(right, Add, left),
            (kind, Multiply, Interval) if kind.is_number() => self.arithmetic(right, Multiply, left),
            (Date, Add | Subtract, Type::Integer | Type::BigInt) => call(left, days(right), Date),
            (Date, Subtract, Date) => call(left, right, Type::Integer),
            (Date, Add, Time) => {
                let midnight = Scalar::constant(Value::LocalTime(chrono::NaiveTime::MIN), Time);
                self.arithmetic(left, Add, self.arithmetic(right, Subtract, midnight)?)
            }
            (Date, Add | Subtract, Interval) => call(self.convert(left, &Timestamp)?, right, Timestamp),
            (TimestampTz, Add | Subtract, Interval) if !self.catalog.semantics.is_utc() => match right
                .as_constant()
            {
                Some(Value::Duration(Duration { months: 0, days: 0, .. })) => call(left, right, TimestampTz),
                _ => {
                    let calendar = Scalar::function(Function::CalendarPart, [right.clone()], Interval);
                    let rest = self.arithmetic(right, Subtract, calendar.clone())?;
                    call(self.to_moment(call(self.to_local(left)?, calendar, Timestamp)?)?, rest, TimestampTz)
                }
            },
            (kind @ (Timestamp | TimestampTz | Time | Interval), Add | Subtract, Interval) => {
                call(left, right, kind)
            }
            (Time, Subtract, Time) => call(left, right, Interval),
            (own, Subtract, other) if own.has_date() && other.has_date() => {
                Ok(Scalar::call(Operation::Arithmetic(Subtract), self.unified(vec![left, right])?, Interval))
            }
            (Interval, Multiply, kind) if kind.is_whole() => call(left, right, Interval),
            (Interval, Multiply | Divide, kind) if kind.is_number() => {
                call(left, self.convert(right, &Type::Double)?, Interval)
            }
            (own, _, other) => Err(left.at.refuse(format!("{own} {} {other}", operator.sign()))),
        }
    }

    pub fn extract(&self, name: &str, value: Scalar) -> Result<Scalar> {
        use Field::{Day, Epoch, Hour, Microseconds, Milliseconds, Minute, Month, Second, Year};
        let refusal = value.at.refuse(format!("the field {name} of {}", value.kind));
        let Some(field) = field_named(name) else { return Err(refusal) };
        let is_of_clock = matches!(field, Hour | Minute | Second | Milliseconds | Microseconds);
        let value = match value.kind {
            Type::Date if is_of_clock || field == Epoch => self.convert(value, &Type::Timestamp)?,
            Type::TimestampTz if field != Epoch => self.on_the_clock(value)?,
            Type::Date | Type::Timestamp | Type::TimestampTz => value,
            Type::Time if is_of_clock || field == Epoch => value,
            Type::Interval if is_of_clock || matches!(field, Year | Month | Day | Epoch) => value,
            _ => return Err(refusal),
        };
        let digits = match field {
            Epoch => Digits::AtMost(6),
            Second => Digits::Exactly(6),
            Milliseconds => Digits::Exactly(3),
            _ => Digits::Exactly(0),
        };
        Ok(Scalar::call(Operation::Extract(field), [value], Type::Numeric(digits)))
    }

    fn truncate(&self, unit: &Scalar, value: Scalar) -> Result<Scalar> {
        use Field::{Day, Decade, Hour, Minute, Month, Quarter, Second, Week, Year};
        let field = match unit.as_text().and_then(field_named) {
            Some(field @ (Decade | Year | Quarter | Month | Week | Day | Hour | Minute | Second))
                if value.kind.has_date() =>
            {
                field
            }
            _ => return Err(unit.at.refuse(format!("date_trunc of {} to this unit", value.kind))),
        };
        let truncated = |value, kind| Scalar::call(Operation::Truncate(field), [value], kind);
        match value.kind {
            Type::Timestamp => Ok(truncated(value, Type::Timestamp)),
            Type::TimestampTz if self.catalog.semantics.is_utc() => Ok(truncated(value, Type::TimestampTz)),
            // These keep their offset, even in the hour that comes twice.
            Type::TimestampTz if matches!(field, Hour | Minute | Second) => {
                let local = self.to_local(value.clone())?;
                let past =
                    self.arithmetic(local.clone(), Arithmetic::Subtract, truncated(local, Type::Timestamp))?;
                Ok(Scalar::call(
                    Operation::Arithmetic(Arithmetic::Subtract),
                    [value, past],
                    Type::TimestampTz,
                ))
            }
            _ => self.to_moment(truncated(self.convert(value, &Type::Timestamp)?, Type::Timestamp)),
        }
    }

    /// None if it is no such function.
    pub fn time_function(&self, name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
        let now = || Scalar::function(Function::Now, [], Type::TimestampTz);
        let to = |value: &Scalar, kind| self.convert(value.clone(), &kind);
        let scalar = match (name, arguments) {
            ("now" | "current_timestamp" | "transaction_timestamp" | "statement_timestamp", []) => now(),
            ("localtimestamp", []) => self.to_local(now())?,
            ("current_date", []) => to(&now(), Type::Date)?,
            ("date", [value]) => to(value, Type::Date)?,
            ("date_trunc", [unit, value]) => self.truncate(unit, value.clone())?,
            ("date_part", [field, value]) if let Some(field) = field.as_text() => {
                self.convert(self.extract(field, value.clone())?, &Type::Double)?
            }
            ("age", [from]) => return self.time_function(name, &[to(&now(), Type::Date)?, from.clone()]),
            ("age", [_, _]) if arguments.iter().any(|it| it.kind.has_date()) => {
                let ends = self.unified(arguments.to_vec())?.into_iter().map(|it| to(&it, Type::Timestamp));
                Scalar::function(Function::Age, ends.collect::<Result<Vec<_>>>()?, Type::Interval)
            }
            ("make_date", [_, _, _]) if arguments.iter().all(|it| it.kind.digits().is_some()) => {
                Scalar::function(Function::MakeDate, arguments, Type::Date)
            }
            ("to_timestamp", [seconds]) if seconds.kind.is_number() => {
                Scalar::function(Function::ToTimestamp, [seconds.clone()], Type::TimestampTz)
            }
            ("to_date" | "to_timestamp", [text, format]) => return self.read_time(name, text, format),
            ("to_char", [value, format]) if let Some(pattern) = format.as_text() => {
                self.format(value.clone(), pattern, format.at)?
            }
            ("timezone", [zone, value]) if let Some(name) = zone.as_text() => {
                let zone = zone_named(name, zone.at)?;
                match value.kind {
                    Type::Timestamp => {
                        Scalar::call(Operation::FromLocal(zone), [value.clone()], Type::TimestampTz)
                    }
                    _ => Scalar::call(
                        Operation::ToLocal(zone),
                        [to(value, Type::TimestampTz)?],
                        Type::Timestamp,
                    ),
                }
            }
            _ => return Ok(None),
        };
        Ok(Some(scalar))
    }

    fn read_time(&self, name: &str, text: &Scalar, format: &Scalar) -> Result<Option<Scalar>> {
        let kind = if name == "to_date" { Type::Date } else { Type::TimestampTz };
        let format = format.as_text().unwrap_or_default();
        if let Some(constant) = text.as_text().filter(|_| !format.is_empty()) {
            let [constant, format] = [constant, format].map(super::convert::sql_string);
            return self.evaluated(&format!("{name}({constant}, {format})"), &kind, text.at).map(Some);
        }
        let read = match format.to_uppercase().as_str() {
            "YYYY-MM-DD" => Type::Date,
            "YYYY-MM-DD HH24:MI:SS" => Type::Timestamp,
            _ => return Err(text.at.refuse(format!("{name} with a format other than ISO 8601's"))),
        };
        let value = self.convert(text.clone(), &read)?;
        // The format has no fraction of a second, so that of the text is not read.
        let value = match read {
            Type::Timestamp => Scalar::call(Operation::Truncate(Field::Second), [value], read),
            _ => value,
        };
        self.convert(value, &kind).map(Some)
    }

    /// The first value, the last and the step, for `generate_series`.
    pub fn time_series(&self, mut arguments: Vec<Scalar>) -> Result<Vec<Scalar>> {
        let step = self.convert(arguments.remove(2), &Type::Interval)?;
        let kind = match self.common_type(&arguments)? {
            Type::Timestamp => Type::Timestamp,
            _ if self.catalog.semantics.is_utc() => Type::TimestampTz,
            _ => {
                return Err(step
                    .at
                    .refuse("a series of timestamptz in a zone other than UTC")
                    .remedy("cast its ends to timestamp"));
            }
        };
        let Some(Value::Duration(Duration { months: 0.., days: 0.., seconds: 0.., .. })) = step.as_constant()
        else {
            return Err(step.at.refuse("a series whose step is not a positive constant"));
        };
        arguments.into_iter().map(|it| self.convert(it, &kind)).chain([Ok(step)]).collect()
    }
}

fn days(count: Scalar) -> Scalar {
    let interval = |days| {
        Scalar::constant(Value::Duration(Duration { months: 0, days, seconds: 0, nanos: 0 }), Type::Interval)
    };
    match count.as_integer() {
        Some(count) => interval(count),
        None => {
            Scalar::call(Operation::Arithmetic(Arithmetic::Multiply), [interval(1), count], Type::Interval)
        }
    }
}

/// Java reads abbreviations and offsets otherwise than PostgreSQL does.
fn zone_named(name: &str, at: Position) -> Result<String> {
    let is_a_place = name.contains('/')
        && name.split('/').all(|it| it.starts_with(|first: char| first.is_ascii_uppercase()));
    match name {
        _ if name.eq_ignore_ascii_case(UTC) || name.eq_ignore_ascii_case("GMT") => Ok(UTC.to_owned()),
        _ if is_a_place => Ok(name.to_owned()),
        _ => Err(at.refuse(format!("the time zone {name}")).remedy("name a place, as in Europe/Paris")),
    }
}

fn field_named(name: &str) -> Option<Field> {
    Some(match name.to_lowercase().trim_end_matches('s') {
        "century" => Field::Century,
        "decade" => Field::Decade,
        "year" => Field::Year,
        "isoyear" => Field::IsoYear,
        "quarter" => Field::Quarter,
        "month" => Field::Month,
        "week" => Field::Week,
        "day" => Field::Day,
        "doy" => Field::DayOfYear,
        "dow" => Field::DayOfWeek,
        "isodow" => Field::IsoDayOfWeek,
        "hour" => Field::Hour,
        "minute" => Field::Minute,
        "second" => Field::Second,
        "millisecond" => Field::Milliseconds,
        "microsecond" => Field::Microseconds,
        "epoch" => Field::Epoch,
        _ => return None,
    })
}
