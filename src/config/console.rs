//! The settings of the status page's console.

use std::time::Duration;

use super::layers::Layers;
use crate::error::Result;

/// Not `Debug`, because of the token.
#[derive(Clone)]
pub struct ConsoleSettings {
    pub is_enabled: bool,
    /// `None` has one made at each start.
    pub token: Option<String>,
    pub rows: usize,
    pub time_limit: Duration,
}

impl Layers {
    pub(super) fn console(&self) -> Result<ConsoleSettings> {
        // It has to pass through an address and a header as it is.
        let is_token = |it: &str| {
            it.len() >= 16 && it.chars().all(|it| it.is_ascii_alphanumeric() || "-_.~".contains(it))
        };
        let token =
            self.get("console.token", "16 or more letters, digits, `-`, `_`, `.` or `~`", |it: String| {
                if it.is_empty() { Some(None) } else { is_token(&it).then_some(Some(it)) }
            })?;
        Ok(ConsoleSettings {
            is_enabled: self.get("console.enabled", "true or false", Some)?,
            token,
            rows: self.number("console.rows", 1, 100_000)?,
            time_limit: Duration::from_secs(self.number("console.seconds", 1, 3600)? as u64),
        })
    }
}
