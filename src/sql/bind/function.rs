//! Calls, and the functions on text and arrays.

use sqlparser::ast::{self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::names::builtin;
use super::{Scope, place, quoted, regex};
use crate::sql::form::{Comparison, Definition, Function, Operation, Scalar, TextMatch, Type, Want};
use crate::sql::refusal::{Position, Refusal, Result};
use crate::value::Value;

/// Each with its parameters, `t` for text and `i` for an integer, and with what those left out are.
const ON_TEXT: &[(&str, Function, &str, &[&str])] = &[
    ("length", Function::Length, "t", &[]),
    ("char_length", Function::Length, "t", &[]),
    ("character_length", Function::Length, "t", &[]),
    ("strpos", Function::Strpos, "tt", &[]),
    ("lower", Function::Lower, "t", &[]),
    ("upper", Function::Upper, "t", &[]),
    ("initcap", Function::Initcap, "t", &[]),
    ("reverse", Function::Reverse, "t", &[]),
    ("btrim", Function::Btrim, "tt", &[" "]),
    ("ltrim", Function::Ltrim, "tt", &[" "]),
    ("rtrim", Function::Rtrim, "tt", &[" "]),
    ("left", Function::Left, "ti", &[]),
    ("right", Function::Right, "ti", &[]),
    ("lpad", Function::Lpad, "tit", &[" "]),
    ("rpad", Function::Rpad, "tit", &[" "]),
    ("repeat", Function::Repeat, "ti", &[]),
    ("replace", Function::Replace, "ttt", &[]),
    ("translate", Function::Translate, "ttt", &[]),
    ("split_part", Function::SplitPart, "tti", &[]),
    ("substr", Function::Substr, "ti", &[]),
    ("substr", Function::Substr, "tii", &[]),
];

pub fn argument(argument: &FunctionArg) -> Result<&Expr> {
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expression)) => Ok(expression),
        _ => Err(place(argument).refuse(format!("the argument {}", quoted(argument)))),
    }
}

pub fn unknown_function(name: &str, arguments: &[Scalar], at: Position) -> Refusal {
    let kinds = Vec::from_iter(arguments.iter().map(|it| it.kind.to_string()));
    at.refuse(format!("the function {name}({})", kinds.join(", ")))
}

impl Scope<'_> {
    pub fn call(&self, call: &ast::Function) -> Result<Scalar> {
        let (name, at) = (builtin(&call.name)?, place(&call.name));
        let listed = match &call.args {
            FunctionArguments::Subquery(query) if name == "array" => {
                let query = self.single_column(query)?;
                return match query.outputs[0].column.kind {
                    Type::Array(_) => Err(at.refuse("an array of arrays")),
                    _ => Ok(Scalar::subquery(Want::List, query)),
                };
            }
            FunctionArguments::Subquery(query) => {
                return self.function(
                    &name,
                    vec![Scalar::subquery(Want::Value, self.single_column(query)?)],
                    at,
                );
            }
            FunctionArguments::List(list) => &list.args[..],
            FunctionArguments::None => &[],
        };
        let is_star = matches!(listed, [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let arguments: Vec<&Expr> =
            listed.iter().filter(|_| !is_star).map(argument).collect::<Result<_>>()?;
        let arguments = self.scalars(arguments)?;
        if let Some(over) = &call.over {
            return self.window(&name, call, arguments, over);
        }
        if let Some(value) =
            self.aggregate(&name, call, &arguments, &mut |it, kind| self.collect(&name, it, kind, at))?
        {
            return Ok(value);
        }
        match (name.as_str(), self.collected) {
            ("grouping", Some(collected)) => {
                let column = self.ids.column(&name, Type::Integer);
                collected.borrow_mut().groupings.push((column.clone(), arguments));
                Ok((&column).into())
            }
            ("generate_series" | "unnest", Some(collected)) => {
                let (value, kind) = self.rows_of(&name, arguments, at)?;
                let mut collected = collected.borrow_mut();
                let own = collected.expansion.get_or_insert_with(|| Definition {
                    column: self.ids.column(&name, kind),
                    value: value.clone(),
                });
                if own.value == value {
                    Ok((&own.column).into())
                } else {
                    Err(at.refuse("a second set-returning function"))
                }
            }
            _ => self.function(&name, arguments, at),
        }
    }

    /// The list of a function's rows, and their type.
    pub fn rows_of(&self, name: &str, mut arguments: Vec<Scalar>, at: Position) -> Result<(Scalar, Type)> {
        let kinds = Vec::from_iter(arguments.iter().map(|it| it.kind.clone()));
        let series = |bounds: Vec<Scalar>| {
            let kind = bounds[0].kind.clone();
            (Scalar::function(Function::GenerateSeries, bounds, Type::Array(kind.clone().into())), kind)
        };
        match (name, &kinds[..]) {
            ("unnest", [Type::Array(element)]) => Ok((arguments.swap_remove(0), (**element).clone())),
            ("generate_series", [_, _] | [_, _, _]) if kinds.iter().all(Type::is_whole) => {
                arguments.resize(3, Scalar::integer(1));
                self.unified(arguments).map(series)
            }
            ("generate_series", [_, _, _]) if kinds[..2].iter().any(Type::has_date) => {
                self.time_series(arguments).map(series)
            }
            _ => Err(unknown_function(name, &arguments, at)),
        }
    }

    pub fn function(&self, name: &str, arguments: Vec<Scalar>, at: Position) -> Result<Scalar> {
        let is_text = |it: &Scalar| it.kind.is_text() || it.kind == Type::Unknown;
        let text = |it: &Scalar| self.convert(it.clone(), &Type::Text);
        match (name, &arguments[..]) {
            ("row", _) => Ok(Scalar::row(arguments)),
            ("coalesce", [_, ..]) => {
                let values = self.unified(arguments)?;
                Ok(Scalar::call(Operation::Coalesce, values.clone(), values[0].kind.clone()))
            }
            ("greatest" | "least", _) if arguments.iter().any(|it| matches!(it.kind, Type::Array(_))) => {
                Err(unknown_function(name, &arguments, at))
            }
            ("greatest" | "least", [_, ..]) if self.common_type(&arguments)?.has_plain_order() => {
                let (function, values) = (
                    if name == "least" { Function::Least } else { Function::Greatest },
                    self.unified(arguments)?,
                );
                Ok(Scalar::function(function, values.clone(), values[0].kind.clone()))
            }
            ("nullif", [value, other]) => self.null_if(value, other),
            ("concat", [_, ..]) => {
                let part = |it: &Scalar| {
                    Ok(Scalar::call(
                        Operation::Coalesce,
                        [self.printed(it.clone())?, Scalar::text("")],
                        Type::Text,
                    ))
                };
                Ok(Scalar::call(
                    Operation::Concatenate,
                    arguments.iter().map(part).collect::<Result<Vec<_>>>()?,
                    Type::Text,
                ))
            }
            ("concat_ws", [separator, parts @ ..]) => {
                let parts =
                    Scalar::list(parts.iter().map(|it| self.printed(it.clone())).collect::<Result<_>>()?);
                Ok(Scalar::function(Function::ArrayToString, [parts, text(separator)?], Type::Text))
            }
            ("array_to_string", [list, separator]) if matches!(&list.kind, Type::Array(it) if it.is_whole() || matches!(**it, Type::Text | Type::Varchar | Type::Date | Type::Uuid)) => {
                Ok(Scalar::function(Function::ArrayToString, [list.clone(), text(separator)?], Type::Text))
            }
            ("cardinality", [list]) if matches!(list.kind, Type::Array(_)) => {
                Ok(Scalar::function(Function::Cardinality, arguments, Type::Integer))
            }
            ("array_append", [list, item]) => self.concatenate(list.clone(), self.list_of(item, list)?),
            ("array_prepend", [item, list]) => self.concatenate(self.list_of(item, list)?, list.clone()),
            ("array_cat", [left, right]) if arguments.iter().any(|it| matches!(it.kind, Type::Array(_))) => {
                self.concatenate(left.clone(), right.clone())
            }
            ("array_length", [list, dimension]) if dimension.as_integer() == Some(1) => {
                self.null_if(&self.function("cardinality", vec![list.clone()], at)?, &Scalar::integer(0))
            }
            ("starts_with", [whole, start]) => {
                Ok(Scalar::test(Operation::Matches(TextMatch::Start), [text(whole)?, text(start)?]))
            }
            // With text in place of a number, it takes a regular expression.
            ("substring", [_, numbers @ ..]) if !numbers.iter().any(is_text) => {
                self.function("substr", arguments, at)
            }
            ("regexp_replace", [whole, pattern, new, flags])
                if flags.as_text() == Some("g") && whole.kind != Type::Caseless =>
            {
                let new = new.as_text().filter(|it| !it.contains('\\'));
                let class = pattern.as_text().zip(new).and_then(|(it, new)| {
                    regex::one_character(it, new.is_empty(), self.catalog.semantics.casing)
                });
                let (class, new) = class.zip(new).ok_or_else(|| {
                    at.refuse("regexp_replace with a pattern that matches more than single characters")
                })?;
                Ok(Scalar::function(
                    Function::ReplaceCharacters,
                    [text(whole)?, Scalar::text(class), Scalar::text(new)],
                    Type::Text,
                ))
            }
            _ => {
                let found = self.text_function(name, &arguments)?;
                let found =
                    found.map_or_else(|| self.number_function(name, &arguments), |it| Ok(Some(it)))?;
                let found = found.map_or_else(|| self.time_function(name, &arguments), |it| Ok(Some(it)))?;
                found.ok_or_else(|| unknown_function(name, &arguments, at))
            }
        }
    }

    /// An array of the one `item`, which as a literal takes its type from the `other` array.
    fn list_of(&self, item: &Scalar, other: &Scalar) -> Result<Scalar> {
        let kind = match (&item.kind, &other.kind) {
            (Type::Unknown, Type::Array(element)) => (**element).clone(),
            (kind, _) => kind.clone().or_text(),
        };
        Ok(Scalar::list(vec![self.convert(item.clone(), &kind)?]))
    }

    fn text_function(&self, name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
        let fits = |it: &&(&str, Function, &str, &[&str])| {
            it.0 == name && (it.2.len() - it.3.len()..=it.2.len()).contains(&arguments.len())
        };
        let Some(&(_, function, parameters, defaults)) = ON_TEXT.iter().find(fits) else { return Ok(None) };
        // citext has its own.
        let minds_case = matches!(
            function,
            Function::Strpos | Function::Replace | Function::Translate | Function::SplitPart
        );
        let mut values = Vec::new();
        for (value, parameter) in arguments
            .iter()
            .cloned()
            .chain(defaults.iter().map(|it| Scalar::text(*it)))
            .zip(parameters.chars())
        {
            values.push(match (parameter, &value.kind) {
                ('t', Type::Caseless) if minds_case => return Ok(None),
                ('t', kind) if kind.is_text() || *kind == Type::Unknown => {
                    self.convert(value, &Type::Text)?
                }
                ('i', Type::Integer | Type::BigInt | Type::Unknown) => self.convert(value, &Type::Integer)?,
                _ => return Ok(None),
            });
        }
        let kind =
            if matches!(function, Function::Length | Function::Strpos) { Type::Integer } else { Type::Text };
        Ok(Some(if function == Function::Lower {
            self.lower(values.swap_remove(0))
        } else {
            Scalar::function(function, values, kind)
        }))
    }

    pub fn lower(&self, text: Scalar) -> Scalar {
        match text.as_text().filter(|it| it.is_ascii()) {
            Some(constant) => Scalar::text(constant.to_ascii_lowercase()),
            None => Scalar::function(Function::Lower, [text], Type::Text),
        }
    }

    fn null_if(&self, value: &Scalar, other: &Scalar) -> Result<Scalar> {
        let equal = self.compare(value.clone(), Comparison::Equal, other.clone())?;
        // The result has the type in which the two are compared.
        let value = match (&value.kind, &other.kind) {
            (Type::Integer | Type::BigInt, Type::Numeric(_)) => self.cast(value.clone(), "numeric")?,
            (Type::Integer | Type::BigInt | Type::Numeric(_), Type::Real | Type::Double) => {
                self.convert(value.clone(), &Type::Double)?
            }
            (Type::Unknown, kind) => self.convert(value.clone(), &kind.clone().or_text())?,
            _ => value.clone(),
        };
        let kind = value.kind.clone();
        Ok(match equal.as_equation() {
            Some([left, right]) if left.bare() == value.bare() => {
                Scalar::call(Operation::NullIf, [value, right.clone()], kind)
            }
            _ => Scalar::call(
                Operation::Case,
                [equal, Scalar::constant(Value::Null, kind.clone()), value],
                kind,
            ),
        })
    }

    pub fn concatenate(&self, left: Scalar, right: Scalar) -> Result<Scalar> {
        let is_array = |it: &Scalar| matches!(it.kind, Type::Array(_));
        if is_array(&left) || is_array(&right) {
            let list = |it: Scalar| {
                if is_array(&it) || it.kind == Type::Unknown { it } else { Scalar::list(vec![it]) }
            };
            let lists = self.unified(vec![list(left), list(right)])?;
            return Ok(Scalar::call(Operation::Concatenate, lists.clone(), lists[0].kind.clone()));
        }
        Ok(Scalar::call(
            Operation::Concatenate,
            [self.convert(left, &Type::Text)?, self.convert(right, &Type::Text)?],
            Type::Text,
        ))
    }
}
