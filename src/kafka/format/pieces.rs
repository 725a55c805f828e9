//! A value that is too large for a broker goes as several records in a row, in one partition.

use crate::kafka::Record;

/// The header of a piece. Its value is `2/5` on the second of five.
pub const HEADER: &str = "walgraph-piece";

#[derive(Default)]
pub struct Pieces {
    /// The record that is being put together, with how many pieces it has so far, and of how many.
    open: Option<(Record, usize, usize)>,
}

impl Pieces {
    /// Returns the record that `record` completes. Pieces without their first are dropped.
    pub fn add(&mut self, mut record: Record) -> Option<Record> {
        let Some((number, count)) = place(&record) else {
            // Another producer's record may come in between, and a restart must then read the pieces before it again.
            record.next = self.start().unwrap_or(record.next);
            return Some(record);
        };
        match &mut self.open {
            _ if number == 1 => {
                record.headers.retain(|(name, _)| name != HEADER);
                self.open = Some((record, 1, count));
            }
            Some((whole, have, all)) if (*have + 1, *all) == (number, count) => {
                whole.value.get_or_insert_default().extend(record.value.unwrap_or_default());
                (whole.next, *have) = (record.next, number);
            }
            _ => self.open = None,
        }
        self.open.take_if(|(_, have, all)| have >= all).map(|(whole, ..)| whole)
    }

    /// The offset of a record that is not whole yet.
    pub fn start(&self) -> Option<i64> {
        self.open.as_ref().map(|(record, ..)| record.offset)
    }
}

fn place(record: &Record) -> Option<(usize, usize)> {
    let (number, count) = str::from_utf8(record.header(HEADER)?).ok()?.split_once('/')?;
    number.parse().ok().zip(count.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(offset: i64, place: &str, value: &str) -> Record {
        let headers = Vec::from_iter((!place.is_empty()).then(|| (HEADER.to_owned(), place.into())));
        Record { offset, next: offset + 1, value: Some(value.into()), headers, ..Record::default() }
    }

    #[test]
    fn a_record_between_two_pieces_does_not_move_the_offset_past_the_first() {
        let mut pieces = Pieces::default();
        let records = [("2/2", "orphan"), ("1/2", "ab"), ("", "other"), ("2/2", "c")].into_iter().zip(10..);
        let whole = records.filter_map(|((place, value), offset)| pieces.add(record(offset, place, value)));
        let found = Vec::from_iter(whole.map(|it| (it.offset, it.next, it.value.unwrap())));
        assert_eq!(found, [(12, 11, b"other".to_vec()), (11, 14, b"abc".to_vec())]);
    }
}
