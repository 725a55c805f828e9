//! walgraph keeps a Neo4j graph equal to a PostgreSQL database. `CONTRIBUTING.md` has the map.

// What serves only Kafka is not marked as such in every module.
#![cfg_attr(not(feature = "kafka"), allow(dead_code, unused_imports))]

// Commands
mod cli;

// Jobs
mod export;
mod notaql;
mod sql;
mod sync;
mod web;

// Adapters
#[cfg(feature = "kafka")]
mod kafka;
mod metrics;
mod neo4j;
mod postgres;

// Core
mod change;
mod config;
#[cfg(feature = "kafka")]
mod debezium;
mod error;
mod item;
mod output;
mod plan;
mod schema;
mod status;
mod value;

#[tokio::main(worker_threads = 2)]
async fn main() -> std::process::ExitCode {
    // Otherwise OpenSSL frees its state at exit, under Kafka's threads.
    openssl::init();
    cli::main().await
}
