//! Dates, times and intervals, as PostgreSQL prints them in the ISO and `postgres` styles.

use chrono::{FixedOffset, NaiveDate, NaiveTime, Timelike};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

pub(super) const DAY: i64 = 86_400;
const MICROS: i128 = 1_000_000;
pub(super) const DAYS_IN_400_YEARS: i64 = 146_097;

/// Counted from 1970-01-01. PostgreSQL's calendar reaches further than chrono's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Instant {
    pub seconds: i64,
    pub nanos: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Time {
    pub clock: NaiveTime,
    #[serde(serialize_with = "write_offset", deserialize_with = "read_offset")]
    pub offset: FixedOffset,
}

/// As Neo4j stores it: the fraction of a second is never negative.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Duration {
    pub months: i64,
    pub days: i64,
    pub seconds: i64,
    pub nanos: u32,
}

fn write_offset<S: Serializer>(offset: &FixedOffset, serializer: S) -> Result<S::Ok, S::Error> {
    offset.local_minus_utc().serialize(serializer)
}

fn read_offset<'de, D: Deserializer<'de>>(deserializer: D) -> Result<FixedOffset, D::Error> {
    FixedOffset::east_opt(i32::deserialize(deserializer)?).ok_or_else(|| de::Error::custom("no such offset"))
}

impl Instant {
    /// The day that begins at this instant, if one does.
    pub fn midnight_of(self) -> Option<i64> {
        (self.seconds % DAY == 0 && self.nanos == 0).then_some(self.seconds / DAY)
    }
}

impl Duration {
    /// The length by which PostgreSQL compares intervals: a month is 30 days, a day 24 hours.
    pub fn span(self) -> i128 {
        let days = i128::from(self.months) * 30 + i128::from(self.days);
        (days * i128::from(DAY) + i128::from(self.seconds)) * MICROS + i128::from(self.nanos / 1000)
    }
}

/// A date, or a timestamp with no zone or at UTC.
pub fn instant(text: &str) -> Option<Instant> {
    let (text, before_christ) = text.strip_suffix(" BC").map_or((text, false), |rest| (rest, true));
    let (date, time) = text.split_once(' ').unwrap_or((text, "00:00:00"));
    let [year, month, day] = parts(date, '-')?;
    let year = i64::from(year.parse::<i32>().ok()?);
    let year = if before_christ { 1 - year } else { year };
    // The calendar repeats every 400 years.
    let in_cycle =
        NaiveDate::from_ymd_opt(year.rem_euclid(400) as i32, month.parse().ok()?, day.parse().ok()?)?;
    let days = i64::from(in_cycle.to_epoch_days()) + year.div_euclid(400) * DAYS_IN_400_YEARS;
    let clock = clock(time.strip_suffix("+00").unwrap_or(time))?;
    Some(Instant {
        seconds: days * DAY + i64::from(clock.num_seconds_from_midnight()),
        nanos: clock.nanosecond(),
    })
}

pub fn clock(text: &str) -> Option<NaiveTime> {
    let micros = micros(text)?;
    NaiveTime::from_num_seconds_from_midnight_opt((micros / MICROS).try_into().ok()?, nanos_of(micros))
}

pub fn zoned_clock(text: &str) -> Option<Time> {
    let (time, zone) = text.split_at(text.find(['+', '-'])?);
    let mut seconds = 0;
    for (part, unit) in zone[1..].split(':').zip([3600, 60, 1]) {
        seconds += i32::from(part.parse::<u8>().ok()?) * unit;
    }
    let offset = FixedOffset::east_opt(if zone.starts_with('-') { -seconds } else { seconds })?;
    Some(Time { clock: clock(time)?, offset })
}

pub fn interval(text: &str) -> Option<Duration> {
    let (mut months, mut days, mut time) = (0, 0, 0);
    let mut words = text.split(' ');
    while let Some(word) = words.next() {
        if word.contains(':') {
            time = micros(word.trim_start_matches(['+', '-']))? * if word.starts_with('-') { -1 } else { 1 };
            continue;
        }
        let count = i64::from(word.parse::<i32>().ok()?);
        match words.next()?.trim_end_matches('s') {
            "year" => months += count * 12,
            "mon" => months += count,
            "day" => days += count,
            _ => return None,
        }
    }
    Some(Duration { months, days, seconds: time.div_euclid(MICROS).try_into().ok()?, nanos: nanos_of(time) })
}

/// `H:MM:SS[.ffffff]`, with any number of hours.
fn micros(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let number = |digits: &str| digits.parse::<u64>().ok().map(i128::from);
    let [hours, minutes, seconds] = parts(whole, ':')?;
    let scale = 10_i128.pow(6_usize.checked_sub(fraction.len())? as u32);
    Some(
        (number(hours)? * 3600 + number(minutes)? * 60 + number(seconds)?) * MICROS
            + number(fraction)? * scale,
    )
}

fn nanos_of(micros: i128) -> u32 {
    micros.rem_euclid(MICROS) as u32 * 1000
}

fn parts(text: &str, separator: char) -> Option<[&str; 3]> {
    let mut parts = text.splitn(3, separator);
    Some([parts.next()?, parts.next()?, parts.next()?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_calendar_covers_all_of_postgresql() {
        let day = |text| instant(text).and_then(Instant::midnight_of);
        assert_eq!(day("1970-01-02"), Some(1));
        assert_eq!(day("4714-11-24 BC"), Some(-2_440_588));
        assert_eq!(day("5874897-12-31"), Some(2_145_042_905));
        assert_eq!(instant("1969-12-31 23:59:59.25+00"), Some(Instant { seconds: -1, nanos: 250_000_000 }));
    }

    #[test]
    fn each_part_of_an_interval_has_its_own_sign() {
        let mixed = interval("-1 years -2 mons +3 days -00:00:01.5").unwrap();
        assert_eq!(mixed, Duration { months: -14, days: 3, seconds: -2, nanos: 500_000_000 });
        assert_eq!(interval("1 mon").unwrap().span(), interval("29 days 24:00:00").unwrap().span());
    }
}
