//! The checkpoint and the model, as the graph stores them.

use std::collections::BTreeSet;

use serde::de::DeserializeOwned;
use serde_json::json;

use super::Index;
use super::claim::{Claim, named};
use super::connection::client::{Graph, Statement, Transaction};
use super::connection::flight::Flight;
use super::statements::cypher::assertion;
use crate::config::InstanceName;
use crate::engine::{Checkpoint, Model, superseded};
use crate::error::{Error, Kind, Result};
use crate::plan::{Label, PropertyName};
use crate::value::Value;

/// The format of the checkpoint and the model, and of the bookkeeping that they describe.
const FORMAT: i64 = 1;

/// Binds `c` to the checkpoint, if that is the claim's and has the `$expected` history.
const EXPECTED_CHECKPOINT: &str = "MATCH (c:_WalgraphCheckpoint {name: $name}) WHERE ($shared OR c.owner = $owner) AND c.history = $expected";
/// Sets the checkpoint's position, which every window moves.
const SET_POSITION: &str = "SET c.history = $history, c.bookmarks = $bookmarks";
/// Also sets the source's identity and the tables' states, which seldom change.
const SET_ALL: &str =
    "SET c.history = $history, c.bookmarks = $bookmarks, c.source = $source, c.ledger = $ledger";

impl Index {
    /// The constraints on checkpoints and leases, which all instances in a graph share.
    pub fn of_store() -> BTreeSet<Self> {
        let unique = |label, property: &str| Self::on_nodes(label, vec![PropertyName(property.into())], true);
        [unique("_WalgraphCheckpoint", "name"), unique("_WalgraphLease", "id")].into()
    }
}

impl Graph {
    pub async fn checkpoint(&self, name: &InstanceName) -> Result<Option<Checkpoint>> {
        let mut transaction = self.begin().await?;
        let checkpoint = transaction.checkpoint(name).await?;
        transaction.commit().await.map(|()| checkpoint)
    }

    pub async fn model(&self, name: &InstanceName) -> Result<Option<Model>> {
        known::<String>(self.read(stored(name, "c.model")).await?)?.map(|model| parse(&model)).transpose()
    }

    /// The database's id, which tells this graph from others. A copy of the graph has the same.
    pub async fn id(&self) -> Result<String> {
        let ids = self.read(Statement::new("CALL db.info() YIELD id RETURN id AS result")).await?;
        Ok(ids.into_iter().next().unwrap_or_default())
    }

    /// The other instances that write to this graph.
    pub async fn neighbours(&self, name: &InstanceName) -> Result<Vec<(String, Model)>> {
        let text = "MATCH (c:_WalgraphCheckpoint) WHERE c.name <> $name AND c.format = $format
                    RETURN [c.name, coalesce(c.model, '')] AS result";
        let found: Vec<(String, String)> = self.read(named(text, name).with("format", FORMAT)).await?;
        Ok(found.into_iter().filter_map(|(name, model)| Some((name, parse(&model).ok()?))).collect())
    }

    /// Takes over from any former owner, unless `leads` fails. `initial` is stored if there is no checkpoint yet.
    pub async fn claim(
        &self,
        claim: &Claim,
        workers: usize,
        initial: &Checkpoint,
        leads: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let mut transaction = self.begin().await?;
        let noted = self.take_leases(&mut transaction, claim, workers).await?;
        let text = "MERGE (c:_WalgraphCheckpoint {name: $name})
             ON CREATE SET c.format = $format, c.source = $source, c.history = $history, c.ledger = $ledger, c.model = $model
             SET c.owner = $owner";
        let statement = with_checkpoint(claim.statement(text), initial)
            .with("model", json!(Model::default()).to_string())
            .with("format", FORMAT);
        transaction.run(statement).await?;
        // Leadership is checked with the leases locked, so that a successor's claim can only come after this one.
        if let Err(error) = leads.await {
            let _ = transaction.rollback().await;
            return Err(error);
        }
        transaction.commit().await?;
        self.end_schema_changes(noted).await
    }
}

impl Flight {
    /// Moves the checkpoint from `old` to `new`, and asserts that it is at `old`.
    pub fn save(&mut self, claim: &Claim, old: &Checkpoint, new: &Checkpoint) {
        // Another sink may have changed the tables' states alone.
        let statement = |set| compare_and_set(claim, old, claim.is_shared(), set);
        // Setting a text costs Neo4j time even if the text is the same, and most windows only move the position.
        self.push(match old.source == new.source && old.tables == new.tables {
            true => with_position(statement(SET_POSITION), new),
            false => with_checkpoint(statement(SET_ALL), new),
        });
    }

    pub fn save_model(&mut self, claim: &Claim, model: &Model) {
        let text = "MATCH (c:_WalgraphCheckpoint {name: $name}) SET c.model = $model";
        self.push(claim.statement(text).with("model", json!(model).to_string()));
    }

    /// Asserts that the checkpoint is there, and is still `expected`.
    pub fn confirm_claim(&mut self, claim: &Claim, expected: &Checkpoint) {
        let text = format!("{EXPECTED_CHECKPOINT} RETURN {} AS result", assertion("count(*) = 1"));
        self.push(claim.statement(&text).with("expected", json!(expected.history).to_string()));
    }
}

/// Asserts that the checkpoint is at `old`, and runs the clause `set`, whose parameters are yet to be given.
fn compare_and_set(claim: &Claim, old: &Checkpoint, compares_tables: bool, set: &str) -> Statement {
    let text = format!(
        "{EXPECTED_CHECKPOINT} AND coalesce(c.bookmarks, '') = $expected_bookmarks
             AND ($expected_ledger = '' OR c.ledger = $expected_ledger)
         {set} RETURN {} AS result",
        assertion("count(*) = 1")
    );
    claim
        .statement(&text)
        .with("expected", json!(old.history).to_string())
        .with("expected_bookmarks", bookmarks_of(old).unwrap_or_default())
        .with("expected_ledger", if compares_tables { json!(old.tables).to_string() } else { String::new() })
}

impl Transaction {
    pub async fn checkpoint(&mut self, name: &InstanceName) -> Result<Option<Checkpoint>> {
        let found = self.all(stored(name, "[c.source, c.history, c.ledger, c.bookmarks]")).await?;
        let checkpoint = |(source, history, ledger, bookmarks): (String, String, String, Option<String>)| {
            let bookmarks = bookmarks.as_deref().map(parse).transpose()?.unwrap_or_default();
            Ok(Checkpoint {
                source: parse(&source)?,
                history: parse(&history)?,
                tables: parse(&ledger)?,
                bookmarks,
            })
        };
        known(found)?.map(checkpoint).transpose()
    }

    /// Moves the checkpoint from `old` to `new`, or fails if it is not at `old`.
    pub async fn save(&mut self, claim: &Claim, old: &Checkpoint, new: &Checkpoint) -> Result<()> {
        let statement = with_checkpoint(compare_and_set(claim, old, false, SET_ALL), new);
        self.holds(statement).await?.then_some(()).ok_or_else(superseded)
    }

    pub async fn forget(&mut self, claim: &Claim) -> Result<()> {
        let text = "MATCH (c:_WalgraphCheckpoint {name: $name}) DETACH DELETE c WITH count(*) AS done
                    MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH $name + '/' DETACH DELETE lease";
        self.run(claim.statement(text)).await
    }
}

/// The checkpoint's node, for a graph that is made from files.
pub fn checkpoint_node(
    name: &InstanceName,
    checkpoint: &Checkpoint,
    model: &Model,
) -> (Label, Vec<(PropertyName, Value)>) {
    let others = [("name", name.to_string()), ("model", json!(model).to_string())];
    let texts =
        others.into_iter().chain(as_texts(checkpoint)).map(|(name, text)| (name, Value::String(text)));
    let properties = texts.chain([("format", Value::Integer(FORMAT))]);
    (
        Label("_WalgraphCheckpoint".into()),
        properties.map(|(name, value)| (PropertyName(name.into()), value)).collect(),
    )
}

fn as_texts(Checkpoint { source, history, tables, .. }: &Checkpoint) -> [(&'static str, String); 3] {
    [("source", json!(source)), ("history", json!(history)), ("ledger", json!(tables))]
        .map(|(name, json)| (name, json.to_string()))
}

fn bookmarks_of(checkpoint: &Checkpoint) -> Option<String> {
    checkpoint.history.is_relayed().then(|| json!(checkpoint.bookmarks).to_string())
}

fn with_position(statement: Statement, checkpoint: &Checkpoint) -> Statement {
    statement
        .with("history", json!(checkpoint.history).to_string())
        .with("bookmarks", bookmarks_of(checkpoint))
}

fn with_checkpoint(statement: Statement, checkpoint: &Checkpoint) -> Statement {
    as_texts(checkpoint)
        .into_iter()
        .fold(statement.with("bookmarks", bookmarks_of(checkpoint)), |statement, (name, text)| {
            statement.with(name, text)
        })
}

/// The statement that reads `what` from the checkpoint's node, with the format that [`known`] checks.
fn stored(name: &InstanceName, what: &str) -> Statement {
    let text = format!(
        "MATCH (c:_WalgraphCheckpoint {{name: $name}})
         RETURN [coalesce(c.format, 0), CASE c.format WHEN $format THEN {what} END] AS result"
    );
    named(&text, name).with("format", FORMAT)
}

fn known<T>(mut found: Vec<(i64, Option<T>)>) -> Result<Option<T>> {
    match found.pop() {
        None => Ok(None),
        Some((_, Some(stored))) => Ok(Some(stored)),
        Some((format, None)) if format > FORMAT => Err(Kind::Refused
            .because(format!("the checkpoint has format {format}, and this walgraph knows only {FORMAT}"))
            .remedy("use the newer walgraph that wrote it")),
        Some(_) => Err(damaged("a part is missing")),
    }
}

fn parse<T: DeserializeOwned>(json: &str) -> Result<T> {
    // Parsed as bytes, like Kafka's records, so that the build compiles each type's parser once.
    serde_json::from_slice(json.as_bytes()).map_err(|error| damaged(&error.to_string()))
}

fn damaged(cause: &str) -> Error {
    Kind::Refused
        .because(format!("the checkpoint in the graph is damaged: {cause}"))
        .remedy("delete that _WalgraphCheckpoint node, and run with --resync")
}
