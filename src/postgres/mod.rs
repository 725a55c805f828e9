//! The source. No other module names a PostgreSQL client library.

mod address;
mod backend;
mod catalog;
mod conninfo;
mod copy;
mod errors;
mod event;
mod filter;
mod lead;
mod lookup;
mod oversize;
mod pgoutput;
mod pgpass;
mod publication;
mod sample;
mod scan;
mod selection;
mod server;
mod session;
mod slot;
mod snapshot;
mod socket;
mod stream;
mod tls;
mod unified;
mod wire;

pub use address::SourceAddress;
pub use event::{Event, Relation, Signal};
pub use oversize::OversizedRow;
pub use publication::{Advice, advice};
pub use sample::Sample;
pub use scan::{Readers, Scan};
pub use server::{OpenWriter, Pulse, Sent, Server};
pub use session::Session;
pub use slot::Replication;
pub use snapshot::Snapshot;
pub use stream::Stream;

use crate::schema::TableName;

pub fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

fn qualified(table: &TableName) -> String {
    format!("{}.{}", quote(&table.schema), quote(&table.name))
}
