//! The right to write, and how a former owner is kept from it.
//!
//! Each writing transaction first locks its worker's lease and checks that it still has our token. A takeover
//! changes every lease, so it waits for those transactions, and all later ones of the former owner fail. They fail on
//! the server, since their commit may already be on its way.
//!
//! Sinks share a graph. Each has leases for its partitions, and a transaction locks one of each. Work that
//! must be alone locks the gate and then every lease, so the leases are a lock for many readers or one writer.
//!
//! A transaction that changes indexes may not write, and so cannot lock a lease. It is noted in one before it does
//! anything, and a takeover ends it. Its metadata would not do: Neo4j 5.26 cannot set any while some transaction is
//! terminated and still open.

use std::time::Duration;

use super::connection::client::{Graph, Statement, Transaction};
use super::statements::cypher::assertion;
use crate::change::{HighWaterLsn, Lsn};
use crate::config::InstanceName;
use crate::engine::superseded;
use crate::error::Result;

/// How long a takeover waits for the former owner's open transactions before it ends them.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(3);

/// The Cypher that identifies a row of SHOW TRANSACTIONS. The ids alone start over when Neo4j does.
const TRANSACTION: &str = "transactionId + ' ' + toString(startTime)";

/// The right to write under a name.
pub struct Claim {
    name: InstanceName,
    token: String,
    /// The prefixes of the ids of the claim's leases. A worker's number follows each.
    lease_prefixes: Vec<String>,
    is_shared: bool,
    patience: Duration,
    /// The high-water LSN, which each transaction notes in its lease as `reach`.
    high_water: HighWaterLsn,
}

impl Claim {
    /// A claim on the whole graph, for its only writer.
    pub fn whole(name: &InstanceName) -> Self {
        let token = format!("{:032x}", fastrand::u128(..));
        Self {
            name: name.clone(),
            token,
            lease_prefixes: vec![format!("{name}/")],
            is_shared: false,
            patience: TAKEOVER_PATIENCE,
            high_water: HighWaterLsn::default(),
        }
    }

    /// A sink's claim on its partitions. A healthy sink may be in its way too. So that two do not end each other's
    /// transactions for ever, it waits twice as long for each `earlier` claim that led to nothing.
    pub fn of_partitions(name: &InstanceName, partitions: &[i32], earlier: u32) -> Self {
        let mut lease_prefixes =
            Vec::from_iter(partitions.iter().map(|partition| format!("{name}/p{partition}/")));
        // All sinks lock leases in the order of their ids.
        lease_prefixes.sort();
        Self {
            lease_prefixes,
            is_shared: true,
            patience: TAKEOVER_PATIENCE * 2_u32.pow(earlier.min(8)),
            ..Self::whole(name)
        }
    }

    pub fn name(&self) -> &InstanceName {
        &self.name
    }

    /// Whether other sinks have claims on other partitions.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub fn high_water(&self) -> &HighWaterLsn {
        &self.high_water
    }

    fn leases(&self, worker: usize) -> Vec<String> {
        self.lease_prefixes.iter().map(|prefix| format!("{prefix}{worker}")).collect()
    }

    /// A comment by which SHOW TRANSACTIONS finds a statement.
    fn tag(&self) -> String {
        format!("// {}", self.token)
    }

    /// The statements that lock the worker's leases, and assert that those have no other owner. They must come first, so
    /// that no lock is ever held without the lease.
    pub(super) fn fence(&self, worker: usize, is_exclusive: bool) -> impl Iterator<Item = Statement> + use<> {
        let locks_all = self.is_shared && is_exclusive;
        // No claim can make new leases while the gate is locked.
        let gate = "MATCH (gate:_WalgraphLease {id: $name + '/gate'}) SET gate.reach = 0";
        let leases = match locks_all {
            true => {
                "MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' WITH lease ORDER BY lease.id"
            }
            false => "UNWIND $leases AS id MATCH (lease:_WalgraphLease {id: id})",
        };
        let text = format!(
            "{leases} SET lease.reach = $reach
             WITH count(CASE WHEN lease.owner = $owner AND lease.id IN $leases THEN 1 END) AS own RETURN {} AS result",
            assertion("own = size($leases)")
        );
        let lock = self
            .statement(&text)
            .with("leases", self.leases(worker))
            .with("reach", self.high_water.get().0 as i64);
        locks_all.then(|| self.statement(gate)).into_iter().chain([lock])
    }

    pub(super) fn statement(&self, text: &str) -> Statement {
        named(text, &self.name).with("owner", self.token.as_str()).with("shared", self.is_shared)
    }
}

impl Graph {
    /// Returns the changes to indexes that former owners have noted in the leases.
    pub(super) async fn take_leases(
        &self,
        transaction: &mut Transaction,
        claim: &Claim,
        workers: usize,
    ) -> Result<Vec<String>> {
        let tag = claim.tag();
        let gate = format!("{tag}\nMERGE (gate:_WalgraphLease {{id: $name + '/gate'}}) SET gate.reach = 0");
        let is_not_another_sinks = match claim.is_shared {
            true => {
                "AND (NOT lease.id STARTS WITH $name + '/p' OR any(stem IN $stems WHERE lease.id STARTS WITH stem))"
            }
            false => "",
        };
        let text = format!(
            "{tag}
             CALL () {{
                 MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' {is_not_another_sinks}
                 WITH lease ORDER BY lease.id SET lease.owner = $owner
             }}
             FOREACH (id IN $leases | MERGE (lease:_WalgraphLease {{id: id}}) SET lease.owner = $owner)
             WITH true AS taken MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/'
             RETURN [coalesce(max(lease.reach), 0),
                 collect(CASE lease.owner WHEN $owner THEN lease.schema_change END)] AS result"
        );
        let leases = Vec::from_iter((0..workers).flat_map(|worker| claim.leases(worker)));
        let take = async {
            transaction.run_if(claim.is_shared.then(|| claim.statement(&gate))).await?;
            transaction
                .one(
                    claim.statement(&text).with("stems", claim.lease_prefixes.clone()).with("leases", leases),
                )
                .await
        };
        let (reach, noted) = tokio::select! {
            taken = take => taken?,
            Err(error) = self.end_blockers(&tag, claim.patience) => return Err(error),
        };
        claim.high_water.extend(Lsn(reach));
        Ok(noted)
    }

    /// Keeps ending the transactions that block ours, since a former owner that is frozen would hold its
    /// leases for ever.
    async fn end_blockers(&self, tag: &str, patience: Duration) -> Result<()> {
        loop {
            tokio::time::sleep(patience).await;
            self.terminate(self.lock_holders(tag).await?).await?;
        }
    }

    /// Fences `change`, which has yet to touch an index, as [`Transaction::fence`] fences other transactions.
    pub(super) async fn fence_schema_change(&self, change: &mut Transaction, claim: &Claim) -> Result<()> {
        let text = format!(
            "{}
             SHOW TRANSACTIONS YIELD transactionId, startTime, currentQuery WHERE currentQuery CONTAINS $tag
             RETURN {TRANSACTION} AS result",
            claim.tag()
        );
        let noted: String = change.one(Statement::new(text).with("tag", claim.tag())).await?;
        let mut transaction = self.begin().await?;
        transaction.fence(claim, 0, false).await?;
        let text = "MATCH (lease:_WalgraphLease {id: $leases[0]}) SET lease.schema_change = $noted";
        transaction.run(claim.statement(text).with("leases", claim.leases(0)).with("noted", noted)).await?;
        transaction.commit().await
    }

    /// Ends those of the `noted` changes to indexes that are still open.
    pub(super) async fn end_schema_changes(&self, noted: Vec<String>) -> Result<()> {
        if noted.is_empty() {
            return Ok(());
        }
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
    /// Runs [`Claim::fence`].
    pub async fn fence(&mut self, claim: &Claim, worker: usize, is_exclusive: bool) -> Result<()> {
        for statement in claim.fence(worker, is_exclusive) {
            self.holds(statement).await?.then_some(()).ok_or_else(superseded)?;
        }
        Ok(())
    }

    /// Revokes the other sinks' leases, in an exclusive transaction. They can write nothing more until
    /// they have made a new claim.
    pub async fn revoke_others(&mut self, claim: &Claim) -> Result<()> {
        let text =
            "MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' AND lease.owner <> $owner
                    REMOVE lease.owner";
        self.run(claim.statement(text)).await
    }
}

pub(super) fn named(text: &str, name: &InstanceName) -> Statement {
    Statement::new(text).with("name", name.as_str())
}
