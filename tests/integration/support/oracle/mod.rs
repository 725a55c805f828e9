//! Compares the graph with the source, and shares nothing with the product.
//!
//! Both sides are put into the same words, and counted against each other. `source` reads the tables through
//! `model.sql` and `additions`, `expected` counts what they should give under the `rules`, with the relationship `types`, and `graph`
//! takes away what is there.
//! A *token* is a value in words, such as `integer 7`. A row's *address* is its table's oid and its ctid.

mod additions;
mod expected;
mod graph;
mod rules;
mod source;
mod types;

pub use rules::Rules;
pub use source::{ForeignKey, Table, tables};

use std::collections::BTreeMap;

use postgres::Client;

use super::Graph;

#[derive(Default)]
struct Census {
    /// Each node and relationship in words, with how much more often the source has it than the graph.
    counts: BTreeMap<String, isize>,
}

#[derive(Clone, Copy)]
enum Side {
    Source = 1,
    Graph = -1,
}

struct Node {
    /// Squashed.
    labels: Vec<String>,
    properties: Vec<String>,
}

struct Relationship<'a> {
    start: &'a Node,
    end: &'a Node,
    /// Squashed.
    name: String,
    properties: Vec<String>,
}

impl Node {
    fn in_words(&self) -> String {
        format!("({} {})", sorted(self.labels.clone()), sorted(self.properties.clone()))
    }
}

impl Census {
    fn add_node(&mut self, side: Side, node: &Node) {
        self.add(side, node.in_words());
    }

    fn add_relationship(&mut self, side: Side, Relationship { start, end, name, properties }: Relationship) {
        self.add(side, format!("{}-[{name} {}]->{}", start.in_words(), sorted(properties), end.in_words()));
    }

    /// A row that lacks an end or a host. `name` is its squashed type, or its table if it is embedded.
    fn add_waiting(&mut self, side: Side, name: &str, properties: Vec<String>) {
        self.add(side, format!("waiting {name} {}", sorted(properties)));
    }

    fn add(&mut self, side: Side, words: String) {
        *self.counts.entry(words).or_default() += side as isize;
    }
}

pub fn differences(
    source: &mut Client,
    graph: &Graph,
    prefix: &str,
    name: &str,
    rules: &Rules,
) -> Vec<String> {
    let (tables, contents) = (tables(source, rules), graph::Contents::read(graph, prefix, name));
    let mut census = expected::count(&tables, rules, &contents.types());
    contents.count(rules.model == "attributes", &mut census);
    let differing = census.counts.iter().filter(|(_, count)| **count != 0);
    let line = |(what, count): (&String, &isize)| {
        let what: String = what.chars().take(1500).collect();
        format!("{} x{}: {what:?}", if *count > 0 { "missing" } else { "unexpected" }, count.abs())
    };
    differing.take(12).map(line).collect()
}

/// Names are compared without case and punctuation; other tests hold their exact spelling.
fn squash(name: &str) -> String {
    name.to_lowercase().chars().filter(|character| character.is_alphanumeric()).collect()
}

fn sorted(mut items: Vec<String>) -> String {
    items.sort();
    items.join(" | ")
}

/// Between a property's name and its token, here and in `model.sql`.
const SEPARATOR: char = '\u{1e}';

fn property(name: &str, token: &str) -> String {
    format!("{name}{SEPARATOR}{token}")
}

/// A value that is a node of its own, as part of its row's description.
fn value_node(squashed_type: &str, token: &str) -> String {
    format!("{squashed_type}->{token}")
}

/// The mark on a node whose parent is absent, as part of its description.
fn marker(squashed_type: &str) -> String {
    format!("waits for {squashed_type}")
}
