//! Throwaway PostgreSQL and Neo4j servers on loopback, for the demo and the tests.

mod install;
mod neo4j;
mod postgres;
mod process;
mod proxy;

pub use install::{
    NEO4J_VERSION_VARIABLE, POSTGRES_VERSION_VARIABLE, build_tools, client_program, jars, prometheus,
    tinkergraph,
};
pub use neo4j::{Neo4j, Neo4jOptions, Purpose};
pub use postgres::Postgres;
pub use process::{Memory, Process, free_port, run_quietly};
pub use proxy::Proxy;

use std::path::Path;

/// How `cargo xtask test` tells the tests where its Neo4j is.
pub const NEO4J_VARIABLE: &str = "XTASK_NEO4J";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the repository")
}
