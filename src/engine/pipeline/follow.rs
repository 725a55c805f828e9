//! Follows the log: folds its changes into a window, writes that with the checkpoint, and only then confirms the slot.
//!
//! The next window is folded while the last is being written.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::Pipeline;
use super::fold::{CATALOG_PATIENCE, Folder, OpenWindow};
use super::read_gate::await_visibility;
use super::turn::Turn;
use crate::change::{Change, Cursor, Diverged, Event, Lsn, Position, Signal, Xid};
use crate::config::Amount;
use crate::engine::{
    Checkpoint, Feed, Goal, Intake, Outcome, Source, Stream, TableStates, Target, apply_windows, failpoint,
};
use crate::error::{Error, Kind, Result};
use crate::schema::{Fingerprint, Oid};

const TICK: Duration = Duration::from_secs(1);
/// The tick while an unread table has to wait, as for open transactions.
const SHORT_TICK: Duration = Duration::from_millis(100);
/// How long the last confirmation may take to arrive when the process ends.
const CLOSE_PATIENCE: Duration = Duration::from_secs(2);

pub struct Follower<'a, S: Source, T> {
    pipeline: Pipeline<'a, S, T>,
    stream: S::Stream,
    /// The event that ended the last wait.
    arrived: Option<Result<Event>>,
    open: OpenWindow,
    /// How far into the log a former writer may have written.
    replay_end: Lsn,
    /// The open transaction's signal, which counts once that commits.
    signal: Option<(Signal, Xid)>,
    catalog_changes: watch::Receiver<Fingerprint>,
    /// Under `--once`, the position to get to.
    goal: Option<Lsn>,
    /// The next turn of the unread tables comes as soon as the stream has nothing more.
    is_turn_due: bool,
    /// Set by the tick that finds the goal reached.
    outcome: Option<Outcome>,
}

impl<'a, S: Source, T: Target> Follower<'a, S, T> {
    pub async fn start(
        mut pipeline: Pipeline<'a, S, T>,
        catalog_changes: watch::Receiver<Fingerprint>,
    ) -> Result<Self> {
        let (stream, start) = pipeline.open_stream().await?;
        let position = pipeline.checkpoint().history.position().unwrap_or_default();
        let (high_water, is_once) =
            (pipeline.checkpointer.target().high_water().get(), pipeline.daemon.goal() == Goal::CatchUp);
        // The stream is sure to get to a signal. It may never get to the high-water LSN, as after a restore.
        let log_end = match is_once || position.lsn < high_water {
            true => pipeline.source.signal(&Signal::default()).await?.lsn,
            false => position.lsn,
        };
        tracing::info!("following from {}", position.lsn);
        let monitor = pipeline.daemon.monitor();
        monitor.reached(position.lsn, position.current_at);
        monitor.saw_queue(stream.queue_fill());
        pipeline.end_reads_if_done();
        Ok(Self {
            replay_end: high_water.min(log_end),
            pipeline,
            stream,
            arrived: None,
            open: OpenWindow::at(Cursor::new(position, start)),
            signal: None,
            catalog_changes,
            goal: is_once.then_some(log_end),
            is_turn_due: false,
            outcome: None,
        })
    }

    pub async fn run(mut self) -> Result<Outcome> {
        let background = self.pipeline.checkpointer.target().background_work();
        let is_daemon = self.pipeline.daemon.goal() == Goal::Follow;
        let outcome = tokio::select! {
            biased;
            never = background, if is_daemon => match never {},
            outcome = Box::pin(apply_windows(&mut self)) => outcome?,
        };
        if !self.window_is_short_of_replay() {
            self.write_any_changes().await?;
        }
        let saved = self.pipeline.checkpoint().history.position().map(|position| position.lsn);
        // If this fails, the source only keeps a little more log until the next start.
        let _ = timeout(CLOSE_PATIENCE, self.pipeline.source.close_stream(self.stream, saved)).await;
        Ok(outcome)
    }

    /// This future is made and moved for each event, so the large futures of rare work are on the heap.
    async fn take_event(&mut self, event: Event) -> Result<Intake<Outcome>> {
        let progress = match event {
            Event::Change(relation, change) => return self.take_change(relation, change).await,
            Event::Commit(end) => return self.take_commit(end).await,
            Event::Begin(transaction) => self.open.cursor.begin(transaction),
            Event::Reached(lsn) => self.open.cursor.reach(lsn),
            Event::Relation(relation) => {
                self.pipeline.folder.describe(relation);
                Ok(())
            }
            Event::Signal(signal) => {
                self.signal = self.open.cursor.unapplied().map(|transaction| (signal, transaction.xid));
                Ok(())
            }
        };
        let Err(Diverged) = progress else { return Ok(Intake::More) };
        Err(Box::pin(self.pipeline.report_gap("the source no longer has the graph's last transaction"))
            .await?)
    }

    async fn take_change(&mut self, relation: Oid, change: Change) -> Result<Intake<Outcome>> {
        let mut intake = Intake::More;
        if let Some(transaction) = self.open.cursor.unapplied()
            && self.pipeline.mismatch(relation, &change, &transaction).is_some()
        {
            Box::pin(self.write_window()).await?;
            Box::pin(self.pipeline.resolve_mismatch(relation, &change, &transaction)).await?;
            intake = Intake::TickDue;
        }
        self.pipeline.fold(&mut self.open, (relation, change));
        failpoint("change_read");
        Ok(intake)
    }

    async fn take_commit(&mut self, end: Lsn) -> Result<Intake<Outcome>> {
        let mut intake = Intake::More;
        // The sender of a signal takes it as answered once the checkpoint has passed it, so the cursor moves last.
        if let Some((signal, transaction)) = self.signal.take() {
            Box::pin(self.obey(signal, transaction)).await?;
            intake = Intake::TickDue;
        }
        self.open.commit(end);
        Ok(intake)
    }

    async fn obey(&mut self, signal: Signal, transaction: Xid) -> Result<()> {
        self.write_any_changes().await?;
        self.pipeline.refresh_catalog_if_changed().await?;
        if !signal.asks_for_reads() {
            return Ok(());
        }
        await_visibility(&self.pipeline.source, &[transaction], CATALOG_PATIENCE).await?;
        if !self.pipeline.source.is_signal_authorized(transaction).await? {
            tracing::warn!(
                "ignoring a request to read tables again, as it is not known to be from a role that may replicate"
            );
            return Ok(());
        }
        let Signal { repair: mut tables, everything } = signal;
        if everything {
            tables.extend(self.pipeline.checkpointer.plan().first_parts().map(|it| it.name.clone()));
        }
        self.pipeline.mark_for_resync(&tables, "a repair was asked for").await?;
        self.pipeline.source.forget_signal(transaction).await
    }

    /// Whether the window must take in more before it is written. A former writer may have committed some of its last
    /// window. A shorter one would put rows back to before a transaction of which other rows stay.
    fn window_is_short_of_replay(&self) -> bool {
        self.open.cursor.position().lsn < self.replay_end && !self.open.window.is_empty()
    }

    async fn write_any_changes(&mut self) -> Result<()> {
        if self.open.window.is_empty() { Ok(()) } else { self.write_window().await }
    }

    /// An empty window is written too, so that the slot moves on while only other tables change.
    async fn write_window(&mut self) -> Result<()> {
        if !self.open.cursor.is_verified() {
            return Ok(());
        }
        let position = self.open.cursor.position();
        self.pipeline.write_and_count(self.open.close(), position).await?;
        self.confirm(position);
        Ok(())
    }

    /// Writes the window. After a full one, it folds the next meanwhile if that needs nothing that the write may change.
    /// After a small one, waking up for each change would cost more than folding them afterwards.
    async fn write_window_and_fold_on(&mut self) -> Result<()> {
        let is_in_sync = self.pipeline.checkpoint().tables.is_all_in_sync();
        let limit = self.pipeline.daemon.limits().window;
        if !is_in_sync || !self.open.is_full(limit) || self.arrived.is_some() || self.signal.is_some() {
            return self.write_window().await;
        }
        let Self { pipeline, stream, open, arrived, .. } = self;
        let (position, closed) = (open.cursor.position(), open.close());
        let mut folder = std::mem::take(&mut pipeline.folder);
        tokio::select! {
            biased;
            outcome = Box::pin(pipeline.write_and_count(closed, position)) => outcome?,
            never = fold_ahead(stream, &mut folder, open, limit, arrived) => match never {},
        }
        pipeline.folder = folder;
        // The write may have made a table unread.
        if !pipeline.checkpoint().tables.is_all_in_sync() {
            open.window.transactions.iter().for_each(|&xid| pipeline.read_gate.note_change(xid));
        }
        self.confirm(position);
        Ok(())
    }

    fn confirm(&mut self, position: Position) {
        failpoint("before_confirm");
        self.stream.confirm(position.lsn);
        failpoint("after_confirm");
        self.report_position(position);
    }

    /// Tells the monitor that the target has got to `position`.
    fn report_position(&mut self, position: Position) {
        if self.open.cursor.is_verified() {
            let monitor = self.pipeline.daemon.monitor();
            let whole_at = self.pipeline.checkpoint().tables.is_all_read().then_some(position.lsn);
            monitor.waiters().saw_target(whole_at, &self.pipeline.schema.fingerprint);
            let current_at = monitor.reached(position.lsn, position.current_at);
            self.open.cursor.be_current_at(current_at);
        }
    }

    /// Follows changes of the catalog, and gives the unread tables a turn. The window must be empty. Returns whether
    /// they had anything to do.
    async fn maintain(&mut self) -> Result<bool> {
        if self.poll_saw_other_catalog() || self.pipeline.daemon.mappings().is_untried() {
            self.pipeline.refresh_catalog_if_changed().await?;
        }
        let has_read = self.open.cursor.is_verified() && self.give_turn().await?;
        self.pipeline.checkpointer.tick().await.map(|()| has_read)
    }

    /// The poll also reports DDL that the pipeline has already followed, as after a signal. That needs no second look.
    fn poll_saw_other_catalog(&mut self) -> bool {
        let polled = self.catalog_changes.borrow_and_update();
        polled.has_changed() && *polled != self.pipeline.schema.fingerprint
    }

    /// Listens to the stream during the turn, which ends early once a transaction has arrived.
    async fn give_turn(&mut self) -> Result<bool> {
        let (Self { pipeline, stream, arrived, .. }, has_changes) = (self, Cell::new(false));
        let listen = async {
            // Any later event says more than a position does.
            while matches!(arrived, None | Some(Ok(Event::Reached(_)))) {
                *arrived = Some(stream.next().await);
            }
            has_changes.set(true);
            std::future::pending().await
        };
        let turn = Turn::begin(&has_changes);
        tokio::select! {
            biased;
            has_read = Box::pin(pipeline.take_turn(&turn)) => has_read,
            never = listen => never,
        }
    }

    fn outcome_at_goal(&self) -> Option<Outcome> {
        let checkpoint @ Checkpoint { history, tables, .. } = self.pipeline.checkpoint();
        (history.position()?.lsn >= self.goal? && tables.is_all_read()).then(|| Outcome::of(checkpoint))
    }
}

/// Folds events while all tables are in sync, until the window is full or an event needs the pipeline. That one is left
/// in `arrived`. It never returns, and loses no event when it is dropped.
async fn fold_ahead(
    stream: &mut impl Stream,
    folder: &mut Folder,
    open: &mut OpenWindow,
    limit: Amount,
    arrived: &mut Option<Result<Event>>,
) -> Infallible {
    let states = TableStates::default();
    while arrived.is_none() && !open.is_full(limit) {
        // The write has to go on too.
        tokio::task::coop::consume_budget().await;
        let transaction = open.cursor.unapplied();
        match stream.next().await {
            Ok(Event::Begin(transaction)) if open.cursor.begin(transaction).is_ok() => {}
            Ok(Event::Reached(lsn)) if open.cursor.reach(lsn).is_ok() => {}
            Ok(Event::Commit(end)) => open.commit(end),
            Ok(Event::Relation(relation)) => folder.describe(relation),
            Ok(Event::Change(relation, change))
                if transaction
                    .is_none_or(|it| folder.mismatch((relation, &change), &it, &states).is_none()) =>
            {
                folder.fold(open, (relation, change), &states);
                failpoint("change_read");
            }
            other => *arrived = Some(other),
        }
    }
    std::future::pending().await
}

impl<S: Source, T: Target> Feed for Follower<'_, S, T> {
    type End = Outcome;

    async fn take(&mut self) -> Result<Intake<Outcome>> {
        // A stop waits for the end of the transaction, or of the part of it that fills a window.
        let is_stopped = self.pipeline.daemon.is_stopping() && self.open.open_amount.rows == 0;
        if let Some(outcome) = self.outcome.or(is_stopped.then_some(Outcome::Stopped)) {
            return Ok(Intake::End(outcome));
        }
        if self.open.is_full(self.pipeline.daemon.limits().window) {
            return Ok(Intake::Full);
        }
        match self.arrived.take().or_else(|| self.stream.next_ready()) {
            Some(Ok(event)) => self.take_event(event).await,
            // The source would fail at the same record again.
            Some(Err(error)) if matches!(error.kind, Kind::Outdated | Kind::Rejected) => {
                Err(Error { kind: error.kind, ..Box::pin(self.pipeline.report_gap(&error.cause)).await? })
            }
            Some(Err(error)) => Err(error),
            None if !self.is_at_boundary() => Ok(Intake::Incomplete),
            None if std::mem::take(&mut self.is_turn_due) => Ok(Intake::TickDue),
            None => Ok(Intake::Drained),
        }
    }

    async fn flush(&mut self) -> Result<bool> {
        if self.open.window.is_empty() {
            return Ok(false);
        }
        self.write_window_and_fold_on().await.map(|()| true)
    }

    fn is_at_boundary(&self) -> bool {
        !self.open.cursor.is_in_transaction() && !self.window_is_short_of_replay()
    }

    async fn tick(&mut self) -> Result<Duration> {
        self.write_window().await?;
        let began = Instant::now();
        self.is_turn_due =
            self.pipeline.daemon.unless_stopped(Box::pin(self.maintain())).await? == Some(true);
        self.outcome = self.outcome_at_goal();
        // A backlog gets as much time as the turn took, so reads take at most half of the workers' time from it.
        let share = if self.is_turn_due { began.elapsed() } else { Duration::ZERO };
        Ok(if self.pipeline.checkpoint().tables.is_all_read() { TICK } else { share.max(SHORT_TICK) })
    }

    async fn wait(&mut self, next_tick: Instant) -> Result<()> {
        if !self.is_at_boundary() {
            // The time-out lets a stop be seen.
            self.arrived = timeout(TICK, self.stream.next()).await.ok();
            return Ok(());
        }
        self.report_position(self.open.cursor.position());
        tokio::select! {
            biased;
            event = self.stream.next() => self.arrived = Some(event),
            () = sleep_until(next_tick) => {}
            () = self.pipeline.daemon.stop_requested() => {}
        }
        Ok(())
    }
}
