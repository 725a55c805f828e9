//! What stands in the way. `check` prints it, and a start refuses on it before it has changed anything.

use std::collections::HashSet;

use super::Setup;
use crate::change::{Checkpoint, Model};
use crate::config::{InstanceName, Settings};
use crate::error::{Error, Kind, Result};
use crate::neo4j::{Graph, GraphAddress};
use crate::plan::{Label, Mapping, Mistake, Plan, TablePlan, derive};
use crate::postgres::{Advice, Replication, Server, Session, SourceAddress, advice, quote};
use crate::schema::{Obstacle, Schema, Table, TableName};

const TABLE_REMEDY: &str = "give each table a primary key, or run the statement shown (`walgraph check --fix` sets \
                            the REPLICA IDENTITY of tables that this role owns), or leave the table out with --exclude";

pub struct Finding {
    /// None if it concerns a whole server.
    pub table: Option<TableName>,
    pub advice: Advice,
}

impl Finding {
    fn general(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { table: None, advice: Advice { cause: cause.into(), remedy: remedy.into(), fix: None } }
    }

    pub fn cause(&self) -> String {
        self.table
            .as_ref()
            .map_or_else(|| self.advice.cause.clone(), |table| format!("{table}: {}", self.advice.cause))
    }
}

impl From<&Mistake> for Finding {
    fn from(mistake: &Mistake) -> Self {
        Self { table: mistake.table.clone(), ..Self::general(&mistake.cause, &mistake.remedy) }
    }
}

impl From<Error> for Finding {
    fn from(error: Error) -> Self {
        Self::general(error.cause, error.remedy.unwrap_or_default())
    }
}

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
        let mut findings = of_labels(&graph, &settings.name, &plan, &model, false).await?;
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

pub(super) fn refuse_if_any(findings: &[Finding]) -> Result<()> {
    match findings {
        [] => Ok(()),
        [only] if only.table.is_none() => {
            Err(Kind::Refused.because(only.cause()).remedy(&only.advice.remedy))
        }
        _ => {
            let list: String =
                findings.iter().map(|it| format!("\n  - {}\n    {}", it.cause(), it.advice.remedy)).collect();
            let error = Kind::Refused.because(format!("cannot start, and nothing was changed:{list}"));
            let concerns_keys = findings.iter().any(|it| it.advice.remedy.contains("REPLICA IDENTITY"));
            Err(error.remedy(if concerns_keys {
                TABLE_REMEDY
            } else {
                "do as shown, or leave tables out with --exclude"
            }))
        }
    }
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
    let stored = &checkpoint.source;
    if stored.is(&server.id) {
        return Ok(());
    }
    Err(Kind::Refused
        .because(format!(
            "the graph was made from another database ({} in cluster {}), not from this one ({} in cluster {})",
            stored.database, stored.system, server.id.database, server.id.system
        ))
        .remedy("check --source and --name; `run --resync` makes the graph equal to this database instead"))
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
            format!("the replication slot {name} belongs to another database or tool"),
            "choose another --name".into(),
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
    obstacles: impl Fn(&Table, &TablePlan) -> Vec<Obstacle>,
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

/// The tables of `plan` whose label is new to `model`, and is another instance's or on someone else's nodes.
pub(super) async fn of_labels(
    graph: &Graph,
    name: &InstanceName,
    plan: &Plan,
    model: &Model,
    take_over: bool,
) -> Result<Vec<Finding>> {
    let (former, mut new) = (|| model.replaces.iter().chain([&model.plan]), Vec::new());
    let ours: HashSet<&Label> = former().flat_map(Plan::given_labels).collect();
    for table in &plan.tables {
        let labels = table.label().into_iter().chain(table.shape.further_labels());
        new.extend(labels.filter(|label| !ours.contains(label)).map(|label| (table, label)));
    }
    if new.is_empty() {
        return Ok(Vec::new());
    }
    let (in_use, neighbours) =
        (graph.labels_in_use(new.iter().map(|(_, label)| *label)).await?, graph.neighbours(name).await?);
    let finding = |(table, label): (&TablePlan, &Label)| {
        // Anyone's nodes may share a further label, but not one by which rows are found.
        let is_own = table.label() == Some(label);
        let is_theirs = |plan: &Plan| {
            plan.labels().any(|it| it == label) || (is_own && plan.given_labels().any(|it| it == label))
        };
        let (cause, remedy) = match neighbours.iter().find(|(_, model)| is_theirs(&model.plan)) {
            Some((other, _)) => (
                format!("the label {label} belongs to the walgraph named {other}"),
                format!("set --label-prefix, or `walgraph drop --name {other}`"),
            ),
            None if is_own && in_use.contains(label) && !take_over => (
                format!("the graph already has {label} nodes that this walgraph did not make"),
                "set --label-prefix; or start with --resync, which makes those nodes equal to the table"
                    .to_owned(),
            ),
            None => return None,
        };
        Some(Finding { table: Some(table.name.clone()), ..Finding::general(cause, remedy) })
    };
    Ok(new.into_iter().filter_map(finding).collect())
}
