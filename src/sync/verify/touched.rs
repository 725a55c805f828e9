//! The rows that were changed after a snapshot, as a copy of the slot tells them.

use std::collections::{HashMap, HashSet};

use tokio::sync::Mutex;

use super::report::Fault;
use crate::change::{Baseline, Change, Transaction};
use crate::config::InstanceName;
use crate::error::Result;
use crate::neo4j::KeyText;
use crate::plan::{Plan, TableId};
use crate::postgres::{Event, Replication, Session, Signal, Stream};
use crate::schema::{Oid, Schema};
use crate::sync::Setup;
use crate::sync::routes::Routes;

pub struct Touched<'a> {
    baseline: &'a Baseline,
    plan: &'a Plan,
    schema: &'a Schema,
    state: Mutex<State>,
}

struct State {
    stream: Stream,
    routes: Routes,
    keys: HashMap<TableId, HashSet<KeyText>>,
}

impl<'a> Touched<'a> {
    /// Must come before the snapshot is taken.
    pub async fn open_stream(source: &Session, setup: &Setup) -> Option<Stream> {
        let settings = &setup.settings;
        let opened = async {
            Replication::to_copy(source, &settings.name).await?.start(settings.limits.window.bytes).await
        };
        let warn = |error: &_| {
            tracing::warn!(
                "cannot copy the slot, so a row that is written all the time may seem wrong: {error}"
            )
        };
        opened.await.inspect_err(warn).ok()
    }

    pub fn new(stream: Stream, baseline: &'a Baseline, plan: &'a Plan, schema: &'a Schema) -> Self {
        Self {
            baseline,
            plan,
            schema,
            state: Mutex::new(State { stream, routes: Routes::default(), keys: HashMap::new() }),
        }
    }

    /// Takes out the faults in rows that have been changed by now.
    pub async fn excuse(
        &self,
        source: &Session,
        name: &InstanceName,
        table: TableId,
        faults: &mut Vec<(KeyText, Fault)>,
    ) -> Result<()> {
        let mut state = self.state.lock().await;
        let now = source.signal(name, &Signal::default()).await?;
        let mut open: Option<Transaction> = None;
        loop {
            match state.stream.next().await? {
                Event::Relation(relation) => state.routes.describe(relation),
                Event::Begin(transaction) => open = Some(transaction).filter(|it| !self.baseline.holds(it)),
                Event::Change(relation, change) if open.is_some() => self.note(&mut state, relation, change),
                Event::Commit(end) if end >= now => {
                    state.stream.confirm(end);
                    break;
                }
                _ => {}
            }
        }
        faults.retain(|(key, _)| !state.keys.get(&table).is_some_and(|keys| keys.contains(key)));
        Ok(())
    }

    pub async fn has_changed_parent(&self, table: TableId) -> bool {
        let state = self.state.lock().await;
        self.plan[table]
            .references()
            .any(|it| state.keys.keys().any(|&id| self.plan[id].name == it.reference().parent))
    }

    /// What does not fit comes of DDL or a TRUNCATE, which the catalog shows.
    fn note(&self, state: &mut State, relation: Oid, change: Change) {
        if let Some(route) =
            state.routes.find(relation, self.plan, self.schema).filter(|route| route.fits(&change))
        {
            let mut change = route.translate(change);
            change.fill_from_old_row();
            let keys = change.rows().map(|row| KeyText::of(&self.plan[route.table], row));
            state.keys.entry(route.table).or_default().extend(keys);
        }
    }
}
