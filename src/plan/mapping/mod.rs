//! The user's mapping, as it was written. Whether it fits the source shows only when a plan is derived.

pub mod binding;
pub mod complete;
pub mod drop_patterns;
pub mod setting;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use self::setting::{Places, Setting};
use crate::error::{Kind, Result};
use crate::schema::TableName;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mapping {
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    pub label_prefix: String,
    /// Patterns of the form `table.column`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drop: Vec<String>,
    pub model: GraphModel,
    /// Each table's entry, by the table's name as the file spells it.
    pub tables: BTreeMap<String, TableMapping>,
    #[serde(skip)]
    pub places: Places,
}

/// The rules for all that the mapping leaves open.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GraphModel {
    #[default]
    Natural,
    Nodes,
    Compact,
    Clique,
    Attributes,
    Unified,
}

/// What a table's rows are in the graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    Node,
    Relationship,
    Clique,
    Embedded,
}

/// One table's entry in the mapping. It names a foreign key by its columns.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TableMapping {
    pub form: Option<Form>,
    pub label: Option<String>,
    pub further_labels: Vec<String>,
    pub relationship_type: Option<String>,
    pub from: Option<Vec<String>>,
    pub to: Option<Vec<String>>,
    /// The foreign key to the node that takes the columns, where more than one could be meant.
    pub host: Option<Vec<String>>,
    pub key: Option<Vec<String>>,
    pub keep: Option<Vec<String>>,
    pub drop: Vec<String>,
    pub hide: Vec<String>,
    pub rename: BTreeMap<String, String>,
    pub filter: Option<String>,
    /// For each property that is taken from JSON, the column and then the path within it.
    pub fields: BTreeMap<String, Vec<String>>,
    pub foreign_keys: Vec<ForeignKeyMapping>,
    /// The SQL of each computed column, by its name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub compute: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hash: Vec<String>,
    /// The columns that hold points on the earth.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_from: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<ValueMapping>,
    /// The columns of each range index.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<Vec<String>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub search: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub vectors: Vec<String>,
}

/// A column whose values are nodes, which all rows with the same value share.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ValueMapping {
    pub column: String,
    pub label: Option<String>,
    pub relationship_type: Option<String>,
    /// The condition in SQL under which a row's value counts.
    pub when: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ForeignKeyMapping {
    pub columns: Vec<String>,
    /// The parent's table. If it is given, the database need not declare the foreign key.
    pub parent: Option<String>,
    pub parent_columns: Option<Vec<String>>,
    pub relationship_type: Option<String>,
    pub direction: Direction,
    pub ignore: bool,
    /// The condition in SQL under which a row has this foreign key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    #[default]
    ToParent,
    FromParent,
}

impl TableMapping {
    /// The SQL that must be true or false for a row, with the setting that has it.
    pub fn conditions(&self) -> impl Iterator<Item = (Setting<'_>, &str)> {
        let of_keys = self
            .foreign_keys
            .iter()
            .enumerate()
            .map(|(index, it)| (Setting::item("foreign_keys", index), &it.when));
        let of_values =
            self.values.iter().enumerate().map(|(index, it)| (Setting::item("values", index), &it.when));
        let all = [("filter".into(), &self.filter)]
            .into_iter()
            .chain(of_keys.chain(of_values).map(|(it, sql)| (it.key("when"), sql)));
        all.filter_map(|(setting, sql)| Some((setting, sql.as_deref()?)))
    }

    pub fn computations(&self) -> impl Iterator<Item = (Setting<'_>, &str)> {
        self.compute.iter().map(|(name, sql)| (Setting::from("compute").key(name), sql.as_str()))
    }

    /// The columns and fields that `indexes`, `search` and `vectors` name.
    pub fn indexed(&self) -> impl Iterator<Item = &String> {
        self.indexes.iter().flatten().chain(&self.search).chain(&self.vectors)
    }
}

impl GraphModel {
    pub const NAMES: [(&str, Self); 6] = [
        ("natural", Self::Natural),
        ("nodes", Self::Nodes),
        ("compact", Self::Compact),
        ("clique", Self::Clique),
        ("attributes", Self::Attributes),
        ("unified", Self::Unified),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

impl Mapping {
    pub fn require_live(&self) -> Result<()> {
        if self.model != GraphModel::Unified {
            return Ok(());
        }
        Err(Kind::Usage.because("the model unified depends on the data, so it cannot be followed").remedy(
            "use it with `load` or `export`; in a live graph, the mapping's `embed` merges one-to-one tables",
        ))
    }

    pub fn reason_to_leave_out(&self, table: &TableName) -> Option<String> {
        if let Some(pattern) = self.exclude.iter().find(|pattern| matches(pattern, table)) {
            return Some(format!("excluded by {pattern}"));
        }
        let included = self.include.is_empty() || self.include.iter().any(|pattern| matches(pattern, table));
        (!included).then(|| "not included".to_owned())
    }
}

/// Whether a pattern matches the table's name, with or without its schema.
pub fn matches(pattern: &str, table: &TableName) -> bool {
    let pattern = WildMatch::new(pattern);
    pattern.matches(&table.name) || pattern.matches(&format!("{}.{}", table.schema, table.name))
}

/// The name by which a mapping refers to a table. No two tables have the same one.
pub fn spelling(table: &TableName) -> String {
    let is_bare = table.schema == "public" && !table.name.contains('.');
    if is_bare { table.name.clone() } else { table.to_string() }
}

/// A name as the key of a TOML table.
pub fn toml_key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "_-".contains(it));
    if is_bare { name.to_owned() } else { toml_string(name) }
}

pub fn toml_string(text: &str) -> String {
    // TOML's escapes include JSON's, but it has one more control character.
    serde_json::json!(text).to_string().replace('\u{7f}', "\\u007F")
}

pub fn toml_list(texts: &[String]) -> String {
    format!("[{}]", Vec::from_iter(texts.iter().map(|text| toml_string(text))).join(", "))
}

/// The dotted name of a table's section in the file.
pub fn section(entry: &str) -> String {
    format!("mapping.tables.{}", toml_key(entry))
}
