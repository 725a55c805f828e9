//! Window functions.

use sqlparser::ast::{
    self, Expr, Ident, NamedWindowExpr, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType,
};

use super::function::unknown_function;
use super::names::folded;
use super::{Scope, place};
use crate::sql::form::{
    Arithmetic, Bound, Comparison, Frame, Operation, RangeBound, Scalar, SortKey, Type, Window,
    WindowFunction,
};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

impl Scope<'_> {
    pub fn window(
        &self,
        name: &str,
        call: &ast::Function,
        arguments: Vec<Scalar>,
        over: &WindowType,
    ) -> Result<Scalar> {
        let at = place(&call.name);
        let collected = self
            .collected
            .filter(|_| call.null_treatment.is_none())
            .ok_or_else(|| at.refuse("this window function"))?;
        let spec = match over {
            WindowType::WindowSpec(spec) => self.completed(spec.clone(), at)?,
            WindowType::NamedWindow(name) => self.named_window(name, at)?,
        };
        let partition = spec
            .partition_by
            .iter()
            .map(|it| self.equatable(self.scalar(it)?))
            .collect::<Result<Vec<_>>>()?;
        let order = self.order(&spec.order_by, &[])?;
        let add = |function: WindowFunction, kind: Type| {
            let windows = &mut collected.borrow_mut().windows;
            let index = windows
                .iter()
                .position(|it| it.partition == partition && it.order == order)
                .unwrap_or_else(|| {
                    windows.push(Window {
                        partition: partition.clone(),
                        order: order.clone(),
                        calls: Vec::new(),
                    });
                    windows.len() - 1
                });
            let calls = &mut windows[index].calls;
            let known = calls.iter().find(|it| it.1 == function).map(|it| it.0.clone());
            let column = known.unwrap_or_else(|| self.ids.column(name, kind));
            calls.extend(calls.iter().all(|it| it.0 != column).then(|| (column.clone(), function)));
            Scalar { at, ..(&column).into() }
        };
        let frame = || self.frame(&spec, &order, at);
        if let Some(value) = self.aggregate(name, call, &arguments, &mut |it, kind| {
            Ok(add(WindowFunction::Aggregate(it, frame()?), kind))
        })? {
            return Ok(value);
        }
        let constant = |it: &Scalar| {
            let small = it.as_integer().filter(|it| i32::try_from(*it).is_ok());
            small.ok_or_else(|| it.at.refuse(format!("{name} with a number that is not a constant")))
        };
        let positive = |it| {
            constant(it).and_then(|count| {
                if count > 0 { Ok(count) } else { Err(at.refuse(format!("{name} with {count}"))) }
            })
        };
        let nth = |value: &Scalar, number| {
            Ok((
                WindowFunction::Nth { value: value.clone(), number, frame: frame()? },
                value.kind.clone().or_text(),
            ))
        };
        let found: Result<_> = match (name, &arguments[..]) {
            ("row_number", []) => Ok((WindowFunction::RowNumber, Type::BigInt)),
            ("rank", []) => Ok((WindowFunction::Rank, Type::BigInt)),
            ("dense_rank", []) => Ok((WindowFunction::DenseRank, Type::BigInt)),
            ("percent_rank", []) => Ok((WindowFunction::PercentRank, Type::Double)),
            ("cume_dist", []) => Ok((WindowFunction::CumulativeDistribution, Type::Double)),
            ("ntile", [count]) => Ok((WindowFunction::Tile(positive(count)?), Type::Integer)),
            ("first_value", [value]) => nth(value, Some(1)),
            ("last_value", [value]) => nth(value, None),
            ("nth_value", [value, number]) => nth(value, Some(positive(number)?)),
            ("lag" | "lead", [value, rest @ ..]) => {
                let by = rest.first().map_or(Ok(1), constant)? * if name == "lag" { -1 } else { 1 };
                let mut both = self.unified(vec![
                    value.clone(),
                    rest.get(1).cloned().unwrap_or(Scalar::null(Type::Unknown)),
                ])?;
                let (default, value) = (both.swap_remove(1), both.swap_remove(0));
                let kind = value.kind.clone();
                Ok((WindowFunction::Shifted { value, by, default }, kind))
            }
            _ => Err(unknown_function(name, &arguments, at)),
        };
        found.map(|(function, kind)| add(function, kind))
    }

    fn named_window(&self, name: &Ident, at: Position) -> Result<WindowSpec> {
        let definitions = self.collected.map(|it| it.borrow().named_windows.clone()).unwrap_or_default();
        match definitions.into_iter().find(|it| folded(&it.0) == folded(name)).map(|it| it.1) {
            Some(NamedWindowExpr::WindowSpec(spec)) => self.deeper(at, || self.completed(spec, at)),
            _ => Err(at.refuse(format!("the window {name}"))),
        }
    }

    /// With what it takes from the window that it names.
    fn completed(&self, own: WindowSpec, at: Position) -> Result<WindowSpec> {
        let Some(name) = &own.window_name else { return Ok(own) };
        let base = self.named_window(name, at)?;
        Ok(WindowSpec {
            order_by: [base.order_by, own.order_by].concat(),
            window_frame: own.window_frame,
            ..base
        })
    }

    fn frame(&self, spec: &WindowSpec, order: &[SortKey], at: Position) -> Result<Frame> {
        let peers = if spec.order_by.is_empty() { Bound::Partition } else { Bound::Peers };
        let Some(frame) = &spec.window_frame else { return Ok(Frame(Bound::Partition, peers)) };
        let of_rows = frame.units == WindowFrameUnits::Rows;
        let of_range = frame.units == WindowFrameUnits::Range;
        let rows = |count| match self.count(Some(count))?.and_then(|it| i32::try_from(it).ok()) {
            Some(count) => Ok(i64::from(count)),
            None => Err(at.refuse("a frame of this many rows")),
        };
        let bound = |bound| match bound {
            &WindowFrameBound::Preceding(None) | &WindowFrameBound::Following(None) => Ok(Bound::Partition),
            WindowFrameBound::CurrentRow => Ok(if of_rows { Bound::Row(0) } else { peers.clone() }),
            WindowFrameBound::Preceding(Some(count)) if of_rows => rows(count).map(|it| Bound::Row(-it)),
            WindowFrameBound::Following(Some(count)) if of_rows => rows(count).map(Bound::Row),
            WindowFrameBound::Preceding(Some(offset)) if of_range => {
                self.range_bound(spec, order, offset, true)
            }
            WindowFrameBound::Following(Some(offset)) if of_range => {
                self.range_bound(spec, order, offset, false)
            }
            _ => Err(at
                .refuse(format!("a frame of {} with an offset", frame.units))
                .remedy("use ROWS, or a subquery")),
        };
        Ok(Frame(
            bound(&frame.start_bound)?,
            bound(frame.end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow))?,
        ))
    }

    fn range_bound(
        &self,
        spec: &WindowSpec,
        order: &[SortKey],
        offset: &Expr,
        is_preceding: bool,
    ) -> Result<Bound> {
        let refusal = || {
            place(offset).refuse(
                "a RANGE frame unless it orders numbers or dates, and its offset is a constant of 0 or more",
            )
        };
        let ([written], [key]) = (&spec.order_by[..], order) else { return Err(refusal()) };
        let (value, offset) = (self.scalar(&written.expr)?, self.scalar(offset)?);
        let offset = match (&value.kind, &offset.kind) {
            (kind, _) if kind.has_date() => self.convert(offset, &Type::Interval)?,
            (Type::Real | Type::Double, _) => self.convert(offset, &Type::Double)?,
            (kind, Type::Unknown) if kind.is_whole() => self.convert(offset, kind)?,
            (kind, other) if kind.is_number() && other.is_number() => offset,
            _ => return Err(refusal()),
        };
        match offset.as_constant() {
            Some(Value::Integer(0..) | Value::Float(0.0..)) => {}
            Some(Value::Duration(it)) if it.months >= 0 && it.days >= 0 && it.seconds >= 0 => {}
            _ => return Err(refusal()),
        }
        let operator = if is_preceding == key.descending { Arithmetic::Add } else { Arithmetic::Subtract };
        let test =
            self.compare(value.clone(), Comparison::Less, self.arithmetic(value, operator, offset)?)?;
        let Some([value, limit]) = test.arguments_of(&Operation::Compare(Comparison::Less)) else {
            return Err(refusal());
        };
        Ok(Bound::Range(
            RangeBound { key: SortKey { value: value.clone(), ..*key }, limit: limit.clone() }.into(),
        ))
    }
}
