//! From SQL to Cypher or Gremlin with the same answer, or else a refusal.
//!
//! A small compiler: `parse`, `bind` against the `catalog` into the relational `form`, `simplify`, and one writer
//! for each language. Both writers find their joins with `pattern`. `answer` holds the result against PostgreSQL's.

mod answer;
mod bind;
mod catalog;
mod caveats;
mod console;
mod cypher;
mod databases;
mod form;
mod gremlin;
mod parse;
mod pattern;
mod refusal;
mod simplify;
mod translate;

pub use answer::{Agreement, Comparison, Row};
pub use console::report;
pub use databases::Databases;
pub use translate::{Language, Output, Translation, translate};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::error::{Kind, Result};

/// The compiler recurses as deep as a statement is nested. Only the pages that it touches take memory.
const STACK_BYTES: usize = 512 << 20;

/// Where [`Databases`] may block, and [`translate`] has room.
pub async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce(&Handle) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (runtime, (sender, outcome)) = (Handle::current(), oneshot::channel());
    let thread = std::thread::Builder::new().name("sql".into()).stack_size(STACK_BYTES);
    thread.spawn(move || _ = sender.send(work(&runtime))).map_err(|error| {
        Kind::Refused
            .because(format!("cannot start a thread with {} MiB of stack: {error}", STACK_BYTES >> 20))
            .remedy("raise the limit on virtual memory")
    })?;
    outcome.await.map_err(|_| {
        Kind::Refused.because("walgraph failed on this statement").remedy("report it as a bug")
    })?
}
