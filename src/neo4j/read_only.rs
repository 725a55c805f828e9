//! Runs a statement in read mode, in which the server refuses every write, and takes its rows apart for display.

use std::collections::BTreeMap;

use neo4rs::{BoltList, BoltMap, BoltNode, BoltType};

use super::connection::bolt;
use super::connection::client::{Graph, Statement};
use crate::error::Result;
use crate::plan::BOOKKEEPING_PREFIX;
use crate::value::Value;

#[derive(Default)]
pub struct ShownRow {
    /// A node, a relationship, a path or a map is here as a text.
    pub cells: BTreeMap<String, Value>,
    /// All that the cells hold, however deep.
    pub nodes: Vec<ShownNode>,
    pub relationships: Vec<ShownRelationship>,
}

pub struct ShownNode {
    pub id: i64,
    pub labels: Vec<String>,
    pub properties: BTreeMap<String, Value>,
}

/// The ids of its start and its end, with its type between them.
pub type ShownRelationship = (i64, String, i64);

impl Graph {
    /// Passes the rows to `take` for as long as that returns true. It has no time limit.
    pub async fn show(
        &self,
        cypher: &str,
        parameters: &[(&str, Value)],
        mut take: impl FnMut(ShownRow) -> bool,
    ) -> Result<()> {
        let with = |statement: Statement, (name, value): &(&str, Value)| {
            statement.with(name, bolt::value(value.clone()))
        };
        let statement = parameters.iter().fold(Statement::verbatim(cypher), with);
        self.feed_in_read_mode(statement, |row| {
            let mut shown = ShownRow::default();
            for name in row.keys() {
                let value = shown.take(&row.get(&name.value).map_err(neo4rs::Error::from)?);
                shown.cells.insert(name.value.clone(), value);
            }
            Ok(take(shown))
        })
        .await
    }
}

impl ShownRow {
    /// Notes the nodes and relationships in `value`, and returns its cell.
    fn take(&mut self, value: &BoltType) -> Value {
        let text = match value {
            BoltType::List(items) => return Value::List(items.iter().map(|it| self.take(it)).collect()),
            BoltType::Map(map) => braced(&self.take_map(map)),
            BoltType::Node(node) => self.take_node(node),
            BoltType::Relation(it) => {
                self.relationships.push((it.start_node_id.value, it.typ.value.clone(), it.end_node_id.value));
                format!("[:{} {}]", it.typ.value, braced(&self.take_map(&it.properties)))
            }
            BoltType::Path(path) => self.take_path(path).unwrap_or_default(),
            _ => return bolt::read(value).unwrap_or_else(|| Value::String(bolt::show(value))),
        };
        Value::String(text)
    }

    fn take_map(&mut self, map: &BoltMap) -> BTreeMap<String, Value> {
        map.value.iter().map(|(name, value)| (name.value.clone(), self.take(value))).collect()
    }

    fn take_node(&mut self, node: &BoltNode) -> String {
        let mut properties = self.take_map(&node.properties);
        properties.retain(|name, _| !name.starts_with(BOOKKEEPING_PREFIX));
        let labels = texts(&node.labels);
        let text = format!(
            "({} {})",
            String::from_iter(labels.iter().map(|it| format!(":{it}"))),
            braced(&properties)
        );
        self.nodes.push(ShownNode { id: node.id.value, labels, properties });
        text
    }

    /// Each step of a path is two indexes: of a relationship, from 1 and negative if it points back, and of a node.
    fn take_path(&mut self, path: &neo4rs::BoltPath) -> Option<String> {
        let (nodes, relationships) = (path.nodes(), path.rels());
        let mut here = nodes.first()?;
        let mut text = self.take_node(here);
        for step in path.indices().chunks_exact(2) {
            let kind = &relationships.get(usize::try_from(step[0].value.abs() - 1).ok()?)?.typ.value;
            let (next, is_forward) = (nodes.get(usize::try_from(step[1].value).ok()?)?, step[0].value > 0);
            let [start, end] = if is_forward { [here, next] } else { [next, here] };
            self.relationships.push((start.id.value, kind.clone(), end.id.value));
            text += &if is_forward { format!("-[:{kind}]->") } else { format!("<-[:{kind}]-") };
            text += &self.take_node(next);
            here = next;
        }
        Some(text)
    }
}

fn texts(list: &BoltList) -> Vec<String> {
    list.iter().filter_map(bolt::read).map(|it| it.to_text()).collect()
}

fn braced(members: &BTreeMap<String, Value>) -> String {
    let member = |(name, value): (&String, &Value)| format!("{name}: {}", value.to_json());
    format!("{{{}}}", Vec::from_iter(members.iter().map(member)).join(", "))
}
