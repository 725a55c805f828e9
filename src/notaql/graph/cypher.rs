//! Conditions and edge steps in Cypher.

use super::MADE;
use super::ownership::Ownership;
use crate::neo4j::script::{literal, quote};
use crate::notaql::eval::instant;
use crate::notaql::syntax::{
    Arithmetic, At, Comparison, Edges, Expr, Flaw, Function, Operation, Path, Result, Root, Segment, Term,
};
use crate::plan::LABEL_PROPERTY;
use crate::value::Value;

/// The variable of the input vertex.
pub const INPUT: &str = "n";

pub struct Writer<'a> {
    ownership: &'a Ownership,
    variables: usize,
    /// Writes only what gives just the result that the evaluator would.
    pub is_strict: bool,
    /// The property that `_id` stands for at an edge's far end, if that is a row of a table.
    pub key: Option<&'a str>,
    pub has_input: bool,
}

/// Where a path has got to.
#[derive(Clone)]
pub struct Position {
    pub value: String,
    /// Of an edge.
    pub far_end: Option<String>,
}

impl Position {
    pub fn at(value: impl Into<String>) -> Self {
        Self { value: value.into(), far_end: None }
    }
}

impl<'a> Writer<'a> {
    pub fn new(ownership: &'a Ownership) -> Self {
        Self { ownership, variables: 0, is_strict: false, key: None, has_input: true }
    }

    fn variable(&mut self, stem: &str) -> String {
        self.variables += 1;
        format!("{stem}{}", self.variables)
    }

    /// It may be NULL in place of false.
    pub fn condition(&mut self, condition: &Expr, subject: &Position) -> Result<String> {
        let mut clauses = Vec::new();
        let test = match &condition.term {
            Term::Call(operation @ (Operation::And | Operation::Or), parts) => {
                let parts: Vec<_> =
                    parts.iter().map(|it| self.condition(it, subject)).collect::<Result<_>>()?;
                return Ok(format!(
                    "({})",
                    parts.join(if *operation == Operation::And { " AND " } else { " OR " })
                ));
            }
            Term::Call(Operation::Not, parts) => {
                return Ok(format!("NOT coalesce({}, false)", self.condition(&parts[0], subject)?));
            }
            Term::Call(Operation::IsNull, parts) => {
                let test = format!("{} IS NOT NULL", self.value(&parts[0], subject, &mut clauses)?);
                return Ok(format!("NOT {}", for_any(&clauses, test)));
            }
            Term::Call(operation, operands) if operation.is_condition() => {
                self.test(operation, operands, subject, &mut clauses)?
            }
            _ => format!("{} = true", self.value(condition, subject, &mut clauses)?),
        };
        Ok(for_any(&clauses, test))
    }

    fn test(
        &mut self,
        operation: &Operation,
        operands: &[Expr],
        subject: &Position,
        clauses: &mut Vec<String>,
    ) -> Result<String> {
        let (left, right) =
            (self.value(&operands[0], subject, clauses)?, self.value(&operands[1], subject, clauses)?);
        let vertex = &subject.value;
        Ok(match (operation, operands[1].as_text()) {
            (Operation::HasType, Some(label))
                if !label.is_empty()
                    && let Some(vertex) =
                        left.strip_prefix("labels(").and_then(|it| it.strip_suffix(')')) =>
            {
                format!("{vertex}:{}", quote(label))
            }
            (Operation::HasType, _) => format!("{right} IN {left}"),
            (Operation::Like, Some(pattern)) => {
                format!("{left} =~ {}", literal(&Value::String(regex(pattern))))
            }
            // In a form that an index serves.
            (Operation::Compare(Comparison::Equal), _)
                if !self.has_input && self.key.is_none() && operands.iter().any(Expr::is_subject_id) =>
            {
                format!(
                    "({vertex}:{MADE} AND {vertex}._id = {})",
                    if operands[0].is_subject_id() { right } else { left }
                )
            }
            (&Operation::Compare(comparison), _) => {
                if self.is_strict && !operands.iter().any(|it| matches!(it.term, Term::Constant(_))) {
                    return Err(unwritable(operands[0].at));
                }
                match [&operands[0], &operands[1]].map(Expr::as_text) {
                    [None, Some(text)] => with_text(&left, comparison, text, |value, text| [value, text]),
                    [Some(text), None] => with_text(&right, comparison, text, |value, text| [text, value]),
                    _ => format!("{left} {} {right}", comparison.sign()),
                }
            }
            _ => return Err(unwritable(operands[1].at)),
        })
    }

    /// The `clauses` give a row for each turn of its iterations.
    fn value(&mut self, expression: &Expr, subject: &Position, clauses: &mut Vec<String>) -> Result<String> {
        let (operation, operands) = match &expression.term {
            Term::Constant(value) => return Ok(literal(value)),
            Term::Slot(index) => return Ok(format!("r.s[{index}]")),
            Term::Path(Path { root: Root::Subject, segments }) => {
                return self.path(subject.clone(), segments, clauses);
            }
            Term::Path(Path { root: Root::Input, segments }) if self.has_input => {
                return self.path(Position::at(INPUT), segments, clauses);
            }
            Term::Call(operation, operands) if !self.is_strict => (operation, operands),
            _ => return Err(unwritable(expression.at)),
        };
        let values: Vec<_> =
            operands.iter().map(|it| self.value(it, subject, clauses)).collect::<Result<_>>()?;
        Ok(match (operation, &values[..]) {
            (Operation::Arithmetic(Arithmetic::Divide), [left, right]) => {
                format!("(toFloat({left}) / {right})")
            }
            (Operation::Arithmetic(operator), [left, right]) => {
                format!("({left} {} {right})", operator.sign())
            }
            (Operation::Function(Function::Lower), [text]) => format!("toLower({text})"),
            (Operation::Function(Function::Upper), [text]) => format!("toUpper({text})"),
            (Operation::Function(Function::Abs), [number]) => format!("abs({number})"),
            (Operation::Function(Function::Coalesce), _) => format!("coalesce({})", values.join(", ")),
            _ => return Err(unwritable(expression.at)),
        })
    }

    fn path(
        &mut self,
        mut position: Position,
        segments: &[(At, Segment)],
        clauses: &mut Vec<String>,
    ) -> Result<String> {
        let mut is_entity = true;
        for (at, segment) in segments {
            position = match segment {
                Segment::Edges(edges) => self.edges(&position.value, edges, clauses)?,
                Segment::FarEnd => Position::at(position.far_end.ok_or_else(|| unwritable(*at))?),
                Segment::Items => {
                    let item = self.variable("item");
                    clauses.push(format!("UNWIND {} AS {item}", position.value));
                    Position::at(item)
                }
                _ if is_entity => Position::at(self.attribute(&position.value, *at, segment)?),
                _ => return Err(unwritable(*at)),
            };
            is_entity = matches!(segment, Segment::Edges(_) | Segment::FarEnd);
        }
        Ok(position.value)
    }

    /// One value of a vertex or an edge.
    pub fn attribute(&mut self, entity: &str, at: At, segment: &Segment) -> Result<String> {
        Ok(match segment {
            Segment::Name(name) => format!("{entity}.{}", quote(&name.text)),
            Segment::Id => match self.key {
                Some(key) => format!("{entity}.{}", quote(key)),
                None => format!("coalesce({entity}._id, elementId({entity}))"),
            },
            Segment::Node => format!("id({entity})"),
            Segment::Labels => format!("labels({entity})"),
            Segment::EdgeLabel => format!("type({entity})"),
            Segment::Type => {
                let others = self.ownership.further_labels.iter().map(String::as_str).chain([MADE]);
                let others = literal(&Value::List(others.map(|it| Value::String(it.to_owned())).collect()));
                let of_data = self
                    .ownership
                    .has_data_labels
                    .then(|| format!(" + coalesce({entity}.{LABEL_PROPERTY}, [])"));
                format!(
                    "[label IN labels({entity}) WHERE NOT label IN {others}{}][0]",
                    of_data.unwrap_or_default()
                )
            }
            Segment::Count(segments) => {
                let mut clauses = Vec::new();
                let value = self.path(Position::at(entity), segments, &mut clauses)?;
                if matches!(segments.last(), Some((_, Segment::Name(_)))) {
                    clauses.push(format!("WITH * WHERE {value} IS NOT NULL"));
                }
                format!("COUNT {{ {} RETURN 1 }}", clauses.join(" "))
            }
            _ => return Err(unwritable(at)),
        })
    }

    pub fn edges(&mut self, from: &str, edges: &Edges, clauses: &mut Vec<String>) -> Result<Position> {
        let (edge, step, end) = (self.variable("e"), self.variable("v"), self.variable("v"));
        let labels = edges.edge_test.as_ref().and_then(labels).map(|it| format!(":{}", it.join("|")));
        let arrow = |inside: String| match edges.is_outgoing {
            Some(true) => format!("-[{inside}]->"),
            Some(false) => format!("<-[{inside}]-"),
            None => format!("-[{inside}]-"),
        };
        let reached = if edges.hops.is_some() { &step } else { &end };
        let position = Position { value: edge.clone(), far_end: Some(reached.clone()) };
        let was_strict = std::mem::replace(&mut self.is_strict, false);
        let mut test =
            |test: Option<&Expr>, subject: &Position| test.map(|it| self.condition(it, subject)).transpose();
        let tests = [
            test(edges.edge_test.as_ref().filter(|_| labels.is_none()), &position),
            test(edges.vertex_test.as_ref(), &Position::at(reached)),
            test(edges.end_test.as_ref(), &Position::at(&end)),
        ];
        self.is_strict = was_strict;
        let ([on_edge, on_vertex, on_end], labels) = (tests, labels.unwrap_or_default());
        let (on_the_way, on_end) = (Vec::from_iter(on_edge?.into_iter().chain(on_vertex?)), on_end?);
        let Some((least, most)) = edges.hops else {
            clauses.push(format!(
                "MATCH ({from}){}({end}){}",
                arrow(edge + &labels),
                filter(on_the_way.into_iter().chain(on_end))
            ));
            return Ok(position);
        };
        let most = most.map(|it| it.to_string()).unwrap_or_default();
        // Neither form goes along every way to a vertex, of which there may be very many.
        let pattern = match on_the_way.is_empty() {
            true => format!("({from}){}({end})", arrow(format!("{labels}*{least}..{most}"))),
            false => format!(
                "ANY ({from}) ((){}({step}){}){{{least},{most}}} ({end})",
                arrow(edge + &labels),
                filter(on_the_way)
            ),
        };
        let is_another = (least > 0).then(|| format!("{end} <> {from}"));
        clauses.push(format!(
            "MATCH {pattern}{} WITH DISTINCT {end}",
            filter(is_another.into_iter().chain(on_end))
        ));
        if clauses.len() > 1 {
            let outer = if self.has_input { INPUT } else { "r" };
            let imports = if from == outer { from.to_owned() } else { format!("{from}, {outer}") };
            clauses
                .last_mut()
                .into_iter()
                .for_each(|it| *it = format!("CALL ({imports}) {{ {it} RETURN {end} }}"));
        }
        Ok(Position { value: "{}".to_owned(), far_end: Some(end) })
    }
}

pub fn filter(tests: impl IntoIterator<Item = String>) -> String {
    Some(Vec::from_iter(tests))
        .filter(|it| !it.is_empty())
        .map(|it| format!(" WHERE {}", it.join(" AND ")))
        .unwrap_or_default()
}

pub fn is_visible(vertex: &str) -> String {
    format!("none(label IN labels({vertex}) WHERE label STARTS WITH '_Walgraph')")
}

fn for_any(clauses: &[String], test: String) -> String {
    if clauses.is_empty() {
        test
    } else {
        format!("EXISTS {{ {} WITH * WHERE {test} RETURN 1 }}", clauses.join(" "))
    }
}

/// If the test asks for one of these, and nothing else.
fn labels(test: &Expr) -> Option<Vec<String>> {
    let label = |it: &Expr| match &it.term {
        Term::Call(Operation::Compare(Comparison::Equal), sides)
            if sides[0].is_own(Root::Subject, |it| matches!(it, Segment::EdgeLabel)) =>
        {
            sides[1].as_text().filter(|it| !it.is_empty()).map(quote)
        }
        _ => None,
    };
    test.parts(&Operation::Or).into_iter().map(label).collect()
}

/// Compares a value, which may be a date or a timestamp, with a text in quotes. `in_order` gives the two sides.
fn with_text(
    value: &str,
    comparison: Comparison,
    text: &str,
    in_order: fn(String, String) -> [String; 2],
) -> String {
    let compare =
        |value, other: &Value| in_order(value, literal(other)).join(&format!(" {} ", comparison.sign()));
    let text = Value::String(text.to_owned());
    let plainly = compare(value.to_owned(), &text);
    let branch = |types: &str, test: String| format!("WHEN {value} IS :: {types} THEN {test}");
    let timestamps = "LOCAL DATETIME NOT NULL | ZONED DATETIME NOT NULL";
    let branches = match instant(&text).map(Value::DateTime) {
        Some(time) => {
            let at_utc = |field| compare(format!("datetime({{{field}: {value}, timezone: 'Z'}})"), &time);
            format!("{} {}", branch("DATE NOT NULL", at_utc("date")), branch(timestamps, at_utc("datetime")))
        }
        // Nothing dated equals it, and an index serves this form.
        None if matches!(comparison, Comparison::Equal | Comparison::NotEqual) => return plainly,
        None => branch(
            &format!("DATE NOT NULL | {timestamps}"),
            compare(format!("toStringOrNull({value})"), &text),
        ),
    };
    format!("CASE {branches} ELSE {plainly} END")
}

fn regex(like: &str) -> String {
    let piece = |it: char| match it {
        '%' => ".*".to_owned(),
        '_' => ".".to_owned(),
        _ if it.is_ascii_punctuation() => format!("\\{it}"),
        _ => it.to_string(),
    };
    format!("(?s){}", String::from_iter(like.chars().map(piece)))
}

fn unwritable(at: At) -> Flaw {
    at.mistake("a condition on edges or vertices cannot have this expression, since Neo4j has to test it")
        .remedy("have an earlier transformation store it in a property")
}
