//! `cargo xtask demo`: a throwaway Neo4j, which follows a sample database or the user's own.

mod replica;
mod tour;

use std::io::IsTerminal;
use std::sync::mpsc::Receiver;

use anyhow::Result;
use xtask::{Neo4j, Neo4jOptions, Postgres};

use self::replica::Replica;
use crate::cargo::{Binary, finish};

#[derive(clap::Args)]
pub struct Options {
    /// Follow this PostgreSQL database in place of the sample. The slot and publication are removed at the end
    #[arg(long, value_name = "URL")]
    source: Option<String>,
    #[command(flatten)]
    binary: Binary,
    /// Settings for walgraph, such as `-- --config walgraph.toml` or `-- --exclude logs`
    #[arg(last = true, requires = "source")]
    settings: Vec<String>,
}

pub fn run(options: &Options, interrupts: &Receiver<()>) -> Result<()> {
    let binary = options.binary.get_or_build()?;
    heading("Starting Neo4j on loopback");
    let neo4j = Neo4j::start(&Neo4jOptions { http: true, ..Neo4jOptions::default() })?;
    let start = |source: &str| Replica::start(&binary, source, &neo4j, &options.settings, interrupts);
    if let Some(source) = &options.source {
        return start(source)?.hand_over(interrupts);
    }

    heading("Starting PostgreSQL on loopback, with a sample bank");
    let postgres = Postgres::start(&[])?;
    let source = postgres.url("postgres");
    let mut database = postgres::Client::connect(&source, postgres::NoTls)?;
    database.batch_execute(include_str!("sample.sql"))?;
    let replica = start(&source)?;
    tour::show(&mut database, &neo4j, &replica)?;
    if std::io::stdout().is_terminal() {
        println!("\nChange the bank with: psql {source}");
        return replica.hand_over(interrupts);
    }
    heading("walgraph verify");
    finish(&mut replica.walgraph("verify"))
}

fn heading(text: &str) {
    println!("\n== {text}\n");
}
