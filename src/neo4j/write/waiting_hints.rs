//! Remembers on which references rows may be waiting. For most there are none, and a new parent then costs no search.

use std::collections::{HashMap, HashSet};

use crate::plan::{Label, PartId, Plan, ReferenceId, Referrer};

/// Which rows may be waiting on a reference. The later variant takes the wider search.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum WaitingHint {
    /// Only rows whose parents were absent, so only a parent that arrives can end a wait.
    ForAbsentParents,
    /// Also rows whose parent is there, as after a crash.
    ForAnyParent,
}

#[derive(Default)]
pub struct WaitingHints {
    hints: HashMap<ReferenceId, WaitingHint>,
    /// Whether other processes write too, so that rows may wait on any reference.
    has_other_writers: bool,
}

impl WaitingHints {
    /// The hints of a process that knows nothing but which labels have nodes.
    pub fn unknown(plan: &Plan, in_use: &HashSet<Label>) -> Self {
        let may_wait = |(_, it): &(_, Referrer)| {
            in_use.contains(it.waiting_label()) && !it.reference().is_shared_value()
        };
        let hints =
            plan.referrers().filter(may_wait).map(|(id, _)| (id, WaitingHint::ForAnyParent)).collect();
        Self { hints, has_other_writers: false }
    }

    pub fn expect_other_writers(&mut self) {
        self.has_other_writers = true;
    }

    pub fn may_have_rows_of(&self, part: PartId) -> bool {
        self.has_other_writers || self.hints.keys().any(|id| id.part == part)
    }

    /// The hint for a reference. What a transaction has `found` itself goes before what is remembered.
    pub fn get(&self, id: ReferenceId, found: Option<Option<WaitingHint>>) -> Option<WaitingHint> {
        let known = found.unwrap_or_else(|| self.hints.get(&id).copied());
        known.or(self.has_other_writers.then_some(WaitingHint::ForAbsentParents))
    }

    /// Widens the hint for a reference.
    pub fn widen(&mut self, id: ReferenceId, hint: WaitingHint) {
        self.hints.entry(id).and_modify(|known| *known = hint.max(*known)).or_insert(hint);
    }

    /// Replaces the hint for a reference with what a committed transaction has found.
    pub fn set(&mut self, id: ReferenceId, hint: Option<WaitingHint>) {
        match hint {
            Some(hint) => self.hints.insert(id, hint),
            None => self.hints.remove(&id),
        };
    }
}
