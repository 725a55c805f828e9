//! Runs a statement that was translated from a user's SQL.

use std::time::Duration;

use neo4rs::BoltType;

use crate::error::{Error, Kind, Result};
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{Ending, Graph, Statement};
use crate::value::Value;

impl Graph {
    /// Runs the statement, and passes its rows to `take` for as long as that returns true. Past `limit`, the statement
    /// ends with its connection.
    pub async fn select(
        &self,
        (cypher, columns): (&str, &[String]),
        ending: Ending,
        limit: Option<Duration>,
        mut take: impl FnMut(Vec<Value>) -> bool,
    ) -> Result<()> {
        let rows = self.feed(Statement::verbatim(cypher), ending, |row| {
            let cell = |name: &String| bolt::read(&row.get::<BoltType>(name).ok()?);
            let unreadable = || Kind::Refused.because("Neo4j gave a value beyond the range of dates");
            Ok(take(columns.iter().map(cell).collect::<Option<_>>().ok_or_else(unreadable)?))
        });
        let limit = limit.unwrap_or(Duration::MAX);
        let too_slow = |_| Kind::Slow.because(format!("Neo4j did not finish within {} s", limit.as_secs()));
        // The usual remedies are for the daemon's own statements.
        tokio::time::timeout(limit, rows).await.map_err(too_slow)?.map_err(|it| Error { remedy: None, ..it })
    }
}
