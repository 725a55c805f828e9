//! Singles out the rows that Neo4j rejects, by halving each batch that fails, and writes all others.

use std::borrow::Cow;

use super::access::Access;
use super::data_labels;
use super::waiting_hints::WaitingHint;
use super::workers::Workers;
use super::writer::Writer;
use crate::change::{Row, size_of_row};
use crate::engine::{KeyText, RejectedRow};
use crate::error::{Error, Kind, Result};
use crate::neo4j::key_text;
use crate::plan::{PartId, PartPlan, Plan};

const HUGE_ROW_BYTES: usize = 8 << 20;

impl Workers<'_> {
    /// Links all that waits for the `parent` part and that Neo4j takes. Returns the rows that it rejects, which go on
    /// waiting.
    pub async fn link_bisecting(&self, plan: &Plan, parent: PartId) -> Result<Vec<RejectedRow>> {
        let mut rejected = Vec::new();
        for (id, referrer) in plan.referrers_of(parent) {
            let find = async |writer: &mut Writer| writer.transaction().await?.linkable(referrer, None).await;
            let ready = self.run(plan, Access::Exclusive, find).await?;
            let (part, mut batches) =
                (&plan[id.part], Vec::from_iter(ready.rchunks(self.limits().batch.rows)));
            while let Some(ids) = batches.pop() {
                let link = async |writer: &mut Writer| {
                    // Another sink may have linked some of them meanwhile.
                    let transaction = writer.transaction().await?;
                    let ids = transaction.linkable(referrer, Some(ids)).await?;
                    transaction.attach(referrer, &ids).await
                };
                match self.run(plan, Access::Exclusive, link).await {
                    Err(error) if error.kind == Kind::Rejected && ids.len() == 1 => {
                        let keys =
                            async |writer: &mut Writer| writer.transaction().await?.keys(part, ids).await;
                        let keys = self.run(plan, Access::Shared, keys).await?;
                        let remedy = RejectedRow::CONSTRAINT_REMEDY;
                        rejected.extend(keys.iter().map(|key| rejected_row(part, key, None, &error, remedy)));
                    }
                    Err(error) if error.kind == Kind::Rejected => {
                        batches.extend(ids.rchunks(ids.len().div_ceil(2)))
                    }
                    outcome => _ = outcome?,
                }
            }
            // They are tried again when their parent is next written.
            self.waiting_hints().borrow_mut().set(id, Some(WaitingHint::ForAbsentParents));
        }
        Ok(rejected)
    }

    /// Writes all of `rows` that Neo4j takes. Returns the others.
    pub async fn write_bisecting(
        &self,
        plan: &Plan,
        access: Access,
        (part, rows): (PartId, &[Row]),
        write: impl AsyncFn(&mut Writer, &[Row]) -> Result<()>,
    ) -> Result<Vec<RejectedRow>> {
        let (refused, part) = (self.refused_labels(plan, part, rows).await?, &plan[part]);
        let (mut rows, mut rejected) = (Cow::Borrowed(rows), Vec::new());
        if !refused.is_empty() {
            rows.to_mut().retain(|row| {
                let Some(cause) = part.data_label(row).and_then(|label| refused.get(&label)) else {
                    return true;
                };
                let cause = format!("the row ({}) is refused: {cause}", key_text(part, row));
                rejected.push(RejectedRow {
                    table: part.name.clone(),
                    row: Some(row.clone()),
                    cause,
                    remedy: data_labels::REMEDY,
                });
                false
            });
        }
        let mut batches = vec![&rows[..]];
        while let Some(rows) = batches.pop().filter(|rows| !rows.is_empty()) {
            let Err(error) = self.run(plan, access, async |writer| write(writer, rows).await).await else {
                continue;
            };
            // Where no row is huge, a lack of memory is the batch's fault, or another client's.
            let has_huge_row = || rows.iter().any(|row| size_of_row(row) > HUGE_ROW_BYTES);
            let remedy = match error.kind {
                Kind::Rejected => RejectedRow::CONSTRAINT_REMEDY,
                Kind::TooLarge if has_huge_row() => "give Neo4j more heap",
                _ => return Err(error),
            };
            if let [row] = rows {
                rejected.push(rejected_row(part, &key_text(part, row), Some(row), &error, remedy));
            } else {
                batches.extend(rows.rchunks(rows.len().div_ceil(2)));
            }
        }
        Ok(rejected)
    }
}

fn rejected_row(
    part: &PartPlan,
    key: &KeyText,
    row: Option<&Row>,
    error: &Error,
    remedy: &'static str,
) -> RejectedRow {
    let cause = format!("Neo4j rejects the row ({key}): {}", error.cause);
    RejectedRow { table: part.name.clone(), row: row.cloned(), cause, remedy }
}
