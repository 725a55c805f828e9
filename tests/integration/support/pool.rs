//! Lends each test a Neo4j, empty, from those that `cargo xtask test` has started.
//!
//! Each test has a thread of its own, so a loan ends with that thread.

use std::sync::{Condvar, LazyLock, Mutex};

use xtask::POOL_VARIABLE;

use super::{Graph, until};

static FREE: LazyLock<Mutex<Vec<String>>> = LazyLock::new(|| {
    let urls = std::env::var(POOL_VARIABLE).expect("these tests need Neo4j: run `cargo xtask test`");
    Mutex::new(urls.split(',').map(str::to_owned).collect())
});
static RETURNED: Condvar = Condvar::new();

/// The address of this test's Neo4j.
pub fn first() -> String {
    thread_local!(static LOAN: Loan = Loan::take());
    LOAN.with(|loan| loan.0.clone())
}

/// Of one more. It may have to wait for another test's end, so fewer tests may ask than the pool has servers.
pub fn second() -> String {
    thread_local!(static LOAN: Loan = Loan::take());
    LOAN.with(|loan| loan.0.clone())
}

struct Loan(String);

impl Loan {
    fn take() -> Self {
        let url = RETURNED.wait_while(FREE.lock().unwrap(), |free| free.is_empty()).unwrap().pop();
        let loan = Self(url.unwrap());
        empty(&Graph::connect(&loan.0, ""));
        loan
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        FREE.lock().unwrap().push(std::mem::take(&mut self.0));
        RETURNED.notify_one();
    }
}

/// Removes all data, constraints and indexes, but for Neo4j's own and those on walgraph's checkpoint and leases.
fn empty(graph: &Graph) {
    // What a killed walgraph had sent may still commit.
    until("no other transaction is open", || {
        graph.ask("SHOW TRANSACTIONS YIELD status RETURN count(*)") == "1"
    });
    let schema = "SHOW INDEXES YIELD name, type, labelsOrTypes, owningConstraint
        WHERE type <> 'LOOKUP' AND NOT labelsOrTypes[0] IN ['_WalgraphCheckpoint', '_WalgraphLease']
        RETURN CASE WHEN owningConstraint IS NULL THEN 'DROP INDEX `' ELSE 'DROP CONSTRAINT `' END + name + '`'";
    graph.run_together(graph.ask(schema).lines());
    graph.ask("MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS");
}
