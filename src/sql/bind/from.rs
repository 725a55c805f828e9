//! FROM: tables, subqueries and joins.

use std::collections::HashMap;
use std::rc::Rc;

use sqlparser::ast::{
    Expr, FunctionArg, Join, JoinConstraint, JoinOperator, ObjectName, Statement, TableAlias, TableFactor,
    TableInheritance, TableWithJoins,
};

use super::function::argument;
use super::names::{self, Named, Names, folded, last_name};
use super::{Scope, place, quoted};
use crate::schema::Table;
use crate::sql::form::{
    Column, Comparison, Definition, Operation, Part, Product, Query, Scalar, Scan, Source, Term, Type, Want,
};
use crate::sql::parse::Tokens;
use crate::sql::refusal::{Position, Refusal, Result};

type Bound = (Product, Names);

#[derive(Clone, Copy, PartialEq)]
enum Kept {
    Neither,
    Left,
    Right,
    Both,
}

impl Scope<'_> {
    pub fn tables(&self, items: &[TableWithJoins]) -> Result<Bound> {
        self.tables_after(Bound::default(), items)
    }

    pub fn tables_after(&self, (mut product, mut names): Bound, items: &[TableWithJoins]) -> Result<Bound> {
        for item in items {
            let (more, more_names) = self.joined(item, &names)?;
            product.extend(more);
            names = names.and(&more_names);
        }
        Ok((product, names))
    }

    /// `before` is what LATERAL can see.
    fn joined(&self, item: &TableWithJoins, before: &Names) -> Result<Bound> {
        let mut left = self.factor(&item.relation, before)?;
        for join in &item.joins {
            let right = self.factor(&join.relation, &before.and(&left.1))?;
            left = self.deeper(place(&join.relation), || self.join(left, right, join))?;
        }
        Ok(left)
    }

    fn join(
        &self,
        (mut left, left_names): Bound,
        (mut right, right_names): Bound,
        join: &Join,
    ) -> Result<Bound> {
        let at = place(&join.relation);
        let (kept, constraint) = match &join.join_operator {
            JoinOperator::CrossJoin(_) => (Kept::Neither, None),
            JoinOperator::Join(on) | JoinOperator::Inner(on) => (Kept::Neither, Some(on)),
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (Kept::Left, Some(on)),
            JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (Kept::Right, Some(on)),
            JoinOperator::FullOuter(on) => (Kept::Both, Some(on)),
            _ => return Err(at.refuse("this kind of join")),
        };
        let mut names = left_names.and(&right_names);
        let (mut conditions, shared) = match constraint {
            None => (Vec::new(), Vec::new()),
            Some(JoinConstraint::On(on)) => (self.within(names.clone()).conditions(Some(on))?, Vec::new()),
            Some(JoinConstraint::Using(columns)) => (Vec::new(), columns.iter().map(last_name).collect()),
            Some(JoinConstraint::Natural) => {
                let own = left_names.columns.iter().map(|it| it.name.clone());
                (Vec::new(), own.filter(|it| right_names.column(it).is_some()).collect())
            }
            Some(_) => {
                return Err(at
                    .refuse("this way to write a join")
                    .remedy("put brackets around the inner join"));
            }
        };
        names.columns.retain(|it| !shared.contains(&it.name));
        for (index, name) in shared.into_iter().enumerate() {
            let sides = [&left_names, &right_names].into_iter().filter_map(|it| it.column(&name).cloned());
            let Ok([one, other]) =
                <[Scalar; 2]>::try_from(Vec::from_iter(sides.map(|it| Scalar { at, ..it })))
            else {
                return Err(at.refuse(format!("USING ({name})")));
            };
            conditions.push(self.compare(one.clone(), Comparison::Equal, other.clone())?);
            let mut both = self.unified(vec![one, other])?;
            let value = match kept {
                Kept::Neither | Kept::Left => both.swap_remove(0),
                Kept::Right => both.swap_remove(1),
                Kept::Both => Scalar::call(Operation::Coalesce, both.clone(), both[0].kind.clone()),
            };
            names.columns.insert(index, Named { name, value });
        }
        match kept {
            Kept::Neither => {
                right.conditions.extend(conditions);
                left.extend(right);
                Ok((left, names))
            }
            Kept::Left => Ok((outer(left, right, conditions), names)),
            Kept::Right => Ok((outer(right, left, conditions), names)),
            Kept::Both => self.full(left, right, conditions, names),
        }
    }

    /// A left join, and the right side's rows that have no partner.
    fn full(
        &self,
        mut left: Product,
        mut right: Product,
        conditions: Vec<Scalar>,
        mut names: Names,
    ) -> Result<Bound> {
        self.spend(Part::Product(&mut left).size() + Part::Product(&mut right).size(), Position::default())?;
        let (missing, columns) = (left.columns(), [left.columns(), right.columns()].concat());
        let first = self.ids.select(&columns, outer(left.clone(), right.clone(), conditions.clone()));
        left.conditions.extend(conditions);
        let partner = Term::Subquery(Want::Existence, Query { from: left, ..Query::default() }.into());
        right.conditions.push(Scalar::new(partner, Type::Boolean).negated());
        let mut second = self.ids.select(&columns, right);
        second.outputs.iter_mut().zip(missing).for_each(|(output, it)| output.value = Scalar::null(it.kind));
        let own: Vec<Column> = columns.iter().map(|it| self.ids.like(it)).collect();
        let renamed: HashMap<_, _> =
            columns.iter().map(|it| it.id).zip(own.iter().map(Scalar::from)).collect();
        names.values_mut().for_each(|it| Part::Scalar(it).substitute(&renamed));
        Ok((Source::Union(own, vec![first, second]).into(), names))
    }

    fn factor(&self, factor: &TableFactor, before: &Names) -> Result<Bound> {
        let at = place(factor);
        let lateral = || self.within(before.clone());
        let call = |name: &ObjectName, arguments: &[FunctionArg], alias| {
            let arguments: Vec<&Expr> = arguments.iter().map(argument).collect::<Result<_>>()?;
            lateral().items(&names::builtin(name)?, arguments, alias, at)
        };
        self.deeper(at, || match factor {
            TableFactor::Table { name, alias, args: None, sample: None, inheritance, .. } => {
                let path = names::path(name);
                if let Some(source) = self.common_table(&path)? {
                    let names = Names::of(&last_name(name), &source.columns());
                    return Ok((source.into(), names.aliased(alias.as_ref())));
                }
                if let Some(definition) = self.catalog.view_definition(&path)? {
                    let query = self.view(&last_name(name), &definition, at)?;
                    let mut names = Names::of(&last_name(name), &query.columns());
                    names.relations[0].schema = path.iter().rev().nth(1).cloned();
                    return Ok((query.into(), names.aliased(alias.as_ref())));
                }
                let is_alone = matches!(inheritance, Some(TableInheritance::Only { .. }));
                let table = self.table(name)?;
                let (mut scan, names) = self.scan(table, alias.as_ref(), is_alone, at)?;
                self.add_json_fields(table, &mut scan);
                Ok((Source::Table(scan).into(), names))
            }
            TableFactor::Table { name, alias, args: Some(it), with_ordinality: false, .. } => {
                call(name, &it.args, alias.as_ref())
            }
            TableFactor::Function { name, args, alias, with_ordinality: false, .. } => {
                call(name, args, alias.as_ref())
            }
            TableFactor::UNNEST { alias, array_exprs, with_ordinality: false, .. } => {
                lateral().items("unnest", array_exprs.iter().collect(), alias.as_ref(), at)
            }
            TableFactor::Derived { lateral: is_lateral, subquery, alias, sample: None } => {
                let query = if *is_lateral {
                    lateral().finished_query(subquery)
                } else {
                    self.finished_query(subquery)
                }?;
                let names = Names::of("", &query.columns());
                Ok((query.into(), names.aliased(alias.as_ref())))
            }
            TableFactor::NestedJoin { table_with_joins, alias } => self
                .joined(table_with_joins, before)
                .map(|(product, names)| (product, names.aliased(alias.as_ref()))),
            _ => Err(at.refuse(quoted(factor))),
        })
    }

    /// A view's query sees none of the names around the place where it is used.
    fn view(&self, name: &str, definition: &str, at: Position) -> Result<Query> {
        let bind = || match Tokens::of(definition)?.placed_at(at).statement()? {
            Statement::Query(query) => {
                Scope { outer: None, ..self.within(Names::default()) }.finished_query(&query)
            }
            _ => Err(at.refuse("this definition")),
        };
        bind().map_err(|mut refusal| {
            refusal.error.cause += &format!(", in the view {name}");
            Refusal { at, ..refusal }
        })
    }

    fn items(
        &self,
        function: &str,
        arguments: Vec<&Expr>,
        alias: Option<&TableAlias>,
        at: Position,
    ) -> Result<Bound> {
        let (value, kind) = self.rows_of(function, self.scalars(arguments)?, at)?;
        let column = self.ids.column(&alias.map_or(function.to_owned(), |it| folded(&it.name)), kind);
        let names = Names::of(function, std::slice::from_ref(&column)).aliased(alias);
        Ok((Source::Items(Definition { column, value }).into(), names))
    }

    pub fn table(&self, name: &ObjectName) -> Result<&Table> {
        let path = names::path(name);
        self.catalog.table(path.iter().rev().nth(1).map(String::as_str), &last_name(name), place(name))
    }

    pub fn scan(
        &self,
        table: &Table,
        alias: Option<&TableAlias>,
        is_alone: bool,
        at: Position,
    ) -> Result<(Scan, Names)> {
        let heirs = if is_alone { Vec::new() } else { self.catalog.heirs(table, at)? };
        let view = Rc::new(self.catalog.view(table, &heirs));
        let mut storages = Vec::from_iter(self.catalog.storages(table, &heirs, at)?.into_iter().map(Rc::new));
        let columns =
            Vec::from_iter(view.columns.iter().map(|it| self.ids.column(&it.name, it.kind.clone())));
        let mut names = Names::of(&table.name.name, &columns);
        names.relations[0].schema = Some(table.name.schema.clone());
        let filter = match self.catalog.filter(table) {
            Some(sql) => Tokens::of(sql)
                .and_then(Tokens::expression)
                .and_then(|it| self.within(names.clone()).conditions(Some(&it)))
                .map_err(|_| {
                    at.refuse(format!("{}, as the graph has only its rows where {sql}", table.name))
                })?,
            None => Vec::new(),
        };
        let scan = Scan {
            id: self.ids.scan(),
            alias: alias.map_or_else(|| table.name.name.clone(), |it| folded(&it.name)),
            table: view,
            columns,
            storage: storages.remove(0),
            remainder: storages,
            filter,
            at,
        };
        Ok((scan, names.aliased(alias)))
    }
}

fn outer(mut kept: Product, mut other: Product, conditions: Vec<Scalar>) -> Product {
    other.conditions.extend(conditions);
    kept.sources.push(Source::Optional(other));
    kept
}
