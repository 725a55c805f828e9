//! A simulated walgraph process, as its servers see it. Every request takes a step on its way and one on its way
//! back, and a fault can strike at any step.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::error::{Kind, Result};

#[derive(Debug, Clone, Copy)]
pub enum StepFault {
    /// The process is killed.
    Crash,
    /// The request fails with this kind of error. It may have taken effect.
    Error(Kind),
}

#[derive(Default)]
pub struct Process {
    steps: Cell<u64>,
    /// A fault, and the step at which it strikes.
    armed: Cell<Option<(StepFault, u64)>>,
    frozen_until: Cell<Option<Instant>>,
    crashed: CancellationToken,
    /// Counts the faults that have struck, in all processes of a run.
    struck: Rc<Cell<u64>>,
}

impl Process {
    pub fn counting_faults_in(struck: &Rc<Cell<u64>>) -> Self {
        Self { struck: struck.clone(), ..Self::default() }
    }

    /// Has `fault` strike once so many more steps have passed.
    pub fn arm(&self, fault: StepFault, steps: u64) {
        self.armed.set(Some((fault, self.steps.get() + steps)));
    }

    pub fn steps(&self) -> u64 {
        self.steps.get()
    }

    pub fn disarm(&self) {
        self.armed.take();
    }

    pub fn freeze(&self, time: Duration) {
        self.frozen_until.set(Some(Instant::now() + time));
    }

    pub async fn crashed(&self) {
        self.crashed.cancelled().await;
    }

    /// Runs `effect` on a server, all at once.
    pub async fn request<T>(&self, effect: impl FnOnce() -> Result<T>) -> Result<T> {
        self.step().await?;
        let answer = effect();
        self.step().await.and(answer)
    }

    async fn step(&self) -> Result<()> {
        if fastrand::u8(..4) == 0 {
            sleep(Duration::from_millis(fastrand::u64(1..8))).await;
        }
        if let Some(thaw) = self.frozen_until.get().filter(|&thaw| thaw > Instant::now()) {
            sleep_until(thaw).await;
        }
        let step = self.steps.replace(self.steps.get() + 1);
        let Some((fault, _)) = self.armed.get().filter(|&(_, at)| at <= step) else { return Ok(()) };
        self.disarm();
        self.struck.update(|count| count + 1);
        match fault {
            StepFault::Error(kind) => Err(kind.because("a simulated fault")),
            StepFault::Crash => {
                self.crashed.cancel();
                std::future::pending().await
            }
        }
    }
}
