//! Asks whoever follows the source to read every table again.

use crate::config::InstanceName;
use crate::error::{Kind, Result};
use crate::postgres::{Session, Signal, SourceAddress};

/// The request travels in the log. Returns whether a process is there to take it now.
pub async fn reread(source: &SourceAddress, name: &InstanceName) -> Result<bool> {
    let source = Session::connect(source).await?;
    let server = source.server().await?;
    if source.slot(name).await?.is_none_or(|slot| !slot.serves(&server)) {
        return Err(Kind::Refused.because(format!("this database has no slot named {name}")).remedy(
            "check --source and --name; without a slot, `run` and `capture` read every table anyway",
        ));
    }
    source.signal(name, &Signal { everything: true, ..Signal::default() }).await?;
    source.is_led(name).await
}
