//! The NotaQL scripts that `run` keeps fresh.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::place::Place;
use crate::error::{Kind, Result};

pub const SECTION: &str = "scripts";

/// The texts for a script's `PARAM`, by name.
pub type ScriptParameters = BTreeMap<String, String>;

#[derive(Clone)]
pub struct ScheduledScript {
    pub name: String,
    pub path: PathBuf,
    pub period: Duration,
    pub replaces: bool,
    pub parameters: ScriptParameters,
    /// The file and line of its section.
    pub origin: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    path: PathBuf,
    every: String,
    replace: Option<bool>,
    #[serde(default)]
    parameters: ScriptParameters,
}

pub fn read(value: config::Value, place: Place) -> Result<Vec<ScheduledScript>> {
    let remedy = "write [scripts.NAME] with path = \"FILE\" and every = \"5m\"";
    let mistake =
        |place: Place, cause: String| Kind::Usage.because(format!("{place}: {cause}")).remedy(remedy);
    let sections = value
        .into_table()
        .map_err(|_| mistake(place, format!("`{SECTION}` must have a section for each script")))?;
    let script = |(name, value): (String, config::Value)| {
        let place = place.key(&name);
        let name = script_name(&name).map_err(|cause| mistake(place, cause))?;
        let section: Section =
            value.try_deserialize().map_err(|it| mistake(place, format!("`{SECTION}.{name}`: {it}")))?;
        let period =
            period(&section.every).map_err(|it| mistake(place.key("every"), format!("`every`: {it}")))?;
        let Section { path, replace, parameters, .. } = section;
        Ok(ScheduledScript {
            name,
            path,
            period,
            replaces: replace.unwrap_or(true),
            parameters,
            origin: place.to_string(),
        })
    };
    BTreeMap::from_iter(sections).into_iter().map(script).collect()
}

pub fn script_name(text: &str) -> Result<String, String> {
    match (1..=100).contains(&text.len()) && !text.contains(char::is_control) {
        true => Ok(text.to_owned()),
        false => Err("a script's name must have 1 to 100 bytes, on one line".to_owned()),
    }
}

pub fn period(text: &str) -> Result<Duration, String> {
    let units = [("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let seconds = units
        .iter()
        .find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * seconds));
    let period = seconds.and_then(|it| Duration::try_from_secs_f64(it).ok()).filter(|it| !it.is_zero());
    period.ok_or_else(|| "write a number and its unit, as in 30s, 5m, 1h or 1d".to_owned())
}
