//! Carries rows over from one plan to the next.

use super::cypher::{along, joined, labelled, quote, removal};
use super::link::copy_as;
use super::storage::{EntityId, RowStorage, Selector, on_nodes, on_relationships};
use crate::error::Result;
use crate::neo4j::connection::client::Transaction;
use crate::plan::{Edit, PartPlan, Shape};

impl Transaction {
    pub async fn edit(&mut self, part: &PartPlan, edit: &Edit, ids: &[EntityId]) -> Result<()> {
        let ids = &self.find(part, Selector::Ids(ids)).await?;
        match (edit, &part.shape) {
            (Edit::RemoveProperties(names), _) => self.update(ids, &removal(names)).await,
            (Edit::RenameProperties(pairs), _) => {
                let rename = |(old, new): &(_, _)| {
                    let (old, new) = (quote(old), quote(new));
                    format!("SET n.{new} = coalesce(n.{old}, n.{new}) REMOVE n.{old}")
                };
                self.update(ids, &joined(pairs.iter().map(rename), "\n")).await
            }
            (Edit::RemoveLink(link), Shape::Node { .. }) => {
                let lookup =
                    format!("RETURN collect({}) AS result", along(link, &EntityId::of_relationship("e")));
                let old: Vec<Vec<EntityId>> = self.one_if(on_nodes(ids, &lookup)).await?;
                self.delete_entities(&old.concat(), &[]).await?;
                self.update(ids, &removal(std::slice::from_ref(&link.marker))).await
            }
            (Edit::Relabel(new), Shape::Node { label, .. }) => {
                self.run_if(on_nodes(ids, &format!("SET n:{} REMOVE n:{}", quote(new), quote(label)))).await
            }
            (Edit::RemoveLabels(labels), _) => {
                self.update(ids, &format!("REMOVE n{}", labelled(labels))).await
            }
            (Edit::RemoveWaitingRows, Shape::Relationship(_) | Shape::Embedded(_)) => {
                let waiting =
                    self.find_in(RowStorage::Nodes(part.shape.own_label()), part, Selector::Ids(ids)).await?;
                self.delete_entities(&waiting, &[]).await
            }
            (Edit::Retype(new), Shape::Relationship(_)) => {
                let copy = on_relationships(ids, &copy_as(new, &EntityId::of_relationship("n")));
                let copied: Vec<EntityId> = self.one_if(copy).await?;
                self.delete_entities(&copied, &[]).await
            }
            _ => Ok(()),
        }
    }

    async fn update(&mut self, ids: &[EntityId], update: &str) -> Result<()> {
        self.run_if(on_relationships(ids, update)).await?;
        self.run_if(on_nodes(ids, update)).await
    }
}
