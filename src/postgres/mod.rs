//! The source. No other module names a PostgreSQL client library.

mod catalog;
mod checks;
mod connection;
mod lead;
mod log;
mod read;
mod replication;
mod server;
mod service;
mod source;
mod statement;
mod table;

pub use connection::address::SourceAddress;
pub use connection::session::Session;
pub use read::filtered_parents::filter_probe;
pub use read::sample::{CommonValue, ContentType, Sample};
pub use read::snapshot::Snapshot;
pub use replication::publication::publication_changes;
pub use server::Server;
pub use service::Service;
pub use source::PostgresSource;
pub use statement::{Complaint, Heading};
pub use table::{Batch, Field, NamedTable, Reached};
/// The rules that need no server, for the simulated source.
#[cfg(test)]
pub use {
    checks::of_tables as table_obstacles,
    replication::{history::LogState, publication::PublicationChange, slot::Slot},
};

use crate::schema::{Column, Table, TableName};

pub fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

fn qualified(table: &TableName) -> String {
    format!("{}.{}", quote(&table.schema), quote(&table.name))
}

/// The table as FROM names it. Without ONLY, it would bring the rows of the tables that inherit from it.
fn rows_of(table: &Table) -> String {
    format!("{}{}", if table.partitioned { "" } else { "ONLY " }, qualified(&table.name))
}

/// A table with a WHERE clause. It has no alias, as the filter may use its name, and may end in a comment.
fn filtered(table: &Table, filter: Option<&str>) -> String {
    format!("{} WHERE ({}\n)", rows_of(table), filter.unwrap_or("true"))
}

/// How long a statement waits for a table's lock while the stream waits for that statement.
const SHORT_LOCK_WAIT: &str = "'200ms'";

/// The encoding of the text in COPY and in the log. In a parallel worker, `pg_client_encoding()` gives
/// the database's instead.
const CLIENT_ENCODING: &str = "CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END";

/// The condition that `value` refers to the row `parent` by `column`. Two collations would conflict, so
/// the parent's decides.
fn refers_to(value: &str, parent: &str, column: &Column) -> String {
    format!("{parent}.{} = {value}{}", quote(&column.name), collate(column))
}

/// The COLLATE clause under which a value is compared as the column's own are.
fn collate(column: &Column) -> String {
    column.collation.as_ref().map(|it| format!(" COLLATE {it}")).unwrap_or_default()
}
