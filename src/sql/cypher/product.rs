//! FROM and WHERE. Each condition comes as soon as its columns are there.

use std::collections::HashSet;

use super::code::{Code, clause, filter};
use super::query::Ending;
use super::variables::Variable;
use super::{Clauses, Writer};
use crate::sql::form::{Column, Definition, Product, Scalar, Source, field_names};
use crate::sql::refusal::Result;

/// With the variables that they bring into scope.
pub type Steps = (Clauses, Vec<Variable>);

impl Writer<'_> {
    /// `is_first` says that there is one row so far, with no variable that a WITH would drop.
    pub(super) fn product(&mut self, product: &Product, is_first: bool) -> Result<Steps> {
        let (mut clauses, mut variables) = Steps::default();
        let mut waiting = Vec::from_iter(product.conditions.iter().map(|it| (it.needs(), it.clone())));
        let mut missing: HashSet<_> = product.columns().iter().map(|it| it.id).collect();
        let mut ready = |sources: &[Source]| -> Vec<Scalar> {
            sources.iter().flat_map(Source::columns).for_each(|it| _ = missing.remove(&it.id));
            waiting.extract_if(.., |it| it.0.is_disjoint(&missing)).map(|it| it.1).collect()
        };
        for run in product.sources.chunk_by(|a, b| matches!((a, b), (Source::Table(_), Source::Table(_)))) {
            let mut conditions = ready(run);
            let (more, new) = match &run[0] {
                Source::Table(_) => self.tables(run, std::mem::take(&mut conditions))?,
                source => self.source(source, is_first && clauses.is_empty())?,
            };
            self.emit(&mut clauses, more);
            variables.extend(new);
            let conditions = self.scalars(&conditions)?;
            self.keep(&mut clauses, &conditions);
        }
        let conditions = self.scalars(&ready(&[]))?;
        self.keep(&mut clauses, &conditions);
        Ok((clauses, variables))
    }

    /// Only the rows that meet the conditions.
    pub(super) fn keep(&mut self, clauses: &mut Clauses, conditions: &[Code]) {
        self.emit(clauses, None);
        let is_open =
            clauses.last().is_some_and(|it| it.starts_with("WITH ") && !it.starts_with("WITH * WHERE"));
        clauses.extend(filter(if is_open { "WHERE" } else { "WITH * WHERE" }, conditions));
    }

    fn source(&mut self, source: &Source, is_first: bool) -> Result<Steps> {
        let mut reserved =
            |columns: &[Column]| Vec::from_iter(columns.iter().map(|it| self.variables.reserve_for(it)));
        match source {
            Source::Table(_) => self.tables(std::slice::from_ref(source), Vec::new()),
            Source::Derived(query) => {
                let mut names = reserved(&query.columns());
                names.extend(names.is_empty().then(|| self.variables.reserve("one")));
                let clauses = match is_first {
                    true => self.query(query, Ending::With, &names)?,
                    false => vec![self.call(|it| it.query(query, Ending::Return, &names))?],
                };
                Ok((clauses, names))
            }
            Source::Union(columns, branches) => {
                let names = reserved(columns);
                let call = self.call(|it| it.union(branches, false, &names))?;
                for (column, name) in columns.iter().zip(&names) {
                    self.variables.declare(name);
                    self.bind(column, name, Code::atom(name));
                }
                Ok((vec![call], names))
            }
            Source::Optional(product) => self.optional(product),
            Source::Items(items) => {
                self.unwind(items).map(|(variable, clause)| (vec![clause], vec![variable]))
            }
            Source::Records(columns, list) => {
                let (list, row) = (self.scalar(list)?, self.variables.fresh("row"));
                for (column, field) in columns.iter().zip(field_names(columns)) {
                    self.bind(column, &row, Code::atom(&row).field(field));
                }
                Ok((vec![format!("UNWIND {list} AS {row}")], vec![row]))
            }
            Source::Path(path) => self.path(path),
        }
    }

    pub(super) fn unwind(&mut self, items: &Definition) -> Result<(Variable, String)> {
        let list = self.scalar(&items.value)?;
        let variable = self.define(&items.column, &list.clone().nullable(true)).0;
        let clause = format!("UNWIND {list} AS {variable}");
        Ok((variable, clause))
    }

    fn optional(&mut self, product: &Product) -> Result<Steps> {
        let (mut single, mut variables) = (None, Vec::new());
        let call = self.call(|writer| {
            let (mut clauses, own) = writer.product(product, true)?;
            let is_one_match = clauses.first().is_some_and(|it| it.starts_with("MATCH "))
                && clauses[1..].iter().all(|it| it.starts_with("WHERE "));
            single = is_one_match.then(|| clauses.clone());
            let one = writer.variables.reserve("found");
            let mut items = Vec::from_iter(
                own.iter().filter(|it| writer.variables.is_ever_read(it)).map(Variable::to_string),
            );
            items.extend(items.is_empty().then(|| format!("true AS {one}")));
            clauses.push(clause("RETURN", &items, ", "));
            variables = own;
            Ok(clauses)
        })?;
        for column in product.columns() {
            self.columns.entry(column.id).and_modify(|it| it.code.is_nullable = true);
        }
        let mut clauses = single.unwrap_or_else(|| vec![call]);
        clauses[0].insert_str(0, "OPTIONAL ");
        Ok((clauses, variables))
    }
}
