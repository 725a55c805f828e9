//! Aggregates. Cypher's give 0 or an empty list for no rows, where SQL's give NULL.

use super::Writer;
use super::code::{Code, Level, block, listed};
use super::query::sorting;
use crate::sql::form::{Aggregate, AggregateFunction, Column, Type};
use crate::sql::refusal::Result;
use crate::value::Value;

impl Aggregate {
    /// Whether Cypher only collects the values, and something else is made of the list afterwards.
    pub(super) fn gathers(&self) -> bool {
        matches!(self.function, AggregateFunction::Text(_) | AggregateFunction::Array)
    }

    fn applied(&self, function: &str, argument: &Code) -> Code {
        Code::atom(format!("{function}({}{argument})", if self.distinct { "DISTINCT " } else { "" }))
    }
}

impl Writer<'_> {
    /// Returns the item of WITH. `has_rows` says that no group is empty.
    pub(super) fn define_aggregate(
        &mut self,
        column: &Column,
        aggregate: &Aggregate,
        has_rows: bool,
    ) -> Result<String> {
        let value = self.aggregate(aggregate, &column.kind, has_rows)?;
        if !aggregate.gathers() {
            return Ok(self.define(column, &value).1);
        }
        let list = self.variables.fresh("items");
        let result = self.finish(aggregate, Code::atom(&list));
        self.bind(column, &list, result);
        Ok(value.named(&list))
    }

    /// Neo4j's is a running mean, whose last digits would tip a comparison or a rounding.
    pub(super) fn plain_average(&mut self, aggregate: &Aggregate) -> Result<Code> {
        self.aggregations += 1;
        Ok(aggregate.applied("avg", &self.argument(aggregate)?))
    }

    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, kind: &Type, has_rows: bool) -> Result<Code> {
        self.aggregations += 1;
        if aggregate.argument.is_none() && aggregate.filter.is_none() {
            return Ok(Code::atom("count(*)").nullable(false));
        }
        let argument = self.argument(aggregate)?;
        let (has_values, count) = (has_rows && !argument.is_nullable, aggregate.applied("count", &argument));
        let of = |function| aggregate.applied(function, &argument).nullable(!has_values);
        let from = |least: u8, value: Code| match least == 1 && has_values {
            true => value.nullable(false),
            false => Code::atom(format!("CASE WHEN {count} > {} THEN {value} END", least - 1)),
        };
        Ok(match &aggregate.function {
            AggregateFunction::Count => count.clone().nullable(false),
            AggregateFunction::Min => of("min"),
            AggregateFunction::Max => of("max"),
            AggregateFunction::Sum => from(1, super::number::to_scale(of("sum"), kind)),
            AggregateFunction::Average => {
                from(1, Code::new(format!("toFloat({}) / {count}", of("sum")), Level::Product))
            }
            &AggregateFunction::Deviation { of_sample, squared } => {
                let value = of(if of_sample { "stDev" } else { "stDevP" });
                from(
                    1 + u8::from(of_sample),
                    if squared { Code::new(format!("{value} ^ 2"), Level::Product) } else { value },
                )
            }
            &AggregateFunction::Percentile(fraction) => {
                Code::function("percentileCont", &[argument.clone(), Code::literal(&Value::Float(fraction))])
            }
            AggregateFunction::Text(_) | AggregateFunction::Array => of("collect"),
        })
    }

    /// NULL for the rows that do not count.
    pub(super) fn argument(&mut self, aggregate: &Aggregate) -> Result<Code> {
        let mut value = match &aggregate.argument {
            // The sum is rounded as a whole.
            Some(it) if aggregate.function == AggregateFunction::Sum && !aggregate.distinct => {
                self.unrounded(it)?
            }
            Some(it) => self.scalar(it)?,
            None => Code::integer(1),
        };
        if is_boxed(aggregate) {
            let keys = self.scalars(aggregate.order.iter().map(|it| &it.value))?;
            value = Code::atom(format!("[{}]", listed([value].iter().chain(&keys))));
        }
        Ok(match &aggregate.filter {
            Some(filter) => Code::atom(format!("CASE WHEN {} THEN {value} END", self.scalar(filter)?)),
            None => value,
        })
    }

    /// The result, from the list that an aggregate gathers.
    pub(super) fn finish(&mut self, aggregate: &Aggregate, list: Code) -> Code {
        let values = match is_boxed(aggregate) {
            true => {
                let item = self.variables.fresh("item");
                let keys =
                    Vec::from_iter((1..=aggregate.order.len()).map(|it| Code::atom(format!("{item}[{it}]"))));
                let mut clauses = vec![format!("UNWIND {list} AS {item}"), format!("RETURN {item}[0]")];
                clauses.extend(sorting(&aggregate.order, &keys));
                Code::atom(block("COLLECT", &clauses))
            }
            false => list,
        };
        match &aggregate.function {
            AggregateFunction::Text(separator) => {
                let template =
                    "reduce(#text = null, #part IN $0 | coalesce(#text + $1 + #part, #part, #text))";
                self.fill(template, &[values, Code::string(separator)])
            }
            _ if aggregate.argument.as_ref().is_some_and(|it| matches!(it.kind, Type::Array(_))) => {
                let template = "CASE WHEN any(#array IN $0 WHERE coalesce(size(#array), 0) = 0 OR size(#array) <> size($0[0])) \
                                THEN $1 WHEN size($0) > 0 THEN $0 END";
                self.fill(
                    template,
                    &[values, Code::failure("array_agg takes only arrays of one length, and no empty ones")],
                )
            }
            _ => self.fill("CASE WHEN size($0) > 0 THEN $0 END", &[values]),
        }
    }
}

/// In a list with its sort keys, where NULL is kept too.
fn is_boxed(aggregate: &Aggregate) -> bool {
    aggregate.function == AggregateFunction::Array || !aggregate.order.is_empty()
}
