//! Some nodes and relationships for the console to draw. `web/page/types.d.ts` has the shape.

use std::collections::BTreeSet;

use serde_json::{Value as Json, json};

use super::{Graph, ShownNode, ShownRelationship};
use crate::error::Result;
use crate::plan::Plan;
use crate::value::Value;

/// More would not be legible.
const MOST_NODES: usize = 40;
const MOST_RELATIONSHIPS: usize = 80;
/// In characters.
const LONGEST_CAPTION: usize = 28;
const LONGEST_CELL: usize = 500;

#[derive(Default)]
pub struct Picture {
    nodes: BTreeSet<i64>,
    relationships: BTreeSet<ShownRelationship>,
    /// Whether something did not fit.
    is_cut: bool,
}

impl Picture {
    /// Adds the nodes with these ids and the relationships with their ends, or nothing if they do not all fit.
    pub fn add(
        &mut self,
        nodes: impl IntoIterator<Item = i64>,
        relationships: Vec<ShownRelationship>,
    ) -> bool {
        let ends = relationships.iter().flat_map(|it| [it.0, it.2]);
        let nodes = BTreeSet::from_iter(nodes.into_iter().chain(ends).chain(self.nodes.iter().copied()));
        let relationships = BTreeSet::from_iter(relationships.into_iter().chain(self.relationships.clone()));
        self.is_cut |= nodes.len() > MOST_NODES || relationships.len() > MOST_RELATIONSHIPS;
        if !self.is_cut {
            (self.nodes, self.relationships) = (nodes, relationships);
        }
        !self.is_cut
    }

    pub fn note_cut(&mut self) {
        self.is_cut = true;
    }

    /// Fetches the nodes' captions. A node that has been deleted meanwhile is left out.
    pub async fn with_captions(self, graph: &Graph, plan: &Plan) -> Result<Json> {
        let (ids, mut nodes) =
            (Value::List(self.nodes.into_iter().map(Value::Integer).collect()), Vec::new());
        let take = |row: super::ShownRow| {
            nodes.extend(row.nodes.iter().map(|it| it.captioned(plan)));
            true
        };
        graph.show("MATCH (n) WHERE id(n) IN $ids RETURN n", &[("ids", ids)], take).await?;
        Ok(json!({"nodes": nodes, "relationships": self.relationships, "is_cut": self.is_cut}))
    }
}

impl ShownNode {
    pub fn captioned(&self, plan: &Plan) -> Json {
        let caption = plan.caption(&self.labels, |name| self.properties.get(name).map(Value::to_text));
        let text = shortened(&caption.text, LONGEST_CAPTION);
        json!({"id": self.id, "label": caption.label, "caption": text, "rank": caption.rank})
    }
}

/// A value's text, as much of it as a table shows.
pub fn shortened_cell(text: String) -> String {
    shortened(&text, LONGEST_CELL)
}

fn shortened(text: &str, most: usize) -> String {
    text.char_indices()
        .nth(most)
        .map_or_else(|| text.to_owned(), |(end, _)| format!("{}\u{2026}", &text[..end]))
}
