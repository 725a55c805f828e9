//! Records on disk in the order of their keys, so that a step's memory does not grow with its data.

use std::marker::PhantomData;

use redb::backends::FileBackend;
use redb::{
    Builder, Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition,
    WriteTransaction,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Kind, Result};

/// A number keeps the records with one key in their order.
const RECORDS: TableDefinition<(&[u8], u64), &[u8]> = TableDefinition::new("records");
const CACHE_BYTES: usize = 8 << 20;
/// Records are written in sorted bunches, which touch fewer pages.
const PENDING_BYTES: usize = 4 << 20;

pub struct Filling<T> {
    transaction: WriteTransaction,
    database: Database,
    pending: Vec<(Vec<u8>, u64, Vec<u8>)>,
    pending_bytes: usize,
    count: u64,
    record: PhantomData<T>,
}

pub struct Spool<T> {
    table: ReadOnlyTable<(&'static [u8], u64), &'static [u8]>,
    _database: Database,
    pub count: u64,
    record: PhantomData<T>,
}

impl<T: Serialize + DeserializeOwned> Filling<T> {
    pub fn new() -> Result<Self> {
        on_disk(|| {
            let database = Builder::new()
                .set_cache_size(CACHE_BYTES)
                .create_with_backend(FileBackend::new(tempfile::tempfile()?))?;
            let mut transaction = database.begin_write()?;
            transaction.set_durability(Durability::None)?;
            Ok(Self {
                transaction,
                database,
                pending: Vec::new(),
                pending_bytes: 0,
                count: 0,
                record: PhantomData,
            })
        })
    }

    pub fn add(&mut self, key: &[u8], record: &T) -> Result<()> {
        let bytes = encode(record);
        self.pending_bytes += key.len() + bytes.len() + size_of::<(Vec<u8>, u64, Vec<u8>)>();
        self.pending.push((key.to_vec(), self.count, bytes));
        self.count += 1;
        if self.pending_bytes > PENDING_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.pending_bytes = 0;
        self.pending.sort_unstable();
        on_disk(|| {
            let mut table = self.transaction.open_table(RECORDS)?;
            Ok(self.pending.drain(..).try_for_each(|(key, number, bytes)| {
                table.insert((&key[..], number), &bytes[..]).map(drop)
            })?)
        })
    }

    pub fn finish(mut self) -> Result<Spool<T>> {
        self.flush()?;
        on_disk(|| {
            self.transaction.commit()?;
            let table = self.database.begin_read()?.open_table(RECORDS)?;
            Ok(Spool { table, _database: self.database, count: self.count, record: PhantomData })
        })
    }
}

impl<T: DeserializeOwned> Spool<T> {
    pub fn iter(&self) -> Result<impl Iterator<Item = Result<(Vec<u8>, T)>>> {
        Ok(on_disk(|| Ok(self.table.iter()?))?.map(|entry| {
            let (key, bytes) = entry.map_err(trouble)?;
            Ok((key.value().0.to_vec(), postcard::from_bytes(bytes.value()).map_err(trouble)?))
        }))
    }
}

pub fn encode(record: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(record).expect("every length is known")
}

fn on_disk<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T> {
    work().map_err(trouble)
}

fn trouble(error: impl std::fmt::Display) -> Error {
    Kind::Refused
        .because(format!("cannot use a temporary file in {}: {error}", std::env::temp_dir().display()))
        .remedy("make room there, or set TMPDIR")
}
