//! Runs the statements of a NotaQL script, whose values nest.

use neo4rs::BoltType;

use super::connection::bolt;
use super::connection::client::{Ending, Graph, ITEMS, Statement, Transaction, despite_conflicts};
use crate::error::{Kind, Result};
use crate::item::Datum;

/// What a statement calls the rows that it is sent.
pub const ROWS: &str = ITEMS;

impl Graph {
    /// Runs a statement with no time limit, and passes the column `result` to `take` for as long as that returns true.
    pub async fn stream(&self, cypher: &str, mut take: impl FnMut(Datum) -> Result<bool>) -> Result<()> {
        self.feed(Statement::new(cypher), Ending::Commit, |row| take(result(&row)?)).await
    }

    /// Opens a transaction that keeps node ids from being reused. Neo4j gives a deleted node's id to another only once
    /// the transactions of that time have ended.
    pub async fn hold_numbers(&self) -> Result<Transaction> {
        let mut transaction = self.begin().await?;
        transaction.run(Statement::new("RETURN 1")).await.map(|()| transaction)
    }

    /// Runs one statement in a transaction of its own, and again if it deadlocks with a daemon's transaction.
    pub async fn exchange(&self, cypher: &str, rows: &[Datum]) -> Result<Vec<Datum>> {
        despite_conflicts(async || {
            let mut results = Vec::new();
            let statement = Statement::over(cypher, bolt::list(rows.iter().map(sent)));
            let keep = |row| {
                results.push(result(&row)?);
                Ok(true)
            };
            self.feed(statement, Ending::Commit, keep).await.map(|()| results)
        })
        .await
    }
}

fn sent(datum: &Datum) -> BoltType {
    match datum {
        Datum::Scalar(value) => bolt::value(value.clone()),
        Datum::Native(value, _) => bolt::value((**value).clone()),
        Datum::List(items) => bolt::list(items.iter().map(sent)),
        Datum::Object(attributes) | Datum::Patch(attributes) => BoltType::Map(
            attributes.iter().map(|(name, value)| (name.as_str().into(), sent(value))).collect(),
        ),
    }
}

fn result(row: &neo4rs::Row) -> Result<Datum> {
    received("a value", &row.get("result").map_err(neo4rs::Error::from)?)
}

fn received(name: &str, value: &BoltType) -> Result<Datum> {
    Ok(match value {
        BoltType::List(items) => {
            Datum::List(items.iter().map(|it| received(name, it)).collect::<Result<_>>()?)
        }
        BoltType::Map(map) => {
            let attributes =
                map.value.iter().map(|(name, value)| Ok((name.value.clone(), received(&name.value, value)?)));
            let mut attributes: Vec<_> = attributes.collect::<Result<_>>()?;
            attributes.sort_by(|a, b| a.0.cmp(&b.0));
            Datum::Object(attributes)
        }
        _ => Datum::Scalar(bolt::read(value).ok_or_else(|| {
            Kind::Refused
                .because(format!(
                    "{name} is a geographic or three-dimensional point, a time in a named zone, or beyond the range of dates"
                ))
                .remedy("leave that property out of the script")
        })?),
    })
}
