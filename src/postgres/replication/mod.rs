//! Logical replication: the publication, the slot, whether its history goes on, and its stream.

pub mod history;
mod pgoutput;
pub mod publication;
pub mod slot;
pub mod stream;
