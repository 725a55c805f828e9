//! The graph. No other module names the Neo4j client library or holds Cypher.
//!
//! Every statement keeps one invariant: a reference that is not NULL is either a relationship to the parent
//! that it names, or is marked as waiting. There are no placeholder nodes.

mod address;
mod bolt;
mod client;
mod cypher;
mod edit;
mod errors;
mod indexes;
mod inspect;
mod nodelay;
mod put;
mod remove;
mod store;
mod tls;
mod waiting;

pub use address::GraphAddress;
pub use client::{Graph, Transaction};
pub use cypher::{EntityId, Target};
pub use indexes::Index;
pub use inspect::{Found, KeyText};
pub use put::Relink;
pub use store::Claim;
