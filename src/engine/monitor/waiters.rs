//! The requests that wait, within the daemon, for the graph to hold what was committed before them.
//!
//! They do not ask the source themselves. The leader takes one [`Horizon`] for all that have arrived, and the
//! pipeline reports how far it has got. So the source's work does not grow with their number.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, oneshot};

use crate::change::Lsn;
use crate::schema::Fingerprint;

/// Where the source was at one moment.
#[derive(Debug, Clone, Copy)]
pub struct Horizon {
    /// All that was committed by then lies before this position.
    pub end: Lsn,
    /// The pipeline has followed the DDL up to then once it is at this position. It is 0 if the pipeline already had.
    pub catalog: Lsn,
}

#[derive(Default)]
pub struct Waiters {
    state: Mutex<State>,
    arrival: Notify,
}

#[derive(Default)]
struct State {
    waiters: Vec<Waiter>,
    /// How many have ever arrived.
    arrivals: u64,
    horizon: Option<Horizon>,
    /// How far the target has got. `None` while no stream is running or a table is unread.
    reached: Option<Lsn>,
    /// The catalog that the target has.
    fingerprint: Fingerprint,
}

struct Waiter {
    number: u64,
    /// The position that it named, if it does not wait for all.
    asked: Option<Lsn>,
    /// Known once a horizon covers the request.
    goal: Option<Lsn>,
    done: oneshot::Sender<()>,
}

impl Waiters {
    /// Returns once the target holds all that was committed before this call, or else before `position`.
    pub async fn caught_up(&self, position: Option<Lsn>) {
        let (done, answer) = oneshot::channel();
        {
            let mut state = self.state();
            let goal = state.horizon.zip(position).and_then(|(horizon, it)| horizon.goal_for(it));
            state.arrivals += 1;
            let number = state.arrivals;
            state.waiters.push(Waiter { number, asked: position, goal, done });
            state.release();
            if goal.is_none() {
                self.arrival.notify_one();
            }
        }
        _ = answer.await;
    }

    /// Returns when a request that needs a horizon has arrived since it last returned.
    pub(in crate::engine) async fn arrival(&self) {
        self.arrival.notified().await;
    }

    /// The number of the last request, if any needs a horizon. One that is taken after this call covers those up to it.
    pub(in crate::engine) fn last_in_need(&self) -> Option<u64> {
        let mut state = self.state();
        state.release();
        state.waiters.iter().any(|it| it.goal.is_none()).then_some(state.arrivals)
    }

    pub(in crate::engine) fn has_catalog(&self, fingerprint: &Fingerprint) -> bool {
        self.state().fingerprint == *fingerprint
    }

    /// Gives the requests up to the number `last` their goals.
    pub(in crate::engine) fn saw_horizon(&self, horizon: Horizon, last: u64) {
        let mut state = self.state();
        for waiter in state.waiters.iter_mut().filter(|it| it.goal.is_none() && it.number <= last) {
            waiter.goal = horizon.goal_for(waiter.asked.unwrap_or(horizon.end));
        }
        state.horizon = Some(horizon);
        state.release();
    }

    /// The target has all that committed before `reached`, under the catalog with that `fingerprint`.
    pub(in crate::engine) fn saw_target(&self, reached: Option<Lsn>, fingerprint: &Fingerprint) {
        let mut state = self.state();
        state.reached = reached;
        state.fingerprint.0.clone_from(&fingerprint.0);
        state.release();
    }

    /// The next stream may be from a source that was restored, where positions mean something else.
    pub(super) fn forget_positions(&self) {
        let mut state = self.state();
        (state.reached, state.horizon) = (None, None);
        state.waiters.iter_mut().for_each(|it| it.goal = None);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Horizon {
    /// Where the pipeline must be to have all before `position`. `None` if the log does not go that far yet.
    fn goal_for(self, position: Lsn) -> Option<Lsn> {
        (position <= self.end).then_some(position.max(self.catalog))
    }
}

impl State {
    /// Answers those that are at their goal, and forgets those that have given up.
    fn release(&mut self) {
        let is_over = |it: &mut Waiter| it.done.is_closed() || (it.goal.is_some() && it.goal <= self.reached);
        self.waiters.extract_if(.., is_over).for_each(|it| _ = it.done.send(()));
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    fn horizon(end: u64, catalog: u64) -> Horizon {
        Horizon { end: Lsn(end), catalog: Lsn(catalog) }
    }

    #[test]
    fn a_horizon_covers_only_the_requests_that_came_before_it_was_taken() {
        let waiters = Waiters::default();
        let (mut early, mut late) = (pin!(waiters.caught_up(None)), pin!(waiters.caught_up(None)));
        assert!(early.as_mut().now_or_never().is_none());
        let last = waiters.last_in_need().unwrap();
        assert!(late.as_mut().now_or_never().is_none());
        waiters.saw_horizon(horizon(10, 0), last);
        waiters.saw_target(Some(Lsn(9)), &Fingerprint::default());
        assert!(early.as_mut().now_or_never().is_none());
        waiters.saw_target(Some(Lsn(50)), &Fingerprint::default());
        assert!(early.now_or_never().is_some() && late.now_or_never().is_none());
        assert!(waiters.last_in_need().is_some());
    }

    #[test]
    fn a_named_position_waits_for_the_catalog_and_not_for_later_commits() {
        let waiters = Waiters::default();
        let is_answered = |position| waiters.caught_up(Some(Lsn(position))).now_or_never().is_some();
        waiters.saw_horizon(horizon(100, 0), 0);
        waiters.saw_target(Some(Lsn(50)), &Fingerprint::default());
        assert_eq!([50, 51, 101].map(is_answered), [true, false, false]);
        waiters.saw_horizon(horizon(100, 120), 0);
        assert!(!is_answered(50));
        waiters.saw_target(Some(Lsn(120)), &Fingerprint::default());
        assert_eq!([50, 101].map(is_answered), [true, false]);
        waiters.forget_positions();
        assert!(!is_answered(50));
        assert_eq!(waiters.last_in_need(), None, "all have given up");
    }
}
