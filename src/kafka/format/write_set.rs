//! Tells a sink which rows of a large window it may write side by side.
//!
//! A *write set* is the rows of source transactions that depend on each other. Its number counts within one window.

use crate::change::{Group, PartWrites, Row, RowKey, Writes};
use crate::kafka::Record;
use crate::plan::{PartId, Plan};

pub const HEADER: &str = "walgraph-write-set";

/// A sink would write a smaller window in one transaction anyway.
const FEWEST_ROWS: usize = 100;

/// The write set of each row, in the order of the parts, and within one its deletes before its puts. `None` if the
/// window is small, or the set of any row is not known.
pub fn of_rows(plan: &Plan, writes: &Writes) -> Option<Vec<Vec<Group>>> {
    if writes.iter().map(|(_, it)| it.len()).sum::<usize>() < FEWEST_ROWS {
        return None;
    }
    let of_part = |(id, writes): &(PartId, PartWrites)| {
        let identity = plan[*id].identity_columns();
        let of_row = |row: &Row| writes.groups.get(&RowKey::of(row, &identity)).copied();
        writes.deletes.iter().chain(&writes.puts).map(of_row).collect()
    };
    writes.iter().map(of_part).collect()
}

/// The record's write set. All records of a window without the header are in one.
pub fn of_record(record: &Record) -> Group {
    Group(record.header(HEADER).and_then(|it| str::from_utf8(it).ok()?.parse().ok()).unwrap_or_default())
}
