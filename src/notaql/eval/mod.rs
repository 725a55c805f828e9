//! Computes an expression for one item.
//!
//! An expression has any number of values: one for each turn of the iterations in it. Each is handed to a
//! continuation, during which those iterations stand still. A missing attribute is NULL.

mod operations;
mod reduce;

pub use operations::{instant, key, number};
pub use reduce::Reducer;

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::analysis::Scores;
use super::syntax::{Analysis, At, Expr, Operation, Path, Result, Root, Segment, Term};
use crate::item::Datum;
use crate::plan::BOOKKEEPING_PREFIX;
use crate::value::Value;

/// The attribute under which an item has its id.
pub const ID: &str = "_walgraph_id";

/// What a step asks of the input graph as a whole.
#[derive(Default)]
pub struct GraphFacts {
    /// For each label that `NumVertices` names.
    pub counts: HashMap<Option<String>, i64>,
    pub scores: BTreeMap<Analysis, Scores>,
}

pub struct Evaluator<'a> {
    item: &'a Datum,
    slots: &'a [Datum],
    facts: &'a GraphFacts,
    cursors: Vec<Cursor<'a>>,
}

struct Cursor<'a> {
    at: At,
    name: Option<&'a str>,
    value: &'a Datum,
}

type Then<'k, 'a, T> = &'k mut dyn FnMut(&mut Evaluator<'a>, T) -> Result<()>;

impl Segment {
    /// The attribute that it reads. What the graph adds to a vertex has a name that no script can see.
    pub fn attribute(&self, at: At) -> Cow<'_, str> {
        match self {
            Self::Name(name) => name.text.as_str().into(),
            Self::Id => ID.into(),
            Self::Node => "_walgraph_node".into(),
            Self::Type => "_walgraph_type".into(),
            Self::Labels => "_walgraph_labels".into(),
            Self::EdgeLabel => "_walgraph_label".into(),
            Self::FarEnd => "_walgraph_end".into(),
            _ => format!("{BOOKKEEPING_PREFIX}_{}", at.0).into(),
        }
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(item: &'a Datum, slots: &'a [Datum], facts: &'a GraphFacts) -> Self {
        Self { item, slots, facts, cursors: Vec::new() }
    }

    pub fn each(&mut self, expression: &Expr, then: Then<'_, 'a, Datum>) -> Result<()> {
        let at = expression.at;
        let value = match &expression.term {
            Term::Constant(value) => value.clone().into(),
            Term::Slot(index) => self.slots[*index].clone(),
            Term::NumVertices(label) => {
                self.facts.counts.get(label).map_or(Value::Null, |it| Value::Integer(*it)).into()
            }
            Term::Path(path) => return self.path(path, then),
            Term::Call(Operation::Analysis(analysis), vertex) => {
                match (self.facts.scores.get(analysis), &self.all(&vertex[0])?[..]) {
                    (Some(scores), [Datum::Scalar(Value::Integer(number))]) => scores.of(*number).into(),
                    _ => Datum::NULL,
                }
            }
            Term::Call(operation, _) if operation.is_condition() => {
                Value::Boolean(self.holds(expression)?).into()
            }
            Term::Call(operation, operands) => {
                return self.each_combination(
                    &Vec::from_iter(operands),
                    &mut Vec::new(),
                    &mut |it, values| {
                        then(it, operations::apply(operation, values).map_err(|cause| at.refusal(cause))?)
                    },
                );
            }
            Term::Aggregate(aggregate, argument) => {
                let mut reducer = Reducer::new(*aggregate, at);
                self.each(argument, &mut |_, value| reducer.add(value))?;
                reducer.finish()
            }
        };
        then(self, value)
    }

    /// With a value of each expression, after the `earlier` ones.
    pub fn each_combination(
        &mut self,
        expressions: &[&Expr],
        earlier: &mut Vec<Datum>,
        then: &mut dyn FnMut(&mut Self, &[Datum]) -> Result<()>,
    ) -> Result<()> {
        let [first, rest @ ..] = expressions else { return then(self, earlier) };
        self.each(first, &mut |it, value| {
            earlier.push(value);
            let outcome = it.each_combination(rest, earlier, then);
            earlier.pop();
            outcome
        })
    }

    /// Without the NULLs.
    pub fn all(&mut self, expression: &Expr) -> Result<Vec<Datum>> {
        let mut values = Vec::new();
        self.each(expression, &mut |_, value| {
            values.extend((!value.is_null()).then_some(value));
            Ok(())
        })?;
        Ok(values)
    }

    /// A comparison holds if it does for any of its operands' values.
    pub fn holds(&mut self, condition: &Expr) -> Result<bool> {
        match &condition.term {
            Term::Call(operation @ (Operation::And | Operation::Or), parts) => {
                let decisive = *operation == Operation::Or;
                for part in parts {
                    if self.holds(part)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            Term::Call(Operation::Not, parts) => Ok(!self.holds(&parts[0])?),
            Term::Call(Operation::IsNull, parts) => Ok(self.all(&parts[0])?.is_empty()),
            Term::Call(operation, operands) if operation.is_condition() => {
                let mut holds = false;
                self.each_combination(&Vec::from_iter(operands), &mut Vec::new(), &mut |_, values| {
                    holds |= operations::test(operation, &values[0], &values[1]);
                    Ok(())
                })?;
                Ok(holds)
            }
            _ => Ok(self.all(condition)?.contains(&Value::Boolean(true).into())),
        }
    }

    fn path(&mut self, Path { root, segments }: &Path, then: Then<'_, 'a, Datum>) -> Result<()> {
        match self.cursors.iter().rfind(|it| Root::Cursor(it.at) == *root) {
            Some(&Cursor { name, value, .. }) => self.follow((name, value), segments, then),
            None => self.follow((None, self.item), segments, then),
        }
    }

    fn follow(
        &mut self,
        (name, value): (Option<&'a str>, &'a Datum),
        segments: &[(At, Segment)],
        then: Then<'_, 'a, Datum>,
    ) -> Result<()> {
        static NULL: Datum = Datum::NULL;
        let [(at, segment), rest @ ..] = segments else { return then(self, visible(value)) };
        let attributes = if let Datum::Object(attributes) = value { &attributes[..] } else { &[] };
        let attribute = || {
            let name = segment.attribute(*at);
            attributes.iter().find(|it| it.0 == name).map_or(&NULL, |it| &it.1)
        };
        let mut turn = |it: &mut Self, name, value, test: Option<&Expr>| {
            it.cursors.push(Cursor { at: *at, name, value });
            let outcome = match test.map_or(Ok(true), |test| it.holds(test)) {
                Ok(true) => it.follow((name, value), rest, then),
                other => other.map(drop),
            };
            it.cursors.pop();
            outcome
        };
        match segment {
            Segment::Items => items(value).iter().try_for_each(|item| turn(self, None, item, None)),
            Segment::Edges(_) => items(attribute()).iter().try_for_each(|edge| turn(self, None, edge, None)),
            Segment::Attributes(test) => {
                let mut all = attributes.iter().filter(|it| is_visible(it) && !it.1.is_null());
                all.try_for_each(|(name, value)| turn(self, Some(name.as_str()), value, test.as_deref()))
            }
            Segment::Key => then(self, name.map_or(Datum::NULL, Datum::text)),
            &Segment::Index(index) => {
                let all = items(value);
                let index = usize::try_from(if index < 0 { index + all.len() as i64 } else { index }).ok();
                self.follow((None, index.and_then(|it| all.get(it)).unwrap_or(&NULL)), rest, then)
            }
            _ => self.follow((None, attribute()), rest, then),
        }
    }
}

/// A single value facts as a list of one.
fn items(value: &Datum) -> &[Datum] {
    match value {
        Datum::List(items) => items,
        _ if value.is_null() => &[],
        _ => std::slice::from_ref(value),
    }
}

fn is_visible((name, _): &(String, Datum)) -> bool {
    !name.starts_with(BOOKKEEPING_PREFIX)
}

fn visible(value: &Datum) -> Datum {
    match value {
        Datum::Object(attributes) => {
            Datum::Object(attributes.iter().filter(|it| is_visible(it)).cloned().collect())
        }
        other => other.clone(),
    }
}
