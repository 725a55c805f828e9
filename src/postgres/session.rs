//! An ordinary connection, with the settings that every connection of walgraph's has.

use std::time::Duration;

use futures_util::FutureExt;
use pgwire_replication::tls::rustls::maybe_upgrade_to_tls;
use pgwire_replication::{PgWireError, SslMode};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, NoTls};
use tokio_util::task::AbortOnDropHandle;

use super::address::{Endpoint, SourceAddress};
use crate::error::{Error, Kind, Result};

pub(super) const APPLICATION_NAME: &str = "walgraph";

/// For a statement that reads no user's table.
const ANSWER_LIMIT: Duration = Duration::from_secs(60);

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
    /// The one that answered; further connections go to the same server.
    pub(super) endpoint: Endpoint,
    _connection: AbortOnDropHandle<()>,
}

impl Session {
    /// Connects to the first host that is a primary, else to the first that answers.
    pub async fn connect(address: &SourceAddress) -> Result<Self> {
        let mut outcome: Result<Self> = Err(Kind::Usage.because("the source's address names no host"));
        for endpoint in &address.endpoints {
            match Self::open(endpoint.clone()).await {
                Ok(session) if address.endpoints.len() == 1 || !session.is_standby().await? => {
                    return Ok(session);
                }
                Err(error) if error.kind == Kind::Refused => return Err(error),
                attempt => outcome = outcome.or(attempt),
            }
        }
        outcome
    }

    pub async fn another(&self) -> Result<Self> {
        Self::open(self.endpoint.clone()).await
    }

    async fn open(mut endpoint: Endpoint) -> Result<Self> {
        let mut outcome = within(endpoint.timeout, Self::log_in(endpoint.clone())).await;
        // As in libpq, `prefer` goes without TLS where the server will not have it.
        let tls_refused =
            |error: &Error| error.cause.contains("TLS") || error.cause.contains("SSL encryption");
        if endpoint.tls.mode == SslMode::Prefer && outcome.as_ref().is_err_and(tls_refused) {
            endpoint.tls.mode = SslMode::Disable;
            outcome = within(endpoint.timeout, Self::log_in(endpoint.clone())).await.or(outcome);
        }
        outcome.map_err(|error| {
            let cause = error.cause.trim_start_matches("PostgreSQL: ").trim_start_matches("io error: ");
            Error { cause: format!("cannot connect to {endpoint}: {cause}"), ..error }
        })
    }

    async fn log_in(endpoint: Endpoint) -> Result<Self> {
        if endpoint.host.starts_with('/') {
            let path = format!("{}/.s.PGSQL.{}", endpoint.host, endpoint.port);
            return Self::over(UnixStream::connect(path).await.map_err(PgWireError::from)?, endpoint).await;
        }
        let socket =
            TcpStream::connect((endpoint.host.as_str(), endpoint.port)).await.map_err(PgWireError::from)?;
        tune(&socket).map_err(PgWireError::from)?;
        // The replication client's own handshake, so that both kinds of connection trust the same servers.
        Self::over(maybe_upgrade_to_tls(socket, &endpoint.tls, &endpoint.host).await?, endpoint).await
    }

    async fn over(
        socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        endpoint: Endpoint,
    ) -> Result<Self> {
        let mut config = Config::new();
        config.user(&endpoint.user).dbname(&endpoint.database).application_name(APPLICATION_NAME);
        config.ssl_mode(tokio_postgres::config::SslMode::Disable);
        endpoint.password.iter().for_each(|password| _ = config.password(password));
        endpoint.options.iter().for_each(|options| _ = config.options(options));
        let (client, connection) = config.connect_raw(socket, NoTls).await?;
        // When it fails, so does every use of the client.
        let _connection = AbortOnDropHandle::new(tokio::spawn(async { _ = connection.await }));
        client.batch_execute(PINNED_SETTINGS).await?;
        Ok(Self { client, endpoint, _connection })
    }

    async fn is_standby(&self) -> Result<bool> {
        self.value("SELECT pg_is_in_recovery()", &[]).await
    }

    pub async fn execute(&self, statements: &str) -> Result<()> {
        within(ANSWER_LIMIT, async { Ok(self.client.batch_execute(statements).await?) }).await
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
        let rows =
            within(ANSWER_LIMIT, async { Ok(self.client.query_typed(&query, &parameters).await?) }).await?;
        let json = rows.first().and_then(|row| row.try_get::<_, &str>(0).ok()).unwrap_or_default();
        serde_json::from_str(json).map_err(|error| {
            Kind::Refused
                .because(format!("PostgreSQL's catalog is not as expected: {error}"))
                .remedy("walgraph needs PostgreSQL 14 or later, and names that are valid UTF-8")
        })
    }
}

/// Keepalives end a long read from a server that is gone without a word.
fn tune(socket: &TcpStream) -> std::io::Result<()> {
    use rustix::net::sockopt;
    socket.set_nodelay(true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, Duration::from_secs(30))?;
    Ok(sockopt::set_tcp_keepintvl(socket, Duration::from_secs(10))?)
}

/// The drivers' futures are large, so they go on the heap.
pub(super) fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T>>,
) -> impl Future<Output = Result<T>> {
    let silence =
        move |_| Kind::Unreachable.because(format!("PostgreSQL: no answer within {} s", limit.as_secs()));
    tokio::time::timeout(limit, Box::pin(work)).map(move |outcome| outcome.map_err(silence)?)
}
