//! A map that may outgrow memory, in a temporary file.

use redb::backends::FileBackend;
use redb::{Database, ReadableTable, TableDefinition, WriteTransaction};

use crate::error::{Kind, Result};
use crate::output::temporary_file;

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("shelf");
const CACHE_BYTES: usize = 32 << 20;

pub struct Shelf {
    // Never committed. Declared first, so that it ends before its database.
    transaction: WriteTransaction,
    _database: Database,
}

impl Shelf {
    pub fn new() -> Result<Self> {
        on_disk(|| {
            let database = Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create_with_backend(FileBackend::new(tempfile::tempfile()?))?;
            Ok(Self { transaction: database.begin_write()?, _database: database })
        })
    }

    /// Whether the key is new.
    pub fn put(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        on_disk(|| Ok(self.transaction.open_table(TABLE)?.insert(key, value)?.is_none()))
    }

    #[cfg_attr(not(feature = "mongodb"), allow(dead_code))]
    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        on_disk(|| Ok(self.transaction.open_table(TABLE)?.get(key)?.map(|it| it.value().to_vec())))
    }
}

fn on_disk<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T> {
    work().map_err(|error| {
        Kind::Refused
            .because(format!("cannot use {}: {error}", temporary_file()))
            .remedy("make room, or choose another place with TMPDIR")
    })
}
