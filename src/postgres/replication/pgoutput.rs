//! From the bytes of a replication stream to events.

use bytes::{Buf, Bytes, BytesMut};
use pg_walstream::protocol::{ColumnData, LogicalReplicationMessage, LogicalReplicationParser, TupleData};
use postgres_protocol::message::backend::{Header, Message};

use crate::change::{Cell, Change, Event, Lsn, Relation, RelationColumn, Row, Signal, Transaction, Xid};
use crate::config::InstanceName;
use crate::error::{Error, Kind, Result};
use crate::postgres::connection::errors::{ended, from_response};
use crate::schema::Oid;

/// The microseconds from 1970 to 2000, where PostgreSQL starts counting.
pub const EPOCH_MICROS: i64 = 946_684_800_000_000;
/// In front of each message are the frame (a tag and a length) and the envelope (`w`, two positions and a time).
const FRAME_BYTES: usize = 5;
const ENVELOPE_BYTES: usize = 25;

pub struct Decoder {
    parser: LogicalReplicationParser,
    prefix: String,
    max_row_bytes: usize,
    /// How many bytes are still to come of a message that is too large to keep.
    to_skip: usize,
}

impl Decoder {
    pub fn new(name: &InstanceName, max_row_bytes: usize) -> Self {
        let parser = LogicalReplicationParser::with_protocol_version(1);
        Self { parser, prefix: Signal::prefix(name), max_row_bytes, to_skip: 0 }
    }

    /// Takes all whole messages out of `inbox`. After an error, the events that came before it are still valid.
    pub fn feed(&mut self, inbox: &mut BytesMut, events: &mut Vec<Event>) -> Result<()> {
        loop {
            let skipped = self.to_skip.min(inbox.len());
            inbox.advance(skipped);
            self.to_skip -= skipped;
            let Some(header) = Header::parse(inbox)? else { return Ok(()) };
            let length = header.len() as usize + 1;
            if length > self.max_row_bytes {
                match inbox.get(FRAME_BYTES + ENVELOPE_BYTES..).and_then(<[u8]>::first_chunk::<5>) {
                    None => return Ok(()),
                    Some(&[b'I' | b'U' | b'D', ref relation @ ..]) => {
                        events.push(Event::Change(Oid(u32::from_be_bytes(*relation)), Change::TooLarge));
                    }
                    Some([b'M', _, _, _, _]) => {}
                    Some(_) => return Err(unreadable("a message is too large")),
                }
                self.to_skip = length;
                continue;
            }
            match Message::parse(inbox)? {
                None => return Ok(()),
                Some(Message::CopyData(body)) => self.decode(body.into_bytes(), events)?,
                Some(Message::ErrorResponse(body)) => return Err(from_response(&body)),
                Some(Message::CopyDone | Message::CommandComplete(_)) => return Err(ended()),
                Some(_) => {}
            }
        }
    }

    fn decode(&mut self, mut data: Bytes, events: &mut Vec<Event>) -> Result<()> {
        match data.first() {
            Some(b'k') if data.len() > 8 => events.push(Event::Reached(Lsn((&data[1..]).get_u64()))),
            Some(b'w') if data.len() > ENVELOPE_BYTES => {
                data.advance(ENVELOPE_BYTES);
                let is_logical_message = data[0] == b'M';
                match self.parser.parse_wal_message_bytes(data) {
                    Ok(parsed) => self.translate(parsed.message, events),
                    // Such a message is another program's, with a prefix that is not UTF-8.
                    Err(_) if is_logical_message => {}
                    Err(error) => return Err(unreadable(error)),
                }
            }
            _ => return Err(unreadable("a message is of no known kind")),
        }
        Ok(())
    }

    fn translate(&self, message: LogicalReplicationMessage, events: &mut Vec<Event>) {
        use LogicalReplicationMessage as Logical;
        let change = |relation, change| Event::Change(Oid(relation), change);
        events.push(match message {
            Logical::Begin { final_lsn, timestamp, xid } => Event::Begin(Transaction {
                commit: Lsn(final_lsn),
                xid: Xid(xid),
                committed_at: timestamp.saturating_add(EPOCH_MICROS),
            }),
            Logical::Commit { end_lsn, .. } => Event::Commit(Lsn(end_lsn)),
            Logical::Insert { relation_id, tuple } => change(relation_id, Change::Insert(row(tuple))),
            Logical::Update { relation_id, old_tuple, new_tuple, .. } => {
                change(relation_id, Change::Update { old: old_tuple.map(row), new: row(new_tuple) })
            }
            Logical::Delete { relation_id, old_tuple, .. } => {
                change(relation_id, Change::Delete(row(old_tuple)))
            }
            Logical::Truncate { relation_ids, .. } => {
                return events.extend(relation_ids.into_iter().map(|it| change(it, Change::Truncate)));
            }
            Logical::Relation { relation_id, columns, .. } => {
                let columns = columns.into_iter().map(|column| RelationColumn {
                    in_identity: column.is_key(),
                    type_oid: Oid(column.type_id),
                    name: column.name,
                });
                Event::Relation(Relation { oid: Oid(relation_id), columns: columns.collect() })
            }
            // The flag marks a message that is part of its transaction.
            Logical::Message { flags: 1, prefix, content, .. } if prefix == self.prefix => {
                Event::Signal(serde_json::from_slice(&content).unwrap_or_default())
            }
            // Types and origins do not matter here, and the first version of the protocol has nothing else.
            _ => return,
        });
    }
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Kind::Refused.because(format!("cannot read the replication stream: {cause}"))
}

fn row(tuple: TupleData) -> Row {
    let cell = |column: &ColumnData| match column {
        _ if column.is_null() => Cell::Null,
        _ if column.is_unchanged() => Cell::Unchanged,
        _ => Cell::Text(column.as_bytes().into()),
    };
    tuple.columns.iter().map(cell).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn insert(value: &[u8]) -> Vec<u8> {
        let tuple = [&b"I\0\0\0\x07N\0\x01t"[..], &(value.len() as u32).to_be_bytes(), value].concat();
        let length = (4 + ENVELOPE_BYTES + tuple.len()) as u32;
        [&b"d"[..], &length.to_be_bytes(), b"w", &[0; ENVELOPE_BYTES - 1], &tuple].concat()
    }

    #[test]
    fn a_row_past_the_limit_is_never_held_wherever_the_pieces_end() {
        let stream = [insert(&[b'd'; 500]), insert(b"small")].concat();
        for length in 1..=stream.len() {
            let mut decoder = Decoder::new(&InstanceName::new("test".into()).unwrap(), 100);
            let (mut inbox, mut events) = (BytesMut::new(), Vec::new());
            for piece in stream.chunks(length) {
                inbox.extend_from_slice(piece);
                decoder.feed(&mut inbox, &mut events).unwrap();
                assert!(inbox.len() < 100);
            }
            let [Event::Change(Oid(7), Change::TooLarge), Event::Change(Oid(7), Change::Insert(row))] =
                &events[..]
            else {
                panic!("{events:?}")
            };
            assert_eq!(row[0].text(), Some(&b"small"[..]));
        }
    }
}
