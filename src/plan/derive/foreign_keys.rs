//! Settles which foreign keys the graph has: those of the catalog that the mapping does not ignore, and those that the
//! mapping declares.

use std::collections::BTreeSet;

use super::SourceFacts;
use super::mapped_table::{MappedTable, find};
use crate::plan::Setting;
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::mapping::binding::find_table;
use crate::plan::mapping::drop_patterns::DroppedColumns;
use crate::plan::mapping::{Direction, ForeignKeyMapping, GraphModel};
use crate::schema::{Column, ForeignKey, Schema};
use crate::value::ValueType;

const SETTING: &str = "foreign_keys";

/// One of the entry's foreign keys, with its index there.
type Choice<'a> = (usize, &'a ForeignKeyMapping);

pub fn settle(
    mapped_tables: &mut [MappedTable],
    schema: &Schema,
    model: GraphModel,
    diagnostics: &mut Diagnostics,
) {
    let settled: Vec<_> =
        mapped_tables.iter().map(|it| keys_of(it, mapped_tables, schema, diagnostics)).collect();
    for (mapped, mut keys) in mapped_tables.iter_mut().zip(settled) {
        if model == GraphModel::Unified
            && keys.extract_if(.., |(key, _)| element_columns(mapped, key, schema).next().is_some()).count()
                > 0
        {
            let error = SettingError::new(
                "the model unified does not support a foreign key on an array or a JSON field",
                "choose another model",
            );
            mapped.report(SETTING, error, diagnostics);
        }
        (mapped.table.foreign_keys, mapped.links) = keys.into_iter().unzip();
        let keys = mapped.table.foreign_keys.iter().enumerate();
        mapped.element_columns = keys
            .filter_map(|(index, key)| Some((index, element_columns(mapped, key, schema).next()?)))
            .collect();
    }
}

/// The foreign key's columns that have several values for one of the parent's.
fn element_columns<'a>(
    child: &'a MappedTable,
    key: &'a ForeignKey,
    schema: &'a Schema,
) -> impl Iterator<Item = usize> {
    let is_array = |target: usize| {
        schema
            .table(key.parent)
            .is_some_and(|it| matches!(it.columns[target].value_type, ValueType::Array { .. }))
    };
    let pairs =
        key.pairs.iter().filter(move |&&(column, target)| child.has_elements(column) && !is_array(target));
    pairs.map(|&(column, _)| column)
}

fn keys_of(
    child: &MappedTable,
    mapped_tables: &[MappedTable],
    schema: &Schema,
    diagnostics: &mut Diagnostics,
) -> Vec<(ForeignKey, ForeignKeyMapping)> {
    let mut keys: Vec<_> = child.table.foreign_keys.iter().map(|key| (key.clone(), None)).collect();
    for choice @ (place, entry) in child.entry.foreign_keys.iter().enumerate() {
        let setting = Setting::item(SETTING, place);
        for mut key in
            child.check(setting, keys_of_entry(child, entry, schema), diagnostics).unwrap_or_default()
        {
            if let Some(&(column, conditional)) = child.conditional_columns.get(&place) {
                keys.retain(|(known, choice)| *known != key || choice.is_some());
                key.pairs.iter_mut().filter(|pair| pair.0 == column).for_each(|pair| pair.0 = conditional);
            }
            match keys.iter_mut().find(|(known, _)| *known == key) {
                Some((_, Some(_))) => {
                    let cause = format!("({}) is there twice", entry.columns.join(", "));
                    child.report(setting, SettingError::new(cause, "merge the two"), diagnostics);
                }
                Some((_, vacant)) => *vacant = Some(choice),
                None => keys.push((key, Some(choice))),
            }
        }
    }
    // The declared foreign keys are sorted in as if the catalog had them, since the order decides names and directions.
    keys.sort_by_key(|(key, _)| key.rank());
    keys.retain(|(key, choice)| {
        let parent = find(mapped_tables, key.parent).filter(|_| choice.is_none_or(|(_, it)| !it.ignore));
        parent.is_some_and(|parent| {
            can_be_stored(child, key, *choice, parent, diagnostics)
                && is_hashed_alike(child, key, parent, diagnostics)
        })
    });
    keys.into_iter()
        .map(|(key, choice)| (key, choice.map(|(_, it)| it.clone()).unwrap_or_default()))
        .collect()
}

/// The foreign keys that an entry is about.
fn keys_of_entry(
    child: &MappedTable,
    choice: &ForeignKeyMapping,
    schema: &Schema,
) -> Result<Vec<ForeignKey>, SettingError> {
    let columns = child.columns(&choice.columns)?;
    let has_columns = |key: &&ForeignKey| key.columns().eq(BTreeSet::from_iter(columns.iter().copied()));
    let declared = || child.table.foreign_keys.iter().filter(has_columns).cloned();
    let Some(parent) = &choice.parent else {
        return child.foreign_key(&choice.columns).map(|_| declared().collect());
    };
    let parent = MappedTable::new(
        find_table(schema, parent)?,
        None,
        (&DroppedColumns::new(), &SourceFacts::default()),
        &mut Diagnostics::default(),
    );
    let same: Vec<ForeignKey> = declared().filter(|key| key.parent == parent.table.oid).collect();
    let primary = parent.table.unique_keys.iter().find(|key| key.primary).or(parent.key.as_ref());
    let targets = match &choice.parent_columns {
        Some(names) => parent.columns(names)?,
        None if !same.is_empty() => return Ok(same),
        None => primary.map(|key| key.columns.clone()).unwrap_or_default(),
    };
    let sorted = |columns: &[usize]| BTreeSet::from_iter(columns.iter().copied());
    let (name, names) = (&parent.table.name, parent.names(targets.iter().copied()).join(", "));
    if !parent.table.unique_keys.iter().any(|key| sorted(&key.columns) == sorted(&targets)) {
        let cause = match targets.is_empty() {
            true => format!("{name} has no key to refer to"),
            false => format!("({names}) of {name} is not unique"),
        };
        return Err(SettingError::new(cause, "`parent_columns` must be the columns of a unique index"));
    }
    if targets.len() != columns.len() {
        let cause = format!("({}) cannot refer to ({names}) of {name}", choice.columns.join(", "));
        return Err(SettingError::new(cause, "give as many `columns` as `parent_columns`"));
    }
    let mut pairs: Vec<_> = columns.into_iter().zip(targets).collect();
    for &(column, target) in &pairs {
        let (own, theirs) = (&child.table.columns[column], &parent.table.columns[target]);
        let element = Column {
            value_type: own.value_type.element().clone(),
            type_name: own.type_name.trim_end_matches("[]").to_owned(),
            ..own.clone()
        };
        if !own.may_equal(theirs) && !element.may_equal(theirs) {
            let cause = format!(
                "`{}` is of the type {}, and cannot refer to `{}` of {name}, which is of the type {}",
                own.name, own.type_name, theirs.name, theirs.type_name
            );
            return Err(SettingError::new(cause, "name a column of a type that can equal the parent's"));
        }
    }
    pairs.sort_unstable();
    let key = ForeignKey { pairs, parent: parent.table.oid };
    if element_columns(child, &key, schema).count() > 1 {
        let cause = format!("more than one of ({}) is an array or a field", choice.columns.join(", "));
        return Err(SettingError::new(cause, "take the single values with `compute`"));
    }
    Ok(vec![key])
}

/// Whether each of the foreign key's columns is hashed just if the parent's is. Otherwise the two are never equal.
fn is_hashed_alike(
    child: &MappedTable,
    key: &ForeignKey,
    parent: &MappedTable,
    diagnostics: &mut Diagnostics,
) -> bool {
    let differs = |(column, target): &&(usize, usize)| {
        child.hashed.contains_key(column) != parent.hashed.contains_key(target)
    };
    let Some(&(column, target)) = key.pairs.iter().find(differs) else { return true };
    let cause = format!(
        "`{}` of {} refers to `{}` of {}, and only one of the two is hashed",
        child.table.columns[column].name,
        child.table.name,
        parent.table.columns[target].name,
        parent.table.name
    );
    let section = if child.hashed.contains_key(&column) { &child.section } else { &parent.section };
    let error = SettingError::new(cause, "hash both, or `ignore` the foreign key");
    diagnostics.report_setting(&child.table.name, (section, "hash".into()), error);
    false
}

/// Whether the graph can have this foreign key. It is kept as properties on both sides, so it cannot use a dropped
/// column.
fn can_be_stored(
    child: &MappedTable,
    key: &ForeignKey,
    choice: Option<Choice>,
    parent: &MappedTable,
    diagnostics: &mut Diagnostics,
) -> bool {
    let sides = key.pairs.iter().flat_map(|&(column, target)| [(child, column), (parent, target)]);
    let Some((owner, column)) = sides.into_iter().find(|(owner, column)| owner.is_dropped(*column)) else {
        return true;
    };
    let (name, columns) = (&owner.table.columns[column].name, child.names(key.columns()).join(", "));
    let wanted = choice.filter(|(_, it)| {
        it.parent.is_some()
            || it.when.is_some()
            || it.relationship_type.is_some()
            || it.direction != Direction::default()
    });
    if wanted.is_some() || child.entry.drop.contains(name) && owner.table.oid == child.table.oid {
        let cause =
            format!("the foreign key ({columns}) needs `{name}` of {}, which is dropped", owner.table.name);
        let remedy = "name the column in `hide`, which stores it as bookkeeping; or `ignore` the foreign key";
        let setting = wanted.map_or("drop".into(), |(place, _)| Setting::item(SETTING, place));
        child.report(setting, SettingError::new(cause, remedy), diagnostics);
    } else {
        diagnostics.note(format!(
            "foreign key ({columns}) of {} is ignored, as {name} of {} is dropped",
            child.table.name, owner.table.name
        ));
    }
    false
}
