//! Finds all that a first `run` would refuse, and mends what a statement can.

use super::advice::{cautions, notes};
use crate::config::Settings;
use crate::engine::{Finding, Purpose, Source};
use crate::error::{Error, Result};
use crate::neo4j::{Graph, GraphAddress, label_conflicts};
use crate::plan::Plan;
use crate::postgres::{PostgresSource, Session, SourceAddress};

pub struct Report {
    pub findings: Vec<Finding>,
    /// What is worth knowing, and stands in nobody's way.
    pub notes: Vec<String>,
    /// How following the source can affect the application.
    pub cautions: Vec<String>,
}

/// Without `graph`, only the source is checked.
pub async fn check(
    Settings { name, mapping, .. }: &Settings,
    source: &SourceAddress,
    graph: Option<&GraphAddress>,
) -> Result<Report> {
    let source = PostgresSource::connect(source, name).await?;
    let schema = source.schema().await?;
    let mut findings = source.server_obstacles(&schema).await?;
    findings.extend(source.try_replication().await.err().map(Into::into));
    findings.extend(mapping.require_live().err().map(Into::into));
    let plan = source.plan(&schema, mapping, &Plan::default()).await?;
    let unsteady = source.session().mutable_expressions(&plan, &schema).await?;
    findings.extend(plan.mistakes.iter().chain(&unsteady).map(Into::into));
    findings.extend(source.table_obstacles(&plan, &schema, Purpose::Follow));
    let (notes, cautions) =
        (notes(&source, &schema, &plan).await?, cautions(source.server(), &schema, &plan));
    let Some(address) = graph else { return Ok(Report { findings, notes, cautions }) };
    let of_graph = async {
        let graph = Graph::connect(address).await?;
        let model = graph.model(name).await?.unwrap_or_default();
        let plan = source.plan(&schema, mapping, &model.plan).await?;
        let mut findings = label_conflicts(&graph, name, &plan, &model, false).await?;
        let other_source =
            graph.checkpoint(name).await?.and_then(|it| it.source.require(source.id(), "graph").err());
        findings.extend(other_source.map(Into::into));
        findings.extend(graph.try_writing().await.err().map(Into::into));
        Ok(findings)
    };
    findings.extend(of_graph.await.unwrap_or_else(|error: Error| vec![error.into()]));
    Ok(Report { findings, notes, cautions })
}

/// Runs the statements of findings, and reports how each went.
pub async fn fix(
    source: &SourceAddress,
    statements: &[&str],
    mut report: impl FnMut(&str, Result<()>),
) -> Result<()> {
    let session = Session::connect(source).await?;
    for statement in statements {
        report(statement, session.alter(statement).await);
    }
    Ok(())
}
