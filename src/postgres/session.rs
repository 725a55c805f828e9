//! An ordinary connection, with the settings that every connection of walgraph's has.

use std::error::Error as _;

use serde::de::DeserializeOwned;
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config};
use tokio_util::task::AbortOnDropHandle;

use super::address::{APPLICATION_NAME, Binding, DIRECT_MARK, Endpoint, SourceAddress};
use super::backend::Backend;
use super::errors::{from_server, no_password, pooler};
use super::socket::{Negotiated, Socket};
use crate::error::{Error, Kind, Recovery, Result};

/// A value's text must not depend on the database's defaults, nor a long read on the role's time limits.
/// Without `row_security`, a read that would miss rows fails instead.
pub(super) const PINNED_SETTINGS: &str = "SET statement_timeout = 0; SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0; SET datestyle = 'ISO, MDY'; SET intervalstyle = postgres; SET timezone = 'UTC';
    SET bytea_output = hex; SET extra_float_digits = 1; SET lc_monetary = 'C'; SET row_security = off;
    SET standard_conforming_strings = on; SET array_nulls = on; SET quote_all_identifiers = off;
    SET default_transaction_read_only = off; SET default_transaction_isolation = 'read committed';
    SET synchronous_commit = local; SET jit = off; SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10;
    SELECT set_config(name, '0', false) FROM pg_settings WHERE name IN ('idle_session_timeout', 'transaction_timeout');
    SELECT set_config('client_encoding', 'SQL_ASCII', false) WHERE getdatabaseencoding() = 'SQL_ASCII'";

pub struct Session {
    pub(super) client: Client,
    /// Further connections go to the same server.
    pub(super) backend: Backend,
    /// What this and further connections run to show that they work for a leader.
    pub(super) badge: String,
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

    pub async fn another(&self) -> Result<Self> {
        Self::open(&self.backend.endpoint, &self.badge).await
    }

    pub(super) async fn open(endpoint: &Endpoint, badge: &str) -> Result<Self> {
        let log_in = |socket| async move {
            let (client, _connection) = log_in(socket, endpoint).await?;
            let query = format!("SELECT pg_backend_pid()::oid, current_setting('{DIRECT_MARK}', true)");
            let row = client.query_typed_one(&query, &[]).await?;
            // A pooler would hand the pinned settings on to the application.
            row.try_get::<_, Option<&str>>(1)?.ok_or_else(pooler)?;
            client.batch_execute(&format!("{PINNED_SETTINGS}; {badge}")).await?;
            let backend = Backend { endpoint: endpoint.clone(), pid: row.try_get(0)? };
            Ok(Self { client, backend, badge: badge.to_owned(), _connection })
        };
        endpoint.connect(log_in).await
    }

    /// One text, over a connection of its own and within the time for connecting.
    pub(super) async fn ask_once(endpoint: &Endpoint, query: &str) -> Result<Option<String>> {
        let ask = |socket| async move {
            let (client, _connection) = log_in(socket, endpoint).await?;
            Ok(client.query_typed_opt(query, &[]).await?.map(|row| row.try_get(0)).transpose()?)
        };
        endpoint.connect(ask).await
    }

    async fn is_standby(&self) -> Result<bool> {
        self.value("SELECT pg_is_in_recovery()", &[]).await
    }

    /// The driver's futures are large, so they go on the heap.
    pub(super) fn answer<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> impl Future<Output = Result<T>> {
        self.backend.answer(Box::pin(request))
    }

    pub async fn execute(&self, statements: &str) -> Result<()> {
        self.answer(self.client.batch_execute(statements)).await
    }

    /// Each row of the answer as a struct with its column names. All parameters are text.
    pub(super) async fn rows<T: DeserializeOwned>(&self, query: &str, parameters: &[&str]) -> Result<Vec<T>> {
        self.value(&format!("SELECT coalesce(json_agg(answer), '[]') FROM ({query}\n) answer"), parameters)
            .await
    }

    pub(super) async fn row<T: DeserializeOwned>(&self, query: &str, parameters: &[&str]) -> Result<T> {
        self.value(&format!("SELECT answer FROM ({query}\n) answer"), parameters).await
    }

    /// The answer of a query with one column and at most one row.
    pub(super) async fn value<T: DeserializeOwned>(&self, query: &str, parameters: &[&str]) -> Result<T> {
        let query = format!("SELECT coalesce(to_json(({query}\n))::text, 'null')");
        let parameters: Vec<_> =
            parameters.iter().map(|it| (it as &(dyn ToSql + Sync), Type::TEXT)).collect();
        let rows = self.answer(self.client.query_typed(&query, &parameters)).await?;
        let json = rows.first().and_then(|row| row.try_get::<_, &str>(0).ok()).unwrap_or_default();
        serde_json::from_str(json).map_err(|error| {
            Kind::Refused
                .because(format!("PostgreSQL's catalog is not as expected: {error}"))
                .remedy("walgraph needs PostgreSQL 14 or later, and names that are valid UTF-8")
        })
    }
}

async fn log_in(socket: Socket, endpoint: &Endpoint) -> Result<(Client, AbortOnDropHandle<()>)> {
    let mut config = Config::new();
    config.user(&endpoint.user).dbname(&endpoint.database).options(&endpoint.options);
    config
        .application_name(APPLICATION_NAME)
        .ssl_mode(SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct);
    config.channel_binding(match endpoint.binding {
        Binding::Disable => ChannelBinding::Disable,
        Binding::Prefer => ChannelBinding::Prefer,
        Binding::Require => ChannelBinding::Require,
    });
    endpoint.password.iter().for_each(|password| _ = config.password(password));
    let (client, connection) = config.connect_raw(socket, Negotiated).await?;
    // When it fails, so does every use of the client.
    Ok((client, AbortOnDropHandle::new(tokio::spawn(async { _ = connection.await }))))
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(server) = error.as_db_error() {
            return from_server(server.code().code(), server.message());
        }
        // The driver tells its own kinds of error apart only in words.
        match error.source().map_or_else(|| error.to_string(), |source| format!("{error}: {source}")) {
            cause if cause.contains("password missing") => no_password(),
            cause if cause.starts_with("authentication error") => Kind::Refused
                .because(format!("PostgreSQL: {cause}"))
                .remedy("check channel_binding, and the method in pg_hba.conf"),
            cause => std::io::Error::other(cause).into(),
        }
    }
}
