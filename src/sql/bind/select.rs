//! One SELECT, with its ORDER BY.

use std::cell::RefCell;

use sqlparser::ast::{
    self, Distinct, Expr, NamedWindowDefinition, OrderByExpr, OrderBySort, SelectItem,
    SelectItemQualifiedWildcardKind,
};

use super::names::{self, Named, folded, unbracketed};
use super::{Scope, place, quoted};
use crate::sql::form::{
    Aggregate, Column, Comparison, Definition, Query, Scalar, SortKey, Type, Window, WindowFunction,
};
use crate::sql::refusal::Result;

/// What a SELECT's expressions leave to steps of their own. A column stands for each.
#[derive(Default)]
pub struct Collected {
    pub aggregates: Vec<(Column, Aggregate)>,
    /// The arguments of each `grouping()`.
    pub groupings: Vec<(Column, Vec<Scalar>)>,
    pub windows: Vec<Window>,
    pub expansion: Option<Definition>,
    /// A subquery that is bound again would not be known for the same.
    pub projected: Vec<(Expr, Scalar)>,
    pub named_windows: Vec<NamedWindowDefinition>,
}

impl Scope<'_> {
    pub fn select(&self, select: &ast::Select, order: &[OrderByExpr]) -> Result<Query> {
        let at = place(select);
        if select.into.is_some() {
            return Err(at.refuse("SELECT INTO"));
        }
        let (mut from, names) = self.tables(&select.from)?;
        let collected =
            RefCell::new(Collected { named_windows: select.named_window.clone(), ..Collected::default() });
        let scope = self.within(names);
        from.conditions.extend(scope.conditions(select.selection.as_ref())?);
        let scope = Scope { collected: Some(&collected), ..scope };
        let mut query = Query { from, outputs: scope.outputs(&select.projection)?, at, ..Query::default() };
        query.having = scope.conditions(select.having.as_ref())?;
        let sets = scope.grouping_sets(&select.group_by, &query.outputs)?;
        query.distinct = matches!(select.distinct, Some(Distinct::Distinct));
        for output in query.outputs.iter_mut().filter(|_| query.distinct) {
            *output = self.ids.define(&output.column.name, scope.distinguishable(output.value.clone())?);
        }
        query.order = scope.order(order, &query.outputs)?;
        let number = match &select.distinct {
            Some(Distinct::On(keys)) => Some(scope.number_within(keys, &query)?),
            _ => None,
        };
        let Collected { aggregates, groupings, windows, expansion, .. } = collected.take();
        if number.is_some() && expansion.is_some() {
            return Err(at.refuse("DISTINCT ON with a function that gives rows"));
        }
        (query.windows, query.expansion) = (windows, expansion);
        query.windows.extend(number.clone());
        if sets.is_some() || !aggregates.is_empty() || select.having.is_some() {
            self.group(&mut query, sets.unwrap_or_else(|| vec![Vec::new()]), aggregates, groupings)?;
        }
        Ok(match number {
            Some(window) => self.firsts(query, &window.calls[0].0),
            None => query,
        })
    }

    fn outputs(&self, items: &[SelectItem]) -> Result<Vec<Definition>> {
        let mut outputs = Vec::new();
        for item in items {
            let at = place(item);
            let whole = |columns: &[Named]| {
                Vec::from_iter(
                    columns.iter().map(|it| self.ids.define(&it.name, Scalar { at, ..it.value.clone() })),
                )
            };
            match item {
                SelectItem::UnnamedExpr(it) => {
                    outputs.push(self.ids.define(&names::heading(it), self.projected(it)?))
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    outputs.push(self.ids.define(&names::alias(alias)?, self.projected(expr)?));
                }
                SelectItem::Wildcard(_) => outputs.extend(whole(&self.names.columns)),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _)
                    if let Some(relation) = self.relation(&names::path(name)) =>
                {
                    outputs.extend(whole(&relation.columns));
                }
                _ => return Err(at.refuse(quoted(item))),
            }
        }
        Ok(outputs)
    }

    fn projected(&self, expression: &Expr) -> Result<Scalar> {
        let value = self.scalar(expression)?;
        self.collected
            .iter()
            .for_each(|it| it.borrow_mut().projected.push((unbracketed(expression).clone(), value.clone())));
        Ok(value)
    }

    pub fn order(&self, keys: &[OrderByExpr], outputs: &[Definition]) -> Result<Vec<SortKey>> {
        let key = |key: &OrderByExpr| match &key.expr {
            // It is the graph's own order.
            Expr::Collate { expr, collation } if names::last_name(collation) == "C" => {
                self.sort_key(key, self.scalar(expr)?)
            }
            expression => self.sort_key(key, self.output_or_scalar(expression, outputs)?),
        };
        keys.iter().map(key).collect()
    }

    pub fn sort_key(&self, key: &OrderByExpr, value: Scalar) -> Result<SortKey> {
        let descending = match key.options.sort {
            Some(OrderBySort::Using(_)) => return Err(place(key).refuse("ORDER BY with USING")),
            Some(OrderBySort::Desc) => true,
            Some(OrderBySort::Asc) | None => false,
        };
        let value = self.sortable(value).map_err(|it| it.or_at(place(key)))?;
        Ok(SortKey { value, descending, nulls_first: key.options.nulls_first.unwrap_or(descending) })
    }

    /// An output, if it has its name or number.
    pub fn output_or_scalar(&self, expression: &Expr, outputs: &[Definition]) -> Result<Scalar> {
        let output = match unbracketed(expression) {
            Expr::Identifier(name) => outputs.iter().find(|it| *it.column.name == folded(name)),
            Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
                digits.parse::<usize>().ok().and_then(|number| outputs.get(number.checked_sub(1)?))
            }
            _ => None,
        };
        if let Some(output) = output {
            return Ok(output.value.clone());
        }
        let earlier = self.collected.and_then(|it| {
            it.borrow().projected.iter().find(|it| it.0 == *unbracketed(expression)).map(|it| it.1.clone())
        });
        let value = earlier.map_or_else(|| self.scalar(expression), Ok)?;
        // DISTINCT may have rounded the output.
        let rounded = self
            .distinguishable(value.clone())
            .ok()
            .filter(|rounded| outputs.iter().any(|it| it.value == *rounded));
        Ok(rounded.unwrap_or(value))
    }

    /// For DISTINCT ON.
    fn number_within(&self, keys: &[Expr], query: &Query) -> Result<Window> {
        let key = |it| self.equatable(self.output_or_scalar(it, &query.outputs)?);
        let calls = vec![(self.ids.column("number", Type::BigInt), WindowFunction::RowNumber)];
        Ok(Window {
            partition: keys.iter().map(key).collect::<Result<_>>()?,
            order: query.order.clone(),
            calls,
        })
    }

    /// The rows whose `number` is 1.
    fn firsts(&self, mut query: Query, number: &Column) -> Query {
        let (columns, mut order) = (query.columns(), std::mem::take(&mut query.order));
        let mut hand_on = |name, value: Scalar| {
            if let Some(known) = query.outputs.iter().find(|it| it.value == value) {
                return Scalar::from(&known.column);
            }
            let output = self.ids.define(name, value);
            query.outputs.push(output.clone());
            Scalar::from(&output.column)
        };
        order.iter_mut().for_each(|key| key.value = hand_on("key", key.value.clone()));
        let is_first = hand_on("number", number.into()).compared(Comparison::Equal, Scalar::integer(1));
        let mut outer = Query { order, at: query.at, ..self.ids.select(&columns, query.into()) };
        outer.from.conditions.push(is_first);
        outer
    }
}
