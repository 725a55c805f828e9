//! Deletes rows. Each statement's work is bounded, however many relationships a node has.

use super::cypher::{has_embedded_row, joined, properties_of, quote};
use super::storage::{EntityId, RowStorage, Selector, on_nodes, on_relationships};
use crate::error::Result;
use crate::neo4j::connection::client::Transaction;
use crate::plan::{Attachment, PartPlan, PropertyName, Referrer, Shape};

/// A node with more relationships than this is stripped of them in steps before it is deleted.
const CROWD: usize = 100;

impl Transaction {
    /// Deletes those of the selector's rows that nothing refers to and that are no hubs. Returns how many are left.
    pub async fn delete_loose(
        &mut self,
        table: &PartPlan,
        selector: Selector<'_>,
        referrers: &[Referrer<'_>],
    ) -> Result<u64> {
        let Shape::Node { label, .. } = &table.shape else {
            return self.delete(table, selector).await.map(|()| 0);
        };
        let (mut incoming, mut outgoing, mut guests) = (Vec::new(), Vec::new(), Vec::new());
        for referrer in referrers {
            match (referrer, referrer.at_parent()) {
                (Referrer::Embedding(embedding), _) => {
                    guests.push(format!(" OR {}", has_embedded_row(embedding)))
                }
                (_, Some(Attachment { arrow, starts: true })) => {
                    outgoing.push(quote(arrow.relationship_type))
                }
                (_, attachment) => incoming.extend(attachment.map(|it| quote(it.arrow.relationship_type))),
            }
        }
        let attached =
            [("<-", incoming, "-"), ("-", outgoing, "->")].into_iter().filter(|it| !it.1.is_empty());
        let attached = attached
            .map(|(left, types, right)| format!(" OR EXISTS {{ (n){left}[:{}]{right}() }}", types.join("|")));
        let rest = format!(
            "WITH n, COUNT {{ (n)--() }} > {CROWD}{} AS stays
             RETURN [count(*), collect(CASE WHEN NOT stays THEN {} END)] AS result",
            joined(guests.into_iter().chain(attached), ""),
            EntityId::of_node("n")
        );
        let (found, loose): (u64, Vec<EntityId>) =
            self.one_if(RowStorage::Nodes(label).select(table, selector, &rest)).await?;
        self.erase(&loose, &table.markers()).await.map(|()| found - loose.len() as u64)
    }

    /// Deletes up to `limit` relationships of the selector's nodes, and returns how many it did.
    pub async fn strip(&mut self, table: &PartPlan, selector: Selector<'_>, limit: usize) -> Result<u64> {
        let rest = format!(
            "WITH DISTINCT n MATCH (n)-[e]-() WITH e LIMIT $limit RETURN collect({}) AS result",
            EntityId::of_relationship("e")
        );
        let look = table.label().and_then(|label| RowStorage::Nodes(label).select(table, selector, &rest));
        let found: Vec<EntityId> = self.one_if(look.map(|it| it.with("limit", limit as i64))).await?;
        self.erase(&found, &[]).await.map(|()| found.len() as u64)
    }

    pub async fn delete(&mut self, table: &PartPlan, selector: Selector<'_>) -> Result<()> {
        let found = match &table.shape {
            Shape::Embedded(embedding) => {
                let hosts = self.find_in(RowStorage::Embedded(embedding), table, selector).await?;
                self.evict(embedding, &hosts).await?;
                self.find_in(RowStorage::Nodes(&embedding.waiting_label), table, selector).await?
            }
            Shape::Node { .. } | Shape::Relationship(_) => self.find(table, selector).await?,
        };
        self.erase(&found, &table.markers()).await
    }

    /// The selector's rows, wherever they are held.
    pub(in crate::neo4j) async fn find(
        &mut self,
        table: &PartPlan,
        selector: Selector<'_>,
    ) -> Result<Vec<EntityId>> {
        let mut found = Vec::new();
        for storage in RowStorage::all(table) {
            if found.len() < selector.count() {
                found.extend(self.find_in(storage, table, selector).await?);
            }
        }
        Ok(found)
    }

    pub(in crate::neo4j) async fn find_in(
        &mut self,
        storage: RowStorage<'_>,
        table: &PartPlan,
        selector: Selector<'_>,
    ) -> Result<Vec<EntityId>> {
        let rest = format!("RETURN collect(DISTINCT {}) AS result", storage.id());
        self.one_if(storage.select(table, selector, &rest)).await
    }

    /// For entities that this transaction has found.
    ///
    /// Within a transaction, Neo4j's indexes still find a deleted node by a property that the transaction gave it.
    /// So those that it may have `given` go first.
    pub(in crate::neo4j) async fn erase(&mut self, ids: &[EntityId], given: &[PropertyName]) -> Result<()> {
        // In a small graph Neo4j scans for them, and a scan that deletes as it goes skips half of the new ones.
        let delete = "WITH collect(n) AS found FOREACH (e IN found | DELETE e)";
        self.run_if(on_relationships(ids, delete)).await?;
        let removals = properties_of("n", given).into_iter().map(|property| format!("REMOVE {property} "));
        self.run_if(on_nodes(ids, &(joined(removals, "") + "DETACH DELETE n"))).await
    }
}
