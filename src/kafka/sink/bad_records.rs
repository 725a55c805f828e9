//! What follows from a record in capture's topic that is not what comes next.

use crate::change::Partition;
use crate::engine::Rejection;
use crate::error::{Error, Kind};
use crate::kafka::Unreadable;

/// What an unreadable record does to its table, if it names one.
pub fn rejection(Unreadable { table, cause }: &Unreadable) -> Option<Rejection> {
    let cause = format!("one of its records could not be applied, and is a dead letter: {cause}");
    table.as_ref().map(|table| Rejection::new(table, cause, "keep other producers off the topic"))
}

/// The error for a mark at `offset` that does not have the next number: records were lost.
pub fn missed_mark(partition: &Partition, offset: i64) -> Error {
    Kind::Lost.because(format!("{partition} does not go on at offset {offset}"))
}
