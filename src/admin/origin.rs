//! The start of a graph that is made without Neo4j: a snapshot, and the checkpoint that goes with it.

use tokio_util::sync::CancellationToken;

use crate::config::Settings;
use crate::engine::{
    Checkpoint, History, Model, Purpose, Snapshot as _, Source, lead_or_refuse, refuse_if_any,
    refuse_wrong_mapping,
};
use crate::error::{Error, Kind, Result};
use crate::plan::Plan;
use crate::postgres::{PostgresSource, Snapshot, SourceAddress, publication_changes};
use crate::schema::Schema;

pub struct Origin {
    pub source: PostgresSource,
    pub snapshot: Snapshot,
    /// The catalog as the snapshot sees it.
    pub schema: Schema,
    pub model: Model,
    pub checkpoint: Checkpoint,
}

impl Origin {
    /// Takes a snapshot, and leaves nothing in the source.
    pub async fn take(settings: &Settings, address: &SourceAddress) -> Result<Self> {
        let source = PostgresSource::connect(address, &settings.name).await?;
        let snapshot = source.snapshot().await?;
        Self::at(snapshot, History::Unfollowed, source, settings).await
    }

    /// Makes the publication and the slot, and takes them away again unless `work` succeeds.
    pub async fn with_slot<T>(
        settings: &Settings,
        address: &SourceAddress,
        stop: &CancellationToken,
        work: impl AsyncFnOnce(Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let (name, source) = (&settings.name, PostgresSource::connect(address, &settings.name).await?);
        let schema = source.schema().await?;
        refuse_to_follow(&source, &schema, settings).await?;
        // Another session takes the lead, since one that leads ends if it is idle.
        let leader = source.another().await?;
        lead_or_refuse(name, &leader).await?;
        if source.slot_status().await?.is_some() {
            return Err(Kind::Refused.because(format!("there is a slot named {name} already")).remedy(format!(
                "choose another --name; or, if no graph needs it, SELECT pg_drop_replication_slot('{name}');"
            )));
        }
        let attempt = Box::pin(async { work(Self::at_new_slot(leader, settings).await?).await });
        let outcome = stop.run_until_cancelled(attempt).await.transpose();
        if !matches!(outcome, Ok(Some(_))) {
            let undo = async {
                // If a daemon has started meanwhile, the slot and the publication are its own.
                lead_or_refuse(name, &source).await?;
                source.session().drop_slot(name).await?;
                if schema.publication.is_none() {
                    source.session().drop_publication(name).await
                } else {
                    Ok(())
                }
            };
            undo.await.unwrap_or_else(|error: Error| {
                tracing::warn!(
                    "cannot remove the slot {name}, so it may still keep the source's WAL: {error}"
                )
            });
        }
        outcome
    }

    async fn at_new_slot(leader: PostgresSource, settings: &Settings) -> Result<Self> {
        let mut source = leader.another().await?;
        source.reset_log(false).await?;
        let schema = source.schema().await?;
        let plan = source.plan(&schema, &settings.mapping, &Plan::default()).await?;
        for change in publication_changes(&schema, &plan) {
            source.session().change_publication(&settings.name, &change).await?;
        }
        let (snapshot, history) = source.create_slot(&schema).await?;
        // No stream follows, so the connection that made the slot ends here.
        let mut origin = Self::at(snapshot, history, source.another().await?, settings).await?;
        let Self { schema, model, checkpoint, .. } = &mut origin;
        for table in schema.tables.iter().filter(|table| model.plan.has(&table.name) && !table.is_published())
        {
            checkpoint.tables.mark_for_resync(&table.name, "it is not in the publication yet");
        }
        Ok(origin)
    }

    async fn at(
        snapshot: Snapshot,
        history: History,
        source: PostgresSource,
        settings: &Settings,
    ) -> Result<Self> {
        let (schema, mapping) = (snapshot.schema().await?, &settings.mapping);
        let plan = source.plan(&schema, mapping, &Plan::default()).await?;
        refuse_wrong_mapping(&plan, mapping)?;
        refuse_if_any(&source.table_obstacles(&plan, &schema, Purpose::Read))?;
        let checkpoint = Checkpoint { history, ..Checkpoint::new(source.id().clone()) };
        Ok(Self { source, snapshot, model: Model::new(mapping, plan, &schema), schema, checkpoint })
    }
}

async fn refuse_to_follow(source: &PostgresSource, schema: &Schema, settings: &Settings) -> Result<()> {
    settings.mapping.require_live()?;
    let plan = source.plan(schema, &settings.mapping, &Plan::default()).await?;
    refuse_wrong_mapping(&plan, &settings.mapping)?;
    refuse_if_any(&source.obstacles_to_following(&plan, schema, false).await?)
}
