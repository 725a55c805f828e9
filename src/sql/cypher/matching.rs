//! Tables as patterns, in which a join along a foreign key is a relationship.

use std::collections::HashSet;

use heck::ToSnakeCase;

use super::Writer;
use super::code::{Code, Level, clause, filter, name};
use super::number::unsigned_zero;
use super::product::Steps;
use super::variables::Variable;
use crate::plan::{Label, RelationshipType};
use crate::sql::catalog::{Form, Place, Way};
use crate::sql::form::{Comparison, Scalar, Scan, ScanId, Source};
use crate::sql::pattern::{self, Lookup};
use crate::sql::refusal::Result;

#[derive(Clone, PartialEq)]
enum Node<'a> {
    Table(&'a Scan),
    Any(&'a Label),
    /// One that is only there to be looked up.
    Parent(&'a Label, Variable),
}

struct Edge<'a> {
    /// Start and end.
    nodes: [Node<'a>; 2],
    kind: &'a RelationshipType,
    /// The table whose row it is.
    row: Option<&'a Scan>,
    /// The table whose row it is, or whose foreign key.
    child: &'a Scan,
    may_stay: bool,
}

impl Writer<'_> {
    pub(super) fn tables(&mut self, run: &[Source], mut conditions: Vec<Scalar>) -> Result<Steps> {
        let new = Vec::from_iter(run.iter().filter_map(Source::as_table));
        let earlier = Vec::from_iter(self.bound.iter().map(|it| it.0.clone()));
        let hops = pattern::hops(&new, &Vec::from_iter(&earlier), &mut conditions);
        let variables = Vec::from_iter(new.iter().map(|it| self.bind_table(it)));
        let mut parents = Vec::from_iter(hops.iter().map(|it| (it.child, it.way, Node::Table(it.parent))));
        let mut tests = Vec::new();
        for lookup in pattern::lookups(&new, &hops, &mut conditions) {
            let (sibling, Lookup { child, way, values }) = (lookup.sibling(&new), lookup);
            if let Some((.., known)) = parents.iter().find(|it| Some((it.0, it.1)) == sibling) {
                parents.push((child, way, known.clone()));
                continue;
            }
            let Way { parent_label, parent_key, .. } = &child.storage.ways[way];
            let parent = self.variables.fresh(&parent_label.0.to_snake_case());
            if sibling.is_none() {
                for (key, value) in parent_key.iter().flatten().zip(self.scalars(&values)?) {
                    tests.push(Code::joined(
                        &[Code::atom(&parent).field(key), value],
                        "=",
                        Level::Comparison,
                    ));
                }
            }
            let ends = sibling.into_iter().chain([(child, way)]);
            parents.extend(ends.map(|(scan, way)| (scan, way, Node::Parent(parent_label, parent.clone()))));
        }
        let mut edges = edges(&new, parents);
        for hop in hops.iter().filter(|it| it.way().may_stay) {
            let equation = |&(own, target): &(usize, usize)| {
                Scalar::from(&hop.child.columns[own])
                    .compared(Comparison::Equal, (&hop.parent.columns[target]).into())
            };
            conditions.extend(hop.way().pairs.iter().map(equation));
        }
        let mut unlabelled: HashSet<_> = new.iter().map(|it| it.id).collect();
        // One MATCH never takes a relationship twice, while two joins may well take the same row.
        let may_be_one = |a: &Edge, b: &Edge| {
            a.kind == b.kind && !pattern::are_distinct(a.child, b.child, &hops, &conditions)
        };
        let (mut matches, mut taken) = (vec![Vec::new()], Vec::new());
        while !edges.is_empty() {
            match self.chain(&mut edges, (&mut taken, &may_be_one), &mut unlabelled) {
                Some(chain) => matches.last_mut().into_iter().for_each(|it| it.push(chain.clone())),
                None => {
                    taken.clear();
                    matches.push(Vec::new());
                }
            }
        }
        for scan in &new {
            if unlabelled.contains(&scan.id) && matches!(scan.storage.form, Form::Nodes { .. }) {
                let node = self.node(&Node::Table(scan), &mut unlabelled);
                matches.last_mut().into_iter().for_each(|it| it.push(node.clone()));
            }
        }
        for scan in &new {
            if let Form::Nodes { witness: Some(witness), .. } = &scan.storage.form {
                tests.push(Code::atom(self.table_variable(scan)).field(witness).is_null(false));
            }
        }
        let mut late = Vec::new();
        for condition in &conditions {
            let lifted = self.lifted.len();
            let test = self.scalar(condition)?;
            if self.lifted.len() == lifted { &mut tests } else { &mut late }.push(test);
        }
        let mut clauses =
            Vec::from_iter(matches.iter().map(|it| clause("MATCH", it, ", ")).chain(filter("WHERE", &tests)));
        self.keep(&mut clauses, &late);
        Ok((clauses, variables))
    }

    pub(super) fn bind_table(&mut self, scan: &Scan) -> Variable {
        let variable = self.variables.fresh(&scan.alias);
        self.bind_columns(scan, &variable);
        self.bound.push((scan.clone(), variable.clone()));
        variable
    }

    pub(super) fn bind_columns(&mut self, scan: &Scan, variable: &Variable) {
        for ((column, place), view) in scan.columns.iter().zip(&scan.storage.places).zip(&scan.table.columns)
        {
            let code = match place {
                None => continue,
                Some(Place::Property(property)) => Code::atom(variable).field(property),
                Some(Place::End(end, property)) => {
                    Code::atom(format!("{}({variable})", ["startNode", "endNode"][*end])).field(property)
                }
                Some(Place::Satellite(kind, property)) => {
                    let own = self.variables.reserve(&column.name);
                    Code::new(
                        format!("[({variable})-[:{}]-({own}) | {own}.{}][0]", name(kind), name(property)),
                        Level::Atom,
                    )
                }
            };
            let code = if self.target.signed_zeros.contains(&column.id) {
                unsigned_zero(code, &column.kind)
            } else {
                code
            };
            self.bind(column, variable, code.nullable(!view.not_null));
        }
    }

    fn variable_of(&self, scan: &Scan) -> Variable {
        self.bound
            .iter()
            .rfind(|it| it.0 == *scan)
            .map(|it| it.1.clone())
            .expect("a hop is between bound tables")
    }

    pub(super) fn table_variable(&mut self, scan: &Scan) -> String {
        let variable = self.variable_of(scan);
        self.variables.read(&variable)
    }

    /// Takes edges that follow one another. None if each that is left may be one of those that this MATCH has `taken`.
    fn chain<'e>(
        &mut self,
        edges: &mut Vec<Edge<'e>>,
        (taken, may_be_one): (&mut Vec<Edge<'e>>, &impl Fn(&Edge, &Edge) -> bool),
        unlabelled: &mut HashSet<ScanId>,
    ) -> Option<String> {
        let degree = |node: &Node| edges.iter().filter(|it| it.nodes.contains(node)).count();
        let is_free = |edge: &Edge, taken: &[Edge]| !taken.iter().any(|it| may_be_one(edge, it));
        let nodes = edges.iter().filter(|it| is_free(it, taken)).flat_map(|it| &it.nodes);
        let rank = |node: &&Node| match node {
            Node::Table(scan) => (degree(node) > 1, self.bound.iter().position(|it| it.0 == **scan)),
            Node::Parent(..) => (degree(node) > 1, None),
            Node::Any(_) => (false, Some(usize::MAX)),
        };
        let mut at = nodes.min_by_key(rank)?.clone();
        let mut text = self.node(&at, unlabelled);
        while let Some(index) = edges.iter().position(|it| is_free(it, taken) && it.nodes.contains(&at)) {
            let edge = edges.remove(index);
            let is_forward = edge.nodes[0] == at;
            let inside = self.relationship(&edge, unlabelled);
            at = edge.nodes[usize::from(is_forward)].clone();
            taken.push(edge);
            text += &if is_forward { format!("-[{inside}]->") } else { format!("<-[{inside}]-") };
            text += &self.node(&at, unlabelled);
            if matches!(at, Node::Any(_)) {
                break;
            }
        }
        Some(text)
    }

    fn relationship(&mut self, edge: &Edge, unlabelled: &mut HashSet<ScanId>) -> String {
        let kind = name(edge.kind);
        match (edge.row, &edge.nodes) {
            (Some(scan), _) if !unlabelled.remove(&scan.id) => self.table_variable(scan),
            (Some(scan), _) => match self.variable_of(scan) {
                variable if self.variables.is_ever_read(&variable) => format!("{variable}:{kind}"),
                _ => format!(":{kind}"),
            },
            (None, nodes) => {
                if let [Node::Table(start), Node::Table(end)] = nodes {
                    self.arrows.push((self.variable_of(start), edge.kind.clone(), self.variable_of(end)));
                }
                format!(":{kind}{}", if edge.may_stay { "*0..1" } else { "" })
            }
        }
    }

    fn node(&mut self, node: &Node, unlabelled: &mut HashSet<ScanId>) -> String {
        match node {
            Node::Parent(label, variable) => format!("({variable}:{})", name(label)),
            Node::Any(label) => format!("(:{})", name(label)),
            Node::Table(scan) if unlabelled.remove(&scan.id) => {
                format!("({}:{})", self.variable_of(scan), labels(scan))
            }
            Node::Table(scan) => format!("({})", self.table_variable(scan)),
        }
    }
}

pub fn labels(scan: &Scan) -> String {
    match &scan.storage.form {
        Form::Nodes { labels, .. } => Vec::from_iter(labels.iter().map(name)).join("|"),
        Form::Relationships(kind) => name(kind),
    }
}

/// Each of the `parents` is with a table that refers to it, and the index of that way.
fn edges<'a>(new: &[&'a Scan], parents: Vec<(&'a Scan, usize, Node<'a>)>) -> Vec<Edge<'a>> {
    let (mut rows, mut edges) = (new.to_vec(), Vec::new());
    for (child, way, parent) in &parents {
        let way = &child.storage.ways[*way];
        match child.storage.form {
            Form::Relationships(_) => rows.extend((!rows.contains(child)).then_some(*child)),
            Form::Nodes { .. } => {
                let nodes = way.direction.order(Node::Table(child), parent.clone());
                edges.push(Edge {
                    nodes,
                    kind: &way.relationship_type,
                    row: None,
                    child,
                    may_stay: way.may_stay,
                });
            }
        }
    }
    for scan in rows {
        let Form::Relationships(kind) = &scan.storage.form else { continue };
        let end = |end: usize| match parents.iter().find(|it| it.0 == scan && it.1 == end) {
            Some((.., parent)) => parent.clone(),
            None => Node::Any(&scan.storage.ways[end].parent_label),
        };
        edges.push(Edge { nodes: [end(0), end(1)], kind, row: Some(scan), child: scan, may_stay: false });
    }
    edges
}
