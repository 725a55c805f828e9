//! Connections and transactions. Every wait has a limit.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use futures_util::FutureExt;
use neo4rs::{BoltType, Database, Query};
use serde::de::DeserializeOwned;

use super::entity_id::EntityId;
use super::errors::{is_failed_assertion, silence};
use super::nodelay;
use super::pool::{LONGEST_WAIT, Loan, Pool};
use crate::error::{Error, Kind, Result};
use crate::neo4j::GraphAddress;
use crate::plan::Label;

#[derive(Clone)]
pub struct Graph {
    pool: Arc<Pool>,
    /// The database, or `None` for the user's home database.
    database: Option<Database>,
    pub(in crate::neo4j) limit: Duration,
    sockets_tuned: Cell<Option<Instant>>,
}

impl Graph {
    pub async fn connect(address: &GraphAddress) -> Result<Self> {
        match (Self::open(address).await, address.without_routing()) {
            // With routing, the driver reports every failure as "no writers", even a wrong password.
            (Err(routing), Some(direct)) if routing.kind == Kind::Unreachable => {
                let graph = Self::open(&direct).await?;
                if !graph.is_only_server().await {
                    return Err(routing.remedy(
                        "the cluster needs a leader, and each member an advertised address that can be reached from here",
                    ));
                }
                tracing::warn!("{}; using that server directly", routing.cause);
                Ok(graph)
            }
            (outcome, _) => outcome,
        }
    }

    async fn open(address: &GraphAddress) -> Result<Self> {
        let mut graph = Self {
            pool: Pool::new(address),
            database: address.database.as_deref().map(Database::from),
            limit: address.timeout,
            sockets_tuned: Cell::new(None),
        };
        graph.probe(address).await.map_err(|error| {
            let cause =
                error.cause.trim_start_matches("Neo4j: ").trim_start_matches("an IO error occurred: ");
            // More time would not help a server that does not even answer this.
            let kind = if error.kind == Kind::Slow { Kind::Unreachable } else { error.kind };
            address.password.judge(Error {
                kind,
                cause: format!("cannot connect to {address}: {cause}"),
                ..error
            })
        })?;
        Ok(graph)
    }

    async fn probe(&mut self, address: &GraphAddress) -> Result<()> {
        // Without the name, the driver would fetch the routing table again for each transaction.
        if self.database.is_none() && address.is_routed() {
            let (driver, mut loan) = self.pool.lend()?;
            self.database = within(self.limit, driver.get_default_db(None, &[])).await?;
            loan.end();
        }
        // The scope clause is the newest syntax that walgraph uses.
        let probe = Statement::verbatim("CALL () { RETURN true AS yes } RETURN yes AS result");
        self.read::<bool>(probe).await.map(drop)
    }

    pub(super) fn address(&self) -> &GraphAddress {
        &self.pool.address
    }

    pub(super) fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    /// Whether the database has no other server. A member of a cluster may be a follower, whose answers are stale.
    async fn is_only_server(&self) -> bool {
        self.routing_table().await.is_ok_and(|all| !all.is_empty() && all.iter().all(|it| it.1 == all[0].1))
    }

    /// The host and port of the server that takes writes.
    pub(super) async fn writing_server(&self) -> Result<String> {
        if !self.address().is_routed() {
            return Ok(self.address().host_and_port().to_owned());
        }
        let writer = self.routing_table().await?.into_iter().find(|(role, _)| role == "WRITE");
        writer
            .map(|(_, server)| server)
            .ok_or_else(|| Kind::Unreachable.because("Neo4j: the cluster has no leader"))
    }

    /// Each role in the database's cluster, with the host and port of a server that has it.
    async fn routing_table(&self) -> Result<Vec<(String, String)>> {
        let text = "CALL dbms.routing.getRoutingTable({address: $address}, $database) YIELD servers
                    UNWIND servers AS server UNWIND server.addresses AS address RETURN [server.role, address] AS result";
        let statement = Statement::new(text).with("address", self.address().host_and_port());
        self.read(statement.with("database", self.database().map(str::to_owned))).await
    }

    /// How many workers to write or read with, unless the user has `chosen`. More than Neo4j has cores slow it
    /// down, and with only one it would idle between batches.
    pub async fn parallelism(&self, chosen: Option<usize>) -> usize {
        match chosen {
            Some(count) => count,
            None => self.cores().await.unwrap_or(usize::MAX).clamp(2, 4),
        }
    }

    /// The number of the server's cores, or `None` if it does not tell, as a managed one may not.
    async fn cores(&self) -> Option<usize> {
        let text = "CALL dbms.queryJmx('java.lang:type=OperatingSystem') YIELD attributes
                    RETURN attributes.AvailableProcessors.value AS result";
        self.read(Statement::new(text)).await.ok()?.pop()
    }

    pub async fn begin(&self) -> Result<Transaction> {
        let (driver, loan) = self.pool.lend()?;
        let inner = match &self.database {
            Some(database) => within(self.limit, driver.start_txn_on(database.clone())).await,
            None => within(self.limit, driver.start_txn()).await,
        };
        let inner = inner.map_err(|error| self.pool.address.password.judge(error))?;
        // The pool does not say when it has made a new connection.
        if self.sockets_tuned.get().is_none_or(|at| at.elapsed() > Duration::from_millis(250)) {
            nodelay::set_on_all_sockets();
            self.sockets_tuned.set(Some(Instant::now()));
        }
        Ok(Transaction { inner, loan, limit: self.limit, moved_rows: Vec::new() })
    }

    /// Begins a transaction without the usual time limit. The caller has to end the wait for its statements.
    pub(in crate::neo4j) async fn begin_unlimited(&self) -> Result<Transaction> {
        Ok(Transaction { limit: LONGEST_WAIT, ..self.begin().await? })
    }

    /// Runs one statement in a transaction of its own.
    pub(in crate::neo4j) async fn read<T: DeserializeOwned>(&self, statement: Statement) -> Result<Vec<T>> {
        let mut transaction = self.begin().await?;
        let results = transaction.all(statement).await?;
        transaction.commit().await?;
        Ok(results)
    }

    /// Runs a user's statement in a transaction of its own, with no time limit. Passes rows to `take` for as long as
    /// that returns true.
    pub(in crate::neo4j) async fn feed(
        &self,
        statement: Statement,
        ending: Ending,
        take: impl FnMut(neo4rs::Row) -> Result<bool>,
    ) -> Result<()> {
        let mut transaction = self.begin_unlimited().await?;
        match (transaction.rows(statement, take).await?, ending) {
            (true, Ending::Commit) => transaction.commit().await,
            (true, Ending::Rollback) => transaction.rollback().await,
            // A commit or a rollback would first fetch the rows that nobody wants. Dropping the transaction closes its
            // connection.
            (false, _) => Ok(()),
        }
    }

    /// Like [`Self::feed`], in a transaction in which the server refuses every write.
    pub(in crate::neo4j) async fn feed_in_read_mode(
        &self,
        statement: Statement,
        mut take: impl FnMut(neo4rs::Row) -> Result<bool>,
    ) -> Result<()> {
        let (driver, mut loan) = self.pool.lend()?;
        let query = statement.into_query().extras(self.database().map(|name| ("db", name)));
        let mut rows = Box::pin(driver.execute_read(query)).await?;
        while let Some(row) = rows.next().await? {
            if !take(row)? {
                return Ok(());
            }
        }
        loan.end();
        Ok(())
    }
}

/// What becomes of a statement's transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Commit,
    Rollback,
}

/// Runs a short step, and again after each conflict with someone else's transaction, up to a limit.
pub async fn despite_conflicts<T>(step: impl AsyncFn() -> Result<T>) -> Result<T> {
    let pauses =
        ExponentialBuilder::new().with_min_delay(Duration::from_millis(5)).with_max_times(8).with_jitter();
    (|| step())
        .retry(pauses)
        .when(|error| error.kind == Kind::Conflict)
        .notify(|error, _| tracing::debug!("trying again: {error}"))
        .await
}

/// How a statement names its list of items. The list is within a map, since Neo4j plans a statement anew for each order
/// of magnitude of a list's length, but does not look into a map.
pub(in crate::neo4j) const ITEMS: &str = "$batch.items";

/// A comment by which SHOW TRANSACTIONS tells walgraph's statements from others.
pub(in crate::neo4j) const OWN_MARK: &str = "/* walgraph */";

/// A Cypher statement with its parameters. If it returns anything, it does so in one column, `result`.
pub(in crate::neo4j) struct Statement {
    options: String,
    pub(super) text: String,
    pub(super) parameters: Vec<(String, BoltType)>,
}

impl Statement {
    /// A statement in Cypher 5, which every server has. From 2026.02 on, a new database would otherwise
    /// take it for Cypher 25. It asks for the slotted runtime, which takes rows one at a time and in order: leases are
    /// locked in the order of their ids, and Enterprise's default runtime works on batches.
    pub fn new(text: impl Into<String>) -> Self {
        Self::with_options(format!("CYPHER 5 runtime=slotted {OWN_MARK} "), text.into())
    }

    /// A statement in the database's own version of Cypher, as it is when a user runs it.
    pub fn verbatim(text: &str) -> Self {
        Self::with_options(String::new(), text.to_owned())
    }

    fn with_options(options: String, text: String) -> Self {
        tracing::trace!(cypher = text);
        Self { options, text, parameters: Vec::new() }
    }

    /// A statement that works through `items`, which it calls [`ITEMS`].
    pub fn over(text: impl Into<String>, items: BoltType) -> Self {
        Self::new(text).with("batch", BoltType::Map([("items".into(), items)].into_iter().collect()))
    }

    pub fn with(mut self, name: &str, value: impl Into<BoltType>) -> Self {
        self.parameters.push((name.to_owned(), value.into()));
        self
    }

    fn into_query(self) -> Query {
        Query::new(self.options + &self.text).params(self.parameters)
    }
}

pub struct Transaction {
    inner: neo4rs::Txn,
    loan: Loan,
    limit: Duration,
    /// In the order in which they moved.
    pub(in crate::neo4j) moved_rows: Vec<MovedRows>,
}

/// Rows of one part that have begun or ceased to wait as nodes, each with its old and its new id.
pub(in crate::neo4j) struct MovedRows {
    pub waiting_label: Label,
    pub ids: Vec<(EntityId, EntityId)>,
}

impl Transaction {
    pub async fn commit(mut self) -> Result<()> {
        within(self.limit, self.inner.commit()).await.map(|_| self.loan.end())
    }

    pub async fn rollback(mut self) -> Result<()> {
        // After a statement has failed, the server has rolled back, and answers this with an error.
        let outcome = tokio::time::timeout(self.limit, Box::pin(self.inner.rollback())).await;
        Ok(outcome.map_err(|_| silence(self.limit)).inspect(|_| self.loan.end())??)
    }

    pub(in crate::neo4j) async fn run(&mut self, statement: Statement) -> Result<()> {
        within(self.limit, self.inner.run(statement.into_query())).await.map(drop)
    }

    /// Runs a statement that writes and asserts something, and returns whether that holds. If not, the transaction
    /// has failed.
    pub(in crate::neo4j) async fn holds(&mut self, statement: Statement) -> Result<bool> {
        let run = self.inner.run(statement.into_query()).map(|outcome| match outcome {
            Err(neo4rs::Error::Neo4j(error)) if is_failed_assertion(error.code()) => Ok(false),
            outcome => outcome.map(|_| true),
        });
        within(self.limit, run).await
    }

    /// Passes the results to `take` as they arrive.
    pub(in crate::neo4j) async fn each<T: DeserializeOwned>(
        &mut self,
        statement: Statement,
        mut take: impl FnMut(T),
    ) -> Result<()> {
        let take_result = |row: neo4rs::Row| {
            take(row.get("result").map_err(neo4rs::Error::from)?);
            Ok(true)
        };
        self.rows(statement, take_result).await.map(drop)
    }

    /// Passes the results to `take` in batches of up to `size`.
    pub(in crate::neo4j) async fn each_batch<T: DeserializeOwned>(
        &mut self,
        statement: Statement,
        size: usize,
        mut take: impl AsyncFnMut(Vec<T>) -> Result<()>,
    ) -> Result<()> {
        let (mut rows, mut batch) =
            (within(self.limit, self.inner.execute(statement.into_query())).await?, Vec::new());
        while let Some(row) = within(self.limit, rows.next(&mut self.inner)).await? {
            batch.push(row.get("result").map_err(neo4rs::Error::from)?);
            if batch.len() == size {
                take(std::mem::take(&mut batch)).await?;
            }
        }
        take(batch).await
    }

    /// Passes rows to `take` for as long as that returns true. Returns whether it took all.
    async fn rows(
        &mut self,
        statement: Statement,
        mut take: impl FnMut(neo4rs::Row) -> Result<bool>,
    ) -> Result<bool> {
        let mut rows = within(self.limit, self.inner.execute(statement.into_query())).await?;
        while let Some(row) = within(self.limit, rows.next(&mut self.inner)).await? {
            if !take(row)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(in crate::neo4j) async fn all<T: DeserializeOwned>(
        &mut self,
        statement: Statement,
    ) -> Result<Vec<T>> {
        let mut results = Vec::new();
        self.each(statement, |result| results.push(result)).await?;
        Ok(results)
    }

    /// The result of a statement that aggregates.
    pub(in crate::neo4j) async fn one<T: DeserializeOwned + Default>(
        &mut self,
        statement: Statement,
    ) -> Result<T> {
        Ok(self.all(statement).await?.pop().unwrap_or_default())
    }

    /// Like [`Self::one`], but gives the default if there is no statement to run.
    pub(in crate::neo4j) async fn one_if<T: DeserializeOwned + Default>(
        &mut self,
        statement: Option<Statement>,
    ) -> Result<T> {
        let Some(statement) = statement else { return Ok(T::default()) };
        self.one(statement).await
    }

    pub(in crate::neo4j) async fn run_if(&mut self, statement: Option<Statement>) -> Result<()> {
        let Some(statement) = statement else { return Ok(()) };
        self.run(statement).await
    }
}

/// Awaits `work` for up to `limit`. The driver's futures are large, so they go on the heap.
fn within<T>(
    limit: Duration,
    work: impl Future<Output = neo4rs::Result<T>>,
) -> impl Future<Output = Result<T>> {
    tokio::time::timeout(limit, Box::pin(work)).map(move |outcome| Ok(outcome.map_err(|_| silence(limit))??))
}
