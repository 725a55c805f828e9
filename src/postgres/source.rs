//! PostgreSQL as the engine's source.

use std::collections::HashSet;
use std::time::Duration;

use super::read::chunk::ChunkReader;
use super::replication::history::begin_history;
use super::replication::slot::Replication;
use super::replication::stream::Stream;
use super::{Server, Session, Snapshot, SourceAddress, checks};
use crate::change::{Lsn, Signal, Visibility, Xid};
use crate::config::InstanceName;
use crate::engine::status::SlotStatus;
use crate::engine::{
    Finding, Heartbeat, History, LookUp, LookedUp, OpenWriter, Publishing, Purpose, Resumption,
    SignalReceipt, Source, SourceId,
};
use crate::error::{Kind, Result};
use crate::plan::{Mapping, Plan};
use crate::schema::{Fingerprint, Oid, Schema, Table};
use crate::value::HashKey;

pub struct PostgresSource {
    session: Session,
    server: Server,
    name: InstanceName,
    /// The connection that has looked at the slot or made it, and will stream it.
    replication: Option<Replication>,
}

impl PostgresSource {
    pub async fn connect(address: &SourceAddress, name: &InstanceName) -> Result<Self> {
        Self::on(Session::connect(address).await?, name).await
    }

    async fn on(session: Session, name: &InstanceName) -> Result<Self> {
        Ok(Self { server: session.server().await?, session, name: name.clone(), replication: None })
    }

    /// Opens a further session with the same server.
    pub async fn another(&self) -> Result<Self> {
        Self::on(self.session.another().await?, &self.name).await
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// What keeps the server as a whole from streaming.
    pub async fn server_obstacles(&self, schema: &Schema) -> Result<Vec<Finding>> {
        let (slot, tells_positions) =
            (self.session.slot(&self.name).await?, self.session.tells_positions().await?);
        Ok(checks::of_server(&self.server, tells_positions, slot, schema, &self.name))
    }

    /// Checks that the role may replicate. Only trying tells: a managed service lets a role replicate whose flags say
    /// that it may not.
    pub async fn try_replication(&self) -> Result<()> {
        Replication::connect(&self.session, &self.name).await.map(drop).map_err(|error| match error.kind {
            Kind::Forbidden => error.remedy(self.server.service.replication_grant(&self.server.role)),
            _ => error,
        })
    }

    async fn take_replication(&mut self) -> Result<Replication> {
        match self.replication.take() {
            Some(replication) => Ok(replication),
            None => Replication::connect(&self.session, &self.name).await,
        }
    }
}

impl Source for PostgresSource {
    type Snapshot = Snapshot;
    type Reader = ChunkReader;
    type Stream = Stream;

    fn id(&self) -> &SourceId {
        &self.server.id
    }

    fn hash_key(&self) -> Option<&HashKey> {
        self.session.hash_key()
    }

    async fn try_lead(&self) -> Result<bool> {
        self.session.try_lead(&self.name).await
    }

    async fn is_led(&self) -> Result<bool> {
        self.session.is_led(&self.name).await
    }

    async fn open_work_session(&self) -> Result<Self> {
        Self::on(self.session.open_work_session(&self.name).await?, &self.name).await
    }

    async fn heartbeat(&self) -> Result<Heartbeat> {
        self.session.heartbeat().await
    }

    fn watch_tables(&self, mapping: &Mapping) {
        self.session.watch_tables(mapping);
    }

    async fn fingerprint(&self) -> Result<Fingerprint> {
        self.session.fingerprint(&self.name).await
    }

    async fn schema(&self) -> Result<Schema> {
        self.session.schema(&self.name).await
    }

    async fn plan(&self, schema: &Schema, mapping: &Mapping, previous: &Plan) -> Result<Plan> {
        self.session.plan(schema, mapping, &self.name, previous).await
    }

    async fn refuse_changing_filters(&self, plan: &Plan, schema: &Schema) -> Result<()> {
        let mut judged = plan.clone();
        judged.mistakes = self.session.mutable_expressions(plan, schema).await?;
        judged.refuse_mistakes()
    }

    fn table_obstacles(&self, plan: &Plan, schema: &Schema, purpose: Purpose) -> Vec<Finding> {
        let mut findings = checks::of_tables(plan, schema, purpose, &self.server.role, &self.name);
        if purpose == Purpose::Follow {
            findings.splice(..0, checks::of_missing_publication(plan, schema, &self.server, &self.name));
        }
        findings
    }

    async fn obstacles_to_following(
        &self,
        plan: &Plan,
        schema: &Schema,
        was_followed: bool,
    ) -> Result<Vec<Finding>> {
        self.refuse_changing_filters(plan, schema).await?;
        let mut findings = self.server_obstacles(schema).await?;
        if !was_followed && self.slot_status().await?.is_none() {
            findings.extend(self.table_obstacles(plan, schema, Purpose::Follow));
        }
        if findings.is_empty() {
            self.try_replication().await?;
        }
        Ok(findings)
    }

    async fn publish(&self, plan: &Plan, schema: &Schema) -> Result<Publishing> {
        self.session.align_publication(&self.name, plan, schema).await
    }

    async fn unpublish_unsafe_tables(&self) -> Result<()> {
        self.session.unpublish_unsafe_tables(&self.name).await
    }

    async fn slot_status(&self) -> Result<Option<SlotStatus>> {
        Ok(self.session.slot(&self.name).await?.filter(|slot| slot.serves(&self.server)).map(|it| it.status))
    }

    async fn resume(&mut self, history: History, high_water: Lsn, schema: &Schema) -> Result<Resumption> {
        self.session.free_slot(&self.name).await?;
        let replication = self.replication.insert(Replication::connect(&self.session, &self.name).await?);
        let promoted_at = match history {
            History::Followed { timeline, .. } => replication.end_of(timeline).await?,
            _ => None,
        };
        let state = self.session.log_state(&self.name, replication.timeline, schema).await?;
        Ok(state.resumption(history, promoted_at, high_water))
    }

    async fn reset_log(&self, was_followed: bool) -> Result<()> {
        self.session.drop_slot(&self.name).await?;
        self.session.await_end_of_restore(&self.name, was_followed).await?;
        if self.session.published_count(&self.name).await?.is_none() {
            self.session.create_publication(&self.name, &self.server).await?;
        }
        Ok(())
    }

    async fn create_slot(&mut self, schema: &Schema) -> Result<(Snapshot, History)> {
        let replication = self.take_replication().await?;
        begin_history(self.replication.insert(replication), (&self.session, &self.server, &self.name), schema)
            .await
    }

    async fn stream(
        &mut self,
        history: History,
        schema: &Schema,
        queue_bytes: usize,
    ) -> Result<(Stream, Lsn)> {
        let replication = self.take_replication().await?;
        let timeline = replication.timeline;
        let stream = replication.start(queue_bytes).await?;
        // Only now that we hold the slot can no one else move it.
        let start = self.session.log_state(&self.name, timeline, schema).await?.stream_start(history);
        Ok((stream, start.map_err(|gap| Kind::Outdated.because(gap))?))
    }

    async fn close_stream(&self, stream: Stream, confirmed: Option<Lsn>) -> Result<()> {
        while self.session.slot(&self.name).await?.is_some_and(|slot| slot.confirmed < confirmed) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        drop(stream);
        self.session.free_slot(&self.name).await
    }

    async fn copy_stream(&self, queue_bytes: usize) -> Result<Stream> {
        Replication::to_copy(&self.session, &self.name).await?.start(queue_bytes).await
    }

    async fn signal(&self, signal: &Signal) -> Result<SignalReceipt> {
        self.session.signal(&self.name, signal).await
    }

    async fn is_signal_authorized(&self, transaction: Xid) -> Result<bool> {
        self.session.has_ticket(&self.name, transaction).await
    }

    async fn forget_signal(&self, transaction: Xid) -> Result<()> {
        self.session.remove_tickets(&self.name, Some(transaction)).await
    }

    async fn visibility(&self) -> Result<Visibility> {
        self.session.visibility().await
    }

    async fn open_writers(&self, tables: &[&Table]) -> Result<Vec<OpenWriter>> {
        let leaves = tables.iter().flat_map(|table| &table.leaves);
        self.session.writers(Some(&Vec::from_iter(leaves.map(|leaf| leaf.oid)))).await
    }

    async fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::take(&self.session, &self.name).await
    }

    async fn chunk_reader(&self) -> Result<ChunkReader> {
        ChunkReader::connect(&self.session, &self.name).await
    }

    async fn estimate_rows(&self, table: &Table, partition: Option<Oid>) -> Result<u64> {
        let estimate = async {
            let Some(partition) = partition else { return self.session.approximate_count(table).await };
            let leaves = table.leaves.iter().filter(|leaf| leaf.oid == partition).cloned().collect();
            Ok(self.session.extent(&Table { leaves, ..table.clone() }).await?.estimated_rows)
        };
        Ok(self.session.unless_locked(estimate).await?.unwrap_or_default())
    }

    async fn leaves_within(&self, leaves: &[Oid], bytes: u64) -> Result<HashSet<Oid>> {
        // Another access method may keep its rows elsewhere.
        let query =
            "SELECT coalesce(json_agg(class.oid::int8), '[]') FROM json_array_elements_text($1::json) leaf
            JOIN pg_class class ON class.oid = leaf::oid JOIN pg_am method ON method.oid = class.relam
            WHERE method.amname = 'heap' AND pg_relation_size(leaf::oid) <= $2::text::int8";
        let leaves = serde_json::json!(leaves).to_string();
        Ok(self
            .session
            .unless_locked(self.session.value(query, &[&leaves, &bytes.to_string()]))
            .await?
            .unwrap_or_default())
    }

    async fn look_up(&self, schema: &Schema, requests: &[LookUp<'_>], max_bytes: usize) -> Result<LookedUp> {
        self.session.look_up(schema, requests, max_bytes).await
    }

    async fn flush_log(&self) -> Result<Lsn> {
        self.session.flush_log().await
    }
}
