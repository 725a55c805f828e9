//! Reads the bare structure of a part of the graph, for an analysis.

use super::GraphEngine;
use super::cypher::is_visible;
use crate::error::Result;
use crate::item::Datum;
use crate::neo4j::script::quote;
use crate::notaql::analysis::Projection;
use crate::notaql::progress::Progress;
use crate::notaql::syntax::Analysis;

impl GraphEngine {
    pub(super) fn project(
        &self,
        Analysis { labels, edge_types, .. }: &Analysis,
        progress: &Progress,
    ) -> Result<Projection> {
        let patterns = labels.iter().map(|it| format!("(:{})", quote(it)));
        for pattern in patterns.chain(edge_types.iter().map(|it| format!("()-[:{}]->()", quote(it)))) {
            if self.count(&format!("MATCH {pattern} RETURN count(*) AS result"), &[])? == 0 {
                tracing::warn!("the graph has no {pattern}; is the name spelled as `walgraph plan` has it?");
            }
        }
        let any_of = |names: &[String]| match names {
            [] => String::new(),
            _ => format!(":{}", Vec::from_iter(names.iter().map(quote)).join("|")),
        };
        let (labels, types, is_visible) = (any_of(labels), any_of(edge_types), is_visible("n"));
        let cypher = format!(
            "MATCH (n{labels}) WHERE {is_visible} RETURN [id(n)] + [(n)-[{types}]->(m) | id(m)] AS result"
        );
        let (mut numbers, mut edges) = (Vec::new(), Vec::new());
        self.stream(&cypher, |row| {
            let mut all = row.items().iter().filter_map(Datum::integer);
            if let Some(own) = all.next() {
                numbers.push(own);
                edges.extend(all.map(|it| (own, it)));
            }
            progress.advance(1).map(|()| true)
        })?;
        Ok(Projection::new(numbers, edges))
    }
}
