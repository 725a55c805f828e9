//! The rows that were changed after a snapshot, as a copy of the slot tells them.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};

use tokio::sync::Mutex;

use super::KeyText;
use crate::change::{Baseline, Cell, Event, Lsn};
use crate::engine::routes::{RouteCatalog, Routes};
use crate::engine::{Source, Stream};
use crate::error::{Error, Result};
use crate::plan::{PartPlan, Plan};
use crate::schema::{Schema, TableName};
use crate::value::HashKey;

type KeyWriter = fn(&PartPlan, &[Cell]) -> KeyText;

pub struct ChangedRows<L> {
    /// The copy's stream, and how far it has been read.
    log: Mutex<(L, Routes, Lsn)>,
    key_text: KeyWriter,
    hash_key: Option<HashKey>,
    keys: RefCell<HashMap<TableName, HashSet<KeyText>>>,
}

impl<L: Stream> ChangedRows<L> {
    /// Must be called before the snapshot is taken.
    pub async fn open(
        source: &impl Source<Stream = L>,
        queue_bytes: usize,
        key_text: KeyWriter,
    ) -> Option<Self> {
        let warn = |error: &Error| {
            tracing::warn!(
                "cannot copy the slot, so a row that is written all the time may seem wrong: {error}"
            )
        };
        let stream = source.copy_stream(queue_bytes).await.inspect_err(warn).ok()?;
        let log = Mutex::new((stream, Routes::default(), Lsn::default()));
        Some(Self { log, key_text, hash_key: source.hash_key().cloned(), keys: RefCell::default() })
    }

    /// Reads the log up to `signal`, and notes the rows that transactions later than `baseline` have changed.
    pub async fn read_up_to(
        &self,
        signal: Lsn,
        baseline: &Baseline,
        plan: &Plan,
        schema: &Schema,
    ) -> Result<()> {
        let (stream, routes, read) = &mut *self.log.lock().await;
        let mut later = None;
        let catalog = RouteCatalog { plan, schema, layouts: &BTreeMap::new() };
        while *read < signal {
            match stream.next().await? {
                Event::Relation(relation) => routes.describe(relation),
                Event::Begin(transaction) => later = Some(transaction).filter(|it| !baseline.holds(it)),
                Event::Commit(end) => *read = end,
                // What does not fit comes of DDL or a TRUNCATE, which the catalog shows.
                Event::Change(relation, change) => {
                    if let Some(transaction) = &later
                        && let Some(route) = routes.find(relation, transaction, catalog)
                        && route.fits(&change, transaction, schema)
                    {
                        // All parts have the same key.
                        for (part, mut change) in
                            route.translate(change, plan, self.hash_key.as_ref()).take(1)
                        {
                            change.fill_from_old_row();
                            let keys = change.rows().map(|row| (self.key_text)(&plan[part], row));
                            self.keys.borrow_mut().entry(plan[part].name.clone()).or_default().extend(keys);
                        }
                    }
                }
                _ => {}
            }
        }
        stream.confirm(*read);
        Ok(())
    }

    pub fn has_row(&self, table: &TableName, key: &KeyText) -> bool {
        self.keys.borrow().get(table).is_some_and(|keys| keys.contains(key))
    }

    pub fn has_table(&self, table: &TableName) -> bool {
        self.keys.borrow().contains_key(table)
    }
}
