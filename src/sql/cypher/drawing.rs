//! The nodes and relationships that a query's outermost FROM and WHERE match.

use super::code::{Code, listed};
use super::{Clauses, Writer};
use crate::plan::{Label, PropertyName};
use crate::sql::catalog::Form;
use crate::sql::form::Query;
use crate::sql::refusal::Result;
use crate::value::ValueType;

impl Writer<'_> {
    pub(super) fn drawing(&mut self, query: &Query) -> Result<Clauses> {
        let names = ["nodes", "relationships"].map(|it| self.variables.reserve_exactly(it));
        let mut clauses = self.shared(query)?;
        clauses.extend(self.product(&query.from, query.shared.is_empty())?.0);
        let (mut nodes, mut relationships) = (Vec::new(), Vec::new());
        let relationship = |start: &str, kind: &str, end: &str| {
            format!("[elementId({start}), {}, elementId({end})]", Code::string(kind))
        };
        for (scan, variable) in self.bound.clone() {
            let variable = self.variables.read(&variable);
            match &scan.storage.form {
                Form::Nodes { labels, .. } => nodes.push(self.drawn(&variable, &labels[0])),
                Form::Relationships(kind) => {
                    let ends = ["startNode", "endNode"].map(|it| format!("{it}({variable})"));
                    nodes.extend(
                        ends.iter()
                            .zip(&scan.storage.ways)
                            .map(|(end, way)| self.drawn(end, &way.parent_label)),
                    );
                    relationships.push(relationship(&ends[0], kind.as_ref(), &ends[1]));
                }
            }
        }
        for (start, kind, end) in &self.arrows {
            relationships.push(relationship(&start.to_string(), kind.as_ref(), &end.to_string()));
        }
        clauses.push(format!(
            "RETURN [{}] AS {}, [{}] AS {}",
            listed(nodes),
            names[0],
            listed(relationships),
            names[1]
        ));
        Ok(clauses)
    }

    fn drawn(&self, node: &str, label: &Label) -> String {
        let caption = self.caption(label).map_or(Code::atom("null"), |it| Code::atom(node).field(it));
        format!("[elementId({node}), {}, {caption}]", Code::string(label.to_string()))
    }

    /// The first text, or else the first property.
    fn caption(&self, label: &Label) -> Option<&PropertyName> {
        let part = self.target.plan.tables.iter().find(|it| it.label() == Some(label))?;
        let shown = || part.properties.iter().filter(|it| !it.name.is_bookkeeping());
        let is_text = |column: usize| part.columns[column].codec.value_type == ValueType::Text;
        shown()
            .find(|it| it.content.column().is_some_and(is_text))
            .or_else(|| shown().next())
            .map(|it| &it.name)
    }
}
