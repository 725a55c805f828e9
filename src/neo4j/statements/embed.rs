//! Moves embedded rows between their hosts (the nodes of their parents) and the nodes that they are while they wait.

use super::cypher::{find_parent, joined, properties_of, quote};
use super::labelling::{embedded_removal, labels_of};
use super::storage::on_nodes;
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::client::Transaction;
use crate::plan::Embedding;

impl Transaction {
    /// Moves waiting rows onto their hosts. Returns how many lack their host, and go on waiting.
    pub(in crate::neo4j) async fn embed(
        &mut self,
        embedding: &Embedding,
        waiting: &[EntityId],
    ) -> Result<u64> {
        let host = &embedding.host;
        let rest = format!(
            "{}WITH * WHERE p IS NOT NULL WITH collect(p) AS hosts, collect({}) AS rows, collect({}) AS ids
             UNWIND range(0, size(ids) - 1) AS i WITH hosts[i] AS host, rows[i] AS row, ids[i] AS id
             SET host += row {}RETURN collect([id, {}]) AS result",
            find_parent("p", host, &properties_of("n", &host.properties)),
            as_map(embedding),
            EntityId::of_node("n"),
            labels_of(embedding, "SET", "host"),
            EntityId::of_node("host")
        );
        let moved = self.one_if(on_nodes(waiting, &rest)).await?;
        let embedded = self.note_moves(&embedding.waiting_label, moved);
        self.delete_entities(&embedded, &host.properties)
            .await
            .map(|()| waiting.len().saturating_sub(embedded.len()) as u64)
    }

    /// Moves rows off their hosts, into waiting nodes. Returns each host's id with that of the new node.
    pub(in crate::neo4j) async fn unembed(
        &mut self,
        embedding: &Embedding,
        hosts: &[EntityId],
    ) -> Result<Vec<(EntityId, EntityId)>> {
        let rest = format!(
            "WITH collect([{}, {}]) AS rows UNWIND rows AS r
             CREATE (row:{}) SET row = r[1] RETURN collect([r[0], {}]) AS result",
            EntityId::of_node("n"),
            as_map(embedding),
            quote(&embedding.waiting_label),
            EntityId::of_node("row")
        );
        let ids: Vec<_> = self.one_if(on_nodes(hosts, &rest)).await?;
        self.note_moves(&embedding.waiting_label, ids.clone());
        self.delete_embedded(embedding, hosts).await.map(|()| ids)
    }

    /// Deletes the embedded rows, and leaves their hosts.
    pub(in crate::neo4j) async fn delete_embedded(
        &mut self,
        embedding: &Embedding,
        hosts: &[EntityId],
    ) -> Result<()> {
        self.run_if(on_nodes(hosts, &embedded_removal(embedding))).await
    }
}

fn as_map(embedding: &Embedding) -> String {
    format!("n {{{}}}", joined(embedding.properties.iter().map(|name| format!(".{}", quote(name))), ", "))
}
