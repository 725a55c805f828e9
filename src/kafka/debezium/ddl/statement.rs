//! Reads the statements that describe tables, and skips all others.

use std::collections::{BTreeMap, HashMap};

use super::column::Body;
use super::tokens::{Clause, Outcome, tokenize};
use super::{ColumnType, Dialect};
use crate::schema::{LeftOut, TableName};

pub struct Dump {
    pub dialect: Dialect,
    pub tables: BTreeMap<TableName, TableDraft>,
    pub left_out: Vec<LeftOut>,
    pub first_database: Option<String>,
    database: Option<String>,
    domains: HashMap<String, ColumnType>,
}

#[derive(Default)]
pub struct TableDraft {
    pub body: Body,
    pub partition_of: Option<TableName>,
    /// The name of the index that is the replica identity.
    pub replica_identity: Option<String>,
    pub logs_whole_rows: bool,
}

impl Dump {
    pub fn read(text: &str, dialect: Dialect) -> Outcome<Self> {
        let (tables, left_out, first_database, database, domains) = Default::default();
        let mut dump = Self { dialect, tables, left_out, first_database, database, domains };
        Clause::statements(&tokenize(text, dialect)?, dialect)
            .try_for_each(|statement| dump.add(statement))?;
        Ok(dump)
    }

    fn add(&mut self, mut it: Clause) -> Outcome<()> {
        if it.take("USE") {
            self.database = Some(it.name()?);
            self.first_database = self.first_database.take().or(self.database.clone());
        } else if it.take("CREATE TABLE") || it.take("CREATE OR REPLACE TABLE") {
            it.take("IF NOT EXISTS");
            self.create_table(it)?;
        } else if it.take("CREATE UNLOGGED TABLE") {
            let table = self.table_name(&mut it)?;
            self.left_out.push(LeftOut { table, reason: "it is unlogged".to_owned() });
        } else if it.take("ALTER TABLE") {
            self.alter_table(it)?;
        } else if it.take("CREATE UNIQUE INDEX") {
            let (index, mut rest) =
                (it.name()?, it.after("ON").ok_or_else(|| it.fault("an index has no table"))?);
            let table = self.table_name(&mut rest)?;
            self.tables
                .get_mut(&table)
                .into_iter()
                .for_each(|table| table.body.add_key(index.clone(), false, rest));
        } else if it.take("CREATE DOMAIN") {
            let (schema, name) = it.qualified_name()?;
            it.take("AS");
            let base = ColumnType::of(&it.data_type()?, self.dialect, &self.domains);
            self.domains.insert(
                schema.map_or(name.clone(), |schema| format!("{schema}.{name}")).to_lowercase(),
                base,
            );
        }
        Ok(())
    }

    fn table_name(&self, clause: &mut Clause) -> Outcome<TableName> {
        clause.take("IF EXISTS");
        clause.take("ONLY");
        let (container, name) = clause.qualified_name()?;
        Ok(self.qualify(container.or(self.database.clone()), name))
    }

    pub fn qualify(&self, container: Option<String>, name: String) -> TableName {
        let schema = container.filter(|it| Some(it) != self.first_database.as_ref());
        TableName { schema: schema.unwrap_or_else(|| "public".to_owned()), name }
    }

    fn create_table(&mut self, mut it: Clause) -> Outcome<()> {
        let (name, mut table) = (self.table_name(&mut it)?, TableDraft::default());
        if it.take("PARTITION OF") {
            table.partition_of = Some(self.table_name(&mut it)?);
        } else {
            let items =
                it.group().ok_or_else(|| it.fault(&format!("{name} has no whole list of columns")))?;
            for mut parent in it.after("INHERITS").and_then(|mut it| it.group()).unwrap_or_default() {
                let parent = self.tables.get(&self.table_name(&mut parent)?);
                table.body.columns.extend(parent.into_iter().flat_map(|it| it.body.columns.clone()));
            }
            items.into_iter().try_for_each(|item| table.body.add(item, it, &self.domains))?;
        }
        self.tables.insert(name, table);
        Ok(())
    }

    /// pg_dump alters sequences and views with it too.
    fn alter_table(&mut self, mut it: Clause) -> Outcome<()> {
        let name = self.table_name(&mut it)?;
        if it.take("ATTACH PARTITION") {
            let partition = self.table_name(&mut it)?;
            self.tables
                .get_mut(&partition)
                .into_iter()
                .for_each(|table| table.partition_of = Some(name.clone()));
        }
        let Some(table) = self.tables.get_mut(&name) else { return Ok(()) };
        if it.take("REPLICA IDENTITY USING INDEX") {
            table.replica_identity = Some(it.name()?);
        } else if it.take("REPLICA IDENTITY FULL") {
            table.logs_whole_rows = true;
        } else if it.take("ADD") {
            if !table.body.add_constraint(it)? {
                return Err(it.fault(&format!(
                    "a column is added to {name}, so this file is a migration and not a dump"
                )));
            }
        } else if let Some(mut column) = it.after("ALTER COLUMN").filter(|it| it.has("SET NOT NULL")) {
            let column = column.name()?;
            table.body.columns.iter_mut().filter(|it| it.name == column).for_each(|it| it.not_null = true);
        }
        Ok(())
    }
}
