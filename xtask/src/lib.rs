//! What the tasks share with the tests: throwaway servers on loopback, and the archive of a release.

mod archive;
mod delay_line;
mod home;
mod install;
mod kafka;
mod mongo;
mod mysql;
mod neo4j;
mod pool;
mod ports;
mod postgres;
mod process;
mod proxy;
mod redis;

pub use archive::archive;
pub use delay_line::DelayLine;
pub use install::{
    DEBEZIUM, NEO4J_VERSION_VARIABLE, POSTGRES_VERSION_VARIABLE, build_tools, client_program, debezium, jars,
    kafka as kafka_jars, long_test_tools, mongod, mysql, neo4j as neo4j_jars, postgres_extensions,
    prometheus, test_tools, tinkergraph,
};
pub use kafka::{Connect, Kafka};
pub use mongo::Mongo;
pub use mysql::{Flavour, Mysql};
pub use neo4j::{Neo4j, Neo4jOptions, Purpose};
pub use pool::Neo4jPool;
pub use ports::{Ports, free_port};
pub use postgres::Postgres;
pub use process::{Memory, Process, run_quietly};
pub use proxy::Proxy;
pub use redis::Redis;

use std::path::Path;

/// How `cargo xtask test` tells the tests where a Neo4j and its Kafka are.
pub const NEO4J_VARIABLE: &str = "XTASK_NEO4J";
pub const KAFKA_VARIABLE: &str = "XTASK_KAFKA";
/// The addresses of the Neo4j servers that the integration tests may empty, with commas between.
pub const POOL_VARIABLE: &str = "XTASK_NEO4J_POOL";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the repository")
}
