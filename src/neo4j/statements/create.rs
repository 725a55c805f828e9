//! Writes new rows, each in one statement with its relationships.

use super::cypher::{
    assertion, assignments, cells_of, count_where, find_parent, joined, labelled, none_null, only_if,
    parents, quote, towards_parent,
};
use super::link::link_to;
use crate::change::Row;
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::plan::{Embedding, Join, Link, PartPlan, Property, Reference, Referrer, Shape, names_of};

/// What a statement that creates rows returns: how many rows wait on each reference, and the ids of the nodes that are
/// still to be linked.
pub type Created = (Vec<u64>, Vec<EntityId>);

/// How a new row comes by the parent of one of its references.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parent {
    /// The row is linked to it if it is there, and otherwise waits.
    Optional,
    /// The statement asserts that every row has it, which spares Neo4j a test for each.
    Required,
    /// The row waits without a search.
    Postponed,
    /// It may be a later row of the same batch, so the next statement links it.
    Within,
}

/// The statement that creates a part's rows.
pub struct Creation<'p> {
    pub part: &'p PartPlan,
    /// One for each of the part's references.
    pub parents: Vec<Parent>,
}

impl<'p> Creation<'p> {
    pub fn of(part: &'p PartPlan) -> Self {
        let parent = |it: Referrer| match Some(&it.reference().parent_label) == part.label() {
            true => Parent::Within,
            false => Parent::Optional,
        };
        Self { part, parents: part.references().map(parent).collect() }
    }

    /// The links that the statement leaves to the next one, each with its index.
    pub fn links_within(&self) -> impl Iterator<Item = (usize, &'p Link)> {
        self.part.shape.links().iter().enumerate().filter(|(index, _)| self.parents[*index] == Parent::Within)
    }

    /// The statement, from where it has all of each row's properties as the list `r`.
    pub fn text(&self) -> String {
        let properties = Vec::from_iter(&self.part.properties);
        match &self.part.shape {
            Shape::Node { label, further_labels, links } => {
                self.nodes(&labelled([label].into_iter().chain(further_labels)), links, &properties)
            }
            Shape::Relationship(join) if self.part.elements().is_some() => {
                format!(
                    "UNWIND r[-1] AS element WITH r[..-1] + [element] AS r\n{}",
                    self.relationships(join, &properties)
                )
            }
            Shape::Relationship(join) => self.relationships(join, &properties),
            Shape::Embedded(embedding) => embedded_rows(embedding, &properties),
        }
    }

    fn nodes(&self, labels: &str, links: &[Link], properties: &[&Property]) -> String {
        let [mut required, mut optional, mut patterns, mut linking] = [const { String::new() }; 4];
        let (mut entries, mut waits) = (entries(properties), Vec::new());
        for (index, link) in links.iter().enumerate() {
            let (parent, values) = (format!("p{index}"), cells_of(&link.reference.properties, properties));
            let wait = match self.parents[index] {
                Parent::Optional => {
                    optional += &find_parent(&parent, &link.reference, &values);
                    linking += &link_to(&parent, link);
                    Some(format!("{parent} IS NULL AND {}", none_null(&values)))
                }
                Parent::Required => {
                    required += &require_parent(&parent, &link.reference, &values);
                    patterns += &format!(", (n){}({parent})", towards_parent(link, ""));
                    None
                }
                Parent::Postponed => Some(none_null(&values)),
                Parent::Within => None,
            };
            entries.extend(
                wait.iter().map(|it| format!(", {}: CASE WHEN {it} THEN true END", quote(&link.marker))),
            );
            waits.push(wait.unwrap_or_else(|| "false".to_owned()));
        }
        let ids = match self.parents.contains(&Parent::Within) {
            true => format!("collect({})", EntityId::of_node("n")),
            false => "[]".to_owned(),
        };
        format!(
            "{required}{optional}CREATE (n{labels} {{{entries}}}){patterns}\n{linking}{}",
            self.ending(&waits, &ids)
        )
    }

    fn relationships(&self, join: &Join, properties: &[&Property]) -> String {
        const HAS_ENDS: &str = "source IS NOT NULL AND target IS NOT NULL";
        const LACKS_AN_END: &str = "source IS NULL OR target IS NULL";
        let ends = |find: fn(&str, &Reference, &[String]) -> String| {
            let ends = ["source", "target"].into_iter().zip(&join.ends);
            String::from_iter(
                ends.map(|(variable, end)| find(variable, end, &cells_of(&end.properties, properties))),
            )
        };
        let entries = entries(properties);
        let creation =
            format!("CREATE (source)-[:{} {{{entries}}}]->(target)", quote(&join.relationship_type));
        if self.parents == [Parent::Required; 2] {
            return format!(
                "{}{creation}\n{}",
                ends(require_parent),
                self.ending(&["false".into(), "false".into()], "[]")
            );
        }
        [
            ends(find_parent),
            only_if(HAS_ENDS, &creation),
            only_if(LACKS_AN_END, &format!("CREATE (:{} {{{entries}}})", quote(&join.waiting_label))),
            created(&[LACKS_AN_END.into(), LACKS_AN_END.into()], "[]"),
        ]
        .concat()
    }

    /// With a required parent, `waits` must not be empty. Neo4j would group by a result that counts nothing, and so
    /// would not get to the assertion if no row has its parent.
    fn ending(&self, waits: &[String], ids: &str) -> String {
        match self.parents.contains(&Parent::Required) {
            true => format!(
                "{}, {} AS are_all_linked",
                created(waits, ids),
                assertion(&format!("rows = size({ITEMS})"))
            ),
            false => created(waits, ids),
        }
    }
}

impl Transaction {
    /// Creates rows. Returns how many rows now wait on each of the part's references.
    pub async fn create<'r>(
        &mut self,
        part: &PartPlan,
        rows: impl IntoIterator<Item = &'r Row>,
    ) -> Result<Vec<u64>> {
        let (creation, rows) =
            (Creation::of(part), bolt::rows(part, &Vec::from_iter(&part.properties), rows));
        let text = format!("UNWIND {ITEMS} AS r\n{}", creation.text());
        let (mut waiting, ids): Created = self.one(Statement::over(text, rows)).await?;
        for (index, link) in creation.links_within() {
            waiting[index] = self.link(link, &ids).await?;
        }
        Ok(waiting)
    }
}

/// Binds `variable` to the parent that `values` name by its key, and drops the row if there is none. Without the
/// subquery, two parents would be planned as a Cartesian product.
fn require_parent(variable: &str, reference: &Reference, values: &[String]) -> String {
    format!("CALL (r) {{ MATCH {} RETURN {variable} }}\n", parents(variable, reference, values))
}

fn embedded_rows(Embedding { waiting_label, host, .. }: &Embedding, properties: &[&Property]) -> String {
    let names = names_of(properties.iter().copied());
    [
        find_parent("n", host, &cells_of(&host.properties, properties)),
        only_if("n IS NOT NULL", &format!("SET {}", assignments(&names, &cells_of(&names, properties)))),
        only_if("n IS NULL", &format!("CREATE (:{} {{{}}})", quote(waiting_label), entries(properties))),
        created(&["n IS NULL".into()], "[]"),
    ]
    .concat()
}

fn entries(properties: &[&Property]) -> String {
    joined(properties.iter().enumerate().map(|(index, it)| format!("{}: r[{index}]", quote(&it.name))), ", ")
}

/// The clause that returns [`Created`]: the count of rows for each condition, and `ids`.
pub fn created(waits: &[String], ids: &str) -> String {
    let counts = joined(waits.iter().map(|it| count_where(it)), ", ");
    format!("WITH count(*) AS rows, [[{counts}], {ids}] AS result RETURN result")
}
