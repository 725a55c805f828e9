//! Values on the wire.

use chrono::NaiveDate;
use neo4rs::{BoltBytes, BoltDuration, BoltFloat, BoltList, BoltNull, BoltPoint2D, BoltType};
use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde::de::value::{Error, MapAccessDeserializer, MapDeserializer};

use crate::change::{Cell, Row};
use crate::plan::{PartPlan, Property};
use crate::value::{Duration, Instant, Time, Value, WGS_84};

pub const CARTESIAN: i64 = 7203;

pub fn list(items: impl IntoIterator<Item = BoltType>) -> BoltType {
    BoltType::List(BoltList { value: items.into_iter().collect() })
}

pub fn cells(part: &PartPlan, properties: &[&Property], row: &[Cell]) -> impl Iterator<Item = BoltType> {
    properties.iter().map(|property| value(part.value(property, row)))
}

/// The given properties of each row, as a list: a map would repeat every name in every row.
pub fn rows<'a>(
    part: &PartPlan,
    properties: &[&Property],
    rows: impl IntoIterator<Item = &'a Row>,
) -> BoltType {
    list(rows.into_iter().map(|row| list(cells(part, properties, row))))
}

pub fn value(value: Value) -> BoltType {
    match value {
        Value::Null => BoltType::Null(BoltNull),
        Value::Boolean(flag) => flag.into(),
        Value::Integer(number) => number.into(),
        Value::Float(number) => number.into(),
        Value::String(text) => text.into(),
        Value::Bytes(bytes) => BoltType::Bytes(BoltBytes::new(bytes.into())),
        Value::Date(days) => temporal("date", [("days", days)]),
        Value::LocalTime(clock) => clock.into(),
        Value::Time(time) => (time.clock, time.offset).into(),
        Value::LocalDateTime(at) => {
            temporal("local_date_time", [("seconds", at.seconds), ("nano_seconds", at.nanos.into())])
        }
        Value::DateTime(at) => temporal(
            "date_time",
            [("seconds", at.seconds), ("nano_seconds", at.nanos.into()), ("tz_offset_seconds", 0)],
        ),
        Value::Duration(it) => {
            let [months, days, seconds, nanos] =
                [it.months, it.days, it.seconds, it.nanos.into()].map(Into::into);
            BoltType::Duration(BoltDuration::new(months, days, seconds, nanos))
        }
        Value::Point(x, y) => point(CARTESIAN, x, y),
        Value::GeoPoint(x, y) => point(WGS_84.into(), x, y),
        Value::List(items) => list(items.into_iter().map(self::value)),
    }
}

fn point(system: i64, x: f64, y: f64) -> BoltType {
    BoltType::Point2D(BoltPoint2D { sr_id: system.into(), x: BoltFloat::new(x), y: BoltFloat::new(y) })
}

/// The inverse of [`value`], as far as chrono's calendar reaches. It also gives `None` for what
/// PostgreSQL's values never become.
pub fn read(value: &BoltType) -> Option<Value> {
    let instant = |at: chrono::DateTime<chrono::Utc>| Instant {
        seconds: at.timestamp(),
        nanos: at.timestamp_subsec_nanos(),
    };
    Some(match value {
        BoltType::Null(_) => Value::Null,
        BoltType::Boolean(flag) => Value::Boolean(flag.value),
        BoltType::Integer(number) => Value::Integer(number.value),
        BoltType::Float(number) => Value::Float(number.value),
        BoltType::String(text) => Value::String(text.value.clone()),
        BoltType::Bytes(bytes) => Value::Bytes(bytes.value.to_vec()),
        BoltType::Date(date) => Value::Date(NaiveDate::try_from(date).ok()?.to_epoch_days().into()),
        BoltType::LocalTime(clock) => Value::LocalTime(clock.into()),
        BoltType::LocalDateTime(at) => {
            Value::LocalDateTime(instant(chrono::NaiveDateTime::try_from(at).ok()?.and_utc()))
        }
        BoltType::DateTime(at) => {
            Value::DateTime(instant(chrono::DateTime::<chrono::FixedOffset>::try_from(at).ok()?.to_utc()))
        }
        BoltType::Time(time) => {
            let (clock, offset) = time.into();
            Value::Time(Time { clock, offset })
        }
        BoltType::Duration(_) => {
            let (months, days, seconds, nanos) = Deserialize::deserialize(value.into_deserializer()).ok()?;
            Value::Duration(Duration { months, days, seconds, nanos })
        }
        BoltType::Point2D(point) if point.sr_id.value == CARTESIAN => {
            Value::Point(point.x.value, point.y.value)
        }
        BoltType::Point2D(point) if point.sr_id.value == i64::from(WGS_84) => {
            Value::GeoPoint(point.x.value, point.y.value)
        }
        BoltType::List(items) => Value::List(items.iter().map(read).collect::<Option<_>>()?),
        _ => return None,
    })
}

/// Builds a temporal value through the driver's `Deserialize`, which takes plain numbers. Its constructors take
/// chrono's types, which end before PostgreSQL's calendar does.
fn temporal<const N: usize>(kind: &str, fields: [(&str, i64); N]) -> BoltType {
    let fields = MapAccessDeserializer::new(MapDeserializer::<_, Error>::new(fields.into_iter()));
    let variant = MapAccessDeserializer::new(MapDeserializer::new([(kind, fields)].into_iter()));
    BoltType::deserialize(variant).expect("the pinned driver has these kinds and fields")
}

/// Whether two values are the same. Unlike with Cypher's `=`, 1 differs from 1.0, and NaN equals NaN.
pub fn same(a: &BoltType, b: &BoltType) -> bool {
    match (a, b) {
        (BoltType::Float(a), BoltType::Float(b)) => a == b || (a.value.is_nan() && b.value.is_nan()),
        (BoltType::List(a), BoltType::List(b)) => {
            a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| same(a, b))
        }
        _ => a == b,
    }
}

/// A value as text for messages. Different values give different texts.
pub fn show(value: &BoltType) -> String {
    let readable = match value {
        BoltType::Null(_) => Some("null".to_owned()),
        BoltType::Boolean(flag) => Some(flag.value.to_string()),
        BoltType::Integer(number) => Some(number.value.to_string()),
        BoltType::Float(number) => Some(format!("{:?}", number.value)),
        BoltType::String(text) => Some(format!("{:?}", text.value)),
        BoltType::Bytes(bytes) => Some(format!("\\x{}", hex::encode(&bytes.value))),
        BoltType::List(items) => Some(format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(", "))),
        BoltType::Date(date) => NaiveDate::try_from(date).ok().map(|date| date.to_string()),
        BoltType::LocalTime(clock) => Some(chrono::NaiveTime::from(clock).to_string()),
        BoltType::LocalDateTime(at) => chrono::NaiveDateTime::try_from(at).ok().map(|at| at.to_string()),
        BoltType::DateTime(at) => {
            chrono::DateTime::<chrono::FixedOffset>::try_from(at).ok().map(|at| at.to_rfc3339())
        }
        _ => None,
    };
    readable.unwrap_or_else(|| format!("{value:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn temporal_values_are_those_of_the_drivers_own_constructors() {
        let at = chrono::DateTime::from_timestamp(-86_400, 5000).unwrap();
        let instant = Instant { seconds: -86_400, nanos: 5000 };
        assert_eq!(value(Value::Date(-1)), at.date_naive().into());
        assert_eq!(value(Value::LocalDateTime(instant)), at.naive_utc().into());
        assert_eq!(value(Value::DateTime(instant)), at.fixed_offset().into());
    }

    #[test]
    fn a_geographic_point_is_not_taken_for_a_cartesian_one() {
        let expected = [Some(Value::Point(1.0, 2.0)), Some(Value::GeoPoint(1.0, 2.0)), None];
        assert_eq!([CARTESIAN, 4326, 3857].map(|system| read(&point(system, 1.0, 2.0))), expected);
    }
}
