//! Standard output and standard error. A reader that has gone away, such as `head`, is no reason to panic.

use std::fmt::Display;
use std::io::{IsTerminal, Write, stderr, stdout};

use tracing::Level;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::error::Error;

pub fn print(text: impl Display) {
    let _ = write!(stdout(), "{text}");
}

pub fn report(error: &Error) {
    let remedy = error.remedy.as_ref().map(|remedy| format!("remedy: {remedy}\n")).unwrap_or_default();
    let _ = write!(stderr(), "error: {}\n{remedy}", error.cause);
}

/// The libraries stay silent whatever `RUST_LOG` says: their lines repeat ours, or show passwords and row values.
pub fn start_logging() {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("walgraph=info"));
    let colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(stderr)
        .with_ansi(colour)
        .with_target(false)
        .log_internal_errors(false)
        .finish()
        .with(Targets::new().with_target("walgraph", Level::TRACE))
        .init();
}
