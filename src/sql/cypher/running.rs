//! Aggregates from a partition's first row on, in time that grows with the rows and not with their square.
//!
//! Cypher cannot build a list of running totals without copying it at each step. So the values are added up in blocks,
//! and those in blocks of blocks. A row then combines a few subtotals from each level.

use super::Writer;
use super::code::{Code, Level};
use super::frame::{Partition, Side};
use super::variables::Variable;
use crate::sql::form::{Aggregate, AggregateFunction, Bound, Frame, Type, WindowFunction};
use crate::sql::refusal::Result;

const BLOCK: usize = 32;
/// With the values themselves. At a million rows, the top level has about thirty subtotals.
const LEVELS: usize = 4;

pub struct Subtotals<'a> {
    function: &'a AggregateFunction,
    last: &'a Bound,
    /// The lists of each level, from the values up. An average has those of its sum and then those of its count.
    pyramids: Vec<(AggregateFunction, Vec<Variable>)>,
}

impl Writer<'_> {
    /// Lifts the lists that the function needs, if it is a running aggregate.
    pub(super) fn subtotals<'f>(
        &mut self,
        function: &'f WindowFunction,
        partition: &Partition,
    ) -> Result<Option<Subtotals<'f>>> {
        use AggregateFunction::{Average, Count, Max, Min, Sum};
        let WindowFunction::Aggregate(aggregate, Frame(Bound::Partition, last)) = function else {
            return Ok(None);
        };
        let is_of_lists =
            aggregate.argument.as_ref().is_some_and(|it| matches!(it.kind, Type::Array(_) | Type::Row(_)));
        let functions = match aggregate.function {
            _ if is_of_lists || aggregate.clone().scalars().any(|it| it.has_subquery()) => return Ok(None),
            Average => vec![Sum, Count],
            Count | Sum | Min | Max => vec![aggregate.function.clone()],
            _ => return Ok(None),
        };
        let pyramid = |function: AggregateFunction| {
            Ok((function.clone(), self.pyramid(aggregate, &function, partition)?))
        };
        let pyramids = functions.into_iter().map(pyramid).collect::<Result<_>>()?;
        Ok(Some(Subtotals { function: &aggregate.function, last, pyramids }))
    }

    fn pyramid(
        &mut self,
        aggregate: &Aggregate,
        function: &AggregateFunction,
        partition: &Partition,
    ) -> Result<Vec<Variable>> {
        let row = self.variables.fresh("r");
        self.bind_row(partition, &row, "");
        let mut value = self.argument(aggregate)?;
        if *function == AggregateFunction::Count {
            value = Code::atom(format!("CASE WHEN {} THEN 1 END", value.is_null(false)));
        }
        let (mut list, mut levels) = (format!("[{row} IN {} | {value}]", partition.rows), Vec::new());
        for _ in 0..LEVELS {
            let level = self.variables.fresh(if levels.is_empty() { "values" } else { "subtotals" });
            self.lifted.push((level.clone(), format!("WITH *, {list} AS {level}")));
            let at = self.variables.fresh("j");
            let block = self.combined(function, &format!("{level}[{at}..{at} + {BLOCK}]"));
            list = format!("[{at} IN range(0, size({level}) - {BLOCK}, {BLOCK}) | {block}]");
            levels.push(level);
        }
        Ok(levels)
    }

    /// The aggregate for the current row.
    pub(super) fn running(
        &mut self,
        subtotals: &Subtotals,
        kind: &Type,
        partition: &Partition,
    ) -> Result<Code> {
        let (bound, end) = (
            self.bound(subtotals.last, Side::AfterLast, partition, &mut Vec::new())?,
            self.variables.fresh("count"),
        );
        self.lifted.push((end.clone(), format!("WITH *, {bound} AS {end}")));
        let piece = |(height, level): (usize, &Variable)| {
            let width = BLOCK.pow(height as u32);
            let from = if height + 1 < LEVELS {
                format!("{end} / {} * {BLOCK}", width * BLOCK)
            } else {
                String::new()
            };
            format!("{level}[{from}..{end} / {width}]")
        };
        let total = |(function, levels): &(AggregateFunction, Vec<Variable>)| {
            self.combined(function, &Vec::from_iter(levels.iter().enumerate().rev().map(piece)).join(" + "))
        };
        let totals = Vec::from_iter(subtotals.pyramids.iter().map(total));
        Ok(match (subtotals.function, &totals[..]) {
            (_, [sum, count]) => Code::new(format!("toFloat({sum}) / {count}"), Level::Product),
            (AggregateFunction::Count, _) => {
                Code::atom(format!("coalesce({}, 0)", totals[0])).nullable(false)
            }
            (AggregateFunction::Sum, _) => super::number::to_scale(totals[0].clone(), kind),
            _ => totals[0].clone(),
        })
    }

    /// The sum or the extreme of the list's items. It is NULL if all are.
    fn combined(&mut self, function: &AggregateFunction, list: &str) -> Code {
        let step = match function {
            AggregateFunction::Min => "CASE WHEN #total IS NULL OR #item < #total THEN #item ELSE #total END",
            AggregateFunction::Max => "CASE WHEN #total IS NULL OR #item > #total THEN #item ELSE #total END",
            _ => "coalesce(#total + #item, #total, #item)",
        };
        self.fill(&format!("reduce(#total = null, #item IN $0 | {step})"), &[Code::atom(list)])
    }
}
