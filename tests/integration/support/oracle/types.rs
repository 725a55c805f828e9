//! Each relationship's type, squashed, by the rules in `docs/model.md`.
//!
//! Where types collide, the one that was in the graph first keeps its name, and the source does not tell which that
//! was. So the graph may say which foreign key has its second name. It has no say in what the names are, and no two
//! keys may share one.

use std::collections::HashSet;

use super::source::{ForeignKey, Table};
use super::squash;

pub struct TypesInGraph {
    /// The type of each relationship and marker, after each label of a node that has it.
    pub at_labels: HashSet<(String, String)>,
    pub waiting: HashSet<String>,
}

/// A foreign key as a relationship.
pub struct Link<'a> {
    pub key: &'a ForeignKey,
    /// The table at whose nodes it starts.
    pub start: u32,
    pub child_label: String,
    /// Whether any row has it, so that the graph shows its type.
    pub is_used: bool,
}

pub struct LinkTypes<'a>(Vec<(&'a ForeignKey, String)>);

impl<'a> LinkTypes<'a> {
    /// `joins` has the type of each join table, after a table at which it starts.
    pub fn assign(links: &[Link<'a>], joins: &[(u32, String)], in_graph: &TypesInGraph) -> Self {
        let wish = |link: &Link| (link.start, first_name(link.key));
        let wishes = Vec::from_iter(links.iter().map(wish).chain(joins.iter().cloned()));
        let mut taken = HashSet::new();
        let name = |link: &Link<'a>| {
            let (first, second) = (first_name(link.key), second_name(link.key));
            // Any two keys to one parent may collide over its name, and one that has lost stays so when the other goes.
            let may_yield =
                column_name(link.key).is_none() || wishes.iter().filter(|it| **it == wish(link)).count() > 1;
            let has_yielded = in_graph.at_labels.contains(&(link.child_label.clone(), second.clone()))
                || in_graph.waiting.contains(&second);
            let yields =
                link.key.choice.r#type.is_none() && (may_yield && has_yielded || !taken.insert(wish(link)));
            (link.key, if yields { second } else { first })
        };
        Self(links.iter().filter(|link| link.is_used).map(name).collect())
    }

    pub fn of(&self, key: &ForeignKey) -> &str {
        &self.0.iter().find(|(it, _)| std::ptr::eq(*it, key)).unwrap().1
    }
}

pub fn of_join(table: &Table) -> String {
    or_table(squash(table.choice.r#type.as_ref().unwrap_or(&table.name)))
}

/// Of two foreign keys in a clique, whose parents an earlier pair has too.
pub fn of_later_pair(table: &Table, [a, b]: [&ForeignKey; 2]) -> String {
    of_join(table) + &words(a) + &words(b)
}

fn first_name(key: &ForeignKey) -> String {
    let chosen = key.choice.r#type.as_deref().map(squash);
    chosen.or_else(|| column_name(key)).unwrap_or_else(|| or_table(squash(&key.parent_name)))
}

fn second_name(key: &ForeignKey) -> String {
    let has_own_name = matches!(&key.columns[..], [column] if !column.eq_ignore_ascii_case("id"));
    first_name(key) + &if has_own_name { squash(&key.parent_name) } else { words(key) }
}

/// `None` if it is named after its parent.
fn column_name(key: &ForeignKey) -> Option<String> {
    Some(words(key))
        .filter(|it| key.columns.len() == 1 && !key.columns[0].eq_ignore_ascii_case("id") && !it.is_empty())
}

fn words(key: &ForeignKey) -> String {
    let stem = |it: &String| squash(it.strip_suffix("_id").or(it.strip_suffix("Id")).unwrap_or(it));
    key.columns.iter().map(stem).collect()
}

fn or_table(name: String) -> String {
    if name.is_empty() { "table".to_owned() } else { name }
}
