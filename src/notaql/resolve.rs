//! Settles what the names in an expression stand for, and which iteration each `@` means.

use super::syntax::{
    Aggregate, At, Comparison, Edges, Expr, Function, Name, Operation, Path, Reduction, Result, Root,
    Segment, Term,
};
use crate::plan::BOOKKEEPING_PREFIX;

/// What a path has got to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Vertex,
    Edge,
    /// An item of a key-value store, whose `_v` is its value.
    Pair,
    /// Any other item, whose `_c` and `_v` go through its cells.
    Row,
    Value,
}

#[derive(Clone)]
pub struct Scope {
    pub input: Place,
    /// What bare names are of.
    pub subject: Option<(Root, Place)>,
    /// Those that are under way.
    iterations: Vec<Iteration>,
}

#[derive(Clone)]
struct Iteration {
    /// The path to it, without predicates and directions.
    outline: String,
    at: At,
    place: Place,
}

impl Scope {
    pub fn new(input: Place) -> Self {
        Self { input, subject: None, iterations: Vec::new() }
    }

    pub fn about(&self, root: Root, place: Place) -> Self {
        Self { subject: Some((root, place)), ..self.clone() }
    }

    /// The iterations that it begins stay under way.
    pub fn value(&mut self, expression: &mut Expr) -> Result<()> {
        let at = expression.at;
        match &mut expression.term {
            Term::Constant(_) | Term::Slot(_) => {}
            Term::NumVertices(_) if self.input != Place::Vertex => {
                return Err(at.mistake("NumVertices needs a graph as its input"));
            }
            Term::NumVertices(_) => {}
            Term::Call(Operation::Analysis(_), _) if self.input != Place::Vertex => {
                return Err(at.mistake("this function needs a graph as its input"));
            }
            Term::Path(path) => self.path(path, at)?,
            Term::Call(Operation::Function(Function::Env), _) => {
                return Err(at.mistake("ENV is only for an engine's parameters"));
            }
            Term::Call(operation, _) if operation.is_condition() => self.condition(expression)?,
            Term::Call(_, operands) => operands.iter_mut().try_for_each(|it| self.value(it))?,
            Term::Aggregate(aggregate, argument) => {
                self.clone().value(argument)?;
                if let Some(count) = counted_in_graph(*aggregate, argument) {
                    *expression = count;
                }
            }
        }
        Ok(())
    }

    pub fn condition(&self, expression: &mut Expr) -> Result<()> {
        self.spell_out(expression)?;
        match &mut expression.term {
            Term::Call(Operation::And | Operation::Or | Operation::Not, parts) => {
                parts.iter_mut().try_for_each(|it| self.condition(it))
            }
            Term::Call(operation, operands) if operation.is_condition() => {
                let mut scope = self.clone();
                operands.iter_mut().try_for_each(|it| scope.value(it))?;
                as_label_test(expression);
                Ok(())
            }
            _ => self.clone().value(expression),
        }
    }

    /// A text alone is short for a test of the label.
    fn spell_out(&self, expression: &mut Expr) -> Result<()> {
        let (at, Some(_)) = (expression.at, expression.as_text()) else { return Ok(()) };
        let name = match self.subject {
            Some((_, Place::Edge)) => "_l",
            Some((_, Place::Vertex)) => "type",
            _ => {
                return Err(at
                    .mistake("a text alone is not a condition here")
                    .remedy("compare it, as in name() = 'text'"));
            }
        };
        let segments = vec![(at, Segment::Name(Name { text: name.to_owned(), is_quoted: false }))];
        let label = Expr { at, term: Term::Path(Path { root: Root::Subject, segments }) };
        *expression = Expr::call(at, Operation::Compare(Comparison::Equal), [label, expression.clone()]);
        Ok(())
    }

    fn path(&mut self, path: &mut Path, at: At) -> Result<()> {
        let (mut root, mut place) = match (path.root, self.subject) {
            (Root::Subject, Some(subject)) => subject,
            (Root::Subject, None) => {
                return Err(at
                    .mistake("a name without IN. can stand only in a filter or a condition")
                    .remedy("write IN.name, or 'text' in quotes"));
            }
            (root, _) => (root, self.input),
        };
        let (mut outline, mut done) = (format!("{root:?}"), Vec::new());
        let mut rest = Vec::from_iter(path.segments.drain(..).rev());
        if matches!((root, rest.last()), (Root::Cursor(_), Some((_, Segment::CurrentAttribute)))) {
            rest.pop();
        }
        while let Some((at, mut segment)) = rest.pop() {
            if let Segment::Name(name) = &segment {
                match self.special(name, place, &outline, at)?.as_slice() {
                    [] => {}
                    meaning => {
                        rest.extend(meaning.iter().rev().map(|it| (at, it.clone())));
                        continue;
                    }
                }
            }
            outline += &outlined(&segment);
            place = match &mut segment {
                Segment::CurrentItem | Segment::CurrentAttribute | Segment::CurrentEdge => {
                    let iteration =
                        self.iterations.iter().rfind(|it| it.outline == outline).ok_or_else(|| {
                            at.mistake("this @ belongs to no iteration")
                                .remedy("begin an iteration, such as IN.tags[*], further left in this assignment or in OUT._id")
                        })?;
                    (root, place, done) = (Root::Cursor(iteration.at), iteration.place, Vec::new());
                    continue;
                }
                Segment::Items => self.begin(&outline, at, Place::Value),
                Segment::Attributes(test) => {
                    test.iter_mut()
                        .try_for_each(|it| self.about(Root::Cursor(at), Place::Value).condition(it))?;
                    self.begin(&outline, at, Place::Value)
                }
                Segment::Edges(edges) if place == Place::Vertex => {
                    self.edges(edges)?;
                    self.begin(&outline, at, Place::Edge)
                }
                Segment::Edges(_) => {
                    return Err(at.mistake("only a graph's vertex has edges").remedy(
                        "to go on from an edge to the vertex at its far end, write _ after it, as in IN._e_",
                    ));
                }
                Segment::FarEnd => Place::Vertex,
                Segment::Key
                    if !matches!(
                        (root, done.last()),
                        (Root::Cursor(_), None) | (_, Some((_, Segment::Attributes(_))))
                    ) =>
                {
                    return Err(at.mistake("name() must follow *, ?() or @"));
                }
                _ => Place::Value,
            };
            done.push((at, segment));
        }
        *path = Path { root, segments: done };
        Ok(())
    }

    /// Nothing if it is a plain name.
    fn special(&self, name: &Name, place: Place, outline: &str, at: At) -> Result<Vec<Segment>> {
        let cell = || match self.iterations.iter().any(|it| it.outline == format!("{outline}.*")) {
            true => Segment::CurrentAttribute,
            false => Segment::Attributes(None),
        };
        Ok(match place {
            _ if name.text.starts_with(BOOKKEEPING_PREFIX) => {
                return Err(at.mistake(format!("{} is walgraph's bookkeeping", name.text)));
            }
            // So the paper has it, where it leaves out the `_`.
            Place::Edge if name.is("_id") => vec![Segment::FarEnd, Segment::Id],
            Place::Edge if name.is("_l") => vec![Segment::EdgeLabel],
            Place::Vertex | Place::Pair | Place::Row if name.is_id() => vec![Segment::Id],
            Place::Vertex if name.is("type") => vec![Segment::Type],
            Place::Vertex | Place::Row if name.is("_c") => vec![cell(), Segment::Key],
            Place::Vertex | Place::Row if name.is("_v") => vec![cell()],
            _ => Vec::new(),
        })
    }

    fn begin(&mut self, outline: &str, at: At, place: Place) -> Place {
        self.iterations.push(Iteration { outline: outline.to_owned(), at, place });
        place
    }

    fn edges(&self, Edges { edge_test, vertex_test, end_test, .. }: &mut Edges) -> Result<()> {
        let tests = [(edge_test, Place::Edge), (vertex_test, Place::Vertex), (end_test, Place::Vertex)];
        tests.into_iter().try_for_each(|(test, place)| {
            test.iter_mut().try_for_each(|it| self.about(Root::Subject, place).condition(it))
        })
    }
}

fn outlined(segment: &Segment) -> String {
    match segment {
        Segment::Items | Segment::CurrentItem => "[*]".to_owned(),
        Segment::Attributes(_) | Segment::CurrentAttribute => ".*".to_owned(),
        Segment::Edges(_) | Segment::CurrentEdge => "._e".to_owned(),
        Segment::Name(name) => format!(".{:?}", name.text),
        other => format!(".{other:?}"),
    }
}

/// A vertex may have several labels.
fn as_label_test(comparison: &mut Expr) {
    let Term::Call(Operation::Compare(sign @ (Comparison::Equal | Comparison::NotEqual)), operands) =
        &mut comparison.term
    else {
        return;
    };
    let ends_in_type = |it: &Expr| matches!(&it.term, Term::Path(path) if matches!(path.segments.last(), Some((_, Segment::Type))));
    let Some(index) = operands.iter().position(ends_in_type) else { return };
    operands.swap(0, index);
    if let Term::Path(path) = &mut operands[0].term {
        path.segments.last_mut().into_iter().for_each(|it| it.1 = Segment::Labels);
    }
    let test = Expr::call(comparison.at, Operation::HasType, std::mem::take(operands));
    *comparison =
        if *sign == Comparison::Equal { test } else { Expr::call(comparison.at, Operation::Not, [test]) };
}

/// The path to a number that the graph gives in place of all the values.
pub fn counted_in_graph(aggregate: Aggregate, argument: &Expr) -> Option<Expr> {
    let (Term::Path(path), Aggregate { reduction: Reduction::Count, is_distinct: false }) =
        (&argument.term, aggregate)
    else {
        return None;
    };
    let (before, counted) =
        path.segments.split_at(path.segments.iter().position(|it| !matches!(it.1, Segment::FarEnd))?);
    let is_plain = |it: &(At, Segment)| {
        matches!(it.1, Segment::Edges(_) | Segment::FarEnd | Segment::Name(_) | Segment::Id)
    };
    let names = counted.iter().filter(|it| matches!(it.1, Segment::Name(_) | Segment::Id)).count();
    (matches!(counted[0].1, Segment::Edges(_)) && counted.iter().all(is_plain) && names <= 1).then(|| {
        let segments = [before, &[(counted[0].0, Segment::Count(counted.to_vec()))]].concat();
        Expr { at: argument.at, term: Term::Path(Path { root: path.root, segments }) }
    })
}
