//! `cargo xtask size`: the cases that are too large for the tests, against a Neo4j with a 1 GB heap.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use xtask::{Neo4jOptions, Process, Purpose};

use crate::cargo::Binary;
use crate::rig::Rig;
use crate::timing::timed;

/// In MiB.
const MEMORY_LIMIT: f64 = 150.0;

#[derive(clap::Args)]
pub struct Options {
    /// Run only these cases
    #[arg(value_enum)]
    cases: Vec<Case>,
    #[command(flatten)]
    binary: Binary,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Case {
    Hub,
    Value,
    Transaction,
    Row,
    Tables,
}

pub fn run(options: &Options, is_interrupted: impl Fn() -> bool) -> Result<()> {
    let binary = options.binary.get_or_build()?;
    let all = <Case as clap::ValueEnum>::value_variants();
    for case in if options.cases.is_empty() { all } else { &options.cases } {
        ensure!(!is_interrupted(), "interrupted");
        let rig = Rig::start(
            &binary,
            &Neo4jOptions { purpose: Purpose::Measuring, page_cache: "1g", ..Neo4jOptions::default() },
        )?;
        match case {
            Case::Hub => hub(&rig)?,
            Case::Value => shared_value(&rig)?,
            Case::Transaction => transaction(&rig)?,
            Case::Row => row(&rig)?,
            Case::Tables => tables(&rig)?,
        }
    }
    Ok(())
}

fn hub(rig: &Rig) -> Result<()> {
    rig.sql(
        "CREATE TABLE hub (id int PRIMARY KEY); INSERT INTO hub VALUES (1);
         CREATE TABLE child (id serial PRIMARY KEY, hub_id int REFERENCES hub)",
    )?;
    let daemon = rig.following()?;
    let tenth = || delay(rig, "INSERT INTO child (hub_id) SELECT 1 FROM generate_series(1, 100000)");
    let times: Vec<Duration> = (0..10).map(|_| tenth()).collect::<Result<_>>()?;
    println!("A million children of one parent, by tenths: {times:.1?}");
    let steps = [
        ("Delete their parent", "SET session_replication_role = replica; DELETE FROM hub"),
        ("Put it back", "INSERT INTO hub VALUES (1)"),
        ("TRUNCATE both", "TRUNCATE hub CASCADE"),
    ];
    for (what, sql) in steps {
        ensure!(step(rig, &daemon, what, sql)? <= MEMORY_LIMIT, "that is too much memory");
        rig.compare("SELECT count(*) FROM child", "MATCH (n:Child) RETURN count(n)")?;
        rig.compare("SELECT count(*) FROM child, hub", "MATCH (:Child)-[:HUB]->() RETURN count(*)")?;
    }
    rig.verify()
}

fn shared_value(rig: &Rig) -> Result<()> {
    rig.sql("CREATE TABLE cast_info (id int PRIMARY KEY, note text, nr_order int, role_id int)")?;
    let daemon = rig.loaded_mapped()?;
    let steps = [
        (
            "A million rows with one shared value",
            "INSERT INTO cast_info SELECT generate_series(1, 1000000), 'one'",
        ),
        ("Give a tenth of them another", "UPDATE cast_info SET note = 'two' WHERE id % 10 = 0"),
        ("TRUNCATE them", "TRUNCATE cast_info"),
    ];
    for (what, sql) in steps {
        ensure!(step(rig, &daemon, what, sql)? <= MEMORY_LIMIT, "that is too much memory");
        rig.compare("SELECT count(DISTINCT note) FROM cast_info", "MATCH (n:Note) RETURN count(n)")?;
        rig.compare("SELECT count(*) FROM cast_info", "MATCH (:CastInfo)-[:HAS_NOTE]->() RETURN count(*)")?;
    }
    Ok(())
}

fn transaction(rig: &Rig) -> Result<()> {
    rig.sql("CREATE TABLE t (id int PRIMARY KEY, n int, v text)")?;
    let daemon = rig.following()?;
    let steps = [
        (
            "One transaction of 2 million inserts",
            "INSERT INTO t SELECT i, 0, md5(i::text) FROM generate_series(1, 2000000) i",
        ),
        ("One transaction of 10 million updates", &"UPDATE t SET n = n + id % 7;".repeat(5)),
    ];
    for (what, sql) in steps {
        ensure!(step(rig, &daemon, what, sql)? <= MEMORY_LIMIT, "that is too much memory");
        rig.compare("SELECT sum(id + n * id::int8) FROM t", "MATCH (n:T) RETURN sum(n.id + n.n * n.id)")?;
    }
    Ok(())
}

fn row(rig: &Rig) -> Result<()> {
    rig.sql("CREATE TABLE t (id int PRIMARY KEY, v text, b bytea)")?;
    let daemon = rig.following()?;
    let steps = [
        ("A row of 300 MB, past the limit", "INSERT INTO t VALUES (1, repeat('x', 300000000))"),
        ("A row whose text exceeds 1 GB", "INSERT INTO t VALUES (2, NULL, repeat('x', 600000000)::bytea)"),
        ("A row of 100 MB", "INSERT INTO t VALUES (3, repeat('x', 100000000))"),
    ];
    for (what, sql) in steps {
        step(rig, &daemon, what, sql)?;
        let status = String::from_utf8(rig.walgraph(&["status"]).output()?.stdout)?;
        ensure!(status.contains("the row (id = 1)"), "the row is not named:\n{status}");
        rig.compare("SELECT sum(length(v)) FROM t WHERE id = 3", "MATCH (n:T) RETURN sum(size(n.v))")?;
    }
    Ok(())
}

fn tables(rig: &Rig) -> Result<()> {
    let each = |statement: fn(usize) -> String| (0..1000).map(statement).collect::<String>();
    rig.sql(&each(|number| {
        let parent = number / 10;
        format!(
            "BEGIN; CREATE TABLE t{number} (id int PRIMARY KEY, parent_id int REFERENCES t{parent}, v text);
             INSERT INTO t{number} VALUES (1, 1, 'first'); COMMIT;"
        )
    }))?;
    let began = Instant::now();
    let daemon = rig.following()?;
    println!("1,000 tables are ready in {:.1?}", began.elapsed());
    step(
        rig,
        &daemon,
        "A change to each",
        &each(|number| format!("INSERT INTO t{number} VALUES (2, 1, 'second');")),
    )?;
    rig.compare("SELECT 2000", "MATCH ()-[:PARENT]->({id: 1}) RETURN count(*)")
}

/// From the commit until the graph has it.
fn delay(rig: &Rig, sql: &str) -> Result<Duration> {
    rig.sql(sql)?;
    timed(|| rig.wait())
}

/// Returns the most memory that the daemon has had so far.
fn step(rig: &Rig, daemon: &Process, what: &str, sql: &str) -> Result<f64> {
    let time = delay(rig, sql)?;
    let peak = daemon.memory().context("the daemon has ended")?.peak;
    println!("{what}: {time:.1?}, peak {peak:.0} MiB");
    Ok(peak)
}
