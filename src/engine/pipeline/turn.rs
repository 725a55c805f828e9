//! Gives the unread tables their turns between two windows.
//!
//! Chunks and windows alternate, and never run side by side. A chunk's snapshot sees every transaction that the stream
//! has applied, so a chunk is never older than what it overwrites. It may be newer, which does no harm, since the
//! changes that made it so are still to come.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use tokio::time::Instant;

use super::Pipeline;
use super::pace::Pace;
use super::read_gate::{VISIBILITY_PATIENCE, await_visibility};
use crate::change::{Signal, Visibility};
use crate::engine::status::Phase;
use crate::engine::{Pass, Progress, ReadLimits, ReadState, Source, Target};
use crate::error::Result;
use crate::plan::{PartPlan, Referrer};
use crate::schema::{Table, TableName};

/// How long a turn begins new batches: while changes are waiting, and while none are.
const SHORTEST_TURN: Duration = Duration::from_millis(300);
const LONGEST_TURN: Duration = Duration::from_secs(2);

/// The time between two windows.
pub struct Turn<'t> {
    began: Instant,
    /// Becomes true when a change arrives.
    has_changes: &'t Cell<bool>,
}

impl<'t> Turn<'t> {
    pub fn begin(has_changes: &'t Cell<bool>) -> Self {
        Self { began: Instant::now(), has_changes }
    }

    pub fn is_over(&self) -> bool {
        self.began.elapsed() >= if self.has_changes.get() { SHORTEST_TURN } else { LONGEST_TURN }
    }
}

/// What is kept from turn to turn, for as long as any table is unread.
pub struct Reads<'a, R> {
    pub progress: Progress<'a>,
    pub pace: Pace,
    pub reader: Option<R>,
    /// `None` while the target has yet to be prepared for the tables that are unread now.
    pub limits: Option<ReadLimits>,
    /// A snapshot that had the catalog of the plan.
    pub checked: Option<Visibility>,
    /// When each table may next have a turn. The one that has waited longest goes first.
    due: HashMap<TableName, Instant>,
}

impl<R> Reads<'_, R> {
    pub fn postpone(&mut self, table: &TableName, pause: Duration) {
        self.due.insert(table.clone(), Instant::now() + pause);
    }
}

impl<'a, S: Source, T: Target> Pipeline<'a, S, T> {
    /// Reads on until the turn is over. Returns whether there was anything to do.
    pub(super) async fn take_turn(&mut self, turn: &Turn<'_>) -> Result<bool> {
        let is_stuck = self.has_label_conflict
            || self.is_publishing_due
            || self.tables_to_read().any(|(_, table)| !table.is_published());
        if is_stuck && self.retry_after <= Instant::now() {
            self.refresh_catalog().await?;
        }
        let mut has_worked = false;
        if let Some(visibility) = self.visibility_to_read_under().await? {
            has_worked = Box::pin(self.finish_empty_tables(&visibility)).await?;
            has_worked |= Box::pin(self.load_small_tables(&visibility)).await?;
            while let Some(table) = self.next_table(&visibility) {
                has_worked |= match self.checkpointer.plan().parts(&table)[0].key {
                    Some(_) => Box::pin(self.read_chunk(&table, turn)).await?,
                    None => Box::pin(self.read_keyless_tables(&visibility)).await.map(|()| true)?,
                };
                if turn.is_over() {
                    break;
                }
            }
        }
        if std::mem::take(&mut self.owes_signal) {
            // This takes the stream past all that a read waits for, and gives the checkpoint a later transaction.
            self.source.signal(&Signal::default()).await?;
        }
        self.end_reads_if_done();
        Ok(has_worked)
    }

    /// Ends the run of reads once no pass is left.
    pub(super) fn end_reads_if_done(&mut self) {
        if self.tables_to_read().next().is_none() {
            self.read_gate.clear_changes();
            self.reads.take().into_iter().for_each(|reads| reads.progress.finish());
        }
        let is_all_read = self.checkpoint().tables.is_all_read();
        self.daemon.monitor().enter(if is_all_read { Phase::Following } else { Phase::Reading });
    }

    /// What snapshots see now, if a table is to be read and they see all that the stream has had for such tables.
    async fn visibility_to_read_under(&mut self) -> Result<Option<Visibility>> {
        if self.tables_to_read().next().is_none() {
            return Ok(None);
        }
        self.note_open_writers().await?;
        let visibility = self.source.visibility().await?;
        let invisible = self.read_gate.keep_invisible(&visibility);
        let is_ready = self.ready_tables(&visibility).next().is_some()
            && (invisible.is_empty()
                || await_visibility(&self.source, &invisible, VISIBILITY_PATIENCE).await?);
        Ok(is_ready.then_some(visibility))
    }

    async fn note_open_writers(&mut self) -> Result<()> {
        let is_new = |table: &&Table| table.is_published() && !self.read_gate.knows_writers_of(&table.name);
        let tables = Vec::from_iter(self.tables_to_read().map(|(_, table)| table).filter(is_new).cloned());
        // Mostly no table has any, and then one question does for all.
        let is_any_open =
            !tables.is_empty() && !self.source.open_writers(&Vec::from_iter(&tables)).await?.is_empty();
        for table in tables {
            let writers = if is_any_open { self.source.open_writers(&[&table]).await? } else { Vec::new() };
            for pid in BTreeSet::from_iter(writers.iter().filter_map(|writer| writer.pid)) {
                tracing::info!("{} is read once the open transaction of process {pid} has ended", table.name);
            }
            self.read_gate.note_writers(&table.name, writers);
        }
        Ok(())
    }

    /// The tables that have a pass left, in load order.
    pub(super) fn tables_to_read(&self) -> impl Iterator<Item = (&[PartPlan], &Table)> {
        let unread = self.checkpointer.plan().by_table();
        let unread = unread.filter(|parts| self.checkpoint().tables.has_pass_left(&parts[0].name));
        unread.filter_map(|parts| Some((parts, self.schema.table(parts[0].oid)?)))
    }

    /// The tables without partitions whose read has yet to begin, and may begin now.
    pub(super) fn unbegun_tables(
        &self,
        visibility: &Visibility,
    ) -> impl Iterator<Item = (&[PartPlan], &Table)> {
        self.tables_to_read().filter(|(_, table)| {
            !table.partitioned
                && table.is_published()
                && self.read_gate.admits(&table.name, visibility)
                && self.checkpoint().tables.awaits_first_chunk(&table.name)
        })
    }

    /// The parts of the tables that may be read now. A whole table waits for its parents, unless those have to wait.
    pub(super) fn ready_tables(&self, visibility: &Visibility) -> impl Iterator<Item = &[PartPlan]> {
        let position = self.checkpoint().history.position().unwrap_or_default().lsn;
        let mut whole = BTreeSet::new();
        let admitted = self
            .tables_to_read()
            .filter(move |(_, table)| table.is_published() && self.read_gate.admits(&table.name, visibility));
        admitted.map(|(parts, _)| parts).filter(move |&parts| {
            match self.read_state(&parts[0].name).passes[0] {
                Pass::Table { .. } => {
                    let is_first =
                        |it: Referrer| it.reference().parent.as_ref().is_none_or(|it| !whole.contains(it));
                    let is_ready = parts.iter().flat_map(PartPlan::references).all(is_first);
                    whole.insert(&parts[0].name);
                    is_ready
                }
                Pass::Partition(_) => true,
                Pass::Sweep { not_before, .. } => not_before <= position,
            }
        })
    }

    fn next_table(&self, visibility: &Visibility) -> Option<TableName> {
        let due = |table: &TableName| self.reads.as_ref().and_then(|reads| reads.due.get(table).copied());
        let ready = self.ready_tables(visibility).map(|parts| &parts[0].name);
        let next =
            ready.filter(|table| due(table).is_none_or(|due| due <= Instant::now())).min_by_key(|it| due(it));
        next.filter(|_| self.reads.as_ref().is_none_or(|reads| reads.pace.allows_more())).cloned()
    }

    pub(super) fn read_state(&self, table: &TableName) -> ReadState {
        self.checkpoint().tables.read_state(table).cloned().unwrap_or_else(ReadState::of_table)
    }

    /// Begins a run of reads, or makes the current one ready for the tables that have become unread since.
    pub(super) async fn prepare_reads(&mut self) -> Result<(Reads<'a, S::Reader>, ReadLimits)> {
        let mut reads = self.reads.take().unwrap_or_else(|| Reads {
            progress: Progress::of_monitor(self.daemon.monitor()),
            pace: Pace::new(self.daemon.settings().read_rows_per_second),
            reader: None,
            limits: None,
            checked: None,
            due: HashMap::new(),
        });
        if let Some(limits) = reads.limits {
            return Ok((reads, limits));
        }
        self.daemon.monitor().enter(Phase::Reading);
        let mut estimates = Vec::new();
        for (parts, table) in self.tables_to_read().filter(|(_, table)| !reads.progress.expects(&table.name))
        {
            let ReadState { passes, rows, .. } = self.read_state(&table.name);
            let mut all = 0;
            for pass in passes {
                all += match pass {
                    Pass::Table { .. } => self.source.estimate_rows(table, None).await?,
                    Pass::Partition(leaf) => self.source.estimate_rows(table, Some(leaf)).await?,
                    Pass::Sweep { .. } => 0,
                };
            }
            estimates.push((table.name.clone(), (all * parts.len() as u64).saturating_sub(rows)));
        }
        reads.progress.expect(estimates);
        let filled =
            self.checkpointer.plan().iter().filter(|(_, part)| reads.progress.rows_left(&part.name) > 0);
        let filled = Vec::from_iter(filled.map(|(id, _)| id));
        let limits = *reads.limits.insert(self.checkpointer.prepare_to_resync(&filled).await?);
        Ok((reads, limits))
    }

    /// Notes that the table has new passes. They wait for the transactions that are open on it now.
    pub(super) fn note_new_passes(&mut self, table: &TableName) {
        self.read_gate.forget(table);
        self.reads.iter_mut().for_each(|reads| reads.limits = None);
    }
}
