//! A query's clauses, in the order in which they take effect.

use super::operand::{Operand, sortable};
use super::scope::Scope;
use super::steps::{Steps, project, step};
use crate::sql::form::{Query, SortKey};
use crate::sql::refusal::Result;

impl Scope {
    /// Gives maps that have every key.
    pub fn query(&mut self, query: &Query, keys: &[String]) -> Result<Steps> {
        self.maps(query, keys, Operand::or_null)
    }

    /// `entry` says what a map has for a value.
    pub fn maps(&mut self, query: &Query, keys: &[String], entry: fn(Operand) -> Steps) -> Result<Steps> {
        if query.outputs.is_empty() {
            return Err(query.at.refuse("a query without columns to Gremlin"));
        }
        let rows = self.rows(query)?.chain(self.order(&query.spelled_order())?);
        let mut entries = Vec::new();
        for (key, output) in keys.iter().zip(&query.outputs) {
            let value = if query.distinct { self.key(&output.value)? } else { self.value(&output.value)? };
            entries.push((key.clone(), entry(value)));
        }
        Ok(match query.distinct {
            true => rows.chain(project(&entries)).then("dedup", "").chain(range(query)),
            false => rows.chain(range(query)).chain(project(&entries)),
        })
    }

    /// A traverser for each row or group.
    pub fn rows(&mut self, query: &Query) -> Result<Steps> {
        if let Some(shared) = query.shared.first() {
            return Err(shared.value.at.refuse("this subquery to Gremlin"));
        } else if !query.windows.is_empty() {
            return Err(query.at.refuse("a window function to Gremlin"));
        } else if let Some(expansion) = &query.expansion {
            return Err(expansion.value.at.refuse("a set-returning function to Gremlin"));
        }
        let mut steps = self.product(&query.from, query.at)?;
        if let Some(grouping) = &query.grouping {
            steps = steps.chain(self.group(grouping)?);
        }
        Ok(steps.chain(self.all(&query.having, true)?))
    }

    fn order(&mut self, keys: &[SortKey]) -> Result<Steps> {
        let mut steps = if keys.is_empty() { Steps::default() } else { step("order", "") };
        let by = |value: Steps, descending| {
            step("by", format!("{}{}", value.modulator(), if descending { ", desc" } else { "" }))
        };
        for key in keys {
            let value = self.value(&key.value)?.then(sortable(&key.value)?);
            // Gremlin's null is the least value, and SQL's by default the greatest.
            if value.nullable && key.nulls_first == key.descending {
                steps = steps.chain(by(value.steps.clone().then("count", ""), !key.nulls_first));
            }
            steps = steps.chain(by(value.or_null(), key.descending));
        }
        Ok(steps)
    }
}

fn range(query: &Query) -> Steps {
    let long = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
    match (query.offset, query.limit) {
        (0, None) => Steps::default(),
        (0, Some(limit)) => step("limit", long(limit)),
        (offset, None) => step("skip", long(offset)),
        (offset, Some(limit)) => {
            step("range", format!("{}, {}", long(offset), long(offset.saturating_add(limit))))
        }
    }
}
