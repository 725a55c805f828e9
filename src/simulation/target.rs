//! The graph in memory as the engine's target. It commits a window in as many steps as the contract allows.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use super::graph::{Graph, Properties, name_of};
use super::process::Process;
use crate::change::{self, Group, HighWaterLsn, Lsn, PartWrites, Row, RowKey, Writes};
use crate::config::Amount;
use crate::engine::{
    Checkpoint, DataLoss, Finding, History, Model, Pass, ReadLimits, RejectedRow, SinkTarget, Target,
    WholeTable, superseded,
};
use crate::error::{Kind, Result};
use crate::plan::{Content, PartId, PartPlan, Plan, Referrer, edits, intermediate_plan};
use crate::schema::{Scope, TableName, Values};

/// The graph, with what a server keeps beside it.
#[derive(Default)]
pub struct GraphServer {
    pub graph: RefCell<Graph>,
    /// The position of the checkpoint that a writer was last given, or has last stored.
    pub checkpoint: Rc<Cell<Lsn>>,
    /// A user's constraint rejects the join rows whose parents' table is written.
    pub rejects_waiting_rows: Cell<bool>,
    /// What must hold after each commit. Windows then commit group by group, and not part by part.
    pub invariant: Cell<Option<fn(&Graph)>>,
    restarts: Cell<u32>,
}

impl GraphServer {
    /// Puts another graph in place of this one. As with any restore, that ends all connections.
    pub fn restore(&self, backup: Graph) {
        self.graph.replace(backup);
        self.restarts.update(|count| count + 1);
    }
}

pub struct MemoryTarget {
    server: Rc<GraphServer>,
    process: Rc<Process>,
    restarts: u32,
    batch: Amount,
    token: u64,
    /// The leases that the claim takes.
    leases: Vec<Option<i32>>,
    model: Model,
    high_water: HighWaterLsn,
    /// The parts whose loss the last migration has reported.
    lost: Vec<PartId>,
    /// The passes that are under way, each with the entities from before it that no row has named yet.
    resyncs: RefCell<Vec<(PartPlan, BTreeSet<u64>)>>,
}

impl MemoryTarget {
    pub fn connect(server: &Rc<GraphServer>, process: &Rc<Process>, batch: Amount) -> Self {
        Self {
            server: server.clone(),
            process: process.clone(),
            restarts: server.restarts.get(),
            batch,
            token: fastrand::u64(..),
            leases: vec![None],
            model: Model::default(),
            high_water: HighWaterLsn::default(),
            lost: Vec::new(),
            resyncs: RefCell::default(),
        }
    }

    pub async fn read<T>(&self, look: impl FnOnce(&Graph) -> T) -> Result<T> {
        self.request(|graph| Ok(look(graph))).await
    }

    async fn request<T>(&self, effect: impl FnOnce(&mut Graph) -> Result<T>) -> Result<T> {
        let on_server = || match self.server.restarts.get() == self.restarts {
            true => effect(&mut self.server.graph.borrow_mut()),
            false => Err(Kind::Unreachable.because("the graph has restarted")),
        };
        self.process.request(on_server).await
    }

    /// A transaction under the claim. If `effect` fails, it must have changed nothing.
    async fn commit<T>(&self, effect: impl FnOnce(&mut Graph) -> Result<T>) -> Result<T> {
        let is_owner = |graph: &Graph| self.leases.iter().all(|it| graph.leases.get(it) == Some(&self.token));
        self.request(|graph| {
            let result = if is_owner(graph) { effect(graph)? } else { return Err(superseded()) };
            graph.high_water = self.high_water.get();
            self.server.invariant.get().inspect(|check| check(graph));
            Ok(result)
        })
        .await
    }

    fn set_checkpoint(&self, graph: &mut Graph, new: &Checkpoint) {
        new.history.position().iter().for_each(|position| self.server.checkpoint.set(position.lsn));
        graph.checkpoint = Some(new.clone());
    }

    async fn store(&self, stored: &Checkpoint, new: &Checkpoint, model: Option<&Model>) -> Result<()> {
        self.commit(|graph| {
            require_at(graph, stored)?;
            self.set_checkpoint(graph, new);
            model.into_iter().for_each(|model| graph.model = model.clone());
            Ok(())
        })
        .await
    }

    async fn store_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()> {
        let replaces = (model.plan.tables != self.model.plan.tables).then(|| self.model.plan.clone());
        let model = Model { replaces, ..model };
        self.store(stored, new, Some(&model).filter(|it| **it != self.model)).await?;
        self.resyncs.get_mut().retain(|(part, _)| model.plan.tables.contains(part));
        self.model = model;
        Ok(())
    }

    async fn remove_replaced(&mut self, stored: &Checkpoint) -> Result<()> {
        let Some(old) = self.model.replaces.take() else { return Ok(()) };
        for (part, edit) in edits(&old, &self.model.plan) {
            self.write(|graph| graph.edit(&part, &edit)).await?;
        }
        self.store(stored, stored, Some(&self.model)).await
    }

    async fn write<T>(&self, effect: impl FnOnce(&mut Graph) -> T) -> Result<T> {
        self.commit(|graph| Ok(effect(graph))).await
    }

    /// Returns a row for each part whose rows go on waiting, although their `parent` has come.
    fn link_waiting(&self, graph: &mut Graph, parent: &PartPlan) -> Vec<RejectedRow> {
        let mut rejected = Vec::new();
        for part in self.model.plan.tables.iter().filter(|_| self.server.rejects_waiting_rows.get()) {
            graph.keep_waiting(part, parent);
            rejected.extend(
                graph.has_waiting(part).then(|| RejectedRow { row: None, ..rejected_row(part, &Row::new()) }),
            );
        }
        rejected
    }

    /// Returns whether the entity was still unmatched.
    fn name(&self, part: &PartPlan, id: u64) -> bool {
        self.resyncs.borrow_mut().iter_mut().any(|(it, unmatched)| it == part && unmatched.remove(&id))
    }

    fn name_rows(&self, graph: &Graph, part: &PartPlan, rows: &[Row]) {
        rows.iter().flat_map(|row| graph.find(part, row)).for_each(|id| _ = self.name(part, id));
    }

    /// Writes all of `writes` to `graph`, and returns the rows that were rejected.
    fn write_parts<'w>(
        &self,
        graph: &mut Graph,
        writes: impl IntoIterator<Item = &'w (PartId, PartWrites)>,
    ) -> Vec<RejectedRow> {
        let mut rejected = Vec::new();
        for (id, writes) in writes {
            let part = &self.model.plan[*id];
            rejected.extend(graph.write(part, writes).into_iter().map(|row| rejected_row(part, row)));
            self.name_rows(graph, part, &writes.puts);
        }
        rejected
    }
}

/// The writes of each group of transactions, in a random order.
fn by_group(plan: &Plan, writes: &[&(PartId, PartWrites)]) -> Vec<Vec<(PartId, PartWrites)>> {
    let mut groups = BTreeMap::<Group, BTreeMap<PartId, PartWrites>>::new();
    for (id, PartWrites { deletes, puts, groups: group_of, .. }) in writes {
        let group = |row: &Row| group_of[&RowKey::of(row, &plan[*id].identity_columns())];
        for row in deletes {
            groups.entry(group(row)).or_default().entry(*id).or_default().delete(row.clone(), 1);
        }
        for row in puts {
            groups.entry(group(row)).or_default().entry(*id).or_default().puts.push(row.clone());
        }
    }
    let mut groups = Vec::from_iter(groups.into_values().map(Vec::from_iter));
    fastrand::shuffle(&mut groups);
    groups
}

/// The compare of a compare-and-set.
fn require_at(graph: &Graph, expected: &Checkpoint) -> Result<()> {
    let is_there = |it: &Checkpoint| (it.history, &it.bookmarks) == (expected.history, &expected.bookmarks);
    if graph.checkpoint.as_ref().is_some_and(is_there) { Ok(()) } else { Err(superseded()) }
}

fn rejected_row(part: &PartPlan, row: &Row) -> RejectedRow {
    let cause = "the row breaks a constraint".to_owned();
    RejectedRow {
        table: part.name.clone(),
        row: Some(row.clone()),
        cause,
        remedy: RejectedRow::CONSTRAINT_REMEDY,
    }
}

impl Target for MemoryTarget {
    const NOUN: &'static str = "graph";
    const MANY_TABLES: usize = 2;
    const IDLE_SAVE: i64 = 10_000_000;

    async fn read_stored(&mut self) -> Result<Option<Checkpoint>> {
        let (checkpoint, model) = self.read(|graph| (graph.checkpoint.clone(), graph.model.clone())).await?;
        self.model = model;
        Ok(checkpoint)
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn high_water(&self) -> &HighWaterLsn {
        &self.high_water
    }

    async fn label_conflicts(&self, plan: &Plan, take_over: bool) -> Result<Vec<Finding>> {
        let former = || self.model.replaces.iter().chain([&self.model.plan]);
        let is_new = |part: &&PartPlan| {
            part.label().is_some_and(|it| former().flat_map(Plan::labels).all(|own| own != it))
        };
        let conflict = |part: &PartPlan| {
            Finding::of_table(&part.name, format!("{} is taken", name_of(part)), String::new())
        };
        let new = plan.tables.iter().filter(|_| !take_over).filter(is_new);
        self.read(|graph| new.filter(|part| graph.rows(part).next().is_some()).map(conflict).collect()).await
    }

    async fn claim(
        &mut self,
        initial: &Checkpoint,
        still_leads: impl AsyncFn() -> Result<()>,
    ) -> Result<Checkpoint> {
        // Neo4j asks with the leases locked. Here, a claim that came in between makes this one fail.
        let before = self.read(|graph| graph.leases.clone()).await?;
        still_leads().await?;
        let (checkpoint, model) = self
            .request(|graph| {
                if graph.leases != before {
                    return Err(Kind::Conflict.because("another claim came first"));
                }
                graph.leases.retain(|lease, _| lease.is_some() && self.leases != [None]);
                graph.leases.extend(self.leases.iter().map(|&lease| (lease, self.token)));
                self.high_water.extend(graph.high_water);
                let checkpoint = graph.checkpoint.clone().unwrap_or_else(|| initial.clone());
                self.set_checkpoint(graph, &checkpoint);
                Ok((checkpoint, graph.model.clone()))
            })
            .await?;
        self.model = model;
        Ok(checkpoint)
    }

    async fn save(&mut self, stored: &Checkpoint, new: &Checkpoint) -> Result<()> {
        self.store(stored, new, None).await
    }

    async fn save_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()> {
        if let Some(plan) = intermediate_plan(&self.model.plan, &model.plan) {
            self.store_model(stored, stored, Model { plan, ..self.model.clone() }).await?;
            self.remove_replaced(stored).await?;
        }
        self.store_model(stored, new, model).await
    }

    async fn migrate(&mut self, stored: &Checkpoint) -> Result<Option<DataLoss>> {
        self.remove_replaced(stored).await?;
        let lost = std::mem::take(&mut self.lost);
        self.clear(&lost).await?;
        let plan = &self.model.plan;
        let misfits = |graph: &Graph| {
            Vec::from_iter(plan.iter().filter(|it| graph.has_duplicate_keys(it.1)).map(|it| it.0))
        };
        self.lost = self.read(misfits).await?;
        let tables = Vec::from_iter(self.lost.iter().map(|&id| plan[id].name.clone()));
        Ok((!tables.is_empty()).then_some(DataLoss { tables, reason: "two nodes have one key" }))
    }

    async fn apply(
        &mut self,
        stored: &Checkpoint,
        writes: &Writes,
        next: impl Fn(&Checkpoint, &[RejectedRow]) -> Result<Checkpoint>,
    ) -> Result<Checkpoint> {
        let (plan, mut rejected) = (&self.model.plan, Vec::new());
        for (id, _) in writes.iter().filter(|(_, writes)| writes.truncate) {
            self.clear(&[*id]).await?;
        }
        let (keyed, keyless): (Vec<_>, Vec<_>) = writes.iter().partition(|(id, _)| plan[*id].key.is_some());
        let groups = self.server.invariant.get().map(|_| by_group(plan, &keyed));
        let steps = match &groups {
            Some(groups) => Vec::from_iter(groups.iter().map(Vec::from_iter)),
            None => Vec::from_iter(keyed.iter().map(|&part| vec![part])),
        };
        for step in steps {
            rejected.extend(self.write(|graph| self.write_parts(graph, step)).await?);
        }
        self.commit(|graph| {
            let is_shared = self.leases != [None];
            let old = graph.checkpoint.as_ref().filter(|_| is_shared).unwrap_or(stored);
            let old = require_at(graph, old).map(|()| old.clone())?;
            rejected.extend(writes.iter().flat_map(|(id, _)| self.link_waiting(graph, &plan[*id])));
            let new = next(&old, &rejected)?;
            assert!(
                self.write_parts(graph, keyless).is_empty(),
                "no constraint is simulated on rows without a key"
            );
            self.set_checkpoint(graph, &new);
            Ok(new)
        })
        .await
    }

    async fn empty_parts(&mut self, parts: &[PartId]) -> Result<Vec<PartId>> {
        let plan = &self.model.plan;
        self.read(|graph| {
            parts.iter().copied().filter(|&id| graph.rows(&plan[id]).next().is_none()).collect()
        })
        .await
    }

    /// It leaves out the tables with a row that is rejected, and keeps their other rows.
    async fn load_together(&mut self, tables: &[WholeTable]) -> Result<HashSet<TableName>> {
        let plan = &self.model.plan;
        let load = |graph: &mut Graph, table: &WholeTable| {
            table.parts.iter().all(|(id, rows)| rows.iter().all(|row| graph.put(&plan[*id], None, row)))
        };
        self.write(|graph| tables.iter().filter(|it| load(graph, it)).map(|it| it.name.clone()).collect())
            .await
    }

    async fn prepare_to_resync(&mut self, _: &[PartId]) -> Result<ReadLimits> {
        Ok(ReadLimits { readers: 1, batch: self.batch })
    }

    async fn begin_resync(&mut self, _: &Checkpoint, id: PartId, pass: &Pass, _: u64) -> Result<bool> {
        let (part, scope) = (&self.model.plan[id], pass.swept_scope());
        let is_in_scope = |stored: &Properties, Scope(bounds): &Scope| {
            bounds.iter().all(|bound| {
                let (name, codec) = part.property_of(bound.column).unwrap();
                let is_stored = |text: &String| stored.get(name) == Some(&codec.decode(text.as_bytes()));
                matches!(&bound.values, Values::OneOf(listed) if listed.iter().any(is_stored))
            })
        };
        let is_swept =
            |(_, stored): &(u64, &Properties)| scope.as_ref().is_some_and(|it| is_in_scope(stored, it));
        let unmatched: BTreeSet<u64> =
            self.read(|graph| graph.rows(part).filter(is_swept).map(|(id, _)| id).collect()).await?;
        let (may_have_strays, resyncs) = (!unmatched.is_empty(), self.resyncs.get_mut());
        resyncs.retain(|(other, _)| other != part);
        resyncs.push((part.clone(), unmatched));
        Ok(may_have_strays)
    }

    fn is_sweeping(&self, part: PartId) -> bool {
        self.resyncs.borrow().iter().any(|(it, _)| *it == self.model.plan[part])
    }

    async fn resync_rows(&self, part: PartId, rows: Vec<Row>) -> Result<Vec<RejectedRow>> {
        let part = &self.model.plan[part];
        let put = |graph: &mut Graph, row: &Row| {
            let found = graph.find(part, row);
            found
                .iter()
                .skip(1)
                .filter(|_| part.key.is_some())
                .for_each(|id| _ = graph.rows_mut(part).remove(id));
            let id = found.into_iter().find(|&id| self.name(part, id) || part.key.is_some());
            (!graph.put(part, id, row)).then(|| rejected_row(part, row))
        };
        self.write(|graph| rows.iter().filter_map(|row| put(graph, row)).collect()).await
    }

    async fn keep_rows(&self, part: PartId, keys: &[Row]) -> Result<()> {
        self.read(|graph| self.name_rows(graph, &self.model.plan[part], keys)).await
    }

    /// Each step deletes one stray.
    async fn finish_resync(
        &mut self,
        _: &Checkpoint,
        part: PartId,
        pass: &Pass,
    ) -> Result<Option<Vec<RejectedRow>>> {
        let part = &self.model.plan[part];
        let resync =
            self.resyncs.get_mut().iter_mut().find(|(it, _)| it == part && pass.swept_scope().is_some());
        let stray = resync.and_then(|(_, unmatched)| unmatched.pop_first());
        self.write(|graph| stray.map_or(Some(Vec::new()), |id| graph.rows_mut(part).remove(&id).and(None)))
            .await
    }

    async fn tick(&mut self, stored: &Checkpoint) -> Result<()> {
        self.commit(|graph| if self.leases == [None] { require_at(graph, stored) } else { Ok(()) }).await
    }
}

impl SinkTarget for MemoryTarget {
    type RowId = u64;

    async fn id(&self) -> Result<String> {
        Ok(format!("{:p}", self.server))
    }

    fn share(&mut self, partitions: &[i32], _: u32) {
        self.leases = partitions.iter().copied().map(Some).collect();
    }

    async fn read_checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.read(|graph| graph.checkpoint.clone()).await
    }

    async fn reload(&mut self, _: bool) -> Result<()> {
        self.read_stored().await?.map(drop).ok_or_else(superseded)
    }

    async fn overrule(&mut self, edit: impl Fn(&mut Checkpoint)) -> Result<Checkpoint> {
        self.commit(|graph| {
            let checkpoint = graph.checkpoint.as_mut().ok_or_else(superseded)?;
            edit(checkpoint);
            graph.leases.retain(|_, owner| *owner == self.token || checkpoint.history != History::Stranded);
            Ok(checkpoint.clone())
        })
        .await
    }

    async fn clear(&self, parts: &[PartId]) -> Result<()> {
        for &part in parts {
            self.write(|graph| graph.rows_mut(&self.model.plan[part]).clear()).await?;
        }
        Ok(())
    }

    async fn write_at_once(&self, writes: &Writes) -> Result<()> {
        self.commit(|graph| {
            let mut written = graph.clone();
            match self.write_parts(&mut written, writes).pop() {
                Some(row) => return Err(Kind::Rejected.because(row.cause)),
                None => *graph = written,
            }
            Ok(())
        })
        .await
    }

    async fn children(&self, parent: &PartPlan, parents: &[Row], referrer: Referrer<'_>) -> Result<Vec<u64>> {
        let (reference, plan) = (referrer.reference(), &self.model.plan);
        let child =
            plan.tables.iter().find(|it| it.references().any(|it| it.reference() == reference)).unwrap();
        let named = parent.properties_named(&reference.parent_properties);
        let refers = |stored: &Properties, row: &Row| {
            reference
                .properties
                .iter()
                .zip(&named)
                .all(|(own, it)| stored.get(own) == Some(&parent.value(it, row)))
        };
        let is_child = |(_, stored): &(u64, &Properties)| parents.iter().any(|row| refers(stored, row));
        self.read(|graph| graph.rows(child).filter(is_child).map(|(id, _)| id).collect()).await
    }

    async fn rows_by_id(&self, part: &PartPlan, ids: &[u64]) -> Result<Vec<Row>> {
        let cell = |stored: &Properties, column| {
            let property = part.properties.iter().find(|it| it.content == Content::Value(column));
            let text = property.and_then(|it| stored.get(&it.name)?.to_postgres());
            text.map_or(change::Cell::Null, |text| change::Cell::Text(text.into_bytes().into()))
        };
        let row =
            |(_, stored): (u64, &Properties)| (0..part.columns.len()).map(|it| cell(stored, it)).collect();
        self.read(|graph| graph.rows(part).filter(|(id, _)| ids.contains(id)).map(row).collect()).await
    }

    async fn rows_like(&self, part: &PartPlan, like: &Row) -> Result<Vec<Row>> {
        self.rows_by_id(part, &self.read(|graph| graph.find(part, like)).await?).await
    }
}
