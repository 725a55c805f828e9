//! One function for each decoder. walgraph has no library, so its files are taken in by their paths.

// Only the decoders are called.
#![allow(dead_code, unused_imports)]

#[path = "../../src/change/mod.rs"]
mod change;
#[path = "../../src/config/mod.rs"]
mod config;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/item.rs"]
mod item;
#[path = "../../src/output/mod.rs"]
mod output;
#[path = "../../src/plan/mod.rs"]
mod plan;
#[path = "../../src/position.rs"]
mod position;
#[path = "../../src/schema/mod.rs"]
mod schema;
#[path = "../../src/value/mod.rs"]
mod value;

#[path = "../../src/engine"]
mod engine {
    mod checkpoint;
    mod read_state;
    mod table_states;
    pub use self::checkpoint::*;
    pub use self::read_state::*;
    pub use self::table_states::*;
}
#[path = "../../src/kafka"]
mod kafka {
    pub mod debezium {
        mod cell;
        mod ddl;
        mod event;
        mod text;
        mod translate;
        pub use self::ddl::*;
        pub use self::event::*;
        pub use self::translate::*;
    }
    pub mod format {
        pub mod message;
    }
}
#[path = "../../src/notaql"]
mod notaql {
    pub mod syntax;
    pub mod stores {
        pub mod csv;
        mod file;
        pub mod given;
        pub mod json;
        mod store;
        mod text;
        pub use self::store::*;
    }
}
#[path = "../../src/postgres"]
mod postgres {
    pub mod connection {
        pub mod conninfo;
        pub mod errors;
        pub mod pgpass;
    }
    pub mod read {
        pub mod copy_format;
    }
    pub mod replication {
        pub mod pgoutput;
    }
}

use std::sync::LazyLock;

use bytes::BytesMut;
use tempfile::NamedTempFile;
use tokio::runtime::{Builder, Runtime};

use self::config::{Environment, InstanceName, Settings};
use self::kafka::debezium::{self, Ddl, EventKind};
use self::notaql::stores::given::Given;
use self::notaql::stores::{Context, Store, csv, json};
use self::plan::{Mapping, Plan};
use self::postgres::read::copy_format::CopyDecoder;
use self::postgres::replication::pgoutput::Decoder;
use self::value::{Codec, Value, ValueType};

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

/// An excerpt must have the same field as its document. The first line is the path.
pub fn field(input: &[u8]) {
    let input = String::from_utf8_lossy(input);
    let Some((path, document)) = input.split_once('\n') else { return };
    let path = Vec::from_iter(path.split('.').take(8).map(String::from));
    let excerpt = value::excerpt(document, &[&path]);
    assert_eq!(value::field(excerpt.as_bytes(), &path), value::field(document.as_bytes(), &path));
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
    let _ = (postgres::connection::conninfo::parse(&text), text.parse::<change::Lsn>());
    let file = saved(input);
    let _ = postgres::connection::pgpass::find(file.path(), ["h", "1", "d", "u"]);
    let _ = Settings::load(Some(file.path()), &Environment::new(), Vec::new());
}

fn saved(content: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().and_then(|file| std::fs::write(&file, content).map(|()| file));
    file.expect("the temporary folder is writable")
}

/// As `transform` reads it: as JSON, and as CSV with its layout found or given.
pub fn file(input: &[u8]) {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().build().expect("it needs nothing"));
    static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
        Settings::load(None, &Environment::new(), Vec::new()).expect("the defaults are valid")
    });
    let context =
        Context { runtime: RUNTIME.handle(), settings: &SETTINGS, environment: &Environment::new() };
    let file = saved(input);
    let given = |flags: &[(&str, bool)]| {
        let path = ("path".to_owned(), Value::String(file.path().display().to_string()));
        let flags = flags.iter().map(|&(name, flag)| (name.to_owned(), Value::Boolean(flag)));
        Given::new("file", flags.chain([path]).collect(), csv::PARAMETERS).expect("the names are known")
    };
    let read = |store: &dyn Store| drop(store.read(&mut |_| Ok(())));
    read(&json::Json::new(&given(&[]), &context).expect("the parameters are valid"));
    for flags in [&[][..], &[("header", false), ("ragged", true)]] {
        read(&csv::Csv::new(&given(flags), &context).expect("the parameters are valid"));
    }
}

/// A mistake must have a place that can be shown.
pub fn script(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Err(flaw) = notaql::syntax::parse(&text, &Default::default()) {
        assert!(flaw.shown_in(&text).cause.starts_with("line "));
    }
}

fn plan_of(dump: &str) -> Option<(Ddl, Plan)> {
    let ddl = Ddl::parse(dump, "dump", None).ok()?;
    let plan = ddl.plan(&Mapping::default(), &InstanceName::new("a".into())?, &Plan::default()).ok()?;
    Some((ddl, plan))
}

pub fn dump(input: &[u8]) {
    plan_of(&String::from_utf8_lossy(input));
}

/// As capture's, as Debezium's, and as each of the values in one of Debezium's.
pub fn record(input: &[u8]) {
    const TYPES: &str = "a int PRIMARY KEY, b numeric(9,2), c date, d time, e timestamp, f timestamptz, g interval, h bytea, i bit(9), j point[]";
    static TABLE: LazyLock<(Ddl, Plan)> =
        LazyLock::new(|| plan_of(&format!("CREATE TABLE t ({TYPES})")).expect("the dump is valid"));
    let ((ddl, plan), mapping) = (&*TABLE, Mapping::default());
    let _ = kafka::format::message::Catalog::new(plan.clone()).decode(Some(input), Some(input));
    let event = |column| {
        format!(
            r#"{{"op":"c","source":{{"table":"t"}},"after":{{"{column}":{}}}}}"#,
            String::from_utf8_lossy(input)
        )
    };
    let mut decoder = debezium::Decoder::new(ddl, plan, &mapping, Default::default());
    for value in
        ('a'..='j').map(|column| event(column).into_bytes()).chain([input.to_vec(), b"null".to_vec()])
    {
        if let Ok(EventKind::Change(table, change)) =
            decoder.decode("x.public.t", Some(input), Some(&value)).map(|it| it.kind)
        {
            debezium::translate(plan, table, &change);
        }
    }
}
