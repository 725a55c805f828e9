//! The publication has what the plan has and can be followed, and nothing else.

use crate::config::InstanceName;
use crate::error::Result;
use crate::plan::{PartPlan, Plan};
use crate::postgres::Session;
use crate::schema::{Schema, TableName};

pub enum PublicationChange<'a> {
    Add(&'a TableName),
    Remove(&'a TableName),
}

impl PublicationChange<'_> {
    pub async fn make(&self, source: &Session, name: &InstanceName) -> Result<()> {
        match self {
            Self::Add(leaf) => source.publish(name, leaf).await,
            Self::Remove(leaf) => source.unpublish(name, leaf).await,
        }
    }
}

/// Those that this role may make.
pub fn publication_changes<'a>(schema: &'a Schema, plan: &Plan) -> Vec<PublicationChange<'a>> {
    let publication = schema.publication.as_ref().filter(|it| it.editable);
    let mut changes = Vec::new();
    for table in schema.tables.iter().filter(|_| publication.is_some()) {
        let can_be_followed =
            |it: &PartPlan| table.following_obstacles(it.key_in(table), publication).is_empty();
        let wanted = plan.heads().find(|it| it.oid == table.oid).is_some_and(can_be_followed);
        changes.extend(table.leaves.iter().filter_map(|leaf| match &leaf.membership {
            None if wanted => Some(PublicationChange::Add(&leaf.name)),
            Some(it) if it.listed && !it.filtered && !wanted => Some(PublicationChange::Remove(&leaf.name)),
            _ => None,
        }));
    }
    changes
}
