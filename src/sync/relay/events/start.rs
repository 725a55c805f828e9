//! Gives the graph the dump's plan, and finds where it stands in each partition.

use std::collections::BTreeSet;

use super::{Events, rejection};
use crate::change::{Bookmark, Bookmarks, Checkpoint, History, Model, Partition, SourceId};
use crate::debezium::RESYNC;
use crate::error::{Kind, Result};
use crate::neo4j::{Claim, Graph};
use crate::plan::Plan;
use crate::sync::destination::Destination;
use crate::sync::finding::refuse_if_any;
use crate::sync::mirror::Mirror;
use crate::sync::relay::post::Post;
use crate::sync::workers::Company;

pub async fn partitions(post: &Post<'_>, events: &Events) -> Result<Vec<Partition>> {
    Ok(events.topics.partitions(post.cluster.topics().await?, post.daemon.name()))
}

pub async fn open<'a>(post: &Post<'a>, graph: Graph, events: &Events) -> Result<(Mirror<'a>, Vec<Bookmark>)> {
    let (daemon, source) = (post.daemon, SourceId::of_debezium(&events.topics.to_string()));
    let (mut mirror, is_stored) =
        Mirror::new(daemon, graph, Claim::whole(daemon.name()), &Checkpoint::new(source.clone())).await?;
    let take_over = daemon.resync.get() || (daemon.has_claimed.get() && !is_stored);
    let plan = events.ddl.plan(&daemon.settings.mapping, daemon.name(), &mirror.model.plan)?;
    if let Some(cause) = reason_to_start_over(&mirror, &plan, events).filter(|_| !daemon.resync.get()) {
        return Err(Kind::Refused
            .because(cause)
            .remedy(format!("{RESYNC}. The mapped graph is emptied first")));
    }
    refuse_if_any(&mirror.label_conflicts(&plan, take_over).await?)?;
    mirror.claim(async || Ok(())).await?;
    plan.notes
        .iter()
        .filter(|note| !mirror.model.plan.notes.contains(note))
        .for_each(|note| tracing::warn!("{note}"));

    let is_troubled = mirror.checkpoint.ledger.troubles().next().is_some();
    let starts_over =
        daemon.resync.get() && (is_troubled || reason_to_start_over(&mirror, &plan, events).is_some());
    let mut checkpoint = Checkpoint { source: source.clone(), ..mirror.checkpoint.clone() };
    if starts_over {
        checkpoint = Checkpoint::new(source);
    }
    mirror.adopt(checkpoint, Model::new(&daemon.settings.mapping, plan, &events.ddl.schema)).await?;
    if mirror.checkpoint.history == History::Unfollowed {
        let plan = &mirror.model.plan;
        let in_use = mirror.workers.graph.labels_in_use(plan.all_labels()).await?;
        for (id, _) in
            Vec::from_iter(plan.iter()).into_iter().rev().filter(|(_, part)| part.may_have_rows(&in_use))
        {
            mirror.workers.run(plan, Company::Alone, async |writer| writer.clear(id).await).await?;
        }
    }
    let checkpoint = placed(post, &mirror, events).await?;
    let bookmarks = checkpoint.bookmarks.all.clone();
    mirror.save(checkpoint).await?;
    daemon.resync.set(false);
    daemon.monitor.saw_database(&mirror.checkpoint.source);
    tracing::info!("reading {} partitions of {} topics", bookmarks.len(), post.subscription().len());
    Ok((mirror, bookmarks))
}

/// Why the graph cannot just go on from its offsets.
fn reason_to_start_over(
    Mirror { checkpoint, model, .. }: &Mirror<'_>,
    plan: &Plan,
    events: &Events,
) -> Option<String> {
    if checkpoint.source.debezium_topics().is_none() {
        return Some(format!(
            "the graph was made from {}, and not from Debezium's events",
            checkpoint.source
        ));
    }
    plan.by_table().filter(|_| checkpoint.history != History::Unfollowed).find_map(|parts| {
        let table = events.ddl.schema.table(parts[0].oid)?;
        let is_of_table = |it: &Bookmark| {
            events.ddl.table_of_topic(&it.partition.topic).is_some_and(|it| it.oid == table.oid)
        };
        let was_passed_by = checkpoint.bookmarks.all.iter().any(|it| it.offset > 0 && is_of_table(it));
        let reason =
            model.outdated_by(parts, table).filter(|_| model.plan.has(&table.name) || was_passed_by)?;
        Some(format!("the graph has {} by another dump or mapping: {reason}", table.name))
    })
}

/// With a bookmark for each partition there is, and with the tables that have lost events out of sync.
async fn placed(
    post: &Post<'_>,
    Mirror { checkpoint, model, .. }: &Mirror<'_>,
    events: &Events,
) -> Result<Checkpoint> {
    let partitions = partitions(post, events).await?;
    let (starts, ends) = (post.cluster.starts(&partitions).await?, post.cluster.ends(&partitions).await?);
    let mut all = Vec::from_iter(
        partitions.into_iter().zip(&starts).map(|(partition, &start)| Bookmark::new(partition, start)),
    );
    let stored = |it: &Bookmark| checkpoint.bookmarks.get(&it.partition);
    // A topic that was made anew has records before the offset that are newer than any that was read.
    let newer = post
        .cluster
        .offsets_after(all.iter().map(|it| (&it.partition, stored(it).map_or(0, |it| it.mark))))
        .await?;
    let (mut ledger, mut trimmed) = (checkpoint.ledger.clone(), BTreeSet::new());
    for ((bookmark, end), newer) in all.iter_mut().zip(ends).zip(newer) {
        match stored(bookmark) {
            Some(old) if (bookmark.offset..=newer.unwrap_or(end)).contains(&old.offset) => {
                *bookmark = old.clone()
            }
            Some(_) => {}
            None => trimmed.extend((bookmark.offset > 0).then(|| bookmark.partition.topic.clone())),
        }
    }
    let are_renamed =
        checkpoint.bookmarks.all.iter().all(|it| events.ddl.table_of_topic(&it.partition.topic).is_none());
    for old in checkpoint.bookmarks.all.iter().filter(|old| !all.contains(old)) {
        let Bookmark { partition, offset, .. } = old;
        let own = events.ddl.table_of_topic(&partition.topic);
        let gap = Kind::Lost
            .because(format!("records were lost: {partition} no longer has offset {offset}"))
            .remedy(RESYNC);
        // One that bears no table's name is of heartbeats or a dropped table, unless the connector renames them all.
        for table in model.plan.heads().filter(|it| own.map_or(are_renamed, |own| own.oid == it.oid)) {
            post.daemon.monitor.count_gap(&gap);
            ledger.reject(rejection(table.name.clone(), gap.cause.clone()));
        }
    }
    for topic in trimmed {
        tracing::warn!(
            "{topic} has lost its first records, so the graph gets only the rows of a later snapshot or change"
        );
    }
    let bookmarks = Bookmarks { start: 0, all };
    Ok(Checkpoint {
        history: History::Relayed(bookmarks.position()),
        ledger,
        bookmarks,
        source: checkpoint.source.clone(),
    })
}
