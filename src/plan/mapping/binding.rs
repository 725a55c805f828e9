//! Which of the mapping's entries is for which table.
//!
//! A mapping goes by name, so a rename in the source would quietly let through what it drops or hashes. Hence a plan remembers
//! to which table and columns each entry applied, and the entry must still fit those.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::{Mapping, TableMapping, section, spelling};
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::schema::{Oid, Schema, Table};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Binding {
    /// The entry's name in the mapping.
    pub name: String,
    pub entry: TableMapping,
    /// The columns that the entry drops, by number, with the names by which it does.
    pub dropped: BTreeMap<i16, String>,
    /// The same for the columns that it hashes.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub hashed: BTreeMap<i16, String>,
    /// The number of each column that it indexes, by the name that the column has or had.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub indexed: BTreeMap<String, i16>,
}

pub fn find_table<'a>(schema: &'a Schema, name: &str) -> Result<&'a Table, SettingError> {
    let is_qualified = |it: &&Table| format!("{}.{}", it.name.schema, it.name.name) == name;
    let is_public = |it: &&Table| it.name.schema == "public" && it.name.name == name;
    let tables = || schema.tables.iter();
    let found = tables().find(|it| spelling(&it.name) == name).or_else(|| tables().find(is_qualified));
    found.or_else(|| tables().find(is_public)).ok_or_else(|| {
        if let Some(it) = schema.left_out.iter().find(|it| spelling(&it.table) == name) {
            return SettingError::new(
                format!("{} is left out, as {}", it.table, it.reason),
                "remove the setting",
            );
        }
        let cause = format!("there is no table `{name}`");
        match tables().find(|it| it.name.name == name) {
            Some(namesake) => {
                SettingError::new(cause, format!("did you mean `{}`?", spelling(&namesake.name)))
            }
            None => {
                let known = Vec::from_iter(tables().map(|it| spelling(&it.name)));
                SettingError::unknown(cause, name, known.iter().map(String::as_str))
            }
        }
    })
}

/// Finds the entry of each of the `chosen` tables, and reports the entries that have no table.
pub fn bind(
    schema: &Schema,
    chosen: &[&Table],
    mapping: &Mapping,
    previous: &BTreeMap<Oid, Binding>,
    diagnostics: &mut Diagnostics,
) -> BTreeMap<Oid, Binding> {
    let (mut named, mut lost) = (HashMap::<Oid, &String>::new(), BTreeMap::new());
    for name in mapping.tables.keys() {
        match find_table(schema, name) {
            Ok(table) => {
                if let Some(other) = named.insert(table.oid, name) {
                    let cause = format!("`{}` is for the same table", section(other));
                    diagnostics.report(
                        Some(&table.name),
                        &section(name),
                        SettingError::new(cause, "merge the two"),
                    );
                }
            }
            Err(error) => _ = lost.insert(name, error),
        }
    }
    let mut bindings = BTreeMap::new();
    for table in chosen {
        let former = previous.get(&table.oid);
        let binding = match (named.get(&table.oid), former) {
            (Some(&name), _) => bind_named(table, name, &mapping.tables[name], former, diagnostics),
            (None, Some(former)) if mapping.tables.contains_key(&former.name) => {
                let is_lost = lost.remove(&former.name).is_some();
                let Some(binding) = bind_renamed(table, former, is_lost, diagnostics) else { continue };
                binding
            }
            (None, _) => continue,
        };
        bindings.insert(table.oid, binding);
    }
    lost.into_iter().for_each(|(name, error)| diagnostics.report(None, &section(name), error));
    bindings
}

fn bind_named(
    table: &Table,
    name: &str,
    entry: &TableMapping,
    former: Option<&Binding>,
    diagnostics: &mut Diagnostics,
) -> Binding {
    let is_unlisted =
        |column: &String, keep: &Vec<String>| !keep.contains(column) && !entry.hide.contains(column);
    let drops = |column: &String| {
        entry.drop.contains(column) || entry.keep.as_ref().is_some_and(|it| is_unlisted(column, it))
    };
    let mut withheld = |(setting, verb): (&str, &str),
                        former: Option<&BTreeMap<i16, String>>,
                        names: &dyn Fn(&String) -> bool| {
        let mut columns = BTreeMap::new();
        for column in &table.columns {
            let former_name = former.and_then(|it| it.get(&column.number)).filter(|name| names(name));
            let is_settled = entry.rename.contains_key(&column.name)
                || drops(&column.name)
                || entry.hash.contains(&column.name);
            if names(&column.name) {
                columns.insert(column.number, column.name.clone());
            } else if let Some(former_name) = former_name.filter(|_| !is_settled) {
                columns.insert(column.number, former_name.clone());
                let cause = format!("a column that it {verb} is now called `{}`", column.name);
                let remedy = format!("name it in `{setting}`; or in `rename`, if the graph may have it");
                diagnostics.report(Some(&table.name), &section(name), SettingError::new(cause, remedy));
            }
        }
        columns
    };
    let dropped = withheld(("drop", "drops"), former.map(|it| &it.dropped), &drops);
    let hashed = withheld(("hash", "hashes"), former.map(|it| &it.hashed), &|name| entry.hash.contains(name));
    let number = |name: &String| {
        let named = table.columns.iter().find(|it| it.name == *name).map(|it| it.number);
        Some((name.clone(), named.or_else(|| former?.indexed.get(name).copied())?))
    };
    let indexed = entry.indexed().filter_map(number).collect();
    Binding { name: name.to_owned(), entry: entry.clone(), dropped, hashed, indexed }
}

/// Reports a table that was renamed away from its entry, and keeps it bound. It loses the entry without an error only
/// if another table has taken its name, and the entry neither dropped nor hashed a column, nor filtered rows.
fn bind_renamed(
    table: &Table,
    former: &Binding,
    is_lost: bool,
    diagnostics: &mut Diagnostics,
) -> Option<Binding> {
    let withholds =
        !former.dropped.is_empty() || !former.entry.hash.is_empty() || former.entry.filter.is_some();
    (is_lost || withholds).then(|| {
        let cause = format!("the table that it was for is now {}", table.name);
        let remedy = format!("give it a section `{}`, or exclude it", section(&spelling(&table.name)));
        diagnostics.report(Some(&table.name), &section(&former.name), SettingError(cause, remedy));
        former.clone()
    })
}
