//! `cargo xtask corpus DIR`: takes each dump through a load, all its rows through the stream, and its queries
//! through the translator.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use rustix::process::Signal;
use xtask::{Neo4j, Neo4jOptions, Postgres, Process, run_quietly};

use crate::build_walgraph;
use crate::queries::Tally;
use crate::rig::{consult, restore};

#[derive(clap::Args)]
pub struct Options {
    /// Holds plain dumps, as NAME.sql or NAME.sql.xz, and perhaps their NAME.queries.jsonl
    folder: PathBuf,
    /// Take only the dumps whose name has this in it
    #[arg(long, default_value = "")]
    only: String,
    /// A second opinion: a shell command that gets both addresses, and fails on a difference
    #[arg(long, value_name = "COMMAND")]
    oracle: Option<String>,
    /// Take only the dumps that have queries, and leave out the stream
    #[arg(long)]
    queries: bool,
    /// Use this walgraph, and build none
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

/// Each table that holds rows, with the columns that an INSERT may name.
const TABLES: &str = "SELECT c.oid::regclass::text, string_agg(quote_ident(attname), ', ')
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    WHERE relkind = 'r' AND relpersistence = 'p' AND c.oid >= 16384 GROUP BY c.oid ORDER BY 1";

pub fn run(options: &Options, is_interrupted: impl Fn() -> bool) -> Result<()> {
    let mut dumps = Vec::new();
    for entry in fs::read_dir(&options.folder)? {
        let path = entry?.path();
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let name = file.strip_suffix(".xz").unwrap_or(&file).strip_suffix(".sql").map(str::to_owned);
        dumps.extend(name.filter(|name| name.contains(&options.only)).map(|name| (name, path)));
    }
    let queries_of =
        |name: &str| Some(options.folder.join(format!("{name}.queries.jsonl"))).filter(|it| it.exists());
    dumps.retain(|(name, _)| !options.queries || queries_of(name).is_some());
    dumps.sort();
    ensure!(!dumps.is_empty(), "{} holds no such dump", options.folder.display());

    let binary = options.binary.clone().map_or_else(build_walgraph, Ok)?;
    let (postgres, neo4j) = (Postgres::start(&[])?, Neo4j::start(&Neo4jOptions::default())?);
    let (mut failures, mut total) = (0, Tally::default());
    for (index, (name, dump)) in dumps.iter().enumerate() {
        ensure!(!is_interrupted(), "interrupted");
        let database = format!("corpus_{index}");
        postgres::Client::connect(&postgres.url("postgres"), postgres::NoTls)?
            .batch_execute(&format!("CREATE DATABASE {database}"))?;
        let case = Case { binary: &binary, source: postgres.url(&database), graph: neo4j.url(), options };
        let outcome = if options.queries { case.load(dump) } else { case.exercise(dump) };
        let outcome = outcome.and_then(|summary| {
            let Some(file) = queries_of(name) else { return Ok(summary) };
            let tally = Tally::of(&file, |arguments| case.walgraph(arguments))?;
            total.add(tally);
            Ok(format!("{summary}; {tally}"))
        });
        failures += usize::from(outcome.is_err());
        println!("{name:<24} {}", outcome.unwrap_or_else(|error| format!("FAILED: {error:#}")));
        run_quietly(&mut case.walgraph(&["drop", "--yes", "--data"]))?;
    }
    println!("{} passed, {failures} failed", dumps.len() - failures);
    if total.total() > 0 {
        println!("{total}");
    }
    ensure!(failures == 0, "some databases failed");
    total.check()
}

struct Case<'a> {
    binary: &'a Path,
    source: String,
    graph: String,
    options: &'a Options,
}

impl Case<'_> {
    fn load(&self, dump: &Path) -> Result<String> {
        restore(dump, &self.source)?;
        run_quietly(&mut self.walgraph(&["load"]))?;
        Ok("loaded".to_owned())
    }

    fn exercise(&self, dump: &Path) -> Result<String> {
        restore(dump, &self.source)?;
        run_quietly(&mut self.walgraph(&["check", "--fix"]))?;

        let began = Instant::now();
        let mut run = self.walgraph(&["run", "--listen", "127.0.0.1:0"]);
        let _daemon = Process::spawn(run.env("RUST_LOG", "walgraph=warn"), Signal::TERM)?;
        self.wait()?;
        let loaded = began.elapsed();
        self.compare()?;

        let mut client = postgres::Client::connect(&self.source, postgres::NoTls)?;
        let tables: Vec<(String, String)> =
            client.query(TABLES, &[])?.iter().map(|it| (it.get(0), it.get(1))).collect();
        // With foreign keys and triggers off, children go and come before their parents as often as after.
        client.batch_execute("SET session_replication_role = replica")?;
        for (index, (table, _)) in tables.iter().enumerate() {
            client.batch_execute(&format!(
                "CREATE TEMP TABLE kept_{index} AS TABLE ONLY {table}; DELETE FROM ONLY {table}"
            ))?;
        }
        self.wait()?;
        self.compare()?;
        let mut rows = 0;
        for (index, (table, columns)) in tables.iter().enumerate() {
            let insert = format!(
                "INSERT INTO {table} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns} FROM kept_{index}"
            );
            rows += client.execute(&insert, &[])?;
        }
        self.wait()?;
        self.compare()?;
        Ok(format!("equal: {} tables, {rows} rows, ready in {loaded:.1?}", tables.len()))
    }

    fn wait(&self) -> Result<()> {
        run_quietly(&mut self.walgraph(&["wait", "--timeout", "900"]))
    }

    fn compare(&self) -> Result<()> {
        run_quietly(&mut self.walgraph(&["verify"]))?;
        self.options.oracle.iter().try_for_each(|oracle| consult(oracle, &self.source, &self.graph))
    }

    fn walgraph(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(self.binary);
        command.args(arguments).args(["--source", &self.source, "--graph", &self.graph]);
        command
    }
}
