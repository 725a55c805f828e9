//! `cargo xtask`: the project's tasks, most of which need real servers.

mod bench;
mod bolt;
mod cargo;
mod corpus;
mod demo;
mod movies;
mod queries;
mod rig;
mod size;
mod soak;
mod test;
mod timing;

use std::process::Command;
use std::sync::mpsc::{Receiver, channel};

use anyhow::Result;
use clap::Parser;
use xtask::{
    KAFKA_VARIABLE, Kafka, NEO4J_VARIABLE, NEO4J_VERSION_VARIABLE, Neo4j, Neo4jOptions, Neo4jPool,
    POOL_VARIABLE, POSTGRES_VERSION_VARIABLE, Postgres,
};

use crate::cargo::{build_walgraph, finish, target_folder};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Start a Neo4j, and show walgraph following a sample database or your own
    Demo(demo::Options),
    /// Start the servers and run the tests
    Test(test::Options),
    /// Keep a PostgreSQL, a Neo4j and a Kafka up, to try things on or for plain `cargo test`
    Servers,
    /// Take each SQL dump in a folder through a load and the stream, and its queries through `sql`
    Corpus(corpus::Options),
    /// Measure walgraph against a hand-tuned Debezium pipeline
    Bench(bench::Options),
    /// Kill, freeze and cut off walgraph and its servers under a changing schema
    Soak(soak::Options),
    /// Take huge transactions, hubs, rows and schemas through a small Neo4j
    Size(size::Options),
    /// Make the archive of a release
    Dist,
    /// Lint and type-check the status page, and lint the tests' Python
    Lint,
    /// Install what the build needs
    Prepare,
}

fn main() -> Result<()> {
    let task = Task::parse();
    if let Task::Test(test::Options { postgres, neo4j, .. }) = &task {
        for (variable, version) in [(POSTGRES_VERSION_VARIABLE, postgres), (NEO4J_VERSION_VARIABLE, neo4j)] {
            // SAFETY: no other thread has started yet. The tests inherit it, for the servers that they start.
            version.iter().for_each(|version| unsafe { std::env::set_var(variable, version) });
        }
    }
    // Ctrl-C must not end this process before it has stopped the servers and removed their folders.
    let (sender, interrupts) = channel();
    ctrlc::set_handler(move || _ = sender.send(()))?;
    let is_interrupted = || interrupts.try_recv().is_ok();
    match task {
        Task::Demo(options) => demo::run(&options, &interrupts),
        Task::Test(options) => test::run(&options),
        Task::Corpus(options) => corpus::run(&options, is_interrupted),
        Task::Bench(options) => bench::run(&options, is_interrupted),
        Task::Soak(options) => soak::run(&options, is_interrupted),
        Task::Size(options) => size::run(&options, is_interrupted),
        Task::Dist => dist(),
        Task::Lint => lint_page().and_then(|()| lint_python()),
        Task::Prepare => xtask::build_tools(),
        Task::Servers => servers(&interrupts),
    }
}

fn dist() -> Result<()> {
    let archive = xtask::archive(&build_walgraph()?, &target_folder()?.join("dist"))?;
    println!("{}", archive.display());
    Ok(())
}

fn lint_python() -> Result<()> {
    finish(Command::new(xtask::client_program("pyflakes3")?).arg(xtask::repository().join("tests")))
}

fn lint_page() -> Result<()> {
    let npx = xtask::client_program("npx")?;
    let run = |package: &str, words: &[&str]| {
        finish(
            Command::new(&npx)
                .current_dir(xtask::repository())
                .args(["--yes", "--package", package])
                .args(words),
        )
    };
    run("@biomejs/biome@2.6.11", &["biome", "ci", "--error-on-warnings"])?;
    run("typescript@7.1.2", &["tsc", "--project", "src/web"])
}

fn servers(interrupts: &Receiver<()>) -> Result<()> {
    let (postgres, neo4j) = (Postgres::start(&[])?, Neo4j::start(&Neo4jOptions::default())?);
    println!("export WALGRAPH_SOURCE={} WALGRAPH_GRAPH={}", postgres.url("postgres"), neo4j.url());
    let (kafka, pool) = (Kafka::start()?, Neo4jPool::start(test::threads())?);
    println!("export {NEO4J_VARIABLE}={} {KAFKA_VARIABLE}={}", neo4j.url(), kafka.address());
    println!("export {POOL_VARIABLE}={}", pool.urls().join(","));
    eprintln!("Ctrl-C stops the servers.");
    Ok(interrupts.recv()?)
}
