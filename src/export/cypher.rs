//! A script for cypher-shell. Entities of one kind share a statement, and nodes come first.

use std::collections::{BTreeMap, BTreeSet};

use super::sink::{Entity, EntityKind, Sink};
use crate::config::Amount;
use crate::error::Result;
use crate::neo4j::script;
use crate::output::Output;
use crate::plan::{Plan, PropertyName};
use crate::schema::TableName;

/// Of all that is held back. A longer statement takes Neo4j too long to parse.
const LIMIT: Amount = Amount { rows: 1000, bytes: 256 << 10 };

pub struct Cypher<'a> {
    output: &'a mut Output,
    relationships: Output,
    /// The statements that make the indexes.
    indexes: String,
    /// The items of each statement, by whether it is for nodes and what it does.
    pending: BTreeMap<(bool, String), Vec<String>>,
    amount: Amount,
    as_text: BTreeSet<(TableName, PropertyName)>,
}

impl<'a> Cypher<'a> {
    pub fn new(output: &'a mut Output, plan: &Plan) -> Result<Self> {
        output.write(script::OPENING)?;
        let indexes = script::indexes(plan, |index| !index.is_bookkeeping());
        let (pending, amount, as_text) = Default::default();
        Ok(Self { output, relationships: Output::spool()?, indexes, pending, amount, as_text })
    }

    fn flush(&mut self) -> Result<()> {
        self.amount = Amount::default();
        for ((is_for_nodes, action), items) in std::mem::take(&mut self.pending) {
            let output = if is_for_nodes { &mut *self.output } else { &mut self.relationships };
            output.write(&script::statement(&items, &action))?;
        }
        Ok(())
    }
}

impl Sink for Cypher<'_> {
    fn add(&mut self, entity: &Entity) -> Result<()> {
        for (name, _) in entity.properties().filter(|(_, value)| !script::has_literal(value)) {
            if self.as_text.insert((entity.table.clone(), name.clone())) {
                tracing::warn!(
                    "{}: Cypher has no literal for some values of {name}, so they are text",
                    entity.table
                );
            }
        }
        let (statement, item) = match &entity.kind {
            EntityKind::Node(id, labels) => {
                ((true, script::for_nodes(labels)), script::node(*id, entity.properties()))
            }
            EntityKind::Relationship(ends, kind) => {
                ((false, script::for_relationships(kind)), script::relationship(*ends, entity.properties()))
            }
        };
        self.amount.add_row(item.len());
        self.pending.entry(statement).or_default().push(item);
        if self.amount.reaches(LIMIT) { self.flush() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.flush()?;
        self.output.append(self.relationships)?;
        self.output.write(script::CLOSING)?;
        self.output.write(&self.indexes)
    }
}
