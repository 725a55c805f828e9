//! One function for each decoder. walgraph has no library, so its files are taken in by their paths.

// Only the decoders are called.
#![allow(dead_code, unused_imports)]

#[path = "../../src/change/mod.rs"]
mod change;
#[path = "../../src/config/mod.rs"]
mod config;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/plan/mod.rs"]
mod plan;
#[path = "../../src/schema/mod.rs"]
mod schema;
#[path = "../../src/value/mod.rs"]
mod value;

#[path = "../../src/postgres"]
mod postgres {
    pub mod conninfo;
    pub mod copy;
    mod errors;
    mod event;
    pub mod pgoutput;
    pub mod pgpass;
}

use bytes::BytesMut;

use self::config::{Environment, InstanceName, Settings};
use self::postgres::copy::CopyDecoder;
use self::postgres::pgoutput::Decoder;
use self::value::{Codec, ValueType};

/// The rows must be the same wherever the pieces end.
pub fn copy(input: &[u8]) {
    let Some((&length, output)) = input.split_first() else { return };
    let rows = |length| {
        let (mut decoder, mut rows) = (CopyDecoder::default(), Vec::new());
        output.chunks(length).for_each(|piece| decoder.feed(piece, |row| rows.push(row)));
        rows
    };
    assert_eq!(rows(usize::from(length) + 1), rows(usize::MAX));
}

/// So must the events.
pub fn stream(input: &[u8]) {
    let Some((&length, stream)) = input.split_first() else { return };
    let events = |length| {
        let mut decoder = Decoder::new(&InstanceName::new("a".into()).expect("the name is valid"), 300);
        let (mut inbox, mut events) = (BytesMut::new(), Vec::new());
        let outcome = stream.chunks(length).try_for_each(|piece| {
            inbox.extend_from_slice(piece);
            decoder.feed(&mut inbox, &mut events)
        });
        format!("{events:?} {}", outcome.is_ok())
    };
    assert_eq!(events(usize::from(length) + 1), events(usize::MAX));
}

/// As a value, as a key, and as a reference to a key of another type.
pub fn value(input: &[u8]) {
    let [own, parent, text @ ..] = input else { return };
    for room in [None, Some(200)] {
        let codec = Codec::new(value_type(*own), room);
        let _ = (codec.decode(text), codec.exact(text), codec.comparable(&value_type(*parent), text));
    }
}

fn value_type(choice: u8) -> ValueType {
    use ValueType::*;
    let caseless = |ascii| Caseless { ascii };
    let scalars = [
        Boolean,
        Integer,
        Real,
        Double,
        Numeric,
        Money,
        Text,
        Padded,
        caseless(true),
        caseless(false),
        Bytes,
        Date,
        Time,
        TimeTz,
        Timestamp,
        TimestampTz,
        Interval,
        Point,
        Vector,
    ];
    let scalar = scalars[usize::from(choice) % scalars.len()].clone();
    if choice < 128 { scalar } else { Array { element: Box::new(scalar), delimiter: ',' } }
}

/// All that people write: an address, a password file, a configuration file.
pub fn settings(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let _ = (postgres::conninfo::parse(&text), text.parse::<change::Lsn>());
    let file = tempfile::NamedTempFile::new().and_then(|file| std::fs::write(&file, input).map(|()| file));
    let file = file.expect("the temporary folder is writable");
    let _ = postgres::pgpass::find(file.path(), ["h", "1", "d", "u"]);
    let _ = Settings::load(Some(file.path()), &Environment::new(), Vec::new());
}
