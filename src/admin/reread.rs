//! Asks whoever follows the source to read every table again.

use crate::change::Signal;
use crate::config::InstanceName;
use crate::engine::Source;
use crate::error::{Kind, Result};
use crate::postgres::{PostgresSource, SourceAddress};

/// The request travels in the log. Returns whether a process is there to take it now.
pub async fn reread(source: &SourceAddress, name: &InstanceName) -> Result<bool> {
    let source = PostgresSource::connect(source, name).await?;
    if source.own_slot().await?.is_none() {
        return Err(Kind::Refused.because(format!("this database has no slot named {name}")).remedy(
            "check --source and --name; without a slot, `run` and `capture` read every table anyway",
        ));
    }
    source.signal(&Signal { everything: true, ..Signal::default() }).await?;
    source.is_led().await
}
