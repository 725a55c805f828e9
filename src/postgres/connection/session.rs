//! An ordinary connection, with the settings that every connection of walgraph's has.

use std::sync::{Mutex, PoisonError};

use serde::de::DeserializeOwned;
use tokio::sync::OnceCell;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row, Statement};
use tokio_util::task::AbortOnDropHandle;

use super::address::{DIRECT_MARK, Endpoint, SourceAddress};
use super::backend::Backend;
use super::driver::log_in;
use super::errors::pooler;
use crate::error::{Kind, Recovery, Result};
use crate::plan::Mapping;
use crate::postgres::SHORT_LOCK_WAIT;
use crate::postgres::catalog::FingerprintQuery;
use crate::value::HashKey;

/// The settings of every connection. A value's text must not depend on the database's defaults, nor a long read on the
/// role's time limits. With `row_security` off, a read that would miss rows fails instead.
pub(in crate::postgres) const PINNED_SETTINGS: &str = "SET statement_timeout = 0; SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0; SET datestyle = 'ISO, MDY'; SET intervalstyle = postgres; SET timezone = 'UTC';
    SET bytea_output = hex; SET extra_float_digits = 1; SET lc_monetary = 'C'; SET row_security = off;
    SET standard_conforming_strings = on; SET array_nulls = on; SET quote_all_identifiers = off;
    SET default_transaction_read_only = off; SET default_transaction_isolation = 'read committed';
    SET synchronous_commit = local; SET jit = off; SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10;
    SELECT set_config(name, '0', false) FROM pg_settings WHERE name IN ('idle_session_timeout', 'transaction_timeout');
    SELECT set_config('client_encoding', 'SQL_ASCII', false) WHERE getdatabaseencoding() = 'SQL_ASCII'";

pub struct Session {
    pub(in crate::postgres) client: Client,
    /// The server and its process. Further connections go to the same server.
    pub(in crate::postgres) backend: Backend,
    /// The SQL by which this and further connections take a shared advisory lock, so that a later leader can find and
    /// end them. It is empty unless they work for a leader.
    pub(in crate::postgres) work_lock: String,
    /// Further sessions take it over.
    pub(in crate::postgres) fingerprint_query: Mutex<FingerprintQuery>,
    pub(in crate::postgres) tells_positions: OnceCell<bool>,
    /// The latest query that was prepared, and its statement.
    prepared: Mutex<Option<(String, Statement)>>,
    _connection: AbortOnDropHandle<()>,
}

impl Session {
    /// Connects to the first host that is a primary, else to the first that answers.
    pub async fn connect(address: &SourceAddress) -> Result<Self> {
        let mut outcome: Result<Self> = Err(Kind::Usage.because("the source's address names no host"));
        for endpoint in &address.endpoints {
            match Self::open(endpoint, "").await {
                Ok(session) if address.endpoints.len() == 1 || !session.is_standby().await? => {
                    return Ok(session);
                }
                Err(error) if error.kind.recovery() == Recovery::Stop => return Err(error),
                attempt => outcome = outcome.or(attempt),
            }
        }
        outcome
    }

    pub fn hash_key(&self) -> Option<&HashKey> {
        self.backend.endpoint.hash_key.as_ref()
    }

    pub async fn another(&self) -> Result<Self> {
        self.another_with(&self.work_lock).await
    }

    pub(in crate::postgres) async fn another_with(&self, work_lock: &str) -> Result<Self> {
        let session = Self::open(&self.backend.endpoint, work_lock).await?;
        Ok(Self { fingerprint_query: self.fingerprint_query().into(), ..session })
    }

    async fn open(endpoint: &Endpoint, work_lock: &str) -> Result<Self> {
        let log_in = |socket| async move {
            let (client, _connection) = log_in(socket, endpoint).await?;
            let query = format!(
                "SELECT pg_backend_pid()::oid, current_setting('{DIRECT_MARK}', true), current_setting('server_version_num')::int"
            );
            let row = client.query_typed_one(&query, &[]).await?;
            // A pooler would hand the pinned settings on to the application.
            row.try_get::<_, Option<&str>>(1)?.ok_or_else(pooler)?;
            if row.try_get::<_, i32>(2)? < 140_000 {
                return Err(Kind::Refused
                    .because("it is too old")
                    .remedy("walgraph needs PostgreSQL 14 or later"));
            }
            client.batch_execute(&format!("{PINNED_SETTINGS}; {work_lock}")).await?;
            let backend = Backend { endpoint: endpoint.clone(), pid: row.try_get(0)? };
            Ok(Self {
                client,
                backend,
                work_lock: work_lock.to_owned(),
                fingerprint_query: FingerprintQuery::new(&Mapping::default()).into(),
                tells_positions: OnceCell::new(),
                prepared: None.into(),
                _connection,
            })
        };
        endpoint.connect(log_in).await
    }

    async fn is_standby(&self) -> Result<bool> {
        self.value("SELECT pg_is_in_recovery()", &[]).await
    }

    /// Awaits a request for as long as the server is busy with it. The driver's futures are large, so
    /// they go on the heap.
    pub(in crate::postgres) fn answer<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> impl Future<Output = Result<T>> {
        self.backend.answer(Box::pin(request))
    }

    pub async fn execute(&self, statements: &str) -> Result<()> {
        self.answer(self.client.batch_execute(statements)).await
    }

    /// Awaits a request of this session, outside a transaction. `None` if it would have to wait for a lock.
    pub(in crate::postgres) async fn unless_locked<T>(
        &self,
        request: impl Future<Output = Result<T>>,
    ) -> Result<Option<T>> {
        self.execute(&format!("SET lock_timeout = {SHORT_LOCK_WAIT}")).await?;
        let outcome = request.await;
        self.execute("SET lock_timeout = 0").await?;
        match outcome {
            // The table may also be gone by now.
            Err(error) if matches!(error.kind, Kind::Conflict | Kind::Outdated | Kind::Forbidden) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Each row of the answer as a struct with its column names. All parameters are text.
    pub(in crate::postgres) async fn rows<T: DeserializeOwned>(
        &self,
        query: &str,
        parameters: &[&str],
    ) -> Result<Vec<T>> {
        self.value(&format!("SELECT coalesce(json_agg(answer), '[]') FROM ({query}\n) answer"), parameters)
            .await
    }

    pub(in crate::postgres) async fn row<T: DeserializeOwned>(
        &self,
        query: &str,
        parameters: &[&str],
    ) -> Result<T> {
        self.value(&as_one_column(query), parameters).await
    }

    /// The answer of a query with one column and at most one row.
    pub(in crate::postgres) async fn value<T: DeserializeOwned>(
        &self,
        query: &str,
        parameters: &[&str],
    ) -> Result<T> {
        let parameters: Vec<_> =
            parameters.iter().map(|it| (it as &(dyn ToSql + Sync), Type::TEXT)).collect();
        from_json(&self.answer(self.client.query_typed(&as_json(query), &parameters)).await?)
    }

    /// Like [`Self::row`], as a prepared statement. The session keeps only that of the latest query.
    pub(in crate::postgres) async fn prepared_row<T: DeserializeOwned>(
        &self,
        query: &str,
        parameter: &str,
    ) -> Result<T> {
        let prepared = || self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        let known = prepared().clone().filter(|(text, _)| text == query);
        let statement = match known {
            Some((_, statement)) => statement,
            None => {
                let text = as_json(&as_one_column(query));
                let statement = self.answer(self.client.prepare_typed(&text, &[Type::TEXT])).await?;
                *prepared() = Some((query.to_owned(), statement.clone()));
                statement
            }
        };
        from_json(&self.answer(self.client.query(&statement, &[&parameter])).await?)
    }
}

fn as_one_column(query: &str) -> String {
    format!("SELECT answer FROM ({query}\n) answer")
}

fn as_json(query: &str) -> String {
    format!("SELECT coalesce(to_json(({query}\n))::text, 'null')")
}

/// Reads the answer to a query that went through [`as_json`].
fn from_json<T: DeserializeOwned>(rows: &[Row]) -> Result<T> {
    let json = rows.first().and_then(|row| row.try_get::<_, &str>(0).ok()).unwrap_or_default();
    // Parsed as bytes, like Kafka's records, so that the build compiles each type's parser once.
    serde_json::from_slice(json.as_bytes()).map_err(|error| {
        Kind::Refused
            .because(format!("PostgreSQL's catalog is not as expected: {error}"))
            .remedy("walgraph needs names that are valid UTF-8")
    })
}
