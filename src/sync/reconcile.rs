//! Reads the tables that are unread, from a snapshot that fits the stream.

use std::collections::HashSet;
use std::time::Instant;

use super::destination::Destination;
use super::failpoint::failpoint;
use super::replica::Replica;
use crate::change::{Lsn, Rejection, TableState, Visibility};
use crate::error::{Kind, Result};
use crate::metrics::Progress;
use crate::plan::PartId;
use crate::postgres::{Readers, Scan, Snapshot, VISIBILITY_PATIENCE};
use crate::schema::{Oid, Table};
use crate::status::Phase;

impl<'a, D: Destination<'a>> Replica<'a, D> {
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
            let Some(table) = self
                .schema
                .table(self.model().plan[id].oid)
                .filter(|it| !self.blockers.contains_key(&it.name))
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
        if self.checkpoint().ledger.is_all_read() {
            self.dropped.clear();
            return Ok(false);
        }
        let visibility = self.source.visibility().await?;
        self.dropped.retain(|&xid| !visibility.sees(xid));
        if self.ready_tables(&visibility).is_empty()
            || !self.source.become_visible(&self.dropped, VISIBILITY_PATIENCE).await?
        {
            return Ok(false);
        }
        let snapshot = Snapshot::take(&self.source).await?;
        self.adopt(snapshot.schema(self.daemon.name()).await?).await?;
        self.reconcile(&snapshot, &self.ready_tables(&snapshot.baseline.visibility)).await?;
        Ok(true)
    }

    fn ready_tables(&self, visibility: &Visibility) -> Vec<PartId> {
        let is_free = |table: &Table| {
            self.blockers.get(&table.name).is_some_and(|all| all.iter().all(|it| visibility.sees(it.xid)))
        };
        self.unread_tables(is_free)
    }

    /// Their first parts, in load order.
    pub fn unread_tables(&self, wanted: impl Fn(&Table) -> bool) -> Vec<PartId> {
        let plan = &self.model().plan;
        let tables =
            plan.iter().filter(|(id, it)| plan.is_head(*id) && self.checkpoint().ledger.is_unread(&it.name));
        tables.filter(|(_, it)| self.schema.table(it.oid).is_some_and(&wanted)).map(|(id, _)| id).collect()
    }

    /// Each finished table is recorded, so that a crash does not undo it.
    pub async fn reconcile(&mut self, snapshot: &Snapshot, tables: &[PartId]) -> Result<()> {
        if tables.is_empty() {
            return Ok(());
        }
        self.daemon.monitor.enter(Phase::Reading);
        self.destination.reach().extend(snapshot.baseline.until);
        // Recording a table changes the replica, which the scans would otherwise borrow.
        let (plan, schema) = (self.model().plan.clone(), self.schema.clone());
        let scans =
            Scan::all(&self.source, &schema, tables.iter().map(|&id| plan.parts(&plan[id].name))).await?;
        let progress =
            Progress::new("reading", Some(self.daemon.monitor), scans.iter().map(Scan::estimated_rows));
        let mut readers = Readers::open(snapshot, self.destination.prepare_to_read().await?).await?;
        for scan in &scans {
            let table = scan.table;
            let read = self.reconcile_table(&mut readers, scan, &progress).await;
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
            let mut checkpoint = self.checkpoint().clone();
            checkpoint.ledger.set(&table.name, TableState::Ahead(snapshot.baseline.clone()));
            checkpoint
                .ledger
                .pass(checkpoint.history.position().map_or(Lsn(u64::MAX), |position| position.lsn));
            rejection.into_iter().for_each(|rejection| checkpoint.ledger.reject(rejection));
            self.destination.save(checkpoint).await?;
            failure.map_or(Ok(()), Err)?;
        }
        progress.finish();
        Ok(())
    }

    async fn reconcile_table(
        &mut self,
        readers: &mut Readers,
        scan: &Scan<'_>,
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>> {
        let mut rejection = None;
        progress.begin(&scan.table.name, scan.estimated_rows());
        for id in self.model().plan.ids_of(&scan.table.name) {
            rejection = rejection.or(self.destination.read(readers, (id, scan), progress).await?);
        }
        progress.end();
        Ok(rejection)
    }
}
