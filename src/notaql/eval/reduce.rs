//! Aggregates. They pass over NULL.

use std::collections::HashSet;

use super::operations::{arithmetic, key, kind, number, order};
use crate::item::Datum;
use crate::notaql::syntax::{Aggregate, Arithmetic, At, Reduction, Result};
use crate::value::Value;

pub struct Reducer {
    aggregate: Aggregate,
    at: At,
    count: i64,
    result: Datum,
    seen: HashSet<Vec<u8>>,
}

impl Reducer {
    pub fn new(aggregate: Aggregate, at: At) -> Self {
        let result = match aggregate.reduction {
            Reduction::Sum => Value::Integer(0).into(),
            // The sum of large integers may not be one.
            Reduction::Average => Value::Float(0.0).into(),
            Reduction::List => Datum::List(Vec::new()),
            _ => Datum::NULL,
        };
        Self { aggregate, at, count: 0, result, seen: HashSet::new() }
    }

    pub fn same(at: At) -> Self {
        Self::new(Aggregate { reduction: Reduction::Same, is_distinct: false }, at)
    }

    pub fn add(&mut self, value: Datum) -> Result<()> {
        if value.is_null() || (self.aggregate.is_distinct && !self.seen.insert(key(&value))) {
            return Ok(());
        }
        self.count += 1;
        match (self.aggregate.reduction, &mut self.result) {
            (Reduction::Count, _) => {}
            (Reduction::List, Datum::List(items)) => items.push(value),
            (Reduction::Sum | Reduction::Average, _) if number(&value).is_none() => {
                return Err(self
                    .at
                    .refusal(format!("cannot add up {}", kind(&value)))
                    .remedy("NUMBER(x) reads a text, and x[*] goes through a list"));
            }
            (Reduction::Sum | Reduction::Average, sum) => {
                *sum = arithmetic(sum, Arithmetic::Add, &value).map_err(|it| self.at.refusal(it))?
            }
            (Reduction::Same, _) if self.count == 1 => self.result = value,
            (Reduction::Same, first) if key(first) == key(&value) => {}
            (Reduction::Same, _) => {
                return Err(self
                    .at
                    .refusal("this expression has different values for one output")
                    .remedy("put it in LIST, MIN, MAX, SUM or AVG; or write @ to stay with an iteration that has begun"));
            }
            (reduction, best) => {
                let rival = if best.is_null() { &value } else { &*best };
                let order = order(&value, rival).ok_or_else(|| {
                    self.at.refusal(format!("cannot order {} and {}", kind(rival), kind(&value)))
                })?;
                if best.is_null() || (order.is_lt() == (reduction == Reduction::Min) && order.is_ne()) {
                    *best = value;
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Datum {
        match (self.aggregate.reduction, number(&self.result)) {
            (Reduction::Count, _) => Value::Integer(self.count).into(),
            (Reduction::Average, Some(sum)) if self.count > 0 => Value::Float(sum / self.count as f64).into(),
            (Reduction::Average, _) => Datum::NULL,
            _ => self.result,
        }
    }
}
