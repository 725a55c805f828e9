//! One field of a JSON document, as a property.

use std::collections::{BTreeSet, HashMap};
use std::mem::discriminant;

use serde_json::value::RawValue;

use super::{Value, ValueType, number, text};

/// Each step of `path` is an object's key or an array's index. What no other property type holds exactly is
/// its JSON text.
pub fn field(document: &[u8], path: &[String]) -> Value {
    let document = text(document);
    match at(&document, path) {
        None | Some("null") => Value::Null,
        Some(json) => scalar(json).or_else(|| list(json)).unwrap_or_else(|| Value::String(json.to_owned())),
    }
}

/// The field's string, number or Boolean, or those among its items, each as a value of PostgreSQL's with its type.
pub fn field_scalars(document: &[u8], path: &[String]) -> Vec<(ValueType, Vec<u8>)> {
    let document = text(document);
    let Some(json) = at(&document, path) else { return Vec::new() };
    let typed = |json: &str| match json.as_bytes().first()? {
        b'"' => Some((ValueType::Text, serde_json::from_str::<String>(json).ok()?.into_bytes())),
        flag @ (b't' | b'f') => Some((ValueType::Boolean, vec![*flag])),
        b'-' | b'0'..=b'9' => Some((ValueType::Numeric, json.into())),
        _ => None,
    };
    items(json).unwrap_or_else(|| vec![json]).into_iter().filter_map(typed).collect()
}

fn at<'a>(document: &'a str, path: &[String]) -> Option<&'a str> {
    path.iter().try_fold(document.trim(), |json, step| member(json, step))
}

/// A document in which each of `paths` leads to the same, and that has nothing else.
pub fn excerpt(json: &str, paths: &[&[String]]) -> String {
    if paths.iter().any(|path| path.is_empty()) {
        return json.to_owned();
    }
    let entry = |step: &String| {
        let rests = Vec::from_iter(paths.iter().filter(|path| path[0] == *step).map(|path| &path[1..]));
        Some(format!("{}:{}", serde_json::json!(step), excerpt(member(json.trim(), step)?, &rests)))
    };
    let steps = BTreeSet::from_iter(paths.iter().map(|path| &path[0]));
    format!("{{{}}}", Vec::from_iter(steps.into_iter().filter_map(entry)).join(","))
}

fn member<'a>(json: &'a str, step: &str) -> Option<&'a str> {
    match json.starts_with('[') {
        true => items(json)?.get(step.parse::<usize>().ok()?).copied(),
        false => Some(serde_json::from_str::<HashMap<String, &RawValue>>(json).ok()?.get(step)?.get()),
    }
}

fn items(json: &str) -> Option<Vec<&str>> {
    Some(serde_json::from_str::<Vec<&RawValue>>(json).ok()?.into_iter().map(RawValue::get).collect())
}

fn scalar(json: &str) -> Option<Value> {
    match json.as_bytes().first()? {
        b'"' => serde_json::from_str(json).ok().map(Value::String),
        b't' | b'f' => Some(Value::Boolean(json == "true")),
        b'-' | b'0'..=b'9' if json.contains(['.', 'e', 'E']) => float(json),
        b'-' | b'0'..=b'9' => json.parse().ok().map(Value::Integer),
        _ => None,
    }
}

fn float(json: &str) -> Option<Value> {
    number::float_of(json).map(Value::Float)
}

/// Whole numbers among fractions are floats too.
fn list(json: &str) -> Option<Value> {
    let items = items(json)?;
    let alike = |read: fn(&str) -> Option<Value>| {
        let values: Vec<Value> = items.iter().map(|item| read(item)).collect::<Option<_>>()?;
        values.iter().all(|it| discriminant(it) == discriminant(&values[0])).then_some(Value::List(values))
    };
    alike(scalar).or_else(|| alike(float))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(document: &str, path: &str) -> Value {
        field(document.as_bytes(), &Vec::from_iter(path.split('.').map(String::from)))
    }

    #[test]
    fn an_excerpt_has_the_fields_and_nothing_else() {
        let paths =
            ["a.1.b", "a.1.c", "n", "none"].map(|path| Vec::from_iter(path.split('.').map(String::from)));
        let document = r#" {"a": ["secret", {"b": [1, 2], "d": "secret"}], "n": 1.50, "s": "secret"}"#;
        let excerpt = excerpt(document, &paths.each_ref().map(Vec::as_slice));
        assert_eq!(excerpt, r#"{"a":{"1":{"b":[1, 2]}},"n":1.50}"#);
        assert_eq!(at(&excerpt, "a.1.b"), at(document, "a.1.b"));
    }

    #[test]
    fn a_path_leads_through_objects_and_arrays() {
        let document = r#" {"a": {"0": [true, {"b": "x\n"}]}, "n": null} "#;
        assert_eq!(at(document, "a.0.1.b"), Value::String("x\n".into()));
        assert_eq!(at(document, "a.0.0"), Value::Boolean(true));
        for absent in ["n", "n.x", "z", "a.0.2", "a.0.b", "a.0.0.0"] {
            assert_eq!(at(document, absent), Value::Null, "{absent}");
        }
    }

    #[test]
    fn no_digit_is_lost() {
        let of = |json: &str| at(&format!("[{json}]"), "0");
        assert_eq!(of("-12"), Value::Integer(-12));
        assert_eq!(of("1.50"), Value::Float(1.5));
        assert_eq!(of("-1.2345678901234568e-05"), Value::Float(-1.234_567_890_123_456_8e-5));
        assert_eq!(of("[1, 2.5]"), Value::List(vec![Value::Float(1.0), Value::Float(2.5)]));
        assert_eq!(of("[]"), Value::List(Vec::new()));
        for json in [
            "9223372036854775808",
            "0.10000000000000000001",
            "1e400",
            "1e-400",
            "[1, null]",
            r#"[1, "a"]"#,
            "{}",
        ] {
            assert_eq!(of(json), Value::String(json.into()));
        }
    }
}
