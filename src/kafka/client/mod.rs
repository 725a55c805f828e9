//! The client library: brokers, topics, the consumer group, producers and readers.

pub mod brokers;
pub mod cluster;
mod errors;
pub mod group;
mod handle;
mod headers;
pub mod producer;
pub mod reader;
pub mod topics;
