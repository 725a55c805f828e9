//! A thread for the commands that compile what a user wrote.

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::error::{Kind, Result};

/// A compiler recurses as deep as its input is nested. Only the pages that it touches take memory.
const STACK_BYTES: usize = 512 << 20;

/// Where the work may block.
pub async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce(&Handle) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (runtime, (sender, outcome)) = (Handle::current(), oneshot::channel());
    let thread = std::thread::Builder::new().name("compiler".into()).stack_size(STACK_BYTES);
    thread.spawn(move || _ = sender.send(work(&runtime))).map_err(|error| {
        Kind::Refused
            .because(format!("cannot start a thread with {} MiB of stack: {error}", STACK_BYTES >> 20))
            .remedy("raise the limit on virtual memory")
    })?;
    outcome
        .await
        .map_err(|_| Kind::Refused.because("walgraph failed on this input").remedy("report it as a bug"))?
}
