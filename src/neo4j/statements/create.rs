//! Writes new rows, each in one statement with its relationships.

use super::cypher::{
    assignments, cells_of, count_where, find_parent, joined, labelled, none_null, only_if, quote,
    towards_parent,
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

/// How a new row comes by the parent of one of its references. The first three variants are in order, from the one that
/// assumes most to the one that assumes nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Parent {
    /// Every row has it. A [load](super::load) finds it beforehand, and asserts that it is there.
    Required,
    /// The same, but for the rows whose reference is NULL.
    RequiredUnlessNull,
    /// The row is linked to it if it is there, and otherwise waits.
    Optional,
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

    /// The references whose parents are required, each with the variable of its parent.
    pub fn required(&self) -> impl Iterator<Item = (String, &'p Reference)> {
        self.references(&[Parent::Required, Parent::RequiredUnlessNull])
    }

    fn references(&self, kinds: &[Parent]) -> impl Iterator<Item = (String, &'p Reference)> {
        let all = self.part.references().enumerate();
        all.filter(|(index, _)| kinds.contains(&self.parents[*index]))
            .map(|(index, it)| (self.variable(index), it.reference()))
    }

    /// The variable of the parent of the reference with this index.
    fn variable(&self, index: usize) -> String {
        match self.part.shape {
            Shape::Node { .. } => format!("p{index}"),
            Shape::Relationship(_) => ["source", "target"][index].to_owned(),
            Shape::Embedded(_) => "n".to_owned(),
        }
    }

    /// The statement, from where it has all of each row's properties as the list `r`, and its
    /// [required](Self::required) parents.
    pub fn text(&self) -> String {
        let properties = Vec::from_iter(&self.part.properties);
        let elements = match self.part.elements() {
            Some(_) => "UNWIND r[-1] AS element WITH r[..-1] + [element] AS r\n",
            None => "",
        };
        let searches =
            String::from_iter(self.references(&[Parent::Optional]).map(|(variable, reference)| {
                find_parent(&variable, reference, &cells_of(&reference.properties, &properties))
            }));
        let creation = match &self.part.shape {
            Shape::Node { label, further_labels, links } => {
                self.nodes(&labelled([label].into_iter().chain(further_labels)), links, &properties)
            }
            Shape::Relationship(join) => self.relationships(join, &properties),
            Shape::Embedded(embedding) => embedded_rows(embedding, &properties),
        };
        format!("{elements}{searches}{creation}")
    }

    fn nodes(&self, labels: &str, links: &[Link], properties: &[&Property]) -> String {
        let [mut patterns, mut linking] = [const { String::new() }; 2];
        let (mut entries, mut waits) = (entries(properties), Vec::new());
        for (index, link) in links.iter().enumerate() {
            let (parent, values) = (self.variable(index), cells_of(&link.reference.properties, properties));
            let wait = match self.parents[index] {
                Parent::Required => {
                    patterns += &format!(", (n){}({parent})", towards_parent(link, ""));
                    None
                }
                Parent::RequiredUnlessNull => {
                    linking += &link_to(&parent, link);
                    None
                }
                Parent::Optional => {
                    linking += &link_to(&parent, link);
                    Some(format!("{parent} IS NULL AND {}", none_null(&values)))
                }
                Parent::Postponed => Some(none_null(&values)),
                Parent::Within => None,
            };
            entries.extend(
                wait.iter().map(|it| format!(", {}: CASE WHEN {it} THEN true END", quote(&link.marker))),
            );
            waits.push(wait);
        }
        let ids = self.parents.contains(&Parent::Within).then(|| EntityId::of_node("n"));
        format!("CREATE (n{labels} {{{entries}}}){patterns}\n{linking}{}", created(&waits, ids))
    }

    fn relationships(&self, join: &Join, properties: &[&Property]) -> String {
        const HAS_ENDS: &str = "source IS NOT NULL AND target IS NOT NULL";
        const LACKS_AN_END: &str = "source IS NULL OR target IS NULL";
        let entries = entries(properties);
        let creation =
            format!("CREATE (source)-[:{} {{{entries}}}]->(target)", quote(&join.relationship_type));
        if self.parents == [Parent::Required; 2] {
            return format!("{creation}\n{}", created(&[None, None], None));
        }
        [
            only_if(HAS_ENDS, &creation),
            only_if(LACKS_AN_END, &format!("CREATE (:{} {{{entries}}})", quote(&join.waiting_label))),
            created(&[Some(LACKS_AN_END.into()), Some(LACKS_AN_END.into())], None),
        ]
        .concat()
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

fn embedded_rows(Embedding { waiting_label, .. }: &Embedding, properties: &[&Property]) -> String {
    let names = names_of(properties.iter().copied());
    [
        only_if("n IS NOT NULL", &format!("SET {}", assignments(&names, &cells_of(&names, properties)))),
        only_if("n IS NULL", &format!("CREATE (:{} {{{}}})", quote(waiting_label), entries(properties))),
        created(&[Some("n IS NULL".into())], None),
    ]
    .concat()
}

fn entries(properties: &[&Property]) -> String {
    joined(properties.iter().enumerate().map(|(index, it)| format!("{}: r[{index}]", quote(&it.name))), ", ")
}

/// The clauses that return [`Created`]. `waits` has for each reference the condition on which a row waits, if any can,
/// and `id` is that of a node which is still to be linked.
pub fn created(waits: &[Option<String>], id: Option<String>) -> String {
    let mut aggregates = vec!["count(*) AS rows".to_owned()];
    let mut aggregate = |expression: String| {
        let name = format!("a{}", aggregates.len());
        aggregates.push(format!("{expression} AS {name}"));
        name
    };
    let counts = waits.iter().map(|wait| wait.as_ref().map_or("0".into(), |it| aggregate(count_where(it))));
    let counts = joined(counts, ", ");
    let ids = id.map_or("[]".into(), |id| aggregate(format!("collect({id})")));
    format!("WITH {} RETURN [[{counts}], {ids}] AS result", aggregates.join(", "))
}
