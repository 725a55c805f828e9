//! Expressions: logic and comparisons, and which of the other files writes the rest.

use super::Writer;
use super::code::{Code, Level, listed, map};
use crate::neo4j::script::has_literal;
use crate::sql::form::{Comparison, Function, Operation, Scalar, Term, TextMatch, Type};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

impl Writer<'_> {
    pub(super) fn scalars<'s>(&mut self, all: impl IntoIterator<Item = &'s Scalar>) -> Result<Vec<Code>> {
        all.into_iter().map(|it| self.scalar(it)).collect()
    }

    pub(super) fn scalar(&mut self, scalar: &Scalar) -> Result<Code> {
        let (at, scalar) = (scalar.at, scalar.bare());
        match &scalar.term {
            Term::Column(column) => {
                let binding = self.columns.get(&column.id).cloned().ok_or_else(|| {
                    at.refuse(format!("the column {}, which the graph does not have", column.name))
                        .remedy("`walgraph plan` shows the columns that it has")
                })?;
                self.variables.read(&binding.variable);
                Ok(binding.code)
            }
            Term::Constant(value) if has_literal(value) => Ok(Code::literal(value)),
            Term::Constant(_) => Err(at.refuse("a value for which Cypher has no literal")),
            Term::Subquery(want, query) => self.subquery(*want, query),
            Term::Iteration(iteration) => self.iteration(iteration),
            Term::Call(operation, arguments) => {
                self.operation(operation, arguments, &scalar.kind).map_err(|it| it.or_at(at))
            }
        }
    }

    fn operation(&mut self, operation: &Operation, arguments: &[Scalar], kind: &Type) -> Result<Code> {
        match (operation, arguments) {
            (Operation::Not, [inner]) if let Some([value]) = inner.arguments_of(&Operation::IsNull) => {
                return Ok(self.scalar(value)?.is_null(false));
            }
            (&Operation::Arithmetic(operator), [left, right])
                if kind.is_number() && left.kind.is_number() =>
            {
                return self.arithmetic(left, operator, right, kind);
            }
            (Operation::Case, _) => return self.case(arguments),
            _ => {}
        }
        let values = self.scalars(arguments)?;
        let is_nullable = values.iter().any(|it| it.is_nullable);
        let is_of_arrays = arguments.first().is_some_and(|it| matches!(it.kind, Type::Array(_)));
        let comparing = |sign| Code::joined(&values, sign, Level::Comparison);
        Ok(match operation {
            Operation::And => Code::joined(&values, "AND", Level::And),
            Operation::Or => Code::joined(&values, "OR", Level::Or),
            Operation::Not => Code::new(format!("NOT {}", values[0].at(Level::Comparison)), Level::Not),
            Operation::IsNull => values[0].is_null(true),
            // In SQL, the NULLs in two arrays are equal.
            Operation::Compare(comparison) if is_of_arrays => {
                let items = "all(#i IN range(0, size($0) - 1) WHERE coalesce($0[#i] = $1[#i], coalesce($0[#i], $1[#i]) IS NULL))";
                self.strict(&format!("(size($0) = size($1) AND {items}) {} true", comparison.sign()), &values)
            }
            Operation::IsDistinct | Operation::Any(_) | Operation::NullIf if is_of_arrays => {
                return Err(Position::default().refuse("this comparison of arrays"));
            }
            Operation::IsDistinct => self.is_distinct(values[0].clone(), values[1].clone()),
            Operation::Compare(comparison) => comparing(comparison.sign()).nullable(true),
            Operation::Any(Comparison::Equal) => comparing("IN").nullable(true),
            Operation::Any(comparison) => {
                self.fill(&format!("any(#item IN $1 WHERE $0 {} #item)", comparison.sign()), &values)
            }
            Operation::Matches(TextMatch::Start) => comparing("STARTS WITH"),
            Operation::Matches(TextMatch::End) => comparing("ENDS WITH"),
            Operation::Matches(TextMatch::Part) => comparing("CONTAINS"),
            Operation::Matches(TextMatch::Regex) => comparing("=~"),
            Operation::Case => unreachable!("it is written above"),
            Operation::Coalesce => {
                Code::function("coalesce", &values).nullable(values.iter().all(|it| it.is_nullable))
            }
            Operation::NullIf => Code::function("nullIf", &values),
            Operation::Negate if !kind.is_whole() => {
                Code::joined(&[Code::integer(0), values[0].clone()], "-", Level::Sum)
            }
            Operation::Negate => {
                Code::new(format!("-{}", values[0].at(Level::Atom)), Level::Sum).nullable(is_nullable)
            }
            Operation::Concatenate if matches!(kind, Type::Array(_)) => {
                self.fill("coalesce($0 + $1, $0, $1)", &values)
            }
            Operation::Concatenate => Code::joined(&values, "+", Level::Sum),
            Operation::Cast if kind.is_text() && arguments[0].is_a_whole_field() => {
                Code::function("toString", &values)
            }
            Operation::Cast => self.cast(&values[0], &arguments[0].kind, kind)?.nullable(is_nullable),
            Operation::List => list(&values),
            Operation::Record(names) => map(names.iter().zip(&values)).nullable(false),
            &Operation::Arithmetic(operator) => self.time_arithmetic(operator, arguments, &values),
            &Operation::Extract(field) => {
                self.extract(field, &values, &arguments[0].kind, kind).nullable(is_nullable)
            }
            &Operation::Truncate(field) => self.truncate(field, &values, kind).nullable(is_nullable),
            Operation::ToLocal(zone) => self.local(&values[0], zone).nullable(is_nullable),
            Operation::FromLocal(zone) => self.moment(&values[0], zone).nullable(is_nullable),
            &Operation::Function(function) => self.function(function, arguments, &values, kind)?,
        })
    }

    fn case(&mut self, arguments: &[Scalar]) -> Result<Code> {
        let (depth, mut values) = (self.guards.len(), Vec::new());
        for pair in arguments.chunks(2) {
            values.push(self.scalar(&pair[0])?);
            if let [condition, result] = pair {
                self.guards.push(condition.clone());
                values.push(self.scalar(result)?);
                self.guards.pop();
                self.guards.push(
                    Scalar::test(Operation::Coalesce, [condition.clone(), Scalar::boolean(false)]).negated(),
                );
            }
        }
        self.guards.truncate(depth);
        Ok(case(&values))
    }

    pub(super) fn is_distinct(&mut self, left: Code, right: Code) -> Code {
        let template = match left.is_nullable || right.is_nullable {
            true => "coalesce($0 <> $1, $0 IS NOT NULL OR $1 IS NOT NULL)",
            false => "$0 <> $1",
        };
        self.fill(template, &[left, right]).nullable(false)
    }

    fn function(
        &mut self,
        function: Function,
        arguments: &[Scalar],
        values: &[Code],
        kind: &Type,
    ) -> Result<Code> {
        Ok(match function {
            Function::Admissible => self.admissible(arguments, values[0].clone()),
            Function::ArrayPosition => {
                self.fill("[#i IN range(1, size($0)) WHERE $0[#i - 1] = $1][0]", values)
            }
            Function::JsonText => {
                let is_for_a_number = arguments[1].as_constant() == Some(&Value::Boolean(true));
                let lost = if is_for_a_number {
                    "LIST<ANY> NOT NULL"
                } else {
                    "FLOAT NOT NULL | LIST<ANY> NOT NULL"
                };
                let failure = Code::failure(
                    "the graph does not have the text of a JSON field that is a fraction or an array",
                );
                self.fill(
                    &format!("CASE WHEN $0 IS :: {lost} THEN $1 ELSE toString($0) END"),
                    &[values[0].clone(), failure],
                )
            }
            Function::Cardinality => Code::function("size", values),
            Function::Element => match arguments[1].as_integer() {
                Some(number @ 1..) => self.fill("$0[$1]", &[values[0].clone(), Code::integer(number - 1)]),
                _ => self.fill("CASE WHEN $1 > 0 THEN $0[$1 - 1] END", values),
            },
            Function::Greatest | Function::Least => {
                let sign = if function == Function::Least { "<=" } else { ">=" };
                let template = format!("CASE WHEN $0 {sign} $1 OR $1 IS NULL THEN $0 ELSE $1 END");
                values[1..]
                    .iter()
                    .fold(values[0].clone(), |best, next| self.fill(&template, &[best, next.clone()]))
            }
            Function::GenerateSeries if arguments[0].kind.is_whole() => {
                self.strict("range($0, $1, $2)", values)
            }
            _ => {
                let code = self.number_function(function, arguments, values, kind);
                let code = code.or_else(|| self.text_function(function, arguments, values));
                let code = code.or_else(|| self.time_function(function, arguments, values));
                code.ok_or_else(|| Position::default().refuse(format!("{function:?} to Cypher")))?
            }
        })
    }

    fn admissible(&mut self, arguments: &[Scalar], mut value: Code) -> Code {
        let column = arguments[3].as_text().unwrap_or_default();
        if let Some(length) = arguments[2].as_integer() {
            let failure = Code::failure(format!("a value is too long for {column}"));
            let template = "CASE WHEN size(rtrim($0, ' ')) > $1 THEN $2 ELSE left($0, $1) END";
            value = self
                .fill(template, &[value.clone(), Code::integer(length), failure])
                .nullable(value.is_nullable);
        }
        match value.is_nullable && arguments[1].as_constant() == Some(&Value::Boolean(true)) {
            true => {
                let failure = Code::failure(format!("{column} must not be NULL"));
                self.fill("CASE WHEN $0 IS NULL THEN $1 ELSE $0 END", &[value, failure]).nullable(false)
            }
            false => value,
        }
    }
}

fn case(values: &[Code]) -> Code {
    let part = |pair: &[Code]| match pair {
        [condition, result] => format!(" WHEN {condition} THEN {result}"),
        [otherwise] if otherwise.to_string() != "null" => format!(" ELSE {otherwise}"),
        _ => String::new(),
    };
    let is_nullable = values.chunks(2).filter_map(<[Code]>::last).any(|it| it.is_nullable);
    Code::atom(format!("CASE{} END", String::from_iter(values.chunks(2).map(part)))).nullable(is_nullable)
}

/// `[x IN y]` would be a comprehension.
fn list(items: &[Code]) -> Code {
    Code::atom(format!("[{}]", listed(items.iter().map(|it| it.at(Level::Sum))))).nullable(false)
}
