//! Window functions. Each partition is collected into a list in its order, and taken apart again by index.

use super::code::{Code, clause, map};
use super::frame::{Partition, shifted};
use super::query::sorting;
use super::variables::Variable;
use super::{Clauses, Writer};
use crate::sql::form::{
    Aggregate, Bound, Column, Frame, Scalar, Type, Window, WindowFunction, distinct_names, field_names,
};
use crate::sql::refusal::Result;

impl Writer<'_> {
    /// Of the query's own columns, only the `carried` ones outlive it.
    pub(super) fn window(&mut self, window: &Window, carried: &[Column]) -> Result<Clauses> {
        let [rows, index, starts, run] = ["rows", "i", "starts", "run"].map(|it| self.variables.fresh(it));
        let partition = Partition { rows, index, starts, run, columns: carried };
        let Partition { rows, index, starts, run, .. } = &partition;
        let (mut clauses, keys) = self.gather(window, &partition)?;

        let (whole, others): (Vec<_>, Vec<_>) =
            window.calls.iter().partition(|it| is_of_whole_partition(&it.1));
        let mut items = Vec::new();
        for (column, function) in whole {
            items.push(self.define_call(column, function, &partition)?);
        }
        let mut subtotals = Vec::new();
        for (_, function) in &others {
            subtotals.push(self.subtotals(function, &partition)?);
        }
        let minds_peers = window.calls.iter().any(|it| minds_peers(&it.1));
        let runs = minds_peers.then(|| format!("WITH *, {}", self.starts(&keys, rows).named(starts)));
        self.emit(&mut clauses, runs);
        clauses.extend(match minds_peers {
            true => vec![
                format!("UNWIND range(0, size({starts}) - 2) AS {run}"),
                format!("UNWIND range({starts}[{run}], {starts}[{run} + 1] - 1) AS {index}"),
            ],
            false => vec![format!("UNWIND range(0, size({rows}) - 1) AS {index}")],
        });

        for ((column, function), subtotals) in others.into_iter().zip(subtotals) {
            items.push(match subtotals {
                Some(subtotals) => {
                    let value = self.running(&subtotals, &column.kind, &partition)?;
                    self.define(column, &value).1
                }
                None => self.define_call(column, function, &partition)?,
            });
        }
        let row = self.variables.fresh("row");
        items.insert(0, format!("{rows}[{index}] AS {row}"));
        self.bind_row(&partition, &row, "");
        self.emit(&mut clauses, [clause("WITH", &items, ", ")]);
        Ok(clauses)
    }

    fn define_call(
        &mut self,
        column: &Column,
        function: &WindowFunction,
        partition: &Partition,
    ) -> Result<String> {
        let value = self.window_function(function, &column.kind, partition)?;
        Ok(self.define(column, &value).1)
    }

    /// Also returns the field that has each sort key.
    fn gather(&mut self, window: &Window, partition: &Partition) -> Result<(Clauses, Vec<String>)> {
        let mut values = self.scalars(&Vec::from_iter(partition.columns.iter().map(Into::into)))?;
        let (keys, mut clauses) = (self.scalars(window.order.iter().map(|it| &it.value))?, Vec::new());
        self.emit(&mut clauses, sorting(&window.order, &keys).map(|it| format!("WITH * {it}")));
        let (mut names, mut fields) = (field_names(partition.columns), Vec::new());
        for key in keys.into_iter().filter(|_| window.calls.iter().any(|it| minds_peers(&it.1))) {
            let index = values.iter().position(|it| *it == key).unwrap_or_else(|| {
                names = distinct_names(names.iter().map(String::as_str).chain(["key"]));
                values.push(key);
                values.len() - 1
            });
            fields.push(names[index].clone());
        }
        let mut items = Vec::new();
        for key in self.scalars(&window.partition)? {
            items.push(key.named(&self.variables.fresh("partition")));
        }
        self.aggregations += 1;
        items.push(format!("collect({}) AS {}", map(names.iter().zip(&values)), partition.rows));
        self.emit(&mut clauses, [clause("WITH", &items, ", ")]);
        Ok((clauses, fields))
    }

    /// To the fields of the variable, or of one of its items.
    pub(super) fn bind_row(&mut self, partition: &Partition, variable: &Variable, subscript: &str) {
        for (column, field) in partition.columns.iter().zip(field_names(partition.columns)) {
            let is_nullable = self.columns.get(&column.id).is_none_or(|it| it.code.is_nullable);
            self.bind(
                column,
                variable,
                Code::atom(format!("{variable}{subscript}")).field(field).nullable(is_nullable),
            );
        }
    }

    fn starts(&mut self, keys: &[String], rows: &Variable) -> Code {
        let at = self.variables.fresh("j");
        let mut tests = vec![format!("{at} = 0")];
        for key in keys {
            let [own, before] = ["", " - 1"].map(|it| Code::atom(format!("{rows}[{at}{it}]")).field(key));
            tests.push(self.is_distinct(own, before).to_string());
        }
        Code::atom(format!(
            "[{at} IN range(0, size({rows}) - 1) WHERE {}] + size({rows})",
            tests.join(" OR ")
        ))
    }

    fn window_function(
        &mut self,
        function: &WindowFunction,
        kind: &Type,
        partition: &Partition,
    ) -> Result<Code> {
        let Partition { rows, index, starts, run, .. } = partition;
        let size = format!("size({rows})");
        let number = |text: String| Ok(Code::atom(text).nullable(false));
        match function {
            WindowFunction::RowNumber => number(format!("{index} + 1")),
            WindowFunction::Rank => number(format!("{starts}[{run}] + 1")),
            WindowFunction::DenseRank => number(format!("{run} + 1")),
            WindowFunction::PercentRank => number(format!(
                "CASE {size} WHEN 1 THEN 0.0 ELSE toFloat({starts}[{run}]) / ({size} - 1) END"
            )),
            WindowFunction::CumulativeDistribution => {
                number(format!("toFloat({starts}[{run} + 1]) / {size}"))
            }
            // The first tiles have one row more.
            WindowFunction::Tile(count) => {
                let (small, spare) = (format!("{size} / {count}"), format!("{size} % {count}"));
                let (early, late) =
                    (format!("{index} / ({small} + 1)"), format!("({index} - {spare}) / ({small})"));
                number(format!("CASE WHEN {early} < {spare} THEN {early} ELSE {late} END + 1"))
            }
            WindowFunction::Shifted { value, by, default } => {
                let at = shifted(index, *by);
                let (value, default) = (
                    self.at_row(value, partition, &at)?,
                    self.at_row(default, partition, &index.to_string())?,
                );
                Ok(Code::atom(format!("CASE WHEN 0 <= {at} < {size} THEN {value} ELSE {default} END")))
            }
            WindowFunction::Nth { value, number, frame } => {
                let (from, to) = self.bounds(frame, partition, &mut Vec::new())?;
                let at = number.map_or_else(|| format!("{to} - 1"), |it| shifted(&from, it - 1));
                Ok(Code::atom(format!(
                    "CASE WHEN {from} <= {at} < {to} THEN {} END",
                    self.at_row(value, partition, &at)?
                )))
            }
            WindowFunction::Aggregate(aggregate, frame) => self.over(aggregate, kind, partition, frame),
        }
    }

    /// The value for the partition's row with the index `at`.
    pub(super) fn at_row(&mut self, value: &Scalar, partition: &Partition, at: &str) -> Result<Code> {
        self.bind_row(partition, &partition.rows, &format!("[{at}]"));
        // A CALL in it would have to import them.
        self.unlifted(value.at, "within a window function", |it| it.scalar(value))
    }

    fn over(
        &mut self,
        aggregate: &Aggregate,
        kind: &Type,
        partition: &Partition,
        frame: &Frame,
    ) -> Result<Code> {
        let (rows, mut needs) = (&partition.rows, vec![partition.rows.clone()]);
        let (from, to) = self.bounds(frame, partition, &mut needs)?;
        let list = if needs.len() == 1 { rows.to_string() } else { format!("{rows}[{from}..{to}]") };
        let result = self.variables.reserve("total");
        let call = self.call(|writer| {
            let row = writer.variables.fresh("r");
            needs.iter().for_each(|it| _ = writer.variables.read(it));
            writer.bind_row(partition, &row, "");
            let (mut clauses, value) =
                (vec![format!("UNWIND {list} AS {row}")], writer.aggregate(aggregate, kind, false)?);
            writer.emit(&mut clauses, [format!("RETURN {}", value.named(&result))]);
            Ok(clauses)
        })?;
        self.lifted.push((result.clone(), call));
        let value = Code::atom(result);
        Ok(if aggregate.gathers() { self.finish(aggregate, value) } else { value })
    }
}

fn is_of_whole_partition(function: &WindowFunction) -> bool {
    matches!(function, WindowFunction::Aggregate(_, Frame(Bound::Partition, Bound::Partition)))
}

fn minds_peers(function: &WindowFunction) -> bool {
    match function {
        WindowFunction::RowNumber | WindowFunction::Tile(_) | WindowFunction::Shifted { .. } => false,
        WindowFunction::Nth { frame, .. } | WindowFunction::Aggregate(_, frame) => {
            [&frame.0, &frame.1].iter().any(|it| matches!(it, Bound::Peers | Bound::Range(_)))
        }
        _ => true,
    }
}
