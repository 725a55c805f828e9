//! The graph that the models and the mapping's settings are documented to give.

use std::collections::{BTreeSet, HashMap};

use super::additions::{AddedLinks, Target};
use super::source::{ForeignKey, Row, Table};
use super::types::{self, Link, LinkTypes, TypesInGraph};
use super::{Census, Node, Relationship, Rules, Side, marker, property, squash, value_node};

enum Form<'a> {
    Node,
    /// A relationship for each two of these.
    Relationships(Vec<&'a ForeignKey>),
    Embedded(&'a ForeignKey),
}

/// By its row's address.
type Nodes<'a> = HashMap<&'a String, Node>;

pub fn count(tables: &[Table], rules: &Rules, in_graph: &TypesInGraph) -> Census {
    let forms = Vec::from_iter(tables.iter().map(|table| (table, form(table, tables, &rules.model))));
    let types = link_types(&forms, in_graph);
    let (mut nodes, mut census) = (Nodes::new(), Census::default());
    for (table, form) in &forms {
        for (address, row) in &table.rows {
            let mut properties: Vec<String> = match form {
                Form::Node if rules.model == "attributes" && !table.key.is_empty() => shown(table, row)
                    .map(|(name, token)| value_node(&format!("has{}", squash(name)), token))
                    .chain(fields(table, address))
                    .collect(),
                Form::Relationships(keys) if keys[..2].iter().all(|key| key.is_set(row)) => continue,
                Form::Embedded(_) => continue,
                _ => properties(table, address, row),
            };
            let waiting =
                links(table, form).filter(|key| key.is_set(row) && !key.parents.contains_key(address));
            properties.extend(waiting.map(|key| marker(types.of(key))));
            let waits = |it: &&AddedLinks| {
                it.is_single
                    && it.targets.iter().any(|(row, to)| row == address && matches!(to, Target::Row(_, None)))
            };
            properties.extend(table.additions.links.iter().filter(waits).map(|it| marker(&it.name)));
            let mut labels = [vec![label(table)], further_labels(table)].concat();
            labels.extend(table.additions.labels.get(address).filter(|it| !labels.contains(it)).cloned());
            nodes.insert(address, Node { labels, properties });
        }
    }
    for (table, form) in &forms {
        let Form::Embedded(host) = form else { continue };
        for (address, row) in &table.rows {
            let mut row = row.clone();
            row.retain(|column, _| {
                !host.columns.contains(column) || table.choice.rename.contains_key(column)
            });
            match host.parents.get(address) {
                Some(host) => {
                    let host = nodes.get_mut(host).unwrap();
                    host.properties.extend(properties(table, address, &row));
                    host.labels.extend(
                        further_labels(table).into_iter().chain(table.additions.labels.get(address).cloned()),
                    );
                }
                None => {
                    census.add_waiting(Side::Source, &squash(&table.name), properties(table, address, &row))
                }
            }
        }
    }
    let mut counter = Counter { nodes, types, census, values: BTreeSet::new() };
    for (table, form) in &forms {
        table.rows.iter().for_each(|(address, row)| counter.add_row(table, form, address, row));
        table.additions.links.iter().for_each(|links| counter.add_links(form, links));
    }
    counter.census
}

fn form<'a>(table: &'a Table, tables: &[Table], model: &str) -> Form<'a> {
    let (choice, keys) = (&table.choice, &table.foreign_keys);
    let named = |columns: &Vec<String>| keys.iter().find(|key| key.columns == *columns).unwrap();
    let key: BTreeSet<&String> = match table.key.is_empty() {
        true => table.columns.iter().map(|(name, _)| name).collect(),
        false => table.key.iter().collect(),
    };
    let (within, others): (Vec<_>, Vec<_>) =
        keys.iter().partition(|it| it.columns.iter().all(|it| key.contains(it)));
    let is_all_references = within.len() >= 2
        && within.iter().flat_map(|it| &it.columns).collect::<BTreeSet<_>>() == key
        && key.iter().all(|column| table.not_null.contains(column));
    let is_leaf = tables.iter().flat_map(|it| &it.foreign_keys).all(|key| key.parent != table.oid);
    match (choice.r#as.as_str(), model) {
        _ if !choice.embed.is_empty() => Form::Embedded(named(&choice.embed)),
        _ if !choice.from.is_empty() => Form::Relationships(vec![named(&choice.from), named(&choice.to)]),
        ("clique", _) => Form::Relationships([within, others].concat()),
        ("", "clique") if is_leaf && is_all_references => Form::Relationships([within, others].concat()),
        ("relationship", _) => Form::Relationships(keys.iter().collect()),
        ("", "compact") if is_leaf && keys.len() == 2 => Form::Relationships(keys.iter().collect()),
        ("", "" | "natural") if table.is_join => Form::Relationships(keys.iter().collect()),
        _ => Form::Node,
    }
}

/// The foreign keys that are relationships without properties, of the row's node or of its host's.
fn links<'a>(table: &'a Table, form: &Form<'a>) -> impl Iterator<Item = &'a ForeignKey> {
    let keys = table.foreign_keys.iter();
    match form {
        Form::Node => Vec::from_iter(keys),
        // Of the rows that lack an end.
        Form::Relationships(keys) => keys.clone(),
        Form::Embedded(host) => keys.filter(|key| key.columns != host.columns).collect(),
    }
    .into_iter()
}

fn link_types<'a>(forms: &[(&'a Table, Form<'a>)], in_graph: &TypesInGraph) -> LinkTypes<'a> {
    let (mut all, mut joins) = (Vec::new(), Vec::new());
    for (table, form) in forms {
        let (child, has_node): (&Table, &dyn Fn(&Row) -> bool) = match form {
            Form::Node => (table, &|_| true),
            Form::Embedded(host) => (forms.iter().find(|it| it.0.oid == host.parent).unwrap().0, &|_| true),
            Form::Relationships(keys) => {
                joins.extend(keys[..keys.len() - 1].iter().map(|key| (key.parent, types::of_join(table))));
                (table, &|row| !keys[..2].iter().all(|key| key.is_set(row)))
            }
        };
        all.extend(links(table, form).map(|key| Link {
            key,
            start: if key.choice.direction == "from_parent" { key.parent } else { child.oid },
            child_label: label(child),
            is_used: table.rows.values().any(|row| has_node(row) && key.is_set(row)),
        }));
    }
    LinkTypes::assign(&all, &joins, in_graph)
}

fn label(Table { name, choice, .. }: &Table) -> String {
    squash(choice.label.as_ref().unwrap_or(name))
}

fn further_labels(table: &Table) -> Vec<String> {
    table.choice.labels.iter().map(|it| squash(it)).collect()
}

fn shown<'a>(
    Table { choice, .. }: &'a Table,
    row: &'a Row,
) -> impl Iterator<Item = (&'a String, &'a String)> {
    let is_kept = |column: &String| {
        choice.compute.contains_key(column) || choice.keep.as_ref().is_none_or(|keep| keep.contains(column))
    };
    let shown = row
        .iter()
        .filter(move |(it, _)| is_kept(it) && !choice.drop.contains(it) && !choice.hide.contains(it));
    shown.map(|(column, token)| (choice.rename.get(column).unwrap_or(column), token))
}

fn fields(table: &Table, address: &String) -> Vec<String> {
    table.additions.fields.get(address).cloned().unwrap_or_default()
}

fn properties(table: &Table, address: &String, row: &Row) -> Vec<String> {
    shown(table, row).map(|(name, token)| property(name, token)).chain(fields(table, address)).collect()
}

struct Counter<'a> {
    nodes: Nodes<'a>,
    types: LinkTypes<'a>,
    census: Census,
    /// The label and token of each shared value that was counted.
    values: BTreeSet<(String, String)>,
}

impl Counter<'_> {
    fn add_row(&mut self, table: &Table, form: &Form, address: &String, row: &Row) {
        let parent = |key: &ForeignKey| key.parents.get(address).cloned();
        if let Some(node) = self.nodes.get(address) {
            self.census.add_node(Side::Source, node);
            for key in links(table, form).filter(|key| parent(key).is_some()) {
                self.add_link(key, Some(address.clone()), parent(key));
            }
        }
        match form {
            Form::Node => {}
            Form::Embedded(host) => {
                for key in links(table, form).filter(|key| key.is_set(row)) {
                    self.add_link(key, parent(host), parent(key));
                }
            }
            Form::Relationships(keys) => {
                let mut seen = BTreeSet::new();
                for (a, b) in keys
                    .iter()
                    .enumerate()
                    .flat_map(|(place, a)| keys[place + 1..].iter().map(move |b| (a, b)))
                {
                    let name = match seen.insert([a.parent, b.parent]) {
                        true => types::of_join(table),
                        false => types::of_later_pair(table, [a, b]),
                    };
                    if a.is_set(row) && b.is_set(row) {
                        self.add_relationship([parent(a), parent(b)], name, properties(table, address, row));
                    }
                }
            }
        }
    }

    fn add_links(&mut self, form: &Form, AddedLinks { name, is_reversed, is_single, targets }: &AddedLinks) {
        for (row, target) in targets {
            let own = if let Form::Embedded(host) = form {
                host.parents.get(row).cloned()
            } else {
                Some(row.clone())
            };
            match target {
                Target::Row(_, None) if *is_single && matches!(form, Form::Node) => {}
                Target::Row(_, parent) => {
                    let ends = if *is_reversed { [parent.clone(), own] } else { [own, parent.clone()] };
                    self.add_relationship(ends, name.clone(), Vec::new());
                }
                Target::Value(label, token) => {
                    let end =
                        &Node { labels: vec![label.clone()], properties: vec![property("value", token)] };
                    if self.values.insert((label.clone(), token.clone())) {
                        self.census.add_node(Side::Source, end);
                    }
                    match own.map(|address| &self.nodes[&address]) {
                        Some(start) => self.census.add_relationship(
                            Side::Source,
                            Relationship { start, end, name: name.clone(), properties: Vec::new() },
                        ),
                        None => self.census.add_waiting(Side::Source, name, Vec::new()),
                    }
                }
            }
        }
    }

    fn add_link(&mut self, key: &ForeignKey, child: Option<String>, parent: Option<String>) {
        let ends = if key.choice.direction == "from_parent" { [parent, child] } else { [child, parent] };
        self.add_relationship(ends, self.types.of(key).to_owned(), Vec::new());
    }

    fn add_relationship(&mut self, ends: [Option<String>; 2], name: String, properties: Vec<String>) {
        let [Some(start), Some(end)] = ends.map(|address| Some(&self.nodes[&address?])) else {
            return self.census.add_waiting(Side::Source, &name, properties);
        };
        self.census.add_relationship(Side::Source, Relationship { start, end, name, properties });
    }
}
