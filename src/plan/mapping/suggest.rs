//! Suggests foreign keys that a database does not declare, from names and types. The caller checks them against the
//! rows.

use heck::ToSnakeCase;

use super::ForeignKeyMapping;
use crate::plan::Plan;
use crate::schema::{Schema, Table};

/// Words that start the name of a column by which a row refers to another row of its own table.
const SELF_REFERENCE_WORDS: [&str; 8] =
    ["parent", "manager", "boss", "supervisor", "previous", "next", "reply_to", "reports_to"];

pub struct Suggestion<'a> {
    pub child: &'a Table,
    pub parent: &'a Table,
    /// The index of each of the child's columns, and of the parent's column that it would refer to.
    pub pairs: Vec<(usize, usize)>,
    pub evidence: Evidence,
}

/// What speaks for a suggestion. The strongest evidence sorts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// The column is named for the parent, as `customer_id` is, or like the parent's own key.
    Name,
    /// The column is named for the parent's role, as `billing_customer_id` and `parent_id` are.
    Role,
    /// The names say nothing, but both columns are UUIDs, which do not match by chance.
    Type,
}

/// For each set of columns that is no foreign key yet, its candidates, the best first.
pub fn suggestions<'a>(schema: &'a Schema, plan: &Plan) -> Vec<Vec<Suggestion<'a>>> {
    let tables: Vec<&Table> =
        plan.first_parts().filter_map(|it| schema.table(it.oid)).filter(|it| it.readable).collect();
    let mut groups = Vec::new();
    for &child in &tables {
        let chosen = plan.bindings.get(&child.oid).map_or(&[][..], |it| &it.entry.foreign_keys);
        let mut found: Vec<Suggestion> = tables.iter().flat_map(|parent| between(child, parent)).collect();
        found.retain(|it| !it.is_known(chosen) && !it.needs_dropped_column(plan));
        found.sort_by_key(|it| (it.columns(), it.evidence, it.parent.name.schema != child.name.schema));
        for suggestion in found {
            match groups
                .last_mut()
                .filter(|group: &&mut Vec<Suggestion>| group[0].has_columns_of(&suggestion))
            {
                Some(group) => group.push(suggestion),
                None => groups.push(vec![suggestion]),
            }
        }
    }
    groups
}

impl Suggestion<'_> {
    pub fn columns(&self) -> Vec<usize> {
        self.pairs.iter().map(|&(column, _)| column).collect()
    }

    fn has_columns_of(&self, other: &Self) -> bool {
        self.child.oid == other.child.oid && self.columns() == other.columns()
    }

    fn needs_dropped_column(&self, plan: &Plan) -> bool {
        let is_dropped = |table: &Table, column: usize| {
            plan.bindings
                .get(&table.oid)
                .is_some_and(|it| it.dropped.contains_key(&table.columns[column].number))
        };
        self.pairs
            .iter()
            .any(|&(column, target)| is_dropped(self.child, column) || is_dropped(self.parent, target))
    }

    fn is_known(&self, chosen: &[ForeignKeyMapping]) -> bool {
        let (columns, all) = (self.columns(), &self.child.columns);
        self.child
            .foreign_keys
            .iter()
            .any(|key| columns.iter().all(|&it| key.columns().any(|other| other == it)))
            || chosen.iter().any(|key| columns.iter().all(|&it| key.columns.contains(&all[it].name)))
    }
}

fn between<'a>(child: &'a Table, parent: &'a Table) -> Vec<Suggestion<'a>> {
    let mut found = Vec::new();
    let fits = |column: usize, target: usize| child.columns[column].joins(&parent.columns[target]);
    for key in &parent.unique_keys {
        if let [target] = key.columns[..] {
            for column in (0..child.columns.len()).filter(|&column| fits(column, target)) {
                let evidence = evidence(child, column, parent, target, key.primary);
                found.extend(evidence.map(|evidence| Suggestion {
                    child,
                    parent,
                    pairs: vec![(column, target)],
                    evidence,
                }));
            }
        } else if key.primary && child.oid != parent.oid {
            let namesake = |&target: &usize| {
                let column = child.columns.iter().position(|it| it.name == parent.columns[target].name)?;
                fits(column, target).then_some((column, target))
            };
            let pairs: Option<Vec<_>> = key.columns.iter().map(namesake).collect();
            let found_here = pairs.map(|pairs| Suggestion { child, parent, pairs, evidence: Evidence::Name });
            // Two tables with the same key could each be the other's parent.
            found.extend(found_here.filter(|it| !is_primary_key(child, &it.columns())));
        }
    }
    found
}

fn evidence(
    child: &Table,
    column: usize,
    parent: &Table,
    target: usize,
    is_primary: bool,
) -> Option<Evidence> {
    let is_itself = child.oid == parent.oid;
    if is_itself && column == target {
        return None;
    }
    let [name, key, table] = [&child.columns[column].name, &parent.columns[target].name, &parent.name.name]
        .map(|it| it.to_snake_case());
    let stems = stems(&table);
    let is_named_for_parent = stems.iter().any(|stem| key.starts_with(stem.as_str()));
    let is_own_key = is_primary_key(child, &[column]);
    let mut names: Vec<String> =
        stems.iter().flat_map(|stem| [format!("{stem}_{key}"), format!("{stem}{key}")]).collect();
    if is_named_for_parent || (is_primary && !is_own_key && key.len() > 4) {
        names.push(key.clone());
    }
    if is_primary {
        names
            .extend(stems.iter().flat_map(|stem| [stem.clone(), format!("{stem}_id"), format!("id_{stem}")]));
    }
    let is_self_reference =
        is_itself && is_primary && SELF_REFERENCE_WORDS.iter().any(|word| name.starts_with(word));
    if names.contains(&name) {
        Some(Evidence::Name)
    } else if is_self_reference || names.iter().any(|it| name.ends_with(&format!("_{it}"))) {
        Some(Evidence::Role)
    } else {
        (is_primary && !is_own_key && parent.columns[target].type_name == "uuid").then_some(Evidence::Type)
    }
}

fn is_primary_key(table: &Table, columns: &[usize]) -> bool {
    let is_same = |key: &[usize]| key.len() == columns.len() && key.iter().all(|it| columns.contains(it));
    table.unique_keys.iter().any(|key| key.primary && is_same(&key.columns))
}

/// What a row of the table may be called: its name, without a prefix such as `wp_`, and in the singular.
fn stems(table: &str) -> Vec<String> {
    let endings =
        [("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("people", "person"), ("children", "child")];
    let names = [Some(table), table.split_once('_').map(|(_, rest)| rest)];
    let singulars =
        |name: &str| endings.map(|(plural, singular)| Some(name.strip_suffix(plural)?.to_owned() + singular));
    names.into_iter().flatten().flat_map(singulars).flatten().filter(|stem| !stem.is_empty()).collect()
}
