//! Expressions: which of the other files binds what.

use sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CaseWhen, CeilFloorKind, DataType, DateTimeField, Expr, InTarget,
    Subscript, UnaryOperator,
};

use super::names::trimming;
use super::text_match::Syntax;
use super::{Scope, place, quoted};
use crate::sql::form::{Arithmetic, Comparison, Function, Operation, Part, Query, Scalar, Type, Want};
use crate::sql::refusal::{Position, Result};

impl Scope<'_> {
    pub fn scalar(&self, expression: &Expr) -> Result<Scalar> {
        let at = place(expression);
        self.deeper(at, || {
            let mut scalar = Scalar { at, ..self.unplaced(expression, at)? };
            self.check_size(Part::Scalar(&mut scalar).size(), at)?;
            Ok(scalar)
        })
    }

    pub fn scalars<'e>(&self, expressions: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Scalar>> {
        expressions.into_iter().map(|it| self.scalar(it)).collect()
    }

    pub fn condition(&self, expression: &Expr) -> Result<Scalar> {
        self.convert(self.scalar(expression)?, &Type::Boolean)
    }

    pub fn conditions(&self, expression: Option<&Expr>) -> Result<Vec<Scalar>> {
        expression.map_or(Ok(Vec::new()), |it| Ok(self.condition(it)?.conjuncts()))
    }

    fn unplaced(&self, expression: &Expr, at: Position) -> Result<Scalar> {
        let call = |name: &str, arguments: &[Option<&Expr>]| {
            self.function(name, self.scalars(arguments.iter().flatten().copied())?, at)
        };
        let whole = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        match expression {
            Expr::Nested(inner) => self.scalar(inner),
            Expr::Identifier(name) => self.column(std::slice::from_ref(name), at),
            Expr::CompoundIdentifier(path) => self.column(path, at),
            Expr::CompoundFieldAccess { root, access_chain } => self.element(root, access_chain, at),
            Expr::Value(literal) => super::convert::literal(&literal.value, at),
            Expr::TypedString(it) => {
                let name = match it.data_type {
                    // Only in a cast does that mean `char(1)`.
                    DataType::Char(None) | DataType::Character(None) => "bpchar".to_owned(),
                    _ => it.data_type.to_string(),
                };
                self.cast(super::convert::literal(&it.value.value, at)?, &name)
            }
            Expr::Interval(it) if matches!(*it.value, Expr::Value(_)) => {
                self.evaluated(&it.to_string(), &Type::Interval, at)
            }
            Expr::Cast { expr, data_type, .. } if matches!(&**expr, Expr::Array(it) if it.elem.is_empty()) => {
                self.cast(Scalar { kind: Type::Unknown, at, ..Scalar::text("{}") }, &data_type.to_string())
            }
            Expr::Cast { expr, data_type, format: None, .. } => {
                self.cast(self.scalar(expr)?, &data_type.to_string())
            }
            Expr::UnaryOp { op, expr } => self.unary(*op, expr, at),
            Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                self.chain(expression, op)
            }
            Expr::BinaryOp { op: BinaryOperator::LongArrow | BinaryOperator::HashLongArrow, .. } => {
                self.json_text(expression)
            }
            Expr::BinaryOp { left, op, right } => {
                self.binary(self.scalar(left)?, op, self.scalar(right)?, at)
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Expr::Subquery(query) => Ok(Scalar::subquery(Want::Value, self.single_column(query)?)),
            Expr::Tuple(items) => Ok(Scalar::row(self.scalars(items)?)),
            Expr::Array(array) if !array.elem.is_empty() => self.array(self.scalars(&array.elem)?),
            Expr::Function(function) => self.call(function),
            Expr::Extract { field, expr, .. } => {
                self.extract(field.to_string().trim_matches('\''), self.scalar(expr)?)
            }
            Expr::AtTimeZone { timestamp, time_zone } => {
                call("timezone", &[Some(time_zone), Some(timestamp)])
            }
            Expr::Ceil { expr, field } if *field == whole => call("ceil", &[Some(expr)]),
            Expr::Floor { expr, field } if *field == whole => call("floor", &[Some(expr)]),
            Expr::Position { expr, r#in } => call("strpos", &[Some(r#in), Some(expr)]),
            Expr::Substring { expr, substring_from: None, substring_for: Some(count), .. } => self.function(
                "substring",
                vec![self.scalar(expr)?, Scalar::integer(1), self.scalar(count)?],
                at,
            ),
            Expr::Substring { expr, substring_from, substring_for, shorthand, .. } => {
                let name = if *shorthand { "substr" } else { "substring" };
                call(name, &[Some(expr), substring_from.as_deref(), substring_for.as_deref()])
            }
            Expr::Trim { expr, trim_where, trim_what, trim_characters } => {
                let characters = trim_what.as_deref().or(trim_characters.iter().flatten().next());
                call(trimming(trim_where.as_ref()), &[Some(expr), characters])
            }
            _ => self.predicate(expression, at),
        }
    }

    fn predicate(&self, expression: &Expr, at: Position) -> Result<Scalar> {
        let is = |inner, flag| {
            Ok(Scalar::test(
                Operation::Coalesce,
                [
                    if flag { self.condition(inner)? } else { self.condition(inner)?.negated() },
                    Scalar::boolean(false),
                ],
            ))
        };
        let like = |syntax, text, pattern, escape: &Option<Box<Expr>>| {
            let escape = escape.as_deref().map(|it| self.scalar(it)).transpose()?;
            self.text_match(syntax, self.scalar(text)?, self.scalar(pattern)?, escape)
        };
        let (test, negated): (Result<Scalar>, bool) = match expression {
            Expr::IsNull(it) | Expr::IsUnknown(it) => (self.is_null(self.scalar(it)?), false),
            Expr::IsNotNull(it) | Expr::IsNotUnknown(it) => (self.is_null(self.scalar(it)?), true),
            Expr::IsTrue(it) => (is(it, true), false),
            Expr::IsNotTrue(it) => (is(it, true), true),
            Expr::IsFalse(it) => (is(it, false), false),
            Expr::IsNotFalse(it) => (is(it, false), true),
            Expr::IsDistinctFrom(left, right) => {
                (self.is_distinct(self.scalar(left)?, self.scalar(right)?), false)
            }
            Expr::IsNotDistinctFrom(left, right) => {
                (self.is_distinct(self.scalar(left)?, self.scalar(right)?), true)
            }
            Expr::Between { expr, negated, low, high } => {
                let value = self.scalar(expr)?;
                let from = self.compare(value.clone(), Comparison::AtLeast, self.scalar(low)?)?;
                let to = self.compare(value, Comparison::AtMost, self.scalar(high)?)?;
                (Ok(Scalar::test(Operation::And, [from, to])), *negated)
            }
            Expr::In { expr, target: InTarget::List(items), negated, .. } => {
                (self.any_of(self.scalar(expr)?, Comparison::Equal, self.scalars(items)?), *negated)
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => {
                (self.any_row(self.scalar(expr)?, Comparison::Equal, self.finished_query(query)?), *negated)
            }
            Expr::AnyOp { left, compare_op, right, .. } => {
                (self.quantified(left, compare_op, right, false), false)
            }
            Expr::AllOp { left, compare_op, right } => (self.quantified(left, compare_op, right, true), true),
            Expr::Exists { subquery, negated } => {
                (Ok(Scalar::subquery(Want::Existence, self.query(subquery)?)), *negated)
            }
            Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                (like(Syntax::Like, expr, pattern, escape_char), *negated)
            }
            Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                (like(Syntax::CaselessLike, expr, pattern, escape_char), *negated)
            }
            Expr::SimilarTo { negated, expr, pattern, escape_char } => {
                (like(Syntax::Similar, expr, pattern, escape_char), *negated)
            }
            _ => return Err(at.refuse(quoted(expression))),
        };
        test.map(|it| if negated { it.negated() } else { it })
    }

    /// ALL is NOT ANY of the opposite, and this is what follows the NOT.
    fn quantified(&self, left: &Expr, operator: &BinaryOperator, right: &Expr, all: bool) -> Result<Scalar> {
        let comparison =
            comparison(operator).ok_or_else(|| place(left).refuse(format!("{operator} with ANY or ALL")))?;
        let (value, comparison) = (self.scalar(left)?, if all { comparison.negated() } else { comparison });
        match super::names::unbracketed(right) {
            Expr::Subquery(query) => self.any_row(value, comparison, self.finished_query(query)?),
            _ => self.any_item(value, comparison, self.scalar(right)?),
        }
    }

    fn unary(&self, operator: UnaryOperator, operand: &Expr, at: Position) -> Result<Scalar> {
        match (operator, operand) {
            (UnaryOperator::Not, _) => Ok(self.condition(operand)?.negated()),
            // sqlparser gives the sign to the power, and PostgreSQL to the base.
            (_, Expr::BinaryOp { .. }) => {
                Err(at.refuse("a sign before this operator").remedy("add brackets"))
            }
            (UnaryOperator::Plus, _) => self.scalar(operand),
            (UnaryOperator::Minus, _) => self.negative(self.scalar(operand)?),
            _ => Err(at.refuse(format!("the operator {operator}"))),
        }
    }

    /// However long it is, it counts as one level.
    fn chain(&self, mut rest: &Expr, operator: &BinaryOperator) -> Result<Scalar> {
        let mut parts = Vec::new();
        while let Expr::BinaryOp { left, op, right } = rest
            && op == operator
        {
            parts.push(&**right);
            rest = left;
        }
        let parts: Vec<Scalar> = [rest]
            .into_iter()
            .chain(parts.into_iter().rev())
            .map(|it| self.condition(it))
            .collect::<Result<_>>()?;
        Ok(Scalar::test(if *operator == BinaryOperator::And { Operation::And } else { Operation::Or }, parts))
    }

    fn binary(&self, left: Scalar, operator: &BinaryOperator, right: Scalar, at: Position) -> Result<Scalar> {
        use BinaryOperator as Sign;
        if let Some(comparison) = comparison(operator) {
            return self.compare(left, comparison, right);
        }
        let (syntax, negated) = match operator {
            Sign::Plus => return self.arithmetic(left, Arithmetic::Add, right),
            Sign::Minus => return self.arithmetic(left, Arithmetic::Subtract, right),
            Sign::Multiply => return self.arithmetic(left, Arithmetic::Multiply, right),
            Sign::Divide => return self.arithmetic(left, Arithmetic::Divide, right),
            Sign::Modulo => return self.arithmetic(left, Arithmetic::Remainder, right),
            Sign::PGExp => return self.function("power", vec![left, right], at),
            Sign::StringConcat => return self.concatenate(left, right),
            Sign::Custom(sign)
                if let Some(syntax) = Syntax::of_operator(sign.strip_prefix('!').unwrap_or(sign)) =>
            {
                (syntax, sign.starts_with('!'))
            }
            _ => return Err(at.refuse(format!("the operator {operator}"))),
        };
        self.text_match(syntax, left, right, None).map(|it| if negated { it.negated() } else { it })
    }

    fn case(
        &self,
        operand: Option<&Expr>,
        branches: &[CaseWhen],
        otherwise: Option<&Expr>,
    ) -> Result<Scalar> {
        let operand = operand.map(|it| self.scalar(it)).transpose()?;
        let mut results = self.scalars(branches.iter().map(|it| &it.result))?;
        results.push(otherwise.map_or(Ok(Scalar::null(Type::Unknown)), |it| self.scalar(it))?);
        // For its type, ELSE comes first.
        results.rotate_right(1);
        let mut results = self.unified(results)?;
        results.rotate_left(1);
        let (kind, mut arguments) = (results[0].kind.clone(), Vec::new());
        for (index, result) in results.into_iter().enumerate() {
            match (branches.get(index), &operand) {
                (Some(it), Some(operand)) => arguments.push(self.compare(
                    operand.clone(),
                    Comparison::Equal,
                    self.scalar(&it.condition)?,
                )?),
                (Some(it), None) => arguments.push(self.condition(&it.condition)?),
                (None, _) => {}
            }
            arguments.push(result);
        }
        Ok(Scalar::call(Operation::Case, arguments, kind))
    }

    pub fn single_column(&self, query: &ast::Query) -> Result<Query> {
        let query = self.finished_query(query)?;
        if query.outputs.len() == 1 {
            Ok(query)
        } else {
            Err(query.at.refuse("a subquery that gives a row as one value"))
        }
    }

    fn array(&self, items: Vec<Scalar>) -> Result<Scalar> {
        let items = self.unified(items)?;
        match items[0].kind {
            Type::Array(_) | Type::Row(_) => Err(items[0].at.refuse("an array of arrays or of rows")),
            _ => Ok(Scalar::list(items)),
        }
    }

    fn element(&self, root: &Expr, chain: &[AccessExpr], at: Position) -> Result<Scalar> {
        let refusal = || at.refuse("a slice, or a field of a value");
        let Some((AccessExpr::Subscript(Subscript::Index { index }), fields)) = chain.split_last() else {
            return Err(refusal());
        };
        let name = |it: &Expr| if let Expr::Identifier(name) = it { Some(name.clone()) } else { None };
        let fields = fields.iter().map(|it| if let AccessExpr::Dot(field) = it { name(field) } else { None });
        let list = match [name(root)].into_iter().chain(fields).collect::<Option<Vec<_>>>() {
            Some(path) => self.column(&path, at)?,
            None if chain.len() == 1 => self.scalar(root)?,
            None => return Err(refusal()),
        };
        let Type::Array(kind) = list.kind.clone() else { return Err(refusal()) };
        Ok(Scalar::function(
            Function::Element,
            [list, self.convert(self.scalar(index)?, &Type::Integer)?],
            *kind,
        ))
    }
}

fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::AtMost,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::AtLeast,
        _ => return None,
    })
}
