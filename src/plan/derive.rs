//! From a schema and a mapping to a plan, step by step.

use std::collections::HashMap;

use super::binding::bind;
use super::draft::Draft;
use super::fate::{Fate, Role, decide};
use super::mapping::{Direction, GraphModel, Mapping, matches};
use super::names::Names;
use super::order::parents_first;
use super::outline::{Figure, Outline, outlines};
use super::properties::Rooms;
use super::remarks::Remarks;
use super::requests::Requester;
use super::subject::Subject;
use super::{Plan, references, unified};
use crate::schema::{LeftOut, Oid, Schema, Table};

/// `instance` keeps the bookkeeping of several sources apart; names in `previous` are kept.
pub fn derive(schema: &Schema, mapping: &Mapping, instance: &str, previous: &Plan) -> Plan {
    let mut remarks = Remarks::default();
    let (tables, left_out) = select(schema, mapping, &mut remarks);
    let bindings = bind(schema, &tables, mapping, &previous.bindings, &mut remarks);
    let mut subjects: Vec<Subject> =
        tables.iter().map(|table| Subject::new(table, bindings.get(&table.oid), &mut remarks)).collect();
    references::settle(&mut subjects, schema, &mut remarks);
    let fates = fates(&mut subjects, mapping.model, &mut remarks);
    if mapping.model == GraphModel::Unified {
        subjects = unified::unify(&subjects, &fates, &mut remarks);
    }

    let (mut parts, mut requests) = (HashMap::new(), Vec::new());
    for subject in &subjects {
        let outlines = outlines(subject, &fates[&subject.table.oid].role, mapping.model, &mut remarks);
        note_idle_settings(subject, &outlines, &mut remarks);
        let (prefix, previous) = (&mapping.label_prefix, previous.parts(&subject.table.name));
        requests.extend(Requester { subject, subjects: &subjects, prefix, previous }.requests(&outlines));
        parts.insert(subject.table.oid, outlines);
    }
    let (names, rooms) = (Names::assign(requests, &mut remarks), Rooms::of(&subjects));
    let mut draft = Draft::new(&subjects, &names, &rooms, instance, &mut remarks);
    for subject in parents_first(&subjects) {
        let oid = subject.table.oid;
        draft.add(subject, parts.remove(&oid).unwrap_or_default(), &fates[&oid].reason);
    }
    let mut plan =
        Plan { tables: draft.finish(), left_out, notes: remarks.notes, mistakes: remarks.mistakes, bindings };
    plan.hold_mistaken_tables(previous);
    plan
}

fn select<'a>(
    schema: &'a Schema,
    mapping: &Mapping,
    remarks: &mut Remarks,
) -> (Vec<&'a Table>, Vec<LeftOut>) {
    let (mut tables, mut left_out) = (Vec::new(), schema.left_out.clone());
    for table in &schema.tables {
        match mapping.reason_to_leave_out(&table.name) {
            Some(reason) => left_out.push(LeftOut { table: table.name.clone(), reason }),
            None => tables.push(table),
        }
    }
    for pattern in mapping.include.iter().chain(&mapping.exclude) {
        if !schema.tables.iter().any(|table| matches(pattern, &table.name)) {
            remarks.note(format!("the pattern {pattern} matches no table"));
        }
    }
    left_out.sort_by(|a, b| a.table.cmp(&b.table));
    (tables, left_out)
}

/// Also settles the keys.
fn fates(subjects: &mut [Subject], model: GraphModel, remarks: &mut Remarks) -> HashMap<Oid, Fate> {
    let tables = subjects.iter().map(|it| &it.table);
    let referrers: HashMap<Oid, &Table> =
        tables.flat_map(|table| table.foreign_keys.iter().map(move |key| (key.parent, table))).collect();
    let fate = |it: &Subject| {
        (it.table.oid, decide(it, subjects, referrers.get(&it.table.oid).copied(), model, remarks))
    };
    let fates: HashMap<Oid, Fate> = subjects.iter().map(fate).collect();
    for subject in subjects {
        if let Role::Embedded(_, key) = &fates[&subject.table.oid].role {
            subject.key = Some(*key.clone());
        }
        subject.check_key(remarks);
    }
    fates
}

/// They are no mistake, since one mapping may serve several models.
fn note_idle_settings(subject: &Subject, outlines: &[Outline], remarks: &mut Remarks) {
    if remarks.mistakes.iter().any(|it| it.table.as_ref() == Some(&subject.table.name)) {
        return;
    }
    let any = |test: &dyn Fn(&Figure) -> bool| outlines.iter().any(|it| test(&it.figure));
    let is_link = |key: usize| {
        any(&|it| matches!(it, Figure::Node(keys) if keys.contains(&key)))
            || any(&|it| matches!(*it, Figure::HostLink(_, other) if other == key))
    };
    let (entry, mut links) = (&subject.entry, subject.links.iter().enumerate());
    let has_labels = entry.label.is_some() || !entry.further_labels.is_empty();
    let idle = [
        ("label", has_labels && !any(&|it| matches!(it, Figure::Node(_))), "the rows are no nodes"),
        (
            "type",
            entry.relationship_type.is_some() && !any(&|it| matches!(it, Figure::Join(_))),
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
    for (setting, _, reason) in idle.into_iter().filter(|(_, is_idle, _)| *is_idle) {
        remarks.note(format!("`{}` has no effect, as {reason}", subject.setting(setting)));
    }
}
