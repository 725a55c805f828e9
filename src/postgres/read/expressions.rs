//! Has PostgreSQL judge the SQL in a mapping: its filters, computed columns, and conditions of foreign keys.

use crate::config::InstanceName;
use crate::error::Result;
use crate::plan::{Mapping, Mistake, Plan, SettingError, SourceFacts, TableMapping, derive_with, find_table};
use crate::postgres::{Session, filtered, qualified, quote, rows_of};
use crate::schema::{Column, Oid, Schema, Table};
use crate::value::HashKey;

impl Session {
    /// The plan for this source, with the mistakes in the mapping's SQL.
    pub async fn plan(
        &self,
        schema: &Schema,
        mapping: &Mapping,
        name: &InstanceName,
        previous: &Plan,
    ) -> Result<Plan> {
        let facts = self.facts(schema, mapping).await?;
        let (mut plan, mut mistakes) =
            (derive_with((schema, &facts), mapping, name.as_str(), previous), Vec::new());
        for (table, entry) in entries(&plan, schema) {
            for (setting, sql) in entry.conditions() {
                // Only a single whole expression parses both within brackets and without.
                for rows in [filtered(table, Some(sql)), format!("{} WHERE {sql}", rows_of(table))] {
                    if let Err(fault) = self.column_types(&format!("SELECT FROM {rows}")).await? {
                        mistakes.push(plan.mistake(
                            table,
                            setting,
                            SettingError::new(fault, "it must be what would follow WHERE"),
                        ));
                        break;
                    }
                }
            }
        }
        plan.mistakes.extend(mistakes);
        Ok(plan)
    }

    async fn facts(&self, schema: &Schema, mapping: &Mapping) -> Result<SourceFacts> {
        let mut facts =
            SourceFacts { hash_key_id: self.hash_key().map(HashKey::id), ..SourceFacts::default() };
        let mut typed = Vec::new();
        for (name, entry) in mapping.tables.iter().filter(|(_, entry)| !entry.compute.is_empty()) {
            let Ok(table) = find_table(schema, name) else { continue };
            for sql in entry.compute.values() {
                // WHERE refuses an aggregate, and a function that gives several rows.
                let query =
                    format!("SELECT {sql}\n AS computed FROM {}", filtered(table, Some(&is_null(sql))));
                let fault = match self.column_types(&query).await?.as_deref() {
                    Ok(&[only]) => {
                        typed.push(((table.oid, sql.clone()), only));
                        continue;
                    }
                    Ok(_) => "it gives several columns".to_owned(),
                    Err(fault) => fault.clone(),
                };
                facts.computed_types.insert((table.oid, sql.clone()), Err(fault));
            }
        }
        if typed.is_empty() {
            return Ok(facts);
        }
        let value_types = self.value_types(&Vec::from_iter(typed.iter().map(|(_, it)| *it))).await?;
        for ((key, (type_oid, modifier)), (value_type, is_json)) in typed.into_iter().zip(value_types) {
            let type_name =
                self.value(&format!("SELECT format_type({}, {modifier})", type_oid.0), &[]).await?;
            facts
                .computed_types
                .insert(key, Ok(Column { type_oid, type_name, value_type, is_json, ..Column::of_text("") }));
        }
        Ok(facts)
    }

    /// The type and modifier of each of a query's columns, or else what is wrong with the query.
    async fn column_types(&self, query: &str) -> Result<Result<Vec<(Oid, i32)>, String>> {
        Ok(self.try_statement(self.client.prepare(query)).await?.and_then(|statement| {
            match statement.params() {
                [] => Ok(statement
                    .columns()
                    .iter()
                    .map(|it| (Oid(it.type_().oid()), it.type_modifier()))
                    .collect()),
                _ => Err("it has a parameter".to_owned()),
            }
        }))
    }

    /// Finds the SQL whose result may change for a row that stays the same, of which the log would not tell.
    ///
    /// PostgreSQL demands the same of a partial index, so one is made on an empty copy of the table, and rolled back.
    pub async fn mutable_expressions(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Mistake>> {
        let mut mistakes = Vec::new();
        let is_valid = |table: &Table| plan.mistakes.iter().all(|it| it.table.as_ref() != Some(&table.name));
        for (table, entry) in entries(plan, schema).filter(|(table, _)| is_valid(table)) {
            let conditions = entry.conditions().map(|(setting, sql)| (setting, sql.to_owned()));
            for (setting, predicate) in Vec::from_iter(
                conditions.chain(entry.computations().map(|(setting, sql)| (setting, is_null(sql)))),
            ) {
                let copy = quote(&table.name.name);
                let create =
                    format!("BEGIN; CREATE TEMPORARY TABLE {copy} (LIKE {})", qualified(&table.name));
                if let Err(fault) = self.try_statement(self.client.batch_execute(&create)).await? {
                    tracing::warn!(
                        "cannot make sure that the SQL for {} depends on the row alone: {fault}",
                        table.name
                    );
                } else if let Some(fault) = self.fault_as_predicate(&copy, &predicate).await? {
                    let remedy =
                        "SQL that is followed must depend on the row alone, as that of a partial index does";
                    mistakes.push(plan.mistake(table, setting, SettingError::new(fault, remedy)));
                }
                self.execute("ROLLBACK").await?;
            }
        }
        Ok(mistakes)
    }

    async fn fault_as_predicate(&self, copy: &str, filter: &str) -> Result<Option<String>> {
        let index = format!("CREATE INDEX ON pg_temp.{copy} ((true)) WHERE ({filter}\n)");
        if let Err(fault) = self.try_statement(self.client.batch_execute(&index)).await? {
            return Ok(Some(fault));
        }
        // An index accepts a time such as 'today', which becomes a constant as it is parsed. So a word that is missing
        // from the stored predicate was read as a time, and not as text.
        let query = "SELECT pg_get_expr(indpred, indrelid) FROM pg_index WHERE indrelid = $1::regclass";
        let predicate: Option<String> = self.value(query, &[&format!("pg_temp.{copy}")]).await?;
        let count = |sql: &str, word: &str| {
            let literals = sql.split('\'').skip(1).step_by(2);
            literals
                .flat_map(|it| it.split(|it: char| !it.is_alphabetic()))
                .filter(|it| it.eq_ignore_ascii_case(word))
                .count()
        };
        let is_read_as_time =
            |word: &&str| count(filter, word) > count(predicate.as_deref().unwrap_or_default(), word);
        let word = ["now", "today", "tomorrow", "yesterday"].into_iter().find(is_read_as_time);
        Ok(word.map(|word| format!("'{word}' depends on the clock")))
    }

    /// Runs a request. The inner error is the server's message, if the statement itself is at fault.
    async fn try_statement<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<Result<T, String>> {
        let is_of_statement =
            |code: &str| ["0A", "22", "25", "3F", "42"].iter().any(|class| code.starts_with(class));
        let sorted = async {
            let error = match request.await {
                Ok(answer) => return Ok(Ok(answer)),
                Err(error) => error,
            };
            let Some(fault) = error.as_db_error().filter(|it| is_of_statement(it.code().code())) else {
                return Err(error);
            };
            Ok(Err(format!(
                "{}{}",
                fault.message(),
                fault.hint().map(|hint| format!(". {hint}")).unwrap_or_default()
            )))
        };
        self.answer(sorted).await
    }
}

/// The entries of the tables that can be read.
fn entries<'a>(plan: &'a Plan, schema: &'a Schema) -> impl Iterator<Item = (&'a Table, &'a TableMapping)> {
    plan.first_parts().filter_map(|it| schema.table(it.oid).filter(|it| it.readable).zip(plan.entry(it.oid)))
}

/// Makes a condition of any expression.
fn is_null(sql: &str) -> String {
    format!("({sql}\n) IS NULL")
}
