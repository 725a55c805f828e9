//! The simulated slot's stream. It fails the run if the slot is ever confirmed past the checkpoint.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use super::database::Database;
use super::server::Connection;
use crate::change::{Event, Lsn};
use crate::engine::Stream;
use crate::error::Result;

pub struct SimulatedStream {
    connection: Connection,
    /// All that committed before this has arrived.
    sent: Lsn,
    arrived: VecDeque<Event>,
    log_end: watch::Receiver<Lsn>,
    /// False for the stream of a copy of the slot.
    confirms: bool,
}

impl SimulatedStream {
    pub fn new(connection: &Connection, database: &Database, start: Lsn, confirms: bool) -> Self {
        let (connection, log_end) = (connection.clone(), database.watch_log());
        Self { connection, sent: start, arrived: VecDeque::new(), log_end, confirms }
    }

    fn pauses(&self) -> bool {
        self.connection.server.borrow().stream_pauses
    }

    /// Has the next few transactions arrive, or else the news that there are none.
    fn receive(&mut self, database: &Database) {
        let next = database.log.partition_point(|it| it.commit < self.sent);
        let end = database.log.partition_point(|it| it.commit < database.flushed()).max(next);
        for logged in database.log[next..end].iter().take(fastrand::usize(1..20)) {
            self.arrived.extend(logged.events.iter().cloned());
            self.sent = Lsn(logged.commit.0 + 1);
        }
        if next == end {
            self.sent = database.flushed().max(self.sent);
            self.arrived.push_back(Event::Reached(self.sent));
        }
    }
}

impl Stream for SimulatedStream {
    async fn next(&mut self) -> Result<Event> {
        if self.pauses() && fastrand::u8(..4) == 0 {
            sleep(Duration::from_secs(3)).await;
        }
        if self.arrived.is_empty() {
            while self.connection.server.borrow().database.flushed() <= self.sent {
                self.connection.require_alive()?;
                self.log_end.changed().await.unwrap();
            }
            self.connection.clone().ask(|server| self.receive(&server.database)).await?;
        } else {
            self.connection.ask(|_| ()).await?;
        }
        Ok(self.arrived.pop_front().unwrap())
    }

    /// Now and then, the rest of what was sent is still on its way.
    fn next_ready(&mut self) -> Option<Result<Event>> {
        let pauses = self.pauses();
        self.arrived.pop_front_if(|_| !pauses && fastrand::u8(..16) > 0).map(Ok)
    }

    fn confirm(&self, lsn: Lsn) {
        if self.confirms && self.connection.require_alive().is_ok() {
            let server = &mut *self.connection.server.borrow_mut();
            let checkpoint = server.checkpoint.get();
            assert!(lsn <= checkpoint, "the slot is confirmed at {lsn}, past the checkpoint at {checkpoint}");
            // A confirmation can be lost, so the next stream may start before the checkpoint.
            if let Some(slot) = server.slot.as_mut().filter(|_| fastrand::u8(..3) > 0) {
                slot.confirmed = slot.confirmed.max(lsn);
            }
        }
    }

    fn queue_fill(&self) -> Box<dyn Fn() -> f64 + Send> {
        Box::new(|| 0.0)
    }
}
