//! The nodes and relationships from which a query's answer is made.

use super::code::{Code, listed};
use super::query::Ending;
use super::{Clauses, Writer};
use crate::sql::catalog::Form;
use crate::sql::form::{Definition, Query, Scalar};
use crate::sql::refusal::Result;

impl Query {
    /// Whether each combination that FROM and WHERE give becomes one row of the answer, but for OFFSET and LIMIT.
    fn keeps_its_matches(&self) -> bool {
        self.grouping.is_none() && !self.distinct && self.windows.is_empty() && self.expansion.is_none()
    }

    /// The outputs, by their places, that tell whether a match went into a row of the answer, with their values for it.
    pub fn outputs_of_a_match(&self) -> Vec<(usize, &Scalar)> {
        if self.keeps_its_matches() {
            return Vec::new();
        }
        let own = Vec::from_iter(self.from.columns().iter().map(|it| it.id));
        let of_a_match = |(place, output): (usize, &'_ Definition)| match &self.grouping {
            Some(grouping) => {
                let key = grouping
                    .keys
                    .iter()
                    .position(|it| output.value.as_column().is_some_and(|column| column.id == it.column.id));
                Some((place, &grouping.keys[key?].value))
            }
            None => output
                .value
                .needs()
                .into_iter()
                .all(|it| own.contains(&it))
                .then(|| (place, &self.outputs[place].value)),
        };
        self.outputs.iter().enumerate().filter_map(of_a_match).collect()
    }
}

impl Writer<'_> {
    pub(super) fn drawing(&mut self, query: &Query) -> Result<Clauses> {
        let names = ["nodes", "relationships", "outputs"].map(|it| self.variables.reserve_exactly(it));
        let mut clauses = self.shared(query)?;
        clauses.extend(self.product(&query.from, query.shared.is_empty())?.0);
        let (nodes, relationships) = self.drawn();
        let (nodes, relationships) = (format!("[{}]", listed(nodes)), format!("[{}]", listed(relationships)));
        if query.keeps_its_matches() {
            let mut aliases = Vec::from_iter(query.outputs.iter().map(|_| self.variables.reserve("output")));
            let mut values = self.scalars(query.outputs.iter().map(|it| &it.value))?;
            aliases.extend_from_slice(&names[..2]);
            values.extend([nodes, relationships].map(Code::atom));
            clauses = self.project(clauses, query, (&values, false), (Ending::With, &aliases))?.0;
            clauses.push(format!("RETURN {}, {}, [] AS {}", names[0], names[1], names[2]));
        } else {
            let outputs = listed(self.scalars(query.outputs_of_a_match().into_iter().map(|it| it.1))?);
            let [a, b, c] = &names;
            self.emit(
                &mut clauses,
                [format!("RETURN {nodes} AS {a}, {relationships} AS {b}, [{outputs}] AS {c}")],
            );
        }
        Ok(clauses)
    }

    /// The ids of the nodes in scope, and the relationships between them.
    fn drawn(&mut self) -> (Vec<String>, Vec<String>) {
        let (mut nodes, mut relationships) = (Vec::new(), Vec::new());
        let relationship =
            |start: &str, kind: &str, end: &str| format!("[id({start}), {}, id({end})]", Code::string(kind));
        for (scan, variable) in self.bound.clone() {
            let variable = self.variables.read(&variable);
            match &scan.storage.form {
                Form::Nodes { .. } => nodes.push(format!("id({variable})")),
                Form::Relationships(kind) => {
                    let [start, end] = ["startNode", "endNode"].map(|it| format!("{it}({variable})"));
                    relationships.push(relationship(&start, kind.as_ref(), &end));
                }
            }
        }
        for (start, kind, end) in &self.arrows {
            relationships.push(relationship(&start.to_string(), kind.as_ref(), &end.to_string()));
        }
        (nodes, relationships)
    }
}
