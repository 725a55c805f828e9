//! The query for a table whose rows absorb others.
//!
//! Member `i` is `m{i}`. Beside it, `m{i}r{k}` has in `n` how many rows of its referrer `k` name it.

use crate::plan::{ColumnPlan, Condition, Inbound, Member, PartPlan, Rows, Unification};
use crate::postgres::{filtered, quote, refers_to};
use crate::schema::{Schema, Table};

/// Turns off nested loops. The planner cannot tell how many rows a count lets through, and would count
/// again for each of them.
pub const SETTINGS: &str = "SET LOCAL enable_nestloop = off";

pub fn query(schema: &Schema, part: &PartPlan, Unification { members, values }: &Unification) -> String {
    let value = |column: &ColumnPlan| {
        let ingredient = &values[&column.number];
        let condition = match ingredient.condition {
            None => "true".to_owned(),
            Some(Condition::Without(member)) => format!("m{member}.ctid IS NULL"),
            Some(Condition::NamedBy(referrer)) => format!("m{}r{referrer}.n > 0", ingredient.member),
        };
        let (member, name) = (ingredient.member, quote(&ingredient.column));
        format!(", CASE WHEN {condition} THEN m{member}.{name} END AS c{}", column.number)
    };
    let members =
        Vec::from_iter(members.iter().enumerate().map(|(index, member)| Aliased { schema, index, member }));
    let [all, absorbing] =
        [|_: &Inbound| true, |it: &Inbound| it.absorbs].map(|it| members[0].references(it));
    format!(
        "SELECT m0.ctid{} FROM {} WHERE NOT ({all} = 1 AND {absorbing} = 1)",
        String::from_iter(part.columns.iter().map(value)),
        String::from_iter(members.iter().map(Aliased::joined))
    )
}

struct Aliased<'a> {
    schema: &'a Schema,
    index: usize,
    member: &'a Member,
}

impl Aliased<'_> {
    fn joined(&self) -> String {
        let counts = String::from_iter((0..self.member.referrers.len()).map(|place| self.counted(place)));
        let rows = format!("(SELECT ctid, * FROM {}) m{}{counts}", self.rows(&self.member.rows), self.index);
        let Some((holder, place)) = self.member.absorbed_by else { return rows };
        let named = self.named_by(place, |_, column| format!("m{holder}.{}", quote(column)));
        format!(" LEFT JOIN ({rows}) ON {} = 1 AND {named}", self.references(|_| true))
    }

    fn counted(&self, place: usize) -> String {
        let (alias, referrer) = (format!("m{}r{place}", self.index), &self.member.referrers[place]);
        let columns = Vec::from_iter(referrer.pairs.iter().map(|(column, _)| quote(column))).join(", ");
        format!(
            " LEFT JOIN (SELECT count(*), {columns} FROM {} GROUP BY {columns}) {alias} (n{}) ON {}",
            self.rows(&referrer.rows),
            String::from_iter((0..referrer.pairs.len()).map(|index| format!(", k{index}"))),
            self.named_by(place, |index, _| format!("{alias}.k{index}"))
        )
    }

    /// The condition that the referrer at `place` names this member's row. `value` gives each of the referrer's
    /// columns, from its index and name.
    fn named_by(&self, place: usize, value: impl Fn(usize, &str) -> String) -> String {
        let (alias, columns) = (format!("m{}", self.index), &self.table(&self.member.rows).columns);
        let equal = |(index, (own, target)): (usize, &(String, String))| {
            Some(refers_to(&value(index, own), &alias, columns.iter().find(|it| it.name == *target)?))
        };
        Vec::from_iter(self.member.referrers[place].pairs.iter().enumerate().filter_map(equal)).join(" AND ")
    }

    /// The SQL for how many references name the row, from the referrers that `counts` accepts.
    fn references(&self, counts: fn(&Inbound) -> bool) -> String {
        let places = self.member.referrers.iter().enumerate().filter(|(_, referrer)| counts(referrer));
        format!(
            "0{}",
            String::from_iter(places.map(|(place, _)| format!(" + coalesce(m{}r{place}.n, 0)", self.index)))
        )
    }

    fn rows(&self, rows: &Rows) -> String {
        filtered(self.table(rows), rows.filter.as_deref())
    }

    fn table(&self, rows: &Rows) -> &Table {
        self.schema.table(rows.table).expect("the plan was made from this schema")
    }
}
