//! Makes tables equal to a snapshot, in place, writing only what differs. A load is the case where all is missing.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::time::Instant;

use super::compare::{Comparison, Differences};
use super::failpoint::failpoint;
use super::replica::Replica;
use super::workers::Company;
use super::writer::Writer;
use crate::change::{Lsn, Rejection, Row, TableState, Visibility};
use crate::error::{Kind, Result};
use crate::metrics::Progress;
use crate::neo4j::{EntityId, Target, Trust};
use crate::plan::{Label, Referrer, TableId};
use crate::postgres::{OversizedRow, Readers, Scan, Snapshot};
use crate::schema::{Oid, Table};
use crate::status::Phase;

impl Replica<'_> {
    /// Reads those unread tables that can be read now. Returns whether there were any.
    ///
    /// A table waits for the transactions that were open on it when it became unread. One of those may have written
    /// before the table was published, or have been applied from the log before other sessions can see it; a
    /// snapshot without it would lose its rows for good.
    pub async fn read_ready_tables(&mut self) -> Result<bool> {
        let is_stuck =
            self.has_label_conflict || !self.unread_tables(|table| !table.is_published()).is_empty();
        if is_stuck && self.retry_after <= Instant::now() {
            self.refresh().await?;
        }
        for id in self.unread_tables(Table::is_published) {
            let Some(table) =
                self.schema.table(self.model.plan[id].oid).filter(|it| !self.blockers.contains_key(&it.name))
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
        if self.checkpoint.ledger.unread().next().is_none() {
            self.dropped.clear();
            return Ok(false);
        }
        let visibility = self.source.visibility().await?;
        self.dropped.retain(|&xid| !visibility.sees(xid));
        if self.ready_tables(&visibility).is_empty() || !self.source.become_visible(&self.dropped).await? {
            return Ok(false);
        }
        let snapshot = Snapshot::take(&self.source).await?;
        self.adopt(snapshot.schema(self.daemon.name()).await?).await?;
        self.reconcile(&snapshot, &self.ready_tables(&snapshot.baseline.visibility)).await?;
        Ok(true)
    }

    fn ready_tables(&self, visibility: &Visibility) -> Vec<TableId> {
        let is_free = |table: &Table| {
            self.blockers.get(&table.name).is_some_and(|all| all.iter().all(|it| visibility.sees(it.xid)))
        };
        self.unread_tables(is_free)
    }

    /// Their first parts, in load order.
    pub fn unread_tables(&self, wanted: impl Fn(&Table) -> bool) -> Vec<TableId> {
        let plan = &self.model.plan;
        let tables =
            plan.iter().filter(|(id, it)| plan.is_head(*id) && self.checkpoint.ledger.is_unread(&it.name));
        tables.filter(|(_, it)| self.schema.table(it.oid).is_some_and(&wanted)).map(|(id, _)| id).collect()
    }

    /// Each finished table is recorded, so that a crash does not undo it.
    pub async fn reconcile(&mut self, snapshot: &Snapshot, tables: &[TableId]) -> Result<()> {
        if tables.is_empty() {
            return Ok(());
        }
        self.daemon.monitor.enter(Phase::Reading);
        self.workers.claim.extend_reach(snapshot.baseline.until);
        // Recording a table changes the replica, which the scans would otherwise borrow.
        let (plan, schema) = (self.model.plan.clone(), self.schema.clone());
        let scans =
            Scan::all(&self.source, &schema, tables.iter().map(|&id| plan.parts(&plan[id].name))).await?;
        let progress =
            Progress::new("reading", Some(self.daemon.monitor), scans.iter().map(Scan::estimated_rows));
        let in_use = self.workers.graph.labels_in_use(plan.all_labels()).await?;
        let mut readers = Readers::open(snapshot, self.workers.count).await?;
        for (&id, scan) in tables.iter().zip(&scans) {
            let table = scan.table;
            let read = self.reconcile_table(&mut readers, scan, &in_use, &progress).await;
            let (rejection, failure) =
                match read.map_err(|error| error.during(format!("reading {}", table.name))) {
                    Ok(rejection) => (rejection, None),
                    // The readers cannot go on, but the next attempt must not stop at the same row.
                    Err(error) if error.kind == Kind::Rejected => {
                        let remedy = error.remedy.as_deref().unwrap_or("change that value");
                        (Some(Rejection::new(&table.name, error.cause.clone(), remedy)), Some(error))
                    }
                    Err(error) => return Err(error),
                };

            failpoint("table_linked");
            self.blockers.remove(&table.name);
            self.written.insert(id);
            let mut checkpoint = self.checkpoint.clone();
            checkpoint.ledger.set(&table.name, TableState::Ahead(snapshot.baseline.clone()));
            checkpoint
                .ledger
                .pass(checkpoint.history.position().map_or(Lsn(u64::MAX), |position| position.lsn));
            rejection.into_iter().for_each(|rejection| checkpoint.ledger.reject(rejection));
            self.save(checkpoint).await?;
            failure.map_or(Ok(()), Err)?;
        }
        progress.finish();
        Ok(())
    }

    async fn reconcile_table(
        &self,
        readers: &mut Readers,
        scan: &Scan<'_>,
        in_use: &HashSet<Label>,
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>> {
        let mut rejection = None;
        progress.begin(&scan.table.name, scan.estimated_rows());
        for (id, _) in self.model.plan.iter().filter(|(_, part)| part.oid == scan.table.oid) {
            rejection = rejection.or(self.reconcile_part(readers, (id, scan), in_use, progress).await?);
        }
        progress.end();
        Ok(rejection)
    }

    async fn reconcile_part(
        &self,
        readers: &mut Readers,
        (id, scan): (TableId, &Scan<'_>),
        in_use: &HashSet<Label>,
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>> {
        let (workers, plan) = (&self.workers, &self.model.plan);
        let comparison = Comparison::begin(&workers.graph, &plan[id], in_use).await?;
        let rejection = OnceCell::new();
        let take = async |rows: Vec<Row>| {
            let count = rows.len();
            self.mend(id, comparison.batch(rows).await?)
                .await?
                .into_iter()
                .for_each(|it| _ = rejection.set(it));
            progress.advance(count);
            Ok(())
        };
        let oversized = readers.read(scan, &plan[id], workers.limits().batch, take).await?;
        failpoint("table_copied");
        for strays in comparison.strays().batches(workers.limits().batch.rows) {
            workers
                .run(plan, Company::Alone, async |writer| writer.delete(id, Target::Ids(&strays)).await)
                .await?;
        }
        // This also links the keys that close a cycle.
        workers.run(plan, Company::Alone, async |writer| writer.wake(id, None).await).await?;
        let oversized =
            oversized.map(|row| Rejection::new(&scan.table.name, row.to_string(), OversizedRow::REMEDY));
        Ok(oversized.or(rejection.into_inner()))
    }

    async fn mend(&self, id: TableId, differences: Differences) -> Result<Option<Rejection>> {
        let (workers, plan) = (&self.workers, &self.model.plan);
        let Differences { mut missing, mut wrong, mut duplicates } = differences;
        // A put could give new ids to equal relationships that a later batch has yet to claim.
        if plan[id].key.is_none() && plan[id].label().is_none() {
            missing.extend(wrong.iter().map(|(row, _)| row.clone()));
            duplicates.extend(wrong.drain(..).map(|(row, found)| (row, found.id)));
        }
        let doomed: Vec<EntityId> = duplicates.into_iter().map(|(_, id)| id).collect();
        let mut changed: Vec<Row> = wrong.into_iter().map(|(row, _)| row).collect();
        // One put mends all equal rows.
        changed.dedup();
        if !doomed.is_empty() {
            let delete = async |writer: &mut Writer| writer.delete(id, Target::Ids(&doomed)).await;
            workers.run(plan, Company::to_delete(plan, id), delete).await?;
        }
        let postponed = self.postponed_links(id);
        let put = async |writer: &mut Writer, rows: &[Row]| writer.put(id, rows, Trust::Nothing).await;
        let create = async |writer: &mut Writer, rows: &[Row]| writer.create(id, rows, &postponed).await;
        let rejection = workers.sift(plan, Company::to_put(plan, id), (id, &changed), put).await?;
        Ok(rejection.or(workers.sift(plan, Company::Welcome, (id, &missing), create).await?))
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
