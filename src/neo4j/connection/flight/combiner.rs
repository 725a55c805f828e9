//! Keeps a [`Combination`] that fits the flights of a busy stream.
//!
//! Neo4j takes seconds to plan a new one. It does that beside the stream, and only then do flights use it.

use std::cell::{Cell, Ref, RefCell};
use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::combination::{Combination, Sample, Step};
use crate::error::Result;

const SAMPLED_FLIGHTS: usize = 100;
/// For a stream that takes longer to fill a sample, a combination would not repay its planning.
const LONGEST_SAMPLING: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_secs(1);
/// The pause after each planning grows up to this multiple of it, in case the stream's statements keep changing.
const LARGEST_PAUSE_FACTOR: u32 = 20;

#[derive(Default)]
pub struct Combiner {
    current: RefCell<Combination>,
    sample: RefCell<Sample>,
    /// Whether the combination that is being planned was forgotten meanwhile.
    is_outdated: Cell<bool>,
}

impl Combiner {
    pub fn current(&self) -> Ref<'_, Combination> {
        self.current.borrow()
    }

    pub fn note<'s>(&self, steps: impl Iterator<Item = &'s Step>) {
        let mut sample = self.sample.borrow_mut();
        if sample.flights() < SAMPLED_FLIGHTS {
            sample.add(steps.cloned().collect());
        }
    }

    pub fn forget(&self) {
        self.current.take();
        self.sample.take();
        self.is_outdated.set(true);
    }

    /// Adopts each better combination once Neo4j has been made to `plan` it.
    pub async fn run(&self, plan: impl AsyncFn(&Combination) -> Result<()>) -> Infallible {
        let mut pause_factor = 0;
        loop {
            let Some(better) = self.next_sample().await.and_then(|it| self.better_for(&it)) else { continue };
            self.is_outdated.set(false);
            let began = Instant::now();
            match plan(&better).await {
                Ok(()) if self.is_outdated.get() => {}
                Ok(()) => {
                    tracing::debug!(
                        "combined {} statements, planned in {:.1?}",
                        better.len(),
                        began.elapsed()
                    );
                    self.current.replace(better);
                }
                // If the graph is at fault, the stream will tell.
                Err(error) => tracing::debug!("cannot plan a combined statement: {error}"),
            }
            pause_factor = LARGEST_PAUSE_FACTOR.min(pause_factor + 1);
            sleep(began.elapsed() * pause_factor).await;
        }
    }

    /// The flights from now on, unless they are too few.
    async fn next_sample(&self) -> Option<Sample> {
        self.sample.take();
        let began = Instant::now();
        while self.sample.borrow().flights() < SAMPLED_FLIGHTS && began.elapsed() < LONGEST_SAMPLING {
            sleep(POLL).await;
        }
        Some(self.sample.take()).filter(|sample| sample.flights() == SAMPLED_FLIGHTS)
    }

    /// A combination that covers most of the sample, and a twentieth more of it than the current one.
    fn better_for(&self, sample: &Sample) -> Option<Combination> {
        let least = (sample.covered_by(&self.current()) + SAMPLED_FLIGHTS / 20).max(SAMPLED_FLIGHTS / 2);
        Some(Combination::of(sample)).filter(|combination| sample.covered_by(combination) > least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Notes a flight of each statement, one after each `pause`. Returns the combinations that were planned, and whether
    /// the last flight fits the current one.
    async fn follow(statements: &[&str], pause: Duration) -> (usize, bool) {
        let (combiner, planned) = (Combiner::default(), Cell::new(0));
        let plan = async |_: &Combination| {
            planned.update(|count| count + 1);
            sleep(Duration::from_secs(2)).await;
            Ok(())
        };
        let stream = async {
            let mut fits = false;
            for &text in statements {
                let step = [Step { rank: Default::default(), text: text.to_owned(), is_optional: true }];
                match text {
                    "migration" => combiner.forget(),
                    _ => combiner.note(step.iter()),
                }
                fits = combiner.current().places(step.iter()).is_some();
                sleep(pause).await;
            }
            fits
        };
        tokio::select! {
            biased;
            never = combiner.run(plan) => match never {},
            fits = stream => (planned.get(), fits),
        }
    }

    const BUSY: Duration = Duration::from_millis(10);

    #[tokio::test(start_paused = true)]
    async fn a_busy_stream_gets_a_combination_and_a_new_one_when_its_statements_change() {
        assert_eq!(follow(&["a"; 2000], BUSY).await, (1, true));
        assert!(follow(&[["a"; 2000], ["b"; 2000]].concat(), BUSY).await.1);
        assert_eq!(follow(&["a"; 2000], Duration::from_secs(1)).await, (0, false));
    }

    #[tokio::test(start_paused = true)]
    async fn a_migration_ends_the_combination_even_while_that_is_being_planned() {
        let with_migration_at = |place| [&["a"; 380][..place], &["migration"], &["a"; 380][place..]].concat();
        assert_eq!(follow(&["a"; 380], BUSY).await, (1, true));
        assert_eq!(follow(&with_migration_at(200), BUSY).await, (1, false));
        assert_eq!(follow(&with_migration_at(350), BUSY).await, (1, false));
    }
}
