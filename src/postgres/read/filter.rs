//! Has PostgreSQL judge the mapping's row filters.

use crate::config::InstanceName;
use crate::error::Result;
use crate::plan::{Mapping, Mistake, Plan, derive, section, spelling};
use crate::postgres::{Session, filtered, qualified, quote, rows_of};
use crate::schema::{Schema, Table};

impl Session {
    /// The plan that [`derive`] makes, with the mistakes in its filters added.
    pub async fn plan(
        &self,
        schema: &Schema,
        mapping: &Mapping,
        name: &InstanceName,
        previous: &Plan,
    ) -> Result<Plan> {
        let (mut plan, mut mistakes) = (derive(schema, mapping, name.as_str(), previous), Vec::new());
        for (table, filter) in filters(&plan, schema) {
            // Only a single whole expression parses both within brackets and without.
            for rows in [filtered(table, Some(filter)), format!("{} WHERE {filter}", rows_of(table))] {
                let query = format!("SELECT FROM {rows}");
                let has_parameters = async { Ok(!self.client.prepare(&query).await?.params().is_empty()) };
                let fault = match self.try_statement(has_parameters).await? {
                    Ok(false) => continue,
                    Ok(true) => "it has a parameter".to_owned(),
                    Err(fault) => fault,
                };
                mistakes.push(mistake(table, &fault, "it must be what would follow WHERE"));
                break;
            }
        }
        plan.mistakes.extend(mistakes);
        Ok(plan)
    }

    /// Finds the filters whose result may change for a row that stays the same, of which the log would not tell.
    ///
    /// PostgreSQL demands the same of a partial index, so one is made on an empty copy of the table, and rolled back.
    pub async fn mutable_filters(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Mistake>> {
        let mut mistakes = Vec::new();
        let is_valid = |table: &Table| plan.mistakes.iter().all(|it| it.table.as_ref() != Some(&table.name));
        for (table, filter) in filters(plan, schema).filter(|(table, _)| is_valid(table)) {
            let copy = quote(&table.name.name);
            let create = format!("BEGIN; CREATE TEMPORARY TABLE {copy} (LIKE {})", qualified(&table.name));
            if let Err(fault) = self.try_statement(self.client.batch_execute(&create)).await? {
                tracing::warn!(
                    "cannot make sure that the filter of {} depends on the row alone: {fault}",
                    table.name
                );
            } else if let Some(fault) = self.fault_as_predicate(&copy, filter).await? {
                let remedy =
                    "a filter that is followed must depend on the row alone, as that of a partial index does";
                mistakes.push(mistake(table, &fault, remedy));
            }
            self.execute("ROLLBACK").await?;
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

fn filters<'a>(plan: &'a Plan, schema: &'a Schema) -> impl Iterator<Item = (&'a Table, &'a str)> {
    let all = plan
        .first_parts()
        .filter_map(|it| Some((schema.table(it.oid)?, it.selection.filter.as_ref()?.sql.as_str())));
    all.filter(|(table, _)| table.readable)
}

fn mistake(table: &Table, fault: &str, remedy: &str) -> Mistake {
    let cause = format!("`{}.filter`: {fault}", section(&spelling(&table.name)));
    Mistake { table: Some(table.name.clone()), cause, remedy: remedy.to_owned() }
}
