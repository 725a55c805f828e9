//! The engine `neo4j`. The graph filters, walks and counts, and each vertex arrives with all that the step asks of it.

mod batches;
mod check;
mod cypher;
mod ownership;
mod read;
mod write;

pub use read::Reading;
pub use write::Writing;

use tokio::runtime::Handle;

use self::ownership::Ownership;
use super::stores::Context;
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::item::{Datum, Parameters};
use crate::neo4j::{Graph, GraphAddress, Transaction};
use crate::value::Value;

/// Every vertex that a script makes has this label, for the index on `_id`.
const MADE: &str = "NotaQL";

pub struct GraphEngine {
    graph: Graph,
    address: GraphAddress,
    /// The same for two addresses of one graph.
    pub id: String,
    ownership: Ownership,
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
            Ok(Self { id: graph.id().await?, graph, address, ownership, runtime: runtime.clone() })
        }))
    }

    /// While it is held, the number of a vertex that was read stands for no other.
    pub fn hold_numbers(&self) -> Result<Transaction> {
        self.runtime.block_on(Box::pin(self.graph.hold_numbers()))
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
