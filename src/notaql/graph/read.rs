//! The one statement that gives a step its input.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::rc::Rc;

use super::GraphEngine;
use super::cypher::{INPUT, Position, Writer, filter, is_visible};
use crate::item::Datum;
use crate::neo4j::script::quote;
use crate::notaql::eval::GraphFacts;
use crate::notaql::progress::Progress;
use crate::notaql::step::Step;
use crate::notaql::syntax::{Analysis, At, Edges, Expr, Operation, Path, Result, Root, Segment, Term};

pub struct Reading {
    graph: Rc<GraphEngine>,
    pub cypher: String,
    /// Those that `NumVertices` names.
    labels: BTreeSet<Option<String>>,
    analyses: BTreeSet<Analysis>,
}

/// What is read of a vertex or an edge.
#[derive(Default)]
struct Demand<'a> {
    has_all_properties: bool,
    values: BTreeMap<String, (At, &'a Segment)>,
    /// Each with the edges that lead to it, or with none if it is an edge's far end.
    further: BTreeMap<String, (Option<&'a Edges>, usize)>,
}

struct Demands<'a> {
    /// The first is of the input vertex.
    all: Vec<Demand<'a>>,
    of_cursors: HashMap<At, usize>,
    labels: BTreeSet<Option<String>>,
    analyses: BTreeSet<Analysis>,
}

impl Reading {
    /// Takes from the step the conditions that the graph can test.
    pub fn plan(graph: Rc<GraphEngine>, step: &mut Step) -> Result<Self> {
        let (mut writer, mut tests) = (Writer::new(&graph.ownership), Vec::new());
        let has_label = step.input_type.as_ref().is_some_and(|it| !it.starts_with('_'));
        writer.is_strict = true;
        step.conditions
            .retain(|it| writer.condition(it, &Position::at(INPUT)).map(|test| tests.push(test)).is_err());
        writer.is_strict = false;
        tests.extend((!has_label).then(|| is_visible(INPUT)));

        let mut demands = Demands {
            all: vec![Demand::default()],
            of_cursors: HashMap::new(),
            labels: BTreeSet::new(),
            analyses: BTreeSet::new(),
        };
        step.expressions().for_each(|it| demands.add(it));
        let vertex = demands.map(0, &Position::at(INPUT), &mut writer)?;
        Ok(Self {
            cypher: format!("MATCH ({INPUT}){}\nRETURN {vertex} AS result", filter(tests)),
            labels: demands.labels,
            analyses: demands.analyses,
            graph,
        })
    }

    pub fn facts(&self, progress: &Progress) -> Result<GraphFacts> {
        let count = |label: &Option<String>| {
            let pattern = label.as_ref().map_or("(n)".to_owned(), |it| format!("(n:{})", quote(it)));
            Ok((
                label.clone(),
                self.graph.count(
                    &format!("MATCH {pattern} WHERE {} RETURN count(n) AS result", is_visible("n")),
                    &[],
                )?,
            ))
        };
        let run = |it: &Analysis| Ok((it.clone(), self.graph.project(it, progress)?.run(it.algorithm)));
        Ok(GraphFacts {
            counts: self.labels.iter().map(count).collect::<Result<_>>()?,
            scores: self.analyses.iter().map(run).collect::<Result<_>>()?,
        })
    }

    pub fn each(&self, mut take: impl FnMut(Datum) -> Result<()>) -> Result<()> {
        let mut outcome = Ok(());
        self.graph.stream(&self.cypher, |vertex| {
            outcome = take(vertex);
            Ok(outcome.is_ok())
        })?;
        outcome
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.graph.fmt(f)
    }
}

impl<'a> Demands<'a> {
    fn add(&mut self, expression: &'a Expr) {
        match &expression.term {
            Term::Constant(_) | Term::Slot(_) => {}
            Term::NumVertices(label) => _ = self.labels.insert(label.clone()),
            Term::Call(operation, operands) => {
                if let Operation::Analysis(analysis) = operation {
                    self.analyses.insert(analysis.clone());
                }
                operands.iter().for_each(|it| self.add(it));
            }
            Term::Aggregate(_, argument) => self.add(argument),
            Term::Path(path) => self.path(path),
        }
    }

    fn path(&mut self, Path { root, segments }: &'a Path) {
        // None once it is within a property.
        let mut index = if let Root::Cursor(at) = root { self.of_cursors.get(at).copied() } else { Some(0) };
        for (at, segment) in segments {
            let name = segment.attribute(*at).into_owned();
            index = match (index, segment) {
                (Some(index), Segment::FarEnd) => Some(self.further(index, name, None)),
                (Some(index), Segment::Edges(edges)) => {
                    let edge = self.further(index, name, Some(edges));
                    self.of_cursors.insert(*at, edge);
                    Some(edge)
                }
                (_, Segment::Attributes(test)) => {
                    index.into_iter().for_each(|it| self.all[it].has_all_properties = true);
                    test.iter().for_each(|it| self.add(it));
                    None
                }
                (Some(index), _) => self.all[index].values.insert(name, (*at, segment)).and(None),
                (None, _) => None,
            };
        }
        index.into_iter().for_each(|it| self.all[it].has_all_properties = true);
    }

    fn further(&mut self, from: usize, name: String, edges: Option<&'a Edges>) -> usize {
        let next = self.all.len();
        let index = self.all[from].further.entry(name).or_insert((edges, next)).1;
        self.all.extend((index == next).then(Demand::default));
        index
    }

    fn map(&self, index: usize, position: &Position, writer: &mut Writer) -> Result<String> {
        let (demand, entity) = (&self.all[index], &position.value);
        let mut entries = Vec::new();
        for (name, &(at, segment)) in &demand.values {
            entries.push(format!("{}: {}", quote(name), writer.attribute(entity, at, segment)?));
        }
        for (name, &(edges, index)) in &demand.further {
            let value = match edges {
                None => {
                    self.map(index, &Position::at(position.far_end.clone().unwrap_or_default()), writer)?
                }
                Some(edges) => {
                    let mut clauses = Vec::new();
                    let edge = writer.edges(entity, edges, &mut clauses)?;
                    format!("COLLECT {{ {} RETURN {} }}", clauses.join(" "), self.map(index, &edge, writer)?)
                }
            };
            entries.push(format!("{}: {value}", quote(name)));
        }
        Ok(match demand.has_all_properties && entity != "{}" {
            true => {
                format!("{entity} {{.*{}}}", String::from_iter(entries.iter().map(|it| format!(", {it}"))))
            }
            false => format!("{{{}}}", entries.join(", ")),
        })
    }
}
