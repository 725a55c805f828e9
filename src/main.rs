//! walgraph keeps a Neo4j graph equal to a PostgreSQL database. `docs/architecture.md` has the map.

// Commands
mod cli;

// Jobs
mod export;
mod sync;
mod web;

// Adapters
mod metrics;
mod neo4j;
mod postgres;

// Core
mod change;
mod config;
mod error;
mod plan;
mod schema;
mod status;
mod value;

#[tokio::main(worker_threads = 2)]
async fn main() -> std::process::ExitCode {
    // The client libraries between them turn on two providers, and rustls then picks neither.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    cli::main().await
}
