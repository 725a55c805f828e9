//! Tells a server that is busy from a connection that has gone silent.
//!
//! No fixed limit would do: a lock or a huge transaction can keep an answer away for hours, and a dead
//! connection should be given up in seconds. So after each silence a new connection asks what the process does.

use std::pin::pin;

use super::address::Endpoint;
use super::driver::ask_once;
use super::errors::silence;
use crate::error::{Error, Result};

/// The server's process at the other end of a connection.
#[derive(Clone)]
pub struct Backend {
    pub endpoint: Endpoint,
    pub pid: u32,
}

impl Backend {
    pub async fn answer<T, E: Into<Error>>(&self, request: impl Future<Output = Result<T, E>>) -> Result<T> {
        let (mut request, limit) = (pin!(request), self.endpoint.silence_limit);
        loop {
            if let Ok(outcome) = tokio::time::timeout(limit, &mut request).await {
                return outcome.map_err(Into::into);
            }
            tokio::select! {
                biased;
                outcome = &mut request => return outcome.map_err(Into::into),
                activity = Box::pin(self.activity()) => match activity {
                    Ok(Some(activity)) => tracing::info!("waiting for PostgreSQL's process {}, {activity}", self.pid),
                    Ok(None) | Err(_) => return Err(silence(limit)),
                },
            }
        }
    }

    /// What the process is doing, or `None` if it is gone or is itself waiting for us.
    async fn activity(&self) -> Result<Option<String>> {
        let query = format!(
            "SELECT coalesce('which waits for a lock of process ' || (pg_blocking_pids(pid))[1], 'which is busy')
             FROM pg_stat_activity WHERE pid = {} AND coalesce(wait_event_type, '') NOT IN ('Client', 'Activity')",
            self.pid
        );
        ask_once(&self.endpoint, &query).await
    }
}
