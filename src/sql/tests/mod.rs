//! Tests of the compiler's steps, without a server. The integration tests hold its answers against PostgreSQL's.

mod refusals;
mod translations;

use std::collections::HashSet;

use super::refusal::{Position, Result};
use super::servers::Servers;
use super::{Language, Translation, translate};
use crate::error;
use crate::plan::{Mapping, PartPlan, Plan, derive};
use crate::postgres::Heading;
use crate::schema::fixture::{BIGINT, BOOL, DATE, DOUBLE, INT, REAL, TEXT, schema, table, text_array};
use crate::schema::{
    Casing, Column, ColumnSemantics, ForeignKey, KeySemantics, OnDelete, Schema, Semantics, Table, TableName,
    TableSemantics,
};

/// A small database and its default plan, with no graph to ask.
struct Shop {
    schema: Schema,
    semantics: Semantics,
    plan: Plan,
    /// What PostgreSQL would say of the statement's columns, as in `name text, count int8`.
    headings: &'static str,
    /// A table that the graph has yet to read.
    unread: Option<TableName>,
}

impl Shop {
    fn new(headings: &'static str) -> Self {
        let named = |name| table(name).column("id", INT).key(["id"]).column("name", TEXT);
        let person = named("person").column("age", INT).column("born", DATE).column("active", BOOL);
        let person = person.column("boss", INT).column("city_id", INT).column("tags", text_array());
        let friend = table("friend").column("a", INT).column("b", INT).key(["a", "b"]);
        let schema = schema([
            named("city").not_null(["name"]),
            person.references(["boss"], "person").references(["city_id"], "city"),
            friend.references(["a"], "person").references(["b"], "person"),
            named("product").column("weight", REAL).column("score", DOUBLE).column("stock", BIGINT),
            table("note").column("n", INT),
        ]);
        let semantics = Semantics {
            search_path: vec!["public".into()],
            time_zone: "UTC".into(),
            casing: Casing::Full,
            sorts_by_code_point: true,
            tables: schema.tables.iter().map(plain_semantics).collect(),
        };
        let plan = derive(&schema, &Mapping::default(), "test", &Plan::default());
        Self { schema, semantics, plan, headings, unread: None }
    }

    fn translate(&self, sql: &str, language: Language) -> error::Result<Translation> {
        translate(self, sql, language).map_err(|refusal| refusal.shown_in(sql))
    }
}

/// The semantics of a table without triggers, defaults, heirs or cascades.
fn plain_semantics(table: &Table) -> TableSemantics {
    let column = |it: &Column| ColumnSemantics {
        number: it.number,
        type_name: it.type_name.clone(),
        labels: None,
        is_composite: false,
        default: None,
    };
    let key = |it: &ForeignKey| KeySemantics {
        columns: it.columns().map(|column| table.columns[column].number).collect(),
        parent: it.parent,
        validated: true,
        on_delete: OnDelete::Refuse,
    };
    TableSemantics {
        oid: table.oid,
        heirs: Vec::new(),
        has_triggers: false,
        columns: table.columns.iter().map(column).collect(),
        foreign_keys: table.foreign_keys.iter().map(key).collect(),
    }
}

impl Servers for Shop {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn semantics(&self) -> &Semantics {
        &self.semantics
    }

    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn trouble(&self, table: &TableName) -> Option<(String, String)> {
        (self.unread.as_ref() == Some(table)).then(|| ("it has yet to be read".into(), "wait".into()))
    }

    fn has_waiting_rows(&self, _: &PartPlan) -> error::Result<bool> {
        Ok(false)
    }

    fn has_graph(&self) -> bool {
        false
    }

    fn probe(&self, cypher: &str) -> error::Result<HashSet<usize>> {
        panic!("there is no graph to run {cypher}")
    }

    fn describe(&self, _: &str) -> Result<Vec<Heading>> {
        let headings = self.headings.split(", ").filter_map(|heading| heading.split_once(' '));
        Ok(headings
            .map(|(name, type_name)| Heading { name: name.into(), type_name: type_name.into() })
            .collect())
    }

    fn view_definition(&self, name: &str) -> error::Result<Option<String>> {
        Ok((name == "\"hashed\"").then(|| "SELECT id,\n md5(name) AS hash FROM person;".to_owned()))
    }

    fn evaluate(&self, constant: &str, _: Position) -> Result<Option<String>> {
        panic!("only PostgreSQL can evaluate {constant}")
    }
}
