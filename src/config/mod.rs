//! Settings: flags win over `WALGRAPH_*` variables, which win over the file.

mod console;
mod file;
mod kafka;
mod layers;
mod mapping;
mod name;
mod password;
mod place;
mod scripts;
mod text;

pub use console::ConsoleSettings;
pub use kafka::{DebeziumSettings, Encodings, KafkaSettings};
pub use name::InstanceName;
pub use password::{Password, read_hash_key, read_password};
pub use scripts::{ScheduledScript, ScriptParameters, period, script_name};
pub use text::{NotText, TextDecoder, decode_text, read_text};

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use self::layers::{Given, Layers};
use crate::error::{Result, suggestion};
use crate::plan::{GraphModel, Mapping, Places, TableMapping};

/// Every setting with its default. Being the defaults, the sample cannot drift from them.
const DEFAULTS: &str = include_str!("../../config/walgraph.toml");
pub const FILE_VARIABLE: &str = "WALGRAPH_CONFIG";

pub type Environment = BTreeMap<String, String>;

/// Not `Debug`, since the addresses hold passwords.
#[derive(Clone)]
pub struct Settings {
    pub source: String,
    pub graph: String,
    pub source_password_file: Option<PathBuf>,
    pub graph_password_file: Option<PathBuf>,
    pub hash_key_file: Option<PathBuf>,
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
    /// `None` for no limit.
    pub read_rows_per_second: Option<usize>,
    pub mapping: Mapping,
    pub limits: Limits,
    pub console: ConsoleSettings,
    pub scripts: Vec<ScheduledScript>,
    pub kafka: KafkaSettings,
    pub debezium: DebeziumSettings,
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

    pub fn exceeds(self, limit: Self) -> bool {
        self.rows > limit.rows || self.bytes > limit.bytes
    }
}

impl Limits {
    pub fn smaller(self) -> Self {
        let quarter = |amount: Amount| Amount { rows: amount.rows.div_ceil(4), ..amount };
        Self { window: quarter(self.window), batch: quarter(self.batch) }
    }
}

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
        Ok(Self { scripts: file.scripts, ..layers.settings(file.tables, Places::new(file.places))? })
    }
}

impl Layers {
    fn model(&self) -> Result<GraphModel> {
        let names = GraphModel::NAMES.map(|(name, _)| name);
        self.choice("model", &GraphModel::NAMES).map_err(|error| {
            error.remedy(suggestion(&self.0["model"].value.to_string(), names, "choose one of those"))
        })
    }

    fn settings(&self, tables: BTreeMap<String, TableMapping>, places: Places) -> Result<Settings> {
        let (text, number) = (|key| self.text(key), |key: &str, least, most| self.number(key, least, most));
        let path = |key| self.text_if_any(key).map(|path| path.map(PathBuf::from));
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
            hash_key_file: path("hash_key_file")?,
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
            workers: self.number_or_auto("workers", 1, 64)?,
            timeout: Duration::from_secs(number("timeout_seconds", 3, 86_400)? as u64),
            max_row_bytes: number("max_row_bytes", 1 << 20, 1_000_000_000)?,
            read_rows_per_second: Some(number("read.rows_per_second", 0, 1_000_000_000)?)
                .filter(|&it| it > 0),
            ready_lag_seconds: self
                .get("ready_lag_seconds", "a number above 0", |it: f64| (it > 0.0).then_some(it))?,
            mapping: Mapping {
                include: self.patterns("tables.include")?,
                exclude: self.patterns("tables.exclude")?,
                label_prefix,
                drop: self.column_patterns("mapping.drop")?,
                model: self.model()?,
                tables,
                places,
            },
            limits: Limits { window: amount("window")?, batch: amount("batch")? },
            console: self.console()?,
            scripts: Vec::new(),
            kafka: self.kafka()?,
            debezium: self.debezium()?,
        })
    }
}
