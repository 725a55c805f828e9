//! Derives a plan from a schema and a mapping.
//!
//! The steps are: choose the tables; join each to its entry (`mapped_table`, `added_columns`); settle its
//! `foreign_keys`; choose what its rows become (`role_choice`); list its parts (`part_kind`, `link_sets`); give out
//! `names`; and build the parts in load `order`.

mod added_columns;
mod builder;
mod foreign_keys;
mod link_sets;
mod mapped_table;
mod names;
mod order;
mod part_kind;
mod previous_shape;
mod properties;
mod query_indexes;
mod role_choice;
mod secrets;
mod unified;

pub use secrets::looks_secret;

use std::collections::{BTreeSet, HashMap};

use self::builder::PartsBuilder;
use self::link_sets::LinkSet;
use self::mapped_table::MappedTable;
use self::names::Names;
use self::names::requests::NameRequester;
use self::order::parents_first;
use self::part_kind::{Outline, PartKind, outlines};
use self::properties::IndexBudgets;
use self::role_choice::{Role, RoleChoice, choose_role};
use super::diagnostics::{Diagnostics, SettingError};
use super::mapping::binding::{Binding, bind};
use super::mapping::drop_patterns::dropped_columns;
use super::mapping::{Direction, GraphModel, Mapping, matches, section};
use super::{Label, Plan};
use crate::error::close_match;
use crate::schema::{Column, LeftOut, Oid, Schema, Storage, Table};

/// What a derivation needs to know of the source, beyond its schema.
#[derive(Default)]
pub struct SourceFacts {
    /// For a table and the SQL of a computed column: a column of its type, or PostgreSQL's complaint.
    pub computed_types: HashMap<(Oid, String), Result<Column, String>>,
    /// `None` if the source has no key to hash with.
    pub hash_key_id: Option<String>,
}

/// Derives the plan of a mapping that neither computes nor hashes a column.
pub fn derive(schema: &Schema, mapping: &Mapping, instance: &str, previous: &Plan) -> Plan {
    derive_with((schema, &SourceFacts::default()), mapping, instance, previous)
}

/// Derives the plan. `instance` keeps the bookkeeping of several sources apart, and names in `previous` are kept.
pub fn derive_with(
    (schema, facts): (&Schema, &SourceFacts),
    mapping: &Mapping,
    instance: &str,
    previous: &Plan,
) -> Plan {
    let mut diagnostics = Diagnostics { places: mapping.places.clone(), ..Diagnostics::default() };
    let (tables, left_out) = select(schema, mapping, &mut diagnostics);
    let mut bindings = bind(schema, &tables, mapping, &previous.bindings, &mut diagnostics);
    for table in tables.iter().filter(|_| mapping.model == GraphModel::Unified) {
        bindings
            .entry(table.oid)
            .and_modify(|binding| take_what_unified_lacks(table, binding, &mut diagnostics));
    }
    let dropped_by_pattern =
        dropped_columns(&tables, mapping, &bindings, &previous.dropped_by_pattern, &mut diagnostics);
    let mut mapped_tables: Vec<MappedTable> = tables
        .iter()
        .map(|table| {
            MappedTable::new(table, bindings.get(&table.oid), (&dropped_by_pattern, facts), &mut diagnostics)
        })
        .collect();
    foreign_keys::settle(&mut mapped_tables, schema, mapping.model, &mut diagnostics);
    let roles = choose_roles(&mut mapped_tables, mapping.model, &mut diagnostics);
    secrets::note_secrets(&mapped_tables, mapping, &mut diagnostics);
    if mapping.model == GraphModel::Unified {
        mapped_tables = unified::unify(&mapped_tables, &roles, &mut diagnostics);
    }

    let (mut parts, mut requests) = (HashMap::new(), Vec::new());
    for mapped in &mapped_tables {
        let outlines = outlines(mapped, &roles[&mapped.table.oid].role, mapping.model, &mut diagnostics);
        note_unused_settings(mapped, &outlines, &mut diagnostics);
        let (prefix, previous) = (&mapping.label_prefix, previous.parts(&mapped.table.name));
        requests.extend(
            NameRequester { mapped, mapped_tables: &mapped_tables, prefix, previous }.requests(&outlines),
        );
        parts.insert(mapped.table.oid, outlines);
    }
    let (names, budgets) = (Names::assign(requests, &mut diagnostics), IndexBudgets::of(&mapped_tables));
    let mut builder = PartsBuilder::new(
        &mapped_tables,
        &names,
        &budgets,
        (instance, &mapping.label_prefix),
        &mut diagnostics,
    );
    for mapped in parents_first(&mapped_tables) {
        let oid = mapped.table.oid;
        builder.add(mapped, parts.remove(&oid).unwrap_or_default(), &roles[&oid].reason);
    }
    let mut tables = builder.finish();
    query_indexes::add(&mut tables, &mapped_tables, &bindings, &mut diagnostics);
    let mut plan = Plan {
        tables,
        left_out,
        notes: diagnostics.notes,
        mistakes: diagnostics.mistakes,
        bindings,
        dropped_by_pattern,
        places: diagnostics.places,
    };
    set_fills(&mut plan, schema, previous);
    plan.keep_previous_shapes(previous);
    set_taken_labels(&mut plan, previous);
    plan
}

/// Reports and removes the settings that the unified model has no place for, since its nodes mix several tables.
fn take_what_unified_lacks(
    table: &Table,
    Binding { name, entry, .. }: &mut Binding,
    diagnostics: &mut Diagnostics,
) {
    let conditions = entry.foreign_keys.iter_mut().filter_map(|key| key.when.take()).count();
    let used = [
        ("compute", !std::mem::take(&mut entry.compute).is_empty()),
        ("hash", !std::mem::take(&mut entry.hash).is_empty()),
        ("label_from", entry.label_from.take().is_some()),
        ("values", !std::mem::take(&mut entry.values).is_empty()),
        ("foreign_keys", conditions > 0),
    ];
    for (setting, _) in used.into_iter().filter(|(_, is_used)| *is_used) {
        let cause = if setting == "foreign_keys" {
            "the model unified does not support `when`"
        } else {
            "the model unified does not support this setting"
        };
        let error = SettingError::new(cause, "choose another model");
        diagnostics.report_setting(&table.name, (&section(name), setting.into()), error);
    }
}

/// Tells `label_from` which labels it must avoid. One that was taken stays so, since nothing in the graph says
/// whether `Item_` was made of `Item`.
fn set_taken_labels(plan: &mut Plan, previous: &Plan) {
    let given: BTreeSet<Label> = plan.given_labels().cloned().collect();
    for part in &mut plan.tables {
        let Some(label_from) = &mut part.label_from else { continue };
        let former = previous.parts_by_oid(part.oid).iter().filter_map(|it| it.label_from.as_ref());
        label_from.taken = former.flat_map(|it| &it.taken).chain(&given).cloned().collect();
    }
}

/// Takes the fills of new columns from the catalog, and keeps those of the others.
fn set_fills(plan: &mut Plan, schema: &Schema, previous: &Plan) {
    let former: HashMap<_, _> = previous.tables.iter().map(|it| ((it.oid, it.aspect), it)).collect();
    for part in &mut plan.tables {
        let Some((before, table)) = former.get(&(part.oid, part.aspect)).zip(schema.table(part.oid)) else {
            continue;
        };
        for column in part.columns.iter_mut().filter(|it| it.is_plain()) {
            column.fill = match column.number > before.last_column_number {
                true => table.fill(column.number).map(<[u8]>::to_vec),
                false => {
                    before.columns.iter().find(|it| it.number == column.number).and_then(|it| it.fill.clone())
                }
            };
        }
    }
}

fn select<'a>(
    schema: &'a Schema,
    mapping: &Mapping,
    diagnostics: &mut Diagnostics,
) -> (Vec<&'a Table>, Vec<LeftOut>) {
    let (mut tables, mut left_out) = (Vec::new(), schema.left_out.clone());
    for table in &schema.tables {
        match mapping.reason_to_leave_out(&table.name) {
            Some(reason) => left_out.push(LeftOut { table: table.name.clone(), reason }),
            None => tables.push(table),
        }
    }
    for pattern in mapping.include.iter().chain(&mapping.exclude) {
        let names = || schema.tables.iter().map(|table| &table.name);
        let is_left_out_anyway =
            mapping.exclude.contains(pattern) && schema.left_out.iter().any(|it| matches(pattern, &it.table));
        if !is_left_out_anyway && !names().any(|name| matches(pattern, name)) {
            let spellings = Vec::from_iter(
                names().flat_map(|it| [it.name.clone(), format!("{}.{}", it.schema, it.name)]),
            );
            let meant = close_match(pattern, spellings.iter().map(String::as_str));
            let hint = meant.map(|meant| format!("; did you mean `{meant}`?")).unwrap_or_default();
            diagnostics.note(format!("the pattern {pattern} matches no table{hint}"));
        }
    }
    tables.iter().for_each(|table| note_missing_rows(table, &tables, diagnostics));
    left_out.sort_by(|a, b| a.table.cmp(&b.table));
    (tables, left_out)
}

/// Notes the rows that a query of the table shows in PostgreSQL, and that the graph would not have.
fn note_missing_rows(table: &Table, chosen: &[&Table], diagnostics: &mut Diagnostics) {
    let mut left_out = table.heirs.iter().filter(|heir| chosen.iter().all(|it| it.name != **heir));
    let name = &table.name;
    match table.storage {
        Storage::Hypertable => {
            diagnostics.note(format!("{name} is a TimescaleDB hypertable, which walgraph refuses"))
        }
        Storage::Distributed => {
            diagnostics.note(format!("{name} is distributed by Citus, and cannot be followed"))
        }
        Storage::Plain => left_out.next().into_iter().for_each(|heir| {
            diagnostics.note(format!(
                "the graph lacks those rows of {name} that are stored in excluded tables which inherit from it, such as {heir}"
            ))
        }),
    }
}

/// Chooses each table's role. That also settles its key, since an embedded row is found by its foreign key.
fn choose_roles(
    mapped_tables: &mut [MappedTable],
    model: GraphModel,
    diagnostics: &mut Diagnostics,
) -> HashMap<Oid, RoleChoice> {
    let tables = mapped_tables.iter().map(|it| &it.table);
    let referrers: HashMap<Oid, &Table> =
        tables.flat_map(|table| table.foreign_keys.iter().map(move |key| (key.parent, table))).collect();
    let choose = |it: &MappedTable| {
        (
            it.table.oid,
            choose_role(it, mapped_tables, referrers.get(&it.table.oid).copied(), model, diagnostics),
        )
    };
    let roles: HashMap<Oid, RoleChoice> = mapped_tables.iter().map(choose).collect();
    for mapped in mapped_tables {
        if let Role::Embedded(_, key) = &roles[&mapped.table.oid].role {
            mapped.key = Some(*key.clone());
        }
        mapped.check_key(diagnostics);
        mapped.check_added_columns(diagnostics);
    }
    roles
}

/// Notes the settings that have no effect. They are no mistake, since one mapping may serve several models.
fn note_unused_settings(mapped: &MappedTable, outlines: &[Outline], diagnostics: &mut Diagnostics) {
    if diagnostics.mistakes.iter().any(|it| it.table.as_ref() == Some(&mapped.table.name)) {
        return;
    }
    let any = |test: &dyn Fn(&PartKind) -> bool| outlines.iter().any(|it| test(&it.kind));
    let is_link = |key: usize| {
        any(&|it| matches!(it, PartKind::Node { keys, .. } if keys.contains(&key)))
            || any(&|it| matches!(it, PartKind::LinkSet(_, LinkSet::Keys(keys)) if keys.contains(&key)))
            || any(&|it| matches!(*it, PartKind::HostLink(_, other) if other == key))
    };
    let (entry, mut links) = (&mapped.entry, mapped.links.iter().enumerate());
    let has_labels = entry.label.is_some()
        || (!entry.further_labels.is_empty() && !any(&|it| matches!(it, PartKind::Embedded(_))));
    let unused = [
        (
            "label",
            has_labels && !any(&|it| matches!(it, PartKind::Node { .. })),
            "the table's rows are not nodes",
        ),
        (
            "type",
            entry.relationship_type.is_some() && !any(&|it| matches!(it, PartKind::Join(_))),
            "the table's rows are not relationships",
        ),
        (
            "foreign_keys",
            links.any(|(key, it)| {
                (it.relationship_type.is_some() || it.direction != Direction::default()) && !is_link(key)
            }),
            "a foreign key that has a `type` or `direction` here does not give a relationship of its own",
        ),
    ];
    for (setting, _, reason) in unused.into_iter().filter(|(_, is_unused, _)| *is_unused) {
        diagnostics.note(format!("`{}` has no effect, as {reason}", mapped.setting(setting)));
    }
}
