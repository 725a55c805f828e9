//! What the demo shows on the sample bank: a ring of payments that comes and goes, and other changes as they arrive.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use xtask::Neo4j;

use super::heading;
use super::replica::Replica;
use crate::cargo::finish;
use crate::timing::median;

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
        show_answer(neo4j, RINGS, sql, change(database, replica, sql)?)?;
    }

    heading("A moved foreign key and a new column (Neo4j compiles each kind of change when it first comes)");
    for (sql, cypher) in OTHER_CHANGES {
        println!("  Cypher  {cypher}");
        show_answer(neo4j, cypher, sql, change(database, replica, sql)?)?;
    }
    show_steady_delay(database, replica)?;

    heading("A question in SQL, as `walgraph sql` translates it");
    println!("{SQL_QUESTION}\n");
    finish(replica.walgraph("sql").arg(SQL_QUESTION))?;
    println!();
    finish(replica.walgraph("sql").args(["--compare", SQL_QUESTION]))
}

/// Asks only once the change is there: a query that runs during a commit can see half of it.
fn show_answer(neo4j: &Neo4j, cypher: &str, sql: &str, delay: Duration) -> Result<()> {
    println!("  SQL     {sql}\n  After {} ms, the graph answers:", delay.as_millis());
    ask(neo4j, cypher)?.iter().for_each(|row| println!("    {row}"));
    println!();
    Ok(())
}

fn show_steady_delay(database: &mut postgres::Client, replica: &Replica) -> Result<()> {
    const UPDATES: usize = 200;
    let update = |round| {
        let sql = format!("UPDATE account SET name = 'Account 10, take {round}' WHERE id = 10");
        change(database, replica, &sql)
    };
    let delays = (0..UPDATES).map(update).collect::<Result<_>>()?;
    println!(
        "  {UPDATES} more updates: median {:.1?} from commit until /wait says that it is there",
        median(delays)
    );
    Ok(())
}

/// Runs `sql`, and returns how long it took to reach the graph.
fn change(database: &mut postgres::Client, replica: &Replica, sql: &str) -> Result<Duration> {
    database.batch_execute(sql)?;
    let committed = Instant::now();
    replica.catch_up().with_context(|| format!("this did not reach the graph: {sql}"))?;
    Ok(committed.elapsed())
}

fn ask(neo4j: &Neo4j, cypher: &str) -> Result<Vec<Value>> {
    let request = ureq::post(neo4j.query_url()).config().proxy(None).build();
    let reply: Value = request.send_json(json!({ "statement": cypher }))?.body_mut().read_json()?;
    reply["data"]["values"].as_array().cloned().with_context(|| format!("Neo4j answered {reply}"))
}
