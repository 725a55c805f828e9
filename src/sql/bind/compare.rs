//! Comparisons, and the values by which a graph sorts and groups as SQL does.

use super::Scope;
use super::convert::{SURE_PLACES, rounded, settled};
use crate::sql::form::{
    Arithmetic, Comparison, Digits, Function, Operation, Query, Scalar, Term, Type, Want,
};
use crate::sql::refusal::Result;
use crate::value::Value;

/// More than a comparison takes, since a group's key is shown too.
const PLACES_IN_A_KEY: u32 = 13;

impl Scope<'_> {
    pub fn compare(&self, left: Scalar, comparison: Comparison, right: Scalar) -> Result<Scalar> {
        let [left, right] = self.operands([left, right], comparison)?;
        Ok(left.compared(comparison, right))
    }

    pub fn is_null(&self, value: Scalar) -> Result<Scalar> {
        match &value.kind {
            Type::Row(_) => Err(value.at.refuse("IS NULL of a row")),
            // A composite is NULL if its fields are.
            Type::Opaque(it) if self.catalog.is_composite(&it.0) => {
                Err(value.at.refuse("IS NULL of a composite value"))
            }
            _ => Ok(Scalar::test(Operation::IsNull, [value])),
        }
    }

    pub fn is_distinct(&self, left: Scalar, right: Scalar) -> Result<Scalar> {
        if matches!(left.kind, Type::Row(_)) {
            return Err(left.at.refuse("IS DISTINCT FROM between rows"));
        }
        Ok(Scalar::test(Operation::IsDistinct, self.operands([left, right], Comparison::Equal)?))
    }

    pub fn any_of(&self, value: Scalar, comparison: Comparison, items: Vec<Scalar>) -> Result<Scalar> {
        // PostgreSQL gives a list of constants one type with the value, which matters where that is `real`.
        let items = match items.len() > 1
            && value.kind == Type::Real
            && items.iter().all(|it| it.as_constant().is_some())
        {
            true => self.unified([vec![value.clone()], items].concat())?.split_off(1),
            false => items,
        };
        let pair = |item| self.operands([value.clone(), item], comparison);
        let pairs: Vec<[Scalar; 2]> = items.into_iter().map(pair).collect::<Result<_>>()?;
        match pairs.first().map(|it| it[0].clone()) {
            Some(value) if pairs.iter().all(|it| it[0].bare() == value.bare()) => Ok(Scalar::test(
                Operation::Any(comparison),
                [value, Scalar::list(pairs.into_iter().map(|[_, it]| it).collect())],
            )),
            _ => Ok(Scalar::test(
                Operation::Or,
                Vec::from_iter(pairs.into_iter().map(|[a, b]| a.compared(comparison, b))),
            )),
        }
    }

    pub fn any_row(&self, value: Scalar, comparison: Comparison, query: Query) -> Result<Scalar> {
        let item = |query: &Query| match &query.outputs[..] {
            [only] => only.value.clone(),
            all => Scalar::row(all.iter().map(|it| it.value.clone()).collect()),
        };
        let mut query = if query.distinct && !query.order.is_empty() { self.wrapped(query) } else { query };
        let [value, item] = self.operands([value, item(&query)], comparison)?;
        let name = query.outputs.first().map_or("item".into(), |it| it.column.name.clone());
        (query.order, query.outputs) = (query.spelled_order(), vec![self.ids.define(&name, item)]);
        Ok(Scalar::test(Operation::Any(comparison), [value, Scalar::subquery(Want::List, query)]))
    }

    pub fn any_item(&self, value: Scalar, comparison: Comparison, list: Scalar) -> Result<Scalar> {
        let list = match list.kind {
            Type::Unknown => self.convert(list, &Type::Array(value.kind.clone().or_text().into()))?,
            _ => list,
        };
        if let Some(items) = list.arguments_of(&Operation::List) {
            return self.any_of(value, comparison, items.to_vec());
        }
        let Type::Array(element) = &list.kind else {
            return Err(list.at.refuse(format!("ANY or ALL over {}", list.kind)));
        };
        let item = Scalar::from(&self.ids.column("item", (**element).clone()));
        match self.operands([value, Scalar { at: list.at, ..item.clone() }], comparison)? {
            [value, own] if *own.bare() == item => {
                Ok(Scalar::test(Operation::Any(comparison), [value, list]))
            }
            _ => Err(list.at.refuse(format!("this comparison with the items of {}", list.kind))),
        }
    }

    /// Values that a graph compares as SQL compares these.
    fn operands(&self, [left, right]: [Scalar; 2], comparison: Comparison) -> Result<[Scalar; 2]> {
        if let (Type::Row(_), Some(left), Some(right)) =
            (&left.kind, left.arguments_of(&Operation::List), right.arguments_of(&Operation::List))
        {
            // In SQL, the NULLs in two arrays are equal, unlike those in two rows.
            if let Some(array) = left.iter().chain(right).find(|it| matches!(it.kind, Type::Array(_))) {
                return Err(array.at.refuse("a comparison of rows that have arrays"));
            }
            let pairs = left
                .iter()
                .zip(right)
                .map(|(a, b)| self.operands([a.clone(), b.clone()], comparison).map(Into::into));
            let (left, right): (Vec<Scalar>, Vec<Scalar>) =
                pairs.collect::<Result<Vec<(_, _)>>>()?.into_iter().unzip();
            return Ok([Scalar::row(left), Scalar::row(right)]);
        }
        let is_stored = |it: &Scalar| matches!(it.term, Term::Column(_) | Term::Constant(_));
        let kind = match (&left.kind, &right.kind) {
            (Type::Row(_), _) | (_, Type::Row(_)) => return Err(left.at.refuse("this comparison of rows")),
            (Type::Array(_), _) if comparison.needs_order() => {
                return Err(left.at.refuse("this comparison of arrays"));
            }
            (Type::Padded(_), Type::Text) => Type::Text,
            (Type::Padded(_), Type::Varchar) | (Type::Varchar, Type::Padded(_)) => Type::Padded(None),
            (Type::Real, _) if is_stored(&left) && is_a_real(&right) => return Ok([left, right]),
            (_, Type::Real) if is_stored(&right) && is_a_real(&left) => return Ok([left, right]),
            (Type::Real, other) | (other, Type::Real) if !matches!(other, Type::Real | Type::Unknown) => {
                Type::Double
            }
            _ => self.common_type(&[left.clone(), right.clone()])?,
        };
        let is_rough = [&left, &right].iter().any(|it| it.bare().kind == Type::Numeric(Digits::Computed));
        let is_computed_real = kind == Type::Real && !(is_stored(&left) && is_stored(&right));
        let operand = |value: Scalar| {
            if is_rough && value.kind == Type::Numeric(Digits::Stored) {
                return Ok(rounded(value, SURE_PLACES));
            }
            let is_number = value.kind.digits().is_some() && kind.digits().is_some();
            let value = if is_number { value } else { self.convert(value, &kind)? };
            let value = if is_computed_real { value.cast(Type::Double) } else { value };
            if comparison.needs_order() { self.sortable(value) } else { self.equatable(value) }
        };
        Ok([operand(left)?, operand(right)?])
    }

    /// A value that is equal to another where SQL holds the original ones equal.
    pub fn equatable(&self, value: Scalar) -> Result<Scalar> {
        match &value.kind {
            Type::Caseless => Ok(self.lower(value)),
            Type::Interval => Ok(Scalar::function(Function::Span, [value], Type::Double)),
            Type::Numeric(_) => Ok(settled(value)),
            kind if kind.has_plain_equality() => Ok(value),
            kind => Err(value.at.refuse(format!("a comparison of {kind}"))),
        }
    }

    pub fn sortable(&self, value: Scalar) -> Result<Scalar> {
        if let Type::Enum(it) = &value.kind {
            let labels = Value::List(it.1.iter().cloned().map(Value::String).collect());
            let labels = Scalar::constant(labels, Type::Array(Type::Text.into()));
            return Ok(Scalar::function(Function::ArrayPosition, [labels, value], Type::Integer));
        }
        let value = self.equatable(value)?;
        if value.kind.has_plain_order() {
            Ok(value)
        } else {
            Err(value.at.refuse(format!("the order of {}", value.kind)))
        }
    }

    /// Like [`Self::equatable`], for a value that is also shown.
    pub fn distinguishable(&self, value: Scalar) -> Result<Scalar> {
        let is_normal = match &value.term {
            Term::Call(Operation::Arithmetic(Arithmetic::Subtract), sides) => sides[0].kind.has_date(),
            _ => false,
        };
        match &value.kind {
            Type::Numeric(_) if value.bare().kind == Type::Numeric(Digits::Computed) => {
                Ok(rounded(value, PLACES_IN_A_KEY))
            }
            kind if kind.has_plain_equality() || is_normal => Ok(value),
            kind => {
                Err(value.at.refuse(format!("DISTINCT, GROUP BY or a set operation on values of {kind}")))
            }
        }
    }
}

/// A graph has the decimal that a `real` prints as. Such a constant is on the same side of both.
fn is_a_real(value: &Scalar) -> bool {
    let number = match value.as_constant() {
        Some(&Value::Integer(number)) => number as f64,
        Some(&Value::Float(number)) => number,
        _ => return false,
    };
    f64::from(number as f32) == number && (number as f32).to_string().parse() == Ok(number)
}
