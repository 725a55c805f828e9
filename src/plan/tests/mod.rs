//! Tests of plans, from schemas that are written down here.

mod derivation;
mod links;
mod mapping;
mod migration;
mod models;
mod names;
mod secrets;

use super::{Arrow, Mapping, PartPlan, Plan, derive};
use crate::config::{Environment, Settings};
use crate::schema::Schema;
use crate::schema::fixture::{INT, TEXT, TableBuilder, name, schema, table};

/// A table whose key is its one column, `id`.
fn keyed(name: &str) -> TableBuilder {
    table(name).column("id", INT).key(["id"])
}

fn author() -> TableBuilder {
    keyed("author").oid(20_000).column("name", TEXT)
}

fn book() -> TableBuilder {
    keyed("book")
        .oid(21_000)
        .column("title", TEXT)
        .column("author_id", INT)
        .references(["author_id"], "author")
}

fn tag() -> TableBuilder {
    table("tag").oid(22_000).column("name", TEXT).key(["name"])
}

fn book_tag() -> TableBuilder {
    let columns =
        table("book_tag").oid(23_000).column("book_id", INT).column("tag", TEXT).column("weight", INT);
    columns.key(["book_id", "tag"]).references(["book_id"], "book").references(["tag"], "tag")
}

fn library() -> Schema {
    schema([author(), book(), tag(), book_tag()])
}

/// The mapping of a configuration file with this text.
fn mapping(toml: &str) -> Mapping {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, toml).unwrap();
    Settings::load(Some(file.path()), &Environment::new(), Vec::new()).unwrap().mapping
}

/// The plan that follows `previous`, with `entries` as the section `mapping.tables`. It may have mistakes.
fn next_plan(schema: &Schema, entries: &str, previous: &Plan) -> Plan {
    derive(schema, &mapping(&format!("[mapping.tables]\n{entries}")), "test", previous)
}

/// The first plan for a configuration file with this text. It must have no mistakes.
fn configured(schema: &Schema, toml: &str) -> Plan {
    let plan = derive(schema, &mapping(toml), "test", &Plan::default());
    assert_eq!(plan.mistakes, []);
    plan
}

/// The first plan with `entries` as the section `mapping.tables`. It must have no mistakes.
fn plan(schema: &Schema, entries: &str) -> Plan {
    configured(schema, &format!("[mapping.tables]\n{entries}"))
}

/// The first part of a table.
fn part<'a>(plan: &'a Plan, table: &str) -> &'a PartPlan {
    &plan.parts(&name(table))[0]
}

/// Each part's shape, in load order.
fn shapes(plan: &Plan) -> Vec<String> {
    plan.tables.iter().map(|part| part.shape.to_string()).collect()
}

/// Each kind of relationship in the graph, in load order.
fn arrows(plan: &Plan) -> Vec<String> {
    let shown = |it: Arrow| format!("{} -{}-> {}", it.start, it.relationship_type, it.end);
    plan.tables.iter().flat_map(|part| part.shape.arrows()).map(shown).collect()
}

fn properties(part: &PartPlan) -> Vec<&str> {
    part.properties.iter().map(|property| property.name.as_ref()).collect()
}

fn columns(part: &PartPlan) -> Vec<&str> {
    part.columns.iter().map(|column| column.name.as_str()).collect()
}

fn causes(plan: &Plan) -> Vec<&str> {
    plan.mistakes.iter().map(|mistake| mistake.cause.as_str()).collect()
}
