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
    pub named_windows: Vec<NamedWindowDefinition>,
}

/// An output, with the expression that the statement has for it.
pub struct Selected<'a> {
    pub output: Definition,
    /// None where it comes from `*` or from a set operation.
    pub written: Option<&'a Expr>,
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
        let selected = scope.selected(&select.projection)?;
        let mut query = Query { from, at, ..Query::default() };
        query.having = scope.conditions(select.having.as_ref())?;
        let sets = scope.grouping_sets(&select.group_by, &selected)?;
        query.order = scope.order(order, &selected)?;
        query.distinct = matches!(select.distinct, Some(Distinct::Distinct));
        for Selected { output, .. } in &selected {
            let value = output.value.clone();
            let value = if query.distinct { scope.distinguishable(value)? } else { value };
            query.outputs.push(Definition { column: output.column.clone(), value });
        }
        let number = match &select.distinct {
            Some(Distinct::On(keys)) => Some(scope.number_within(keys, &selected, &query)?),
            _ => None,
        };
        let Collected { aggregates, groupings, windows, expansion, .. } = collected.take();
        if number.is_some() && expansion.is_some() {
            return Err(at.refuse("DISTINCT ON with a set-returning function"));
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

    fn selected<'e>(&self, items: &'e [SelectItem]) -> Result<Vec<Selected<'e>>> {
        let mut selected = Vec::new();
        for item in items {
            let at = place(item);
            let column = |it: &Named| Selected {
                output: self.ids.define(&it.name, Scalar { at, ..it.value.clone() }),
                written: None,
            };
            let expression = |name: String, it: &'e Expr| -> Result<Selected<'e>> {
                Ok(Selected {
                    output: self.ids.define(&name, self.scalar(it)?),
                    written: Some(unbracketed(it)),
                })
            };
            match item {
                SelectItem::UnnamedExpr(it) => selected.push(expression(names::heading(it), it)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    selected.push(expression(names::alias(alias)?, expr)?)
                }
                SelectItem::Wildcard(_) => selected.extend(self.names.columns.iter().map(column)),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _)
                    if let Some(relation) = self.relation(&names::path(name)) =>
                {
                    selected.extend(relation.columns.iter().map(column));
                }
                _ => return Err(at.refuse(quoted(item))),
            }
        }
        Ok(selected)
    }

    /// A key that is one of the `selected` names that output.
    pub fn order(&self, keys: &[OrderByExpr], selected: &[Selected]) -> Result<Vec<SortKey>> {
        let key = |key: &OrderByExpr| {
            let value = match &key.expr {
                // It is the graph's own order.
                Expr::Collate { expr, collation } if names::last_name(collation) == "C" => {
                    self.scalar(expr)?
                }
                expression => match output_meant(expression, selected) {
                    Some(output) => Scalar { at: place(expression), ..(&output.column).into() },
                    None => self.scalar(expression)?,
                },
            };
            let same = selected.iter().find(|it| it.output.value.bare() == value.bare());
            self.sort_key(
                key,
                same.map_or(value.clone(), |it| Scalar { at: value.at, ..(&it.output.column).into() }),
            )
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

    /// Of a key of GROUP BY or DISTINCT ON, which take effect before there are outputs.
    pub fn key_value(&self, expression: &Expr, selected: &[Selected]) -> Result<Scalar> {
        output_meant(expression, selected).map_or_else(|| self.scalar(expression), |it| Ok(it.value.clone()))
    }

    /// For DISTINCT ON.
    fn number_within(&self, keys: &[Expr], selected: &[Selected], query: &Query) -> Result<Window> {
        let key = |it| self.equatable(self.key_value(it, selected)?);
        let calls = vec![(self.ids.column("number", Type::BigInt), WindowFunction::RowNumber)];
        Ok(Window {
            partition: keys.iter().map(key).collect::<Result<_>>()?,
            order: query.spelled_order(),
            calls,
        })
    }

    /// The rows whose `number` is 1.
    fn firsts(&self, mut query: Query, number: &Column) -> Query {
        let (columns, mut order) = (query.columns(), std::mem::take(&mut query.order));
        let mut hand_on = |name, value: Scalar| {
            let output = self.ids.define(name, value);
            query.outputs.push(output.clone());
            Scalar::from(&output.column)
        };
        let is_output = |id| columns.iter().any(|it| it.id == id);
        for key in order.iter_mut().filter(|it| !it.value.needs().into_iter().any(is_output)) {
            key.value = hand_on("key", key.value.clone());
        }
        let is_first = hand_on("number", number.into()).compared(Comparison::Equal, Scalar::integer(1));
        let mut outer = Query { order, at: query.at, ..self.ids.select(&columns, query.into()) };
        outer.from.conditions.push(is_first);
        outer
    }
}

/// The output that has this name or number, or is written the same.
fn output_meant<'s>(expression: &Expr, selected: &'s [Selected]) -> Option<&'s Definition> {
    let found = match unbracketed(expression) {
        Expr::Identifier(name) => selected.iter().find(|it| *it.output.column.name == folded(name)),
        Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
            digits.parse::<usize>().ok().and_then(|number| selected.get(number.checked_sub(1)?))
        }
        expression => selected.iter().find(|it| it.written == Some(expression)),
    };
    found.map(|it| &it.output)
}
