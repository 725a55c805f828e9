//! Writes one window.
//!
//! A small window is one graph transaction with its checkpoint. A large one goes in phases, table by table:
//! truncates and deletes from children to parents, then puts from parents to children. A window has one operation
//! per key, so each phase is cut into ranges of keys for the workers. The last transaction links what was waiting,
//! writes the rows without a key, which a replay would double, and moves the checkpoint.

use futures_util::future::try_join_all;

use super::workers::{Company, Workers};
use super::writer::Writer;
use crate::change::{Checkpoint, Row, TableWrites, size_of_row};
use crate::config::Amount;
use crate::error::Result;
use crate::neo4j::{Relink, Target};
use crate::plan::{Plan, TableId};

/// A batch is not cut smaller than this part of its limit: more transactions would cost more than they gain.
const SMALLEST_SHARE: usize = 8;

#[derive(Clone, Copy)]
enum Step<'a> {
    Clear(TableId),
    Delete(TableId, &'a [Row]),
    Put(TableId, &'a [Row]),
}

pub async fn apply(
    workers: &Workers<'_>,
    plan: &Plan,
    mut writes: Vec<(TableId, TableWrites)>,
    [old, new]: [&Checkpoint; 2],
) -> Result<()> {
    let limit = workers.limits().batch;
    let rows: usize = writes.iter().map(|(_, writes)| writes.len()).sum();
    let in_phases = workers.count > 1 && rows > 2 * limit.rows / SMALLEST_SHARE;
    let shares = if in_phases { workers.count } else { 1 };

    let has_key = |table: TableId| plan[table].key.is_some();
    let keyed_deletes: Vec<(TableId, Vec<Row>)> =
        (writes.iter_mut().rev().filter(|(table, _)| has_key(*table)))
            .map(|(table, writes)| (*table, writes.deletes.drain(..).map(|(row, _)| row).collect()))
            .collect();
    let (keyed, keyless): (Vec<_>, Vec<_>) = writes.iter().partition(|(table, _)| has_key(*table));

    let mut phases: Vec<Vec<Step>> = Vec::new();
    phases.extend(
        writes.iter().rev().filter(|(_, it)| it.truncate).map(|(table, _)| vec![Step::Clear(*table)]),
    );
    for (table, rows) in &keyed_deletes {
        phases
            .push(batches(rows, limit, shares).into_iter().map(|rows| Step::Delete(*table, rows)).collect());
    }
    for (table, writes) in &keyed {
        phases.push(
            batches(&writes.puts, limit, shares).into_iter().map(|rows| Step::Put(*table, rows)).collect(),
        );
    }
    if in_phases {
        for phase in phases.drain(..) {
            let job = |step: Step<'_>| step.company(plan);
            try_join_all(
                phase
                    .into_iter()
                    .map(|step| workers.run(plan, job(step), async move |it| step.run(it).await)),
            )
            .await?;
        }
    }

    let finish = async |writer: &mut Writer| {
        for step in phases.iter().flatten() {
            step.run(writer).await?;
        }
        for (table, writes) in &keyed {
            writer.wake(*table, Some(&writes.puts)).await?;
        }
        writer.pin();
        for (table, writes) in &keyless {
            if !writes.deletes.is_empty() {
                let twins = writer.transaction().await?.twins(&plan[*table], &writes.deletes).await?;
                writer.delete(*table, Target::Ids(&twins)).await?;
            }
            for rows in batches(&writes.puts, limit, 1) {
                writer.create(*table, rows, &[]).await?;
            }
        }
        for (table, writes) in &keyless {
            writer.wake(*table, Some(&writes.puts)).await?;
        }
        writer.transaction().await?.save(&workers.claim, old, new).await
    };
    workers.run(plan, Company::Alone, finish).await
}

impl Step<'_> {
    fn company(self, plan: &Plan) -> Company {
        match self {
            Self::Clear(table) | Self::Delete(table, _) => Company::to_delete(plan, table),
            Self::Put(table, _) => Company::to_put(plan, table),
        }
    }

    async fn run(self, writer: &mut Writer<'_>) -> Result<()> {
        match self {
            Self::Clear(table) => writer.clear(table).await,
            Self::Delete(table, rows) => writer.delete(table, Target::Like(rows)).await,
            Self::Put(table, rows) => writer.put(table, rows, Relink::IfMoved).await,
        }
    }
}

/// Runs of rows within `limit`, and at least `shares` of them if they are still worth a transaction each.
fn batches(mut rows: &[Row], limit: Amount, shares: usize) -> Vec<&[Row]> {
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
