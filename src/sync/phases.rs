//! Cuts a window into steps, and says which of them can run side by side.
//!
//! Truncates and deletes go from children to parents, then puts from parents to children. Any order would end
//! right, but in this one no reference has to wait. A window has one operation per key, so no two steps share a row.

use std::collections::HashSet;

use super::writer::Writer;
use crate::change::{PartWrites, Row, size_of_row};
use crate::config::Amount;
use crate::error::Result;
use crate::neo4j::{PutMode, Target};
use crate::plan::{PartId, Plan};

/// A batch is not cut smaller than this part of its limit: more transactions would cost more than they gain.
pub const SMALLEST_SHARE: usize = 8;

/// In load order.
pub type Writes = [(PartId, PartWrites)];

#[derive(Clone, Copy)]
pub enum Step<'a> {
    Clear(PartId),
    Delete(PartId, &'a [Row]),
    Put(PartId, &'a [Row]),
    /// Nodes that are most likely new. Where they are not, the key's constraint says so, and a put follows.
    Insert(PartId, &'a [Row]),
}

impl Step<'_> {
    pub async fn run(self, writer: &mut Writer<'_>) -> Result<()> {
        match self {
            Self::Clear(id) => writer.clear(id).await,
            Self::Delete(id, rows) => writer.delete(id, Target::Like(rows)).await,
            Self::Insert(id, rows) => writer.create(id, rows, &[]).await,
            Self::Put(id, rows) => writer.put(id, rows, PutMode::Stored).await,
        }
    }
}

/// All that a replay may do again. The steps of one phase can run side by side.
pub fn phases<'w>(plan: &Plan, writes: &'w Writes, limit: Amount, shares: usize) -> Vec<Vec<Step<'w>>> {
    let batches = |rows| batches(rows, limit, shares).into_iter();
    let keyed = || writes.iter().filter(|(id, _)| plan[*id].key.is_some());
    let truncates = writes.iter().rev().filter(|(_, it)| it.truncate).map(|(id, _)| vec![Step::Clear(*id)]);
    let deletes = keyed()
        .rev()
        .map(|(id, it)| (*id, batches(&it.deletes).map(|rows| Step::Delete(*id, rows)).collect()));
    let puts = keyed().map(|(id, it)| {
        let (new, others) = it.puts.split_at(if plan[*id].label().is_some() { it.inserts } else { 0 });
        let inserts = batches(new).map(|rows| Step::Insert(*id, rows));
        (*id, inserts.chain(batches(others).map(|rows| Step::Put(*id, rows))).collect())
    });
    truncates.chain(merge_unrelated(plan, deletes)).chain(merge_unrelated(plan, puts)).collect()
}

/// Tables in a row share a phase as long as none refers to another.
fn merge_unrelated<T>(plan: &Plan, tables: impl Iterator<Item = (PartId, Vec<T>)>) -> Vec<Vec<T>> {
    let (mut phases, mut members, mut parents) = (Vec::<Vec<T>>::new(), HashSet::new(), HashSet::new());
    for (id, steps) in tables.filter(|(_, steps)| !steps.is_empty()) {
        let (name, own) =
            (plan[id].shape.own_label(), || plan[id].references().map(|it| &it.reference().parent_label));
        match phases.last_mut() {
            Some(phase) if !parents.contains(name) && !own().any(|it| members.contains(it)) => {
                phase.extend(steps)
            }
            _ => {
                phases.push(steps);
                members.clear();
                parents.clear();
            }
        }
        members.insert(name);
        parents.extend(own());
    }
    phases
}

/// Runs of rows within `limit`, and at least `shares` of them if they are still worth a transaction each.
pub fn batches(mut rows: &[Row], limit: Amount, shares: usize) -> Vec<&[Row]> {
    let limit =
        Amount { rows: rows.len().div_ceil(shares).clamp(limit.rows / SMALLEST_SHARE, limit.rows), ..limit };
    let mut batches = Vec::new();
    while !rows.is_empty() {
        let mut amount = Amount::default();
        let last = rows.iter().position(|row| {
            amount.add_row(size_of_row(row));
            amount.reaches(limit)
        });
        let (batch, rest) = rows.split_at(last.map_or(rows.len(), |last| last + 1));
        batches.push(batch);
        rows = rest;
    }
    batches
}
