//! A thread for the commands that compile what a user wrote.

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::error::{Kind, Result};

/// A compiler recurses as deep as its input is nested. Only the pages that it touches take memory.
const STACK_BYTES: usize = 512 << 20;

/// Where the work may block. It has a runtime of its own, since the main one may be shut down under it at a stop.
pub async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce(&Handle) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, outcome) = oneshot::channel();
    let run = move || match Builder::new_multi_thread().worker_threads(1).enable_all().build() {
        Ok(runtime) => _ = sender.send(work(runtime.handle())),
        Err(error) => _ = sender.send(Err(Kind::Refused.because(format!("cannot start a thread: {error}")))),
    };
    let thread = std::thread::Builder::new().name("compiler".into()).stack_size(STACK_BYTES);
    thread.spawn(run).map_err(|error| {
        Kind::Refused
            .because(format!("cannot start a thread with {} MiB of stack: {error}", STACK_BYTES >> 20))
            .remedy("raise the limit on virtual memory")
    })?;
    outcome
        .await
        .map_err(|_| Kind::Refused.because("walgraph failed on this input").remedy("report it as a bug"))?
}
