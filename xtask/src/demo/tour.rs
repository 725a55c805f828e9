//! What the demo shows on the sample bank: a ring of payments that comes and goes, and other changes as they arrive.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use xtask::Neo4j;

use super::heading;
use super::replica::Replica;
use crate::cargo::finish;
use crate::timing::median;

const PATIENCE: Duration = Duration::from_secs(60);

/// Each ring once, from its account with the lowest id.
const RINGS: &str = "MATCH ring = (first:Account)-[:PAYS*2..6]->(first)
  WHERE all(account IN nodes(ring) WHERE account.id >= first.id)
  RETURN [account IN nodes(ring) | account.name] ORDER BY length(ring)";

/// Each of them changes the answer to [`RINGS`].
const PAYMENTS: &[&str] = &[
    "INSERT INTO pays VALUES (4, 1, 9200)",
    "INSERT INTO account VALUES (5, 'Holdings', 3); INSERT INTO pays VALUES (2, 5, 4000), (5, 1, 3900)",
    "DELETE FROM pays WHERE payer_id = 3",
];

/// A change in SQL, and a query whose answer it changes.
const OTHER_CHANGES: &[(&str, &str)] = &[
    (
        "UPDATE account SET branch_id = 2 WHERE id = 5",
        "MATCH (:Account {id: 5})-[:BRANCH]->(b) RETURN b.name",
    ),
    (
        "ALTER TABLE account ADD COLUMN frozen boolean NOT NULL DEFAULT false",
        "MATCH (a:Account {id: 5}) RETURN a.name, a.frozen",
    ),
];

const SQL_QUESTION: &str = "SELECT b.name, sum(p.amount) AS received
FROM account payer
JOIN pays p ON p.payer_id = payer.id
JOIN account payee ON payee.id = p.payee_id
JOIN branch b ON b.id = payee.branch_id
WHERE payer.name = 'Imports'
GROUP BY b.name";

pub fn show(database: &mut postgres::Client, neo4j: &Neo4j, replica: &Replica) -> Result<()> {
    heading("Does money go round in a ring of accounts?");
    println!("  {RINGS}\n\n  Rings now: {}\n", ask(neo4j, RINGS)?.len());
    for sql in PAYMENTS {
        show_change(database, neo4j, sql, RINGS)?;
    }

    heading("A moved foreign key and a new column (Neo4j compiles each kind of change when it first comes)");
    for (sql, cypher) in OTHER_CHANGES {
        println!("  Cypher  {cypher}");
        show_change(database, neo4j, sql, cypher)?;
    }
    show_steady_delay(database, neo4j)?;

    heading("A question in SQL, as `walgraph sql` translates it");
    println!("{SQL_QUESTION}\n");
    finish(replica.walgraph("sql").arg(SQL_QUESTION))?;
    println!();
    finish(replica.walgraph("sql").args(["--compare", SQL_QUESTION]))
}

fn show_change(database: &mut postgres::Client, neo4j: &Neo4j, sql: &str, cypher: &str) -> Result<()> {
    let (delay, rows) = change(database, neo4j, sql, cypher)?;
    println!("  SQL     {sql}\n  After {} ms, the graph answers:", delay.as_millis());
    rows.iter().for_each(|row| println!("    {row}"));
    println!();
    Ok(())
}

fn show_steady_delay(database: &mut postgres::Client, neo4j: &Neo4j) -> Result<()> {
    const UPDATES: usize = 200;
    let update = |round| {
        let sql = format!("UPDATE account SET name = 'Account 10, take {round}' WHERE id = 10");
        Ok(change(database, neo4j, &sql, "MATCH (a:Account {id: 10}) RETURN a.name")?.0)
    };
    let delays = (0..UPDATES).map(update).collect::<Result<_>>()?;
    println!("  {UPDATES} more updates: median {:.1?} from commit until a reader sees it", median(delays));
    Ok(())
}

/// Runs `sql`, and returns how long it took for the answer to `cypher` to change, with the new answer.
fn change(
    database: &mut postgres::Client,
    neo4j: &Neo4j,
    sql: &str,
    cypher: &str,
) -> Result<(Duration, Vec<Value>)> {
    let before = ask(neo4j, cypher)?;
    database.batch_execute(sql)?;
    let committed = Instant::now();
    loop {
        let rows = ask(neo4j, cypher)?;
        if rows != before {
            return Ok((committed.elapsed(), rows));
        }
        ensure!(committed.elapsed() < PATIENCE, "this did not reach the graph: {sql}");
    }
}

fn ask(neo4j: &Neo4j, cypher: &str) -> Result<Vec<Value>> {
    let request = ureq::post(neo4j.query_url()).config().proxy(None).build();
    let reply: Value = request.send_json(json!({ "statement": cypher }))?.body_mut().read_json()?;
    reply["data"]["values"].as_array().cloned().with_context(|| format!("Neo4j answered {reply}"))
}
