//! WITH RECURSIVE, as a path or as a loop.

use super::Writer;
use super::code::{Code, Level, clause, name};
use super::matching::labels;
use super::product::Steps;
use crate::plan::Direction;
use crate::sql::form::{Iteration, Path, Scan, Type};
use crate::sql::refusal::Result;

/// Cypher has no loop without a bound.
const MOST_ROUNDS: u32 = 10_000;

impl Writer<'_> {
    pub(super) fn path(&mut self, path: &Path) -> Result<Steps> {
        let has_start =
            |scan: &&Scan| path.start.as_column().is_some_and(|it| scan.index_of(it.id).is_some());
        let start = self.bound.iter().map(|it| &it.0).rfind(has_start).cloned();
        let start = self.table_variable(&start.ok_or_else(|| path.last.at.refuse("this recursion"))?);
        let (label, kind) = (labels(&path.last), &path.way.relationship_type);
        let arrow = |length| match path.leads_to_parents == (path.way.direction == Direction::ToParent) {
            true => format!("-[:{}{length}]->", name(kind)),
            false => format!("<-[:{}{length}]-", name(kind)),
        };
        let namesakes = self
            .target
            .plan
            .tables
            .iter()
            .flat_map(|it| it.shape.arrows())
            .filter(|it| it.relationship_type == kind);
        if namesakes.count() == 1 && path.each.is_empty() && path.folds.is_empty() {
            let last = self.bind_table(&path.last);
            return Ok((vec![format!("MATCH ({start}){}({last}:{label})", arrow("*0.."))], vec![last]));
        }

        let steps = self.variables.fresh("steps");
        self.bind_columns(&path.last, &steps);
        let each = self.unlifted(path.last.at, "of a recursion", |it| it.scalars(&path.each))?;
        let each = if each.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", Code::joined(&each, "AND", Level::And))
        };
        let (mut variables, mut items) = (Vec::new(), vec!["*".to_owned()]);
        for fold in &path.folds {
            let (first, step) = (self.scalar(&fold.start)?, self.variables.fresh("step"));
            // Neo4j holds a fold to the type of its first value, and a numeric may start as an integer.
            let first = if matches!(fold.start.kind, Type::Numeric(_)) {
                format!("{{it: {first}}}.it")
            } else {
                first.to_string()
            };
            self.bind_columns(&path.last, &step);
            let previous = self.define(&fold.previous, &Code::atom("")).0;
            let next = self.unlifted(fold.next.at, "of a recursion", |it| it.scalar(&fold.next))?;
            let value = Code::atom(format!("reduce({previous} = {first}, {step} IN {steps} | {next})"));
            let (variable, item) = self.define(&fold.result, &value);
            variables.push(variable);
            items.push(item);
        }
        let last = self.bind_table(&path.last);
        let mut clauses =
            vec![format!("MATCH ({start}) ((){}({steps}:{label}){each})* ({last}:{label})", arrow(""))];
        clauses.extend((items.len() > 1).then(|| clause("WITH", &items, ", ")));
        variables.push(last);
        Ok((clauses, variables))
    }

    /// The state has all rows so far, and the number of those that have had their round.
    pub(super) fn iteration(
        &mut self,
        Iteration { first, previous, next, distinct }: &Iteration,
    ) -> Result<Code> {
        let (first, state) = (self.scalar(first)?, self.variables.fresh("state"));
        self.bind(previous, &state, Code::atom(format!("{state}.rows[{state}.done..]")));
        let next = self.unlifted(next.at, "of a recursion", |it| it.scalar(next))?;
        let more = Code::joined(&[Code::atom(&state).field("rows"), next], "+", Level::Sum);
        // DISTINCT keeps the first of each, in order. A plain copy keeps the list from nesting deeper each round.
        let template = if *distinct {
            "COLLECT { UNWIND $0 AS #row RETURN DISTINCT #row }"
        } else {
            "[#row IN $0 | #row]"
        };
        let first = if *distinct { self.fill(template, &[first]) } else { first };
        let more = self.fill(template, &[more]);
        let failure = Code::failure(format!("WITH RECURSIVE has not ended after {MOST_ROUNDS} rounds"));
        let round = self.variables.fresh("round");
        let lines = [
            format!("reduce({state} = {{rows: {first}, done: 0}}, {round} IN range(0, {MOST_ROUNDS}) | CASE"),
            format!("WHEN {state}.done = size({state}.rows) THEN {state}"),
            format!("WHEN {round} = {MOST_ROUNDS} THEN {{rows: {failure}}}"),
            format!("ELSE {{done: size({state}.rows), rows: {more}}}"),
        ];
        Ok(Code::atom(lines.join("\n").replace('\n', "\n  ") + "\nEND).rows"))
    }
}
