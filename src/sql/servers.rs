//! What the compiler needs to know of the two databases.

use std::collections::HashSet;

use super::refusal::{Position, Result};
use crate::error;
use crate::plan::{PartPlan, Plan};
use crate::postgres::Heading;
use crate::schema::{Schema, Semantics, TableName};

/// The source and the graph, as far as a translation depends on them. `Databases` asks the real servers, and the
/// compiler's tests answer from memory.
pub trait Servers {
    fn schema(&self) -> &Schema;

    fn semantics(&self) -> &Semantics;

    fn plan(&self) -> &Plan;

    /// Why the graph's rows of a table are not to be trusted, and the remedy.
    fn trouble(&self, table: &TableName) -> Option<(String, String)>;

    /// Whether some of a part's rows wait for a parent. False without a loaded graph.
    fn has_waiting_rows(&self, part: &PartPlan) -> error::Result<bool>;

    /// Whether there is a loaded graph that [`Self::probe`] can ask.
    fn has_graph(&self) -> bool;

    /// Runs Cypher whose column `found` is a list of flags, and gives the indexes of those that are true in any row.
    fn probe(&self, cypher: &str) -> error::Result<HashSet<usize>>;

    /// The names and types that PostgreSQL gives a statement's columns, or its complaint about the statement.
    fn describe(&self, sql: &str) -> Result<Vec<Heading>>;

    /// The query of the view that has this name, which is given in quotes as SQL would have it.
    fn view_definition(&self, name: &str) -> error::Result<Option<String>>;

    /// The text of a constant's value. PostgreSQL alone knows all the ways to write a date or an interval.
    fn evaluate(&self, constant: &str, at: Position) -> Result<Option<String>>;
}
