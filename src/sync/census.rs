//! Counts the references that wait, beside the stream, so that a long count holds up no change.
//!
//! Only a table that may have some is counted, and only after it or a parent was written.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::convert::Infallible;
use std::time::{Duration, Instant};

use super::workers::Workers;
use crate::metrics::Monitor;
use crate::neo4j::Graph;
use crate::plan::{PartId, PartPlan, Plan};
use crate::schema::TableName;

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// So counting takes about a twentieth of one of Neo4j's cores at most.
const PAUSE_FACTOR: u32 = 20;

#[derive(Default)]
pub struct Census {
    due: RefCell<BTreeMap<TableName, Vec<PartPlan>>>,
    /// Taken from `due`. Their counts may be from before the latest write.
    in_hand: RefCell<HashSet<TableName>>,
}

impl Census {
    pub async fn run(&self, graph: &Graph, monitor: &Monitor) -> Infallible {
        loop {
            let began = Instant::now();
            let tables = self.due.take();
            self.in_hand.replace(tables.keys().cloned().collect());
            for (name, table) in tables {
                match graph.count_waiting(&table).await {
                    Ok(count) => monitor.saw_waiting(&name, count),
                    // If the graph is at fault, the stream will tell.
                    Err(error) => {
                        tracing::debug!("cannot count the waiting references of {name} yet: {error}");
                        self.due.borrow_mut().entry(name).or_insert(table);
                    }
                }
            }
            self.in_hand.take();
            tokio::time::sleep((began.elapsed() * PAUSE_FACTOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
    }

    /// For all that was `written` since the last call.
    pub fn order(&self, written: &HashSet<PartId>, plan: &Plan, workers: &Workers, monitor: &Monitor) {
        self.due.borrow_mut().retain(|name, table| plan.parts(name) == table);
        let written: HashSet<&TableName> = written.iter().map(|&id| &plan[id].name).collect();
        for (id, table) in plan.iter().filter(|_| !written.is_empty()) {
            let mut involved = table.references().map(|it| &it.reference().parent).chain([&table.name]);
            if !involved.any(|name| written.contains(name)) {
                continue;
            }
            if workers.waiting.borrow().may_hold_rows_of(id)
                || self.in_hand.borrow().contains(&table.name)
                || monitor.has_waiting(&table.name)
            {
                self.due.borrow_mut().insert(table.name.clone(), plan.parts(&table.name).to_vec());
            }
        }
    }
}
