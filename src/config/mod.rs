//! Settings: flags win over `WALGRAPH_*` variables, which win over the file.

mod file;
mod mapping;
mod name;

pub use name::InstanceName;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::error::{Error, Kind, Result, nearest};
use crate::plan::{GraphModel, Mapping, TableMapping};

/// Every setting with its default. Being the defaults, the sample cannot drift from them.
const DEFAULTS: &str = include_str!("../../config/walgraph.toml");
const VARIABLE_PREFIX: &str = "WALGRAPH_";
pub const FILE_VARIABLE: &str = "WALGRAPH_CONFIG";

pub type Environment = BTreeMap<String, String>;

/// Not `Debug`, since the addresses hold passwords.
#[derive(Clone)]
pub struct Settings {
    pub source: String,
    pub graph: String,
    pub source_password_file: Option<PathBuf>,
    pub graph_password_file: Option<PathBuf>,
    pub graph_ca_file: Option<PathBuf>,
    pub graph_cert_file: Option<PathBuf>,
    pub graph_key_file: Option<PathBuf>,
    pub name: InstanceName,
    pub listen: String,
    pub log_format: LogFormat,
    /// `None` leaves it to the number of Neo4j's cores.
    pub workers: Option<usize>,
    pub ready_lag_seconds: f64,
    /// How long a server, or another walgraph, may be silent.
    pub timeout: Duration,
    pub max_row_bytes: usize,
    pub mapping: Mapping,
    pub limits: Limits,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// Of the changes that are folded together and share a checkpoint.
    pub window: Amount,
    /// Of one worker's transaction.
    pub batch: Amount,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Amount {
    pub rows: usize,
    pub bytes: usize,
}

impl Amount {
    pub fn add_row(&mut self, bytes: usize) {
        self.rows += 1;
        self.bytes += bytes;
    }

    pub fn reaches(self, limit: Self) -> bool {
        self.rows >= limit.rows || self.bytes >= limit.bytes
    }
}

impl Limits {
    pub fn smaller(self) -> Self {
        let quarter = |amount: Amount| Amount { rows: amount.rows.div_ceil(4), ..amount };
        Self { window: quarter(self.window), batch: quarter(self.batch) }
    }
}

/// A value, and where the user has to go to change it.
struct Given {
    value: config::Value,
    origin: String,
}

/// By the setting's dotted name.
struct Layers(BTreeMap<String, Given>);

impl Settings {
    /// `flags` holds, for each flag that was given, its name, its setting and its value.
    pub fn load(
        file: Option<&Path>,
        environment: &Environment,
        flags: Vec<(&str, &str, String)>,
    ) -> Result<Self> {
        let mut layers = Layers(file::parse(DEFAULTS, "the defaults")?.settings);
        let from_variable = environment.get(FILE_VARIABLE).filter(|path| !path.is_empty()).map(Path::new);
        let file = file.or(from_variable).map(file::read).transpose()?.unwrap_or_default();
        for (key, given) in file.settings {
            layers.set(key, given)?;
        }
        for (variable, value) in environment {
            layers.set_from_variable(variable, value)?;
        }
        for (flag, key, value) in flags {
            layers.set(key.to_owned(), Given { value: value.into(), origin: format!("--{flag}") })?;
        }
        layers.settings(file.tables)
    }
}

impl Layers {
    fn set(&mut self, key: String, given: Given) -> Result<()> {
        if !self.0.contains_key(&key) {
            let error = Kind::Usage.because(format!("{}: there is no setting `{key}`", given.origin));
            if let Some(meant) = mapping::misplaced(&key) {
                return Err(error.remedy(format!("did you mean `{meant}`?")));
            }
            // A setting in the wrong section is nearer than its spelling says.
            let last = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
            let misplaced = self.0.keys().map(String::as_str).find(|known| last(known) == last(&key));
            let near = nearest(&key, self.0.keys().map(String::as_str));
            let suggestion =
                near.filter(|(edits, _)| *edits <= 2).map(|it| it.1).or(misplaced).or(near.map(|it| it.1));
            return Err(error.remedy(format!("did you mean `{}`?", suggestion.unwrap_or_default())));
        }
        self.0.insert(key, given);
        Ok(())
    }

    fn set_from_variable(&mut self, variable: &str, value: &str) -> Result<()> {
        let Some(rest) = variable.strip_prefix(VARIABLE_PREFIX).filter(|_| variable != FILE_VARIABLE) else {
            return Ok(());
        };
        let spelled: BTreeMap<String, &String> =
            self.0.keys().map(|key| (key.replace('.', "_").to_uppercase(), key)).collect();
        let rest = rest.replace("__", "_");
        if let Some(key) = spelled.get(&rest) {
            return self.set((*key).clone(), Given { value: value.into(), origin: variable.to_owned() });
        }
        // Kubernetes adds variables such as WALGRAPH_PORT for a service of that name, so only a near miss counts.
        let without_section =
            spelled.keys().map(String::as_str).find(|known| known.ends_with(&format!("_{rest}")));
        let near =
            nearest(&rest, spelled.keys().map(String::as_str)).filter(|(edits, _)| edits * 4 <= rest.len());
        match near.map(|it| it.1).or(without_section) {
            Some(meant) => Err(Kind::Usage
                .because(format!("{variable} is no setting"))
                .remedy(format!("did you mean {VARIABLE_PREFIX}{meant}?"))),
            None => Ok(()),
        }
    }

    fn model(&self) -> Result<GraphModel> {
        let names = GraphModel::NAMES.map(|(name, _)| name);
        let named = |name: String| GraphModel::NAMES.iter().find(|it| it.0 == name).map(|it| it.1);
        self.get("model", &format!("one of `{}`", names.join("`, `")), named).map_err(|error| {
            let meant = nearest(&self.0["model"].value.to_string(), names).unwrap_or_default().1;
            error.remedy(format!("did you mean `{meant}`?"))
        })
    }

    fn settings(&self, tables: BTreeMap<String, TableMapping>) -> Result<Settings> {
        let text = |key| self.get(key, "a string", Some::<String>);
        let path = |key| Ok::<_, Error>(Some(text(key)?).filter(|path| !path.is_empty()).map(PathBuf::from));
        let number = |key: &str, least: usize, most: usize| {
            self.get(key, &format!("a whole number from {least} to {most}"), |number: String| {
                number.trim().parse().ok().filter(|number| (least..=most).contains(number))
            })
        };
        let amount = |section: &str| -> Result<Amount> {
            let rows = number(&format!("{section}.rows"), 1, 10_000_000)?;
            Ok(Amount { rows, bytes: number(&format!("{section}.bytes"), 1, 1 << 30)? })
        };
        let label_prefix =
            self.get("mapping.label_prefix", "a string that does not start with `_`", |it: String| {
                (!it.starts_with('_') && !it.contains('\0')).then_some(it)
            })?;
        let is_address =
            |it: &String| it.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        Ok(Settings {
            source: text("source")?,
            graph: text("graph")?,
            source_password_file: path("source_password_file")?,
            graph_password_file: path("graph_password_file")?,
            graph_ca_file: path("graph_ca_file")?,
            graph_cert_file: path("graph_cert_file")?,
            graph_key_file: path("graph_key_file")?,
            name: self.get("name", InstanceName::RULE, InstanceName::new)?,
            listen: self.get("listen", "HOST:PORT", |address| Some(address).filter(is_address))?,
            log_format: self.get("log_format", "`text` or `json`", |it: String| match it.as_str() {
                "text" => Some(LogFormat::Text),
                "json" => Some(LogFormat::Json),
                _ => None,
            })?,
            workers: self.get("workers", "a whole number from 1 to 64, or `auto`", |it: String| match it
                .trim()
            {
                "auto" => Some(None),
                number => number.parse().ok().filter(|number| (1..=64).contains(number)).map(Some),
            })?,
            timeout: Duration::from_secs(number("timeout_seconds", 3, 86_400)? as u64),
            max_row_bytes: number("max_row_bytes", 1 << 20, 1_000_000_000)?,
            ready_lag_seconds: self
                .get("ready_lag_seconds", "a number above 0", |it: f64| (it > 0.0).then_some(it))?,
            mapping: Mapping {
                include: self.patterns("tables.include")?,
                exclude: self.patterns("tables.exclude")?,
                label_prefix,
                model: self.model()?,
                tables,
            },
            limits: Limits { window: amount("window")?, batch: amount("batch")? },
        })
    }

    fn patterns(&self, key: &str) -> Result<Vec<String>> {
        let split = |list: String| {
            Some(list.split(',').map(str::trim).filter(|it| !it.is_empty()).map(Into::into).collect())
        };
        self.get(key, "a list of patterns", Some).or_else(|_| self.get(key, "a list of patterns", split))
    }

    fn get<T: DeserializeOwned, U>(
        &self,
        key: &str,
        expected: &str,
        check: impl Fn(T) -> Option<U>,
    ) -> Result<U> {
        let given = &self.0[key];
        let value = given.value.clone().try_deserialize().ok().and_then(check);
        value.ok_or_else(|| Kind::Usage.because(format!("{}: `{key}` must be {expected}", given.origin)))
    }
}

/// A password on the first line of a file, as secrets are usually mounted.
pub fn read_password(path: &Path) -> Result<String> {
    Ok(file::read_text(path)?.lines().next().unwrap_or_default().to_owned())
}
