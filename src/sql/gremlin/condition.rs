//! Conditions as filters.
//!
//! Gremlin's `not()` would turn SQL's unknown into true. So a filter is written for the truth value that is wanted,
//! and NOT only changes which that is.

use super::literal::literal;
use super::operand::{PAIR, check_equality, pair, sortable};
use super::scope::{Binding, Scope};
use super::steps::{Steps, list, nothing, quoted, step};
use crate::sql::form::{Comparison, Operation, Query, Scalar, Term, TextMatch, Type, Want};
use crate::sql::refusal::Result;
use crate::value::Value;

impl Scope {
    /// Passes a traverser if each condition has the wanted value.
    pub fn all(&mut self, conditions: &[Scalar], wanted: bool) -> Result<Steps> {
        conditions.iter().try_fold(Steps::default(), |steps, it| Ok(steps.chain(self.test(it, wanted)?)))
    }

    pub fn test(&mut self, condition: &Scalar, wanted: bool) -> Result<Steps> {
        let mut alternatives = self.alternatives(condition, wanted)?;
        Ok(match alternatives.len() {
            0 => nothing(),
            1 => alternatives.remove(0),
            _ => step("or", list(alternatives)),
        })
    }

    /// Filters of which one has to pass. They are flat, as TinkerPop's optimiser mixes up an `or()` in an `or()`.
    fn alternatives(&mut self, condition: &Scalar, wanted: bool) -> Result<Vec<Steps>> {
        let only = match &condition.bare().term {
            Term::Call(operation, arguments) => match (operation, &arguments[..], wanted) {
                (Operation::Not, [inner], _) => return self.alternatives(inner, !wanted),
                (Operation::And | Operation::Or, [only], _) => return self.alternatives(only, wanted),
                (Operation::And, _, true) | (Operation::Or, _, false) => self.all(arguments, wanted)?,
                (Operation::And | Operation::Or, ..) => {
                    let each = arguments.iter().map(|it| self.alternatives(it, wanted));
                    return Ok(each.collect::<Result<Vec<_>>>()?.concat());
                }
                (Operation::Any(sign), [value, items], _) => return self.any(*sign, value, items, wanted),
                (Operation::IsDistinct, [left, right], _) => self.is_distinct([left, right], wanted)?,
                (Operation::IsNull, [value], _) => self.is_null(value, wanted)?,
                (Operation::Compare(sign), [left, right], _) => {
                    self.compare(if wanted { *sign } else { sign.negated() }, left, right)?
                }
                (Operation::Matches(kind), [text, pattern], _) => {
                    self.matches(*kind, text, pattern, wanted)?
                }
                _ => is(self.value(condition)?.steps, &wanted.to_string()),
            },
            Term::Subquery(Want::Existence, query) => self.exists(query, wanted)?,
            _ => is(self.value(condition)?.steps, &wanted.to_string()),
        };
        Ok(vec![only])
    }

    fn is_null(&mut self, value: &Scalar, wanted: bool) -> Result<Steps> {
        let steps = self.value(value)?.steps;
        Ok(match steps.property() {
            Some(key) => step(if wanted { "hasNot" } else { "has" }, key),
            None => step(if wanted { "not" } else { "filter" }, steps),
        })
    }

    fn is_distinct(&mut self, [left, right]: [&Scalar; 2], wanted: bool) -> Result<Steps> {
        let both_null = self.is_null(left, true)?.chain(self.is_null(right, true)?);
        let same = step("or", list([self.compare(Comparison::Equal, left, right)?, both_null]));
        Ok(if wanted { step("not", same) } else { same })
    }

    fn compare(&mut self, sign: Comparison, left: &Scalar, right: &Scalar) -> Result<Steps> {
        if left.as_constant().is_some() && right.as_constant().is_none() {
            return self.compare(sign.mirrored(), right, left);
        }
        check_equality(left).and(check_equality(right))?;
        let key = if sign.needs_order() { sortable(left)? } else { Steps::default() };
        let name = predicate(sign);
        if let Some(constant) = right.as_constant() {
            let constant = match constant {
                Value::Null => return Ok(nothing()),
                Value::DateTime(_) if !key.is_empty() => literal(constant, right)?.replace('Z', ""),
                _ => literal(constant, right)?,
            };
            let test = if sign == Comparison::Equal { constant } else { format!("{name}({constant})") };
            return Ok(is(self.value(left)?.steps.chain(key), &test));
        }
        if let (Some((one, own)), Some((other, others))) = (self.sure_column(left), self.sure_column(right)) {
            let test = format!("{}, {name}({})", self.refer(&one), self.refer(&other));
            return Ok(step("where", test).by(&own.chain(key.clone())).by(&others.chain(key)));
        }
        let both = pair(self.value(left)?.then(key.clone()), self.value(right)?.then(key));
        Ok(step(
            "filter",
            both.steps.then("where", format!("{}, {name}({})", quoted(PAIR[0]), quoted(PAIR[1]))),
        ))
    }

    /// A table's column, with the way from its label, unless that may be absent: `where()` would then fail.
    fn sure_column(&self, scalar: &Scalar) -> Option<(String, Steps)> {
        let Binding { label, value, is_optional } = self.columns.get(&scalar.as_column()?.id)?.clone();
        value.filter(|it| !is_optional && it.steps.property().is_some()).map(|it| (label, it.steps))
    }

    fn any(&mut self, sign: Comparison, value: &Scalar, items: &Scalar, wanted: bool) -> Result<Vec<Steps>> {
        let items = match (&items.bare().term, &items.kind) {
            (Term::Call(Operation::List, items), _) => items.clone(),
            (Term::Constant(Value::List(values)), Type::Array(kind)) => {
                let item =
                    |it: &Value| Scalar { at: items.at, ..Scalar::constant(it.clone(), (**kind).clone()) };
                values.iter().map(item).collect()
            }
            _ => return Err(items.at.refuse("IN or ANY over a subquery or a column to Gremlin")),
        };
        let constant = |it| Some((Scalar::as_constant(it).filter(|it| **it != Value::Null)?, it));
        match items.iter().map(constant).collect::<Option<Vec<_>>>() {
            Some(constants) if sign == Comparison::Equal && !constants.is_empty() => {
                check_equality(value)?;
                let literals =
                    constants.into_iter().map(|it| literal(it.0, it.1)).collect::<Result<Vec<_>>>()?;
                let test = format!("{}({})", if wanted { "within" } else { "without" }, list(literals));
                Ok(vec![is(self.value(value)?.steps, &test)])
            }
            _ => {
                let test = |it: &Scalar| Scalar::test(Operation::Compare(sign), [value.clone(), it.clone()]);
                self.alternatives(
                    &Scalar::test(Operation::Or, Vec::from_iter(items.iter().map(test))),
                    wanted,
                )
            }
        }
    }

    fn matches(&mut self, kind: TextMatch, text: &Scalar, pattern: &Scalar, wanted: bool) -> Result<Steps> {
        check_equality(text)?;
        let pattern = pattern
            .as_text()
            .ok_or_else(|| pattern.at.refuse("a pattern that is not a constant to Gremlin"))?;
        let (names, pattern) = match kind {
            TextMatch::Start => (["notStartingWith", "startingWith"], pattern.to_owned()),
            TextMatch::End => (["notEndingWith", "endingWith"], pattern.to_owned()),
            TextMatch::Part => (["notContaining", "containing"], pattern.to_owned()),
            // Gremlin's looks anywhere in the text.
            TextMatch::Regex => (["notRegex", "regex"], format!(r"\A(?:{pattern})\z")),
        };
        Ok(is(self.value(text)?.steps, &format!("{}({})", names[usize::from(wanted)], quoted(&pattern))))
    }

    fn exists(&mut self, query: &Query, wanted: bool) -> Result<Steps> {
        if query.grouping.is_some() || query.offset > 0 || query.limit == Some(0) {
            return Err(query.at.refuse("EXISTS with a grouping, OFFSET or LIMIT 0 to Gremlin"));
        }
        let outer = (self.here.clone(), self.scans.clone(), self.columns.clone());
        let rows = self.rows(query)?;
        (self.here, self.scans, self.columns) = outer;
        Ok(step(if wanted { "filter" } else { "not" }, rows))
    }
}

fn is(value: Steps, test: &str) -> Steps {
    match value.property() {
        Some(key) => step("has", format!("{key}, {test}")),
        None => step("filter", value.then("is", test)),
    }
}

fn predicate(sign: Comparison) -> &'static str {
    match sign {
        Comparison::Equal => "eq",
        Comparison::NotEqual => "neq",
        Comparison::Less => "lt",
        Comparison::AtMost => "lte",
        Comparison::Greater => "gt",
        Comparison::AtLeast => "gte",
    }
}
