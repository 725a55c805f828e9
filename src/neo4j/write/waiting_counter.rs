//! Counts the references that wait, beside the stream, so that a long count holds up no change.
//!
//! Only a table that may have some is counted, and only after it or a parent was written.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::waiting_hints::WaitingHints;
use crate::engine::{FilterProbe, Monitor};
use crate::neo4j::{Graph, WaitingReferences};
use crate::plan::{PartId, Plan};
use crate::schema::TableName;

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// A pause is this many times as long as the count before it, so counting takes a twentieth of a core at most.
const PAUSE_FACTOR: u32 = 20;

pub struct WaitingCounter {
    monitor: Arc<Monitor>,
    /// A sink has no source to ask.
    probe: Option<FilterProbe>,
    /// The parts that were written since counts were last scheduled.
    written: RefCell<HashSet<PartId>>,
    /// The tables to count next.
    due: RefCell<BTreeMap<TableName, WaitingReferences>>,
    /// The tables that are being counted. Their counts may be from before the latest write.
    counting: RefCell<HashSet<TableName>>,
}

impl WaitingCounter {
    pub fn new(monitor: Arc<Monitor>, probe: Option<FilterProbe>) -> Self {
        Self {
            monitor,
            probe,
            written: RefCell::default(),
            due: RefCell::default(),
            counting: RefCell::default(),
        }
    }

    pub async fn run(&self, graph: &Graph) -> Infallible {
        loop {
            let began = Instant::now();
            let tables = self.due.take();
            self.counting.replace(tables.keys().cloned().collect());
            for (name, references) in tables {
                match references.count(graph, self.probe.as_ref()).await {
                    Ok(count) => self.monitor.saw_waiting(&name, count),
                    // If a server is at fault, the stream will tell.
                    Err(error) => {
                        tracing::debug!("cannot count the waiting references of {name} yet: {error}");
                        self.due.borrow_mut().entry(name).or_insert(references);
                    }
                }
            }
            self.counting.take();
            tokio::time::sleep((began.elapsed() * PAUSE_FACTOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
    }

    pub fn note_written(&self, parts: impl IntoIterator<Item = PartId>) {
        self.written.borrow_mut().extend(parts);
    }

    /// Counts every part of `plan` as written, in place of those of the former plan.
    pub fn note_new_plan(&self, plan: &Plan) {
        self.written.replace(plan.iter().map(|(id, _)| id).collect());
    }

    /// Schedules a count for each table whose count the writes since the last call may have changed.
    pub fn schedule(&self, plan: &Plan, hints: &WaitingHints) {
        self.due.borrow_mut().retain(|name, references| WaitingReferences::of(plan, name) == *references);
        let written: HashSet<&TableName> = self.written.take().into_iter().map(|id| &plan[id].name).collect();
        for (id, part) in plan.iter().filter(|_| !written.is_empty()) {
            let mut involved =
                part.references().filter_map(|it| it.reference().parent.as_ref()).chain([&part.name]);
            if !involved.any(|name| written.contains(name)) {
                continue;
            }
            if hints.may_have_rows_of(id)
                || self.counting.borrow().contains(&part.name)
                || self.monitor.has_waiting(&part.name)
            {
                self.due.borrow_mut().insert(part.name.clone(), WaitingReferences::of(plan, &part.name));
            }
        }
    }
}
