//! Derives a plan from a schema and a mapping.
//!
//! The steps are: choose the tables; join each to its entry (`mapped_table`); settle its `foreign_keys`; choose what
//! its rows become (`role_choice`); list its parts (`part_kind`); give out `names`; and build the parts in load
//! `order`.

mod builder;
mod foreign_keys;
mod mapped_table;
mod names;
mod order;
mod part_kind;
mod previous_shape;
mod properties;
mod role_choice;
mod secrets;
mod unified;

use std::collections::HashMap;

use self::builder::PartsBuilder;
use self::mapped_table::MappedTable;
use self::names::Names;
use self::names::requests::NameRequester;
use self::order::parents_first;
use self::part_kind::{Outline, PartKind, outlines};
use self::properties::IndexBudgets;
use self::role_choice::{Role, RoleChoice, choose_role};
use super::Plan;
use super::diagnostics::Diagnostics;
use super::mapping::binding::bind;
use super::mapping::drop_patterns::dropped_columns;
use super::mapping::{Direction, GraphModel, Mapping, matches};
use crate::error::close_match;
use crate::schema::{LeftOut, Oid, Schema, Storage, Table};

/// Derives the plan. `instance` keeps the bookkeeping of several sources apart, and names in `previous` are kept.
pub fn derive(schema: &Schema, mapping: &Mapping, instance: &str, previous: &Plan) -> Plan {
    let mut diagnostics = Diagnostics::default();
    let (tables, left_out) = select(schema, mapping, &mut diagnostics);
    let bindings = bind(schema, &tables, mapping, &previous.bindings, &mut diagnostics);
    let dropped_by_pattern =
        dropped_columns(&tables, mapping, &bindings, &previous.dropped_by_pattern, &mut diagnostics);
    let mut mapped_tables: Vec<MappedTable> = tables
        .iter()
        .map(|table| MappedTable::new(table, bindings.get(&table.oid), &dropped_by_pattern, &mut diagnostics))
        .collect();
    foreign_keys::settle(&mut mapped_tables, schema, &mut diagnostics);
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
    let mut builder = PartsBuilder::new(&mapped_tables, &names, &budgets, instance, &mut diagnostics);
    for mapped in parents_first(&mapped_tables) {
        let oid = mapped.table.oid;
        builder.add(mapped, parts.remove(&oid).unwrap_or_default(), &roles[&oid].reason);
    }
    let mut plan = Plan {
        tables: builder.finish(),
        left_out,
        notes: diagnostics.notes,
        mistakes: diagnostics.mistakes,
        bindings,
        dropped_by_pattern,
    };
    set_fills(&mut plan, schema, previous);
    plan.keep_previous_shapes(previous);
    plan
}

/// Takes the fills of new columns from the catalog, and keeps those of the others.
fn set_fills(plan: &mut Plan, schema: &Schema, previous: &Plan) {
    let former: HashMap<_, _> = previous.tables.iter().map(|it| ((it.oid, it.aspect), it)).collect();
    for part in &mut plan.tables {
        let Some((before, table)) = former.get(&(part.oid, part.aspect)).zip(schema.table(part.oid)) else {
            continue;
        };
        for column in &mut part.columns {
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
                "the graph lacks the rows of {name} that are in heirs which are left out, such as {heir}"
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
        any(&|it| matches!(it, PartKind::Node(keys) if keys.contains(&key)))
            || any(&|it| matches!(*it, PartKind::HostLink(_, other) if other == key))
    };
    let (entry, mut links) = (&mapped.entry, mapped.links.iter().enumerate());
    let has_labels = entry.label.is_some() || !entry.further_labels.is_empty();
    let unused = [
        ("label", has_labels && !any(&|it| matches!(it, PartKind::Node(_))), "the rows are no nodes"),
        (
            "type",
            entry.relationship_type.is_some() && !any(&|it| matches!(it, PartKind::Join(_))),
            "the rows are no relationships",
        ),
        (
            "foreign_keys",
            links.any(|(key, it)| {
                (it.relationship_type.is_some() || it.direction != Direction::default()) && !is_link(key)
            }),
            "one that has a type or direction is no relationship of its own",
        ),
    ];
    for (setting, _, reason) in unused.into_iter().filter(|(_, is_unused, _)| *is_unused) {
        diagnostics.note(format!("`{}` has no effect, as {reason}", mapped.setting(setting)));
    }
}
