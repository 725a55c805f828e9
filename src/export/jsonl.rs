//! One JSON object a line, all nodes first.

use serde_json::{Map, json};

use super::sink::{Entity, EntityKind, Sink};
use crate::error::Result;
use crate::output::Output;

pub struct Jsonl<'a> {
    output: &'a mut Output,
    relationships: Output,
    count: u64,
}

impl<'a> Jsonl<'a> {
    pub fn new(output: &'a mut Output) -> Result<Self> {
        Ok(Self { output, relationships: Output::spool()?, count: 0 })
    }
}

impl Sink for Jsonl<'_> {
    fn add(&mut self, entity: &Entity) -> Result<()> {
        let properties =
            json!(Map::from_iter(entity.properties().map(|(name, value)| (name.0.clone(), value.to_json()))));
        match &entity.kind {
            EntityKind::Node(id, labels) => {
                let labels = json!(labels);
                self.output.write(&format!(
                    "{{\"type\":\"node\",\"id\":\"{id}\",\"labels\":{labels},\"properties\":{properties}}}\n"
                ))
            }
            EntityKind::Relationship([start, end], kind) => {
                self.count += 1;
                let (id, kind) = (self.count, json!(kind));
                self.relationships.write(&format!(
                    "{{\"type\":\"relationship\",\"id\":\"{id}\",\"label\":{kind},\
                     \"start\":{{\"id\":\"{start}\"}},\"end\":{{\"id\":\"{end}\"}},\"properties\":{properties}}}\n"
                ))
            }
        }
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.append(self.relationships)
    }
}
