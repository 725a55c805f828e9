//! Deletes rows. Each statement's work is bounded, however many relationships a node has.

use super::client::Transaction;
use super::cypher::{Holder, Target, joined, only_if, properties_of, quote};
use crate::error::Result;
use crate::plan::{Referrer, Shape, TablePlan};

/// A node with more relationships than this is stripped of them in steps before it is deleted.
const CROWD: usize = 100;

impl Transaction {
    /// Deletes those of the target's rows that nothing refers to and that are no hubs. Returns how many are left.
    pub async fn delete_loose(
        &mut self,
        table: &TablePlan,
        target: Target<'_>,
        referrers: &[Referrer<'_>],
    ) -> Result<u64> {
        let Shape::Node { label, .. } = &table.shape else {
            return self.delete(table, target).await.map(|()| 0);
        };
        let (mut incoming, mut outgoing) = (Vec::new(), Vec::new());
        for referrer in referrers {
            match referrer {
                Referrer::Link { link, .. } => incoming.push(quote(&link.relationship_type)),
                Referrer::Join { join, end: 0 } => outgoing.push(quote(&join.relationship_type)),
                Referrer::Join { join, .. } => incoming.push(quote(&join.relationship_type)),
            }
        }
        let attached =
            [("<-", incoming, "-"), ("-", outgoing, "->")].into_iter().filter(|it| !it.1.is_empty());
        let attached = attached
            .map(|(left, types, right)| format!(" OR EXISTS {{ (n){left}[:{}]{right}() }}", types.join("|")));
        let rest = format!(
            "WITH n, COUNT {{ (n)--() }} > {CROWD}{} AS stays
             {}RETURN count(CASE WHEN stays THEN 1 END) AS result",
            joined(attached, ""),
            only_if("NOT stays", &deletion(table))
        );
        self.count(Holder::Nodes(label).select(table, target, &rest)).await
    }

    /// Deletes up to `limit` relationships of the target's nodes, and returns how many it did.
    pub async fn strip(&mut self, table: &TablePlan, target: Target<'_>, limit: usize) -> Result<u64> {
        let rest = "MATCH (n)-[e]-() WITH DISTINCT e LIMIT $limit DELETE e RETURN count(*) AS result";
        let statement = table.label().and_then(|label| Holder::Nodes(label).select(table, target, rest));
        self.count(statement.map(|it| it.with("limit", limit as i64))).await
    }

    pub async fn delete(&mut self, table: &TablePlan, target: Target<'_>) -> Result<()> {
        self.update(table, target, &deletion(table)).await
    }

    /// Runs `update` on each of the target's rows, wherever it is held.
    pub(super) async fn update(&mut self, table: &TablePlan, target: Target<'_>, update: &str) -> Result<()> {
        for statement in
            Holder::all(table).into_iter().filter_map(|holder| holder.select(table, target, update))
        {
            self.run(statement).await?;
        }
        Ok(())
    }
}

/// Within a transaction, Neo4j's indexes still find a deleted node by a property that the transaction gave it.
/// Only a marker is ever given to a node that is then deleted, so the markers go first.
fn deletion(table: &TablePlan) -> String {
    let removals = properties_of("n", &table.markers()).into_iter().map(|marker| format!("REMOVE {marker} "));
    joined(removals, "") + "DETACH DELETE n"
}
