//! Names one setting of a table's entry, and finds its line in the configuration file.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::toml_key;

/// A setting within a table's section, such as `label`, `compute.name`, or `column` in the second of `values`.
#[derive(Debug, Clone, Copy)]
pub struct Setting<'a> {
    name: &'a str,
    item: Option<usize>,
    key: Option<&'a str>,
}

impl<'a> From<&'a str> for Setting<'a> {
    fn from(name: &'a str) -> Self {
        Self { name, item: None, key: None }
    }
}

impl<'a> Setting<'a> {
    /// One of the sections in a list of them.
    pub fn item(name: &'a str, index: usize) -> Self {
        Self { name, item: Some(index), key: None }
    }

    pub fn key(self, key: &'a str) -> Self {
        Self { key: Some(key), ..self }
    }

    /// The dotted name that messages give it.
    pub fn name_in(self, section: &str) -> String {
        Self { item: None, ..self }.path_in(section)
    }

    /// The name by which [`Places`] has it.
    pub fn path_in(self, section: &str) -> String {
        let item = self.item.map(|index| format!("[{index}]")).unwrap_or_default();
        let key = self.key.map(|key| format!(".{}", toml_key(key))).unwrap_or_default();
        format!("{section}.{}{item}{key}", self.name)
    }
}

/// The file and line of each section and setting, by its path. A mapping that was stored has none.
#[derive(Debug, Clone, Default)]
pub struct Places(Arc<BTreeMap<String, String>>);

impl Places {
    pub fn new(by_path: BTreeMap<String, String>) -> Self {
        Self(Arc::new(by_path))
    }

    /// A setting that the file lacks is blamed on what would hold it.
    pub fn of(&self, path: &str) -> Option<String> {
        let holders = path.rmatch_indices(['.', '[']).map(|(end, _)| &path[..end]);
        [path].into_iter().chain(holders).find_map(|path| self.0.get(path)).cloned()
    }
}

/// Moving a line changes no mapping.
impl PartialEq for Places {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
