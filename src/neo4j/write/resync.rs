//! Makes a part equal to its rows in the source, in place, writing only what differs. In a load, all rows are missing.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use super::Neo4jTarget;
use super::access::Access;
use super::flight_write::FlightWrite;
use super::migrate::remove_unused_values;
use super::sweep::Sweep;
use super::writer::Writer;
use crate::change::{Row, Writes};
use crate::engine::{Pass, RejectedRow, superseded};
use crate::error::{Kind, Result};
use crate::neo4j::compare::{Comparison, Differences};
use crate::neo4j::{Creation, EntityId, Parent, PutMode, Selector, SharedValues};
use crate::plan::{PartId, PartPlan, ReferenceId, Shape};

/// A pass over one part that is under way.
pub struct Resync {
    /// The part as it was when the pass began.
    part: PartPlan,
    /// The graph has no rows of the part but those of this pass, so none need be looked for.
    has_only_own_rows: Cell<bool>,
    /// `None` if there can be no strays.
    sweep: Option<Rc<Sweep>>,
    /// For each reference, how the latest batch came by its parents.
    parents: RefCell<Vec<Parent>>,
    /// The pass has removed the shared values that no row names.
    has_checked_values: Cell<bool>,
}

impl Neo4jTarget<'_> {
    pub(super) fn resync(&self, part: PartId) -> Option<&Resync> {
        self.resyncs.iter().find(|it| it.part == self.model.plan[part])
    }

    /// Forgets the passes over parts that the plan no longer has. A scan would keep indexes from being changed.
    pub(super) fn forget_outdated_resyncs(&mut self) {
        self.resyncs.retain(|it| self.model.plan.tables.contains(&it.part));
        self.resyncs.iter().flat_map(|it| &it.sweep).for_each(|sweep| sweep.abandon_scan());
    }

    pub(super) async fn begin_pass(&mut self, id: PartId, pass: &Pass) -> Result<bool> {
        let (part, may_have_rows) = (self.model.plan[id].clone(), self.may_have_rows(id).await?);
        self.resyncs.retain(|it| it.part != part);
        self.written.insert(id);
        // Labels that have gone out of use since no longer count.
        self.workers.data_labels().take();
        let sweep = pass
            .swept_scope()
            .filter(|_| may_have_rows)
            .map(|scope| self.workers.sweeps().begin(&part, scope));
        // Equal rows each have to match an entity of their own, so all entities must be known first.
        if let Some(sweep) = sweep.as_ref().filter(|_| part.key.is_none()) {
            while !sweep.scan(self.graph()).await? {}
        }
        // A topic may have a row with a key twice.
        let is_once = part.key.is_none() || !self.workers.claim().is_shared();
        self.resyncs.push(Resync {
            parents: RefCell::new(part.references().map(|_| Parent::Required).collect()),
            part,
            has_only_own_rows: Cell::new(!may_have_rows && is_once),
            sweep,
            has_checked_values: Cell::new(false),
        });
        Ok(may_have_rows && pass.swept_scope().is_some())
    }

    async fn may_have_rows(&self, id: PartId) -> Result<bool> {
        let part = &self.model.plan[id];
        match &part.shape {
            _ if self.written.contains(&id) || self.labels_in_use.contains(part.shape.own_label()) => {
                Ok(true)
            }
            _ if !part.may_have_rows(&self.labels_in_use) => Ok(false),
            // Since the labels were looked at, a parent's deletion may have made the rows wait.
            Shape::Relationship(join) => self.graph().may_have_rows_of(join).await,
            Shape::Node { .. } | Shape::Embedded(_) => Ok(true),
        }
    }

    /// Tells the passes that are under way of a window's rows.
    pub(super) async fn note_window(&mut self, writes: &Writes) -> Result<()> {
        for (id, writes) in writes.iter().filter(|(_, writes)| !writes.puts.is_empty()) {
            self.written.insert(*id);
            self.resync(*id).into_iter().for_each(|resync| resync.has_only_own_rows.set(false));
            self.name_rows(*id, &writes.puts).await?;
        }
        Ok(())
    }

    /// Keeps a sweep from deleting these rows, which the graph has by now.
    pub(super) async fn name_rows(&self, id: PartId, rows: &[Row]) -> Result<()> {
        match self.resync(id).and_then(|it| it.sweep.as_ref()).filter(|_| !rows.is_empty()) {
            Some(sweep) => sweep.name_rows(self.graph(), rows).await,
            None => Ok(()),
        }
    }

    pub(super) async fn write_differences(&self, id: PartId, rows: Vec<Row>) -> Result<Vec<RejectedRow>> {
        let (workers, plan, resync) = (&self.workers, &self.model.plan, self.resync(id));
        let (part, sweep) = (&plan[id], resync.and_then(|it| it.sweep.as_ref()));
        let unmatched = sweep.map(|sweep| sweep.unmatched().clone()).unwrap_or_default();
        let is_empty = resync.is_some_and(|it| it.has_only_own_rows.get());
        let Differences { mut missing, mut wrong, mut duplicates } =
            Comparison::new(self.graph(), part, unmatched, is_empty).batch(rows).await?;
        // Relationships without a key are made anew: a put could give new ids to equal ones that a later batch
        // has yet to match.
        if part.key.is_none() && part.label().is_none() {
            missing.extend(wrong.iter().map(|(row, _)| row.clone()));
            duplicates.extend(wrong.drain(..).map(|(row, found)| (row, found.id)));
        }
        let surplus: Vec<EntityId> = duplicates.into_iter().map(|(_, id)| id).collect();
        let mut changed: Vec<Row> = wrong.into_iter().map(|(row, _)| row).collect();
        // One put repairs all equal rows.
        changed.dedup();
        if !surplus.is_empty() {
            let delete = async |writer: &mut Writer| writer.delete(id, Selector::Ids(&surplus)).await;
            workers.run(plan, Access::to_delete(plan, id), delete).await?;
        }
        let put = async |writer: &mut Writer, rows: &[Row]| writer.put(id, rows, PutMode::Repair).await;
        let create = async |writer: &mut Writer, rows: &[Row]| load(writer, id, rows, resync).await;
        // Without exclusive access, the notes of shared values would pile up until the pass ends.
        let access =
            if part.shared_values().next().is_some() { Access::Exclusive } else { Access::to_put(plan, id) };
        let mut rejected = workers.write_bisecting(plan, access, (id, &changed), put).await?;
        rejected.extend(workers.write_bisecting(plan, Access::Shared, (id, &missing), create).await?);
        if part.key.is_some() {
            self.name_rows(id, &missing).await?;
        }
        if part.elements().is_some() {
            self.name_rows(id, &changed).await?;
        }
        Ok(rejected)
    }

    pub(super) async fn finish_pass(&mut self, id: PartId, pass: &Pass) -> Result<Option<Vec<RejectedRow>>> {
        let (workers, plan, limit) = (&self.workers, &self.model.plan, self.workers.limits().batch.rows);
        self.waiting_counter.note_written([id]);
        if let Some(sweep) =
            self.resync(id).and_then(|it| it.sweep.as_ref()).filter(|_| pass.swept_scope().is_some())
        {
            if !sweep.scan(self.graph()).await? {
                return Ok(None);
            }
            let strays = sweep.unmatched().take(limit);
            if !strays.is_empty() {
                let delete = async |writer: &mut Writer| {
                    let strays = sweep.in_scope(writer.transaction().await?, &strays).await?;
                    writer.delete(id, Selector::Ids(&strays)).await
                };
                return workers.run(plan, Access::Exclusive, delete).await.map(|()| None);
            }
        }
        let link = async |writer: &mut Writer| writer.link_some_waiting(id, limit).await;
        let rejected = match workers.run(plan, Access::Exclusive, link).await {
            Ok(false) => return Ok(None),
            Ok(true) => Vec::new(),
            Err(error) if error.kind == Kind::Rejected => workers.link_bisecting(plan, id).await?,
            Err(error) => return Err(error),
        };
        if self.resync(id).is_none_or(|it| !it.has_checked_values.replace(true)) {
            for label in BTreeSet::from_iter(plan[id].shared_values().map(|it| &it.parent_label)) {
                remove_unused_values(workers, &SharedValues::new(plan, label)).await?;
            }
        }
        // The entry stays, since the table's other parts may need further steps.
        self.resyncs.iter_mut().filter(|it| it.part == self.model.plan[id]).for_each(|it| it.sweep = None);
        Ok(Some(rejected))
    }
}

/// Creates rows that the graph lacks, in one flight. That first takes all parents for granted that have not been seen to
/// be absent. If one is, a second flight looks for each.
async fn load(writer: &mut Writer<'_>, id: PartId, rows: &[Row], resync: Option<&Resync>) -> Result<()> {
    let part = &writer.plan()[id];
    let mut creation = Creation::of(part);
    // References within the table wait for the end of the pass. A search for an absent key locks it, and workers
    // that do so while others create those keys deadlock.
    creation.parents.iter_mut().filter(|it| **it == Parent::Within).for_each(|it| *it = Parent::Postponed);
    let mut plain = Creation { part, parents: creation.parents.clone() };
    if let Some(resync) = resync.filter(|_| part.elements().is_none()) {
        let mut earlier = resync.parents.borrow_mut();
        for (index, reference) in part.references().map(|it| it.reference()).enumerate() {
            let properties = part.properties_named(&reference.properties);
            let parent = match plain.parents[index] {
                Parent::Postponed => Parent::Postponed,
                _ if !reference.to_key || writer.hint(ReferenceId { part: id, index }).is_some() => {
                    Parent::Optional
                }
                _ if rows.iter().all(|row| part.names_parent(&properties, row)) => Parent::Required,
                _ => Parent::RequiredUnlessNull,
            };
            // A reference keeps its weakest assumption for the rest of the pass, since Neo4j plans each mix of them anew.
            earlier[index] = parent.max(earlier[index]);
        }
        plain.parents.clone_from(&earlier);
    }
    for creation in [plain, creation] {
        let mut write = FlightWrite::begin(writer);
        write.load(id, &creation, rows);
        if write.send().await? {
            return Ok(());
        }
    }
    Err(superseded())
}
