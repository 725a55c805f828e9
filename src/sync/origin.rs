//! The start of a graph that is made without Neo4j: a snapshot, and the checkpoint that goes with it.

use tokio_util::sync::CancellationToken;

use super::check;
use super::daemon::lead_or_refuse;
use super::finding::refuse_if_any;
use super::publishing::publication_changes;
use super::slot::create_slot;
use crate::change::{Checkpoint, History, Model, Position};
use crate::config::Settings;
use crate::error::{Error, Kind, Result};
use crate::plan::Plan;
use crate::postgres::{Replication, Server, Session, Snapshot, SourceAddress};
use crate::schema::Schema;

pub struct Origin {
    pub session: Session,
    pub snapshot: Snapshot,
    /// As the snapshot sees it.
    pub schema: Schema,
    pub model: Model,
    pub checkpoint: Checkpoint,
}

impl Origin {
    /// It leaves nothing in the source.
    pub async fn take(settings: &Settings, address: &SourceAddress) -> Result<Self> {
        let session = Session::connect(address).await?;
        let snapshot = Snapshot::take(&session).await?;
        Self::at(snapshot, session, settings).await
    }

    /// Makes the publication and the slot, and takes them away again unless `work` succeeds.
    pub async fn with_slot<T>(
        settings: &Settings,
        address: &SourceAddress,
        stop: &CancellationToken,
        work: impl AsyncFnOnce(Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let (name, session) = (&settings.name, Session::connect(address).await?);
        let (server, schema) = (session.server().await?, session.schema(name).await?);
        refuse_to_follow(&session, &server, &schema, settings).await?;
        // Not `session`: one that leads ends if it is idle.
        let leader = session.another().await?;
        lead_or_refuse(&leader, name).await?;
        if session.slot(name).await?.is_some() {
            return Err(Kind::Refused.because(format!("there is a slot named {name} already")).remedy(format!(
                "choose another --name; or, if no graph needs it, SELECT pg_drop_replication_slot('{name}');"
            )));
        }
        let attempt = Box::pin(async { work(Self::begin(leader, &server, settings).await?).await });
        let outcome = stop.run_until_cancelled(attempt).await.transpose();
        if !matches!(outcome, Ok(Some(_))) {
            let undo = async {
                // If a daemon has started meanwhile, they are its own.
                lead_or_refuse(&session, name).await?;
                session.drop_slot(name).await?;
                if schema.publication.is_none() { session.drop_publication(name).await } else { Ok(()) }
            };
            undo.await.unwrap_or_else(|error: Error| tracing::warn!("the slot {name} may be left: {error}"));
        }
        outcome
    }

    async fn begin(leader: Session, server: &Server, settings: &Settings) -> Result<Self> {
        let (name, session) = (&settings.name, leader.another().await?);
        if session.schema(name).await?.publication.is_none() {
            session.create_publication(name, server).await?;
        }
        let schema = session.schema(name).await?;
        let plan = session.plan(&schema, &settings.mapping, name, &Plan::default()).await?;
        for change in publication_changes(&schema, &plan) {
            change.make(&session, name).await?;
        }
        let mut replication = Replication::connect(&session, name).await?;
        let snapshot = create_slot(&mut replication, &session, server, name).await?;
        let position = Position {
            lsn: snapshot.baseline.until,
            current_at: session.pulse().await?.now,
            ..Position::default()
        };
        let mut origin = Self::at(snapshot, session, settings).await?;
        let Self { schema, model, checkpoint, .. } = &mut origin;
        let gone = || Kind::Outdated.because(format!("the publication {name} was dropped"));
        let publication = schema.publication.as_ref().ok_or_else(gone)?.oid;
        checkpoint.history = History::Followed { timeline: replication.timeline, publication, position };
        for table in schema.tables.iter().filter(|table| model.plan.has(&table.name) && !table.is_published())
        {
            checkpoint.ledger.distrust(&table.name, "it is not in the publication yet");
        }
        Ok(origin)
    }

    async fn at(snapshot: Snapshot, session: Session, settings: &Settings) -> Result<Self> {
        let Settings { name, mapping, .. } = settings;
        let (server, schema) = (session.server().await?, snapshot.schema(name).await?);
        let plan = session.plan(&schema, mapping, name, &Plan::default()).await?;
        check::refuse_misfit(&plan, mapping)?;
        refuse_if_any(&check::of_reading(&plan, &schema, &server, name))?;
        let model = Model::new(mapping, plan, &schema);
        Ok(Self { session, snapshot, schema, model, checkpoint: Checkpoint::new(server.id) })
    }
}

async fn refuse_to_follow(
    session: &Session,
    server: &Server,
    schema: &Schema,
    settings: &Settings,
) -> Result<()> {
    let Settings { name, mapping, .. } = settings;
    mapping.require_live()?;
    let mut plan = session.plan(schema, mapping, name, &Plan::default()).await?;
    plan.mistakes.extend(session.unsteady_filters(&plan, schema).await?);
    check::refuse_misfit(&plan, mapping)?;
    let mut findings = check::of_server(session, server, schema, name).await?;
    findings.extend(check::of_following(&plan, schema, server, name));
    refuse_if_any(&findings)?;
    check::replication(session, server, name).await
}
