//! A property as text, for files.

use chrono::{Datelike, NaiveDate, NaiveTime};
use serde_json::json;

use super::time::{DAY, DAYS_IN_400_YEARS};
use super::{Duration, Instant, Value};

impl Value {
    /// Times are in ISO 8601, floats as Java reads them, bytes as PostgreSQL writes them, and the rest in JSON.
    pub fn to_text(&self) -> String {
        match self {
            Self::String(text) => text.clone(),
            Self::Integer(number) => number.to_string(),
            Self::Float(number) => format!("{number:?}").replace("inf", "Infinity"),
            Self::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)),
            Self::Date(days) => date(*days),
            Self::LocalTime(clock) => clock.to_string(),
            Self::Time(time) => format!("{}{}", time.clock, time.offset),
            Self::LocalDateTime(at) => date_time(*at),
            Self::DateTime(at) => date_time(*at) + "Z",
            Self::Duration(length) => duration(*length),
            Self::Null | Self::Boolean(_) | Self::Point(..) | Self::GeoPoint(..) | Self::List(_) => {
                self.to_json().to_string()
            }
        }
    }

    /// A text from which the same value is decoded, for the types that MySQL has too.
    pub fn to_postgres(&self) -> Option<String> {
        let in_era = |iso: String, zone: &str| {
            let (year, rest) = iso.split_at(iso[1..].find('-')? + 1);
            let (year, rest) = (year.parse::<i64>().ok()?, rest.replace('T', " "));
            Some(if year > 0 {
                format!("{year:04}{rest}{zone}")
            } else {
                format!("{:04}{rest}{zone} BC", 1 - year)
            })
        };
        match self {
            Self::Boolean(flag) => Some(if *flag { "t" } else { "f" }.to_owned()),
            Self::Float(number) => Some(number.to_string()),
            Self::Integer(_) | Self::String(_) | Self::Bytes(_) | Self::LocalTime(_) => Some(self.to_text()),
            Self::Date(days) => in_era(date(*days), ""),
            Self::LocalDateTime(at) => in_era(date_time(*at), ""),
            Self::DateTime(at) => in_era(date_time(*at), "+00"),
            Self::Point(x, y) | Self::GeoPoint(x, y) => Some(format!("({x},{y})")),
            Self::Null | Self::Time(_) | Self::Duration(_) | Self::List(_) => None,
        }
    }

    /// What JSON has no type for is its text.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Null => json!(null),
            Self::Boolean(flag) => json!(flag),
            Self::Integer(number) => json!(number),
            Self::Float(number) if number.is_finite() => json!(number),
            Self::Point(x, y) => json!({"crs": "cartesian", "x": x, "y": y}),
            Self::GeoPoint(x, y) => json!({"crs": "wgs-84", "longitude": x, "latitude": y}),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            other => json!(other.to_text()),
        }
    }

    /// Neo4j stores an offset to the second, but reads one from text only to the minute.
    pub fn has_odd_offset(&self) -> bool {
        match self {
            Self::Time(time) => time.offset.local_minus_utc() % 60 != 0,
            Self::List(items) => items.iter().any(Self::has_odd_offset),
            _ => false,
        }
    }
}

fn date(days: i64) -> String {
    let in_cycle = NaiveDate::from_epoch_days(days.rem_euclid(DAYS_IN_400_YEARS) as i32).unwrap_or_default();
    let year = i64::from(in_cycle.year()) + 400 * days.div_euclid(DAYS_IN_400_YEARS);
    let year = if (0..=9999).contains(&year) { format!("{year:04}") } else { format!("{year:+05}") };
    format!("{year}-{:02}-{:02}", in_cycle.month(), in_cycle.day())
}

fn date_time(Instant { seconds, nanos }: Instant) -> String {
    let clock = NaiveTime::from_num_seconds_from_midnight_opt(seconds.rem_euclid(DAY) as u32, nanos);
    format!("{}T{}", date(seconds.div_euclid(DAY)), clock.unwrap_or_default())
}

fn duration(Duration { months, days, seconds, nanos }: Duration) -> String {
    const NANOS: i128 = 1_000_000_000;
    let time = i128::from(seconds) * NANOS + i128::from(nanos);
    let (sign, whole) = (if time < 0 { "-" } else { "" }, time.abs() / NANOS);
    let fraction = format!(".{:09}", time.abs() % NANOS);
    format!("P{months}M{days}DT{sign}{whole}{}S", fraction.trim_end_matches('0').trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use crate::value::ValueType;

    #[test]
    fn times_are_iso_all_through_postgresql_s_calendar() {
        for (value_type, source, expected) in [
            (ValueType::Date, "0044-03-15 BC", "-0043-03-15"),
            (ValueType::Date, "5874897-12-31", "+5874897-12-31"),
            (ValueType::TimestampTz, "1969-12-31 23:59:59.25+00", "1969-12-31T23:59:59.250Z"),
            (ValueType::TimeTz, "01:02:03-05:30", "01:02:03-05:30"),
            (ValueType::Interval, "-1 years +3 days -00:00:00.5", "P-12M3DT-0.5S"),
            (ValueType::Interval, "00:01:40", "P0M0DT100S"),
        ] {
            assert_eq!(value_type.decode(source.as_bytes()).to_text(), expected);
        }
    }
}
