//! What the graph has, in the same words as the source's.

use std::collections::HashMap;

use neo4rs::BoltType;

use super::types::TypesInGraph;
use super::{Census, Node, Relationship, Side, marker, property, sorted, squash, value_node};
use crate::support::Graph;

const MARKER: &str = "_walgraph_waiting_";

/// One source's share. What users add in these tests has `user` in front: `UserLabel`, `USER_TYPE`, `user_property`.
#[derive(Default)]
pub struct Contents {
    /// By their ids.
    nodes: HashMap<String, Node>,
    edges: Vec<Edge>,
    /// Each marker's squashed type, after each label of its node.
    markers: Vec<(String, String)>,
    /// The squashed end of each waiting row's label, and its properties.
    waiting: Vec<(String, Vec<String>)>,
}

struct Edge {
    start: String,
    name: String,
    end: String,
    properties: Vec<String>,
}

impl Contents {
    pub fn read(graph: &Graph, prefix: &str, name: &str) -> Self {
        let (mut contents, waiting_prefix) = (Self::default(), format!("_WalgraphWaiting_{name}_"));
        for node in graph.values("MATCH (n) RETURN [elementId(n), labels(n), properties(n)]") {
            let [id, labels, properties] = items(&node) else { panic!("{node:?}") };
            let labels = Vec::from_iter(items(labels).iter().map(text));
            let after = |start: &str| {
                Vec::from_iter(labels.iter().filter_map(|it| it.strip_prefix(start)).map(squash))
            };
            contents.waiting.extend(after(&waiting_prefix).into_iter().map(|it| (it, stored(properties))));
            // No note of a shared value may be left.
            contents.waiting.extend(
                after(&format!("_WalgraphUnlinked_{prefix}")).into_iter().map(|it| (it, stored(properties))),
            );
            if !after(prefix).is_empty() {
                // No row's node may have a bookkeeping label.
                let labels = [after(prefix), after("_Walgraph")].concat();
                for (name, _) in markers(properties) {
                    contents.markers.extend(labels.iter().map(|label| (label.clone(), name.clone())));
                }
                contents.nodes.insert(text(id).to_owned(), Node { labels, properties: stored(properties) });
            }
        }
        for edge in
            graph.values("MATCH (a)-[e]->(b) RETURN [elementId(a), type(e), elementId(b), properties(e)]")
        {
            let [start, name, end, properties] = items(&edge) else { panic!("{edge:?}") };
            let [start, name, end] = [start, name, end].map(|it| text(it).to_owned());
            if contents.nodes.contains_key(&start) && !name.starts_with("USER_") {
                contents.edges.push(Edge { start, name, end, properties: stored(properties) });
            }
        }
        contents
    }

    pub fn types(&self) -> TypesInGraph {
        let at_ends = self.edges.iter().flat_map(|edge| {
            [&edge.start, &edge.end]
                .into_iter()
                .flat_map(|id| &self.nodes[id].labels)
                .map(|label| (label.clone(), squash(&edge.name)))
        });
        TypesInGraph {
            at_labels: at_ends.chain(self.markers.iter().cloned()).collect(),
            waiting: self.waiting.iter().map(|(name, _)| name.clone()).collect(),
        }
    }

    pub fn count(self, has_value_nodes: bool, census: &mut Census) {
        let Self { mut nodes, mut edges, waiting, .. } = self;
        for edge in edges.extract_if(.., |edge| has_value_nodes && edge.name.starts_with("HAS_")) {
            let value = sorted(nodes.remove(&edge.end).expect("no two rows share a value's node").properties);
            let token = value.strip_prefix(&property("value", "")).unwrap_or(&value);
            nodes.get_mut(&edge.start).unwrap().properties.push(value_node(&squash(&edge.name), token));
        }
        nodes.values().for_each(|node| census.add_node(Side::Graph, node));
        for Edge { start, name, end, properties } in edges {
            let (start, end) = (&nodes[&start], &nodes[&end]);
            census
                .add_relationship(Side::Graph, Relationship { start, end, name: squash(&name), properties });
        }
        waiting.into_iter().for_each(|(name, properties)| census.add_waiting(Side::Graph, &name, properties));
    }
}

/// Each with its squashed type and its value.
fn markers(properties: &BoltType) -> impl Iterator<Item = (String, &BoltType)> {
    entries(properties).filter_map(|(name, value)| Some((squash(name.strip_prefix(MARKER)?), value)))
}

/// The properties that are to be compared, and the markers, in words. A column and its `__exact` twin are one.
fn stored(properties: &BoltType) -> Vec<String> {
    let is_compared = |name: &str| !name.starts_with("_walgraph") && !name.starts_with("user_");
    let entries: HashMap<&str, &BoltType> =
        entries(properties).filter(|(name, _)| is_compared(name)).collect();
    let is_twin =
        |name: &str| name.strip_suffix("__exact").is_some_and(|column| entries.contains_key(column));
    let entry = |(name, value): (&&str, &&BoltType)| {
        let token = match (value, entries.get(format!("{name}__exact").as_str())) {
            (BoltType::String(_), Some(whole)) => token(whole),
            (_, Some(exact)) => format!("{}={}", token(value), text(exact)),
            (_, None) => token(value),
        };
        property(name, &token)
    };
    let markers = markers(properties).map(|(name, value)| match value {
        BoltType::Boolean(flag) if flag.value => marker(&name),
        other => property(&marker(&name), &token(other)),
    });
    entries.iter().filter(|(name, _)| !is_twin(name)).map(entry).chain(markers).collect()
}

fn token(value: &BoltType) -> String {
    let float =
        |x: f64| if x.is_nan() { "float NaN".to_owned() } else { format!("float {:016x}", x.to_bits()) };
    match value {
        BoltType::Boolean(flag) => format!("boolean {}", flag.value),
        BoltType::Integer(number) => format!("integer {}", number.value),
        BoltType::Float(number) => float(number.value),
        BoltType::String(text) => format!("text {}", text.value),
        BoltType::Bytes(bytes) => format!("bytes {}", hex::encode(&bytes.value)),
        BoltType::List(items) => {
            format!("list {}", items.iter().map(token).collect::<Vec<_>>().join("\u{1f}"))
        }
        BoltType::Point2D(point) if point.sr_id.value == 7203 => {
            format!("point {} {}", float(point.x.value), float(point.y.value))
        }
        // The driver shows the numbers in a temporal value through Debug alone.
        other => {
            let shown = format!("{other:?}");
            let numbers = shown.split(' ').filter(|word| word.parse::<i64>().is_ok());
            shown.split('(').take(1).chain(numbers).collect::<Vec<_>>().join(" ")
        }
    }
}

fn entries(value: &BoltType) -> impl Iterator<Item = (&str, &BoltType)> {
    let BoltType::Map(entries) = value else { panic!("{value:?} is no map") };
    entries.value.iter().map(|(name, value)| (name.value.as_str(), value))
}

fn items(value: &BoltType) -> &[BoltType] {
    let BoltType::List(items) = value else { panic!("{value:?} is no list") };
    &items.value
}

fn text(value: &BoltType) -> &str {
    let BoltType::String(text) = value else { panic!("{value:?} is no string") };
    &text.value
}
