//! Reads what `mysqldump --no-data` or `pg_dump --schema-only` wrote.
//!
//! A dump has much that no parser knows, in defaults, checks, functions and options. So it is cut into statements
//! and clauses by its tokens, and only names, types and keys are parsed.

mod assemble;
mod cautions;
mod column;
mod server;
mod statement;
mod tokens;
mod types;

pub use types::{ColumnType, Form};

use std::collections::HashMap;

use crate::config::InstanceName;
use crate::error::{Kind, Result};
use crate::plan::{Mapping, Mistake, PartPlan, Plan, SettingError, derive};
use crate::schema::{Oid, Schema, Table, TableName};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    MySql,
    Postgres,
}

pub struct Ddl {
    pub dialect: Dialect,
    /// The dump's tables. A column's number is its place, from 1.
    pub schema: Schema,
    pub types: HashMap<Oid, Vec<ColumnType>>,
    /// The cascades that the source's log leaves out.
    pub cascades: Vec<Cascade>,
    /// Each table and partition, with the table that has its rows.
    owners: HashMap<TableName, Oid>,
    /// The first database of a MySQL dump that names any. Its tables are in `public`.
    pub first_database: Option<String>,
    notes: Vec<String>,
}

/// What the source does to children when their parent changes.
#[derive(Debug, Clone)]
pub struct Cascade {
    pub child: Oid,
    pub parent: Oid,
    /// The index of each column, and of the parent's that it refers to.
    pub pairs: Vec<(usize, usize)>,
    pub on_delete: Option<Action>,
    pub on_update: Option<Action>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Cascade,
    SetNull,
}

impl Ddl {
    /// Parses a dump. `file` is its name, for errors. `are_cascades_logged` wins over what the dump tells
    /// of its server.
    pub fn parse(text: &str, file: &str, are_cascades_logged: Option<bool>) -> Result<Self> {
        let is_mysql = ["CREATE TABLE `", "ENGINE=", "-- MySQL dump", "-- MariaDB dump"]
            .iter()
            .any(|it| text.contains(it));
        let dialect = if is_mysql && !text.contains("-- PostgreSQL database dump") {
            Dialect::MySql
        } else {
            Dialect::Postgres
        };
        let read = || statement::Dump::read(text, dialect).and_then(assemble::assemble);
        let mut ddl = read().map_err(|cause| {
            Kind::Usage
                .because(format!("{file}: {cause}"))
                .remedy("give the file as `mysqldump --no-data` or `pg_dump --schema-only` wrote it")
        })?;
        let told = server::logs_cascades(text);
        if are_cascades_logged.is_none() && !ddl.cascades.is_empty() {
            ddl.notes.extend(server::caveat(told).map(str::to_owned));
        }
        if are_cascades_logged.or(told) == Some(true) {
            ddl.cascades.clear();
        }
        Ok(ddl)
    }

    /// The plan for the dump's tables. Names in `previous` are kept.
    pub fn plan(&self, mapping: &Mapping, name: &InstanceName, previous: &Plan) -> Result<Plan> {
        let mut plan = derive(&self.schema, mapping, name.as_str(), previous);
        let unsupported = Vec::from_iter(plan.by_table().flat_map(|parts| self.unsupported(&plan, parts)));
        if !unsupported.is_empty() {
            plan.mistakes = unsupported;
        }
        plan.refuse_mistakes()?;
        plan.notes.extend_from_slice(&self.notes);
        Ok(plan)
    }

    /// Reports the settings that need the source, which a sink does not have.
    fn unsupported(&self, plan: &Plan, parts: &[PartPlan]) -> Option<Mistake> {
        let (table, entry) = (self.schema.table(parts[0].oid)?, plan.entry(parts[0].oid)?);
        let with_elements = parts.iter().find(|part| part.elements().is_some());
        let (setting, cause, remedy) =
            match (entry.conditions().chain(entry.computations()).next(), with_elements) {
                (Some((setting, _)), _) => (
                    setting,
                    "only PostgreSQL can evaluate its SQL",
                    "remove it, and filter the events in Kafka Connect",
                ),
                _ if !entry.hash.is_empty() => (
                    "hash".into(),
                    "Debezium's topic would still hold the values in the clear",
                    "have Debezium mask the column",
                ),
                (None, Some(part)) => (
                    if part.shared_values().next().is_some() { "values" } else { "foreign_keys" }.into(),
                    "under Debezium, a row can have only one relationship of a type",
                    "remove it, or follow PostgreSQL with `run` or `capture`",
                ),
                (None, None) => return None,
            };
        Some(plan.mistake(table, setting, SettingError::new(cause, remedy)))
    }

    /// The name of a table, from what an event calls it and its database or schema.
    pub fn name(&self, container: &str, table: &str) -> TableName {
        let is_public =
            self.dialect == Dialect::MySql && self.first_database.as_ref().is_none_or(|it| it == container);
        TableName { schema: if is_public { "public" } else { container }.to_owned(), name: table.to_owned() }
    }

    /// The table with this name or, for a partition, the table that it belongs to.
    pub fn find(&self, name: &TableName) -> Option<&Table> {
        self.schema.table(*self.owners.get(name)?)
    }

    /// The table that a topic is named after, as `prefix.database.table`.
    pub fn table_of_topic(&self, topic: &str) -> Option<&Table> {
        let mut words = topic.rsplit('.');
        let (table, container) = (words.next()?, words.next()?);
        self.find(&self.name(container, table))
    }
}
