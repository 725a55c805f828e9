//! The query for a table whose rows absorb others.
//!
//! Member `i` is `m{i}`. Beside it, `m{i}r{k}` has in `n` how many rows of its referrer `k` name it.

use super::{filtered, quote};
use crate::plan::{ColumnPlan, Condition, Inbound, Rows, TablePlan, Unification};
use crate::schema::Schema;

pub fn query(schema: &Schema, plan: &TablePlan, unification: &Unification) -> String {
    let (members, values) = (&unification.members, &unification.values);
    let value = |column: &ColumnPlan| {
        let ingredient = &values[&column.number];
        let condition = match ingredient.condition {
            None => "true".to_owned(),
            Some(Condition::Without(member)) => format!("m{member}.ctid IS NULL"),
            Some(Condition::NamedBy(referrer)) => format!("m{}r{referrer}.n > 0", ingredient.member),
        };
        format!(
            ", CASE WHEN {condition} THEN m{}.{} END AS c{}",
            ingredient.member,
            quote(&ingredient.column),
            column.number
        )
    };
    let mut query = format!("SELECT m0.ctid{} FROM ", String::from_iter(plan.columns.iter().map(value)));
    for (index, member) in members.iter().enumerate() {
        let counts = member.referrers.iter().enumerate().map(|(place, it)| counted(schema, index, place, it));
        let rows = format!(
            "(SELECT ctid, * FROM {}) m{index}{}",
            rows(schema, &member.rows),
            String::from_iter(counts)
        );
        query += &match member.absorbed_by {
            None => rows,
            Some((holder, referrer)) => {
                let pairs = member.referrers[referrer].pairs.iter();
                let names = pairs.map(|(own, target)| {
                    format!(" AND m{holder}.{} = m{index}.{}", quote(own), quote(target))
                });
                let count = references(index, &member.referrers, |_| true);
                format!(" LEFT JOIN ({rows}) ON {count} = 1{}", String::from_iter(names))
            }
        };
    }
    let [all, absorbing] =
        [|_: &Inbound| true, |it: &Inbound| it.absorbs].map(|it| references(0, &members[0].referrers, it));
    format!("{query} WHERE NOT ({all} = 1 AND {absorbing} = 1)")
}

fn rows(schema: &Schema, rows: &Rows) -> String {
    filtered(schema.table(rows.table).expect("the plan was made from this schema"), rows.filter.as_deref())
}

fn counted(schema: &Schema, member: usize, place: usize, referrer: &Inbound) -> String {
    let (alias, pairs) = (format!("m{member}r{place}"), referrer.pairs.iter().enumerate());
    let columns = Vec::from_iter(referrer.pairs.iter().map(|(column, _)| quote(column))).join(", ");
    let names = String::from_iter(pairs.clone().map(|(index, _)| format!(", k{index}")));
    let equal = Vec::from_iter(
        pairs.map(|(index, (_, target))| format!("{alias}.k{index} = m{member}.{}", quote(target))),
    );
    let rows = rows(schema, &referrer.rows);
    format!(
        " LEFT JOIN (SELECT count(*), {columns} FROM {rows} GROUP BY {columns}) {alias} (n{names}) ON {}",
        equal.join(" AND ")
    )
}

/// How many references of some kind name the member's row.
fn references(member: usize, referrers: &[Inbound], counts: fn(&Inbound) -> bool) -> String {
    let places = (0..referrers.len()).filter(|&place| counts(&referrers[place]));
    format!("0{}", String::from_iter(places.map(|place| format!(" + coalesce(m{member}r{place}.n, 0)"))))
}
