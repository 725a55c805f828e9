//! What a key holds, what an item wants it to hold, and the commands that lead from one to the other.

use std::collections::{BTreeMap, BTreeSet};

use redis::Pipeline;

use crate::error::{Error, Kind, Result};
use crate::item::{Datum, Item};
use crate::notaql::stores::json::as_text;
use crate::notaql::stores::taken_apart;
use crate::value::{self, Value, exact_number};

const KEY: &str = "_k";
const VALUE: &str = "_v";

pub type Bytes = Vec<u8>;

#[derive(PartialEq)]
pub enum Entry {
    Absent,
    Text(Bytes),
    List(Vec<Bytes>),
    Set(BTreeSet<Bytes>),
    SortedSet(Vec<Bytes>),
    Hash(BTreeMap<Bytes, Bytes>),
    Other(String),
}

impl Entry {
    /// `parts` is the server's answer, which is empty if the key has gone meanwhile.
    pub fn new(type_name: String, mut parts: Vec<Bytes>) -> Self {
        match type_name.as_str() {
            "none" => Self::Absent,
            "string" | "list" | "set" | "zset" | "hash" if parts.is_empty() => Self::Absent,
            "string" => Self::Text(parts.remove(0)),
            "list" => Self::List(parts),
            "set" => Self::Set(parts.into_iter().collect()),
            "zset" => Self::SortedSet(parts),
            "hash" => {
                Self::Hash(parts.as_chunks().0.iter().cloned().map(|[name, value]| (name, value)).collect())
            }
            _ => Self::Other(type_name),
        }
    }

    pub fn into_item(self, key: &[u8], reads_numbers: bool) -> Option<Item> {
        let of = |bytes| datum(bytes, reads_numbers);
        let attributes = match self {
            Self::Absent | Self::Other(_) => return None,
            Self::Text(bytes) => vec![(VALUE.to_owned(), of(bytes))],
            Self::List(parts) | Self::SortedSet(parts) => {
                vec![(VALUE.to_owned(), Datum::List(parts.into_iter().map(of).collect()))]
            }
            Self::Set(parts) => vec![(VALUE.to_owned(), Datum::List(parts.into_iter().map(of).collect()))],
            Self::Hash(fields) => fields.into_iter().map(|(name, it)| (value::text(&name), of(it))).collect(),
        };
        Some(Item { id: Some(datum(key.to_vec(), reads_numbers)), attributes })
    }

    fn type_name(&self) -> &str {
        match self {
            Self::Absent => "nothing",
            Self::Text(_) => "string",
            Self::List(_) => "list",
            Self::Set(_) => "set",
            Self::SortedSet(_) => "sorted set",
            Self::Hash(_) => "hash",
            Self::Other(name) => name,
        }
    }
}

fn datum(bytes: Bytes, reads_numbers: bool) -> Datum {
    let is_plain = |text: &str| serde_json::from_str::<serde_json::Number>(text).is_ok();
    Datum::Scalar(match String::from_utf8(bytes) {
        Ok(text) if reads_numbers && is_plain(&text) => exact_number(&text).unwrap_or(Value::String(text)),
        Ok(text) => Value::String(text),
        Err(error) => Value::Bytes(error.into_bytes()),
    })
}

fn bytes(datum: &Datum) -> Bytes {
    match datum {
        Datum::Scalar(Value::Bytes(bytes)) => bytes.clone(),
        other => as_text(other).into_bytes(),
    }
}

pub fn no_key() -> Error {
    Kind::Usage.because("an item for Redis has no key").remedy("set OUT._k")
}

pub struct Wish {
    pub key: Bytes,
    content: Content,
}

enum Content {
    Nothing,
    Text(Bytes),
    List(Vec<Bytes>),
    /// None removes one.
    Fields(Vec<(Bytes, Option<Bytes>)>),
}

impl Wish {
    pub fn new(item: Item) -> Result<Self> {
        let (key, mut attributes) = taken_apart(item, KEY);
        let key = bytes(&key.ok_or_else(no_key)?);
        let value = attributes.iter().position(|it| it.0 == VALUE).map(|index| attributes.remove(index).1);
        let has_fields = attributes.iter().any(|it| !it.1.is_null());
        let content = match value {
            Some(value) if has_fields && !value.is_null() => {
                return Err(Kind::Usage
                    .because(format!(
                        "the key {:?} is given both `_v` and other attributes",
                        value::text(&key)
                    ))
                    .remedy("set OUT._v for a string or a list, or other attributes for a hash"));
            }
            Some(Datum::List(items)) if items.is_empty() => Content::Nothing,
            Some(Datum::List(items)) => Content::List(items.iter().map(bytes).collect()),
            Some(value) if !value.is_null() => Content::Text(bytes(&value)),
            Some(_) if attributes.is_empty() => Content::Nothing,
            _ => Content::Fields(
                attributes
                    .into_iter()
                    .map(|(name, it)| (name.into(), (!it.is_null()).then(|| bytes(&it))))
                    .collect(),
            ),
        };
        Ok(Self { key, content })
    }

    pub fn bytes(&self) -> usize {
        match &self.content {
            Content::Nothing => 0,
            Content::Text(text) => text.len(),
            Content::List(items) => items.iter().map(Vec::len).sum(),
            Content::Fields(fields) => fields.iter().flat_map(|it| &it.1).map(Vec::len).sum(),
        }
    }

    /// Adds no command if the key is as it should be. A key keeps its type and its time to live.
    pub fn fulfil(&self, entry: Entry, commands: &mut Pipeline) -> Result<()> {
        let key = &self.key;
        match (&self.content, entry) {
            // A hash has no `_v` to remove.
            (Content::Nothing, Entry::Absent | Entry::Hash(_) | Entry::Other(_)) => {}
            (Content::Nothing, _) => _ = commands.cmd("DEL").arg(key),
            (Content::Text(new), Entry::Text(old)) if *new == old => {}
            (Content::Text(new), Entry::Text(_) | Entry::Absent) => {
                commands.cmd("SET").arg(key).arg(new).arg("KEEPTTL");
            }
            (Content::List(new), Entry::List(old) | Entry::SortedSet(old)) if *new == old => {}
            (Content::List(new), Entry::List(_) | Entry::Absent) => {
                commands
                    .cmd("RPUSH")
                    .arg(key)
                    .arg(new)
                    .cmd("LTRIM")
                    .arg(key)
                    .arg(-(new.len() as i64))
                    .arg(-1);
            }
            (Content::List(new), Entry::Set(old)) => {
                let new = BTreeSet::from_iter(new.iter().cloned());
                new.difference(&old).for_each(|member| _ = commands.cmd("SADD").arg(key).arg(member));
                old.difference(&new).for_each(|member| _ = commands.cmd("SREM").arg(key).arg(member));
            }
            (Content::Fields(fields), Entry::Hash(old)) => set_fields(key, fields, &old, commands),
            (Content::Fields(fields), Entry::Absent) => set_fields(key, fields, &BTreeMap::new(), commands),
            (Content::Fields(fields), _) if fields.iter().all(|it| it.1.is_none()) => {}
            (_, entry) => {
                let cause = format!(
                    "the key {:?} holds a {}, which this item does not fit",
                    value::text(key),
                    entry.type_name()
                );
                return Err(Kind::Refused.because(cause).remedy("write to other keys, or delete that one"));
            }
        }
        Ok(())
    }
}

fn set_fields(
    key: &Bytes,
    fields: &[(Bytes, Option<Bytes>)],
    old: &BTreeMap<Bytes, Bytes>,
    commands: &mut Pipeline,
) {
    let mut changes = Vec::from_iter(fields.iter().filter(|(name, new)| old.get(name) != new.as_ref()));
    // Removals come last, since a hash that is empty for a moment loses its time to live.
    changes.sort_by_key(|it| it.1.is_none());
    for (name, new) in changes {
        match new {
            Some(value) => commands.cmd("HSET").arg(key).arg(name).arg(value),
            None => commands.cmd("HDEL").arg(key).arg(name),
        };
    }
}
