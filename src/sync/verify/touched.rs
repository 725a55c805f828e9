//! The rows that were changed after a snapshot, as a copy of the slot tells them.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use tokio::sync::Mutex;

use crate::change::{Baseline, Lsn};
use crate::error::{Error, Result};
use crate::neo4j::KeyText;
use crate::plan::Plan;
use crate::postgres::{Event, Replication, Session, Stream};
use crate::schema::{Schema, TableName};
use crate::sync::Setup;
use crate::sync::routes::Routes;

pub struct Touched {
    /// With how far it has been read.
    log: Mutex<(Stream, Routes, Lsn)>,
    keys: RefCell<HashMap<TableName, HashSet<KeyText>>>,
}

impl Touched {
    /// Must come before the snapshot is taken.
    pub async fn open(source: &Session, setup: &Setup) -> Option<Self> {
        let settings = &setup.settings;
        let stream = async {
            Replication::to_copy(source, &settings.name).await?.start(settings.limits.window.bytes).await
        };
        let warn = |error: &Error| {
            tracing::warn!(
                "cannot copy the slot, so a row that is written all the time may seem wrong: {error}"
            )
        };
        let stream = stream.await.inspect_err(warn).ok()?;
        Some(Self { log: Mutex::new((stream, Routes::default(), Lsn::default())), keys: RefCell::default() })
    }

    /// `signal` lies in a transaction that has committed.
    pub async fn read_up_to(
        &self,
        signal: Lsn,
        baseline: &Baseline,
        plan: &Plan,
        schema: &Schema,
    ) -> Result<()> {
        let (stream, routes, read) = &mut *self.log.lock().await;
        let mut is_later = false;
        while *read < signal {
            match stream.next().await? {
                Event::Relation(relation) => routes.describe(relation),
                Event::Begin(transaction) => is_later = !baseline.holds(&transaction),
                Event::Commit(end) => *read = end,
                // What does not fit comes of DDL or a TRUNCATE, which the catalog shows.
                Event::Change(relation, change) if is_later => {
                    if let Some(route) =
                        routes.find(relation, plan, schema).filter(|route| route.fits(&change))
                    {
                        // All parts have the same key.
                        for (part, mut change) in route.translate(change).take(1) {
                            change.fill_from_old_row();
                            let keys = change.rows().map(|row| KeyText::of(&plan[part], row));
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
