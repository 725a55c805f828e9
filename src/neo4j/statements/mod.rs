//! The Cypher that writes and reads rows.
//!
//! Every statement keeps one invariant: a reference that is not NULL is either a relationship to the parent
//! that it names, or is marked as waiting. There are no placeholder nodes.
//!
//! Where one statement would find things and change what it found them by, Neo4j holds all rows back between the
//! two (Eager) and plans slowly. So such work is a look-up that returns ids, and then a write by id.

mod around_put;
pub mod create;
pub mod cypher;
mod edit;
mod elements;
mod embed;
pub mod inspect;
mod labelling;
mod link;
mod load;
pub mod ordinary;
pub mod put;
mod recall;
mod remove;
pub mod row_statement;
pub mod scope;
mod select;
pub mod shared_values;
pub mod storage;
pub mod subgraph;
pub mod waiting;
