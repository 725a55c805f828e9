//! The server around the simulated database: its sessions, the lead and the slot.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use tokio::time::Instant;

use super::database::Database;
use super::process::Process;
use crate::change::Lsn;
use crate::engine::status::SlotStatus;
use crate::error::{Kind, Result};
use crate::plan::Plan;
use crate::postgres::{LogState, Slot};
use crate::schema::{Fingerprint, Schema};

pub const TIMELINE: u32 = 1;

/// The database, with what a server keeps beside it.
pub struct Server {
    pub database: Database,
    pub slot: Option<SimulatedSlot>,
    /// The position of the checkpoint that the graph last gave to a writer, or took from one.
    pub checkpoint: Rc<Cell<Lsn>>,
    pub sessions: BTreeSet<u32>,
    /// Until then the password's file has an old password.
    pub refuses_logins_until: Option<Instant>,
    /// The stream now and then pauses for seconds, as it does while the server decodes other tables' changes.
    pub stream_pauses: bool,
    pub leader: Option<u32>,
    pub work_session: Option<u32>,
    /// The last plan that was derived, and from what, since deriving one takes most of a run's time.
    pub derived: Option<(Fingerprint, Plan, Plan)>,
}

#[derive(Clone, Copy)]
pub struct SimulatedSlot {
    pub confirmed: Lsn,
    pub is_invalidated: bool,
}

impl Server {
    pub fn new(checkpoint: Rc<Cell<Lsn>>) -> Self {
        let (database, sessions) = (Database::new(), BTreeSet::new());
        Self {
            database,
            slot: None,
            checkpoint,
            sessions,
            refuses_logins_until: None,
            stream_pauses: false,
            leader: None,
            work_session: None,
            derived: None,
        }
    }

    /// Ends the session that has the lead, as its time-out does.
    pub fn end_lead(&mut self) {
        self.leader.take().iter().for_each(|session| _ = self.sessions.remove(session));
    }

    /// Ends the session that a pipeline works with, and so its stream.
    pub fn end_work(&mut self) {
        self.work_session.take().iter().for_each(|session| _ = self.sessions.remove(session));
        // This wakes the stream.
        self.database.fresh_number();
    }

    /// Ends every session, and loses what was not flushed.
    pub fn crash(&mut self) {
        self.database.lose_unflushed();
        self.end_sessions();
    }

    pub fn end_sessions(&mut self) {
        self.end_lead();
        self.end_work();
        self.sessions.clear();
    }

    pub fn slot(&self) -> Option<Slot> {
        self.slot.map(|SimulatedSlot { confirmed, is_invalidated: invalidated }| Slot {
            database: None,
            plugin: None,
            confirmed: Some(confirmed),
            status: SlotStatus { active: true, invalidated, retained_bytes: None, safe_bytes: None },
        })
    }

    pub fn log_state<'a>(&self, schema: &'a Schema) -> LogState<'a> {
        LogState { timeline: TIMELINE, slot: self.slot(), flushed: self.database.flushed(), schema }
    }
}

/// A session's way to the server. Its snapshots and its stream share it.
#[derive(Clone)]
pub struct Connection {
    pub server: Rc<RefCell<Server>>,
    pub process: Rc<Process>,
    pub session: u32,
}

impl Connection {
    pub fn require_alive(&self) -> Result<()> {
        match self.server.borrow().sessions.contains(&self.session) {
            true => Ok(()),
            false => Err(Kind::Unreachable.because("the session has ended")),
        }
    }

    pub async fn ask<T>(&self, effect: impl FnOnce(&mut Server) -> T) -> Result<T> {
        self.process.request(|| self.require_alive().map(|()| effect(&mut self.server.borrow_mut()))).await
    }
}
