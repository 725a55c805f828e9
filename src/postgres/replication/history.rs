//! Whether the slot goes on from where the graph is, and the making of a new slot where it does not.

use std::collections::BTreeSet;
use std::time::Duration;

use super::slot::{Replication, Slot};
use crate::change::{Lsn, Position};
use crate::config::InstanceName;
use crate::engine::{History, OpenWriter, Resumption, Snapshot as _};
use crate::error::{Kind, Result};
use crate::postgres::{Server, Session, Snapshot};
use crate::schema::Schema;

/// How long the slot's creation first waits for open writers before they are named. It doubles each time.
const FIRST_PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_PATIENCE: Duration = Duration::from_secs(3600);

/// What the source says of its log, at one moment.
pub struct LogState<'a> {
    pub timeline: u32,
    pub slot: Option<Slot>,
    pub flushed: Lsn,
    pub schema: &'a Schema,
}

impl LogState<'_> {
    /// Where the slot's stream would start, or why it cannot carry `history` on.
    pub fn stream_start(&self, history: History) -> Result<Lsn, &'static str> {
        let History::Followed { timeline, publication, position } = history else {
            return Err("the graph has no position in the slot's stream");
        };
        if timeline != self.timeline {
            return Err("the source was promoted or restored");
        }
        let slot = self.slot.as_ref().ok_or("the slot is gone")?;
        match slot.confirmed {
            _ if slot.status.invalidated => Err("the slot was invalidated"),
            _ if self.flushed < position.lsn => Err("the source is back at an earlier point"),
            _ if self.schema.publication.as_ref().is_none_or(|it| it.oid != publication) => {
                Err("the publication was dropped")
            }
            Some(confirmed) if confirmed <= position.lsn => Ok(confirmed),
            _ => Err("the slot is ahead of the graph"),
        }
    }

    /// Decides whether `history` goes on. If the source was promoted, `promoted_at` is where it left the
    /// history's timeline. The promoted standby carries the history on if it has the slot, and got all of
    /// the log up to `high_water`.
    pub fn resumption(&self, mut history: History, promoted_at: Option<Lsn>, high_water: Lsn) -> Resumption {
        if let (History::Followed { publication, position, .. }, Some(end)) = (history, promoted_at) {
            let promoted = History::Followed { timeline: self.timeline, publication, position };
            if high_water.max(position.lsn) <= end && self.stream_start(promoted).is_ok() {
                tracing::info!(
                    "the source was promoted at {end}, with the slot and all that the graph has; going on"
                );
                history = promoted;
            }
        }
        self.stream_start(history).map_or_else(Resumption::Gap, |_| Resumption::From(history))
    }
}

impl Session {
    pub(in crate::postgres) async fn log_state<'a>(
        &self,
        name: &InstanceName,
        timeline: u32,
        schema: &'a Schema,
    ) -> Result<LogState<'a>> {
        Ok(LogState {
            timeline,
            slot: self.slot(name).await?,
            flushed: self.heartbeat().await?.flushed,
            schema,
        })
    }
}

/// Makes the slot, and returns its snapshot with the history that begins there.
pub async fn begin_history(
    replication: &mut Replication,
    (session, server, name): (&Session, &Server, &InstanceName),
    schema: &Schema,
) -> Result<(Snapshot, History)> {
    let gone = || Kind::Outdated.because(format!("the publication {name} was dropped"));
    let publication = schema.publication.as_ref().ok_or_else(gone)?.oid;
    // The server gives up by itself after each wait, so a process that is stopped meanwhile leaves no slot.
    let mut patience = FIRST_PATIENCE;
    let snapshot = loop {
        let writers = session.writers(None).await?;
        match replication.create_slot(session, server, patience).await {
            Err(error) if error.kind == Kind::Conflict && session.slot(name).await?.is_none() => {}
            outcome => break outcome?,
        }
        warn_of_open_writers(session, &writers).await?;
        patience = (patience * 2).min(LONGEST_PATIENCE);
    };
    let current_at = session.heartbeat().await?.now;
    let position = Position { lsn: snapshot.baseline().until, current_at, ..Position::default() };
    Ok((snapshot, History::Followed { timeline: replication.timeline, publication, position }))
}

/// Names those of `writers` that are still open.
async fn warn_of_open_writers(session: &Session, writers: &[OpenWriter]) -> Result<()> {
    let visibility = session.visibility().await?;
    let name = |writer: &OpenWriter| match writer.pid {
        Some(pid) => format!("process {pid}"),
        None => format!("prepared transaction {}", writer.xid.0),
    };
    let open = BTreeSet::from_iter(writers.iter().filter(|writer| !visibility.sees(writer.xid)).map(name));
    let open = Vec::from_iter(open).join(", ");
    tracing::warn!("the slot cannot be made until the transactions that are open have ended: {open}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::status::SlotStatus;
    use crate::schema::{Oid, Publication};

    fn history(timeline: u32) -> History {
        let position = Position { lsn: Lsn(100), ..Position::default() };
        History::Followed { timeline, publication: Oid(7), position }
    }

    /// The resumption from a source whose slot is at 90 and whose log ends at 200, after `edit`.
    fn resumption(promoted_at: Option<u64>, edit: impl Fn(&mut LogState)) -> Result<History, &'static str> {
        let publication =
            Publication { oid: Oid(7), editable: true, owned: true, sends_every_operation: true };
        let schema = Schema { publication: Some(publication), ..Schema::default() };
        let status = SlotStatus { active: false, invalidated: false, retained_bytes: None, safe_bytes: None };
        let slot = Some(Slot { database: None, plugin: None, confirmed: Some(Lsn(90)), status });
        let mut state = LogState { timeline: 1, slot, flushed: Lsn(200), schema: &schema };
        edit(&mut state);
        match state.resumption(history(1), promoted_at.map(Lsn), Lsn(150)) {
            Resumption::From(history) => Ok(history),
            Resumption::Gap(cause) => Err(cause),
        }
    }

    #[test]
    fn each_way_to_lose_the_log_is_a_gap_with_its_cause() {
        let slot = |edit: fn(&mut Slot)| resumption(None, |it| it.slot.iter_mut().for_each(edit));
        assert_eq!(slot(|it| it.confirmed = Some(Lsn(100))), Ok(history(1)));
        assert_eq!(slot(|it| it.confirmed = Some(Lsn(101))), Err("the slot is ahead of the graph"));
        assert_eq!(slot(|it| it.status.invalidated = true), Err("the slot was invalidated"));
        assert_eq!(resumption(None, |it| it.slot = None), Err("the slot is gone"));
        assert_eq!(
            resumption(None, |it| it.flushed = Lsn(99)),
            Err("the source is back at an earlier point")
        );
    }

    #[test]
    fn a_promoted_standby_goes_on_only_with_all_that_the_graph_has_seen() {
        assert_eq!(resumption(Some(150), |it| it.timeline = 2), Ok(history(2)));
        assert_eq!(resumption(Some(149), |it| it.timeline = 2), Err("the source was promoted or restored"));
        assert_eq!(resumption(None, |it| it.timeline = 2), Err("the source was promoted or restored"));
    }
}
