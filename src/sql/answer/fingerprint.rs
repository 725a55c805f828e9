//! Rows in a form that is equal where they count as the same.
//!
//! Being close is no equivalence, so sorting two answers and pairing their rows would let the last digit of one
//! column scramble the next. Instead, a column's floats are first put in classes that are no wider than the tolerance.

use std::collections::HashMap;

use super::{Row, print};
use crate::sql::form::{Digits, Type};
use crate::sql::translate::Output;
use crate::value::{Value, ValueType};

/// What is left of a float's error after rounding it to known digits.
const LAST_DIGITS: f64 = 1e-14;

pub type Fingerprint = Vec<Cell>;

#[derive(PartialEq, Eq, Hash)]
pub enum Cell {
    Exact(String),
    Class(usize),
    List(Vec<Cell>),
}

pub fn fingerprints<const N: usize>(columns: &[Output], answers: [&[Row]; N]) -> [Vec<Fingerprint>; N] {
    let values = |index: usize| answers.into_iter().flatten().filter_map(move |row| row.get(index));
    let columns =
        Vec::from_iter(columns.iter().enumerate().map(|(index, it)| Column::new(&it.kind, values(index))));
    let fingerprint = |row: &Row| columns.iter().zip(row).map(|(column, value)| column.cell(value)).collect();
    answers.map(|rows| rows.iter().map(fingerprint).collect())
}

/// The indexes of the `rows` that are left when each of `others` has taken one like itself.
pub fn surplus(rows: &[Fingerprint], others: &[Fingerprint]) -> Vec<usize> {
    let mut counts = HashMap::<_, isize>::new();
    others.iter().for_each(|row| *counts.entry(row).or_default() += 1);
    let is_left = |index: &usize| {
        let count = counts.entry(&rows[*index]).or_default();
        *count -= 1;
        *count < 0
    };
    (0..rows.len()).filter(is_left).collect()
}

#[derive(Clone, Copy)]
pub struct Tolerance {
    relative: f64,
    /// Half of the last digit, where that is known: a cent counts however large the sum.
    absolute: f64,
}

impl Tolerance {
    pub const fn relative(relative: f64) -> Self {
        Self { relative, absolute: f64::INFINITY }
    }

    pub fn describe(self) -> String {
        let digit = if self.absolute.is_finite() { ", and to their last decimal" } else { "" };
        format!("to within {:e} of their size{digit}", self.relative)
    }

    pub fn of(kind: &Type) -> Option<Self> {
        let to_scale = |scale: u32| Self { relative: 1e-9, absolute: 0.5 / 10_f64.powf(scale.into()) };
        match kind {
            Type::Real => Some(Self::relative(1e-5)),
            Type::Double | Type::Numeric(Digits::Stored | Digits::Computed) => Some(Self::relative(1e-9)),
            Type::Numeric(digits) => digits.scale().filter(|scale| *scale > 0).map(to_scale),
            _ => (kind.value_type() == ValueType::Money).then(|| to_scale(2)),
        }
    }

    pub fn covers(self, a: f64, b: f64) -> bool {
        let size = a.abs().min(b.abs());
        a == b || (a - b).abs() <= (self.relative * size).min(self.absolute.max(LAST_DIGITS * size))
    }
}

struct Column<'a> {
    /// Of an array, that of its elements.
    kind: &'a Type,
    /// The least number of each class, in order. `None` if numbers must be equal.
    starts: Option<Vec<f64>>,
}

impl<'a> Column<'a> {
    fn new<'v>(kind: &'a Type, values: impl Iterator<Item = &'v Value>) -> Self {
        let kind = print::element_of(kind);
        let starts = Tolerance::of(kind).map(|tolerance| {
            let mut numbers = Vec::new();
            values.for_each(|value| collect_numbers(value, &mut numbers));
            class_starts(numbers, tolerance)
        });
        Self { kind, starts }
    }

    fn cell(&self, value: &Value) -> Cell {
        if let Some((starts, number)) = self.starts.as_ref().zip(finite(value)) {
            return Cell::Class(starts.partition_point(|start| *start <= number));
        }
        Cell::Exact(match (self.kind, value) {
            // PostgreSQL's record is only text here.
            (Type::Row(_), Value::List(_) | Value::String(_)) => {
                print::text(self.kind, value).unwrap_or_default()
            }
            (_, Value::List(items)) => return Cell::List(items.iter().map(|it| self.cell(it)).collect()),
            (_, Value::Integer(number)) => number.to_string(),
            (_, Value::Float(number)) => (number + 0.0).to_string(),
            (Type::Numeric(_), Value::String(digits)) => digits.clone(),
            // To the microsecond. A month is not 30 days, whatever `=` says.
            (_, Value::Duration(_)) => print::text(self.kind, value).unwrap_or_default(),
            _ => format!("{value:?}"),
        })
    }
}

fn finite(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(number) => Some(*number as f64),
        Value::Float(number) => number.is_finite().then_some(*number),
        _ => None,
    }
}

fn collect_numbers(value: &Value, numbers: &mut Vec<f64>) {
    match value {
        Value::List(items) => items.iter().for_each(|item| collect_numbers(item, numbers)),
        _ => numbers.extend(finite(value)),
    }
}

/// Joins the nearest neighbours first, so that no boundary falls between a number and its twin in the other answer.
fn class_starts(mut numbers: Vec<f64>, tolerance: Tolerance) -> Vec<f64> {
    numbers.sort_by(f64::total_cmp);
    numbers.dedup();
    let mut gaps = Vec::from_iter(1..numbers.len());
    gaps.sort_by(|a, b| (numbers[*a] - numbers[a - 1]).total_cmp(&(numbers[*b] - numbers[b - 1])));
    // For the first and the last number of a class, the index of the other.
    let mut other_end = Vec::from_iter(0..numbers.len());
    let mut is_start = vec![true; numbers.len()];
    for gap in gaps {
        let (first, last) = (other_end[gap - 1], other_end[gap]);
        if tolerance.covers(numbers[first], numbers[last]) {
            (other_end[first], other_end[last], is_start[gap]) = (last, first, false);
        }
    }
    numbers.into_iter().zip(is_start).filter_map(|(number, is_start)| is_start.then_some(number)).collect()
}
