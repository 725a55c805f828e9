//! The indexes that serve users' queries: those that the mapping asks for, and those that users made.
//!
//! No statement of walgraph's needs one, so nothing waits while Neo4j fills it.

use std::collections::BTreeSet;

use super::connection::client::Statement;
use super::statements::cypher::{properties_of, quote};
use super::{Claim, Graph};
use crate::error::Result;
use crate::plan::{Edit, IndexKind, PartPlan, Plan, QueryIndex, Shape};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MappedIndex<'a> {
    index: &'a QueryIndex,
    token: Token<'a>,
}

/// A label or a relationship type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Token<'a> {
    name: &'a str,
    is_of_relationships: bool,
}

struct Existing {
    name: String,
    state: String,
    is_of_relationships: bool,
    tokens: Vec<String>,
    properties: Vec<String>,
}

impl<'a> Token<'a> {
    fn of(shape: &'a Shape) -> Self {
        Self { name: shape.token(), is_of_relationships: matches!(shape, Shape::Relationship(_)) }
    }
}

impl<'a> MappedIndex<'a> {
    pub fn all(plan: &'a Plan) -> BTreeSet<Self> {
        let of_part = |part: &'a PartPlan| {
            part.indexes.iter().map(|index| Self { index, token: Token::of(&part.shape) })
        };
        plan.tables.iter().flat_map(of_part).collect()
    }

    pub fn creation(&self) -> String {
        let (QueryIndex { name, kind, properties }, token) = (self.index, quote(self.token.name));
        let pattern = if self.token.is_of_relationships {
            format!("()-[n:{token}]-()")
        } else {
            format!("(n:{token})")
        };
        let properties = properties_of("n", properties).join(", ");
        let (kind, properties) = match kind {
            IndexKind::Range => ("RANGE", format!("({properties})")),
            IndexKind::Fulltext => ("FULLTEXT", format!("EACH [{properties}]")),
            IndexKind::Vector => ("VECTOR", format!("({properties})")),
        };
        format!("CREATE {kind} INDEX {} IF NOT EXISTS FOR {pattern} ON {properties}", quote(name))
    }

    fn removal(&self) -> Statement {
        Statement::new(format!("DROP INDEX {} IF EXISTS", quote(&self.index.name)))
    }
}

impl Graph {
    /// Drops the mapped indexes that the `old` plan has and the `new` one lacks.
    pub(super) async fn drop_mapped_indexes(&self, claim: &Claim, old: &Plan, new: &Plan) -> Result<()> {
        let (old, new) = (MappedIndex::all(old), MappedIndex::all(new));
        self.change_schema(Some(claim), old.difference(&new).map(MappedIndex::removal)).await
    }

    /// Makes the plan's mapped indexes that are missing, and those that have failed anew. Returns their names.
    pub(super) async fn create_mapped_indexes(&self, claim: &Claim, plan: &Plan) -> Result<Vec<String>> {
        let mut wanted = MappedIndex::all(plan);
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let existing = self.all_indexes().await?;
        let state = |it: &MappedIndex| {
            existing.iter().find(|known| known.name == it.index.name).map(|it| it.state.as_str())
        };
        wanted.retain(|it| matches!(state(it), None | Some("FAILED")));
        self.change_schema(
            Some(claim),
            wanted.iter().filter(|it| state(it).is_some()).map(MappedIndex::removal),
        )
        .await?;
        self.change_schema(Some(claim), wanted.iter().map(|it| Statement::new(it.creation()))).await?;
        Ok(wanted.iter().map(|it| it.index.name.clone()).collect())
    }

    /// Warns of those of the named indexes that have failed, and returns those that are still being filled.
    pub(super) async fn watch_indexes(&self, names: &[String]) -> Result<Vec<String>> {
        let mut filling = Vec::new();
        for Existing { name, state, .. } in
            self.all_indexes().await?.into_iter().filter(|it| names.contains(&it.name))
        {
            match state.as_str() {
                "POPULATING" => filling.push(name),
                "FAILED" => tracing::warn!(
                    "Neo4j could not fill the index {name}, most likely for a value of more than 8,000 bytes; \
                     name such a column in `search`, not in `indexes`"
                ),
                _ => {}
            }
        }
        Ok(filling)
    }

    /// Warns of the users' indexes and constraints on names that `edits` are about to change.
    pub(super) async fn warn_of_outdated_indexes(&self, edits: &[(PartPlan, Edit)]) -> Result<()> {
        let is_rename =
            |edit: &Edit| matches!(edit, Edit::RenameProperties(_) | Edit::Relabel(_) | Edit::Retype(_));
        if !edits.iter().any(|(_, edit)| is_rename(edit)) {
            return Ok(());
        }
        for index in self.all_indexes().await?.iter().filter(|it| !it.name.starts_with("walgraph_")) {
            for (part, edit) in edits {
                let token = Token::of(&part.shape);
                let has_token = |name: &str| {
                    index.is_of_relationships == token.is_of_relationships
                        && index.tokens.iter().any(|it| it == name)
                };
                let renamed = match edit {
                    Edit::RenameProperties(pairs)
                        if has_token(token.name)
                            || part.shape.further_labels().iter().any(|it| has_token(&it.0)) =>
                    {
                        pairs
                            .iter()
                            .find(|(old, _)| index.properties.contains(&old.0))
                            .map(|(old, new)| (&old.0[..], &new.0))
                    }
                    Edit::Relabel(new) if part.label().is_some() && has_token(token.name) => {
                        Some((token.name, &new.0))
                    }
                    Edit::Retype(new) if has_token(token.name) => Some((token.name, &new.0)),
                    _ => None,
                };
                if let Some((old, new)) = renamed {
                    tracing::warn!(
                        "your index {} no longer finds the rows of {}, as {old} is now {new}; make it anew, or ask for it \
                         with `indexes`, `search` or `vectors` in the mapping, which follow a rename",
                        index.name,
                        part.name
                    );
                }
            }
        }
        Ok(())
    }

    async fn all_indexes(&self) -> Result<Vec<Existing>> {
        let text = "SHOW INDEXES YIELD name, state, type, entityType, labelsOrTypes, properties WHERE type <> 'LOOKUP'
            RETURN [name, state, entityType <> 'NODE', labelsOrTypes, properties] AS result";
        let existing = |(name, state, is_of_relationships, tokens, properties)| Existing {
            name,
            state,
            is_of_relationships,
            tokens,
            properties,
        };
        Ok(self.read(Statement::new(text)).await?.into_iter().map(existing).collect())
    }
}
