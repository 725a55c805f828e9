//! Debezium's forms of numbers, bits, times, JSON and list items, as PostgreSQL writes them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use num_bigint::BigInt;

pub const NANOS: i128 = 1_000_000_000;
/// The most digits that PostgreSQL has after the point.
const LARGEST_SCALE: u32 = 16_383;

pub fn unscaled(base64: &str, scale: i32) -> Option<String> {
    let number = BigInt::from_signed_bytes_be(&BASE64_STANDARD.decode(base64).ok()?);
    let (sign, places) = (
        if number < BigInt::ZERO { "-" } else { "" },
        Some(scale.unsigned_abs()).filter(|&it| it <= LARGEST_SCALE)? as usize,
    );
    let digits = number.magnitude().to_string();
    if scale <= 0 {
        return Some(format!("{sign}{digits}{}", "0".repeat(if digits == "0" { 0 } else { places })));
    }
    let digits = format!("{digits:0>width$}", width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    Some(format!("{sign}{whole}.{fraction}"))
}

pub fn plain_number(text: &str) -> Option<String> {
    match text {
        "NAN" | "NaN" => Some("NaN".to_owned()),
        "POSITIVE_INFINITY" | "Infinity" => Some("Infinity".to_owned()),
        "NEGATIVE_INFINITY" | "-Infinity" => Some("-Infinity".to_owned()),
        _ => text
            .parse::<f64>()
            .ok()
            .map(|float| if text.contains(['e', 'E']) { float.to_string() } else { text.to_owned() }),
    }
}

/// A bit string, from bytes of which the lowest comes first.
pub fn bits(bytes: &[u8], length: usize) -> String {
    let digits = String::from_iter(bytes.iter().rev().map(|byte| format!("{byte:08b}")));
    let digits = digits.trim_start_matches('0');
    "0".repeat(length.max(1).saturating_sub(digits.len())) + digits
}

/// A time as text. MySQL's may be negative, or longer than a day.
pub fn clock(nanos: i128) -> String {
    let (sign, seconds, micros) =
        (if nanos < 0 { "-" } else { "" }, nanos.abs() / NANOS, nanos.abs() % NANOS / 1000);
    let fraction = format!(".{micros:06}");
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// Converts a date or timestamp whose year may have a sign. The infinities come as years that PostgreSQL does not have.
pub fn in_era(iso: &str) -> Option<String> {
    let (year, rest) = iso.split_at(iso.get(1..)?.find('-')? + 1);
    let rest = rest.replace('T', " ");
    Some(match year.parse::<i32>().ok()? {
        5_874_898.. => "infinity".to_owned(),
        ..-4713 => "-infinity".to_owned(),
        year @ 1.. => format!("{year:04}{rest}"),
        year => format!("{:04}{rest} BC", 1 - year),
    })
}

/// Converts an interval such as `P1Y2M3DT4H5M6.78S`, in which every part is there and has its own sign.
pub fn interval(iso: &str) -> Option<String> {
    let parts = Vec::from_iter(iso.strip_prefix('P')?.split(char::is_alphabetic).filter(|it| !it.is_empty()));
    let [years, months, days, hours, minutes, seconds] = parts[..] else { return None };
    let [hours, minutes] = [hours, minutes].map(|it| it.parse::<i64>().ok().map(i128::from));
    let micros = (seconds.parse::<f64>().ok()? * 1e6).round() as i64;
    let time = clock((hours? * 60 + minutes?) * 60 * NANOS + i128::from(micros) * 1000);
    Some(format!("{years} years {months} mons {days} days {time}"))
}

/// JSON with one space after each comma and colon and no other, as MySQL and `jsonb` print it.
pub fn spaced(json: &str) -> String {
    let (mut text, mut is_in_string, mut is_escaped) = (String::with_capacity(json.len()), false, false);
    for character in json.chars() {
        match character {
            ',' | ':' if !is_in_string => text.extend([character, ' ']),
            ' ' if !is_in_string => {}
            _ => text.push(character),
        }
        is_in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
    }
    text
}

pub fn quoted(item: String) -> String {
    let is_plain = !item.is_empty()
        && !item.eq_ignore_ascii_case("null")
        && !item.contains(|it: char| it.is_ascii_whitespace() || "{},\"\\".contains(it));
    if is_plain { item } else { format!("\"{}\"", item.replace('\\', "\\\\").replace('"', "\\\"")) }
}
