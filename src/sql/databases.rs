//! Both servers, for code that asks them things in the middle of a walk through a tree, and so waits by blocking.

use std::collections::HashSet;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::refusal::{Position, Refusal, Result};
use super::servers::Servers;
use crate::config::Settings;
use crate::engine::{Checkpoint, History, TableState, TableStates};
use crate::error::{self, Kind};
use crate::neo4j::{Ending, Graph, GraphAddress, Picture};
use crate::plan::{PartPlan, Plan};
use crate::postgres::{Complaint, Heading, Session, SourceAddress};
use crate::schema::{Schema, Semantics, TableName};
use crate::value::Value;

pub struct Databases {
    schema: Schema,
    semantics: Semantics,
    /// The one that the graph has, or else the one that the settings give.
    pub plan: Plan,
    checkpoint: Option<Checkpoint>,
    name: String,
    session: Session,
    graph: Option<Graph>,
    time_limit: Option<Duration>,
    runtime: Handle,
    cancel: CancellationToken,
}

impl Databases {
    /// Not on one of the runtime's threads.
    pub fn connect(
        runtime: &Handle,
        settings: &Settings,
        (source, graph): (&SourceAddress, Option<&GraphAddress>),
        time_limit: Option<Duration>,
    ) -> error::Result<Self> {
        runtime.block_on(Box::pin(async {
            let (name, session) = (&settings.name, Session::connect(source).await?);
            let (schema, semantics) = (session.schema(name).await?, session.semantics().await?);
            let (graph, checkpoint, model) = match graph {
                Some(address) => {
                    let graph = Graph::connect(address).await?;
                    let (checkpoint, model) = (graph.checkpoint(name).await?, graph.model(name).await?);
                    (Some(graph), checkpoint, model)
                }
                None => (None, None, None),
            };
            let own = session.server().await?.id;
            if let Some(it) = checkpoint.as_ref().filter(|it| !it.source.is(&own)) {
                let cause = format!("the graph was made from {}, not from {own}", it.source);
                return Err(Kind::Refused.because(cause).remedy("check --source, --graph and --name"));
            }
            let plan = match model {
                Some(model) => model.plan,
                None => {
                    let plan = session.plan(&schema, &settings.mapping, name, &Plan::default()).await?;
                    plan.refuse_mistakes().map(|()| plan)?
                }
            };
            session.serve_user(time_limit).await?;
            let (name, runtime) = (name.to_string(), runtime.clone());
            Ok(Self {
                schema,
                semantics,
                plan,
                checkpoint,
                name,
                session,
                graph,
                time_limit,
                runtime,
                cancel: CancellationToken::new(),
            })
        }))
    }

    fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(Box::pin(work))
    }

    /// Has the statements that give answers end as soon as `cancel` is cancelled.
    pub fn cancelled_by(self, cancel: CancellationToken) -> Self {
        Self { cancel, ..self }
    }

    fn wait_unless_cancelled<T>(&self, work: impl Future<Output = error::Result<T>>) -> error::Result<T> {
        self.wait(self.cancel.run_until_cancelled(work)).unwrap_or_else(|| {
            self.wait(self.session.cancel_statement());
            Err(Kind::Refused.because("the query was cancelled"))
        })
    }

    pub fn with_captions(&self, picture: Picture) -> error::Result<serde_json::Value> {
        self.wait_unless_cancelled(picture.with_captions(self.loaded_graph()?, &self.plan))
    }

    pub fn is_followed(&self) -> bool {
        self.checkpoint.as_ref().is_some_and(|it| it.history != History::Unfollowed)
    }

    /// The graph, if it can be asked about the source's rows.
    fn loaded_graph(&self) -> error::Result<&Graph> {
        let graph = self
            .graph
            .as_ref()
            .ok_or_else(|| Kind::Usage.because("there is no graph to ask").remedy("give --graph"))?;
        match self.checkpoint {
            Some(_) => Ok(graph),
            None => Err(Kind::Refused
                .because(format!("the graph has no checkpoint named {}", self.name))
                .remedy("fill it with `walgraph load` or `walgraph run`, or give the --name that it was filled under")),
        }
    }

    pub fn ask_graph(
        &self,
        statement: (&str, &[String]),
        ending: Ending,
        take: impl FnMut(Vec<Value>) -> bool,
    ) -> error::Result<()> {
        self.wait_unless_cancelled(self.loaded_graph()?.select(statement, ending, self.time_limit, take))
    }

    pub fn ask_source(&self, sql: &str, take: impl FnMut(Vec<Option<&str>>) -> bool) -> error::Result<()> {
        self.wait_unless_cancelled(self.session.select(sql, take))?.map_err(|it| it.error)
    }
}

impl Servers for Databases {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn semantics(&self) -> &Semantics {
        &self.semantics
    }

    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn trouble(&self, table: &TableName) -> Option<(String, String)> {
        let states: &TableStates = &self.checkpoint.as_ref()?.tables;
        if let Some(TableState::Unread { reason, .. }) = states.get(table) {
            let remedy =
                "run `walgraph wait`, which returns once the table is read; or run `walgraph load` again";
            return Some((format!("it has yet to be read, as {reason}"), remedy.to_owned()));
        }
        states.troubles().find(|it| it.table == table).map(|it| (it.cause.to_owned(), it.remedy.to_owned()))
    }

    fn has_waiting_rows(&self, part: &PartPlan) -> error::Result<bool> {
        let Ok(graph) = self.loaded_graph() else { return Ok(false) };
        Ok(!self.wait(graph.labels_in_use([part.shape.own_label()].into_iter()))?.is_empty())
    }

    fn has_graph(&self) -> bool {
        self.loaded_graph().is_ok()
    }

    fn probe(&self, cypher: &str) -> error::Result<HashSet<usize>> {
        let mut hits = HashSet::new();
        self.ask_graph((cypher, &["found".to_owned()]), Ending::Rollback, |row| {
            if let [Value::List(flags)] = &row[..] {
                hits.extend((0..flags.len()).filter(|it| flags[*it] == Value::Boolean(true)));
            }
            true
        })?;
        Ok(hits)
    }

    fn describe(&self, sql: &str) -> Result<Vec<Heading>> {
        self.wait(self.session.describe(sql))?.map_err(|Complaint { error, offset }| Refusal {
            at: offset.map(|it| Position::in_text(sql, it)).unwrap_or_default(),
            error: error::Error { kind: Kind::Usage, ..error },
        })
    }

    fn view_definition(&self, name: &str) -> error::Result<Option<String>> {
        self.wait(self.session.view_definition(name))
    }

    fn evaluate(&self, constant: &str, at: Position) -> Result<Option<String>> {
        self.wait(self.session.evaluate(constant))?.map_err(|it| Refusal { at, error: it.error })
    }
}
