//! Between BSON and a script's data.
//!
//! A script sees an ObjectId as text and a decimal as a number, so that it can compare them, add them up and
//! write them anywhere. Such a value is read as a [`Datum::Native`], from which a copy gets its type back.

use mongodb::bson::oid::ObjectId;
use mongodb::bson::spec::BinarySubtype;
use mongodb::bson::{Binary, Bson, DateTime, Document, Uuid, doc};

use crate::item::{Attributes, Datum};
use crate::notaql::stores::json::extended;
use crate::value::Value;

pub fn read(document: &Document) -> Attributes {
    document.iter().map(|(name, it)| (name.clone(), datum(it))).collect()
}

/// Only what a script sees of it.
pub fn seen(bson: &Bson) -> Datum {
    let mut datum = datum(bson);
    datum.simplify();
    datum
}

fn datum(bson: &Bson) -> Datum {
    let native = |value: Value| match (doc! { "": bson }).to_vec() {
        Ok(bytes) => Datum::Native(value.into(), bytes.into()),
        Err(_) => Datum::Scalar(value),
    };
    match bson {
        Bson::Array(items) => Datum::List(items.iter().map(datum).collect()),
        Bson::Document(fields) => Datum::Object(read(fields)),
        Bson::Null | Bson::Undefined => Datum::NULL,
        Bson::Boolean(flag) => Value::Boolean(*flag).into(),
        Bson::Int32(number) => Value::Integer((*number).into()).into(),
        Bson::Double(number) => Value::Float(*number).into(),
        Bson::DateTime(at) => extended::date(at.timestamp_millis()).into(),
        Bson::String(text) if object_id(text).is_none() => Datum::text(text),
        Bson::Binary(Binary { subtype: BinarySubtype::Generic, bytes }) => Value::Bytes(bytes.clone()).into(),
        Bson::Binary(binary) => native(extended::binary(binary.bytes.clone(), binary.subtype.into())),
        Bson::Int64(number) => native(Value::Integer(*number)),
        Bson::Decimal128(number) => native(extended::decimal(&number.to_string())),
        Bson::String(text) | Bson::Symbol(text) => native(Value::String(text.clone())),
        Bson::ObjectId(id) => native(Value::String(id.to_hex())),
        other => native(Value::String(other.to_string())),
    }
}

/// A patch gives what it would make of nothing.
pub fn bson(datum: &Datum, makes_object_ids: bool) -> Bson {
    let field = |(name, it): &(String, Datum)| (name.clone(), bson(it, makes_object_ids));
    match datum {
        Datum::Scalar(value) => scalar(value, makes_object_ids),
        Datum::List(items) => Bson::Array(items.iter().map(|it| bson(it, makes_object_ids)).collect()),
        Datum::Object(members) => Bson::Document(members.iter().map(field).collect()),
        Datum::Native(value, bytes) => {
            let original = Document::from_reader(&bytes[..]).ok().and_then(|mut it| it.remove(""));
            original.unwrap_or_else(|| scalar(value, makes_object_ids))
        }
        Datum::Patch(members) => {
            let fields = Document::from_iter(members.iter().map(field).filter(|it| it.1 != Bson::Null));
            if fields.is_empty() { Bson::Null } else { fields.into() }
        }
    }
}

fn scalar(value: &Value, makes_object_ids: bool) -> Bson {
    let date = |seconds: i64, nanos: u32| {
        DateTime::from_millis(seconds.saturating_mul(1000).saturating_add((nanos / 1_000_000).into())).into()
    };
    match value {
        Value::Null => Bson::Null,
        Value::Boolean(flag) => Bson::Boolean(*flag),
        Value::Integer(number) => i32::try_from(*number).map_or(Bson::Int64(*number), Bson::Int32),
        Value::Float(number) => Bson::Double(*number),
        Value::String(text) => {
            object_id(text).filter(|_| makes_object_ids).map_or_else(|| text.into(), Bson::ObjectId)
        }
        Value::Bytes(bytes) => Binary { subtype: BinarySubtype::Generic, bytes: bytes.clone() }.into(),
        Value::Date(days) => date(days.saturating_mul(86_400), 0),
        Value::LocalDateTime(at) | Value::DateTime(at) => date(at.seconds, at.nanos),
        Value::GeoPoint(x, y) => doc! { "type": "Point", "coordinates": [x, y] }.into(),
        Value::Point(x, y) => doc! { "x": x, "y": y }.into(),
        other => Bson::String(other.to_text()),
    }
}

/// The id that is the same to a script, and another to MongoDB: an ObjectId or a UUID, and its text.
pub fn twin(id: &Bson) -> Option<Bson> {
    match id {
        Bson::ObjectId(id) => Some(id.to_hex().into()),
        Bson::Binary(binary) => binary.to_uuid().ok().map(|it| it.to_string().into()),
        Bson::String(text) => object_id(text)
            .map(Bson::from)
            .or_else(|| Uuid::parse_str(text).ok().filter(|it| it.to_string() == *text).map(Bson::from)),
        _ => None,
    }
}

/// Only as one prints, in lower case.
fn object_id(text: &str) -> Option<ObjectId> {
    (text.len() == 24).then(|| ObjectId::parse_str(text).ok().filter(|id| id.to_hex() == text))?
}
