//! One attempt to keep the target equal to the source. The pipeline alone decides what the checkpoint says.
//!
//! | File | Job |
//! |---|---|
//! | this one | The checks at a start, the claim, and where in the log to go on |
//! | `catalog` | A change of the schema becomes a new plan, and new states for its tables |
//! | `reload` | A reloaded mapping comes into force |
//! | `turn` | The unread tables take turns with the stream |
//! | `empty_tables`, `small_tables` | The many empty or small tables of a wide schema are read all at once |
//! | `chunk` | A table with a key is read a step further |
//! | `snapshot_read` | Whole tables are read from one snapshot |
//! | `follow` | The stream's events become windows |
//! | `fold` | One change goes into a window, if it fits the plan |
//! | `look_up` | The source is asked for what the log left out of a window |
//! | `write` | A window is written with its checkpoint |

mod catalog;
mod chunk;
mod empty_tables;
mod fold;
mod follow;
mod look_up;
mod pace;
mod read_gate;
mod reload;
mod small_tables;
mod snapshot_read;
mod turn;
mod write;

use std::collections::BTreeSet;

use tokio::sync::watch;
use tokio::time::Instant;

use self::fold::Folder;
use self::follow::Follower;
use self::read_gate::ReadGate;
use self::reload::adopt_requested_mapping;
use self::turn::Reads;
use super::{
    Checkpoint, Checkpointer, Daemon, Goal, History, Outcome, Purpose, Resumption, Snapshot, Source,
    SourceId, Target, failpoint, refuse_if_any, refuse_wrong_mapping,
};
use crate::change::Lsn;
use crate::error::{Error, Kind, Result};
use crate::schema::{Fingerprint, Schema, TableName};

pub struct Pipeline<'a, S: Source, T> {
    daemon: &'a Daemon,
    source: S,
    checkpointer: Checkpointer<'a, T>,
    /// The catalog that the plan was last made from.
    schema: Schema,
    folder: Folder,
    read_gate: ReadGate,
    /// `None` while no table is being read.
    reads: Option<Reads<'a, S::Reader>>,
    /// A read waits for the stream to get to a position that no transaction may end at.
    owes_signal: bool,
    /// A table is held because of its label. No change in the catalog will tell when that ends.
    has_label_conflict: bool,
    /// The source has yet to do what it can for a table that is held.
    is_publishing_due: bool,
    /// When to try again to publish a table or to get its label. Each try holds up the stream.
    retry_after: Instant,
}

impl<'a, S: Source, T: Target> Pipeline<'a, S, T> {
    /// Refuses what it must before it changes anything, and then claims the target.
    pub async fn open(daemon: &'a Daemon, source: S, target: T) -> Result<Self> {
        daemon.monitor().saw_database(source.id());
        source.watch_tables(&daemon.mappings().watched());
        let (schema, initial) = (source.schema().await?, Checkpoint::new(source.id().clone()));
        let mut checkpointer = Checkpointer::open(daemon, target, initial.clone()).await?;
        let starts_over = match may_continue(checkpointer.checkpoint(), source.id(), T::NOUN) {
            Err(refusal) if !daemon.may_resync() => return Err(refusal),
            verdict => verdict.is_err(),
        };
        adopt_requested_mapping(daemon, &source, &schema, &checkpointer).await?;
        check_start(daemon, &source, &schema, &checkpointer, starts_over).await?;

        // A new leader ends this session before it makes its own claim.
        checkpointer.claim(async || source.heartbeat().await.map(drop)).await?;
        checkpointer.migrate().await?;
        if starts_over {
            checkpointer.update(|checkpoint, _| *checkpoint = initial).await?;
        }
        Ok(Self {
            daemon,
            source,
            schema,
            folder: Folder::default(),
            read_gate: ReadGate::default(),
            reads: None,
            owes_signal: !checkpointer.checkpoint().tables.is_all_read(),
            has_label_conflict: false,
            is_publishing_due: false,
            retry_after: Instant::now(),
            checkpointer,
        })
    }

    /// Works until the daemon's goal is reached. `catalog_changes` tells when to look at the catalog again.
    pub async fn run(self, catalog_changes: watch::Receiver<Fingerprint>) -> Result<Outcome> {
        let daemon = self.daemon;
        if daemon.goal() == Goal::Load {
            return Ok(daemon.unless_stopped(Box::pin(self.load())).await?.unwrap_or(Outcome::Stopped));
        }
        match daemon.unless_stopped(Box::pin(Follower::start(self, catalog_changes))).await? {
            Some(follower) => follower.run().await,
            None => Ok(Outcome::Stopped),
        }
    }

    fn checkpoint(&self) -> &Checkpoint {
        self.checkpointer.checkpoint()
    }

    /// Makes the target equal to one snapshot. A slot that it has followed is of no more use afterwards.
    async fn load(mut self) -> Result<Outcome> {
        self.checkpointer.update(|checkpoint, _| give_up_position(checkpoint)).await?;
        let snapshot = self.source.snapshot().await?;
        self.change_schema(snapshot.schema().await?).await?;
        self.start_history(self.checkpoint().history, "it is being loaded").await?;
        let tables = Vec::from_iter(self.tables_to_read().map(|(_, table)| table.name.clone()));
        self.read_tables(&snapshot, &tables).await?;
        self.reads.take().into_iter().for_each(|reads| reads.progress.finish());
        Ok(Outcome::of(self.checkpoint()))
    }

    /// Returns the stream, and where it starts: at or before the checkpoint.
    async fn open_stream(&mut self) -> Result<(S::Stream, Lsn)> {
        let (history, high_water) =
            (self.checkpoint().history, self.checkpointer.target().high_water().get());
        match self.source.resume(history, high_water, &self.schema).await? {
            Resumption::From(history) => self.checkpointer.update(|it, _| it.history = history).await?,
            Resumption::Gap(cause) => {
                let is_unreported = match history {
                    History::Followed { .. } => true,
                    // A slot without a checkpoint means that the graph was emptied.
                    History::Unfollowed => self.source.slot_status().await?.is_some(),
                    History::Lost | History::Relayed(_) | History::Stranded => false,
                };
                if is_unreported {
                    self.report_gap(cause).await?;
                }
                self.begin_history().await?;
            }
        }
        self.refresh_catalog().await?;
        self.source.stream(self.checkpoint().history, &self.schema, self.daemon.limits().window.bytes).await
    }

    /// Makes the publication and then the slot. Every table is then read beside the slot's stream.
    async fn begin_history(&mut self) -> Result<()> {
        self.source.reset_log(self.checkpoint().history != History::Unfollowed).await?;
        self.refresh_catalog().await?;
        failpoint("published");
        let (_, history) = self.source.create_slot(&self.schema).await?;
        self.daemon.monitor().saw_slot(self.source.slot_status()).await?;
        failpoint("slot_created");
        self.start_history(history, "it has not been read since the slot was made").await
    }

    /// Starts `history`, in which no table counts until it has been read.
    async fn start_history(&mut self, history: History, reason: &str) -> Result<()> {
        self.checkpointer.target().high_water().forget();
        let source = self.source.id().clone();
        self.checkpointer
            .update(|checkpoint, plan| {
                *checkpoint =
                    Checkpoint { history, tables: checkpoint.tables.clone(), ..Checkpoint::new(source) };
                checkpoint.tables.mark_all_for_resync(plan, reason);
            })
            .await
    }

    /// Records that the log cannot be followed on. Returns the error with which a running stream has to end.
    async fn report_gap(&mut self, cause: &str) -> Result<Error> {
        tracing::warn!("gap in history: {cause}; every table will be read again");
        let gap = Kind::Outdated
            .because(format!("gap in history: {cause}"))
            .remedy("walgraph recovers by itself; docs/runbook.md says how to prevent the next gap");
        self.daemon.monitor().count_gap(&gap);
        self.checkpointer
            .update(|checkpoint, plan| {
                give_up_position(checkpoint);
                checkpoint.tables.mark_all_for_resync(plan, &gap.cause);
            })
            .await?;
        Ok(gap)
    }

    /// Has tables read again. Until then, their changes in the stream are dropped.
    async fn mark_for_resync(&mut self, tables: &[TableName], reason: &str) -> Result<()> {
        let tables = BTreeSet::from_iter(tables.iter().filter(|&table| self.checkpointer.plan().has(table)));
        if tables.is_empty() {
            return Ok(());
        }
        for table in &tables {
            tracing::info!("{table} will be read again: {reason}");
            self.note_new_passes(table);
        }
        self.checkpointer
            .update(|checkpoint, _| {
                tables.iter().for_each(|it| checkpoint.tables.mark_for_resync(it, reason))
            })
            .await
    }
}

fn give_up_position(checkpoint: &mut Checkpoint) {
    if checkpoint.history.position().is_some() {
        checkpoint.history = History::Lost;
    }
}

/// Refuses a checkpoint that is not of a pipeline on this source.
fn may_continue(checkpoint: &Checkpoint, source: &SourceId, noun: &str) -> Result<()> {
    if checkpoint.history.is_relayed() {
        return Err(Kind::Refused
            .because("the graph is fed through Kafka")
            .remedy("use `walgraph sink`; or stop capture and the sinks, and take it over with --resync"));
    }
    checkpoint.source.require(source, noun)
}

/// Refuses what the user has to mend. Where it is the source that has changed since the last start, the daemon
/// goes on, and only holds the table back.
async fn check_start(
    daemon: &Daemon,
    source: &impl Source,
    schema: &Schema,
    checkpointer: &Checkpointer<'_, impl Target>,
    starts_over: bool,
) -> Result<()> {
    let (mapping, model) = (&daemon.mappings().current(), checkpointer.model());
    let plan = source.plan(schema, mapping, &model.plan).await?;
    let is_new_mapping = !checkpointer.was_stored() || model.mapping != *mapping || starts_over;
    if is_new_mapping || daemon.goal() == Goal::Load {
        refuse_wrong_mapping(&plan, mapping)?;
    }
    let was_followed = checkpointer.checkpoint().history != History::Unfollowed && !starts_over;
    let mut findings = match daemon.goal() {
        Goal::Load => source.table_obstacles(&plan, schema, Purpose::Read),
        Goal::CatchUp | Goal::Follow => source.obstacles_to_following(&plan, schema, was_followed).await?,
    };
    if is_new_mapping {
        findings.extend(checkpointer.label_conflicts(&plan).await?);
    }
    refuse_if_any(&findings)?;

    // This is no refusal, since a sidecar may start before the application has made its tables.
    if plan.tables.is_empty() && !daemon.has_claimed() {
        let database = &source.id().database;
        tracing::warn!("the database {database} has no tables to take; check its name in --source");
    }
    Ok(())
}
