//! The configuration file, as far as the oracle follows it. Tables are in `public`, and lists have brackets.

use std::collections::BTreeMap;

use config::{FileFormat, Format, Value};
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Rules {
    /// Empty for the default.
    pub model: String,
    pub hash_key_file: String,
    mapping: Section,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Section {
    drop: Vec<String>,
    tables: BTreeMap<String, Choice>,
}

#[derive(Default, Clone, Deserialize)]
#[serde(default)]
pub struct Choice {
    pub r#as: String,
    pub label: Option<String>,
    pub labels: Vec<String>,
    pub r#type: Option<String>,
    pub from: Vec<String>,
    pub to: Vec<String>,
    pub embed: Vec<String>,
    pub key: Vec<String>,
    pub keep: Option<Vec<String>>,
    pub drop: Vec<String>,
    pub hide: Vec<String>,
    pub rename: BTreeMap<String, String>,
    pub filter: Option<String>,
    pub foreign_keys: Vec<KeyChoice>,
    /// Each is a dotted path.
    pub fields: BTreeMap<String, String>,
    pub compute: BTreeMap<String, String>,
    pub hash: Vec<String>,
    pub label_from: Option<String>,
    pub values: Vec<ValueChoice>,
}

#[derive(Default, Clone, Deserialize)]
#[serde(default)]
pub struct ValueChoice {
    pub column: String,
    pub label: String,
    pub r#type: String,
    pub when: Option<String>,
}

#[derive(Default, Clone, Deserialize)]
#[serde(default)]
pub struct KeyChoice {
    pub columns: Vec<String>,
    pub references: String,
    /// Only of one that the database does not declare.
    pub parent_columns: Vec<String>,
    pub r#type: Option<String>,
    pub direction: String,
    pub ignore: bool,
    pub when: Option<String>,
}

impl Rules {
    pub fn parse(toml: &str) -> Self {
        Value::new(None, FileFormat::Toml.parse(None, toml).unwrap()).try_deserialize().unwrap()
    }

    /// The patterns of `mapping.drop`, as SQL's LIKE takes them.
    pub fn drop_patterns(&self) -> Vec<String> {
        let like = |it: &String| {
            it.replace('\\', "\\\\")
                .replace('_', "\\_")
                .replace('%', "\\%")
                .replace('*', "%")
                .replace('?', "_")
        };
        self.mapping.drop.iter().map(like).collect()
    }

    pub fn tables(&self) -> &BTreeMap<String, Choice> {
        &self.mapping.tables
    }
}
