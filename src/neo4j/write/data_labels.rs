//! Refuses the rows whose `label_from` would give the graph too many labels, or one that is another instance's.

use std::collections::{HashMap, HashSet};

use super::workers::Workers;
use crate::change::Row;
use crate::error::{Kind, Result};
use crate::plan::{LONGEST_NAME, Label, MOST_DATA_LABELS, PartId, Plan};

pub const REMEDY: &str = "change `label_from` to a column with a few short values, or change the row";

impl Workers<'_> {
    /// The labels that some of `rows` would give and may not, each with the cause.
    pub async fn refused_labels(
        &self,
        plan: &Plan,
        part: PartId,
        rows: &[Row],
    ) -> Result<HashMap<Label, String>> {
        let labels = || rows.iter().filter_map(|row| plan[part].data_label(row));
        if plan[part].label_from.is_none()
            || labels().all(|label| self.data_labels().borrow().contains(&label))
        {
            return Ok(HashMap::new());
        }
        let (in_graph, neighbours) =
            (self.graph().labels().await?, self.graph().neighbours(self.claim().name()).await?);
        let theirs: HashSet<&Label> = neighbours.iter().flat_map(|(_, model)| model.plan.labels()).collect();
        let mapped: HashSet<&Label> = plan.given_labels().chain(theirs.iter().copied()).collect();
        let (mut admitted, mut refused) = (self.data_labels().borrow_mut(), HashMap::new());
        admitted
            .extend(in_graph.into_iter().filter(|it| !mapped.contains(it) && !it.0.starts_with("_Walgraph")));
        for label in labels() {
            let cause = if theirs.contains(&label) {
                format!("its label {label} belongs to another walgraph")
            } else if label.0.len() > LONGEST_NAME {
                format!("its label would have more than {LONGEST_NAME} bytes")
            } else if admitted.len() >= MOST_DATA_LABELS && !admitted.contains(&label) {
                format!(
                    "it needs a new label, and the graph already has {MOST_DATA_LABELS} that belong to no table"
                )
            } else {
                admitted.insert(label);
                continue;
            };
            refused.insert(label, cause);
        }
        Ok(refused)
    }

    /// Fails as Neo4j does for a row that it rejects, if the label of one of `rows` is refused.
    pub async fn require_labels(&self, plan: &Plan, part: PartId, rows: &[Row]) -> Result<()> {
        match self.refused_labels(plan, part, rows).await?.into_values().next() {
            Some(cause) => Err(Kind::Rejected.because(format!("a row is refused: {cause}")).remedy(REMEDY)),
            None => Ok(()),
        }
    }
}
