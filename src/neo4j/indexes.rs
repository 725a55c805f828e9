//! The constraints and indexes that a plan needs.

use std::collections::{BTreeSet, HashSet};
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::Claim;
use super::connection::client::{Graph, Statement};
use super::connection::errors::{failure_to_index, silence};
use super::statements::cypher::{joined, properties_of, quote};
use super::statements::scope::partition_properties;
use super::statements::waiting::waiting_index;
use crate::error::Result;
use crate::plan::{PartPlan, Plan, PropertyName, Referrer, Shape, names_of};

/// How many indexes one transaction makes. For each statement, Neo4j goes through all that the transaction has made so
/// far, once for each index of the graph.
const CREATED_AT_ONCE: usize = 100;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Index {
    on_relationships: bool,
    /// The label or relationship type.
    token: String,
    properties: Vec<PropertyName>,
    unique: bool,
}

impl Index {
    /// Making this many takes long enough to be worth a line in the log, and to put off those that no row needs.
    pub const MANY: usize = 50;

    pub fn on_nodes(label: impl AsRef<str>, properties: Vec<PropertyName>, unique: bool) -> Self {
        Self { on_relationships: false, token: label.as_ref().to_owned(), properties, unique }
    }

    /// The index that finds a part's rows.
    pub fn of_identity(part: &PartPlan) -> Self {
        let identity = names_of(part.identity());
        match &part.shape {
            Shape::Node { label, .. } => Self::on_nodes(label, identity, part.key.is_some()),
            // This is no constraint, since sources that share a graph also share relationship types.
            Shape::Relationship(join) => {
                Self { on_relationships: true, ..Self::on_nodes(&join.relationship_type, identity, false) }
            }
            Shape::Embedded(embedding) => Self::on_nodes(&embedding.host.parent_label, identity, false),
        }
    }

    /// Whether an index seek for a row of `one` also meets the rows of `other`. Neo4j ends a seek of relationships at
    /// one that another transaction is just deleting, and so misses those that come after it.
    pub fn seeks_overlap(one: &PartPlan, other: &PartPlan) -> bool {
        matches!((&one.shape, &other.shape), (Shape::Relationship(a), Shape::Relationship(b)) if a.relationship_type == b.relationship_type)
            && names_of(one.identity()).iter().all(|name| other.properties.iter().any(|it| it.name == *name))
    }

    pub fn needed_by(plan: &Plan) -> BTreeSet<Self> {
        let mut needed = BTreeSet::new();
        for part in &plan.tables {
            needed.insert(Self::of_identity(part));
            for name in partition_properties(part).filter(|&name| names_of(part.identity()) != [name.clone()])
            {
                needed.insert(Self::on_nodes(part.shape.own_label(), vec![name.clone()], false));
            }
            if part.label().is_none() {
                needed.insert(Self::on_nodes(part.shape.own_label(), names_of(part.identity()), false));
            }
        }
        for (_, referrer) in plan.referrers() {
            let ((label, properties), reference) = (waiting_index(referrer), referrer.reference());
            let is_value = reference.is_shared_value();
            // A node never waits for a shared value.
            if !(is_value && matches!(referrer, Referrer::Link { .. })) {
                needed.insert(Self::on_nodes(label, properties, false));
            }
            if is_value || !reference.to_key {
                needed.insert(Self::on_nodes(
                    &reference.parent_label,
                    reference.parent_properties.clone(),
                    is_value,
                ));
            }
        }
        needed
    }

    /// Whether the index is on the label or relationship type of the part's rows.
    pub fn covers(&self, part: &PartPlan) -> bool {
        let own = Self::of_identity(part);
        self.on_relationships == own.on_relationships && self.token == own.token
    }

    /// The labels and the relationship type by which a part's statements find rows: its own, and its parents'.
    pub fn tokens_of(part: &PartPlan) -> impl Iterator<Item = &str> {
        let relationship_type = match &part.shape {
            Shape::Relationship(join) => Some(join.relationship_type.as_ref()),
            Shape::Node { .. } | Shape::Embedded(_) => None,
        };
        let parents = part.references().map(|it| &it.reference().parent_label);
        parents.chain([part.shape.own_label()]).map(AsRef::as_ref).chain(relationship_type)
    }

    pub fn is_on_any(&self, tokens: &HashSet<&str>) -> bool {
        tokens.contains(self.token.as_str())
    }

    /// Whether the index is of use to walgraph alone.
    pub fn is_bookkeeping(&self) -> bool {
        self.token.starts_with("_Walgraph") || self.properties.iter().any(PropertyName::is_bookkeeping)
    }

    /// The index's name, which follows from its definition, so that a user's own index is never dropped in its place.
    fn name(&self) -> String {
        let definition = serde_json::json!([self.on_relationships, self.token, self.properties, self.unique]);
        let readable: String = self.token.chars().filter(char::is_ascii_alphanumeric).collect();
        format!("walgraph_{readable}_{}", hex::encode(&Sha256::digest(definition.to_string())[..6]))
    }

    pub(super) fn creation(&self) -> String {
        let (name, token) = (self.name(), quote(&self.token));
        let pattern =
            if self.on_relationships { format!("()-[n:{token}]-()") } else { format!("(n:{token})") };
        let properties = joined(properties_of("n", &self.properties), ", ");
        match self.unique {
            true => format!(
                "CREATE CONSTRAINT {name} IF NOT EXISTS FOR {pattern} REQUIRE ({properties}) IS UNIQUE"
            ),
            false => format!("CREATE INDEX {name} IF NOT EXISTS FOR {pattern} ON ({properties})"),
        }
    }

    fn removal(&self) -> Statement {
        Statement::new(format!(
            "DROP {} {} IF EXISTS",
            if self.unique { "CONSTRAINT" } else { "INDEX" },
            self.name()
        ))
    }
}

struct Existing {
    index: Index,
    name: String,
    state: String,
}

impl Graph {
    pub async fn missing_indexes(&self, needed: &BTreeSet<Index>) -> Result<Vec<Index>> {
        let existing = self.indexes().await?;
        let present: BTreeSet<&Index> =
            existing.iter().filter(|it| it.state == "ONLINE").map(|it| &it.index).collect();
        let is_served =
            |it: &Index| present.contains(it) || present.contains(&Index { unique: true, ..it.clone() });
        Ok(needed.iter().filter(|index| !is_served(index)).cloned().collect())
    }

    /// The indexes that any walgraph instance made.
    pub async fn own_indexes(&self) -> Result<BTreeSet<Index>> {
        Ok(self
            .indexes()
            .await?
            .into_iter()
            .filter(|it| it.name == it.index.name())
            .map(|it| it.index)
            .collect())
    }

    /// Creates indexes, and returns once they can be used. Fails as outdated if the nodes that are there
    /// break a constraint.
    ///
    /// Here and below, only the [store's own indexes](Index::of_store) go without a claim, since a claim needs them.
    pub async fn create_indexes(&self, claim: Option<&Claim>, indexes: &[Index]) -> Result<()> {
        if indexes.len() >= Index::MANY {
            tracing::info!("making {} indexes", indexes.len());
        }
        let mut obstacles = Vec::new();
        for Existing { index, name, state } in self.indexes().await?.into_iter().filter(|it| !it.index.unique)
        {
            // A constraint brings an index of its own, and cannot be made beside an equal one.
            let constraint = Index { unique: true, ..index.clone() };
            let is_replaced = indexes.contains(&constraint);
            // An index with the constraint's name is half made: left by a crash, or by another instance
            // that may yet finish it.
            if is_replaced && name != constraint.name() {
                tracing::warn!(
                    "replacing the index {name} with a uniqueness constraint, which serves the same queries"
                );
            }
            if is_replaced || (state == "FAILED" && indexes.contains(&index)) {
                obstacles.push(Statement::new(format!("DROP INDEX {} IF EXISTS", quote(name))));
            }
        }
        self.change_schema(claim, obstacles.into_iter()).await?;
        for batch in indexes.chunks(CREATED_AT_ONCE) {
            self.change_schema(claim, batch.iter().map(|index| Statement::new(index.creation()))).await?;
        }
        let began = Instant::now();
        loop {
            let mut unready = self.indexes().await?;
            unready.retain(|it| it.state != "ONLINE" && indexes.contains(&it.index));
            if let Some(Existing { index, name, .. }) = unready.iter().find(|it| it.state == "FAILED") {
                let text = "SHOW INDEXES YIELD name, failureMessage WHERE name = $name RETURN failureMessage AS result";
                let message: Vec<String> =
                    self.read(Statement::new(text).with("name", name.as_str())).await?;
                return Err(failure_to_index(&format!("the index on {}", index.token), &message.concat()));
            }
            if unready.is_empty() {
                return Ok(());
            }
            tokio::time::sleep(
                (began.elapsed() / 4).clamp(Duration::from_millis(10), Duration::from_secs(1)),
            )
            .await;
        }
    }

    pub async fn drop_indexes(&self, claim: Option<&Claim>, indexes: &[Index]) -> Result<()> {
        self.change_schema(claim, indexes.iter().map(Index::removal)).await
    }

    /// Runs statements that change indexes. A constraint's statement returns only once its index is
    /// filled, which may take hours.
    pub(super) async fn change_schema(
        &self,
        claim: Option<&Claim>,
        statements: impl Iterator<Item = Statement>,
    ) -> Result<()> {
        let mut statements = statements.peekable();
        if statements.peek().is_none() {
            return Ok(());
        }
        let mut transaction = self.begin_unlimited().await?;
        if let Some(claim) = claim {
            self.while_indexing(self.fence_schema_change(&mut transaction, claim)).await?;
        }
        for statement in statements {
            self.while_indexing(transaction.run(statement)).await?;
        }
        self.while_indexing(transaction.commit()).await
    }

    /// Waits for `request` for one time limit, and then for as long as Neo4j is filling an index.
    async fn while_indexing(&self, request: impl Future<Output = Result<()>>) -> Result<()> {
        let watcher = async {
            loop {
                tokio::time::sleep(self.limit).await;
                if self.indexes().await?.iter().all(|it| it.state != "POPULATING") {
                    return Err(silence(self.limit));
                }
                tracing::info!("waiting for Neo4j to fill an index");
            }
        };
        tokio::select! {
            biased;
            outcome = request => outcome,
            error = Box::pin(watcher) => error,
        }
    }

    async fn indexes(&self) -> Result<Vec<Existing>> {
        let text = "SHOW RANGE INDEXES YIELD name, state, entityType, labelsOrTypes, properties, owningConstraint
            RETURN [name, state, entityType <> 'NODE', labelsOrTypes[0], properties, owningConstraint IS NOT NULL] AS result";
        let existing =
            |(name, state, on_relationships, token, properties, unique): (_, _, _, _, Vec<String>, _)| {
                let properties = properties.into_iter().map(PropertyName).collect();
                Existing { index: Index { on_relationships, token, properties, unique }, name, state }
            };
        Ok(self.read(Statement::new(text)).await?.into_iter().map(existing).collect())
    }
}
