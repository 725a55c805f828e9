//! One attempt's hold on the graph, and its knowledge of what the graph has.

use std::collections::HashSet;
use std::convert::Infallible;
use std::rc::Rc;

use futures_util::future::LocalBoxFuture;

use super::apply::Application;
use super::census::Census;
use super::context::Daemon;
use super::destination::Destination;
use super::finding::Finding;
use super::labels::label_conflicts;
use super::mend::Mending;
use super::phases::Writes;
use super::workers::{Company, Workers};
use super::writer::Writer;
use crate::change::{Checkpoint, HighWaterLsn, Model, Rejection, Row};
use crate::error::Result;
use crate::metrics::{Progress, Server};
use crate::neo4j::{Claim, Graph, GraphAddress, Index, Transaction, despite_conflicts};
use crate::plan::{Label, PartId, Plan, making_way};
use crate::postgres::{Readers, Scan};

pub struct Mirror<'a> {
    pub daemon: &'a Daemon<'a>,
    pub workers: Workers<'a>,
    pub checkpoint: Checkpoint,
    pub model: Model,
    /// Since the census was last told.
    pub written: HashSet<PartId>,
    pub census: Rc<Census>,
    /// The labels that had nodes when the current reading began.
    pub in_use: HashSet<Label>,
}

impl<'a> Mirror<'a> {
    pub async fn dial(daemon: &Daemon<'_>, address: &GraphAddress) -> Result<Graph> {
        let mut address = address.clone();
        address.timeout = daemon.throttle.time_limit(address.timeout);
        daemon.monitor.saw_connection(Server::Graph, Graph::connect(&address).await)
    }

    /// As [`Destination::connect`].
    pub async fn new(
        daemon: &'a Daemon<'a>,
        graph: Graph,
        claim: Claim,
        initial: &Checkpoint,
    ) -> Result<(Self, bool)> {
        let (stored, model) = (graph.checkpoint(daemon.name()).await?, graph.model(daemon.name()).await?);
        let (count, is_stored) =
            (Workers::count_for(&graph, daemon.settings.workers).await, stored.is_some());
        let mirror = Self {
            daemon,
            workers: Workers::new(graph, claim, count, &daemon.throttle, daemon.monitor),
            checkpoint: stored.unwrap_or_else(|| initial.clone()),
            model: model.unwrap_or_default(),
            written: HashSet::new(),
            census: Rc::default(),
            in_use: HashSet::new(),
        };
        Ok((mirror, is_stored))
    }

    /// Afterwards, the checkpoint and the model are what the former owner left.
    pub async fn take_leases(&mut self, leads: impl AsyncFn() -> Result<()>) -> Result<()> {
        let Workers { graph, claim, count, .. } = &self.workers;
        despite_conflicts(async || {
            graph.create_indexes(None, &graph.missing_indexes(&Index::of_store()).await?).await?;
            graph.claim(claim, *count, &self.checkpoint, leads()).await
        })
        .await?;
        let stored = graph.checkpoint(claim.name()).await?;
        self.model = graph.model(claim.name()).await?.unwrap_or_default();
        stored.into_iter().for_each(|stored| self.checkpoint = stored);
        self.daemon.announce_claim(&self.checkpoint, &self.model);
        Ok(())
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
            self.workers.run(&self.model.plan, Company::Alone, job).await?;
        }
        self.daemon.accept(&mut self.checkpoint, checkpoint);
        if let Some(model) = model {
            self.daemon.monitor.saw_plan(&model.plan);
            self.model = model;
        }
        Ok(())
    }

    pub fn application<'w>(&'w self, writes: &'w Writes) -> Application<'w> {
        Application { workers: &self.workers, plan: &self.model.plan, writes, expects_twins: false }
    }

    pub async fn mending(&self, part: PartId) -> Result<Mending<'_>> {
        Mending::begin(&self.workers, &self.model.plan, part, &self.checkpoint.ledger, &self.in_use).await
    }

    pub fn order_census(&mut self) {
        self.census.order(
            &std::mem::take(&mut self.written),
            &self.model.plan,
            &self.workers,
            self.daemon.monitor,
        );
    }
}

impl<'a> Destination<'a> for Mirror<'a> {
    type Address = GraphAddress;
    const NOUN: &'static str = "graph";
    const IDLE_SAVE: i64 = 10_000_000;

    async fn connect(
        daemon: &'a Daemon<'a>,
        address: &GraphAddress,
        initial: &Checkpoint,
    ) -> Result<(Self, bool)> {
        Self::new(daemon, Self::dial(daemon, address).await?, Claim::whole(daemon.name()), initial).await
    }

    async fn claim(&mut self, leads: impl AsyncFn() -> Result<()>) -> Result<()> {
        self.take_leases(leads).await?;
        self.migrate().await
    }

    fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn reach(&self) -> &HighWaterLsn {
        &self.workers.claim.reach
    }

    async fn label_conflicts(&self, plan: &Plan, take_over: bool) -> Result<Vec<Finding>> {
        label_conflicts(&self.workers.graph, self.daemon.name(), plan, &self.model, take_over).await
    }

    async fn save(&mut self, checkpoint: Checkpoint) -> Result<()> {
        self.save_with_model(checkpoint, None).await
    }

    async fn adopt(&mut self, checkpoint: Checkpoint, model: Model) -> Result<()> {
        if let Some(between) = making_way(&self.model.plan, &model.plan) {
            self.change_model(self.checkpoint.clone(), Model { plan: between, ..self.model.clone() }).await?;
        }
        self.change_model(checkpoint, model).await
    }

    async fn write(&mut self, writes: &Writes, checkpoint: Checkpoint) -> Result<()> {
        let conclude = async |transaction: &mut Transaction, rejections: &[Rejection]| {
            let mut checkpoint = checkpoint.clone();
            rejections.iter().for_each(|rejection| checkpoint.ledger.reject(rejection.clone()));
            transaction.save(&self.workers.claim, &self.checkpoint, &checkpoint).await.map(|()| checkpoint)
        };
        let stored = self.application(writes).write(conclude).await?;
        self.daemon.accept(&mut self.checkpoint, stored);
        self.written.extend(writes.iter().map(|(part, _)| *part));
        Ok(())
    }

    async fn prepare_to_read(&mut self) -> Result<usize> {
        self.in_use = self.workers.graph.labels_in_use(self.model.plan.all_labels()).await?;
        Ok(self.workers.count)
    }

    async fn read(
        &mut self,
        readers: &mut Readers,
        (id, scan): (PartId, &Scan<'_>),
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>> {
        self.written.insert(id);
        let mending = self.mending(id).await?;
        let take = async |rows: Vec<Row>| {
            let count = rows.len();
            mending.take(rows).await.map(|_| progress.advance(count))
        };
        let oversized = readers.read(scan, &self.model.plan[id], self.workers.limits().batch, take).await?;
        let rejection = mending.finish().await?;
        Ok(oversized.map(|row| row.rejection(&scan.table.name)).or(rejection))
    }

    async fn tend(&mut self) -> Result<()> {
        self.order_census();
        self.workers.graph.confirm_claim(&self.workers.claim, &self.checkpoint).await
    }

    fn chores(&self) -> LocalBoxFuture<'a, Infallible> {
        let (census, graph, monitor) = (self.census.clone(), self.workers.graph.clone(), self.daemon.monitor);
        Box::pin(async move { census.run(&graph, monitor).await })
    }
}
