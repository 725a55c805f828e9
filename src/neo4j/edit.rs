//! Carries rows over from one plan to the next.

use super::client::Transaction;
use super::cypher::{EntityId, Holder, Target, joined, properties_of, quote, unlink};
use crate::error::Result;
use crate::plan::{Edit, Shape, TablePlan};

impl Transaction {
    pub async fn edit(&mut self, table: &TablePlan, edit: &Edit, ids: &[EntityId]) -> Result<()> {
        let target = Target::Ids(ids);
        let (holder, update) = match (edit, &table.shape) {
            (Edit::RemoveProperties(names), _) => {
                return self
                    .update(table, target, &format!("REMOVE {}", properties_of("n", names).join(", ")))
                    .await;
            }
            (Edit::RenameProperties(pairs), _) => {
                let rename = |(old, new): &(_, _)| {
                    format!(
                        "SET n.{new} = coalesce(n.{old}, n.{new}) REMOVE n.{old}",
                        old = quote(old),
                        new = quote(new)
                    )
                };
                return self.update(table, target, &joined(pairs.iter().map(rename), "\n")).await;
            }
            (Edit::RemoveLink(link), Shape::Node { label, .. }) => {
                (Holder::Nodes(label), format!("REMOVE n.{}\n{}", quote(&link.marker), unlink(link)))
            }
            (Edit::Relabel(new), Shape::Node { label, .. }) => {
                (Holder::Nodes(label), format!("SET n:{} REMOVE n:{}", quote(new), quote(label)))
            }
            (Edit::RemoveWaitingRows, Shape::Relationship(join)) => {
                (Holder::Nodes(&join.waiting_label), "DETACH DELETE n".to_owned())
            }
            (Edit::Retype(new), Shape::Relationship(join)) => (
                Holder::Relationships(join),
                format!("CREATE (p0)-[new:{}]->(p1) SET new = properties(n) DELETE n", quote(new)),
            ),
            _ => return Ok(()),
        };
        let Some(statement) = holder.select(table, target, &update) else { return Ok(()) };
        self.run(statement).await
    }
}
