//! Neo4j as `wait` and `verify` read it.

use std::cell::RefCell;
use std::collections::HashSet;

use super::compare::{Comparison, Differences, IdSet};
use super::{Graph, GraphAddress, SharedValues, despite_conflicts, key_text};
use crate::change::{Cell, Row};
use crate::config::{InstanceName, Settings};
use crate::engine::{Checkpoint, Fault, GraphReader, KeyText, Model, PartComparison};
use crate::error::Result;
use crate::plan::{Label, PartPlan, Plan, Referrer};

pub struct Neo4jReader {
    graph: Graph,
    name: InstanceName,
    workers: Option<usize>,
    /// The labels that had nodes when the current run of comparisons began.
    labels_in_use: RefCell<HashSet<Label>>,
    plan: RefCell<Plan>,
}

pub struct PartCheck<'a> {
    comparison: Comparison<'a>,
    /// The shared values that this part is the first to name. Those that no row has are its strays.
    values: Vec<SharedValues>,
}

impl Neo4jReader {
    pub async fn connect(settings: &Settings, address: &GraphAddress) -> Result<Self> {
        let (graph, name) = (Graph::connect(address).await?, settings.name.clone());
        Ok(Self {
            graph,
            name,
            workers: settings.workers,
            labels_in_use: RefCell::default(),
            plan: RefCell::default(),
        })
    }
}

impl GraphReader for Neo4jReader {
    type Comparison<'a> = PartCheck<'a>;

    async fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.graph.checkpoint(&self.name).await
    }

    async fn model(&self) -> Result<Option<Model>> {
        self.graph.model(&self.name).await
    }

    async fn prepare_to_compare(&self, plan: &Plan) -> Result<usize> {
        self.labels_in_use.replace(self.graph.labels_in_use(plan.all_labels()).await?);
        self.plan.replace(plan.clone());
        Ok(self.graph.parallelism(self.workers).await)
    }

    async fn compare<'a>(&'a self, part: &'a PartPlan) -> Result<PartCheck<'a>> {
        let may_have_rows = part.may_have_rows(&self.labels_in_use.borrow());
        let comparison = Comparison::begin(&self.graph, part, may_have_rows).await?;
        let plan = self.plan.borrow();
        let first_sharer = |label: &Label| {
            plan.tables.iter().find(|it| it.shared_values().any(|it| it.parent_label == *label))
        };
        let labels = plan.value_labels().into_iter().filter(|label| first_sharer(label) == Some(part));
        Ok(PartCheck { comparison, values: labels.map(|label| SharedValues::new(&plan, label)).collect() })
    }

    fn key_text(part: &PartPlan, row: &[Cell]) -> KeyText {
        key_text(part, row)
    }
}

impl PartComparison for PartCheck<'_> {
    async fn faults(&self, rows: Vec<Row>) -> Result<Vec<(KeyText, Fault)>> {
        Ok(faults(self.comparison.part, self.comparison.batch(rows).await?))
    }

    async fn strays(self, batch: usize, take: impl AsyncFn(Vec<KeyText>) -> Result<()>) -> Result<()> {
        let Comparison { graph, part, unmatched, .. } = self.comparison;
        for ids in std::iter::repeat_with(|| unmatched.take(batch)).take_while(|ids| !ids.is_empty()) {
            let keys = despite_conflicts(async || {
                let mut transaction = graph.begin().await?;
                let keys = transaction.keys(part, &ids).await?;
                transaction.commit().await.map(|()| keys)
            });
            take(keys.await?).await?;
        }
        for values in &self.values {
            for ids in IdSet::of_unused_values(graph, values).await?.batches(batch) {
                let keys = despite_conflicts(async || {
                    let mut transaction = graph.begin().await?;
                    let keys = transaction.stray_values(values, &ids).await?;
                    transaction.commit().await.map(|()| keys)
                });
                take(keys.await?).await?;
            }
        }
        Ok(())
    }
}

fn faults(part: &PartPlan, Differences { missing, wrong, duplicates }: Differences) -> Vec<(KeyText, Fault)> {
    let relationship = |index: &usize| match part.references().nth(*index) {
        Some(Referrer::Link { link, .. }) => format!("relationship {}", link.relationship_type),
        Some(Referrer::Embedding(_)) => "the node that it is embedded in".to_owned(),
        _ if part.elements().is_some() => "its relationships".to_owned(),
        _ => "an end of the relationship".to_owned(),
    };
    let mut faults: Vec<_> = missing.iter().map(|row| (key_text(part, row), Fault::Missing)).collect();
    faults.extend(duplicates.iter().map(|(row, _)| (key_text(part, row), Fault::Duplicate)));
    for (row, found) in &wrong {
        let properties =
            found.wrong_properties.iter().map(|&it| format!("property {}", part.properties[it].name));
        let label = found.lacks_label.then(|| "a label".to_owned());
        let all = properties.chain(found.wrong_references.iter().map(relationship)).chain(label);
        faults.push((key_text(part, row), Fault::Wrong(all.collect())));
    }
    faults
}
