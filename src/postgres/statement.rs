//! A user's own SQL: what PostgreSQL makes of it, and what it answers.

use std::pin::pin;
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio_postgres::SimpleQueryMessage;
use tokio_postgres::error::ErrorPosition;

use super::Session;
use crate::error::{Error, Kind, Result};

/// PostgreSQL's error for the user's SQL.
#[derive(Debug)]
pub struct Complaint {
    pub error: Error,
    /// Where the error is in the statement, in characters from 1.
    pub offset: Option<usize>,
}

/// A column of a statement's answer.
pub struct Heading {
    pub name: String,
    /// The type's name, as `pg_type` has it.
    pub type_name: String,
}

impl Session {
    /// Prepares the session for a user's SQL. From here on it is read-only, and has the time zone and the order of day
    /// and month that the user's own sessions have.
    pub async fn serve_user(&self, limit: Option<Duration>) -> Result<()> {
        let limit = limit.unwrap_or_default().as_millis();
        let settings =
            "SET default_transaction_read_only = on; RESET timezone; RESET jit; RESET client_encoding;
             RESET datestyle; SET datestyle = ISO";
        self.execute(&format!("{settings}; SET statement_timeout = {limit}")).await
    }

    /// Asks the server to stop the statement that is running. Closing the connection would not.
    pub async fn cancel_statement(&self) {
        let cancel = format!("SELECT pg_cancel_backend({})", self.backend.pid);
        if let Err(error) = async { self.another().await?.execute(&cancel).await }.await {
            tracing::warn!("cannot cancel a query, which runs on until its time limit: {error}");
        }
    }

    /// The query that defines the view which this name stands for in a statement, if it stands for a view.
    pub async fn view_definition(&self, name: &str) -> Result<Option<String>> {
        let query = "SELECT (SELECT pg_get_viewdef(oid, true) FROM pg_class WHERE oid = to_regclass($1) AND relkind = 'v')";
        self.value(query, &[name]).await
    }

    /// The columns of a statement's answer. The statement is not run.
    pub async fn describe(&self, statement: &str) -> Result<Result<Vec<Heading>, Complaint>> {
        let heading = |it: &tokio_postgres::Column| Heading {
            name: it.name().to_owned(),
            type_name: it.type_().name().to_owned(),
        };
        let prepared = self.for_user(self.client.prepare(statement)).await?;
        Ok(prepared.map(|it| it.columns().iter().map(heading).collect()))
    }

    /// The text that a load would read for the value.
    pub async fn evaluate(&self, constant: &str) -> Result<Result<Option<String>, Complaint>> {
        // The value is read in the session's zone, and only written once the whole row is computed.
        let query = format!("SELECT {constant}, set_config('timezone', 'UTC', true)");
        let mut text = None;
        let outcome = self.select(&query, |row| {
            text = row.into_iter().next().flatten().map(str::to_owned);
            true
        });
        Ok(outcome.await?.map(|()| text))
    }

    /// Runs a query, and passes its rows to `take` for as long as that returns true.
    pub async fn select(
        &self,
        query: &str,
        mut take: impl FnMut(Vec<Option<&str>>) -> bool,
    ) -> Result<Result<(), Complaint>> {
        let read = async {
            let mut messages = pin!(self.client.simple_query_raw(query).await?);
            while let Some(message) = messages.try_next().await? {
                if let SimpleQueryMessage::Row(row) = message
                    && !take((0..row.len()).map(|index| row.try_get(index)).collect::<Result<_, _>>()?)
                {
                    break;
                }
            }
            Ok(())
        };
        self.for_user(read).await
    }

    /// Runs a request of the user's. Its error may quote a value, since it goes to the user who asked.
    pub(super) async fn for_user<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<Result<T, Complaint>> {
        let error = match self.answer(async { Ok(request.await) }).await? {
            Ok(answer) => return Ok(Ok(answer)),
            Err(error) => error,
        };
        let Some(server) = error.as_db_error() else { return Err(error.into()) };
        let offset = match server.position() {
            Some(ErrorPosition::Original(offset)) => Some(*offset as usize),
            _ => None,
        };
        let (cause, remedy) = (format!("PostgreSQL: {}", server.message()), server.hint().map(Into::into));
        Ok(Err(Complaint { error: Error { kind: Kind::Refused, cause, remedy }, offset }))
    }
}
