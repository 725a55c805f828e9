//! Deletes rows. Each statement's work is bounded, however many relationships a node has.

use super::cypher::{has_embedded_row, joined, properties_of, quote};
use super::storage::{RowStorage, Selector, on_nodes, on_relationships};
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::client::Transaction;
use crate::plan::{Attachment, PartPlan, PropertyName, Referrer, Shape};

/// A node with more relationships than this is a hub, and loses them in steps before it is deleted.
const HUB_DEGREE: usize = 100;

impl Transaction {
    /// Deletes the selected rows that nothing refers to and that are not hubs. Returns how many are left.
    pub async fn delete_unreferenced(
        &mut self,
        part: &PartPlan,
        selector: Selector<'_>,
        referrers: &[Referrer<'_>],
    ) -> Result<u64> {
        let Shape::Node { label, .. } = &part.shape else {
            return self.delete(part, selector).await.map(|()| 0);
        };
        let rest = format!(
            "WITH n, {} AS stays RETURN [count(*), collect(CASE WHEN NOT stays THEN {} END)] AS result",
            is_in_use(referrers),
            EntityId::of_node("n")
        );
        let (found, unreferenced): (u64, Vec<EntityId>) =
            self.one_if(RowStorage::Nodes(label).select(part, selector, &rest)).await?;
        self.delete_entities(&unreferenced, &part.markers()).await.map(|()| found - unreferenced.len() as u64)
    }

    /// Deletes up to `limit` relationships of the selected nodes, and returns how many it did.
    pub async fn delete_relationships(
        &mut self,
        part: &PartPlan,
        selector: Selector<'_>,
        limit: usize,
    ) -> Result<u64> {
        let rest = format!(
            "WITH DISTINCT n MATCH (n)-[e]-() WITH e LIMIT $limit RETURN collect({}) AS result",
            EntityId::of_relationship("e")
        );
        let lookup = part.label().and_then(|label| RowStorage::Nodes(label).select(part, selector, &rest));
        let found: Vec<EntityId> = self.one_if(lookup.map(|it| it.with("limit", limit as i64))).await?;
        self.delete_entities(&found, &[]).await.map(|()| found.len() as u64)
    }

    pub async fn delete(&mut self, part: &PartPlan, selector: Selector<'_>) -> Result<()> {
        let found = match &part.shape {
            Shape::Embedded(embedding) => {
                let hosts = self.find_in(RowStorage::Embedded(embedding), part, selector).await?;
                self.delete_embedded(embedding, &hosts).await?;
                self.find_in(RowStorage::Nodes(&embedding.waiting_label), part, selector).await?
            }
            Shape::Node { .. } | Shape::Relationship(_) => self.find(part, selector).await?,
        };
        self.delete_entities(&found, &part.markers()).await
    }

    /// The ids of the selected rows, however they are stored.
    pub(in crate::neo4j) async fn find(
        &mut self,
        part: &PartPlan,
        selector: Selector<'_>,
    ) -> Result<Vec<EntityId>> {
        let mut found = Vec::new();
        for storage in RowStorage::all(part) {
            if found.len() < selector.count() || part.elements().is_some() {
                found.extend(self.find_in(storage, part, selector).await?);
            }
        }
        Ok(found)
    }

    pub(in crate::neo4j) async fn find_in(
        &mut self,
        storage: RowStorage<'_>,
        part: &PartPlan,
        selector: Selector<'_>,
    ) -> Result<Vec<EntityId>> {
        let rest = format!("RETURN collect(DISTINCT {}) AS result", storage.id());
        self.one_if(storage.select(part, selector, &rest)).await
    }

    /// Deletes entities that this transaction has found.
    ///
    /// Within a transaction, Neo4j's indexes still find a deleted node by a property that the transaction gave it. So
    /// the properties that it may have `given` are removed first.
    pub(in crate::neo4j) async fn delete_entities(
        &mut self,
        ids: &[EntityId],
        given: &[PropertyName],
    ) -> Result<()> {
        // The relationships are collected first. In a small graph Neo4j scans for them, and a scan that deletes as it
        // goes skips half of the new ones.
        let delete = "WITH collect(n) AS found FOREACH (e IN found | DELETE e)";
        self.run_if(on_relationships(ids, delete)).await?;
        let removals = properties_of("n", given).into_iter().map(|property| format!("REMOVE {property} "));
        self.run_if(on_nodes(ids, &(joined(removals, "") + "DETACH DELETE n"))).await
    }
}

/// The condition that the node `n` is a hub, or that a row of one of the `referrers` is attached to it.
pub fn is_in_use(referrers: &[Referrer<'_>]) -> String {
    let (mut incoming, mut outgoing, mut embedded) = (Vec::new(), Vec::new(), Vec::new());
    for referrer in referrers {
        match (referrer, referrer.at_parent()) {
            (Referrer::Embedding(embedding), _) => {
                embedded.push(format!(" OR {}", has_embedded_row(embedding)))
            }
            (_, Some(Attachment { arrow, starts: true })) => outgoing.push(quote(arrow.relationship_type)),
            (_, attachment) => incoming.extend(attachment.map(|it| quote(it.arrow.relationship_type))),
        }
    }
    let attached = [("<-", incoming, "-"), ("-", outgoing, "->")].into_iter().filter(|it| !it.1.is_empty());
    let attached = attached
        .map(|(left, types, right)| format!(" OR EXISTS {{ (n){left}[:{}]{right}() }}", types.join("|")));
    format!("COUNT {{ (n)--() }} > {HUB_DEGREE}{}", joined(embedded.into_iter().chain(attached), ""))
}
