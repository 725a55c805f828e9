//! What surrounds a SELECT: WITH, set operations, VALUES, and the limits.

use sqlparser::ast::{
    self, Expr, LimitClause, OrderByExpr, OrderByKind, SetExpr, SetOperator, SetQuantifier,
};

use super::names::{Named, Names};
use super::select::Selected;
use super::{Commons, Scope, layers, place, quoted};
use crate::sql::form::{
    Aggregate, AggregateFunction, Arithmetic, Column, Comparison, Definition, Function, Grouping, Operation,
    Product, Query, Scalar, Source, Type, record,
};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

impl Scope<'_> {
    /// With text where a literal has found no other type.
    pub fn finished_query(&self, query: &ast::Query) -> Result<Query> {
        self.finished(self.query(query)?)
    }

    pub fn finished(&self, query: Query) -> Result<Query> {
        let kinds = Vec::from_iter(query.outputs.iter().map(|it| it.column.kind.clone().or_text()));
        self.retyped(query, &kinds)
    }

    pub fn query(&self, query: &ast::Query) -> Result<Query> {
        let at = place(query);
        self.deeper(at, || {
            if layers(query).any(|it| !it.locks.is_empty()) {
                return Err(at.refuse("FOR UPDATE and FOR SHARE"));
            }
            let commons = Commons::of(query);
            if let Some(change) = commons.tables.iter().find(|it| is_change(&it.query.body)) {
                return Err(Position::from(change.alias.name.span.start)
                    .refuse("INSERT, UPDATE or DELETE within WITH"));
            }
            let scope = Scope { commons, ..self.within(Names::default()) };
            let order = match layers(query).find_map(|it| it.order_by.as_ref()).map(|it| &it.kind) {
                Some(OrderByKind::Expressions(keys)) => &keys[..],
                Some(OrderByKind::All(_)) => return Err(at.refuse("ORDER BY ALL")),
                None => &[],
            };
            let bound = scope.body(&layers(query).last().unwrap_or(query).body, order)?;
            let (offset, limit) = scope.limits(query)?;
            Ok(Query { at, offset, limit, ..bound })
        })
    }

    pub fn body(&self, body: &SetExpr, order: &[OrderByExpr]) -> Result<Query> {
        let at = place(body);
        let query = match body {
            SetExpr::Select(select) => return self.deeper(at, || self.select(select, order)),
            SetExpr::Query(query) => self.query(query)?,
            SetExpr::Values(values) => {
                self.values(values.rows.iter().map(|row| self.scalars(&row.content)))?
            }
            SetExpr::SetOperation { left, op, set_quantifier, right } => self.deeper(at, || {
                let sides = [self.body(left, &[])?, self.body(right, &[])?];
                self.combine(sides, op, *set_quantifier == SetQuantifier::All)
            })?,
            _ if is_change(body) => {
                return Err(at.refuse("WITH before INSERT, UPDATE or DELETE").remedy("use a subquery"));
            }
            _ => return Err(at.refuse(quoted(body))),
        };
        if order.is_empty() {
            return Ok(Query { at, ..query });
        }
        let mut query = self.wrapped(self.finished(query)?);
        let named = |it: &Definition| Named { name: it.column.name.to_string(), value: it.value.clone() };
        let names = Names { relations: Vec::new(), columns: query.outputs.iter().map(named).collect() };
        let selected = query.outputs.iter().map(|it| Selected { output: it.clone(), written: None });
        query.order = self.within(names).order(order, &Vec::from_iter(selected))?;
        Ok(query)
    }

    pub fn wrapped(&self, query: Query) -> Query {
        Query { at: query.at, ..self.ids.select(&query.columns(), query.into()) }
    }

    pub fn values(&self, rows: impl Iterator<Item = Result<Vec<Scalar>>>) -> Result<Query> {
        let mut rows: Vec<Vec<Scalar>> = rows.collect::<Result<_>>()?;
        let mut columns = Vec::new();
        for index in 0..rows.first().map_or(0, Vec::len) {
            let cells = self.unified(rows.iter().map(|row| row[index].clone()).collect())?;
            columns.push(self.ids.column(&format!("column{}", index + 1), cells[0].kind.clone()));
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row[index] = cell);
        }
        if let [row] = &mut rows[..] {
            let outputs =
                columns.into_iter().zip(row.drain(..)).map(|(column, value)| Definition { column, value });
            return Ok(Query { outputs: outputs.collect(), ..Query::default() });
        }
        let records = Scalar::list(rows.into_iter().map(|row| record(&columns, row)).collect());
        Ok(self.ids.select(&columns, Source::Records(columns.clone(), records).into()))
    }

    pub fn combine(&self, sides: [Query; 2], operator: &SetOperator, all: bool) -> Result<Query> {
        let at = sides[0].at;
        let mut columns = Vec::new();
        for (left, right) in sides[0].outputs.iter().zip(&sides[1].outputs) {
            let kind = self.common_type(&[left.value.clone(), right.value.clone()])?;
            columns.push(self.ids.column(&left.column.name, kind));
        }
        let kinds = Vec::from_iter(columns.iter().map(|it| it.kind.clone()));
        let is_union = *operator == SetOperator::Union;
        let mut branches = Vec::new();
        for side in sides {
            let mut side = self.retyped(side, &kinds)?;
            if !(is_union && all) {
                side = self.with_outputs(side, |_, value| self.distinguishable(value))?;
            }
            match side.as_union().filter(|_| is_union && !(all && side.distinct)) {
                Some(inner) => branches.extend_from_slice(inner),
                None => branches.push(side),
            }
        }
        if !is_union {
            return Ok(self.counted(&columns, branches, *operator == SetOperator::Intersect, all));
        }
        Ok(Query {
            distinct: !all,
            at,
            ..self.ids.select(&columns, Source::Union(columns.clone(), branches).into())
        })
    }

    /// INTERSECT and EXCEPT, by how often each side has a row.
    fn counted(&self, columns: &[Column], sides: Vec<Query>, intersects: bool, all: bool) -> Query {
        let marked = |(side, is_left): (Query, bool)| {
            let mut side = if side.distinct { self.wrapped(side) } else { side };
            side.outputs.push(self.ids.define("is_left", Scalar::boolean(is_left)));
            side
        };
        let is_left = self.ids.column("is_left", Type::Boolean);
        let union = Source::Union(
            [columns, std::slice::from_ref(&is_left)].concat(),
            sides.into_iter().zip([true, false]).map(marked).collect(),
        );
        let count = |name, filter| {
            let aggregate =
                Aggregate { filter: Some(filter), ..Aggregate::of(AggregateFunction::Count, None) };
            (self.ids.column(name, Type::BigInt), aggregate)
        };
        let aggregates =
            vec![count("in_left", (&is_left).into()), count("in_right", Scalar::from(&is_left).negated())];
        let [left, right] = [0, 1].map(|index| Scalar::from(&aggregates[index].0));
        let keys = Vec::from_iter(columns.iter().map(|it| self.ids.define(&it.name, it.into())));
        let mut query =
            self.ids.select(&Vec::from_iter(keys.iter().map(|it| it.column.clone())), Product::from(union));
        query.grouping = Some(Grouping { keys, aggregates });
        if all {
            let copies = match intersects {
                true => Scalar::function(Function::Least, [left, right], Type::BigInt),
                false => {
                    Scalar::call(Operation::Arithmetic(Arithmetic::Subtract), [left, right], Type::BigInt)
                }
            };
            let bounds = [Scalar::integer(1), copies, Scalar::integer(1)];
            let value = Scalar::function(Function::GenerateSeries, bounds, Type::Array(Type::BigInt.into()));
            query.expansion = Some(Definition { column: self.ids.column("copy", Type::BigInt), value });
        } else {
            let in_right = if intersects { Comparison::Greater } else { Comparison::Equal };
            query.having = vec![
                left.compared(Comparison::Greater, Scalar::integer(0)),
                right.compared(in_right, Scalar::integer(0)),
            ];
        }
        query
    }

    pub fn retyped(&self, query: Query, kinds: &[Type]) -> Result<Query> {
        self.with_outputs(query, |index, value| self.convert(value, &kinds[index]))
    }

    /// The same rows, with each value changed.
    pub fn with_outputs(
        &self,
        query: Query,
        change: impl Fn(usize, Scalar) -> Result<Scalar>,
    ) -> Result<Query> {
        let changed = |query: &Query| -> Result<Vec<Scalar>> {
            query.outputs.iter().enumerate().map(|(index, it)| change(index, it.value.clone())).collect()
        };
        let values = changed(&query)?;
        let keeps = |(old, new): (&Definition, &Scalar)| {
            old.value.bare() == new.bare() || new.as_constant().is_some()
        };
        let minds_values = query.distinct || !query.order.is_empty();
        let (mut query, values) = if minds_values && !query.outputs.iter().zip(&values).all(keeps) {
            let query = self.wrapped(query);
            let values = changed(&query)?;
            (query, values)
        } else {
            (query, values)
        };
        for (output, value) in query.outputs.iter_mut().zip(values) {
            (output.column.kind, output.value) = (value.kind.clone(), value);
        }
        Ok(query)
    }

    fn limits(&self, query: &ast::Query) -> Result<(u64, Option<u64>)> {
        let (mut offset, mut limit) = (None, None);
        for layer in layers(query) {
            if let Some(LimitClause::LimitOffset { limit: own_limit, offset: own_offset, .. }) =
                &layer.limit_clause
            {
                offset = offset.or(own_offset.as_ref().map(|it| &it.value));
                limit = limit.or(own_limit.as_ref());
            }
        }
        let limit = match layers(query).find_map(|it| it.fetch.as_ref()) {
            Some(fetch) if fetch.with_ties => {
                let at = fetch.quantity.as_ref().map_or_else(Position::default, place);
                return Err(at.refuse("WITH TIES").remedy("use rank()"));
            }
            Some(ast::Fetch { quantity: None, .. }) => Some(1),
            Some(fetch) => self.count(fetch.quantity.as_ref())?,
            None => self.count(limit)?,
        };
        Ok((self.count(offset)?.unwrap_or(0), limit))
    }

    pub fn count(&self, expression: Option<&Expr>) -> Result<Option<u64>> {
        let Some(expression) = expression else { return Ok(None) };
        match self.convert(self.scalar(expression)?, &Type::BigInt)?.as_constant() {
            Some(Value::Null) => Ok(None),
            Some(&Value::Integer(count @ 0..)) => Ok(Some(count.unsigned_abs())),
            _ => Err(place(expression)
                .refuse(format!("{} as a count of rows", quoted(expression)))
                .remedy("write a number")),
        }
    }
}

fn is_change(body: &SetExpr) -> bool {
    matches!(body, SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_))
}
