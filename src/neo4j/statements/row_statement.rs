//! Statements that a flight and a transaction run alike, since they need no answer of Neo4j's.

use crate::change::Row;
use crate::error::Result;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::neo4j::connection::flight::Flight;
use crate::plan::{PartPlan, Property};
use crate::value::Value;

/// A statement that has each of its items as `r`.
pub struct RowStatement {
    pub text: String,
    pub items: Vec<Value>,
}

impl RowStatement {
    /// Each row's item is the list of its identity, followed by what `more` gives.
    pub fn by_identity(
        text: String,
        part: &PartPlan,
        rows: &[Row],
        more: impl Fn(&Row) -> Option<Value>,
    ) -> Self {
        let identity = part.identity();
        let item =
            |row: &Row| Value::List(identity.iter().map(|it| part.value(it, row)).chain(more(row)).collect());
        Self { text, items: rows.iter().map(item).collect() }
    }

    /// Each row's item is the list of all its properties.
    pub fn of_rows(text: String, part: &PartPlan, rows: &[Row]) -> Self {
        let item = |row: &Row| {
            Value::List(part.properties.iter().map(|it: &Property| part.value(it, row)).collect())
        };
        Self { text, items: rows.iter().map(item).collect() }
    }

    /// `None` if there are no items.
    pub(in crate::neo4j) fn into_statement(self) -> Option<Statement> {
        let Self { text, items } = self;
        (!items.is_empty())
            .then(|| Statement::over(format!("UNWIND {ITEMS} AS r\n{text}"), bolt::value(Value::List(items))))
    }
}

impl Flight {
    pub fn push_all(&mut self, statements: impl IntoIterator<Item = RowStatement>) {
        statements.into_iter().for_each(|it| self.push_unwound(&it.text, it.items.into_iter()));
    }
}

impl Transaction {
    pub async fn run_all(&mut self, statements: Vec<RowStatement>) -> Result<()> {
        for statement in statements {
            self.run_if(statement.into_statement()).await?;
        }
        Ok(())
    }
}
