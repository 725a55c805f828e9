//! The graph in memory as `wait` and `verify` read it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::graph::{Properties, properties};
use super::target::MemoryTarget;
use crate::change::{Cell, Row};
use crate::engine::{Checkpoint, Fault, GraphReader, KeyText, Model, PartComparison};
use crate::error::Result;
use crate::plan::{PartPlan, Plan, Property};

pub struct MemoryReader(pub MemoryTarget);

impl GraphReader for MemoryReader {
    type Comparison<'a> = MemoryComparison<'a>;

    async fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.0.read(|graph| graph.checkpoint.clone()).await
    }

    async fn model(&self) -> Result<Option<Model>> {
        self.0.read(|graph| graph.checkpoint.as_ref().map(|_| graph.model.clone())).await
    }

    async fn prepare_to_compare(&self, _: &Plan) -> Result<usize> {
        Ok(1)
    }

    async fn compare<'a>(&'a self, part: &'a PartPlan) -> Result<MemoryComparison<'a>> {
        let entities =
            self.0.read(|graph| graph.rows(part).map(|(id, it)| (id, it.clone())).collect()).await?;
        Ok(MemoryComparison { part, unmatched: RefCell::new(entities) })
    }

    fn key_text(part: &PartPlan, row: &[Cell]) -> KeyText {
        key_text(part, &properties(part, row))
    }
}

pub struct MemoryComparison<'a> {
    part: &'a PartPlan,
    unmatched: RefCell<BTreeMap<u64, Properties>>,
}

impl PartComparison for MemoryComparison<'_> {
    async fn faults(&self, rows: Vec<Row>) -> Result<Vec<(KeyText, Fault)>> {
        let fault = |row: &Row| {
            let (expected, mut unmatched) = (properties(self.part, row), self.unmatched.borrow_mut());
            let key = key_text(self.part, &expected);
            let Some((_, stored)) = unmatched.extract_if(.., |_, it| key_text(self.part, it) == key).next()
            else {
                return Some((key, Fault::Missing));
            };
            let wrong =
                self.part.properties.iter().filter(|it| stored.get(&it.name) != expected.get(&it.name));
            let wrong = Vec::from_iter(wrong.map(|it| format!("property {}", it.name)));
            (!wrong.is_empty()).then_some((key, Fault::Wrong(wrong)))
        };
        Ok(rows.iter().filter_map(fault).collect())
    }

    async fn strays(self, batch: usize, take: impl AsyncFn(Vec<KeyText>) -> Result<()>) -> Result<()> {
        let keys = Vec::from_iter(self.unmatched.take().values().map(|it| key_text(self.part, it)));
        for keys in keys.chunks(batch) {
            take(keys.to_vec()).await?;
        }
        Ok(())
    }
}

fn key_text(part: &PartPlan, stored: &Properties) -> KeyText {
    let pair = |it: &Property| format!("{} = {:?}", it.name, stored.get(&it.name));
    KeyText(Vec::from_iter(part.identity().into_iter().map(pair)).join(", "))
}
