//! Neo4j as the engine's target.
//!
//! A window goes from [`Neo4jTarget::apply`] to `window_write`, which cuts a large one into `shares`. The `workers` run
//! each in a transaction: as one flight (`flight_write`), or else statement by statement (`writer`).

mod access;
mod bisect;
mod data_labels;
mod deferred_indexes;
mod flight_write;
mod migrate;
mod phases;
mod resync;
mod shares;
mod sink;
mod sweep;
mod teardown;
mod waiting_counter;
mod waiting_hints;
mod window_write;
mod workers;
mod writer;

pub use teardown::remove_from_graph;

use std::collections::HashSet;
use std::convert::Infallible;
use std::rc::Rc;

use futures_util::future::{LocalBoxFuture, join};

use self::access::Access;
use self::deferred_indexes::DeferredIndexes;
use self::flight_write::FlightWrite;
use self::resync::Resync;
use self::waiting_counter::WaitingCounter;
use self::window_write::WindowWrite;
use self::workers::Workers;
use self::writer::Writer;
use super::{Graph, GraphAddress, Index, Subgraph, despite_conflicts, label_conflicts};
use crate::change::{HighWaterLsn, Row, Writes};
use crate::engine::{
    Checkpoint, Daemon, DataLoss, FilterProbe, Finding, History, Measurement, Model, Pass, ReadLimits,
    RejectedRow, Server, Target, WholeTable, failpoint, superseded,
};
use crate::error::{Kind, Result};
use crate::plan::{Label, PartId, PartPlan, Plan, intermediate_plan};
use crate::schema::TableName;

pub struct Neo4jTarget<'a> {
    daemon: &'a Daemon,
    workers: Workers<'a>,
    model: Model,
    migration: Migration,
    deferred_indexes: DeferredIndexes,
    /// The names of the mapped indexes that Neo4j may still be filling.
    filling_indexes: Vec<String>,
    waiting_counter: Rc<WaitingCounter>,
    /// The history at the last tick. Where it has moved since, this writer or another sink has written.
    history_at_tick: Option<History>,
    /// The labels that had nodes at the last look.
    labels_in_use: HashSet<Label>,
    /// The parts that were written since, and so may have rows by now.
    written: HashSet<PartId>,
    resyncs: Vec<Resync>,
}

/// How far the graph has the shape of the stored model.
enum Migration {
    Done,
    Due,
    /// The nodes do not fit this index. They are deleted once the checkpoint records their loss.
    Blocked(Index),
}

impl<'a> Neo4jTarget<'a> {
    pub async fn connect(
        daemon: &'a Daemon,
        address: &GraphAddress,
        probe: Option<FilterProbe>,
    ) -> Result<Self> {
        let mut address = address.clone();
        address.timeout = daemon.throttle().time_limit(address.timeout);
        let graph = daemon.monitor().saw_connection(Server::Graph, Graph::connect(&address).await)?;
        let count = graph.parallelism(daemon.settings().workers).await;
        daemon.monitor().record(Measurement::Workers(count));
        Ok(Self {
            daemon,
            workers: Workers::new(daemon, graph, count),
            model: Model::default(),
            migration: Migration::Due,
            deferred_indexes: DeferredIndexes::new([]),
            filling_indexes: Vec::new(),
            waiting_counter: Rc::new(WaitingCounter::new(daemon.monitor().clone(), probe)),
            history_at_tick: None,
            labels_in_use: HashSet::new(),
            written: HashSet::new(),
            resyncs: Vec::new(),
        })
    }

    fn graph(&self) -> &Graph {
        self.workers.graph()
    }

    async fn find_labels_in_use(&mut self) -> Result<()> {
        self.labels_in_use = self.graph().labels_in_use(self.model.plan.all_labels()).await?;
        self.written.clear();
        Ok(())
    }

    /// Comes before any row of these parts is looked for or written. That may make their children wait, too.
    async fn require_indexes(&self, parts: impl Iterator<Item = PartId>) -> Result<()> {
        let plan = &self.model.plan;
        let has_rows =
            |id: &PartId| self.written.contains(id) || plan[*id].may_have_rows(&self.labels_in_use);
        let children = |id| plan.referrers_of(id).map(|(it, _)| it.part).filter(has_rows);
        let parts = parts.flat_map(|id| children(id).chain([id])).map(|id| &plan[id]);
        self.deferred_indexes.make_for(&self.workers, parts, |_| true).await
    }

    /// Moves the checkpoint from `stored` to `new`, and stores `model` in the same transaction.
    async fn store(&self, stored: &Checkpoint, new: &Checkpoint, model: Option<&Model>) -> Result<()> {
        let claim = self.workers.claim();
        let job = async |writer: &mut Writer| {
            let mut write = FlightWrite::begin(writer);
            write.flight().save(claim, stored, new);
            model.into_iter().for_each(|model| write.flight().save_model(claim, model));
            write.send().await?.then_some(()).ok_or_else(superseded)
        };
        self.workers.run(&self.model.plan, Access::Exclusive, job).await
    }

    /// Stores `model` with the checkpoint. A new plan is stored beside the one that it replaces, until the migration
    /// has removed what only that had.
    async fn store_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()> {
        let is_new_plan = model.plan.tables != self.model.plan.tables;
        let model = Model { replaces: is_new_plan.then(|| self.model.plan.clone()), ..model };
        let is_new_model = model != self.model;
        if new != stored || is_new_model {
            self.store(stored, new, is_new_model.then_some(&model)).await?;
        }
        self.model = model;
        if is_new_plan {
            self.forget_outdated_resyncs();
            self.migration = Migration::Due;
            failpoint("plan_stored");
        }
        Ok(())
    }
}

impl Target for Neo4jTarget<'_> {
    const NOUN: &'static str = "graph";
    const IDLE_SAVE: i64 = 10_000_000;
    const MANY_TABLES: usize = 20;

    async fn read_stored(&mut self) -> Result<Option<Checkpoint>> {
        let checkpoint = self.graph().checkpoint(self.daemon.name()).await?;
        self.model = match checkpoint {
            Some(_) => self.graph().model(self.daemon.name()).await?.unwrap_or_default(),
            None => Model::default(),
        };
        Ok(checkpoint)
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn high_water(&self) -> &HighWaterLsn {
        self.workers.claim().high_water()
    }

    async fn label_conflicts(&self, plan: &Plan, take_over: bool) -> Result<Vec<Finding>> {
        label_conflicts(self.graph(), self.daemon.name(), plan, &self.model, take_over).await
    }

    async fn claim(
        &mut self,
        initial: &Checkpoint,
        still_leads: impl AsyncFn() -> Result<()>,
    ) -> Result<Checkpoint> {
        let graph = self.graph();
        despite_conflicts(async || {
            graph.create_indexes(None, &graph.missing_indexes(&Index::of_store()).await?).await?;
            graph.claim(self.workers.claim(), self.workers.count(), initial, still_leads()).await
        })
        .await?;
        self.read_stored().await?.ok_or_else(superseded)
    }

    async fn save(&mut self, stored: &Checkpoint, new: &Checkpoint) -> Result<()> {
        self.store(stored, new, None).await
    }

    async fn save_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()> {
        // Where a label passes from one table to another, its former nodes are relabelled first.
        if let Some(plan) = intermediate_plan(&self.model.plan, &model.plan) {
            self.store_model(stored, stored, Model { plan, ..self.model.clone() }).await?;
            self.remove_replaced(stored).await?;
        }
        self.store_model(stored, new, model).await
    }

    async fn migrate(&mut self, stored: &Checkpoint) -> Result<Option<DataLoss>> {
        match std::mem::replace(&mut self.migration, Migration::Due) {
            Migration::Done => {
                self.migration = Migration::Done;
                return Ok(None);
            }
            Migration::Due => self.remove_replaced(stored).await?,
            Migration::Blocked(index) => self.clear_for(index).await?,
        }
        self.forget_former_plan().await?;
        if let Some(index) = self.create_indexes(stored).await? {
            let covered = self.model.plan.tables.iter().filter(|part| index.covers(part));
            let tables = covered.map(|part| part.name.clone()).collect();
            self.migration = Migration::Blocked(index);
            return Ok(Some(DataLoss { tables, reason: "the nodes in the graph do not fit its key" }));
        }
        let create =
            async || self.graph().create_mapped_indexes(self.workers.claim(), &self.model.plan).await;
        let made = Box::pin(despite_conflicts(create)).await?;
        self.filling_indexes.extend(made);
        self.migration = Migration::Done;
        Ok(None)
    }

    async fn apply(
        &mut self,
        stored: &Checkpoint,
        writes: &Writes,
        next: impl Fn(&Checkpoint, &[RejectedRow]) -> Result<Checkpoint>,
    ) -> Result<Checkpoint> {
        self.require_indexes(writes.iter().map(|(part, _)| *part)).await?;
        let new = WindowWrite::new(&self.workers, &self.model.plan, writes).write(stored, next).await?;
        self.waiting_counter.note_written(writes.iter().map(|(part, _)| *part));
        self.note_window(writes).await.map(|()| new)
    }

    async fn empty_parts(&mut self, parts: &[PartId]) -> Result<Vec<PartId>> {
        self.find_labels_in_use().await?;
        let is_empty = |part: &PartPlan| {
            !part.may_have_rows(&self.labels_in_use)
                && part.shared_values().all(|it| !self.labels_in_use.contains(&it.parent_label))
        };
        Ok(parts.iter().copied().filter(|&id| is_empty(&self.model.plan[id])).collect())
    }

    async fn load_together(&mut self, tables: &[WholeTable]) -> Result<HashSet<TableName>> {
        let plan = &self.model.plan;
        let subgraph = Subgraph::within(plan, tables);
        let parts = || subgraph.tables().iter().flat_map(|table| &table.parts).map(|(id, _)| *id);
        // None of these rows waits, so only the users need indexes yet.
        let is_needed = |index: &Index| !index.is_bookkeeping();
        self.deferred_indexes.make_for(&self.workers, parts().map(|id| &plan[id]), is_needed).await?;
        self.written.extend(parts());
        let create = async |writer: &mut Writer| {
            writer.count_rows(subgraph.tables().iter().map(|table| table.row_count()).sum());
            writer.transaction().await?.create_subgraph(&subgraph).await
        };
        match self.workers.run(plan, Access::Exclusive, create).await {
            Ok(()) => Ok(subgraph.tables().iter().map(|table| table.name.clone()).collect()),
            // A read in chunks finds the row that a user's constraint rejects.
            Err(error) if error.kind == Kind::Rejected => Ok(HashSet::new()),
            Err(error) => Err(error),
        }
    }

    async fn prepare_to_resync(&mut self, filled: &[PartId]) -> Result<ReadLimits> {
        self.find_labels_in_use().await?;
        self.require_indexes(filled.iter().copied()).await?;
        Ok(ReadLimits { readers: self.workers.count(), batch: self.daemon.limits().batch })
    }

    async fn begin_resync(&mut self, _: &Checkpoint, part: PartId, pass: &Pass, _: u64) -> Result<bool> {
        self.begin_pass(part, pass).await
    }

    fn is_sweeping(&self, part: PartId) -> bool {
        self.resync(part).is_some()
    }

    async fn resync_rows(&self, part: PartId, rows: Vec<Row>) -> Result<Vec<RejectedRow>> {
        self.require_indexes(rows.first().map(|_| part).into_iter()).await?;
        self.write_differences(part, rows).await
    }

    async fn keep_rows(&self, part: PartId, keys: &[Row]) -> Result<()> {
        self.require_indexes(keys.first().map(|_| part).into_iter()).await?;
        self.name_rows(part, keys).await
    }

    async fn finish_resync(
        &mut self,
        _: &Checkpoint,
        part: PartId,
        pass: &Pass,
    ) -> Result<Option<Vec<RejectedRow>>> {
        self.finish_pass(part, pass).await
    }

    async fn tick(&mut self, stored: &Checkpoint) -> Result<()> {
        if !self.filling_indexes.is_empty() {
            self.filling_indexes = self.graph().watch_indexes(&self.filling_indexes).await?;
        }
        let (claim, plan) = (self.workers.claim(), &self.model.plan);
        let earlier = self.history_at_tick.replace(stored.history);
        if claim.is_shared() && earlier != Some(stored.history) {
            self.waiting_counter.note_written(plan.iter().map(|(id, _)| id));
        }
        self.waiting_counter.schedule(plan, &self.workers.waiting_hints().borrow());
        if stored.tables.is_all_read() {
            self.deferred_indexes.make_some_if_idle(&self.workers).await?;
        }
        // A write that moved the checkpoint has checked the claim, and a busy stream would wait for a second check.
        let has_written = earlier.is_some_and(|it| it != stored.history);
        // A shared checkpoint may have moved since it was read, so each sink checks its own part of it.
        if claim.is_shared() || has_written { Ok(()) } else { self.workers.confirm_claim(stored).await }
    }

    fn background_work(&self) -> LocalBoxFuture<'static, Infallible> {
        let (counter, graph) = (self.waiting_counter.clone(), self.graph().clone());
        let combining = self.workers.flights().combining();
        Box::pin(async move { join(counter.run(&graph), combining).await.0 })
    }
}
