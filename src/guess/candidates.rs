//! Finds the foreign keys that a database does not declare, as far as names and types tell. `keys` tries them on the rows.

use heck::ToSnakeCase;

use super::words::singular;
use crate::schema::{Column, Table};
use crate::value::ValueType;

/// Words that start the name of a column by which a row refers to another row of its own table.
const SELF_REFERENCE_WORDS: [&str; 8] =
    ["parent", "manager", "boss", "supervisor", "previous", "next", "reply_to", "reports_to"];

pub struct Candidate<'a> {
    pub parent: &'a Table,
    /// The index of each of the child's columns, and of the parent's column that it would refer to.
    pub pairs: Vec<(usize, usize)>,
    pub evidence: Evidence,
}

/// What speaks for a candidate. The strongest evidence sorts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// The column is named for that very table, as `customer_id` is for `customers`.
    Name,
    /// The same, but for a prefix that the two tables share, as in `wp_posts` and `wp_comments`.
    NameAfterPrefix,
    /// The columns have the names of the parent's key, and that key is no reference itself.
    Key,
    /// The column is named for the parent's role, as `billing_customer_id` and `parent_id` are.
    Role,
    /// The names say nothing, but both columns are UUIDs, which do not match by chance.
    Type,
}

impl Candidate<'_> {
    pub fn columns(&self) -> Vec<usize> {
        self.pairs.iter().map(|&(column, _)| column).collect()
    }
}

/// For each set of the child's columns, the candidates with the strongest evidence. The weaker ones do not count even
/// if those fail, since they would match by chance.
pub fn candidates<'a>(child: &Table, tables: &[&'a Table]) -> Vec<Vec<Candidate<'a>>> {
    let rank = |it: &Candidate| (it.evidence, it.parent.name.schema != child.name.schema);
    let mut found = Vec::from_iter(tables.iter().flat_map(|parent| between(child, parent)));
    found.retain(|it| it.evidence != Evidence::Key || !is_side_table(it.parent, tables));
    found.sort_by_key(|it| (it.columns(), rank(it)));
    let mut groups: Vec<Vec<Candidate>> = Vec::new();
    for candidate in found {
        match groups.last_mut().filter(|group| group[0].columns() == candidate.columns()) {
            Some(group) if rank(&group[0]) == rank(&candidate) => group.push(candidate),
            Some(_) => {}
            None => groups.push(vec![candidate]),
        }
    }
    let fits = |it: &Candidate| {
        it.pairs.iter().all(|&(column, target)| fits(&child.columns[column], &it.parent.columns[target]))
    };
    groups.iter_mut().for_each(|group| group.retain(fits));
    groups.retain(|group| !group.is_empty());
    groups
}

/// Whether the column, or each of its elements, can be compared with the key.
fn fits(column: &Column, key: &Column) -> bool {
    match &column.value_type {
        ValueType::Array { element, .. } => {
            let is_alike = **element == ValueType::Integer
                || column.type_name.strip_suffix("[]") == Some(&key.type_name);
            **element == key.value_type && is_alike && !key.nondeterministic
        }
        _ => column.joins(key),
    }
}

/// Whether the table's key only repeats another table's, as that of `customer_details` does.
fn is_side_table(table: &Table, tables: &[&Table]) -> bool {
    let Some(key) = table.unique_keys.iter().find(|key| key.primary) else { return false };
    let is_named = |it: Candidate| it.evidence < Evidence::Key && it.columns() == key.columns;
    table
        .foreign_keys
        .iter()
        .any(|it| it.pairs.len() == key.columns.len() && it.columns().all(|it| key.columns.contains(&it)))
        || tables.iter().flat_map(|other| between(table, other)).any(is_named)
}

fn between<'a>(child: &Table, parent: &'a Table) -> Vec<Candidate<'a>> {
    let mut found = Vec::new();
    for key in &parent.unique_keys {
        if let [target] = key.columns[..] {
            let names = Names::of(child, parent, target, key.primary);
            for column in (0..child.columns.len()).filter(|&it| child.oid != parent.oid || it != target) {
                found.extend(names.evidence(child, column).map(|evidence| Candidate {
                    parent,
                    pairs: vec![(column, target)],
                    evidence,
                }));
            }
        } else if key.primary && child.oid != parent.oid {
            let namesake = |&target: &usize| {
                Some((child.columns.iter().position(|it| it.name == parent.columns[target].name)?, target))
            };
            let pairs: Option<Vec<_>> = key.columns.iter().map(namesake).collect();
            let found_here = pairs.map(|pairs| Candidate { parent, pairs, evidence: Evidence::Key });
            // Two tables with the same key could each be the other's parent.
            found.extend(
                found_here.filter(|it| !is_primary_key(child, &it.columns()) && !are_siblings(child, it)),
            );
        }
    }
    found
}

/// Whether the tables may have the same columns only because they have the same parent: some of the columns are a
/// declared foreign key, and none is named for the candidate.
fn are_siblings(child: &Table, Candidate { parent, pairs, .. }: &Candidate) -> bool {
    let is_declared =
        |column: usize| child.foreign_keys.iter().any(|key| key.columns().any(|it| it == column));
    let is_named = |column: usize| {
        child.columns[column].name.to_snake_case().starts_with(&singular(&parent.name.name.to_snake_case()))
    };
    pairs.iter().any(|it| is_declared(it.0)) && !pairs.iter().any(|it| is_named(it.0))
}

/// What a column that refers to one of the parent's may be called.
struct Names {
    exact: Vec<String>,
    after_prefix: Vec<String>,
    /// The name of the parent's primary key, if that says more than `id` or `name` does.
    key: Option<String>,
    is_own_table: bool,
    is_uuid: bool,
}

impl Names {
    fn of(child: &Table, parent: &Table, target: usize, is_primary: bool) -> Self {
        let (table, key) = (parent.name.name.to_snake_case(), parent.columns[target].name.to_snake_case());
        let names = |table: &str| {
            let for_stem = |stem: String| {
                let of_key = [format!("{stem}_{key}"), format!("{stem}{key}")]
                    .into_iter()
                    .chain(key.starts_with(&format!("{stem}_")).then(|| key.clone()));
                of_key.chain(
                    [format!("{stem}_id"), format!("id_{stem}"), stem].into_iter().filter(|_| is_primary),
                )
            };
            Vec::from_iter([singular(table), table.to_owned()].into_iter().flat_map(for_stem))
        };
        let shared = table
            .split_once('_')
            .filter(|(prefix, _)| child.name.name.to_snake_case().starts_with(&format!("{prefix}_")));
        Self {
            exact: names(&table),
            after_prefix: shared.map(|(_, rest)| names(rest)).unwrap_or_default(),
            key: Some(key.clone()).filter(|it| is_primary && it.len() > 4),
            is_own_table: is_primary && child.oid == parent.oid,
            is_uuid: is_primary && parent.columns[target].type_name == "uuid",
        }
    }

    fn evidence(&self, child: &Table, column: usize) -> Option<Evidence> {
        let Column { name, value_type, type_name, .. } = &child.columns[column];
        let is_array = matches!(value_type, ValueType::Array { .. });
        let name = if is_array {
            singular(&name.to_snake_case().replace("_ids", "_id"))
        } else {
            name.to_snake_case()
        };
        let is_role = |it: &String| it.contains('_') && name.ends_with(&format!("_{it}"));
        let is_own_key = is_primary_key(child, &[column]);
        match () {
            () if self.exact.contains(&name) => Some(Evidence::Name),
            () if self.after_prefix.contains(&name) => Some(Evidence::NameAfterPrefix),
            () if is_own_key => None,
            () if self.key.as_ref() == Some(&name) => Some(Evidence::Key),
            () if self.exact.iter().any(is_role) || (self.is_own_table && is_self_reference(&name)) => {
                Some(Evidence::Role)
            }
            () => (self.is_uuid && type_name.starts_with("uuid")).then_some(Evidence::Type),
        }
    }
}

fn is_self_reference(name: &str) -> bool {
    SELF_REFERENCE_WORDS.contains(&name.strip_suffix("_id").unwrap_or(name))
}

fn is_primary_key(table: &Table, columns: &[usize]) -> bool {
    let is_same = |key: &[usize]| key.len() == columns.len() && key.iter().all(|it| columns.contains(it));
    table.unique_keys.iter().any(|key| key.primary && is_same(&key.columns))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::fixture::{INT, TEXT, schema, table};

    #[test]
    fn the_table_of_that_very_name_comes_first_and_a_side_table_or_a_partial_name_never() {
        let keyed = |name| table(name).column("id", INT).key(["id"]);
        let invoice = ["company_id", "billing_company_id", "parent_id", "item_id", "next_retry"]
            .into_iter()
            .fold(keyed("invoice"), |it, name| it.column(name, INT));
        let schema = schema([
            table("company_details").column("company_id", INT).key(["company_id"]),
            keyed("archived_companies"),
            keyed("companies"),
            keyed("order_items"),
            keyed("region"),
            table("region_notes").column("region_id", TEXT).key(["region_id"]),
            invoice.column("region_id", TEXT),
        ]);
        let (tables, child) = (Vec::from_iter(&schema.tables), schema.tables.last().unwrap());
        let found = candidates(child, &tables).into_iter().flatten();
        let found =
            found.map(|it| (&child.columns[it.pairs[0].0].name[..], &it.parent.name.name[..], it.evidence));
        let expected = [
            ("company_id", "companies", Evidence::Name),
            ("billing_company_id", "companies", Evidence::Role),
            ("parent_id", "invoice", Evidence::Role),
        ];
        assert_eq!(Vec::from_iter(found), expected);
    }
}
