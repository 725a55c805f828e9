//! walgraph keeps a Neo4j graph equal to a PostgreSQL database. `CONTRIBUTING.md` has the map.

// What serves only Kafka is not marked as such in every module.
#![cfg_attr(not(feature = "kafka"), allow(dead_code, unused_imports))]

// The engine against a source and a graph in memory
#[cfg(test)]
mod simulation;

// Commands
mod cli;
mod web;

// Tools
mod admin;
mod explore;
mod export;
mod guess;
mod notaql;
mod sql;

// Adapters
#[cfg(feature = "kafka")]
mod kafka;
mod metrics;
mod neo4j;
mod postgres;

// Engine
mod engine;

// Core
mod change;
mod config;
mod error;
mod item;
mod output;
mod plan;
mod position;
mod schema;
mod value;

// The pipeline runs on the main thread. A second worker would only double the wake-ups for each packet.
#[tokio::main(worker_threads = 1)]
async fn main() -> std::process::ExitCode {
    // Otherwise OpenSSL frees its state at exit, under Kafka's threads.
    openssl::init();
    cli::main().await
}
