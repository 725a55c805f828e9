//! The steps from a statement's text to its translation.

use super::catalog::Catalog;
use super::caveats::Caveats;
use super::form::{Definition, Ids, Query, Show, Type, distinct_names};
use super::parse::Tokens;
use super::refusal::Result;
use super::servers::Servers;
use super::{bind, caveats, gremlin, pattern, simplify};
use crate::postgres::Heading;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Language {
    Cypher,
    Gremlin,
}

pub struct Translation {
    pub text: String,
    /// None for INSERT, UPDATE and DELETE.
    pub columns: Vec<Output>,
    pub is_change: bool,
    /// For `--explain`: each with its title.
    pub steps: Vec<(&'static str, String)>,
    caveats: Caveats,
    /// As `text` was written from it.
    query: Query,
    ids: Ids,
}

pub struct Output {
    /// As PostgreSQL has it.
    pub name: String,
    /// As the translation has it, where no two are alike.
    pub alias: String,
    pub kind: Type,
}

/// What tells whether two answers differ only in how ties fell.
pub struct Ranking {
    /// The query in its order, but without OFFSET and LIMIT.
    pub cypher: String,
    /// The query's own, and then one for each sort key.
    pub aliases: Vec<String>,
    pub offset: u64,
    pub limit: Option<u64>,
}

impl Translation {
    /// Limits that bear on this statement, such as the collation.
    pub fn notes(&self) -> &[String] {
        &self.caveats.notes
    }

    /// Whether it has ORDER BY, OFFSET or LIMIT.
    pub(super) fn is_ranked(&self) -> bool {
        !self.query.order.is_empty() || (self.query.offset, self.query.limit) != (0, None)
    }

    pub(super) fn ranking(&self, servers: &dyn Servers) -> Result<Ranking> {
        let keys = self.query.spelled_order();
        let own = self.columns.iter().map(|it| it.alias.as_str());
        let aliases = distinct_names(own.chain(keys.iter().map(|_| "key")));
        let mut whole = Query { offset: 0, limit: None, ..self.query.clone() };
        whole.outputs.extend(keys.into_iter().map(|it| self.ids.define("key", it.value)));
        let cypher = self.caveats.cypher(servers).select(&whole, &aliases)?;
        Ok(Ranking { cypher, aliases, offset: self.query.offset, limit: self.query.limit })
    }

    /// Whether it has ORDER BY.
    pub(super) fn is_ordered(&self) -> bool {
        !self.query.order.is_empty()
    }

    /// The places of the columns that [`Self::matches`] gives in `outputs`.
    pub(super) fn columns_of_a_match(&self) -> Vec<usize> {
        self.query.outputs_of_a_match().into_iter().map(|it| it.0).collect()
    }

    /// Cypher with a row for each combination that the outermost FROM and WHERE give, if that has a table. Its column
    /// `nodes` lists ids, `relationships` lists `[id of the start, type, id of the end]`, and `outputs` has what tells
    /// whether the combination is behind a row of the answer.
    pub(super) fn matches(&self, servers: &dyn Servers) -> Result<Option<String>> {
        self.caveats.cypher(servers).matches(&self.query)
    }
}

pub fn translate(servers: &dyn Servers, sql: &str, language: Language) -> Result<Translation> {
    let tokens = Tokens::of(sql)?;
    // PostgreSQL has the better words for a mistake.
    let headings = servers.describe(sql)?;
    let (catalog, ids) = (Catalog::new(servers, language == Language::Gremlin), Ids::default());
    let (mut query, change) = bind::statement(&catalog, &ids, &tokens.statement()?)?;
    let columns = if change.is_some() { Vec::new() } else { outputs(&query, &headings)? };
    let aliases = Vec::from_iter(columns.iter().map(|it| it.alias.clone()));

    let bound = outline(&mut query);
    simplify::simplify(&ids, &mut query)?;
    let joins = pattern::explained(&mut query);
    let all_sql = sql.to_owned() + &catalog.view_definitions();
    let caveats =
        caveats::find(servers, &all_sql, &query, language == Language::Cypher && servers.has_graph())?;
    if language == Language::Cypher {
        simplify::for_cypher(&ids, &mut query);
    }
    let simplified = outline(&mut query);
    let mut steps = vec![("Relational form", bound.clone())];
    steps.extend((simplified != bound).then_some(("Simplified", simplified)));
    steps.extend((!joins.is_empty()).then_some(("Joins", joins)));

    let text = match (language, &change) {
        (Language::Gremlin, Some(_)) => return Err(query.at.refuse("INSERT, UPDATE or DELETE to Gremlin")),
        (Language::Gremlin, None) => gremlin::write(&query, &aliases)?,
        (Language::Cypher, Some(change)) => caveats.cypher(servers).change(&query, change)?,
        (Language::Cypher, None) => caveats.cypher(servers).select(&query, &aliases)?,
    };
    Ok(Translation { text, columns, is_change: change.is_some(), steps, caveats, query, ids })
}

fn outline(query: &mut Query) -> String {
    Show::for_columns_of(query).query(query)
}

/// Where PostgreSQL finds other types than the binder, it has understood the query otherwise.
fn outputs(query: &Query, headings: &[Heading]) -> Result<Vec<Output>> {
    if headings.len() != query.outputs.len() {
        return Err(query.at.refuse("this list of columns"));
    }
    let aliases = distinct_names(headings.iter().map(|it| it.name.as_str()));
    let output = |((output, heading), alias): ((&Definition, &Heading), String)| {
        let kind = output.column.kind.clone();
        if !kind.answers_to(&heading.type_name) {
            let construct = format!(
                "{}, which PostgreSQL takes for {} and walgraph for {kind}",
                heading.name, heading.type_name
            );
            return Err(output.value.at.refuse(construct).remedy("cast it"));
        }
        Ok(Output { name: heading.name.clone(), alias, kind })
    };
    query.outputs.iter().zip(headings).zip(aliases).map(output).collect()
}
