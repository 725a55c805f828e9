//! From sqlparser's tree to the relational form: every name is resolved and every expression has its type.
//!
//! PostgreSQL has accepted the statement by now, so nothing here checks that it is valid. What is not understood
//! is refused.

mod aggregate;
mod arithmetic;
mod change;
mod compare;
mod convert;
mod deletion;
mod format;
mod from;
mod function;
mod group;
mod json;
mod names;
mod query;
mod recursion;
mod regex;
mod scalar;
mod select;
mod text_match;
mod time;
mod window;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use sqlparser::ast::{self, SetExpr, Spanned, Statement};

use self::names::Names;
use self::recursion::Working;
use self::select::Collected;
use super::catalog::Catalog;
use super::form::{Change, Column, ColumnId, Ids, Operation, Part, Query, Scalar, Source, Term};
use super::refusal::{Position, Result};

/// Of operators, calls and queries within one another.
const MOST_DEPTH: usize = 200;
/// What WITH names is bound wherever it is used, and some operators repeat an operand, so a short text can be huge.
const MOST_PARTS: usize = 200_000;

pub fn statement(catalog: &Catalog, ids: &Ids, statement: &Statement) -> Result<(Query, Option<Change>)> {
    let (depth, parts, json_fields) = Default::default();
    let scope = Scope {
        catalog,
        ids,
        depth: &depth,
        parts: &parts,
        json_fields: &json_fields,
        outer: None,
        names: Names::default(),
        commons: Commons::default(),
        collected: None,
    };
    let changed = |(query, change)| (query, Some(change));
    let (mut query, change) = match statement {
        Statement::Query(query) => Ok((scope.finished_query(query)?, None)),
        Statement::Insert(insert) => scope.insert(insert).map(changed),
        Statement::Update(update) => scope.update(update).map(changed),
        Statement::Delete(delete) => scope.delete(delete).map(changed),
        _ => Err(Position { line: 1, column: 1 }
            .refuse("a statement other than SELECT, INSERT, UPDATE and DELETE")),
    }?;
    refuse_uses_of_nested_arrays(&mut query).map(|()| (query, change))
}

/// A list of lists shows as an array of two dimensions does, but no operator treats them alike.
fn refuse_uses_of_nested_arrays(query: &mut Query) -> Result<()> {
    let is_nested = |it: &Scalar| it.kind.is_nested_array();
    let mut place = None;
    Part::Query(query).each(&mut |part| match part {
        Part::Scalar(Scalar { term: Term::Call(operation, arguments), at, .. })
            // The items of IN and the fields of a recursion's rows are lists of ours.
            if !matches!(operation, Operation::IsNull | Operation::Record(_) | Operation::Any(_)) && arguments.iter().any(is_nested) => place = Some(*at),
        Part::Source(Source::Items(items)) if is_nested(&items.value) => place = Some(items.value.at),
        Part::Query(Query { expansion: Some(items), at, .. }) if is_nested(&items.value) => place = Some(*at),
        _ => {}
    });
    place.map_or(Ok(()), |at| Err(at.refuse("this use of an array of arrays")))
}

/// For a JSON column and a path into it, the column of the property that has that field.
type JsonFields = HashMap<(ColumnId, Vec<String>), Column>;

/// What a part of the statement can name.
struct Scope<'a> {
    catalog: &'a Catalog<'a>,
    ids: &'a Ids,
    depth: &'a Cell<usize>,
    parts: &'a Cell<usize>,
    json_fields: &'a RefCell<JsonFields>,
    outer: Option<&'a Self>,
    names: Names,
    commons: Commons<'a>,
    /// Where aggregates and windows go.
    collected: Option<&'a RefCell<Collected>>,
}

/// What one WITH names.
#[derive(Clone, Copy, Default)]
struct Commons<'a> {
    tables: &'a [ast::Cte],
    recursive: bool,
    working: Option<&'a Working>,
}

impl<'a> Commons<'a> {
    fn of(query: &'a ast::Query) -> Self {
        let with = layers(query).find_map(|it| it.with.as_ref());
        with.map_or_else(Self::default, |it| Self {
            tables: &it.cte_tables,
            recursive: it.recursive,
            working: None,
        })
    }
}

impl<'a> Scope<'a> {
    fn within(&'a self, names: Names) -> Self {
        Self { outer: Some(self), names, commons: Commons::default(), collected: None, ..*self }
    }

    fn levels(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |it| it.outer)
    }

    /// Also gives a refusal a place, if it has none.
    fn deeper<T>(&self, at: Position, bind: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.depth.get() >= MOST_DEPTH {
            let refusal =
                at.refuse(format!("more than {MOST_DEPTH} operators and queries within one another"));
            return Err(refusal.remedy("split the statement"));
        }
        self.depth.set(self.depth.get() + 1);
        let outcome = self.spend(1, at).and_then(|()| bind());
        self.depth.set(self.depth.get() - 1);
        outcome.map_err(|it| it.or_at(at))
    }

    fn spend(&self, parts: usize, at: Position) -> Result<()> {
        self.parts.set(self.parts.get() + parts);
        self.check_size(self.parts.get(), at)
    }

    fn check_size(&self, parts: usize, at: Position) -> Result<()> {
        match parts {
            ..=MOST_PARTS => Ok(()),
            _ => Err(at
                .refuse(format!("a statement that expands to more than {MOST_PARTS} expressions"))
                .remedy("split it")),
        }
    }
}

/// The query and those that it only has in brackets. PostgreSQL takes them for one, with each clause at most once.
fn layers(query: &ast::Query) -> impl Iterator<Item = &ast::Query> {
    std::iter::successors(Some(query), |it| {
        if let SetExpr::Query(inner) = &*it.body { Some(&**inner) } else { None }
    })
}

fn place(node: &impl Spanned) -> Position {
    node.span().start.into()
}

/// Enough of it to be found again.
fn quoted(node: &impl ToString) -> String {
    let text = node.to_string();
    let start: String = text.chars().take(50).collect();
    format!("`{start}{}`", if start.len() < text.len() { "..." } else { "" })
}
