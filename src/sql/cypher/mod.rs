//! Writes the relational form as one Cypher statement.
//!
//! A table is a pattern, and each column is bound to the text that gives its value. No two variables of a statement
//! have the same name, so that text can be put anywhere.

mod aggregate;
mod cast;
mod change;
mod code;
mod drawing;
mod frame;
mod matching;
mod number;
mod probe;
mod product;
mod query;
mod recursion;
mod running;
mod scalar;
mod subquery;
mod template;
mod text;
mod time;
mod variables;
mod window;

pub use probe::{Oddity, Probe};

use std::collections::HashMap;

use self::code::Code;
use self::variables::{Variable, Variables};
use super::form::{Change, Column, ColumnId, Query, Scalar, Scan};
use super::refusal::Result;
use crate::plan::{Plan, RelationshipType};
use crate::schema::Casing;

/// What the text depends on, beside the query.
#[derive(Clone, Copy)]
pub struct Cypher<'a> {
    pub plan: &'a Plan,
    /// `Full` is Neo4j's own.
    pub casing: Casing,
    /// The columns that have a -0.
    pub signed_zeros: &'a [ColumnId],
}

impl Cypher<'_> {
    pub fn select(self, query: &Query, aliases: &[String]) -> Result<String> {
        self.written(|writer| {
            let names = Vec::from_iter(aliases.iter().map(|it| writer.variables.reserve_exactly(it)));
            writer.query(query, query::Ending::Answer, &names)
        })
    }

    pub fn change(self, query: &Query, change: &Change) -> Result<String> {
        self.written(|writer| writer.change(query, change))
    }

    /// See `Translation::matches`.
    pub fn matches(self, query: &Query) -> Result<Option<String>> {
        (!query.from.scans().is_empty()).then(|| self.written(|writer| writer.drawing(query))).transpose()
    }

    /// A first draft shows which variables are never read.
    fn written(self, write: impl Fn(&mut Writer) -> Result<Clauses>) -> Result<String> {
        let mut draft = Writer::new(self, Variables::default());
        write(&mut draft)?;
        Ok(write(&mut Writer::new(self, draft.variables.for_fair_copy()))?.join("\n"))
    }
}

type Clauses = Vec<String>;

struct Writer<'a> {
    target: Cypher<'a>,
    variables: Variables,
    columns: HashMap<ColumnId, Binding>,
    /// The tables whose variables are in scope.
    bound: Vec<(Scan, Variable)>,
    /// How many of those are of the queries around this one.
    outer_tables: usize,
    /// The foreign keys between those: start, type and end.
    arrows: Vec<(Variable, RelationshipType, Variable)>,
    /// Within `COLLECT { }` or the like, and not within a CALL there.
    is_in_expression: bool,
    /// Clauses that have to come before the one that is being written, each with what it defines.
    lifted: Vec<(Variable, String)>,
    /// What a CASE has tested by the time it comes to the expression that is being written.
    guards: Vec<Scalar>,
    /// How many have been written.
    aggregations: usize,
}

#[derive(Clone)]
struct Binding {
    code: Code,
    /// The one that the code reads.
    variable: Variable,
}

impl<'a> Writer<'a> {
    fn new(target: Cypher<'a>, variables: Variables) -> Self {
        let (columns, bound, arrows, lifted, guards) = Default::default();
        Self {
            target,
            variables,
            columns,
            bound,
            outer_tables: 0,
            arrows,
            is_in_expression: false,
            lifted,
            guards,
            aggregations: 0,
        }
    }

    /// Adds clauses, after those that their expressions have lifted.
    fn emit(&mut self, clauses: &mut Clauses, more: impl IntoIterator<Item = String>) {
        clauses.extend(self.lifted.drain(..).map(|it| it.1).chain(more));
    }

    /// For a query, whose tables go out of scope with it.
    fn scoped<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, arrows) =
            (std::mem::replace(&mut self.outer_tables, self.bound.len()), self.arrows.len());
        let written = write(self);
        self.bound.truncate(std::mem::replace(&mut self.outer_tables, outer));
        self.arrows.truncate(arrows);
        written
    }

    /// For what goes between braces.
    fn nested(
        &mut self,
        is_expression: bool,
        write: impl FnOnce(&mut Self) -> Result<Clauses>,
    ) -> Result<Clauses> {
        let outer =
            (std::mem::replace(&mut self.is_in_expression, is_expression), std::mem::take(&mut self.lifted));
        let guards = std::mem::take(&mut self.guards);
        let clauses = write(self);
        self.guards = guards;
        (self.is_in_expression, self.lifted) = outer;
        clauses
    }

    fn bind(&mut self, column: &Column, variable: &Variable, code: Code) {
        self.columns.insert(column.id, Binding { code, variable: variable.clone() });
    }

    /// Gives the column a variable of its own, and returns that with the item of WITH that sets it.
    fn define(&mut self, column: &Column, value: &Code) -> (Variable, String) {
        let variable = self.variables.for_column(column);
        self.bind(column, &variable, Code::atom(&variable).nullable(value.is_nullable));
        let item = value.named(&variable);
        (variable, item)
    }

    /// `CALL (imports) { ... }`.
    fn call(&mut self, write: impl FnOnce(&mut Self) -> Result<Clauses>) -> Result<String> {
        let mark = self.variables.mark();
        let body = self.nested(false, write)?;
        Ok(code::block(&format!("CALL ({})", code::listed(self.variables.imports_since(mark))), &body))
    }
}
