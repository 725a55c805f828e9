//! Compares the graph with the source, and shares nothing with the product: see `model.sql`.

mod expected;
mod graph;
mod rules;
mod source;

pub use rules::Rules;
pub use source::{ForeignKey, Table, tables};

use std::collections::{BTreeMap, HashSet};

use postgres::Client;

use super::Graph;

#[derive(Default)]
struct Census {
    /// Each node and relationship in words, with how much more often the source has it than the graph.
    counts: BTreeMap<String, isize>,
    /// The relationship types whose names are known. One without properties comes after its start's label.
    named_types: HashSet<(String, String)>,
}

impl Census {
    fn add(&mut self, what: String, count: isize) {
        *self.counts.entry(what).or_default() += count;
    }
}

pub fn differences(
    source: &mut Client,
    graph: &Graph,
    prefix: &str,
    name: &str,
    rules: &Rules,
) -> Vec<String> {
    let mut census = expected::count(&tables(source, rules), rules);
    graph::count(graph, prefix, rules.model == "attributes", &mut census);
    graph::count_waiting(graph, name, &mut census);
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

fn property(name: &str, token: &str) -> String {
    format!("{name}\u{1e}{token}")
}

/// A value that is a node of its own, as part of its row's description.
fn value_node(squashed_type: &str, token: &str) -> String {
    format!("{squashed_type}->{token}")
}
