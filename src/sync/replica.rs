//! One attempt's hold on both servers, and its knowledge of what the graph has.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Instant;

use super::check;
use super::context::{Daemon, Goal, Outcome};
use super::finding::refuse_if_any;
use super::labels::label_conflicts;
use super::retry::despite_conflicts;
use super::routes::Routes;
use super::workers::{Company, Workers};
use super::writer::Writer;
use crate::change::{Checkpoint, History, Model, Xid};
use crate::error::Result;
use crate::metrics;
use crate::neo4j::{Graph, Index};
use crate::plan::TableId;
use crate::postgres::{OpenWriter, Server, Session, Snapshot};
use crate::schema::{Schema, TableName};
use crate::status::Phase;

pub struct Replica<'a> {
    pub daemon: &'a Daemon<'a>,
    pub source: Session,
    pub server: Server,
    pub workers: Workers<'a>,
    /// These two are always as the graph has them.
    pub checkpoint: Checkpoint,
    pub model: Model,
    /// The catalog that the model was last held against.
    pub schema: Schema,
    pub routes: Routes,
    /// For each unread table, the transactions that were open on it when it was first looked at.
    pub blockers: HashMap<TableName, Vec<OpenWriter>>,
    /// Transactions whose changes to an unread table were dropped, and that a snapshot may not see yet.
    pub dropped: Vec<Xid>,
    /// Since the census was last told.
    pub written: HashSet<TableId>,
    /// A table is held because of its label, which no change in the catalog will tell the end of.
    pub has_label_conflict: bool,
    /// Trying again to publish a table or to get its label holds up the stream, so it is not done at once.
    pub retry_after: Instant,
    /// Nodes that already bear a new label are to become the table's.
    pub take_over: bool,
}

impl<'a> Replica<'a> {
    /// Refuses what it must before it changes anything, then claims the graph.
    pub async fn open(daemon: &'a Daemon<'a>, source: Session) -> Result<Self> {
        let (settings, name) = (&daemon.setup.settings, daemon.name());
        let (server, schema) = (source.server().await?, source.schema(name).await?);
        let mut address = daemon.setup.graph.clone();
        address.timeout = daemon.throttle.time_limit(address.timeout);
        daemon.monitor.saw_database(&server.id);
        let graph = daemon.monitor.saw_connection(metrics::Server::Graph, Graph::connect(&address).await)?;
        let (stored, model) = (graph.checkpoint(name).await?, graph.model(name).await?.unwrap_or_default());
        let other_source = stored.as_ref().and_then(|stored| check::same_source(stored, &server).err());
        if let Some(refusal) = other_source.clone().filter(|_| !daemon.resync.get()) {
            return Err(refusal);
        }

        let mut plan = source.plan(&schema, &settings.mapping, name, &model.plan).await?;
        let is_new_mapping = stored.is_none() || model.mapping != settings.mapping || other_source.is_some();
        // Where it is the source that has changed, the daemon only holds the table back.
        if is_new_mapping || daemon.goal == Goal::Load {
            check::refuse_misfit(&plan, &settings.mapping)?;
        }
        let mut findings = Vec::new();
        if daemon.goal == Goal::Load {
            findings.extend(check::of_reading(&plan, &schema, &server, name));
        } else {
            plan.mistakes = source.unsteady_filters(&plan, &schema).await?;
            plan.refuse_mistakes()?;
            findings.extend(check::of_server(&source, &server, &schema, name).await?);
            // Later, a table that cannot be followed is only held back.
            let was_followed =
                stored.as_ref().is_some_and(|it| it.history != History::Unfollowed) && other_source.is_none();
            if !was_followed && source.slot(name).await?.is_none_or(|slot| !slot.serves(&server)) {
                findings.extend(check::of_following(&plan, &schema, &server, name));
            }
        }
        // If our checkpoint vanished while we ran, what is left of our labels is still ours.
        let take_over = daemon.resync.get() || (daemon.has_claimed.get() && stored.is_none());
        if is_new_mapping {
            findings.extend(label_conflicts(&graph, name, &plan, &model, take_over).await?);
        }
        refuse_if_any(&findings)?;
        if daemon.goal != Goal::Load {
            check::replication(&source, &server, name).await?;
        }

        let initial = Checkpoint::new(server.id.clone());
        let count = Workers::count_for(&graph, settings.workers).await;
        let claim = despite_conflicts(async || {
            graph.create_indexes(None, &graph.missing_indexes(&Index::of_store()).await?).await?;
            // A new leader ends this session before it claims the graph.
            graph.claim(name, count, &initial, async { source.pulse().await.map(drop) }).await
        });
        let claim = claim.await?;
        daemon.has_claimed.set(true);
        daemon.monitor.enter(Phase::Preparing);
        // The former owner may have moved on since the first look.
        let checkpoint = graph.checkpoint(name).await?.unwrap_or(initial.clone());
        let model = graph.model(name).await?.unwrap_or_default();
        let workers = Workers::new(graph, claim, count, &daemon.throttle, daemon.monitor);
        daemon.monitor.saw_plan(&model.plan);
        daemon.monitor.resume(&checkpoint);
        let mut replica = Self {
            daemon,
            source,
            server,
            workers,
            checkpoint,
            model,
            schema,
            blockers: HashMap::new(),
            routes: Routes::default(),
            dropped: Vec::new(),
            written: HashSet::new(),
            has_label_conflict: false,
            retry_after: Instant::now(),
            take_over,
        };
        if other_source.is_some() {
            replica.save(initial).await?;
        }
        replica.checkpoint.ledger.troubles().for_each(|trouble| tracing::warn!("{trouble}"));
        replica.migrate().await?;
        Ok(replica)
    }

    /// Makes the graph equal to one snapshot.
    pub async fn load(mut self) -> Result<Outcome> {
        self.give_up_history().await?;
        let snapshot = Snapshot::take(&self.source).await?;
        self.read_everything(&snapshot, self.checkpoint.history, "it is being loaded").await?;
        Ok(self.outcome())
    }

    /// Of work that has come to its end.
    pub fn outcome(&self) -> Outcome {
        if self.checkpoint.ledger.troubles().next().is_some() { Outcome::OutOfSync } else { Outcome::Done }
    }

    async fn give_up_history(&mut self) -> Result<()> {
        match self.checkpoint.history {
            History::Followed { .. } => {
                self.save(Checkpoint { history: History::Lost, ..self.checkpoint.clone() }).await
            }
            History::Unfollowed | History::Lost => Ok(()),
        }
    }

    /// Starts `history`, in which no table counts until it has been read from `snapshot`.
    pub async fn read_everything(
        &mut self,
        snapshot: &Snapshot,
        history: History,
        reason: &str,
    ) -> Result<()> {
        self.adopt(snapshot.schema(self.daemon.name()).await?).await?;
        let mut ledger = self.checkpoint.ledger.clone();
        self.model.plan.heads().for_each(|table| ledger.distrust(&table.name, reason));
        self.workers.claim.forget_reach();
        self.save(Checkpoint { history, ledger, source: self.server.id.clone() }).await?;
        let is_loading = self.daemon.goal == Goal::Load;
        let tables = self.unread_tables(|table| is_loading || table.is_published());
        self.reconcile(snapshot, &tables).await
    }

    /// Has tables read again. Until then the stream passes them by.
    pub async fn distrust(&mut self, tables: &[TableName], reason: &str) -> Result<()> {
        let mut checkpoint = self.checkpoint.clone();
        for table in tables.iter().filter(|table| self.model.plan.has(table)).collect::<BTreeSet<_>>() {
            tracing::info!("{table} will be read again: {reason}");
            checkpoint.ledger.distrust(table, reason);
            self.blockers.remove(table);
        }
        self.save(checkpoint).await
    }

    pub async fn save(&mut self, checkpoint: Checkpoint) -> Result<()> {
        self.save_with_model(checkpoint, None).await
    }

    pub async fn save_with_model(&mut self, checkpoint: Checkpoint, model: Option<Model>) -> Result<()> {
        let model = model.filter(|model| *model != self.model);
        if checkpoint != self.checkpoint || model.is_some() {
            let claim = &self.workers.claim;
            let job = async |writer: &mut Writer| {
                let transaction = writer.transaction().await?;
                transaction.save(claim, &self.checkpoint, &checkpoint).await?;
                match &model {
                    Some(model) => transaction.save_model(claim, model).await,
                    None => Ok(()),
                }
            };
            self.workers.run(&self.model.plan, Company::Welcome, job).await?;
        }
        self.accept(checkpoint);
        if let Some(model) = model {
            self.daemon.monitor.saw_plan(&model.plan);
            self.model = model;
        }
        Ok(())
    }

    /// For a checkpoint that has been stored.
    pub fn accept(&mut self, checkpoint: Checkpoint) {
        for trouble in
            checkpoint.ledger.troubles().filter(|it| self.checkpoint.ledger.troubles().all(|old| old != *it))
        {
            tracing::warn!("{trouble}");
        }
        if checkpoint != self.checkpoint {
            self.daemon.throttle.note_progress();
        }
        self.daemon.monitor.saw_checkpoint(&checkpoint);
        self.checkpoint = checkpoint;
    }
}
