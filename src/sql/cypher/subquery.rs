//! Subqueries that stand for a value.
//!
//! Neo4j takes an aggregate within a subquery for one of the expression around it, and then rejects that expression.
//! So such a subquery is lifted into a clause of its own, before the one that uses it.

use super::code::{Code, block};
use super::query::Ending;
use super::variables::Variable;
use super::{Clauses, Writer};
use crate::sql::form::{Aggregate, AggregateFunction, Query, Source, Want};
use crate::sql::refusal::{Position, Result};

impl Writer<'_> {
    pub(super) fn subquery(&mut self, want: Want, query: &Query) -> Result<Code> {
        let names = Vec::from_iter(query.outputs.iter().map(|it| self.variables.reserve(&it.column.name)));
        if want == Want::Value && counts_a_pattern(query) {
            return self.braced("COUNT", |it| Ok(it.product(&query.from, true)?.0));
        }
        if want == Want::Value && query.has_one_row() {
            let call = self.guarded(&names[0], |it| it.query(query, Ending::Return, &names))?;
            self.lifted.push((names[0].clone(), call));
            return Ok(self.scalar(&(&query.outputs[0].column).into())?.nullable(true));
        }
        let rows = |writer: &mut Self| writer.query(query, Ending::Return, &names);
        Ok(match want {
            Want::Existence if is_a_pattern(query) => {
                self.braced("EXISTS", |it| Ok(it.product(&query.from, true)?.0))?
            }
            Want::Existence => self.braced("EXISTS", rows)?,
            Want::List => self.braced("COLLECT", rows)?,
            Want::Value if query.has_one_row_at_most() => {
                Code::atom(format!("{}[0]", self.braced("COLLECT", rows)?))
            }
            Want::Value => {
                let list = self.braced("COLLECT", rows)?;
                let failure = Code::failure("a scalar subquery gave several rows");
                self.fill("CASE WHEN size($0) > 1 THEN $1 ELSE $0[0] END", &[list, failure])
            }
        })
    }

    /// A CALL that runs only where a CASE would come to it, since it may divide by what that tests.
    fn guarded(
        &mut self,
        result: &Variable,
        write: impl FnOnce(&mut Self) -> Result<Clauses>,
    ) -> Result<String> {
        let guards = self.guards.clone();
        if guards.is_empty() {
            return self.call(write);
        }
        let call = self.call(|writer| {
            let (mut clauses, guards) = (Vec::new(), writer.scalars(&guards)?);
            writer.keep(&mut clauses, &guards);
            clauses.extend([writer.call(write)?, format!("RETURN {result}")]);
            Ok(clauses)
        });
        Ok(format!("OPTIONAL {}", call?))
    }

    fn braced(&mut self, opening: &str, write: impl FnOnce(&mut Self) -> Result<Clauses>) -> Result<Code> {
        let aggregations = self.aggregations;
        let mut clauses = self.scoped(|it| it.nested(true, write))?;
        // Only after a pattern may RETURN be left out.
        let keyword = |it: &&String| !it.starts_with("WHERE ");
        if clauses.iter().rfind(keyword).is_some_and(|it| it.starts_with("WITH ")) {
            clauses.push("RETURN 1".to_owned());
        }
        let code = Code::atom(block(opening, &clauses)).nullable(false);
        if self.aggregations == aggregations {
            return Ok(code);
        }
        let variable = self.variables.fresh(if opening == "COLLECT" { "list" } else { "found" });
        self.lifted.push((variable.clone(), format!("WITH *, {}", code.named(&variable))));
        Ok(Code::atom(self.variables.read(&variable)).nullable(false))
    }

    /// For what is computed within a loop, where no clause can come before it.
    pub(super) fn unlifted<T>(
        &mut self,
        at: Position,
        place: &str,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let aggregations = self.aggregations;
        let written = write(self)?;
        match self.aggregations == aggregations {
            true => Ok(written),
            false => {
                Err(at.refuse(format!("a subquery that computes an aggregate again for each row {place}")))
            }
        }
    }

    /// The variable, if that is all that the code is, and it was just lifted.
    pub(super) fn just_lifted(&self, code: &Code) -> Option<Variable> {
        self.lifted.last().map(|it| it.0.clone()).filter(|it| it.to_string() == code.to_string())
    }
}

fn is_a_pattern(query: &Query) -> bool {
    matches!(query.from.sources.last(), Some(Source::Table(_))) && query.is_plain()
}

fn counts_a_pattern(query: &Query) -> bool {
    let [(column, aggregate)] = query.grouping.as_ref().map_or(&[][..], |it| &it.aggregates) else {
        return false;
    };
    *aggregate == Aggregate::of(AggregateFunction::Count, None)
        && query.has_one_row()
        && query.outputs[0].value.as_column() == Some(column)
        && is_a_pattern(&Query { grouping: None, ..query.clone() })
}
