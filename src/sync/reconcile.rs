//! Makes tables equal to a snapshot, in place, writing only what differs. A load is the case where all is missing.

use std::collections::HashSet;

use super::compare::{Comparison, Differences, IdSet, Readers};
use super::progress::Progress;
use super::replica::Replica;
use super::workers::Company;
use super::writer::Writer;
use crate::change::{Row, TableState, Visibility};
use crate::error::Result;
use crate::metrics::Phase;
use crate::neo4j::{EntityId, Relink, Target};
use crate::plan::{Label, Referrer, TableId};
use crate::postgres::{Extent, Snapshot};
use crate::schema::{Oid, Table};

impl Replica<'_> {
    /// Reads those unread tables that can be read now. Returns whether there were any.
    ///
    /// A table waits for the transactions that were open on it when it became unread. One of those may have written
    /// before the table was published, or have been applied from the log before other sessions can see it; a
    /// snapshot without it would lose its rows for good.
    pub async fn read_ready_tables(&mut self) -> Result<bool> {
        if !self.unread_tables(|table| !table.is_published()).is_empty() {
            self.refresh().await?;
        }
        for (_, source) in self.unread_tables(Table::is_published) {
            let Some(table) = self.schema.table(source).filter(|it| !self.blockers.contains_key(&it.name))
            else {
                continue;
            };
            let leaves: Vec<Oid> = table.leaves.iter().map(|leaf| leaf.oid).collect();
            let writers = self.source.writers(Some(&leaves)).await?;
            for pid in writers.iter().filter_map(|writer| writer.pid).collect::<HashSet<_>>() {
                tracing::info!("{} is read once the open transaction of process {pid} has ended", table.name);
            }
            self.blockers.insert(table.name.clone(), writers);
        }
        if self.blockers.is_empty() || self.ready_tables(&self.source.visibility().await?).is_empty() {
            return Ok(false);
        }
        let snapshot = Snapshot::take(&self.source).await?;
        self.adopt(snapshot.schema(self.daemon.name()).await?).await?;
        self.reconcile(&snapshot, &self.ready_tables(&snapshot.baseline.visibility)).await?;
        Ok(true)
    }

    fn ready_tables(&self, visibility: &Visibility) -> Vec<(TableId, Oid)> {
        let is_free = |table: &Table| {
            self.blockers.get(&table.name).is_some_and(|all| all.iter().all(|it| visibility.sees(it.xid)))
        };
        self.unread_tables(is_free)
    }

    /// In load order.
    pub fn unread_tables(&self, wanted: impl Fn(&Table) -> bool) -> Vec<(TableId, Oid)> {
        let tables =
            self.model.plan.iter().filter(|(_, table)| self.checkpoint.ledger.is_unread(&table.name));
        tables
            .filter(|(_, it)| self.schema.table(it.oid).is_some_and(&wanted))
            .map(|(id, it)| (id, it.oid))
            .collect()
    }

    /// Each finished table is recorded, so that a crash does not undo it.
    pub async fn reconcile(&mut self, snapshot: &Snapshot, tables: &[(TableId, Oid)]) -> Result<()> {
        if tables.is_empty() {
            return Ok(());
        }
        self.daemon.monitor.enter(Phase::Reading);
        let mut work = Vec::new();
        for &(id, oid) in tables {
            if let Some(table) = self.schema.table(oid) {
                work.push((id, table.clone(), self.source.extent(table).await?));
            }
        }
        let progress = Progress::new("reading", work.iter().map(|(_, _, extent)| extent));
        let in_use = self.workers.graph.labels_in_use(self.model.plan.all_labels()).await?;
        let mut readers = Readers::open(snapshot, self.workers.count).await?;
        for (id, table, extent) in &work {
            progress.begin(&table.name);
            let read = self.reconcile_table(&mut readers, (*id, table, extent), &in_use, &progress).await;
            read.map_err(|error| error.during(format!("reading {}", table.name)))?;
            progress.end(extent);
            self.blockers.remove(&table.name);
            self.set_state(&table.name, TableState::Ahead(snapshot.baseline.clone())).await?;
        }
        progress.finish();
        Ok(())
    }

    async fn reconcile_table(
        &self,
        readers: &mut Readers,
        (id, table, extent): (TableId, &Table, &Extent),
        in_use: &HashSet<Label>,
        progress: &Progress,
    ) -> Result<()> {
        let (workers, plan) = (&self.workers, &self.model.plan);
        let present = if plan[id].may_have_rows(in_use) {
            IdSet::of(&workers.graph, &plan[id]).await?
        } else {
            IdSet::default()
        };
        let comparison = Comparison::new(&workers.graph, &plan[id], present);
        let take = async |rows: Vec<Row>| {
            let count = rows.len() as u64;
            self.mend(id, comparison.batch(rows).await?).await?;
            self.daemon.monitor.rows_read.inc_by(count);
            progress.advance(count);
            Ok(())
        };
        readers.scan((table, &plan[id], extent), workers.limits().batch, take).await?;
        for strays in comparison.strays().batches(workers.limits().batch.rows) {
            workers
                .run(plan, Company::Alone, async |writer| writer.delete(id, Target::Ids(&strays)).await)
                .await?;
        }
        // This also links the keys that close a cycle.
        workers.run(plan, Company::Alone, async |writer| writer.wake(id, None).await).await
    }

    async fn mend(&self, id: TableId, differences: Differences) -> Result<()> {
        let plan = &self.model.plan;
        let Differences { mut missing, wrong, duplicates } = differences;
        let mut doomed: Vec<EntityId> = duplicates.into_iter().map(|(_, id)| id).collect();
        let mut changed = Vec::new();
        for (row, found) in wrong {
            if plan[id].key.is_some() {
                changed.push(row);
            } else {
                doomed.push(found.id);
                missing.push(row);
            }
        }
        let company = match (doomed.is_empty(), changed.is_empty()) {
            (true, true) => Company::Welcome,
            (true, false) => Company::to_put(plan, id),
            (false, _) => Company::to_delete(plan, id),
        };
        let postponed = self.postponed_links(id);
        // Creating comes last: it alone must not be committed and then done again.
        let job = async |writer: &mut Writer| {
            if !doomed.is_empty() {
                writer.delete(id, Target::Ids(&doomed)).await?;
            }
            if !changed.is_empty() {
                writer.put(id, &changed, Relink::Always).await?;
            }
            if missing.is_empty() { Ok(()) } else { writer.create(id, &missing, &postponed).await }
        };
        self.workers.run(plan, company, job).await
    }

    /// Keys that close a cycle wait until their parent's table is read. A look for an absent key locks it, and
    /// workers that do so while others create those keys deadlock.
    fn postponed_links(&self, id: TableId) -> Vec<usize> {
        let is_postponed = |(_, referrer): &(usize, Referrer)| {
            matches!(referrer, Referrer::Link { link, .. } if link.closes_cycle)
                && self.checkpoint.ledger.is_unread(&referrer.reference().parent)
        };
        self.model.plan[id].references().enumerate().filter(is_postponed).map(|(index, _)| index).collect()
    }
}
