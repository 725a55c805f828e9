//! Guesses which tables are better off as no nodes of their own: link tables, and Django's inheriting models.

use std::collections::{BTreeSet, HashMap};

use super::{Draft, Guesser};
use crate::plan::{Form, Link, PartPlan, Plan};
use crate::schema::Table;

/// A foreign key is the tenant's if at least this many tables have it, and at least one in `TENANT_SHARE` of all.
const LEAST_TENANT_TABLES: usize = 3;
const TENANT_SHARE: usize = 3;

impl Guesser<'_> {
    pub(super) fn guess_forms(&self, plan: &Plan, draft: &mut Draft) {
        let mut uses = HashMap::<_, usize>::new();
        plan.tables
            .iter()
            .flat_map(|part| part.shape.links())
            .for_each(|link| *uses.entry(kind_of(link)).or_default() += 1);
        let least = LEAST_TENANT_TABLES.max(plan.by_table().count().div_ceil(TENANT_SHARE));
        let is_free = |parts: &&[PartPlan]| {
            parts.len() == 1 && plan.referrers().all(|(_, it)| !it.reference().is_to(&parts[0].name))
        };
        for part in plan.by_table().filter(is_free).map(|parts| &parts[0]) {
            let Some(table) = self.schema.table(part.oid) else { continue };
            let mut links = Vec::from_iter(part.shape.links());
            let inherited = links
                .iter()
                .find(|it| matches!(&it.reference.columns[..], [only] if only.ends_with("_ptr_id")));
            if let Some(link) =
                inherited.filter(|it| part.key_names().as_ref() == Some(&it.reference.columns))
            {
                let entry = draft.explain(
                    table,
                    "embed",
                    "It inherits from another model, so both rows are one node.",
                );
                (entry.form, entry.host) = (Some(Form::Embedded), Some(link.reference.columns.clone()));
                continue;
            }
            let tenant = (0..links.len()).max_by_key(|&place| uses[&kind_of(links[place])]);
            let Some(tenant) =
                tenant.map(|place| links.remove(place)).filter(|it| uses[&kind_of(it)] >= least)
            else {
                continue;
            };
            let has_condition = plan.entry(table.oid).is_some_and(|it| it.conditions().next().is_some());
            if let [start, end] = links[..]
                && !has_condition
                && is_link_table(table, [start, end], tenant)
            {
                let reason = format!(
                    "It links two tables. Its third foreign key, {}, is the tenant's.",
                    tenant.reference.columns.join(", ")
                );
                let entry = draft.explain(table, "as", reason);
                entry.form = Some(Form::Relationship);
                (entry.from, entry.to) =
                    (Some(start.reference.columns.clone()), Some(end.reference.columns.clone()));
            }
        }
    }
}

fn kind_of(link: &Link) -> (&[String], &str) {
    (&link.reference.columns, link.reference.parent_label.as_ref())
}

/// The default model's rule for a join table, with the tenant's columns set aside.
fn is_link_table(table: &Table, ends: [&Link; 2], tenant: &Link) -> bool {
    let besides_tenant = |names: &mut dyn Iterator<Item = &String>| {
        BTreeSet::from_iter(names.filter(|it| !tenant.reference.columns.contains(it)).cloned())
    };
    let [start, end] = ends.map(|it| besides_tenant(&mut it.reference.columns.iter()));
    let both = &start | &end;
    let is_all_of = |columns: &mut dyn Iterator<Item = usize>| {
        besides_tenant(&mut columns.map(|it| &table.columns[it].name)) == both
    };
    !start.is_subset(&end)
        && !end.is_subset(&start)
        && table.columns.iter().all(|it| it.not_null || !both.contains(&it.name))
        && (table.unique_keys.iter().any(|key| is_all_of(&mut key.columns.iter().copied()))
            || is_all_of(&mut (0..table.columns.len())))
}
