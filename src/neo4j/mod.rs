//! The graph. No other module names the Neo4j client library, and only `sql` and `notaql` write Cypher of their own.
//!
//! Every statement keeps one invariant: a reference that is not NULL is either a relationship to the parent
//! that it names, or is marked as waiting. There are no placeholder nodes.
//!
//! Where one statement would find things and change what it found them by, Neo4j holds all rows back between the
//! two (Eager) and plans slowly. So such work is a look that returns ids, and then a write by id.

mod address;
mod bolt;
mod claim;
mod client;
mod create;
mod cypher;
mod edit;
mod embed;
mod errors;
mod holder;
mod indexes;
mod inspect;
mod items;
mod link;
mod nodelay;
mod put;
mod recall;
mod remove;
pub mod script;
mod select;
mod store;
mod tls;
mod waiting;

pub use address::GraphAddress;
pub use claim::{Claim, superseded};
pub use client::{Ending, Graph, Transaction, despite_conflicts};
pub use holder::{EntityId, Target};
pub use indexes::Index;
pub use inspect::{Found, KeyText};
pub use items::ROWS;
pub use put::PutMode;
pub use store::checkpoint_node;
