//! Finds out whether the slot goes on from where the graph is, and makes a new one if not.

use super::destination::Destination;
use super::failpoint::failpoint;
use super::replica::Replica;
use super::slot::create_slot;
use crate::change::{Checkpoint, History, Lsn, Position};
use crate::error::{Error, Kind, Result};
use crate::postgres::{Replication, Stream};

impl<'a, D: Destination<'a>> Replica<'a, D> {
    /// Returns the stream, and where it starts: at or before the checkpoint.
    pub async fn open_stream(&mut self) -> Result<(Stream, Lsn)> {
        let name = self.daemon.name();
        self.source.free_slot(name).await?;
        let mut replication = Replication::connect(&self.source, name).await?;
        self.cross_failover(&mut replication).await?;
        let timeline = replication.timeline;
        if let Err(gap) = self.slot_start(timeline).await? {
            let is_news = match self.checkpoint().history {
                History::Followed { .. } => true,
                History::Unfollowed => self.source.slot(name).await?.is_some(),
                History::Lost | History::Relayed(_) | History::Stranded => false,
            };
            if is_news {
                self.report_gap(gap).await?;
            }
            self.begin_history(&mut replication).await?;
        }
        self.refresh().await?;
        let stream = replication.start(self.daemon.throttle.limits().window.bytes).await?;
        // Only now that we hold the slot can no one else move it.
        let start = self.slot_start(timeline).await?.map_err(|gap| Kind::Outdated.because(gap))?;
        Ok((stream, start))
    }

    /// A standby that was promoted can carry on, if it has the slot and got all that the graph has seen.
    async fn cross_failover(&mut self, replication: &mut Replication) -> Result<()> {
        let History::Followed { timeline, publication, position } = self.checkpoint().history else {
            return Ok(());
        };
        let Some(end) = replication.end_of(timeline).await? else { return Ok(()) };
        if self.destination.reach().get().max(position.lsn) <= end && self.slot_start(timeline).await?.is_ok()
        {
            tracing::info!(
                "the source was promoted at {end}, with the slot and all that the graph has; going on"
            );
            let history = History::Followed { timeline: replication.timeline, publication, position };
            self.destination.save(Checkpoint { history, ..self.checkpoint().clone() }).await?;
        }
        Ok(())
    }

    /// Returns it as the error with which an attempt that is streaming has to end.
    pub async fn report_gap(&mut self, cause: &str) -> Result<Error> {
        tracing::warn!("gap in history: {cause}; every table will be read again");
        let gap = Kind::Outdated
            .because(format!("gap in history: {cause}"))
            .remedy("none is needed; the runbook tells how to prevent the next one");
        self.daemon.monitor.count_gap(&gap);
        let mut checkpoint = self.checkpoint().clone();
        if checkpoint.history.position().is_some() {
            checkpoint.history = History::Lost;
        }
        self.model().plan.heads().for_each(|table| checkpoint.ledger.distrust(&table.name, &gap.cause));
        self.destination.save(checkpoint).await.map(|()| gap)
    }

    /// Where the slot's stream would start, or why it is of no use.
    async fn slot_start(&self, current_timeline: u32) -> Result<Result<Lsn, &'static str>> {
        let History::Followed { timeline, publication, position } = self.checkpoint().history else {
            return Ok(Err("the graph has no position in the slot's stream"));
        };
        if timeline != current_timeline {
            return Ok(Err("the source was promoted or restored"));
        }
        let Some(slot) = self.source.slot(self.daemon.name()).await? else {
            return Ok(Err("the slot is gone"));
        };
        Ok(match slot.confirmed {
            _ if slot.status.invalidated => Err("the slot was invalidated"),
            _ if self.source.pulse().await?.flushed < position.lsn => {
                Err("the source is back at an earlier point")
            }
            _ if self.schema.publication.as_ref().is_none_or(|it| it.oid != publication) => {
                Err("the publication was dropped")
            }
            Some(confirmed) if confirmed <= position.lsn => Ok(confirmed),
            _ => Err("the slot is ahead of the graph"),
        })
    }

    /// Publication, then slot, then every table from the slot's snapshot.
    async fn begin_history(&mut self, replication: &mut Replication) -> Result<()> {
        let name = self.daemon.name();
        self.source.drop_slot(name).await?;
        if self.schema.publication.is_none() {
            self.source.create_publication(name, &self.server).await?;
        }
        self.refresh().await?;
        let gone = || Kind::Outdated.because(format!("the publication {name} was dropped"));
        let publication = self.schema.publication.as_ref().ok_or_else(gone)?.oid;
        failpoint("published");
        let snapshot = create_slot(replication, &self.source, &self.server, name).await?;
        failpoint("slot_created");
        let current_at = self.source.pulse().await?.now;
        let position = Position { lsn: snapshot.baseline.until, current_at, ..Position::default() };
        let history = History::Followed { timeline: replication.timeline, publication, position };
        self.read_everything(&snapshot, history, "it has not been read since the slot was made").await
    }
}
