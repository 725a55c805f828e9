//! Between BSON and a script's data.
//!
//! A script sees an ObjectId as text and a decimal as a number, so that it can compare them, add them up and
//! write them anywhere. A mark on such values would have to pass through every operator and engine. In its place,
//! reading notes what each of them was, and writing the same value to MongoDB looks that up.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use mongodb::bson::oid::ObjectId;
use mongodb::bson::spec::BinarySubtype;
use mongodb::bson::{Binary, Bson, DateTime, Document, doc};

use crate::error::{Kind, Result};
use crate::item::{Attributes, Datum};
use crate::notaql::stores::json::{extended, print};
use crate::notaql::stores::shelf::Shelf;
use crate::value::Value;

/// Names may be data, and so without number.
const MOST_NAMES: usize = 10_000;

/// For the whole process, since one engine reads and another writes.
static ORIGINS: Mutex<Origins> = Mutex::new(Origins { originals: None, ordinary: BTreeSet::new() });

struct Origins {
    /// By what the script sees: once with the field's name, and once without, for a field that is renamed.
    originals: Option<Shelf>,
    /// Names of fields that held doubles or strings, which must not take the type of an equal value elsewhere.
    ordinary: BTreeSet<String>,
}

impl Origins {
    fn note(&mut self, name: &str, bson: &Bson) -> Result<()> {
        match bson {
            Bson::Document(fields) => fields.iter().try_for_each(|(name, it)| self.note(name, it)),
            Bson::Array(items) => items.iter().try_for_each(|it| self.note(name, it)),
            Bson::String(text) if object_id(text).is_some() => self.keep(name, bson),
            Bson::Double(_) | Bson::String(_) => {
                if self.ordinary.len() < MOST_NAMES && !self.ordinary.contains(name) {
                    self.ordinary.insert(name.to_owned());
                }
                Ok(())
            }
            Bson::Binary(Binary { subtype: BinarySubtype::Generic, .. })
            | Bson::Null
            | Bson::Undefined
            | Bson::Boolean(_)
            | Bson::Int32(_)
            | Bson::Int64(_)
            | Bson::DateTime(_)
            | Bson::ObjectId(_) => Ok(()),
            _ => self.keep(name, bson),
        }
    }

    fn keep(&mut self, name: &str, bson: &Bson) -> Result<()> {
        let (seen, original) = (print(&datum(bson)), encoded(&doc! { "it": bson })?);
        let shelf = match &mut self.originals {
            Some(shelf) => shelf,
            none => none.insert(Shelf::new()?),
        };
        shelf.put(format!("{seen}\0{name}").as_bytes(), &original)?;
        // Under another name, such a string is more likely the ObjectId that it spells.
        if matches!(bson, Bson::String(_)) { Ok(()) } else { shelf.put(seen.as_bytes(), &original).map(drop) }
    }

    fn original(&self, name: &str, datum: &Datum) -> Result<Option<Bson>> {
        let Some(shelf) = &self.originals else { return Ok(None) };
        let seen = print(datum);
        let found = match shelf.get(format!("{seen}\0{name}").as_bytes())? {
            None if !self.ordinary.contains(name) => shelf.get(seen.as_bytes())?,
            found => found,
        };
        Ok(found.and_then(|bytes| Document::from_reader(&bytes[..]).ok()?.remove("it")))
    }
}

pub fn read(document: Document) -> Result<Attributes> {
    let mut origins = ORIGINS.lock().unwrap_or_else(PoisonError::into_inner);
    document
        .into_iter()
        .map(|(name, bson)| origins.note(&name, &bson).map(|()| (name, datum(&bson))))
        .collect()
}

pub fn datum(bson: &Bson) -> Datum {
    Datum::Scalar(match bson {
        Bson::Array(items) => return Datum::List(items.iter().map(datum).collect()),
        Bson::Document(fields) => {
            return Datum::Object(fields.iter().map(|(name, it)| (name.clone(), datum(it))).collect());
        }
        Bson::Null | Bson::Undefined => Value::Null,
        Bson::Boolean(flag) => Value::Boolean(*flag),
        Bson::Int32(number) => Value::Integer((*number).into()),
        Bson::Int64(number) => Value::Integer(*number),
        Bson::Double(number) => Value::Float(*number),
        Bson::Decimal128(number) => extended::decimal(&number.to_string()),
        Bson::String(text) | Bson::Symbol(text) | Bson::JavaScriptCode(text) => Value::String(text.clone()),
        Bson::ObjectId(id) => Value::String(id.to_hex()),
        Bson::DateTime(at) => extended::date(at.timestamp_millis()),
        Bson::Binary(binary) => extended::binary(binary.bytes.clone(), binary.subtype.into()),
        other => Value::String(other.to_string()),
    })
}

/// `name` is that of the field that it is, or is in.
pub fn bson(name: &str, datum: &Datum, makes_object_ids: bool) -> Result<Bson> {
    let value = match datum {
        Datum::List(items) => {
            return items
                .iter()
                .map(|it| bson(name, it, makes_object_ids))
                .collect::<Result<_>>()
                .map(Bson::Array);
        }
        Datum::Object(fields) => {
            let fields =
                fields.iter().map(|(name, it)| Ok((name.clone(), bson(name, it, makes_object_ids)?)));
            return fields.collect::<Result<_>>().map(Bson::Document);
        }
        Datum::Scalar(value) => value,
    };
    if matches!(value, Value::Float(_) | Value::String(_) | Value::Bytes(_))
        && let Some(original) =
            ORIGINS.lock().unwrap_or_else(PoisonError::into_inner).original(name, datum)?
    {
        return Ok(original);
    }
    let date = |seconds: i64, nanos: u32| {
        DateTime::from_millis(seconds.saturating_mul(1000).saturating_add((nanos / 1_000_000).into())).into()
    };
    Ok(match value {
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
        Value::Point(x, y) => doc! { "x": x, "y": y }.into(),
        other => Bson::String(other.to_text()),
    })
}

/// Only as one prints, in lower case.
pub fn object_id(text: &str) -> Option<ObjectId> {
    (text.len() == 24).then(|| ObjectId::parse_str(text).ok().filter(|id| id.to_hex() == text))?
}

pub fn encoded(document: &Document) -> Result<Vec<u8>> {
    document.to_vec().map_err(|error| {
        Kind::Refused
            .because(format!("an item cannot be a document: {error}"))
            .remedy("check its attributes' names")
    })
}
