//! What a process that writes to the graph is after, and what it keeps from one attempt to the next.

use std::cell::Cell;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Setup;
use super::retry::{Backoff, Throttle};
use crate::config::InstanceName;
use crate::metrics::Monitor;
use crate::schema::Fingerprint;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// One conversion, with no slot.
    Load,
    /// Follow until all that is committed now is in the graph.
    CatchUp,
    Follow,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// Done, but for tables that someone has to see to.
    OutOfSync,
    Stopped,
}

pub struct Daemon<'a> {
    pub setup: &'a Setup,
    pub monitor: &'a Monitor,
    pub stop: &'a CancellationToken,
    pub goal: Goal,
    /// `--resync`, until it has been used.
    pub resync: Cell<bool>,
    /// This process has written to the graph before.
    pub has_claimed: Cell<bool>,
    pub throttle: Throttle,
    /// As the guard last saw it.
    pub catalog: watch::Sender<Fingerprint>,
    pub backoff: Backoff,
}

impl Daemon<'_> {
    pub fn name(&self) -> &InstanceName {
        &self.setup.settings.name
    }
}
