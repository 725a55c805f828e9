//! Gives each part the indexes that `indexes`, `search` and `vectors` ask for.

use std::collections::{BTreeMap, HashMap};

use super::mapped_table::{MappedTable, find};
use super::names::underscored;
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::mapping::binding::Binding;
use crate::plan::{Content, IndexKind, PartPlan, Property, PropertyName, QueryIndex, names_of};
use crate::schema::{Column, Oid};
use crate::value::ValueType;

/// What an index is on.
enum Indexed<'a> {
    Column(&'a Column),
    Field(&'a str),
}

pub fn add(
    parts: &mut [PartPlan],
    mapped_tables: &[MappedTable],
    bindings: &BTreeMap<Oid, Binding>,
    diagnostics: &mut Diagnostics,
) {
    // What each name was given to. The parts of a clique have one type, and so share their indexes.
    let mut named = HashMap::<String, (String, IndexKind, Vec<PropertyName>)>::new();
    for parts in parts.chunk_by_mut(|a, b| a.oid == b.oid) {
        let Some((mapped, binding)) = find(mapped_tables, parts[0].oid).zip(bindings.get(&parts[0].oid))
        else {
            continue;
        };
        let entry = &mapped.entry;
        let ranges = entry.indexes.iter().map(|names| ("indexes", IndexKind::Range, &names[..]));
        let search =
            [("search", IndexKind::Fulltext, &entry.search[..])].into_iter().filter(|it| !it.2.is_empty());
        let vectors = entry.vectors.chunks(1).map(|names| ("vectors", IndexKind::Vector, names));
        for (setting, kind, names) in ranges.chain(search).chain(vectors) {
            let indexed =
                names.iter().map(|name| indexed(mapped, binding, (name, kind), diagnostics)).collect();
            let Some(indexed): Option<Vec<Indexed>> = mapped.check(setting, indexed, diagnostics) else {
                continue;
            };
            let mut is_shown = false;
            for part in parts.iter_mut() {
                let Some(properties) =
                    indexed.iter().map(|it| property(part, it)).collect::<Option<Vec<_>>>()
                else {
                    continue;
                };
                is_shown = true;
                if kind == IndexKind::Range && properties == names_of(part.identity()) {
                    continue;
                }
                let subject = if kind == IndexKind::Fulltext { "search".to_owned() } else { names.join("_") };
                let definition = (part.shape.token().to_owned(), kind, properties.clone());
                let name = underscored(&format!("walgraph_{}_{subject}", part.shape.token()), |name| {
                    named.get(name).is_none_or(|it| *it == definition)
                });
                named.insert(name.clone(), definition);
                part.indexes.push(QueryIndex { name, kind, properties });
            }
            if !is_shown {
                let cause = format!("nothing in the graph has the properties ({})", names.join(", "));
                mapped.report(
                    setting,
                    SettingError::new(cause, "name columns that are neither dropped nor hidden"),
                    diagnostics,
                );
            }
        }
    }
}

fn indexed<'a>(
    mapped: &'a MappedTable,
    binding: &Binding,
    (name, kind): (&'a String, IndexKind),
    diagnostics: &mut Diagnostics,
) -> Result<Indexed<'a>, SettingError> {
    if mapped.entry.fields.contains_key(name) {
        return Ok(Indexed::Field(name));
    }
    let columns = &mapped.table.columns;
    let column = match (
        mapped.column(name),
        columns.iter().find(|it| binding.indexed.get(name) == Some(&it.number)),
    ) {
        (Err(_), Some(renamed)) => {
            diagnostics.note(format!(
                "the index on `{name}` of {} follows that column to its new name, `{}`",
                mapped.table.name, renamed.name
            ));
            renamed
        }
        (named, _) => &columns[named?],
    };
    let is_list = matches!(column.value_type, ValueType::Array { .. });
    let remedy = match (kind, column.value_type.element()) {
        (IndexKind::Range, _)
        | (IndexKind::Fulltext, ValueType::Text | ValueType::Padded | ValueType::Caseless { .. })
        | (IndexKind::Vector, ValueType::Vector) => return Ok(Indexed::Column(column)),
        (
            IndexKind::Vector,
            ValueType::Real | ValueType::Double | ValueType::Numeric | ValueType::Integer,
        ) if is_list => return Ok(Indexed::Column(column)),
        (IndexKind::Fulltext, _) => "name columns of text",
        (IndexKind::Vector, _) => "name a vector, or an array of numbers",
    };
    Err(SettingError::new(format!("`{name}` is of the type {}", column.type_name), remedy))
}

fn property(part: &PartPlan, indexed: &Indexed) -> Option<PropertyName> {
    let is_it = |it: &&Property| match (indexed, &it.content) {
        (Indexed::Column(column), Content::Value(place)) => part.columns[*place].number == column.number,
        (Indexed::Field(name), Content::Field(..)) => it.name.0 == *name,
        _ => false,
    };
    part.properties.iter().filter(|it| !it.name.is_bookkeeping()).find(is_it).map(|it| it.name.clone())
}
