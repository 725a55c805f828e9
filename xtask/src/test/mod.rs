//! `cargo xtask test`: installs and starts the servers, and runs `cargo test` with their addresses.

mod failures;
mod long;
mod times;

use std::io::{BufRead, BufReader, pipe};
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use rustix::process::Signal;
use xtask::{KAFKA_VARIABLE, Kafka, NEO4J_VARIABLE, Neo4jPool, POOL_VARIABLE, Postgres, Process};

use self::failures::Failures;
use self::times::Times;
use crate::cargo::{cargo, finish, target_folder};

/// Cargo's arguments for the integration tests alone, which filters may follow.
const INTEGRATION: [&str; 3] = ["--test", "integration", "--"];

#[derive(clap::Args)]
pub struct Options {
    /// Also run the long tests, which need micromamba
    #[arg(long)]
    all: bool,
    /// Use this major version in place of the system's
    #[arg(long, value_name = "MAJOR")]
    pub postgres: Option<String>,
    /// Use this release in place of the long-term one
    #[arg(long, value_name = "VERSION")]
    pub neo4j: Option<String>,
    /// Passed on to `cargo test`, such as part of a test's name. That finds long tests too
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<String>,
}

/// Tests spend much of their time waiting for a timer or a server, so there are more of them than cores.
pub fn threads() -> usize {
    thread::available_parallelism().map_or(1, usize::from).saturating_mul(2).clamp(4, 8)
}

/// Beforehand, so that no test's patience runs out over it.
fn fetch_servers(all: bool) -> Result<()> {
    xtask::neo4j_jars()?;
    xtask::kafka_jars()?;
    xtask::prometheus("promtool")?;
    xtask::tinkergraph()?;
    if all {
        xtask::debezium()?;
        xtask::mongod()?;
        xtask::mysql()?;
    }
    Ok(())
}

fn install_and_build(all: bool) -> Result<()> {
    // First, so that a missing package is named before the long build.
    xtask::test_tools()?;
    if all {
        xtask::long_test_tools()?;
        xtask::postgres_extensions()?;
    }
    // Each test starts its own; this one installs PostgreSQL, and shows that it runs.
    drop(Postgres::from_template(0)?);
    thread::scope(|scope| {
        let fetching = scope.spawn(|| fetch_servers(all));
        finish(cargo().args(["test", "--locked", "--no-run"]))?;
        fetching.join().expect("fetching does not panic")
    })
}

pub fn run(options: &Options) -> Result<()> {
    install_and_build(options.all)?;
    let began = Instant::now();
    let (pool, kafka) = (Neo4jPool::start(threads())?, Kafka::start()?);
    let (mut times, mut failures) = (Times::default(), Failures::default());
    let mut note = |line: &str| {
        times.note(line);
        failures.note(line);
    };
    let mut test = |arguments: &[&str]| run_part(arguments, &pool, &kafka, &mut note);

    let mut has_passed = if options.arguments.is_empty() {
        let skips = long::names().flat_map(|name| ["--skip", name]);
        // The unit tests get no `--skip`: it matches any part of a name, so `models::` would drop some of them.
        let has_passed = test(&["--bins"])? & test(&Vec::from_iter(INTEGRATION.into_iter().chain(skips)))?;
        eprintln!("With the servers' start, these tests took {} s.", began.elapsed().as_secs());
        has_passed
    } else {
        test(&Vec::from_iter(options.arguments.iter().map(String::as_str)))?
    };
    match (options.arguments.is_empty(), options.all) {
        (true, true) => has_passed &= test(&Vec::from_iter(INTEGRATION.into_iter().chain(long::names())))?,
        (true, false) => long::tell_what_was_left_out(),
        (false, _) => {}
    }
    times.report(&target_folder()?.join("test-times.txt"))?;
    failures.repeat();
    ensure!(has_passed, "some tests failed");
    Ok(())
}

/// Runs `cargo test` with these arguments, and returns whether all its tests passed. `note` gets each line.
fn run_part(
    arguments: &[&str],
    pool: &Neo4jPool,
    kafka: &Kafka,
    note: &mut impl FnMut(&str),
) -> Result<bool> {
    let mut command = cargo();
    // The test binaries tell their times only under this variable. Given to cargo, it would cause a rebuild.
    command.args(["test", "--locked", "--no-fail-fast", "--config"]);
    command.arg("target.'cfg(all())'.runner = ['env', 'RUSTC_BOOTSTRAP=1']");
    command.args(arguments).args((!arguments.contains(&"--")).then_some("--"));
    command.args(["-Zunstable-options", "--report-time"]);
    command.env("RUST_TEST_THREADS", threads().to_string()).env(KAFKA_VARIABLE, kafka.address());
    // The unit tests have ended before any other test empties their server.
    command.env(NEO4J_VARIABLE, &pool.urls()[0]).env(POOL_VARIABLE, pool.urls().join(","));

    let (output, writer) = pipe()?;
    let mut tests = Process::spawn(command.stdout(writer), Signal::TERM)?;
    // The command holds the pipe's other end.
    drop(command);
    for line in BufReader::new(output).lines() {
        let line = line?;
        println!("{line}");
        note(&line);
    }
    Ok(tests.wait()?.success())
}
