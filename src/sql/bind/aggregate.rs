//! Aggregates, be they of a group or of a window.

use sqlparser::ast::{self, DuplicateTreatment, FunctionArgumentClause, FunctionArguments};

use super::function::unknown_function;
use super::{Scope, place};
use crate::sql::form::{
    Aggregate, AggregateFunction, Arithmetic, Digits, Function, Operation, Part, Scalar, SortKey, Type,
};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

/// Has an aggregate of this type computed, and gives what stands for it.
pub type Collect<'a> = dyn FnMut(Aggregate, Type) -> Result<Scalar> + 'a;

impl Scope<'_> {
    /// None if it is no aggregate.
    pub fn aggregate(
        &self,
        name: &str,
        call: &ast::Function,
        arguments: &[Scalar],
        collect: &mut Collect,
    ) -> Result<Option<Scalar>> {
        use AggregateFunction::{Array, Average, Count, Deviation, Max, Min, Sum, Text};
        let at = place(&call.name);
        let function = match name {
            "count" => Count,
            "sum" => Sum,
            "avg" => Average,
            "min" | "bool_and" | "every" => Min,
            "max" | "bool_or" => Max,
            "array_agg" => Array,
            "string_agg" => match arguments.get(1).and_then(Scalar::as_text) {
                Some(separator) => Text(separator.to_owned()),
                None => return Err(at.refuse("string_agg with a separator that is not a constant")),
            },
            "stddev" | "stddev_samp" | "stddev_pop" | "variance" | "var_samp" | "var_pop" => {
                Deviation { of_sample: !name.ends_with("_pop"), squared: name.starts_with("var") }
            }
            "percentile_cont" => return self.percentile(call, arguments, collect).map(Some),
            "percentile_disc" => return self.discrete_percentile(call, arguments, collect).map(Some),
            _ => return Ok(None),
        };
        let mut aggregate = self.modified(function, call)?;
        let Some(value) = arguments.first() else { return collect(aggregate, Type::BigInt).map(Some) };
        let mut value = self.convert(value.clone(), &value.kind.clone().or_text())?;
        if aggregate.distinct {
            value = if aggregate.function == Count {
                self.equatable(value)
            } else {
                self.distinguishable(value)
            }?;
        }
        match aggregate.function {
            // PostgreSQL sorts to find them.
            Text(_) | Array if aggregate.distinct && aggregate.order.is_empty() => {
                aggregate.order.push(SortKey::ascending(self.sortable(value.clone())?))
            }
            Text(_) | Array => {}
            _ => aggregate.order.clear(),
        }
        let mut of = |function, value, kind| {
            collect(Aggregate { function, argument: Some(value), ..aggregate.clone() }, kind)
        };
        let (function, kind) = (aggregate.function.clone(), value.kind.clone());
        let scalar = match (&function, &kind) {
            (Count, _) => of(function, value, Type::BigInt),
            (Sum, Type::Integer) => of(function, value, Type::BigInt),
            (Sum, Type::Real | Type::Double | Type::Interval) => of(function, value, kind),
            (Sum, _) if let Some(digits) = kind.digits() => {
                of(function, value, Type::Numeric(digits.combine(digits, u32::max)))
            }
            (Average, Type::Interval) => {
                let (sum, count) = (of(Sum, value.clone(), kind)?, of(Count, value, Type::BigInt)?);
                self.arithmetic(
                    sum,
                    Arithmetic::Divide,
                    self.function("nullif", vec![count, Scalar::integer(0)], at)?,
                )
            }
            (Average | Deviation { .. }, _) if kind.is_float() => {
                of(function, self.convert(value, &Type::Double)?, Type::Double)
            }
            (Average | Deviation { .. }, _) if kind.is_number() => {
                of(function, value, Type::Numeric(Digits::Computed))
            }
            (Min | Max, _) if kind.has_plain_order() => of(function, value, kind),
            (Min | Max, _) => {
                let pair = Scalar::row(vec![self.sortable(value.clone())?, value.clone()]);
                let pair_kind = pair.kind.clone();
                let pair = Scalar::call(
                    Operation::Case,
                    [self.is_null(value)?.negated(), pair, Scalar::null(pair_kind.clone())],
                    pair_kind.clone(),
                );
                Ok(Scalar::function(
                    Function::Element,
                    [of(function, pair, pair_kind)?, Scalar::integer(2)],
                    kind,
                ))
            }
            (Text(_), _) if kind.is_text() => of(function, value, Type::Text),
            (Array, _) if !matches!(kind, Type::Row(_) | Type::Opaque(_)) && !kind.is_nested_array() => {
                of(function, value, Type::Array(kind.into()))
            }
            _ => Err(unknown_function(name, arguments, at)),
        };
        scalar.map(Some)
    }

    /// With its DISTINCT, ORDER BY and FILTER.
    fn modified(&self, function: AggregateFunction, call: &ast::Function) -> Result<Aggregate> {
        let mut aggregate = Aggregate::of(function, None);
        aggregate.filter = call.filter.as_deref().map(|it| self.condition(it)).transpose()?;
        let FunctionArguments::List(list) = &call.args else { return Ok(aggregate) };
        aggregate.distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        for clause in &list.clauses {
            let FunctionArgumentClause::OrderBy(keys) = clause else {
                return Err(place(&call.name).refuse(clause));
            };
            aggregate.order = self.order(keys, &[])?;
        }
        Ok(aggregate)
    }

    fn percentile(
        &self,
        call: &ast::Function,
        arguments: &[Scalar],
        collect: &mut Collect,
    ) -> Result<Scalar> {
        let refusal = || {
            place(&call.name)
                .refuse("percentile_cont unless it orders numbers, and its fraction is a constant")
        };
        let ([fraction], [key]) = (arguments, &call.within_group[..]) else { return Err(refusal()) };
        let value = self.scalar(&key.expr)?;
        let (Some(&Value::Float(fraction)), true) =
            (self.convert(fraction.clone(), &Type::Double)?.as_constant(), value.kind.is_number())
        else {
            return Err(refusal());
        };
        let fraction = if self.sort_key(key, value.clone())?.descending { 1.0 - fraction } else { fraction };
        let aggregate = self.modified(AggregateFunction::Percentile(fraction), call)?;
        collect(Aggregate { argument: Some(self.convert(value, &Type::Double)?), ..aggregate }, Type::Double)
    }

    /// The first of the sorted values that has this fraction of them up to itself.
    fn discrete_percentile(
        &self,
        call: &ast::Function,
        arguments: &[Scalar],
        collect: &mut Collect,
    ) -> Result<Scalar> {
        let at = place(&call.name);
        let refusal =
            || at.refuse("percentile_disc unless it orders single values, and its fraction is a constant");
        let ([fraction], [key]) = (arguments, &call.within_group[..]) else { return Err(refusal()) };
        let (fraction, value) = (self.convert(fraction.clone(), &Type::Double)?, self.scalar(&key.expr)?);
        let kind = value.kind.clone();
        if !matches!(fraction.as_constant(), Some(Value::Float(0.0..=1.0)))
            || matches!(kind, Type::Array(_) | Type::Row(_))
        {
            return Err(refusal());
        }
        let counted =
            Aggregate { argument: Some(value.clone()), ..self.modified(AggregateFunction::Count, call)? };
        let conditions = counted.filter.iter().cloned().chain([self.is_null(value.clone())?.negated()]);
        let sorted = Aggregate {
            function: AggregateFunction::Array,
            filter: Some(Scalar::test(Operation::And, Vec::from_iter(conditions))),
            order: vec![self.sort_key(key, value)?],
            ..counted.clone()
        };
        let share = self.arithmetic(fraction, Arithmetic::Multiply, collect(counted, Type::BigInt)?)?;
        let number = self.convert(self.function("ceil", vec![share], at)?, &Type::Integer)?;
        let number = self.function("greatest", vec![number, Scalar::integer(1)], at)?;
        Ok(Scalar::function(
            Function::Element,
            [collect(sorted, Type::Array(kind.clone().into()))?, number],
            kind,
        ))
    }

    pub fn collect(&self, name: &str, mut aggregate: Aggregate, kind: Type, at: Position) -> Result<Scalar> {
        let needs = Vec::from_iter(aggregate.scalars().flat_map(|it| Part::Scalar(it).needs()));
        let own = self.names.relations.iter().flat_map(|it| &it.columns).chain(&self.names.columns);
        let is_used = |column| {
            needs.contains(&column)
                || self.json_fields.borrow().iter().any(|(key, it)| key.0 == column && needs.contains(&it.id))
        };
        let is_own = needs.is_empty() || own.flat_map(|it| it.value.needs()).any(is_used);
        let Some(collected) = self.collected.filter(|_| is_own) else {
            return Err(at.refuse("an aggregate of an outer query's columns"));
        };
        let aggregates = &mut collected.borrow_mut().aggregates;
        let known = aggregates.iter().find(|it| it.1 == aggregate).map(|it| it.0.clone());
        let column = known.unwrap_or_else(|| {
            aggregates.push((self.ids.column(name, kind), aggregate));
            aggregates[aggregates.len() - 1].0.clone()
        });
        Ok(Scalar { at, ..(&column).into() })
    }
}
