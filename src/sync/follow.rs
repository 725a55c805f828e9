//! Follows the log: folds what has arrived into a window, writes it, moves the checkpoint, and only then the slot.
//!
//! A window ends as soon as nothing more has arrived, so it is one transaction when all is quiet and grows with
//! the backlog. It ends within a transaction only if that alone is larger than a window.

use std::time::Duration;

use tokio::time::Instant;

use super::apply::apply;
use super::daemon::{Goal, Outcome};
use super::replica::Replica;
use super::routes::Routes;
use crate::change::{
    Change, Checkpoint, History, Lsn, Partial, Position, TableWrites, Transaction, Window, Xid,
};
use crate::config::Amount;
use crate::error::{Kind, Result};
use crate::metrics::Phase;
use crate::plan::TableId;
use crate::postgres::{Event, Signal, Stream};
use crate::schema::Oid;

const TICK: Duration = Duration::from_secs(1);
/// While an unread table waits for open transactions.
const IMPATIENT_TICK: Duration = Duration::from_millis(100);
/// How stale the stored time of an idle graph may get, in microseconds.
const IDLE_SAVE: i64 = 10_000_000;

pub struct Follower<'a> {
    replica: Replica<'a>,
    stream: Stream,
    routes: Routes,
    pending: Pending,
    /// Where the graph is once the window is written.
    position: Position,
    open: Option<Open>,
    /// The graph's last transaction, while a stream that starts before it has yet to show it.
    witness: Option<Transaction>,
    /// For `--once`.
    goal: Option<Lsn>,
    next_tick: Instant,
}

#[derive(Default)]
struct Pending {
    window: Window,
    amount: Amount,
    transactions: Vec<Xid>,
}

/// The transaction that is being read.
struct Open {
    transaction: Transaction,
    changes: u64,
    /// What it has in the window.
    amount: Amount,
    signal: Option<Signal>,
}

impl<'a> Follower<'a> {
    pub async fn start(mut replica: Replica<'a>) -> Result<Self> {
        let (stream, start) = replica.open_stream().await?;
        let position = replica.checkpoint.history.position().unwrap_or_default();
        let daemon = replica.daemon;
        let goal = match daemon.goal {
            Goal::CatchUp => Some(replica.source.signal(daemon.name(), &Signal::default()).await?),
            Goal::Follow | Goal::Load => None,
        };
        tracing::info!("following from {}", position.lsn);
        daemon.monitor.reached(position.lsn, position.current_at);
        daemon.monitor.enter(Phase::Following);
        let witness = position.last.filter(|last| start <= last.commit);
        let (routes, pending, next_tick) = (Routes::default(), Pending::default(), Instant::now());
        Ok(Self { replica, stream, routes, pending, position, open: None, witness, goal, next_tick })
    }

    pub async fn run(mut self) -> Result<Outcome> {
        let daemon = self.replica.daemon;
        let mut catalog = daemon.catalog.subscribe();
        while !daemon.stop.is_cancelled() || (self.open.is_some() && !self.pending.window.is_empty()) {
            if self.open.is_none()
                && (self.next_tick <= Instant::now() || catalog.has_changed().unwrap_or(false))
            {
                self.flush().await?;
                let is_news = catalog.borrow_and_update().has_changed();
                daemon.stop.run_until_cancelled(self.tend(is_news)).await.transpose()?;
                if let Some(outcome) = self.reached_goal() {
                    return self.close(outcome).await;
                }
                continue;
            }
            let event = match self.stream.next_ready()? {
                Some(event) => event,
                None if self.open.is_some() => match tokio::time::timeout(TICK, self.stream.next()).await {
                    Ok(event) => event?,
                    Err(_) => {
                        self.check_slot().await?;
                        continue;
                    }
                },
                None if !self.pending.window.is_empty() => {
                    self.flush().await?;
                    continue;
                }
                None => {
                    self.position.current_at =
                        daemon.monitor.reached(self.position.lsn, self.position.current_at);
                    tokio::select! {
                        event = self.stream.next() => event?,
                        () = tokio::time::sleep_until(self.next_tick) => continue,
                        Ok(()) = catalog.changed() => {
                            catalog.mark_changed();
                            continue;
                        }
                        () = daemon.stop.cancelled() => continue,
                    }
                }
            };
            self.take(event).await?;
        }
        if !self.pending.window.is_empty() {
            self.flush().await?;
        }
        self.close(Outcome::Stopped).await
    }

    async fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Relation(relation) => self.routes.describe(relation),
            Event::Begin(transaction) => {
                self.expect_witness(transaction.commit, Some(transaction)).await?;
                self.open = Some(Open { transaction, changes: 0, amount: Amount::default(), signal: None });
            }
            Event::Change(relation, change) => self.take_change(relation, change).await?,
            Event::Signal(signal) => self.open.iter_mut().for_each(|open| open.signal = Some(signal.clone())),
            Event::Commit(end) => self.take_commit(end).await?,
            Event::Reached(lsn) if self.open.is_none() => {
                self.expect_witness(Lsn(lsn.0.saturating_sub(1)), None).await?;
                self.position.lsn = self.position.lsn.max(lsn);
            }
            Event::Reached(_) => {}
        }
        Ok(())
    }

    /// A source that was restored with its slot can look just like one that has restarted, but for this.
    async fn expect_witness(&mut self, passed: Lsn, seen: Option<Transaction>) -> Result<()> {
        match self.witness.take_if(|witness| passed >= witness.commit) {
            Some(witness) if seen != Some(witness) => {
                let gap = "the source no longer has the graph's last transaction";
                self.replica.report_gap(gap).await.and(Err(Kind::Outdated.because(gap)))
            }
            _ => Ok(()),
        }
    }

    async fn take_change(&mut self, relation: Oid, change: Change) -> Result<()> {
        let Some(open) = &mut self.open else { return Ok(()) };
        let (transaction, number) = (open.transaction, open.changes);
        let is_applied = |it: Partial| it.commit == transaction.commit && number < it.changes;
        if transaction.commit >= self.position.lsn && !self.position.partial.is_some_and(is_applied) {
            if self.misfit(relation, &change, &transaction).is_some() {
                self.explain_misfit(relation, &change, &transaction).await?;
            }
            self.fold(relation, change, &transaction);
        }
        let Some(open) = &mut self.open else { return Ok(()) };
        open.changes += 1;
        if open.amount.reaches(self.replica.workers.limits().window) { self.flush().await } else { Ok(()) }
    }

    /// The table, if the change is for the stream to apply but does not fit the plan.
    fn misfit(&mut self, relation: Oid, change: &Change, transaction: &Transaction) -> Option<TableId> {
        let Replica { model, schema, checkpoint, .. } = &self.replica;
        let route = self.routes.find(relation, &model.plan, schema)?;
        (!route.fits(change) && checkpoint.ledger.takes(&model.plan[route.table].name, transaction))
            .then_some(route.table)
    }

    /// Most likely the catalog has changed since the last look. If that is not it, the table is read again.
    async fn explain_misfit(
        &mut self,
        relation: Oid,
        change: &Change,
        transaction: &Transaction,
    ) -> Result<()> {
        self.flush().await?;
        self.replica.refresh_if_changed().await?;
        if let Some(table) = self.misfit(relation, change, transaction) {
            let reason = match change {
                Change::Truncate => "a partition was truncated",
                _ => "the log has its rows in another shape than the catalog",
            };
            self.replica.distrust(&[self.replica.model.plan[table].name.clone()], reason).await?;
        }
        self.next_tick = Instant::now();
        Ok(())
    }

    fn fold(&mut self, relation: Oid, change: Change, transaction: &Transaction) {
        let Replica { model, schema, checkpoint, daemon, .. } = &self.replica;
        let Some(route) = self.routes.find(relation, &model.plan, schema) else { return };
        let table = &model.plan[route.table];
        if !checkpoint.ledger.takes(&table.name, transaction) {
            return;
        }
        daemon.monitor.count_change(&change);
        self.pending.amount.add_row(change.size());
        self.open.iter_mut().for_each(|open| open.amount.add_row(change.size()));
        if self.pending.transactions.last() != Some(&transaction.xid) {
            self.pending.transactions.push(transaction.xid);
        }
        self.pending.window.fold(route.table, table, route.translate(change));
    }

    async fn take_commit(&mut self, end: Lsn) -> Result<()> {
        let Some(open) = self.open.take().filter(|open| open.transaction.commit >= self.position.lsn) else {
            return Ok(());
        };
        // Whoever sent a signal takes the checkpoint's passing it as the answer, so that comes last.
        if let Some(signal) = &open.signal {
            if !self.pending.window.is_empty() {
                self.flush().await?;
            }
            self.replica.refresh_if_changed().await?;
            self.replica.distrust(&signal.repair, "a repair was asked for").await?;
            self.next_tick = Instant::now();
        }
        let Open { transaction, .. } = open;
        let partial = self.position.partial.filter(|partial| partial.commit > transaction.commit);
        let current_at = self.position.current_at.max(transaction.committed_at);
        self.position = Position { lsn: end, last: Some(transaction), partial, current_at };
        if self.pending.amount.reaches(self.replica.workers.limits().window) {
            self.flush().await
        } else {
            Ok(())
        }
    }

    /// Writes the window and the position.
    async fn flush(&mut self) -> Result<()> {
        let Pending { window, transactions, .. } = std::mem::take(&mut self.pending);
        if let Some(open) = self.open.as_mut().filter(|open| open.amount.rows > 0) {
            self.position.partial = Some(Partial { commit: open.transaction.commit, changes: open.changes });
            open.amount = Amount::default();
        }
        let saved = self.replica.checkpoint.history.position().unwrap_or_default();
        let has_moved =
            self.position.lsn > saved.lsn || self.position.current_at - saved.current_at > IDLE_SAVE;
        if self.witness.is_some() {
            return Ok(());
        }
        if has_moved || !window.is_empty() {
            let mut writes = window.into_writes(&self.replica.model.plan);
            self.complete(&mut writes, &transactions).await?;
            let mut checkpoint: Checkpoint = self.replica.checkpoint.clone();
            checkpoint.ledger.pass(self.position.lsn);
            if let History::Followed { position, .. } = &mut checkpoint.history {
                *position = self.position;
            }
            apply(
                &self.replica.workers,
                &self.replica.model.plan,
                writes,
                [&self.replica.checkpoint, &checkpoint],
            )
            .await?;
            self.replica.checkpoint = checkpoint;
        }
        self.stream.confirm(self.position.lsn);
        self.replica.daemon.monitor.reached(self.position.lsn, self.position.current_at);
        Ok(())
    }

    /// Reads from the source what the log left out. Where that fails, the whole table is read later.
    async fn complete(
        &mut self,
        writes: &mut Vec<(TableId, TableWrites)>,
        transactions: &[Xid],
    ) -> Result<()> {
        let mut failed = Vec::new();
        for (id, writes) in writes.iter_mut().filter(|(_, writes)| !writes.unknown.is_empty()) {
            let Replica { source, schema, model, .. } = &self.replica;
            let table = &model.plan[*id];
            let Some(source_table) = schema.table(table.oid) else { continue };
            match source.current_rows(source_table, table, &writes.unknown, transactions).await {
                Ok(found) => writes.resolve(table, found),
                Err(error) if error.kind == Kind::Unreachable => return Err(error),
                Err(error) => {
                    tracing::debug!("cannot read rows of {}: {error}", table.name);
                    failed.push(table.name.clone());
                    *writes = TableWrites::default();
                }
            }
        }
        if failed.is_empty() {
            Ok(())
        } else {
            self.replica.distrust(&failed, "some of its rows could not be looked up").await
        }
    }

    /// All that is done between transactions, with an empty window.
    async fn tend(&mut self, catalog_has_changed: bool) -> Result<()> {
        let daemon = self.replica.daemon;
        if catalog_has_changed {
            self.replica.refresh_if_changed().await?;
        }
        if self.witness.is_none() && self.replica.read_ready_tables().await? {
            // Gives the checkpoint a last transaction that is later than the snapshot.
            self.replica.source.signal(daemon.name(), &Signal::default()).await?;
            daemon.monitor.enter(Phase::Following);
        }
        self.check_slot().await?;
        self.replica
            .workers
            .graph
            .confirm_claim(&self.replica.workers.claim, &self.replica.checkpoint)
            .await?;
        let has_unread = self.replica.checkpoint.ledger.unread().next().is_some();
        self.next_tick = Instant::now() + if has_unread { IMPATIENT_TICK } else { TICK };
        Ok(())
    }

    /// The server ends a stream that has gone silent, but the news may not get through to us.
    async fn check_slot(&self) -> Result<()> {
        match self.replica.source.slot(self.replica.daemon.name()).await? {
            Some(slot) if slot.active => Ok(()),
            _ => Err(Kind::Unreachable.because("the replication connection is lost")),
        }
    }

    fn reached_goal(&self) -> Option<Outcome> {
        let Checkpoint { history, ledger, .. } = &self.replica.checkpoint;
        let is_there = history.position()?.lsn >= self.goal? && ledger.unread().next().is_none();
        is_there.then(|| if ledger.held().next().is_some() { Outcome::TablesHeld } else { Outcome::Done })
    }

    /// Gives the last confirmation a moment to arrive, so that the source need not keep that log.
    async fn close(self, outcome: Outcome) -> Result<Outcome> {
        let saved = self.replica.checkpoint.history.position().map(|position| position.lsn);
        let arrived = async {
            while self
                .replica
                .source
                .slot(self.replica.daemon.name())
                .await?
                .is_some_and(|slot| slot.confirmed < saved)
            {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            drop(self.stream);
            self.replica.source.free_slot(self.replica.daemon.name()).await
        };
        let _ = tokio::time::timeout(Duration::from_secs(2), arrived).await;
        Ok(outcome)
    }
}
