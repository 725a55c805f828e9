//! Polls the source once a second, whatever the target is doing: for the lag, the slot, and changes to the catalog.
//!
//! The poll uses the session that has the lead, so it is also the sign of life that keeps a standby waiting.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::horizons::Horizons;
use super::{Daemon, Goal};
use crate::engine::Source;
use crate::error::{Kind, Result};
use crate::schema::Fingerprint;

const INTERVAL: Duration = Duration::from_secs(1);

/// Sends each new fingerprint to `catalog_changes`. If this fails, the lead is lost.
pub async fn poll_source(
    daemon: &Daemon,
    leader: &impl Source,
    catalog_changes: &watch::Sender<Fingerprint>,
) -> Result<Infallible> {
    let (mut transactions, mut checked) = (String::new(), None);
    let mut horizons = Horizons::new(daemon.monitor().waiters());
    loop {
        let heartbeat = leader.heartbeat().await?;
        daemon.monitor().saw_source(heartbeat.flushed, heartbeat.now);
        daemon.monitor().saw_slot(leader.slot_status()).await?;
        // Where no transaction has ended, neither has any DDL.
        if daemon.goal() != Goal::Load && heartbeat.transactions != transactions {
            leader.watch_tables(&daemon.mappings().watched());
            let fingerprint = leader.fingerprint().await?;
            if checked.as_ref() != Some(&fingerprint) {
                match leader.unpublish_unsafe_tables().await {
                    Ok(()) => checked = Some(fingerprint.clone()),
                    Err(error) if error.kind == Kind::Unreachable => return Err(error),
                    Err(error) => tracing::warn!(
                        "cannot check the publication for tables that have lost their key: {error}"
                    ),
                }
                catalog_changes.send_replace(fingerprint.clone());
            }
            if checked == Some(fingerprint) {
                transactions = heartbeat.transactions;
            }
        }
        horizons.serve(leader, Instant::now() + INTERVAL).await?;
    }
}
