//! Where a window's frame begins and ends in the list of its partition's rows.

use super::Writer;
use super::variables::Variable;
use crate::sql::form::{Bound, Column, Frame, RangeBound};
use crate::sql::refusal::Result;

/// What a window function may speak of.
pub(super) struct Partition<'a> {
    pub rows: Variable,
    /// The current row's.
    pub index: Variable,
    /// Where each run of rows that sort the same starts, and then the number of rows.
    pub starts: Variable,
    /// An index into those.
    pub run: Variable,
    /// What each row has.
    pub columns: &'a [Column],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    First,
    AfterLast,
}

impl Writer<'_> {
    /// The frame's first index and the one after its last. Adds to `needs` the variables that those read.
    pub(super) fn bounds(
        &mut self,
        Frame(first, last): &Frame,
        partition: &Partition,
        needs: &mut Vec<Variable>,
    ) -> Result<(String, String)> {
        Ok((
            self.bound(first, Side::First, partition, needs)?,
            self.bound(last, Side::AfterLast, partition, needs)?,
        ))
    }

    /// An index within the list, or its size.
    pub(super) fn bound(
        &mut self,
        bound: &Bound,
        side: Side,
        partition: &Partition,
        needs: &mut Vec<Variable>,
    ) -> Result<String> {
        let Partition { rows, index, starts, run, .. } = partition;
        let step = i64::from(side == Side::AfterLast);
        let of_peers = format!("{starts}[{}]", shifted(run, step));
        Ok(match bound {
            Bound::Partition if side == Side::First => "0".to_owned(),
            Bound::Partition => format!("size({rows})"),
            Bound::Peers => {
                needs.extend([starts.clone(), run.clone()]);
                of_peers
            }
            Bound::Row(by) => {
                needs.push(index.clone());
                match (by + step, shifted(index, by + step)) {
                    (..0, at) => format!("CASE WHEN {at} > 0 THEN {at} ELSE 0 END"),
                    (2.., at) => format!("CASE WHEN {at} < size({rows}) THEN {at} ELSE size({rows}) END"),
                    (_, at) => at,
                }
            }
            Bound::Range(range) => {
                let found = self.search(range, side, partition, &of_peers)?;
                needs.push(found.clone());
                found.to_string()
            }
        })
    }

    /// Counts the rows that sort before the bound, by a binary search. A row whose key is NULL has its peers.
    fn search(
        &mut self,
        RangeBound { key, limit }: &RangeBound,
        side: Side,
        partition: &Partition,
        of_peers: &str,
    ) -> Result<Variable> {
        let [edge, found, count, step, power] =
            ["edge", "bound", "before", "step", "power"].map(|it| self.variables.fresh(it));
        let limit = self.at_row(limit, partition, &partition.index.to_string())?;
        let other = self.at_row(&key.value, partition, &format!("{count} + {step} - 1"))?;
        let sign = format!(
            "{}{}",
            if key.descending { ">" } else { "<" },
            if side == Side::First { "" } else { "=" }
        );
        let (rows, is_null_before) = (&partition.rows, key.nulls_first);
        let search = format!(
            "reduce({count} = 0, {step} IN [{power} IN range(30, 0, -1) | toInteger(2 ^ {power})] | \
             CASE WHEN {count} + {step} > size({rows}) THEN {count} \
             WHEN coalesce(({other}) {sign} {edge}, {is_null_before}) THEN {count} + {step} ELSE {count} END)"
        );
        self.lifted.push((edge.clone(), format!("WITH *, {}", limit.named(&edge))));
        self.lifted.push((
            found.clone(),
            format!("WITH *, CASE WHEN {edge} IS NULL THEN {of_peers} ELSE {search} END AS {found}"),
        ));
        Ok(found)
    }
}

pub fn shifted(index: &impl std::fmt::Display, by: i64) -> String {
    match by {
        0 => index.to_string(),
        ..=-1 => format!("{index} - {}", -by),
        _ => format!("{index} + {by}"),
    }
}
