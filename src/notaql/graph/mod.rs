//! The engine `neo4j`. The graph filters, walks and counts, and each vertex arrives with all that the step asks of it.

mod batches;
mod check;
mod cypher;
mod marks;
mod ownership;
mod project;
mod read;
mod retract;
mod write;
mod write_edges;

pub use marks::Maker;
pub use read::Reading;
pub use write::Writing;

use std::cell::Cell;

use tokio::runtime::Handle;

use self::ownership::Ownership;
use super::stores::Context;
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::item::{Datum, Parameters};
use crate::neo4j::{Graph, GraphAddress, ROWS, Transaction};
use crate::value::Value;

/// Every vertex that a script makes has this label, for the index on `_id`.
const MADE: &str = "NotaQL";

pub struct GraphEngine {
    graph: Graph,
    address: GraphAddress,
    /// The same for two addresses of one graph.
    pub id: String,
    ownership: Ownership,
    has_index: Cell<bool>,
    runtime: Handle,
}

impl GraphEngine {
    pub fn connect(
        mut parameters: Parameters,
        &Context { runtime, settings, environment }: &Context,
    ) -> Result<Self> {
        let address = match (parameters.remove("url"), parameters.keys().next()) {
            (None, None) => GraphAddress::new(settings, environment)?,
            // Another server is not to get the password of this one.
            (Some(Value::String(graph)), None) => GraphAddress::new(
                &Settings { graph, graph_password_file: None, ..settings.clone() },
                &Default::default(),
            )?,
            (_, other) => {
                let cause = other
                    .map_or("url must be a text".to_owned(), |it| format!("neo4j has no parameter {it}"));
                return Err(Kind::Usage
                    .because(cause)
                    .remedy("write neo4j(url <- 'bolt://host:7687'), or neo4j() for --graph"));
            }
        };
        runtime.block_on(Box::pin(async {
            let graph = Graph::connect(&address).await?;
            let (own, others) = (graph.model(&settings.name).await?, graph.neighbours(&settings.name).await?);
            let ownership =
                Ownership::of(own.into_iter().chain(others.into_iter().map(|it| it.1)).map(|it| it.plan));
            let (id, has_index) = (graph.id().await?, Cell::new(false));
            Ok(Self { id, graph, address, ownership, has_index, runtime: runtime.clone() })
        }))
    }

    /// While it is held, the number of a vertex that was read stands for no other.
    fn hold_numbers(&self) -> Result<Transaction> {
        self.runtime.block_on(Box::pin(self.graph.hold_numbers()))
    }

    fn ensure_index(&self) -> Result<()> {
        if self.has_index.get() {
            return Ok(());
        }
        self.exchange(&format!("CREATE INDEX notaql_id IF NOT EXISTS FOR (n:{MADE}) ON (n._id)"), &[])?;
        // It may have been there under another name. Other indexes may be filling, or have failed.
        let listing = format!(
            "SHOW RANGE INDEXES YIELD name, labelsOrTypes, properties
             WHERE labelsOrTypes = ['{MADE}'] AND properties = ['_id'] RETURN name AS result"
        );
        let waiting = format!("UNWIND {ROWS} AS name CALL db.awaitIndex(name, 86400) RETURN name AS result");
        self.exchange(&waiting, &self.exchange(&listing, &[])?)?;
        self.has_index.set(true);
        Ok(())
    }

    fn stream(&self, cypher: &str, take: impl FnMut(Datum) -> Result<bool>) -> Result<()> {
        self.runtime.block_on(Box::pin(self.graph.stream(cypher, take)))
    }

    fn exchange(&self, cypher: &str, rows: &[Datum]) -> Result<Vec<Datum>> {
        self.runtime.block_on(Box::pin(self.graph.exchange(cypher, rows)))
    }

    fn count(&self, cypher: &str, rows: &[Datum]) -> Result<i64> {
        Ok(if let [Datum::Scalar(Value::Integer(count))] = self.exchange(cypher, rows)?[..] {
            count
        } else {
            0
        })
    }
}

impl std::fmt::Display for GraphEngine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.address.fmt(f)
    }
}
