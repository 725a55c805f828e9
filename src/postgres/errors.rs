//! What each of PostgreSQL's errors means for walgraph.

use std::error::Error as _;

use pgwire_replication::PgWireError;

use crate::error::{Error, Kind};

const IS_IT_UP: &str = "check the source's host and port, and that the server is up";
const PASSWORD: &str = "check the user and password, and pg_hba.conf";

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(server) = error.as_db_error() {
            return from_server(server.code().code(), server.message());
        }
        let cause = error.source().map_or_else(|| error.to_string(), |source| format!("{error}: {source}"));
        if cause.contains("password missing") {
            return Kind::Refused
                .because("PostgreSQL asks for a password")
                .remedy("give it in the address, PGPASSWORD, .pgpass or source_password_file");
        }
        Kind::Unreachable.because(format!("PostgreSQL: {cause}")).remedy(IS_IT_UP)
    }
}

impl From<PgWireError> for Error {
    fn from(error: PgWireError) -> Self {
        match error {
            PgWireError::Server(text) => match text
                .strip_suffix(')')
                .and_then(|it| it.rsplit_once(" (SQLSTATE "))
            {
                Some((_, "42601")) => Kind::Refused
                    .because("the source does not understand replication commands")
                    .remedy("connect to PostgreSQL itself, not to a pooler such as PgBouncer"),
                Some((message, "42501")) => Kind::Refused
                    .because(format!("PostgreSQL: {message}"))
                    .remedy("ALTER ROLE ... REPLICATION, or on a managed service grant its replication role"),
                Some((message, code)) => from_server(code, message),
                None => from_server("", &text),
            },
            PgWireError::Auth(cause) => {
                Kind::Refused.because(format!("PostgreSQL: {cause}")).remedy(PASSWORD)
            }
            PgWireError::Tls(cause) if is_refusal_of_tls(&cause) => Kind::Refused
                .because(format!("PostgreSQL: {cause}"))
                .remedy("check sslmode, sslrootcert, sslcert and sslkey, and the host's name"),
            other => Kind::Unreachable.because(format!("PostgreSQL: {other}")).remedy(IS_IT_UP),
        }
    }
}

/// A handshake also fails when the server goes down in the middle of it.
fn is_refusal_of_tls(cause: &str) -> bool {
    !cause.contains("handshake") || cause.contains("certificate") || cause.contains("alert")
}

fn from_server(code: &str, message: &str) -> Error {
    let (kind, remedy) = match (code.get(..2).unwrap_or_default(), code) {
        ("28", _) => (Kind::Refused, Some(PASSWORD)),
        (_, "3D000") => (Kind::Refused, Some("check the database's name in the source's address")),
        (_, "42501") => (Kind::Refused, Some("`walgraph check` prints the grants")),
        (_, "53400") => (Kind::Refused, Some("raise that limit, or drop a slot that nothing uses")),
        // Connections, resources, shutdowns and the server's own input and output.
        ("08" | "53" | "57" | "58", _) | (_, "25P03") => (Kind::Unreachable, None),
        // A rollback, a lock that was not to be had, a slot in use, or another's object made meanwhile.
        ("40", _) | (_, "55P03" | "55006" | "42710" | "23505") => (Kind::Conflict, None),
        // A table, column, schema, slot or publication is gone, or the slot was invalidated.
        (_, "42P01" | "42703" | "42704" | "42809" | "3F000" | "55000") => (Kind::Outdated, None),
        // A catalog entry went away between two looks at it.
        (_, "XX000")
            if message.contains("cache lookup failed") || message.contains("could not open relation") =>
        {
            (Kind::Outdated, None)
        }
        // Such a message quotes the value.
        ("22", _) => {
            return Kind::Rejected
                .because(format!("PostgreSQL cannot give a value as UTF-8 text (SQLSTATE {code})"));
        }
        _ => (Kind::Refused, None),
    };
    Error { kind, cause: format!("PostgreSQL: {message}"), remedy: remedy.map(Into::into) }
}
