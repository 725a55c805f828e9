//! The simulated database as the engine's source. Its rules for the slot and the publication are those of `postgres`.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;
use std::time::Duration;

use tokio::time::Instant;

use super::chunk_reader::SimulatedReader;
use super::database::{Database, Values, is_in_scope, rows_of};
use super::process::Process;
use super::server::{Connection, Server, SimulatedSlot, TIMELINE};
use super::stream::SimulatedStream;
use crate::change::{Baseline, Event, Lsn, Position, Row, RowKey, Signal, Visibility, Xid};
use crate::config::InstanceName;
use crate::engine::status::SlotStatus;
use crate::engine::{
    Finding, Found, Heartbeat, History, LookUp, LookedUp, OpenWriter, OversizedRow, Publishing, Purpose,
    ReadLimits, Resumption, SignalReceipt, Snapshot, Source, SourceId,
};
use crate::error::{Kind, Result};
use crate::plan::{Mapping, PartPlan, Plan, derive};
use crate::postgres::{PublicationChange, publication_changes, table_obstacles};
use crate::schema::{Fingerprint, Membership, Oid, Publication, Schema, Table};

pub struct SimulatedSource {
    connection: Connection,
    id: SourceId,
    name: InstanceName,
}

impl SimulatedSource {
    pub async fn connect(
        server: &Rc<RefCell<Server>>,
        process: &Rc<Process>,
        name: &InstanceName,
    ) -> Result<Self> {
        process.request(|| Ok(())).await?;
        if server.borrow().refuses_logins_until.is_some_and(|until| until > Instant::now()) {
            return Err(Kind::Unauthorized.because("the password is wrong"));
        }
        let session = fastrand::u32(..);
        server.borrow_mut().sessions.insert(session);
        let id = SourceId { system: "simulation".into(), database: "app".into(), database_oid: Oid(1) };
        let connection = Connection { server: server.clone(), process: process.clone(), session };
        Ok(Self { connection, id, name: name.clone() })
    }

    fn take_snapshot(&self, database: &Database) -> SimulatedSnapshot {
        SimulatedSnapshot {
            connection: self.connection.clone(),
            baseline: Baseline { visibility: database.visibility(), until: database.end_of_log() },
            schema: database.catalog(),
            rows: database.rows.keys().map(|&table| (table, database.visible_rows(table))).collect(),
        }
    }

    async fn ask<T>(&self, effect: impl FnOnce(&mut Server) -> T) -> Result<T> {
        self.connection.ask(effect).await
    }
}

impl Drop for SimulatedSource {
    fn drop(&mut self) {
        let (mut server, session) = (self.connection.server.borrow_mut(), self.connection.session);
        server.sessions.remove(&session);
        server.leader.take_if(|leader| *leader == session);
    }
}

impl Source for SimulatedSource {
    type Snapshot = SimulatedSnapshot;
    type Reader = SimulatedReader;
    type Stream = SimulatedStream;

    fn id(&self) -> &SourceId {
        &self.id
    }

    async fn try_lead(&self) -> Result<bool> {
        let session = self.connection.session;
        self.ask(|server| *server.leader.get_or_insert(session) == session).await
    }

    async fn is_led(&self) -> Result<bool> {
        self.ask(|server| server.leader.is_some()).await
    }

    async fn open_work_session(&self) -> Result<Self> {
        let new = Self::connect(&self.connection.server, &self.connection.process, &self.name).await?;
        let replace = |server: &mut Server| {
            server.end_work();
            server.work_session = Some(new.connection.session);
        };
        self.ask(replace).await.map(|()| new)
    }

    async fn heartbeat(&self) -> Result<Heartbeat> {
        self.ask(|Server { database, .. }| Heartbeat {
            flushed: database.flushed(),
            now: database.now(),
            transactions: format!("{:?}", database.visibility()),
        })
        .await
    }

    /// The simulated fingerprint covers every table.
    fn watch_tables(&self, _: &Mapping) {}

    async fn fingerprint(&self) -> Result<Fingerprint> {
        self.ask(|server| server.database.schema.fingerprint.clone()).await
    }

    async fn schema(&self) -> Result<Schema> {
        self.ask(|server| server.database.catalog()).await
    }

    async fn plan(&self, schema: &Schema, mapping: &Mapping, previous: &Plan) -> Result<Plan> {
        let derived = &mut self.connection.server.borrow_mut().derived;
        derived.take_if(|(fingerprint, from, _)| *fingerprint != schema.fingerprint || from != previous);
        let plan = || derive(schema, mapping, self.name.as_str(), previous);
        Ok(derived.get_or_insert_with(|| (schema.fingerprint.clone(), previous.clone(), plan())).2.clone())
    }

    /// The simulated mapping has no filter.
    async fn refuse_changing_filters(&self, _: &Plan, _: &Schema) -> Result<()> {
        Ok(())
    }

    fn table_obstacles(&self, plan: &Plan, schema: &Schema, purpose: Purpose) -> Vec<Finding> {
        table_obstacles(plan, schema, purpose, "walgraph", &self.name)
    }

    /// The simulated server has no setting that could be wrong.
    async fn obstacles_to_following(&self, _: &Plan, _: &Schema, _: bool) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    async fn publish(&self, plan: &Plan, schema: &Schema) -> Result<Publishing> {
        let changes = publication_changes(schema, plan);
        for change in &changes {
            let (PublicationChange::Add(name) | PublicationChange::Remove(name)) = change;
            let edit = |schema: &mut Schema, number: u32| {
                let is_added = matches!(change, PublicationChange::Add(_)) && schema.publication.is_some();
                let membership = Membership { version: number.to_string(), listed: true, filtered: false };
                if let Some(leaf) =
                    schema.tables.iter_mut().flat_map(|it| &mut it.leaves).find(|it| it.name == **name)
                {
                    leaf.membership = is_added.then_some(membership);
                }
            };
            self.ask(|server| server.database.alter(edit)).await?;
        }
        Ok(Publishing { has_tried: !changes.is_empty(), retry_in: None })
    }

    /// Every simulated table has a replica identity.
    async fn unpublish_unsafe_tables(&self) -> Result<()> {
        self.ask(|_| ()).await
    }

    async fn slot_status(&self) -> Result<Option<SlotStatus>> {
        self.ask(|server| server.slot().map(|slot| slot.status)).await
    }

    async fn resume(&mut self, history: History, high_water: Lsn, schema: &Schema) -> Result<Resumption> {
        self.ask(|server| server.log_state(schema).resumption(history, None, high_water)).await
    }

    async fn reset_log(&self, _: bool) -> Result<()> {
        self.ask(|server| server.slot = None).await?;
        let create = |schema: &mut Schema, number| {
            let new =
                Publication { oid: Oid(number), editable: true, owned: true, sends_every_operation: true };
            schema.publication.get_or_insert(new);
        };
        self.ask(|Server { database, .. }| {
            if database.schema.publication.is_none() {
                database.alter(create);
            }
        })
        .await
    }

    async fn create_slot(&mut self, schema: &Schema) -> Result<(SimulatedSnapshot, History)> {
        let publication =
            schema.publication.as_ref().ok_or_else(|| Kind::Outdated.because("no publication"))?.oid;
        let create = |Server { database, slot, .. }: &mut Server| {
            let lsn = database.unfinished.is_empty().then(|| database.flush())?;
            *slot = Some(SimulatedSlot { confirmed: lsn, is_invalidated: false });
            let position = Position { lsn, current_at: database.now(), ..Position::default() };
            Some((
                self.take_snapshot(database),
                History::Followed { timeline: TIMELINE, publication, position },
            ))
        };
        loop {
            // As in PostgreSQL, a new slot waits for the transactions that are open.
            match self.ask(create).await? {
                Some(created) => return Ok(created),
                None => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    }

    async fn stream(
        &mut self,
        history: History,
        schema: &Schema,
        _: usize,
    ) -> Result<(SimulatedStream, Lsn)> {
        let open = |server: &mut Server| {
            let start =
                server.log_state(schema).stream_start(history).map_err(|gap| Kind::Outdated.because(gap))?;
            Ok((SimulatedStream::new(&self.connection, &server.database, start, true), start))
        };
        self.ask(open).await?
    }

    async fn close_stream(&self, _: SimulatedStream, _: Option<Lsn>) -> Result<()> {
        self.ask(|_| ()).await
    }

    async fn copy_stream(&self, _: usize) -> Result<SimulatedStream> {
        let copy = |it: &mut Server| {
            Some(SimulatedStream::new(&self.connection, &it.database, it.slot?.confirmed, false))
        };
        self.ask(copy).await?.ok_or_else(|| Kind::Outdated.because("there is no slot"))
    }

    async fn signal(&self, signal: &Signal) -> Result<SignalReceipt> {
        let emit = |Server { database, .. }: &mut Server, signal: Signal| {
            let xid = database.begin();
            database.log_event(xid, Event::Signal(signal));
            let receipt = SignalReceipt { lsn: database.commit(xid), at: database.now() };
            database.finish(xid);
            receipt
        };
        self.ask(|server| emit(server, signal.clone())).await?;
        self.ask(|server| emit(server, Signal::default())).await
    }

    /// The simulated application sends no signals.
    async fn is_signal_authorized(&self, _: Xid) -> Result<bool> {
        self.ask(|_| true).await
    }

    async fn forget_signal(&self, _: Xid) -> Result<()> {
        self.ask(|_| ()).await
    }

    async fn visibility(&self) -> Result<Visibility> {
        self.ask(|server| server.database.visibility()).await
    }

    async fn open_writers(&self, tables: &[&Table]) -> Result<Vec<OpenWriter>> {
        self.ask(|server| {
            let writers = server
                .database
                .unfinished
                .iter()
                .filter(|(_, it)| tables.iter().any(|table| it.tables.contains(&table.oid)));
            writers.map(|(&xid, _)| OpenWriter { xid: Xid(xid), pid: None }).collect()
        })
        .await
    }

    async fn snapshot(&self) -> Result<SimulatedSnapshot> {
        self.ask(|server| self.take_snapshot(&server.database)).await
    }

    async fn chunk_reader(&self) -> Result<SimulatedReader> {
        self.ask(|_| SimulatedReader::new(self.connection.clone())).await
    }

    /// A row counts as 16 KiB, so that only some tables are small.
    async fn leaves_within(&self, leaves: &[Oid], bytes: u64) -> Result<HashSet<Oid>> {
        self.ask(|Server { database, .. }| {
            let small = database.schema.tables.iter().flat_map(|table| {
                let rows = &database.rows[&table.oid];
                table.leaves.iter().filter(move |leaf| {
                    rows.iter().filter(|it| is_in_scope(&it.values, &leaf.scope)).count() as u64
                        <= bytes >> 14
                })
            });
            small.map(|leaf| leaf.oid).filter(|oid| leaves.contains(oid)).collect()
        })
        .await
    }

    async fn estimate_rows(&self, table: &Table, _: Option<Oid>) -> Result<u64> {
        self.ask(|server| server.database.rows.get(&table.oid).map_or(0, |rows| rows.len() as u64)).await
    }

    /// The simulated mapping has no filter. Of the rows with a key, it postpones some at random.
    async fn look_up(&self, _: &Schema, requests: &[LookUp<'_>], _: usize) -> Result<LookedUp> {
        let find = |database: &Database, &LookUp { part, unknown, .. }: &LookUp| {
            let identity = part.identity_columns();
            let wanted = BTreeSet::from_iter(unknown.iter().map(|row| RowKey::of(row, &identity)));
            let mut rows = rows_of(part, &database.visible_rows(database.schema.table(part.oid)?.oid));
            rows.retain(|row| wanted.contains(&RowKey::of(row, &identity)));
            let fitting = if part.key.is_some() { fastrand::usize(1..5).min(rows.len()) } else { rows.len() };
            Some(Found { postponed: rows.split_off(fitting), rows, ..Found::default() })
        };
        let look_up = |Server { database, .. }: &mut Server| {
            let found = requests.iter().map(|request| find(database, request)).collect::<Option<_>>()?;
            Some(LookedUp { found, visibility: Some(database.visibility()) })
        };
        self.ask(look_up).await?.ok_or_else(|| Kind::Outdated.because("the table is gone"))
    }

    async fn flush_log(&self) -> Result<Lsn> {
        self.ask(|server| server.database.flush()).await
    }
}

pub struct SimulatedSnapshot {
    connection: Connection,
    baseline: Baseline,
    schema: Schema,
    rows: BTreeMap<Oid, Vec<Values>>,
}

impl Snapshot for SimulatedSnapshot {
    fn baseline(&self) -> &Baseline {
        &self.baseline
    }

    async fn schema(&self) -> Result<Schema> {
        self.connection.ask(|_| self.schema.clone()).await
    }

    async fn read(
        &self,
        _: &Schema,
        part: &PartPlan,
        limits: ReadLimits,
        take: impl AsyncFn(Vec<Row>) -> Result<()>,
    ) -> Result<Option<OversizedRow>> {
        for batch in rows_of(part, &self.rows[&part.oid]).chunks(limits.batch.rows) {
            take(self.connection.ask(|_| batch.to_vec()).await?).await?;
        }
        Ok(None)
    }
}
