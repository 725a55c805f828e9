//! The operators and functions on numbers.

use super::Scope;
use super::convert::settled;
use crate::sql::form::{Arithmetic, Digits, Function, Operation, Scalar, Term, Type};
use crate::sql::refusal::Result;
use crate::value::Value;

impl Scope<'_> {
    pub fn arithmetic(&self, left: Scalar, operator: Arithmetic, right: Scalar) -> Result<Scalar> {
        let is_number = |it: &Scalar| it.kind.is_number() || it.kind == Type::Unknown;
        if !is_number(&left) || !is_number(&right) {
            return self.time_arithmetic(left, operator, right);
        }
        let known = |value: &Scalar, other: &Scalar| match value.kind {
            Type::Unknown => self.convert(value.clone(), &other.kind),
            _ => Ok(value.clone()),
        };
        let (left, right) = (known(&left, &right)?, known(&right, &left)?);
        let (kind, operands) = match left.kind.digits().zip(right.kind.digits()) {
            _ if left.kind.is_whole() && right.kind.is_whole() => {
                (self.common_type(&[left.clone(), right.clone()])?, [left, right])
            }
            Some((own, other)) => {
                let digits = match operator {
                    Arithmetic::Add | Arithmetic::Subtract => own.combine(other, u32::max),
                    Arithmetic::Multiply => own.combine(other, |a, b| a + b),
                    Arithmetic::Divide => Digits::Computed,
                    Arithmetic::Remainder => match own.combine(other, u32::max) {
                        digits if digits.scale().is_some() => digits,
                        _ => {
                            return Err(left
                                .at
                                .refuse("the remainder of numbers whose precision and scale are not known"));
                        }
                    },
                };
                (Type::Numeric(digits), [left, right])
            }
            None => {
                let kind = if left.kind == Type::Real && right.kind == Type::Real {
                    Type::Real
                } else {
                    Type::Double
                };
                (kind, [self.convert(left, &Type::Double)?, self.convert(right, &Type::Double)?])
            }
        };
        Ok(Scalar::call(Operation::Arithmetic(operator), operands, kind))
    }

    pub fn negative(&self, value: Scalar) -> Result<Scalar> {
        let term = match value.term {
            Term::Constant(Value::Integer(number)) if number != i64::MIN => {
                Term::Constant(Value::Integer(-number))
            }
            Term::Constant(Value::Float(number)) => Term::Constant(Value::Float(0.0 - number)),
            _ if value.kind == Type::Interval => {
                return self.arithmetic(value, Arithmetic::Multiply, Scalar::integer(-1));
            }
            _ if value.kind.is_number() => Term::Call(Operation::Negate, vec![value.clone()]),
            _ => return Err(value.at.refuse(format!("the negative of {}", value.kind))),
        };
        Ok(Scalar { term, ..value })
    }

    /// None if it is no such function.
    pub fn number_function(&self, name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
        if arguments.iter().any(|it| !it.kind.is_number()) {
            return Ok(None);
        }
        // Where a function takes both, an integer is made a double, unless a numeric stands beside it.
        let is_exact =
            arguments.iter().all(|it| !it.kind.is_float()) && !arguments.iter().all(|it| it.kind.is_whole());
        let double = |value: &Scalar| self.convert(value.clone(), &Type::Double);
        let inexact = if is_exact { Type::Numeric(Digits::Computed) } else { Type::Double };
        let rounding = match name {
            "round" => Some(Function::Round),
            "trunc" => Some(Function::Trunc),
            "ceil" | "ceiling" => Some(Function::Ceil),
            "floor" => Some(Function::Floor),
            "sign" => Some(Function::Sign),
            _ => None,
        };
        Ok(Some(match (name, rounding, arguments) {
            (_, Some(function), [value]) if is_exact => {
                Scalar::function(function, [settled(value.clone())], Type::Numeric(Digits::Exactly(0)))
            }
            (_, Some(function), [value]) => Scalar::function(function, [double(value)?], Type::Double),
            (_, Some(function), [value, places]) if !value.kind.is_float() => {
                let Some(count @ -18..=18) = places.as_integer() else {
                    return Err(places
                        .at
                        .refuse(format!("{name} to a number of places that is not a small constant")));
                };
                let digits = Digits::exactly(u32::try_from(count).unwrap_or(0));
                let value = if count < 8 { settled(value.clone()) } else { value.clone() };
                Scalar::function(function, [value, places.clone()], Type::Numeric(digits))
            }
            ("abs", _, [value]) => Scalar::function(Function::Abs, [value.clone()], value.kind.clone()),
            ("mod", _, [left, right]) => {
                self.arithmetic(left.clone(), Arithmetic::Remainder, right.clone())?
            }
            ("power" | "pow", _, [base, exponent]) => {
                Scalar::function(Function::Power, [double(base)?, double(exponent)?], inexact)
            }
            ("pi", _, []) => Scalar::constant(Value::Float(std::f64::consts::PI), Type::Double),
            ("atan2", _, [y, x]) => {
                Scalar::function(Function::Java("atan2"), [double(y)?, double(x)?], Type::Double)
            }
            ("sqrt", _, [value]) => Scalar::function(Function::Java("sqrt"), [double(value)?], inexact),
            ("exp", _, [value]) => Scalar::function(Function::Java("exp"), [double(value)?], inexact),
            ("ln", _, [value]) => Scalar::function(Function::Java("log"), [double(value)?], inexact),
            ("log" | "log10", _, [value]) => {
                Scalar::function(Function::Java("log10"), [double(value)?], inexact)
            }
            (_, _, [value]) => match ["sin", "cos", "tan", "asin", "acos", "atan", "degrees", "radians"]
                .into_iter()
                .find(|it| *it == name)
            {
                Some(name) => Scalar::function(Function::Java(name), [double(value)?], Type::Double),
                None => return Ok(None),
            },
            _ => return Ok(None),
        }))
    }
}
