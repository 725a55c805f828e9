//! Which answers a query with ORDER BY, OFFSET or LIMIT allows.
//!
//! The query's rows, in order and with no limit, fall into runs of equal sort keys. An answer is possible if it has
//! the right length, and each stretch of it that lies within a run is drawn from that run.

use std::ops::Range;

use super::Row;
use super::fingerprint::{Fingerprint, Tolerance, surplus};
use crate::value::Value;

/// Enough for the order of a sum's terms. That of answers would tie instants, in seconds, that are a second apart.
const KEY_TOLERANCE: Tolerance = Tolerance::relative(1e-12);

/// The runs that OFFSET and LIMIT touch.
pub struct Window {
    /// The places that the answer has, among all the query's rows.
    places: Range<usize>,
    /// The place of the first of `rows`.
    skipped: usize,
    rows: Vec<Row>,
    /// Within `rows`.
    runs: Vec<Range<usize>>,
    /// Of the last run's first row.
    keys: Option<Row>,
    most: usize,
}

impl Window {
    /// It keeps no more than about `most` rows.
    pub fn new(offset: u64, limit: Option<u64>, most: usize) -> Self {
        let place = |count: u64| usize::try_from(count).unwrap_or(usize::MAX);
        let places = place(offset)..place(offset.saturating_add(limit.unwrap_or(u64::MAX)));
        Self { places, skipped: 0, rows: Vec::new(), runs: Vec::new(), keys: None, most }
    }

    /// Takes the query's next row, and says whether it needs more.
    pub fn take(&mut self, row: Row, keys: Row) -> bool {
        if !self.keys.as_ref().is_some_and(|last| tie(last, &keys)) {
            let place = self.skipped + self.rows.len();
            if place >= self.places.end {
                return false;
            }
            if place <= self.places.start {
                (self.skipped, self.rows, self.runs) = (place, Vec::new(), Vec::new());
            }
            self.runs.push(self.rows.len()..self.rows.len());
            self.keys = Some(keys);
        }
        self.rows.push(row);
        self.runs.last_mut().into_iter().for_each(|run| run.end += 1);
        !self.is_cut()
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn is_cut(&self) -> bool {
        self.rows.len() > self.most
    }

    /// `ranked` has the fingerprints of [`Self::rows`].
    pub fn allows(&self, ranked: &[Fingerprint], answer: &[Fingerprint]) -> bool {
        let (start, end) = (self.places.start - self.skipped, self.places.end - self.skipped);
        let length = end.min(ranked.len()).saturating_sub(start);
        let is_length_known = !self.is_cut() || end <= ranked.len();
        let in_answer = |index: usize| index.saturating_sub(start).min(length);
        let is_drawn_from = |run: &Range<usize>| {
            surplus(&answer[in_answer(run.start)..in_answer(run.end)], &ranked[run.clone()]).is_empty()
        };
        is_length_known && answer.len() == length && self.runs.iter().all(is_drawn_from)
    }
}

fn tie(a: &[Value], b: &[Value]) -> bool {
    let same = |pair: (&Value, &Value)| match pair {
        (Value::Float(a), Value::Float(b)) => KEY_TOLERANCE.covers(*a, *b) || (a.is_nan() && b.is_nan()),
        (Value::Integer(a), Value::Float(b)) | (Value::Float(b), Value::Integer(a)) => {
            KEY_TOLERANCE.covers(*a as f64, *b)
        }
        (Value::List(a), Value::List(b)) => tie(a, b),
        (a, b) => a == b,
    };
    a.len() == b.len() && a.iter().zip(b).all(same)
}
