//! Cypher for a file, where values cannot be parameters. Each node has a temporary id until the script's end.

use std::fmt::Write;

use super::Index;
use super::connection::errors::FAILURE;
use super::mapped_indexes::MappedIndex;
use super::statements::cypher::{joined, labelled};
pub use super::statements::cypher::{quote, seeking};
use crate::plan::{Label, Plan, PropertyName, RelationshipType};
use crate::value::Value;

pub const OPENING: &str = "CREATE CONSTRAINT walgraph_import IF NOT EXISTS FOR (n:_WalgraphImport) REQUIRE n._walgraph_id IS UNIQUE;\n";
pub const CLOSING: &str =
    "MATCH (n:_WalgraphImport) CALL (n) { REMOVE n:_WalgraphImport, n._walgraph_id } IN TRANSACTIONS;
DROP CONSTRAINT walgraph_import;\n";

/// The action of a [`statement`] over a list of [`node`]s.
pub fn for_nodes(labels: &[Label]) -> String {
    format!("CREATE (n{}:_WalgraphImport {{_walgraph_id: r[0]}}) SET n += r[1]", labelled(labels))
}

/// The action of a [`statement`] over a list of [`relationship`]s.
pub fn for_relationships(kind: &RelationshipType) -> String {
    format!(
        "MATCH (a:_WalgraphImport {{_walgraph_id: r[0]}}) MATCH (b:_WalgraphImport {{_walgraph_id: r[1]}})
CREATE (a)-[e:{}]->(b) SET e = r[2]",
        quote(kind)
    )
}

pub fn node<'a>(id: u64, properties: impl Iterator<Item = (&'a PropertyName, &'a Value)>) -> String {
    format!("[{id}, {}]", map(properties))
}

pub fn relationship<'a>(
    ends: [u64; 2],
    properties: impl Iterator<Item = (&'a PropertyName, &'a Value)>,
) -> String {
    format!("[{}, {}, {}]", ends[0], ends[1], map(properties))
}

pub fn statement(items: &[String], action: &str) -> String {
    format!("UNWIND [\n  {}\n] AS r\n{action};\n", items.join(",\n  "))
}

/// The statements that make those of walgraph's indexes that are `wanted`, and those that the mapping asks for.
pub fn indexes(plan: &Plan, wanted: fn(&Index) -> bool) -> String {
    let own = Index::needed_by(plan).into_iter().filter(wanted).map(|index| index.creation());
    own.chain(MappedIndex::all(plan).iter().map(MappedIndex::creation)).map(|text| text + ";\n").collect()
}

/// An expression that stops the statement. Cypher has no way to raise an error, but the error of `date`
/// quotes the reason.
pub fn failure(reason: &str) -> String {
    format!("date({})", string(&format!("{FAILURE}{reason}")))
}

/// Whether Cypher has a literal for the value. Other values are written as their text.
pub fn has_literal(value: &Value) -> bool {
    !matches!(value, Value::Bytes(_)) && !value.has_odd_offset()
}

fn map<'a>(properties: impl Iterator<Item = (&'a PropertyName, &'a Value)>) -> String {
    format!(
        "{{{}}}",
        joined(properties.map(|(name, value)| format!("{}: {}", quote(name), literal(value))), ", ")
    )
}

pub fn literal(value: &Value) -> String {
    let function = match value {
        _ if !has_literal(value) => return string(&value.to_text()),
        Value::String(_) | Value::Bytes(_) => return string(&value.to_text()),
        Value::Null | Value::Boolean(_) | Value::Integer(_) | Value::Float(_) => return value.to_text(),
        Value::List(items) => return format!("[{}]", joined(items.iter().map(literal), ", ")),
        Value::Point(x, y) => return format!("point({{x: {x:?}, y: {y:?}}})"),
        Value::GeoPoint(x, y) => return format!("point({{longitude: {x:?}, latitude: {y:?}}})"),
        Value::Date(_) => "date",
        Value::LocalTime(_) => "localtime",
        Value::Time(_) => "time",
        Value::LocalDateTime(_) => "localdatetime",
        Value::DateTime(_) => "datetime",
        Value::Duration(_) => "duration",
    };
    format!("{function}('{}')", value.to_text())
}

fn string(text: &str) -> String {
    let (mut literal, has_escape) = (String::from("'"), text.contains("\\u"));
    for character in text.chars() {
        match character {
            // Neo4j expands \uXXXX before it parses, so a plain backslash could start one.
            '\\' if has_escape => literal.push_str("\\u005C\\u005C"),
            '\\' => literal.push_str("\\\\"),
            '\'' => literal.push_str("\\'"),
            '\n' => literal.push_str("\\n"),
            _ if character.is_control() => _ = write!(literal, "\\u{:04X}", u32::from(character)),
            _ => literal.push(character),
        }
    }
    literal + "'"
}
