//! What each of Neo4j's errors means for walgraph.

use std::time::Duration;

use crate::error::{Error, Kind};

/// The prefix of the reason with which a translated statement stops itself.
pub const FAILURE: &str = "error: ";

const CREDENTIALS: &str =
    "give the user and password in the graph's address, or in NEO4J_USERNAME and NEO4J_PASSWORD";

pub const PRIVILEGES: &str = "the user must be able to write and to make indexes and constraints: on Enterprise and Aura, \
                              the role architect may, and publisher may not";

const ADDRESS: &str = "check the graph's host and port, and that the server is up";

/// Whether a value is too large for an index. Neo4j words that in the second way from 2026.10 on, and gives it no code.
fn is_too_large(message: &str) -> bool {
    message.contains("too large to index") || message.contains("too large for the index")
}

/// The error for an index that cannot be made. It is `Outdated` only if the nodes are at fault, since they are then
/// deleted. A full disk fails under the same code.
pub fn failure_to_index(what: &str, message: &str) -> Error {
    match is_too_large(message) || message.contains("Both Node(") {
        true => Kind::Outdated.because(format!("the nodes in the graph do not fit {what}")),
        false => Kind::Unreachable
            .because(format!("Neo4j cannot make {what}"))
            .remedy("its debug.log has the cause, such as a full disk"),
    }
}

pub fn silence(limit: Duration) -> Error {
    Kind::Slow
        .because(format!("Neo4j: no answer within {} s", limit.as_secs()))
        .remedy("if it is only slow, raise timeout_seconds")
}

impl From<neo4rs::Error> for Error {
    fn from(error: neo4rs::Error) -> Self {
        use neo4rs::Error as Driver;
        let cause = format!("Neo4j: {error}");
        match error {
            Driver::Neo4j(error) => from_server(error.code(), error.message()),
            Driver::AuthenticationError(message) if is_transient(&message) => {
                Kind::Unreachable.because(cause)
            }
            Driver::AuthenticationError(_) => Kind::Unauthorized.because(cause).remedy(CREDENTIALS),
            Driver::RoutingTableError((code, message)) => from_server(&code, &message),
            Driver::ProtocolMismatch(_) | Driver::UnsupportedVersion(..) => {
                Kind::Refused.because("the server does not speak Bolt 4.4").remedy(
                    "use Neo4j's Bolt port, usually 7687, not its HTTP port; with TLS, start with bolt+s://",
                )
            }
            Driver::IOError { detail } => from_io(detail),
            // The text of these errors would quote the message, and so the values in it.
            Driver::WriteError(_) | Driver::ParseError(_) | Driver::DeserializationError(_) => Kind::Refused
                .because("Neo4j's answer is not as expected")
                .remedy("walgraph needs Neo4j 5.26 or later"),
            Driver::UnexpectedMessage(_) | Driver::UnknownMessage(_) | Driver::InvalidTypeMarker(_) => {
                out_of_turn()
            }
            _ => Kind::Unreachable.because(cause).remedy(ADDRESS),
        }
    }
}

pub fn from_io(error: std::io::Error) -> Error {
    let cause = format!("Neo4j: an IO error occurred: {error}");
    if is_refusal_of_tls(&error) {
        return Kind::Refused.because(cause).remedy(
            "check the host's name, graph_ca_file for a private authority, and graph_cert_file if Neo4j asks for one",
        );
    }
    match error.kind() {
        // A server that is going down closes the connection too, as does a proxy in front of one.
        std::io::ErrorKind::UnexpectedEof => {
            Kind::Unreachable.because("Neo4j: the server closed the connection").remedy(
                "check that it is up, that this is its Bolt port, and that the address has +s only if it has TLS",
            )
        }
        _ => Kind::Unreachable.because(cause).remedy(ADDRESS),
    }
}

pub fn out_of_turn() -> Error {
    Kind::Unreachable.because("Neo4j sent a message out of turn")
}

/// Whether a statement of walgraph's own has failed its assertion. Cypher has none, so it divides by zero.
pub fn is_failed_assertion(code: &str) -> bool {
    code.ends_with(".ArithmeticError")
}

/// Whether a login failed for a transient reason. The driver takes every failed login for a wrong password and drops
/// its code, so only the message tells.
fn is_transient(message: &str) -> bool {
    let signs = ["available", "exhausted", "timed out", "connection refused", "auth provider request"];
    signs.iter().any(|sign| message.contains(sign))
}

/// Whether TLS itself refused the connection. A handshake also fails when the server goes down in the middle of it, but
/// not with one of rustls's own errors.
fn is_refusal_of_tls(error: &std::io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>())
}

pub fn from_server(code: &str, message: &str) -> Error {
    let short = code.rsplit('.').next().unwrap_or(code);
    // Only a syntax error is a statement that stopped itself. Under another code, the prefix is from a row's value.
    if let ("SyntaxError", Some((_, reason))) = (short, message.split_once(&format!("\n\"{FAILURE}"))) {
        return Kind::Refused.because(reason.lines().next().unwrap_or_default().trim_end_matches('"'));
    }
    // Only the first line is kept, since the rest quotes the statement.
    let cause = format!("Neo4j: {} ({short})", message.lines().next().unwrap_or_default());
    match short {
        "Unauthorized" | "AuthenticationRateLimit" => Kind::Unauthorized.because(cause).remedy(CREDENTIALS),
        "CredentialsExpired" => {
            Kind::Refused.because(cause).remedy("set a new password for the user in Neo4j")
        }
        "Forbidden" => Kind::Forbidden.because(cause).remedy(PRIVILEGES),
        "DatabaseNotFound" => {
            Kind::Refused.because(cause).remedy("check the database at the end of the graph's address")
        }
        "SyntaxError" => Kind::Refused.because(cause).remedy("walgraph needs Neo4j 5.26 or later"),
        "TransactionOutOfMemoryError"
        | "MemoryPoolOutOfMemoryError"
        | "OutOfMemoryError"
        | "TransactionMemoryLimit" => {
            Kind::TooLarge.because(cause).remedy("give Neo4j more heap, or lower window.rows and batch.rows")
        }
        "TransactionTimedOut" | "TransactionTimedOutClientConfiguration" => Kind::TooLarge
            .because(cause)
            .remedy("raise Neo4j's db.transaction.timeout, or lower window.rows and batch.rows"),
        "DeadlockDetected"
        | "EntityNotFound"
        | "ConstraintsChanged"
        | "Outdated"
        | "LockAcquisitionTimeout"
        | "EquivalentSchemaRuleAlreadyExists"
        | "ConstraintAlreadyExists"
        | "IndexAlreadyExists"
        | "IndexWithNameAlreadyExists"
        | "IndexDropFailed"
        | "ConstraintWithNameAlreadyExists"
        | "SchemaModifiedConcurrently" => Kind::Conflict.because(cause),
        "ConstraintValidationFailed" if message.contains("still has relationships") => {
            Kind::Rejected.because("a node cannot be deleted, as it still has relationships")
        }
        // These two messages quote the row's values, after what is kept of them here.
        "ConstraintValidationFailed" => {
            let properties =
                message.split(" = ").next().unwrap_or_default().split_once(" with ").unwrap_or_default().1;
            Kind::Rejected.because(format!("it breaks a constraint on {properties}"))
        }
        "ConstraintCreationFailed" => failure_to_index("a new constraint", message),
        _ if is_too_large(message) => {
            let quoted = |opening, closing| message.split(opening).nth(1)?.split(closing).next();
            let index = quoted("name='", '\'').or(quoted("index: `", '`')).unwrap_or_default();
            Kind::Rejected.because(format!("a value is too large for the index {index}"))
        }
        _ if message.contains("logical size limit") => Kind::Refused.because(cause).remedy(
            "the graph is as large as its Aura tier allows; choose a larger one, or leave tables out",
        ),
        "DatabaseUnavailable" => Kind::Unreachable
            .because(cause)
            .remedy("if the database does not start by itself, Neo4j's debug.log has the cause"),
        // The next start makes the index again.
        "IndexNotFound" => Kind::Outdated.because(cause),
        "NotALeader" => Kind::Unreachable
            .because(cause)
            .remedy("for a cluster, start the graph's address with neo4j://, which finds the leader"),
        "ForbiddenOnReadOnlyDatabase" | "WriteOnReadOnlyAccessDatabase" => {
            Kind::Unreachable.because(cause).remedy("make the database writable")
        }
        // Neo4j blames the client for these, but a new connection cures them.
        "Terminated"
        | "LockClientStopped"
        | "TransactionNotFound"
        | "TransactionMarkedAsFailed"
        | "AuthorizationExpired"
        | "Routing"
        | "RoutingFailed"
        | "DbmsInPanic" => Kind::Unreachable.because(cause),
        // The server's own trouble, such as a shutdown, a new leader or a full disk, passes.
        _ if !code.starts_with("Neo.ClientError") => Kind::Unreachable.because(cause),
        _ => Kind::Refused.because(cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_passes_does_not_end_the_daemon() {
        let kinds = [
            ("ClientError.Cluster.NotALeader", Kind::Unreachable),
            ("ClientError.Cluster.Routing", Kind::Unreachable),
            ("ClientError.Routing.RoutingFailed", Kind::Unreachable),
            ("ClientError.Routing.DbmsInPanic", Kind::Unreachable),
            ("ClientError.General.WriteOnReadOnlyAccessDatabase", Kind::Unreachable),
            ("ClientError.Transaction.TransactionNotFound", Kind::Unreachable),
            ("ClientError.Transaction.TransactionMarkedAsFailed", Kind::Unreachable),
            ("TransientError.Transaction.LeaderSwitch", Kind::Unreachable),
            ("ClientError.Schema.IndexAlreadyExists", Kind::Conflict),
            ("ClientError.Transaction.TransactionTimedOutClientConfiguration", Kind::TooLarge),
            ("TransientError.General.TransactionMemoryLimit", Kind::TooLarge),
            ("ClientError.Statement.TypeError", Kind::Refused),
        ];
        for (code, kind) in kinds {
            assert_eq!(from_server(&format!("Neo.{code}"), "").kind, kind, "{code}");
        }
    }

    #[test]
    fn only_the_nodes_own_fault_has_them_deleted() {
        let kind = |cause: &str| {
            let message = format!("Unable to create Constraint( name='c', schema=(:T {{k}}) ):\n{cause}");
            from_server("Neo.DatabaseError.Schema.ConstraintCreationFailed", &message).kind
        };
        assert_eq!(kind("Both Node(1) and Node(2) have the label `T` and property `k` = 1."), Kind::Outdated);
        assert_eq!(
            kind("Property value is too large to index, please see index documentation"),
            Kind::Outdated
        );
        assert_eq!(
            kind("22NBH: The property value size: 9000 is too large for the index: `c`"),
            Kind::Outdated
        );
        assert_eq!(kind("No space left on device"), Kind::Unreachable);
    }

    #[test]
    fn a_value_that_is_too_large_for_an_index_is_rejected_in_either_wording() {
        for message in [
            "Property value is too large to index. Index: Index( id=3, name='mine', type='RANGE' )",
            "22NBH: The property value size: 9000 of element id: 4:a:3 is too large for the index: `mine` you are",
        ] {
            let error = from_server("Neo.ClientError.Statement.ArgumentError", message);
            assert_eq!(
                (error.kind, error.cause.as_str()),
                (Kind::Rejected, "a value is too large for the index mine")
            );
        }
    }

    #[test]
    fn a_login_that_failed_is_tried_again_only_if_the_server_is_at_fault() {
        let kind = |message: &str| Error::from(neo4rs::Error::AuthenticationError(message.to_owned())).kind;
        assert_eq!(kind("The client is unauthorized due to authentication failure."), Kind::Unauthorized);
        assert_eq!(
            kind("There are no available threads to serve this request at the moment."),
            Kind::Unreachable
        );
        assert_eq!(kind("LDAP connection timed out."), Kind::Unreachable);
    }

    #[test]
    fn a_value_that_breaks_a_constraint_is_neither_shown_nor_read_as_a_message() {
        let message = "Node(0) already exists with label `T` and property `k` = 'a\n\"error: secret'";
        let error = from_server("Neo.ClientError.Schema.ConstraintValidationFailed", message);
        assert_eq!(error.kind, Kind::Rejected);
        assert_eq!(error.cause, "it breaks a constraint on label `T` and property `k`");
    }
}
