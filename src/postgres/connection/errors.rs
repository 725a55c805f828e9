//! What each of PostgreSQL's errors means for walgraph.

use std::net::SocketAddr;
use std::time::Duration;

use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::ErrorResponseBody;

use crate::error::{Error, Kind};
use crate::value;

pub const NOT_SUPPORTED: &str = "0A000";
const IS_IT_UP: &str = "check the source's host and port, and that the server is up";
const PASSWORD: &str = "check the user and password, pg_hba.conf, and sslmode and sslcert if it asks for TLS";

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        // Under TLS 1.3, a server's refusal of our certificate comes only with the first read.
        match error.to_string().split_once(" alert ") {
            Some((_, alert)) => Kind::Refused
                .because(format!("PostgreSQL: TLS failed: {}", alert.split(':').next().unwrap_or_default()))
                .remedy("sslcert must be a current certificate from an authority that the server trusts"),
            None if error.kind() == std::io::ErrorKind::UnexpectedEof => Kind::Unreachable
                .because("PostgreSQL: the server closed the connection")
                .remedy("check that it is up, and that this is PostgreSQL's port"),
            None => Kind::Unreachable.because(format!("PostgreSQL: {error}")).remedy(IS_IT_UP),
        }
    }
}

pub fn ended() -> Error {
    Kind::Unreachable.because("PostgreSQL ended the replication connection")
}

pub fn silence(limit: Duration) -> Error {
    Kind::Unreachable.because(format!("PostgreSQL: no answer within {} s", limit.as_secs()))
}

pub fn no_password() -> Error {
    Kind::Refused
        .because("PostgreSQL asks for a password")
        .remedy("give it in the address, PGPASSWORD, .pgpass or source_password_file")
}

pub fn pooler() -> Error {
    Kind::Refused
        .because("the address leads to a pooler, which supports neither replication nor a session's settings")
        .remedy("connect to PostgreSQL itself, not to a pooler such as PgBouncer")
}

fn field(response: &ErrorResponseBody, tag: u8) -> String {
    let found = response.fields().find(|field| Ok(field.type_() == tag)).ok().flatten();
    found.map(|field| value::text(field.value_bytes())).unwrap_or_default()
}

pub fn from_response(response: &ErrorResponseBody) -> Error {
    match field(response, b'C').as_str() {
        // Only an ordinary session finds a syntax error in a replication command.
        "42601" => pooler(),
        code => from_server(code, &field(response, b'M')),
    }
}

pub fn from_login_response(response: &ErrorResponseBody) -> Error {
    match field(response, b'C').as_str() {
        NOT_SUPPORTED => from_login(NOT_SUPPORTED, &field(response, b'M')),
        _ => from_response(response),
    }
}

/// The error of a connection that was never made to any of `addresses`.
pub fn from_connect(error: std::io::Error, addresses: &[SocketAddr]) -> Error {
    if error.kind() == std::io::ErrorKind::ConnectionRefused || addresses.iter().any(SocketAddr::is_ipv4) {
        return error.into();
    }
    Kind::Unreachable.because(format!("the host has only an IPv6 address, which cannot be reached: {error}")).remedy(
        "run walgraph in a network with IPv6, or give the server an IPv4 address, as Supabase's IPv4 add-on does; \
         a pooler's address will not do",
    )
}

/// Sorts an error of the login. There, these codes are about the address, not about a row or a table, and
/// waiting mends none.
pub fn from_login(code: &str, message: &str) -> Error {
    let (kind, remedy) = match code {
        "22023" | "42601" | "42602" | "42704" | "55P02" => {
            (Kind::Refused, "check `options` in the source's address, and PGOPTIONS")
        }
        "42501" => {
            (Kind::Forbidden, "the role needs CONNECT on the database, and the right to set any `options`")
        }
        NOT_SUPPORTED => (
            Kind::Refused,
            "this error is typical of a proxy such as RDS Proxy, which does not support replication; connect to PostgreSQL itself",
        ),
        _ => return from_server(code, message),
    };
    kind.because(format!("PostgreSQL: {message}")).remedy(remedy)
}

pub fn from_server(code: &str, message: &str) -> Error {
    let (kind, remedy) = match (code.get(..2).unwrap_or_default(), code) {
        (_, "08P01") if message.contains("unsupported startup parameter") => return pooler(),
        ("28", _) => (Kind::Unauthorized, Some(PASSWORD)),
        (_, "3D000") => (Kind::Refused, Some("check the database's name in the source's address")),
        (_, "42501") => (Kind::Forbidden, Some("`walgraph check` prints the grants")),
        (_, "53400") => (Kind::Refused, Some("raise that limit, or drop a slot that nothing uses")),
        // Connections, resources, shutdowns and the server's own input and output.
        ("08" | "53" | "57" | "58", _) | (_, "25P03") => (Kind::Unreachable, None),
        // A rollback, a lock that was not available, a slot in use, or an object that another session made meanwhile.
        ("40", _) | (_, "55P03" | "55006" | "42710" | "23505") => (Kind::Conflict, None),
        // A table, column, schema, slot or publication is gone, or the slot was invalidated.
        (_, "42P01" | "42703" | "42704" | "42809" | "3F000" | "55000") => (Kind::Outdated, None),
        // A catalog entry went away between two looks at it.
        (_, "XX000")
            if message.contains("cache lookup failed") || message.contains("could not open relation") =>
        {
            (Kind::Outdated, None)
        }
        // No text may be longer than 1 GB.
        _ if code == "54000" || message.contains("invalid memory alloc") => {
            return Kind::Rejected.because("PostgreSQL cannot send a row whose text exceeds 1 GB");
        }
        // The message of a data exception quotes the value, so it is left out.
        ("22", _) => {
            let fault = if matches!(code, "22021" | "22P05") {
                "give a value as UTF-8 text"
            } else {
                "compute a value"
            };
            return Kind::Rejected.because(format!("PostgreSQL cannot {fault} (SQLSTATE {code})"));
        }
        _ => (Kind::Refused, None),
    };
    Error { kind, cause: format!("PostgreSQL: {message}"), remedy: remedy.map(Into::into) }
}

#[cfg(test)]
mod tests {
    use std::io::ErrorKind::{ConnectionRefused, NetworkUnreachable, TimedOut};

    use super::*;

    #[test]
    fn ipv6_is_blamed_only_if_the_host_has_no_other_address_and_nothing_answers() {
        let (v6, v4) = ("[::1]:5432".parse().unwrap(), "127.0.0.1:5432".parse().unwrap());
        let blames = |kind: std::io::ErrorKind, all: &[SocketAddr]| {
            from_connect(kind.into(), all).cause.contains("IPv6")
        };
        assert!(blames(NetworkUnreachable, &[v6]) && blames(TimedOut, &[v6]));
        assert!(!blames(ConnectionRefused, &[v6]) && !blames(NetworkUnreachable, &[v6, v4]));
    }
}
