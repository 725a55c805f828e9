//! Puts off the indexes that no row needs yet, so that a wide schema is ready in seconds.
//!
//! Neo4j takes tens of milliseconds for each index, and then plans all statements anew. So an index that is put off is
//! made before the first row that needs it, or else while nothing is being written.

use std::cell::Cell;
use std::collections::{BTreeSet, HashSet};
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::workers::Workers;
use crate::error::Result;
use crate::neo4j::{Index, despite_conflicts};
use crate::plan::PartPlan;

/// How long nothing must have been written before indexes are made that no row needs yet.
const QUIET: Duration = Duration::from_secs(3);
/// How many of those are made at a time. A change that arrives meanwhile waits for them.
const IDLE_BATCH: usize = 16;

pub struct DeferredIndexes {
    /// Locked while some are being made, so that a second worker waits for them too.
    indexes: Mutex<BTreeSet<Index>>,
    last_write: Cell<Instant>,
}

impl DeferredIndexes {
    pub fn new(indexes: impl IntoIterator<Item = Index>) -> Self {
        Self { indexes: Mutex::new(indexes.into_iter().collect()), last_write: Cell::new(Instant::now()) }
    }

    /// Makes those indexes of these parts that `is_needed` accepts.
    pub async fn make_for(
        &self,
        workers: &Workers<'_>,
        parts: impl IntoIterator<Item = &PartPlan>,
        is_needed: impl Fn(&Index) -> bool,
    ) -> Result<()> {
        self.last_write.set(Instant::now());
        let mut deferred = self.indexes.lock().await;
        if deferred.is_empty() {
            return Ok(());
        }
        let tokens = HashSet::from_iter(parts.into_iter().flat_map(Index::tokens_of));
        let needed =
            Vec::from_iter(deferred.iter().filter(|it| it.is_on_any(&tokens) && is_needed(it)).cloned());
        make(workers, &needed, &mut deferred).await
    }

    /// Makes a few indexes, unless rows were written lately.
    pub async fn make_some_if_idle(&self, workers: &Workers<'_>) -> Result<()> {
        let mut deferred = self.indexes.lock().await;
        if deferred.is_empty() || self.last_write.get().elapsed() < QUIET {
            return Ok(());
        }
        make(workers, &Vec::from_iter(deferred.iter().take(IDLE_BATCH).cloned()), &mut deferred).await?;
        if deferred.is_empty() {
            tracing::info!("the postponed indexes are made");
        }
        Ok(())
    }
}

async fn make(workers: &Workers<'_>, indexes: &[Index], deferred: &mut BTreeSet<Index>) -> Result<()> {
    if indexes.is_empty() {
        return Ok(());
    }
    let create = async || workers.graph().create_indexes(Some(workers.claim()), indexes).await;
    Box::pin(despite_conflicts(create)).await?;
    indexes.iter().for_each(|index| _ = deferred.remove(index));
    Ok(())
}
