//! Warns of columns that the graph would show, and whose names look like those of secrets.

use heck::ToSnakeCase;

use super::mapped_table::{MappedTable, Treatment};
use crate::plan::diagnostics::Diagnostics;
use crate::plan::mapping::drop_patterns::ColumnName;
use crate::plan::mapping::{Mapping, spelling, toml_list};
use crate::schema::Column;
use crate::value::ValueType;

/// Words, or words in a row, that a secret's name has.
const SECRET_WORDS: &[&str] = &[
    "access_key",
    "api_key",
    "apikey",
    "backup_codes",
    "card_number",
    "cvc",
    "cvv",
    "encryption_key",
    "passphrase",
    "passwd",
    "password",
    "private_key",
    "pwd",
    "recovery_codes",
    "salt",
    "secret",
    "session_data",
    "session_key",
    "signing_key",
    "social_security_number",
    "ssn",
    "token",
];

/// The last words of names that only tell something about a secret, such as `token_type`.
const HARMLESS_ENDINGS: &[&str] = &[
    "address",
    "algorithm",
    "endpoint",
    "id",
    "ids",
    "kind",
    "method",
    "name",
    "policy",
    "scope",
    "status",
    "symbol",
    "type",
    "uri",
    "url",
];

/// A column that the table's entry names in `keep` or `rename` is there by choice.
pub fn note_secrets(mapped_tables: &[MappedTable], mapping: &Mapping, diagnostics: &mut Diagnostics) {
    let (mut columns, mut tables) = (Vec::new(), Vec::new());
    for mapped @ MappedTable { table, key, treatments, hashed, .. } in
        mapped_tables.iter().filter(|it| it.entry.keep.is_none())
    {
        let is_secret = |&it: &usize| {
            treatments[it] == Treatment::Shown
                && !hashed.contains_key(&it)
                && looks_secret(&table.columns[it])
        };
        let secrets = (0..mapped.stored_columns().len()).filter(is_secret);
        // A key cannot be dropped.
        if key.iter().flat_map(|key| &key.columns).any(is_secret) {
            tables.push(spelling(&table.name));
        } else {
            let name =
                |it: usize| ColumnName { table: table.name.clone(), column: table.columns[it].name.clone() };
            columns.extend(secrets.map(|it| name(it).pattern()));
        }
    }
    if !columns.is_empty() {
        diagnostics.note(format!(
            "the graph has columns that look like secrets: {}. This line under [mapping] drops them: drop = {}",
            columns.join(", "),
            toml_list(&[&mapping.drop[..], &columns].concat())
        ));
    }
    if !tables.is_empty() {
        diagnostics.note(format!(
            "the graph has tables whose keys look like secrets: {}. This line under [tables] leaves them out: exclude = {}",
            tables.join(", "),
            toml_list(&[&mapping.exclude[..], &tables].concat())
        ));
    }
}

pub fn looks_secret(column: &Column) -> bool {
    let name = format!("_{}_", column.name.to_snake_case());
    can_hold_secret(&column.value_type)
        && SECRET_WORDS.iter().any(|words| name.contains(&format!("_{words}_")))
        && !HARMLESS_ENDINGS.iter().any(|word| name.ends_with(&format!("_{word}_")))
}

/// A flag, a count or a time, such as `password_changed_at`, is none.
fn can_hold_secret(value_type: &ValueType) -> bool {
    match value_type {
        ValueType::Array { element, .. } => can_hold_secret(element),
        other => matches!(
            other,
            ValueType::Text | ValueType::Padded | ValueType::Caseless { .. } | ValueType::Bytes
        ),
    }
}
