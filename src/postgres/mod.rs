//! The source. No other module names a PostgreSQL client library.

mod address;
mod catalog;
mod conninfo;
mod copy;
mod errors;
mod lookup;
mod pgpass;
mod publication;
mod server;
mod session;
mod slot;
mod snapshot;
mod stream;

pub use address::SourceAddress;
pub use publication::{Advice, advice};
pub use server::{OpenWriter, Sent, Server, Signal};
pub use session::Session;
pub use slot::Replication;
pub use snapshot::{Extent, Reader, Snapshot};
pub use stream::{Event, Relation, Stream};

use crate::schema::TableName;

pub fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

fn qualified(table: &TableName) -> String {
    format!("{}.{}", quote(&table.schema), quote(&table.name))
}
