//! From JSON to data. `serde_json::Value` would lose the members' order and the digits of long numbers.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::extended;
use crate::item::Datum;
use crate::value::{Value, exact_number};

/// As in MongoDB.
const MAX_DEPTH: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Plain,
    /// MongoDB's, in which some objects stand for a single value.
    Extended,
}

pub struct Flaw {
    /// How many lines after the first it is.
    pub line: u64,
    pub cause: String,
    pub remedy: &'static str,
}

impl From<serde_json::Error> for Flaw {
    fn from(error: serde_json::Error) -> Self {
        let report = error.to_string();
        Self {
            line: (error.line() as u64).saturating_sub(1),
            cause: format!("this is not JSON: {}", report.split(" at line ").next().unwrap_or_default()),
            remedy: "JSON has names and text in double quotes, no comments, no NaN or Infinity, and no comma before a closing bracket",
        }
    }
}

pub fn parse(json: &str, dialect: Dialect) -> Result<Datum, Flaw> {
    datum(json.trim(), dialect, 0)
}

fn datum(json: &str, dialect: Dialect, depth: usize) -> Result<Datum, Flaw> {
    let flaw = |cause, remedy| Flaw { line: 0, cause, remedy };
    if depth > MAX_DEPTH {
        return Err(flaw(
            format!("the nesting is deeper than {MAX_DEPTH} levels"),
            "nest the values less deeply",
        ));
    }
    let inner = |raw: &RawValue| datum(raw.get(), dialect, depth + 1);
    Ok(match json.as_bytes().first() {
        Some(b'{') => {
            let Members(members) = serde_json::from_str(json)?;
            let mut seen = HashSet::new();
            if let Some((twice, _)) = members.iter().find(|(name, _)| !seen.insert(name)) {
                return Err(flaw(format!("an object has the name `{twice}` twice"), "remove or rename one"));
            }
            let members = members.into_iter().map(|(name, raw)| Ok((name, inner(raw)?)));
            let members: Vec<_> = members.collect::<Result<_, Flaw>>()?;
            match &members[..] {
                [(name, content)]
                    if dialect == Dialect::Extended && extended::NAMES.contains(&name.as_str()) =>
                {
                    Datum::Scalar(extended::value(name, content).ok_or_else(|| {
                        flaw(
                            format!("`{name}` has a value that Extended JSON does not allow"),
                            "write it as mongoexport does",
                        )
                    })?)
                }
                _ => Datum::Object(members),
            }
        }
        Some(b'[') => Datum::List(
            serde_json::from_str::<Vec<&RawValue>>(json)?.into_iter().map(inner).collect::<Result<_, _>>()?,
        ),
        Some(b'"') => Datum::text(serde_json::from_str::<String>(json)?),
        Some(b'-' | b'0'..=b'9') => exact_number(json).map_or_else(|| Datum::text(json), Datum::Scalar),
        _ => Datum::Scalar(serde_json::from_str::<Option<bool>>(json)?.map_or(Value::Null, Value::Boolean)),
    })
}

struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    /// A dependency could turn on `preserve_order`, which would change every stored digest.
    #[test]
    fn serde_json_still_sorts_its_maps() {
        assert_eq!(serde_json::json!({"b": 1, "a": 2}).to_string(), r#"{"a":2,"b":1}"#);
    }
}
