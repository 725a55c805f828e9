//! Debezium's events, the dump that tells their tables' keys and types, and the sink that applies them.

mod cell;
mod ddl;
mod event;
mod pattern;
mod sink;
mod text;
mod translate;

pub use ddl::{Action, Cascade, Ddl};
pub use event::{Decoder, Event, EventKind, Order};
pub use pattern::TopicPattern;
pub use sink::{DebeziumInput, DebeziumSink};
pub use translate::{narrow, translate, widen};

/// The remedy for a table that is out of sync, where there is no source to read.
pub const RESYNC: &str = "start the sink once with --resync; unless the topics hold every row as the dump describes it, \
                          first delete them and have Debezium take a new snapshot";
