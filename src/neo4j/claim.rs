//! The right to write, and how a former owner is kept from it.
//!
//! Each writing transaction first locks its worker's lease and checks that it still has our token. A takeover
//! changes every lease, so it waits for those transactions, and all later ones of the former owner fail.
//!
//! A transaction that changes indexes may not write, and so cannot lock a lease. It is noted in one before it does
//! anything, and a takeover ends it. Its metadata would not do: Neo4j 5.26 cannot set any while some transaction is
//! terminated and still open.

use std::cell::Cell;
use std::time::Duration;

use super::client::{Graph, Statement, Transaction};
use crate::change::Lsn;
use crate::config::InstanceName;
use crate::error::{Error, Kind, Result};

/// How long a takeover waits for the former owner's open transactions before it ends them.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(3);

/// Of a row of SHOW TRANSACTIONS. The ids alone start over when Neo4j does.
const TRANSACTION: &str = "transactionId + ' ' + toString(startTime)";

/// The right to write under a name.
pub struct Claim {
    name: InstanceName,
    token: String,
    /// Nothing that was written under this name comes from later in the source's log. That can be past the
    /// checkpoint: half a window, a snapshot, a row that was looked up. Each transaction notes it in its lease.
    reach: Cell<Lsn>,
}

impl Claim {
    pub(super) fn new(name: &InstanceName) -> Self {
        Self { name: name.clone(), token: format!("{:032x}", fastrand::u128(..)), reach: Cell::default() }
    }

    pub fn name(&self) -> &InstanceName {
        &self.name
    }

    pub fn reach(&self) -> Lsn {
        self.reach.get()
    }

    /// Before anything from that far in the log is written.
    pub fn extend_reach(&self, lsn: Lsn) {
        self.reach.update(|reach| reach.max(lsn));
    }

    /// For when every table is to be read again, perhaps from a log that ends earlier.
    pub fn forget_reach(&self) {
        self.reach.take();
    }

    /// A comment by which SHOW TRANSACTIONS finds a statement.
    fn tag(&self) -> String {
        format!("// {}", self.token)
    }

    pub(super) fn statement(&self, text: &str) -> Statement {
        named(text, &self.name).with("owner", self.token.as_str())
    }
}

impl Graph {
    pub(super) async fn take_leases(
        &self,
        transaction: &mut Transaction,
        claim: &Claim,
        workers: usize,
    ) -> Result<()> {
        let tag = claim.tag();
        let text = format!(
            "{tag}
             CALL () {{ MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' SET lease.owner = $owner }}
             FOREACH (worker IN range(0, $workers - 1) |
                 MERGE (lease:_WalgraphLease {{id: $name + '/' + worker}}) SET lease.owner = $owner)
             WITH true AS taken MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/'
             RETURN coalesce(max(lease.reach), 0) AS result"
        );
        tokio::select! {
            reach = transaction.one(claim.statement(&text).with("workers", workers as i64)) => {
                reach.map(|reach| claim.extend_reach(Lsn(reach)))
            }
            Err(error) = self.end_blockers(&tag) => Err(error),
        }
    }

    /// Only a former owner locks what a takeover needs, and a frozen one would hold it for ever.
    async fn end_blockers(&self, tag: &str) -> Result<()> {
        loop {
            tokio::time::sleep(TAKEOVER_PATIENCE).await;
            let text = "SHOW TRANSACTIONS YIELD currentQuery, status, database
                WHERE currentQuery STARTS WITH $tag AND status STARTS WITH 'Blocked by' RETURN [database, status] AS result";
            let blocked: Vec<(String, String)> = self.read(Statement::new(text).with("tag", tag)).await?;
            for (database, status) in blocked {
                let numbers =
                    status.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| it.parse::<u64>().is_ok());
                self.terminate(numbers.map(|number| format!("{database}-transaction-{number}")).collect())
                    .await?;
            }
        }
    }

    /// Does for `change`, which has yet to touch an index, what [`Transaction::fence`] does for others.
    pub(super) async fn fence_schema_change(&self, change: &mut Transaction, claim: &Claim) -> Result<()> {
        let text = format!(
            "{}
             SHOW TRANSACTIONS YIELD transactionId, startTime, currentQuery WHERE currentQuery STARTS WITH $tag
             RETURN {TRANSACTION} AS result",
            claim.tag()
        );
        let noted: String = change.one(Statement::new(text).with("tag", claim.tag())).await?;
        let mut transaction = self.begin().await?;
        transaction.fence(claim, 0).await?;
        let text = "MATCH (lease:_WalgraphLease {id: $name + '/0'}) SET lease.schema_change = $noted";
        transaction.run(claim.statement(text).with("noted", noted)).await?;
        transaction.commit().await
    }

    /// That of a former owner, if it is still open.
    pub(super) async fn end_schema_change(&self, claim: &Claim) -> Result<()> {
        let text = "MATCH (lease:_WalgraphLease {id: $name + '/0'}) RETURN coalesce(lease.schema_change, '') AS result";
        let noted: Vec<String> = self.read(claim.statement(text)).await?;
        let text = format!(
            "SHOW TRANSACTIONS YIELD transactionId, startTime, status
             WHERE {TRANSACTION} IN $noted AND NOT status STARTS WITH 'Terminated' RETURN transactionId AS result"
        );
        self.terminate(self.read(Statement::new(text).with("noted", noted)).await?).await
    }

    async fn terminate(&self, ids: Vec<String>) -> Result<()> {
        if !ids.is_empty() {
            tracing::warn!("ending the former owner's open graph transactions: {}", ids.join(", "));
            let text = "TERMINATE TRANSACTIONS $ids YIELD message RETURN message AS result";
            self.read::<String>(Statement::new(text).with("ids", ids)).await?;
        }
        Ok(())
    }
}

impl Transaction {
    /// Must come first, so that no lock is ever held without the lease.
    pub async fn fence(&mut self, claim: &Claim, worker: usize) -> Result<()> {
        let text = "MATCH (lease:_WalgraphLease {id: $name + '/' + $worker}) SET lease.reach = $reach
                    RETURN coalesce(lease.owner = $owner, false) AS result";
        let statement =
            claim.statement(text).with("worker", worker as i64).with("reach", claim.reach().0 as i64);
        if self.one(statement).await? { Ok(()) } else { Err(superseded()) }
    }
}

pub(super) fn named(text: &str, name: &InstanceName) -> Statement {
    Statement::new(text).with("name", name.as_str())
}

pub(super) fn superseded() -> Error {
    Kind::Outdated.because("the checkpoint in the graph was removed, restored or taken over")
}
