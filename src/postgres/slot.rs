//! The replication slot, and the connection that creates and reads it.

use std::time::Duration;

use pgwire_replication::{ReplicationClient, ReplicationConfig};
use serde::Deserialize;

use super::session::{APPLICATION_NAME, PINNED_SETTINGS, within};
use super::{Server, Session, Snapshot, Stream, quote};
use crate::change::Lsn;
use crate::config::InstanceName;
use crate::error::{Kind, Result};
use crate::value;

const START_LIMIT: Duration = Duration::from_secs(60);

#[derive(Debug, Deserialize)]
pub struct Slot {
    /// A physical slot has none.
    pub database: Option<String>,
    pub plugin: Option<String>,
    /// Not there while the slot is being created.
    pub confirmed: Option<Lsn>,
    pub invalidated: bool,
    pub active: bool,
    pub retained_bytes: Option<i64>,
}

impl Slot {
    /// Slots are the cluster's, so the name may be in use for something else.
    pub fn serves(&self, server: &Server) -> bool {
        self.database.as_ref() == Some(&server.id.database) && self.plugin.as_deref() == Some("pgoutput")
    }
}

impl Session {
    pub async fn slot(&self, name: &InstanceName) -> Result<Option<Slot>> {
        let query = "SELECT database, plugin, confirmed_flush_lsn AS confirmed, active,
                coalesce(wal_status = 'lost', false) OR to_jsonb(slot) ->> 'invalidation_reason' IS NOT NULL AS invalidated,
                CASE WHEN NOT pg_is_in_recovery() THEN (pg_current_wal_lsn() - restart_lsn)::int8 END AS retained_bytes
            FROM pg_replication_slots slot WHERE slot_name = $1";
        self.row(query, &[name.as_str()]).await
    }

    /// Ends what an earlier walgraph left reading the slot. Only for the process that leads.
    pub async fn free_slot(&self, name: &InstanceName) -> Result<()> {
        let query = "SELECT pg_terminate_backend(pid, 10000) FROM pg_replication_slots
            JOIN pg_stat_activity ON pid = active_pid
            WHERE slot_name = $1 AND application_name = $2 AND usename = session_user";
        self.value::<Option<bool>>(query, &[name.as_str(), APPLICATION_NAME]).await.map(drop)
    }

    pub async fn drop_slot(&self, name: &InstanceName) -> Result<()> {
        self.free_slot(name).await?;
        let query = "SELECT count(pg_drop_replication_slot(slot_name)) FROM pg_replication_slots WHERE slot_name = $1";
        self.value::<u64>(query, &[name.as_str()]).await.map(drop)
    }
}

/// A replication connection that has not begun to stream.
pub struct Replication {
    client: ReplicationClient,
    slot: String,
    name: InstanceName,
    pub timeline: u32,
}

impl Replication {
    /// For the instance's own slot.
    pub async fn connect(session: &Session, name: &InstanceName) -> Result<Self> {
        Self::open(session, name, name.to_string()).await
    }

    /// For a copy of the instance's slot, which lasts as long as the connection and waits for no writer.
    pub async fn to_copy(session: &Session, name: &InstanceName) -> Result<Self> {
        let copy = format!("walgraph_verify_{:016x}", fastrand::u64(..));
        let mut replication = Self::open(session, name, copy.clone()).await?;
        replication
            .command(&format!("SELECT pg_copy_logical_replication_slot('{name}', '{copy}', true)"))
            .await?;
        Ok(replication)
    }

    async fn open(session: &Session, name: &InstanceName, slot: String) -> Result<Self> {
        let endpoint = session.endpoint.clone();
        let password = endpoint.password.unwrap_or_default();
        // Unlike a publication, a slot may start with a digit, which the command's grammar wants quoted.
        let mut config = ReplicationConfig::new(
            endpoint.host,
            endpoint.user,
            password,
            endpoint.database,
            quote(&slot),
            name.as_str(),
        )
        .with_port(endpoint.port)
        .with_tls(endpoint.tls)
        .with_application_name(APPLICATION_NAME)
        .with_status_interval(Duration::from_millis(200))
        .with_wakeup_interval(Duration::from_secs(2))
        // This queue counts messages. The one after it counts bytes.
        .with_buffer_size(4);
        config.options = endpoint.options;
        let mut client = ReplicationClient::connect_gated(config).await?;
        let timeline = within(START_LIMIT, async { Ok(client.identify_system().await?.timeline) }).await?;
        let mut replication = Self { client, slot, name: name.clone(), timeline };
        // With this time-out the server frees the slot of a frozen process, and shows it in the slot's state.
        replication.command(&format!("{PINNED_SETTINGS}; SET wal_sender_timeout = '20s'")).await?;
        Ok(replication)
    }

    async fn command(&mut self, command: &str) -> Result<()> {
        within(START_LIMIT, async { Ok(self.client.simple_query(command).await.map(drop)?) }).await
    }

    /// Creates the slot, and returns where its stream starts with the snapshot of just that point.
    /// Fails with a conflict if open writers hold it up for longer than `patience`.
    pub async fn create_slot(
        &mut self,
        session: &Session,
        server: &Server,
        patience: Duration,
    ) -> Result<Snapshot> {
        self.command(&format!("SET lock_timeout = {}", patience.as_millis())).await?;
        let options =
            if server.version >= 170_000 { "(SNAPSHOT 'export', FAILOVER)" } else { "EXPORT_SNAPSHOT" };
        let command = format!("CREATE_REPLICATION_SLOT {} LOGICAL pgoutput {options}", quote(&self.slot));
        let rows =
            within(START_LIMIT + patience * 4, async { Ok(self.client.simple_query(&command).await?) })
                .await?;
        let field = |index: usize| Some(value::text(rows.first()?.get(index)?.as_ref()?));
        let (Some(Ok(start)), Some(exported)) = (field(1).map(|lsn| lsn.parse()), field(2)) else {
            return Err(Kind::Refused.because("PostgreSQL made the slot, but exported no snapshot"));
        };
        Snapshot::of_slot(session, &exported, start).await
    }

    /// Streams from where the slot was last confirmed.
    pub async fn start(mut self, queue_bytes: usize) -> Result<Stream> {
        self.command("SET lock_timeout = 0").await?;
        self.client.start().await?;
        within(START_LIMIT, async { Ok(self.client.wait_started().await?) }).await?;
        Ok(Stream::new(self.client, &self.name, queue_bytes))
    }
}
