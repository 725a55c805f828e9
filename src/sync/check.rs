//! What stands in the way. `check` prints it, and a start refuses on it before it has changed anything.

use super::Setup;
use super::finding::Finding;
use super::labels::label_conflicts;
use crate::change::{Checkpoint, SourceId};
use crate::config::{InstanceName, Settings};
use crate::error::{Error, Kind, Result};
use crate::neo4j::{Graph, GraphAddress};
use crate::plan::{Mapping, PartPlan, Plan, derive};
use crate::postgres::{Replication, Server, Session, SourceAddress, advice, quote};
use crate::schema::{Obstacle, Schema, Table};

/// Everything that a first `run` would refuse. Without `graph`, only of the source.
pub async fn check(
    settings: &Settings,
    source: &SourceAddress,
    graph: Option<&GraphAddress>,
) -> Result<Vec<Finding>> {
    let session = Session::connect(source).await?;
    let (server, schema) = (session.server().await?, session.schema(&settings.name).await?);
    let mut findings = of_server(&session, &server, &schema, &settings.name).await?;
    findings.extend(replication(&session, &server, &settings.name).await.err().map(Into::into));
    findings.extend(settings.mapping.require_live().err().map(Into::into));
    let plan = session.plan(&schema, &settings.mapping, &settings.name, &Plan::default()).await?;
    findings
        .extend(plan.mistakes.iter().chain(&session.unsteady_filters(&plan, &schema).await?).map(Into::into));
    findings.extend(of_following(&plan, &schema, &server, &settings.name));
    let Some(address) = graph else { return Ok(findings) };
    let of_graph = async {
        let graph = Graph::connect(address).await?;
        let model = graph.model(&settings.name).await?.unwrap_or_default();
        let plan = derive(&schema, &settings.mapping, settings.name.as_str(), &model.plan);
        let mut findings = label_conflicts(&graph, &settings.name, &plan, &model, false).await?;
        findings.extend(
            graph
                .checkpoint(&settings.name)
                .await?
                .and_then(|it| same_source(&it, &server).err())
                .map(Into::into),
        );
        Ok(findings)
    };
    findings.extend(of_graph.await.unwrap_or_else(|error: Error| vec![error.into()]));
    Ok(findings)
}

/// Runs a finding's statement.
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

pub(super) fn refuse_misfit(plan: &Plan, mapping: &Mapping) -> Result<()> {
    if plan.tables.is_empty() && !mapping.include.is_empty() {
        return Err(Kind::Usage
            .because("--include matches no table")
            .remedy("`walgraph plan` lists the tables"));
    }
    plan.refuse_mistakes()
}

pub(super) fn same_source(checkpoint: &Checkpoint, server: &Server) -> Result<()> {
    made_from("graph", &checkpoint.source, &server.id)
}

/// `noun` is what was made from `stored`.
pub(super) fn made_from(noun: &str, stored: &SourceId, found: &SourceId) -> Result<()> {
    if stored.is(found) || *stored == SourceId::unknown() {
        return Ok(());
    }
    let difference = match stored.to_string() == found.to_string() {
        true => format!(": {found} has been dropped and made again"),
        false => format!(" ({stored}), not from this one ({found})"),
    };
    Err(Kind::Refused.because(format!("the {noun} was made from another database{difference}")).remedy(
        format!("check --source and --name; --resync makes the {noun} equal to this database instead"),
    ))
}

/// For a process that reads the source itself.
pub(super) fn may_continue(noun: &str, checkpoint: &Checkpoint, server: &Server) -> Result<()> {
    if checkpoint.history.is_relayed() {
        return Err(Kind::Refused
            .because("the graph is fed through Kafka")
            .remedy("use `walgraph sink`; or stop capture and the sinks, and take it over with --resync"));
    }
    made_from(noun, &checkpoint.source, &server.id)
}

/// The checkpoint that `setup` names, which must be there and be of this source.
pub(super) async fn required_checkpoint(setup: &Setup, graph: &Graph, server: &Server) -> Result<Checkpoint> {
    let name = &setup.settings.name;
    let checkpoint = graph.checkpoint(name).await?.ok_or_else(|| {
        Kind::Refused
            .because(format!("the graph has no checkpoint named {name}"))
            .remedy("check --graph and --name, or fill the graph with `walgraph run` or `walgraph load`")
    })?;
    same_source(&checkpoint, server).map(|()| checkpoint)
}

/// Only trying tells: a managed service lets a role replicate whose flags say that it may not.
pub(super) async fn replication(session: &Session, server: &Server, name: &InstanceName) -> Result<()> {
    Replication::connect(session, name).await.map(drop).map_err(|error| match error.kind {
        Kind::Forbidden => error.remedy(server.replication_grant()),
        _ => error,
    })
}

/// What keeps the server from streaming.
pub(super) async fn of_server(
    session: &Session,
    server: &Server,
    schema: &Schema,
    name: &InstanceName,
) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let mut find = |cause: String, remedy: String| findings.push(Finding::general(cause, remedy));
    if server.standby {
        find(
            "the source is a standby".into(),
            "follow the primary; `walgraph load` can read a standby".into(),
        );
    }
    if server.wal_level != "logical" {
        find(
            format!("wal_level is {}, and following needs logical", server.wal_level),
            "ALTER SYSTEM SET wal_level = logical; then restart PostgreSQL. `walgraph load` works without it"
                .into(),
        );
    }
    if server.waits_for_any_standby {
        find(
            "synchronous_standby_names has *, so the application's commits could wait for walgraph".into(),
            "name the standbys in it".into(),
        );
    }
    match session.slot(name).await? {
        Some(slot) if !slot.serves(server) => find(
            match slot.database.filter(|it| *it != server.id.database) {
                Some(other) => format!("the replication slot {name} belongs to the database {other}"),
                None => format!("the replication slot {name} belongs to another tool"),
            },
            "choose another --name; or, if a walgraph made it by mistake, run `walgraph drop` with that --source".into(),
        ),
        None if server.free_slots < 1 => find(
            "every replication slot is in use".into(),
            "drop one, or raise max_replication_slots and restart PostgreSQL".into(),
        ),
        _ => {}
    }
    let publication = quote(name.as_str());
    match &schema.publication {
        None if !server.may_create => find(
            format!("there is no publication {name}, and the role {} may not create one", server.role),
            format!(
                "GRANT CREATE ON DATABASE {} TO {}; or, as the tables' owner, CREATE PUBLICATION {publication};",
                quote(&server.id.database),
                quote(&server.role)
            ),
        ),
        Some(existing) if !existing.sends_every_operation => find(
            format!("the publication {name} leaves some operations out"),
            format!("ALTER PUBLICATION {publication} SET (publish = 'insert, update, delete, truncate');"),
        ),
        _ => {}
    }
    Ok(findings)
}

pub(super) fn of_reading(plan: &Plan, schema: &Schema, server: &Server, name: &InstanceName) -> Vec<Finding> {
    of_tables(plan, schema, server, name, |table, _| table.reading_obstacles())
}

pub(super) fn of_following(
    plan: &Plan,
    schema: &Schema,
    server: &Server,
    name: &InstanceName,
) -> Vec<Finding> {
    let publication = schema.publication.as_ref();
    of_tables(plan, schema, server, name, |table, it| {
        table.following_obstacles(it.key_in(table), publication)
    })
}

fn of_tables(
    plan: &Plan,
    schema: &Schema,
    server: &Server,
    name: &InstanceName,
    obstacles: impl Fn(&Table, &PartPlan) -> Vec<Obstacle>,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (table, head) in plan.heads().filter_map(|head| Some((schema.table(head.oid)?, head))) {
        let finding = |it: &Obstacle| Finding {
            table: Some(table.name.clone()),
            advice: advice(table, it, &server.role, name),
        };
        findings.extend(obstacles(table, head).iter().map(finding));
    }
    findings
}
