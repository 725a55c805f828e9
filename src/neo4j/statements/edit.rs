//! Carries rows over from one plan to the next.

use std::collections::HashMap;

use super::cypher::{along, assignments, cells, joined, labelled, only_if, quote, removal};
use super::labelling::{data_label, with_data_label};
use super::link::copy_as;
use super::storage::{RowStorage, Selector, on_nodes, on_relationships};
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::Transaction;
use crate::plan::{Edit, Link, PartPlan, RelationshipType, Shape, names_of};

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
            (Edit::FillProperties(properties), _) => {
                let (row, properties) = (part.fills(), Vec::from_iter(properties));
                let update = format!(
                    "WITH n, $fill AS r SET {}",
                    assignments(&names_of(properties.iter().copied()), &cells(properties.len()))
                );
                for statement in
                    [on_relationships(ids, &update), on_nodes(ids, &update)].into_iter().flatten()
                {
                    self.run(statement.with("fill", bolt::list(bolt::cells(part, &properties, &row))))
                        .await?;
                }
                Ok(())
            }
            (Edit::RemoveLink(link), Shape::Node { .. }) => {
                let old = self.own_relationships(link, ids).await?;
                self.delete_entities(&old, &[]).await?;
                self.update(ids, &removal(std::slice::from_ref(&link.marker))).await
            }
            (Edit::RetypeLink(link, new), Shape::Node { .. }) => {
                let old = self.own_relationships(link, ids).await?;
                self.retype(&old, new).await
            }
            (Edit::Relabel(new), shape) => {
                let own =
                    self.find_in(RowStorage::Nodes(shape.own_label()), part, Selector::Ids(ids)).await?;
                self.run_if(on_nodes(
                    &own,
                    &format!("SET n:{} REMOVE n:{}", quote(new), quote(shape.own_label())),
                ))
                .await
            }
            (Edit::RemoveLabels(labels), _) => {
                self.update(ids, &format!("REMOVE n{}", labelled(labels))).await
            }
            (Edit::RemoveDataLabels, _) => {
                self.run_if(on_nodes(
                    ids,
                    &format!("{}REMOVE {}", with_data_label("REMOVE", "n"), data_label("n")),
                ))
                .await
            }
            (Edit::ReplaceDataLabels(pairs), _) => {
                let label = data_label("n");
                // A row that waits has the property without the label.
                let relabel =
                    only_if(&format!("{label} IN labels(n)"), &format!("REMOVE n:$({label}) SET n:$(new)"));
                let rest = format!(
                    "WITH n, $labels[{label}] AS new WHERE new IS NOT NULL\n{relabel}SET {label} = new"
                );
                let labels =
                    HashMap::<_, _>::from_iter(pairs.iter().map(|(old, new)| (old.0.clone(), new.0.clone())));
                self.run_if(on_nodes(ids, &rest).map(|it| it.with("labels", labels))).await
            }
            (Edit::RemoveWaitingRows, Shape::Relationship(_) | Shape::Embedded(_)) => {
                let waiting =
                    self.find_in(RowStorage::Nodes(part.shape.own_label()), part, Selector::Ids(ids)).await?;
                self.delete_entities(&waiting, &[]).await
            }
            (Edit::Retype(new), Shape::Relationship(_)) => self.retype(ids, new).await,
            _ => Ok(()),
        }
    }

    async fn own_relationships(&mut self, link: &Link, nodes: &[EntityId]) -> Result<Vec<EntityId>> {
        let lookup = format!("RETURN collect({}) AS result", along(link, &EntityId::of_relationship("e")));
        Ok(self.one_if::<Vec<Vec<EntityId>>>(on_nodes(nodes, &lookup)).await?.concat())
    }

    /// Replaces the relationships among `ids` with ones of another type, which have all their properties.
    async fn retype(&mut self, ids: &[EntityId], new: &RelationshipType) -> Result<()> {
        let copy = on_relationships(ids, &copy_as(new, &EntityId::of_relationship("n")));
        let copied: Vec<(EntityId, EntityId)> = self.one_if(copy).await?;
        self.delete_entities(&Vec::from_iter(copied.into_iter().map(|(old, _)| old)), &[]).await
    }

    async fn update(&mut self, ids: &[EntityId], update: &str) -> Result<()> {
        self.run_if(on_relationships(ids, update)).await?;
        self.run_if(on_nodes(ids, update)).await
    }
}
