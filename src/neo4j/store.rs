//! The checkpoint in the graph, and the leases that fence a former owner.
//!
//! Each writing transaction first locks its worker's lease and checks that it still has our token. A takeover
//! changes every lease, so it waits for those transactions, and all later ones of the former owner fail.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::json;

use super::Index;
use super::client::{Graph, Statement, Transaction};
use crate::change::{Checkpoint, Lsn, Model};
use crate::config::InstanceName;
use crate::error::{Error, Kind, Result};
use crate::plan::PropertyName;

/// Of the checkpoint and the model, and of the bookkeeping that they describe.
const FORMAT: i64 = 1;

/// How long a takeover waits for the former owner's open transactions before it ends them.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(3);

/// The right to write under a name.
pub struct Claim {
    name: InstanceName,
    token: String,
    /// Nothing that was written under this name comes from later in the source's log. That can be past the
    /// checkpoint: half a window, a snapshot, a row that was looked up. Each transaction notes it in its lease.
    reach: Cell<Lsn>,
}

impl Index {
    /// Shared by all instances in a graph.
    pub fn of_store() -> BTreeSet<Self> {
        let unique = |label, property: &str| Self::on_nodes(label, vec![PropertyName(property.into())], true);
        [unique("_WalgraphCheckpoint", "name"), unique("_WalgraphLease", "id")].into()
    }
}

impl Graph {
    pub async fn checkpoint(&self, name: &InstanceName) -> Result<Option<Checkpoint>> {
        let stored = self.stored::<(String, String, String)>(name, "[c.source, c.history, c.ledger]").await?;
        let checkpoint = |(source, history, ledger): (String, String, String)| {
            Ok(Checkpoint { source: parse(&source)?, history: parse(&history)?, ledger: parse(&ledger)? })
        };
        stored.map(checkpoint).transpose()
    }

    pub async fn model(&self, name: &InstanceName) -> Result<Option<Model>> {
        self.stored::<String>(name, "c.model").await?.map(|model| parse(&model)).transpose()
    }

    /// The other instances that write to this graph.
    pub async fn neighbours(&self, name: &InstanceName) -> Result<Vec<(String, Model)>> {
        let text = "MATCH (c:_WalgraphCheckpoint) WHERE c.name <> $name AND c.format = $format
                    RETURN [c.name, coalesce(c.model, '')] AS result";
        let found: Vec<(String, String)> = self.read(named(text, name).with("format", FORMAT)).await?;
        Ok(found.into_iter().filter_map(|(name, model)| Some((name, parse(&model).ok()?))).collect())
    }

    async fn stored<T: DeserializeOwned>(&self, name: &InstanceName, what: &str) -> Result<Option<T>> {
        let text = format!(
            "MATCH (c:_WalgraphCheckpoint {{name: $name}})
             RETURN [coalesce(c.format, 0), CASE c.format WHEN $format THEN {what} END] AS result"
        );
        match self.read::<(i64, Option<T>)>(named(&text, name).with("format", FORMAT)).await?.pop() {
            None => Ok(None),
            Some((_, Some(stored))) => Ok(Some(stored)),
            Some((format, None)) if format > FORMAT => Err(Kind::Refused
                .because(format!("the checkpoint has format {format}, and this walgraph knows only {FORMAT}"))
                .remedy("use the newer walgraph that wrote it")),
            Some(_) => Err(damaged("a part is missing")),
        }
    }

    /// Takes over from any former owner. `initial` is stored if there is no checkpoint yet.
    pub async fn claim(&self, name: &InstanceName, workers: usize, initial: &Checkpoint) -> Result<Claim> {
        let claim = Claim {
            name: name.clone(),
            token: format!("{:032x}", fastrand::u128(..)),
            reach: Cell::default(),
        };
        // The token in the comment lets `end_blockers` find this statement.
        let text = format!(
            "// {}
             CALL () {{ MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' SET lease.owner = $owner }}
             FOREACH (worker IN range(0, $workers - 1) |
                 MERGE (lease:_WalgraphLease {{id: $name + '/' + worker}}) SET lease.owner = $owner)
             MERGE (c:_WalgraphCheckpoint {{name: $name}})
             ON CREATE SET c.format = $format, c.source = $source, c.history = $history, c.ledger = $ledger, c.model = $model
             SET c.owner = $owner
             WITH c MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/'
             RETURN coalesce(max(lease.reach), 0) AS result",
            claim.token
        );
        let statement = with_checkpoint(claim.statement(&text), initial)
            .with("model", json!(Model::default()).to_string());
        let take = self.read::<u64>(statement.with("workers", workers as i64).with("format", FORMAT));
        tokio::select! {
            reach = take => Ok(Claim { reach: Cell::new(Lsn(reach?.pop().unwrap_or_default())), ..claim }),
            Err(error) = self.end_blockers(claim.token.clone()) => Err(error),
        }
    }

    /// Only a former owner locks what a takeover needs, and a frozen one would hold it for ever.
    async fn end_blockers(&self, token: String) -> Result<()> {
        loop {
            tokio::time::sleep(TAKEOVER_PATIENCE).await;
            let text = "SHOW TRANSACTIONS YIELD currentQuery, status, database
                WHERE currentQuery STARTS WITH $tag AND status STARTS WITH 'Blocked by' RETURN [database, status] AS result";
            let blocked: Vec<(String, String)> =
                self.read(Statement::new(text).with("tag", format!("// {token}"))).await?;
            for (database, status) in blocked {
                let numbers =
                    status.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| it.parse::<u64>().is_ok());
                let ids: Vec<String> =
                    numbers.map(|number| format!("{database}-transaction-{number}")).collect();
                tracing::warn!("ending the former owner's open graph transactions: {}", ids.join(", "));
                let text = "TERMINATE TRANSACTIONS $ids YIELD message RETURN message AS result";
                self.read::<String>(Statement::new(text).with("ids", ids)).await?;
            }
        }
    }

    /// Fails if the checkpoint is gone or no longer `expected`.
    pub async fn confirm_claim(&self, claim: &Claim, expected: &Checkpoint) -> Result<()> {
        let text = "MATCH (c:_WalgraphCheckpoint {name: $name})
                    RETURN coalesce(c.owner = $owner AND c.history = $expected, false) AS result";
        let statement = claim.statement(text).with("expected", json!(expected.history).to_string());
        if self.read::<bool>(statement).await? == [true] { Ok(()) } else { Err(superseded()) }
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

    /// Moves the checkpoint from `old` to `new`, or fails if it is not at `old`.
    pub async fn save(&mut self, claim: &Claim, old: &Checkpoint, new: &Checkpoint) -> Result<()> {
        let text =
            "MATCH (c:_WalgraphCheckpoint {name: $name}) WHERE c.owner = $owner AND c.history = $expected
             WITH collect(c) AS found
             FOREACH (c IN found | SET c.source = $source, c.history = $history, c.ledger = $ledger)
             RETURN size(found) = 1 AS result";
        let statement =
            with_checkpoint(claim.statement(text), new).with("expected", json!(old.history).to_string());
        if self.one(statement).await? { Ok(()) } else { Err(superseded()) }
    }

    pub async fn save_model(&mut self, claim: &Claim, model: &Model) -> Result<()> {
        let text = "MATCH (c:_WalgraphCheckpoint {name: $name}) SET c.model = $model";
        self.run(claim.statement(text).with("model", json!(model).to_string())).await
    }

    pub async fn forget(&mut self, claim: &Claim) -> Result<()> {
        let text = "MATCH (c:_WalgraphCheckpoint {name: $name}) DETACH DELETE c WITH count(*) AS done
                    MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' DETACH DELETE lease";
        self.run(claim.statement(text)).await
    }
}

impl Claim {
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

    fn statement(&self, text: &str) -> Statement {
        named(text, &self.name).with("owner", self.token.as_str())
    }
}

fn named(text: &str, name: &InstanceName) -> Statement {
    Statement::new(text).with("name", name.as_str())
}

fn with_checkpoint(statement: Statement, checkpoint: &Checkpoint) -> Statement {
    statement
        .with("source", json!(checkpoint.source).to_string())
        .with("history", json!(checkpoint.history).to_string())
        .with("ledger", json!(checkpoint.ledger).to_string())
}

fn parse<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| damaged(&error.to_string()))
}

fn damaged(cause: &str) -> Error {
    Kind::Refused
        .because(format!("the checkpoint in the graph is damaged: {cause}"))
        .remedy("delete that _WalgraphCheckpoint node, and run with --resync")
}

fn superseded() -> Error {
    Kind::Outdated.because("the checkpoint in the graph was removed, restored or taken over")
}
