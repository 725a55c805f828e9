//! Watches the source once a second, whatever the graph is doing.
//!
//! Its session holds the lead, so its polling is also the sign of life that keeps a standby waiting.

use std::time::Duration;

use super::context::{Daemon, Goal};
use crate::error::{Kind, Result};
use crate::postgres::Session;

const INTERVAL: Duration = Duration::from_secs(1);

/// Ends only with an error.
pub async fn guard(daemon: &Daemon<'_>, session: &Session) -> Result<()> {
    let (mut transactions, mut checked) = (String::new(), None);
    loop {
        let pulse = session.pulse().await?;
        daemon.monitor.saw_source(pulse.flushed, pulse.now);
        daemon
            .monitor
            .saw_slot(async { Ok(session.slot(daemon.name()).await?.map(|slot| slot.status)) })
            .await?;
        // Where no transaction has ended, neither has any DDL.
        if daemon.goal != Goal::Load && pulse.transactions != transactions {
            let fingerprint = session.fingerprint().await?;
            if checked.as_ref() != Some(&fingerprint) {
                match protect_application(daemon, session).await {
                    Ok(()) => checked = Some(fingerprint.clone()),
                    Err(error) if error.kind == Kind::Unreachable => return Err(error),
                    Err(error) => tracing::warn!("cannot keep the publication safe: {error}"),
                }
                daemon.catalog.send_replace(fingerprint.clone());
            }
            if checked == Some(fingerprint) {
                transactions = pulse.transactions;
            }
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// A published table that loses its key rejects UPDATE and DELETE until it leaves the publication.
async fn protect_application(daemon: &Daemon<'_>, session: &Session) -> Result<()> {
    let schema = session.schema(daemon.name()).await?;
    let mut outcome = Ok(());
    let may_edit = schema.publication.as_ref().is_some_and(|publication| publication.editable);
    for leaf in schema
        .tables
        .iter()
        .flat_map(|table| &table.leaves)
        .filter(|leaf| may_edit && leaf.breaks_when_published())
    {
        if leaf.membership.as_ref().is_some_and(|membership| membership.listed) {
            match session.unpublish(daemon.name(), &leaf.name).await {
                // The follower got there first.
                Err(error) if error.kind == Kind::Outdated => {}
                // One that is locked must not keep the others waiting.
                result => outcome = outcome.and(result),
            }
        }
    }
    outcome
}
