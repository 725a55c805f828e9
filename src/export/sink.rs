//! What takes the graph, entity by entity.

use crate::error::Result;
use crate::plan::{Label, PropertyName, RelationshipType};
use crate::schema::TableName;
use crate::value::Value;

/// Nodes are numbered from 1.
pub type NodeId = u64;

pub struct Entity<'a> {
    pub table: &'a TableName,
    pub kind: EntityKind<'a>,
    /// All that its kind may have, in the same order each time, so some are NULL.
    pub entries: Vec<(&'a PropertyName, Value)>,
}

pub enum EntityKind<'a> {
    Node(NodeId, Vec<Label>),
    /// Start and end.
    Relationship([NodeId; 2], &'a RelationshipType),
}

impl Entity<'_> {
    pub fn properties(&self) -> impl Iterator<Item = (&PropertyName, &Value)> {
        self.entries.iter().filter(|(_, value)| *value != Value::Null).map(|(name, value)| (*name, value))
    }
}

pub trait Sink {
    /// A relationship may come before its ends.
    fn add(&mut self, entity: &Entity) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
pub struct Counts {
    pub nodes: u64,
    pub relationships: u64,
    pub properties: u64,
}

impl Sink for Counts {
    fn add(&mut self, entity: &Entity) -> Result<()> {
        match entity.kind {
            EntityKind::Node(..) => self.nodes += 1,
            EntityKind::Relationship(..) => self.relationships += 1,
        }
        self.properties += entity.properties().count() as u64;
        Ok(())
    }
}
