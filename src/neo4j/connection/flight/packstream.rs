//! PackStream, the encoding of Bolt's messages. The driver does not export its own.

use bytes::{Buf, BufMut};
use chrono::{NaiveTime, Timelike};
use serde_json::Value as Json;

use crate::neo4j::connection::bolt::CARTESIAN;
use crate::value::{Instant, Value, WGS_84};

const NULL: u8 = 0xC0;
const FLOAT: u8 = 0xC1;
const FALSE: u8 = 0xC2;
const TRUE: u8 = 0xC3;
const STRUCTURE: u8 = 0xB0;
/// The first of the markers for 1, 2, 4 and 8 bytes.
const INTEGER: u8 = 0xC8;
/// The first of the markers for a length of 1, 2 and 4 bytes.
const BYTES: u8 = 0xCC;
const TEXT: u8 = 0xD0;
const LIST: u8 = 0xD4;
const MAP: u8 = 0xD8;
/// The markers that have a length below 16 in their lower half.
const TINY_TEXT: u8 = 0x80;
const TINY_LIST: u8 = 0x90;
const TINY_MAP: u8 = 0xA0;

/// How deep the answers to a flight are nested at most. A notification's position is the deepest.
const DEEPEST: usize = 16;

/// A message that is being packed. A list or a map is followed by as many items or pairs as it announces.
pub struct Message(Vec<u8>);

impl Message {
    pub fn new(tag: u8, fields: u8) -> Self {
        Self(vec![STRUCTURE + fields, tag])
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.length(Some(TINY_TEXT), TEXT, text.len()).put(text.as_bytes())
    }

    pub fn list(&mut self, items: usize) -> &mut Self {
        self.length(Some(TINY_LIST), LIST, items)
    }

    /// A whole list. Its items are packed one by one, so they are never all in memory.
    pub fn values(&mut self, items: impl ExactSizeIterator<Item = Value>) -> &mut Self {
        self.list(items.len());
        items.fold(self, |message, item| message.value(&item))
    }

    pub fn map(&mut self, pairs: usize) -> &mut Self {
        self.length(Some(TINY_MAP), MAP, pairs)
    }

    pub fn value(&mut self, value: &Value) -> &mut Self {
        let nanos = |it: &NaiveTime| {
            i64::from(it.num_seconds_from_midnight()) * 1_000_000_000 + i64::from(it.nanosecond())
        };
        match value {
            Value::Null => self.put(&[NULL]),
            Value::Boolean(flag) => self.put(&[if *flag { TRUE } else { FALSE }]),
            Value::Integer(number) => self.integer(*number),
            Value::Float(number) => self.float(*number),
            Value::String(text) => self.text(text),
            Value::Bytes(bytes) => self.length(None, BYTES, bytes.len()).put(bytes),
            Value::Date(days) => self.structure(b'D', &[*days]),
            Value::LocalTime(clock) => self.structure(b't', &[nanos(clock)]),
            Value::Time(it) => self.structure(b'T', &[nanos(&it.clock), it.offset.local_minus_utc().into()]),
            Value::LocalDateTime(Instant { seconds, nanos }) => {
                self.structure(b'd', &[*seconds, (*nanos).into()])
            }
            Value::DateTime(Instant { seconds, nanos }) => {
                self.structure(b'F', &[*seconds, (*nanos).into(), 0])
            }
            Value::Duration(it) => self.structure(b'E', &[it.months, it.days, it.seconds, it.nanos.into()]),
            Value::Point(x, y) => self.put(&[STRUCTURE + 3, b'X']).integer(CARTESIAN).float(*x).float(*y),
            Value::GeoPoint(x, y) => {
                self.put(&[STRUCTURE + 3, b'X']).integer(WGS_84.into()).float(*x).float(*y)
            }
            Value::List(items) => items.iter().fold(self.list(items.len()), Self::value),
        }
    }

    fn structure(&mut self, tag: u8, fields: &[i64]) -> &mut Self {
        fields.iter().copied().fold(self.put(&[STRUCTURE + fields.len() as u8, tag]), Self::integer)
    }

    fn integer(&mut self, number: i64) -> &mut Self {
        match i32::try_from(number) {
            Ok(-16..=127) => self.put(&[number as u8]),
            Ok(number) => self.put(&[INTEGER + 2]).put(&number.to_be_bytes()),
            Err(_) => self.put(&[INTEGER + 3]).put(&number.to_be_bytes()),
        }
    }

    fn float(&mut self, number: f64) -> &mut Self {
        self.put(&[FLOAT]).put(&number.to_be_bytes())
    }

    fn length(&mut self, tiny: Option<u8>, marker: u8, length: usize) -> &mut Self {
        match (tiny, length) {
            (Some(tiny), ..16) => self.put(&[tiny + length as u8]),
            (_, ..256) => self.put(&[marker, length as u8]),
            _ => self.put(&[marker + 2]).put(&(length as u32).to_be_bytes()),
        }
    }

    /// Adds bytes that are packed already.
    pub fn put(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.put_slice(bytes);
        self
    }
}

/// An answer's tag and its field, which is null if it has none. Returns `None` for anything that JSON could not hold,
/// since no answer to a flight has that.
pub fn unpack_answer(mut bytes: &[u8]) -> Option<(u8, Json)> {
    let (fields, tag) = (bytes.try_get_u8().ok()?, bytes.try_get_u8().ok()?);
    Some((tag, if fields == STRUCTURE { Json::Null } else { unpack(&mut bytes, DEEPEST)? }))
}

fn unpack(bytes: &mut &[u8], depth: usize) -> Option<Json> {
    let (marker, depth) = (bytes.try_get_u8().ok()?, depth.checked_sub(1)?);
    let width = 1 << (marker & 3);
    let (kind, length) = match marker {
        NULL => return Some(Json::Null),
        FALSE | TRUE => return Some((marker == TRUE).into()),
        FLOAT => return Some(bytes.try_get_f64().ok()?.into()),
        ..TINY_TEXT | 0xF0.. => return Some(marker.cast_signed().into()),
        INTEGER..BYTES => return Some(bytes.try_get_int(width).ok()?.into()),
        TINY_TEXT..STRUCTURE => (marker & 0xF0, usize::from(marker & 0x0F)),
        _ => (marker & !3, usize::try_from(bytes.try_get_uint(width).ok()?).ok()?),
    };
    match kind {
        TINY_TEXT | TEXT => Some(String::from_utf8_lossy(bytes.split_off(..length)?).into()),
        TINY_LIST | LIST => (0..length).map(|_| unpack(bytes, depth)).collect(),
        TINY_MAP | MAP => (0..length)
            .map(|_| Some((unpack(bytes, depth)?.as_str()?.to_owned(), unpack(bytes, depth)?)))
            .collect(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn packed(value: Value) -> String {
        hex::encode(&Message::new(0, 1).value(&value).bytes()[2..])
    }

    #[test]
    fn values_are_packed_as_the_specification_has_them() {
        assert_eq!(packed(Value::Integer(-16)), "f0");
        assert_eq!(packed(Value::Integer(i64::MIN)), "cb8000000000000000");
        assert_eq!(packed(Value::Float(1.23)), "c13ff3ae147ae147ae");
        assert_eq!(packed(Value::Bytes(vec![1, 2, 3])), "cc03010203");
        assert_eq!(packed(Value::List(vec![Value::String("A".into()), Value::Null])), "928141c0");
        assert_eq!(packed(Value::Date(-1)), "b144ff");
    }

    #[test]
    fn what_was_packed_is_unpacked_at_each_width() {
        for length in [0, 15, 16, 255, 256, 70_000] {
            let (text, number) = ("x".repeat(length), -(length as i64).pow(2));
            let mut message = Message::new(0x71, 1);
            message.map(1).text(&text).value(&Value::List(vec![Value::Integer(number); length]));
            assert_eq!(unpack_answer(message.bytes()), Some((0x71, json!({text: vec![number; length]}))));
        }
        assert_eq!(
            unpack_answer(&[0xB1, 0x71, 0x92, 0xC8, 0x80, 0xC9, 0xFF, 0]),
            Some((0x71, json!([-128, -256])))
        );
    }

    #[test]
    fn an_answer_that_is_cut_short_or_nested_without_end_is_refused() {
        assert_eq!(unpack_answer(&[0xB1, 0x70, 0xD2, 0xFF, 0xFF, 0xFF, 0xFF]), None);
        assert_eq!(unpack_answer(&[0xB1, 0x70, 0xD6, 0xFF, 0xFF, 0xFF, 0xFF]), None);
        assert_eq!(unpack_answer(&[&[0xB1, 0x70][..], &[0x91; 100_000], &[1]].concat()), None);
    }
}
