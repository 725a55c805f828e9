//! Counts a table's references that lack their parent, and tells real orphans from those that a filter made.

use std::collections::HashSet;

use neo4rs::BoltType;

use super::Graph;
use super::connection::bolt;
use super::connection::client::Statement;
use super::statements::cypher::{joined, properties_of};
use super::statements::inspect::parent_exists;
use super::statements::waiting::waiting;
use crate::change::{Cell, Row};
use crate::engine::status::WaitingCounts;
use crate::engine::{AbsentParents, FilterProbe};
use crate::error::Result;
use crate::plan::{PartPlan, Plan, Reference, Referrer};
use crate::schema::TableName;

/// How many references the source is asked about at once.
const BATCH: usize = 4000;

/// For each of a waiting row's references, the values by which it names its parent, or `None` if that is there.
type AbsentKeys = Vec<Option<Vec<BoltType>>>;

#[derive(PartialEq)]
pub struct WaitingReferences {
    parts: Vec<PartPlan>,
    filtered_parents: Vec<PartPlan>,
}

impl WaitingReferences {
    pub fn of(plan: &Plan, table: &TableName) -> Self {
        let parts = plan.parts(table);
        let parents =
            parts.iter().flat_map(PartPlan::references).filter_map(|it| plan.parent_of(it.reference()));
        Self {
            parts: parts.to_vec(),
            filtered_parents: parents.filter(|it| it.selection.filter.is_some()).cloned().collect(),
        }
    }

    /// A join row waits as a whole, and counts once. Without a `probe`, all count as orphans.
    pub async fn count(&self, graph: &Graph, probe: Option<&FilterProbe>) -> Result<WaitingCounts> {
        let (mut transaction, mut counts) = (graph.begin().await?, WaitingCounts::default());
        for referrer in self.parts.iter().flat_map(PartPlan::references) {
            let references = match referrer {
                Referrer::Join { end: 0, join } => Vec::from_iter(&join.ends),
                Referrer::Join { .. } => continue,
                _ if referrer.reference().is_shared_value() => continue,
                _ => vec![referrer.reference()],
            };
            let Some(probe) =
                probe.filter(|_| references.iter().any(|it| self.filtered_parent(it).is_some()))
            else {
                counts.orphans += transaction.count_waiting(referrer, usize::MAX).await?;
                continue;
            };
            let absent = |it: &&Reference| {
                format!(
                    "CASE WHEN NOT {} THEN [{}] END",
                    parent_exists(it),
                    properties_of("n", &it.properties).join(", ")
                )
            };
            let text = format!(
                "MATCH {}\nRETURN [{}] AS result",
                waiting(referrer, None),
                joined(references.iter().map(absent), ", ")
            );
            let add = async |rows: Vec<AbsentKeys>| {
                let orphans = self.orphans_among(&rows, &references, probe).await?;
                counts.orphans += orphans as u64;
                counts.filtered += (rows.len() - orphans) as u64;
                Ok(())
            };
            transaction.each_batch(Statement::new(text), BATCH, add).await?;
        }
        transaction.commit().await.map(|()| counts)
    }

    /// How many of the rows name a parent that the source lacks too.
    async fn orphans_among(
        &self,
        rows: &[AbsentKeys],
        references: &[&Reference],
        probe: &FilterProbe,
    ) -> Result<usize> {
        let mut orphans = HashSet::new();
        for (index, reference) in references.iter().enumerate() {
            let absent =
                rows.iter().enumerate().filter_map(|(place, row)| Some((place, key(row[index].as_ref()?))));
            let (places, keys): (Vec<usize>, Vec<Row>) = absent.unzip();
            let filtered = match self.question(reference, keys) {
                Some(parents) => probe(parents).await?,
                None => HashSet::new(),
            };
            orphans.extend((0..places.len()).filter(|it| !filtered.contains(it)).map(|it| places[it]));
        }
        Ok(orphans.len())
    }

    /// `None` if there is nothing that the source could tell.
    fn question(&self, reference: &Reference, keys: Vec<Row>) -> Option<AbsentParents> {
        let parent = self.filtered_parent(reference).filter(|_| !keys.is_empty())?;
        let columns = parent.properties_named(&reference.parent_properties).into_iter().map(|it| {
            let column = &parent.columns[it.content.column()?];
            column.is_plain().then_some(column.number)
        });
        let filter = parent.selection.filter.as_ref()?.sql.clone();
        Some(AbsentParents { table: parent.oid, filter, columns: columns.collect::<Option<_>>()?, keys })
    }

    fn filtered_parent(&self, reference: &Reference) -> Option<&PartPlan> {
        self.filtered_parents.iter().find(|it| reference.is_to(&it.name))
    }
}

fn key(values: &[BoltType]) -> Row {
    let text = |value| bolt::read(value)?.to_postgres();
    values.iter().map(|it| text(it).map_or(Cell::Null, |text| Cell::Text(text.into_bytes().into()))).collect()
}
