//! Makes the slot, and says whom it waits for.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::config::InstanceName;
use crate::error::{Kind, Result};
use crate::postgres::{Replication, Server, Session, Snapshot};

/// How long the slot's creation first waits for open writers before they are named. It doubles each time.
const FIRST_PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_PATIENCE: Duration = Duration::from_secs(3600);

/// The server gives up by itself after each wait, so a process that is stopped meanwhile leaves no slot.
pub async fn create_slot(
    replication: &mut Replication,
    source: &Session,
    server: &Server,
    name: &InstanceName,
) -> Result<Snapshot> {
    let mut patience = FIRST_PATIENCE;
    loop {
        let before = source.writers(None).await?;
        match replication.create_slot(source, server, patience).await {
            Err(error) if error.kind == Kind::Conflict && source.slot(name).await?.is_none() => {}
            outcome => return outcome,
        }
        let visibility = source.visibility().await?;
        let blockers: BTreeSet<String> = (before.iter().filter(|writer| !visibility.sees(writer.xid)))
            .map(|writer| {
                writer
                    .pid
                    .map_or(format!("prepared transaction {}", writer.xid.0), |pid| format!("process {pid}"))
            })
            .collect();
        let blockers = Vec::from_iter(blockers).join(", ");
        tracing::warn!("the slot cannot be made until the transactions that are open have ended: {blockers}");
        patience = (patience * 2).min(LONGEST_PATIENCE);
    }
}
