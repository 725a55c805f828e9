//! `walgraph check`.

use super::Verdict;
use super::output::print;
use crate::admin;
use crate::config::Settings;
use crate::engine::{Finding, listed};
use crate::error::Result;
use crate::neo4j::GraphAddress;
use crate::postgres::SourceAddress;

pub async fn run(
    settings: &Settings,
    source: &SourceAddress,
    graph: Option<&GraphAddress>,
    fix: bool,
) -> Result<Verdict> {
    let admin::Report { mut findings, notes, cautions } = admin::check(settings, source, graph).await?;
    notes.iter().for_each(|note| print(format!("Note: {note}\n")));
    cautions.iter().filter(|_| fix).for_each(|caution| print(format!("Caution: {caution}\n")));
    if fix && !fixes(&findings).is_empty() {
        let report = |statement: &str, outcome: Result<()>| match outcome {
            Ok(()) => print(format!("Ran {statement}\n")),
            Err(error) => print(format!("Could not run {statement}\n  {error}\n")),
        };
        admin::fix(source, &fixes(&findings), report).await?;
        findings = admin::check(settings, source, graph).await?.findings;
    }
    print(listed(&findings));
    if findings.is_empty() {
        print(if graph.is_some() {
            "Nothing stands in the way.\n"
        } else {
            "Nothing in the source stands in the way.\n"
        });
        return Ok(Verdict::Good);
    }
    if !fix && !fixes(&findings).is_empty() {
        print(format!("`walgraph check --fix` runs {} of these statements.\n", fixes(&findings).len()));
    }
    if findings.iter().any(|finding| finding.table.is_some()) {
        print("To do without a table, leave it out with --exclude.\n");
    }
    Ok(Verdict::Bad)
}

fn fixes(findings: &[Finding]) -> Vec<&str> {
    findings.iter().filter_map(|finding| finding.fix.as_deref()).collect()
}
