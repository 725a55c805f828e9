//! Writes rows, each in one statement with its relationships.

use std::collections::BTreeMap;

use super::bolt;
use super::client::{Statement, Transaction};
use super::cypher::{
    Holder, all_equal, find_parent, joined, linked, none_null, only_if, properties_of, quote, unlink,
};
use crate::change::{Cell, Row};
use crate::error::Result;
use crate::plan::{Join, Label, Link, Property, PropertyName, Shape, TablePlan, names_of};

/// When a put looks for a row's parents again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relink {
    IfMoved,
    /// For a row that was found to be wrong.
    Always,
}

impl Transaction {
    /// For rows that are known to be new. The `postponed` references wait without a look for their parent.
    /// Returns how many rows now wait on each of the table's references.
    pub async fn create(&mut self, table: &TablePlan, rows: &[Row], postponed: &[usize]) -> Result<Vec<u64>> {
        let columns = Columns { table, properties: table.properties.iter().collect() };
        let text = match &table.shape {
            Shape::Node { label, links } => columns.create_nodes(label, links, postponed),
            Shape::Relationship(join) => columns.create_relationships(join),
        };
        self.one(columns.statement(&text, rows)).await
    }

    /// For rows with a key, new or not, and for rows without one that are there. Returns what [`Self::create`] does.
    pub async fn put(&mut self, table: &TablePlan, rows: &[Row], relink: Relink) -> Result<Vec<u64>> {
        // What the log left out must stay as it is, so each set of gaps has a statement of its own.
        let mut by_gaps: BTreeMap<Vec<usize>, Vec<&Row>> = BTreeMap::new();
        for row in rows {
            by_gaps
                .entry((0..row.len()).filter(|&it| row[it] == Cell::Unchanged).collect())
                .or_default()
                .push(row);
        }
        let mut waiting = vec![0; table.references().count()];
        for (gaps, rows) in by_gaps {
            let is_known =
                |property: &&Property| property.content.column().is_none_or(|it| !gaps.contains(&it));
            let columns = Columns { table, properties: table.properties.iter().filter(is_known).collect() };
            let text = match &table.shape {
                Shape::Node { label, links } => columns.put_nodes(label, links, relink),
                Shape::Relationship(join) => columns.put_relationships(join),
            };
            let counts: Vec<u64> = self.one(columns.statement(&text, rows)).await?;
            waiting.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
        Ok(waiting)
    }
}

/// The properties that a statement gets for each row, as the list `r`.
struct Columns<'a> {
    table: &'a TablePlan,
    properties: Vec<&'a Property>,
}

impl Columns<'_> {
    fn statement<'r>(&self, text: &str, rows: impl IntoIterator<Item = &'r Row>) -> Statement {
        Statement::new(format!("UNWIND $rows AS r\n{text}"))
            .with("rows", bolt::rows(self.table, &self.properties, rows))
    }

    fn create_nodes(&self, label: &Label, links: &[Link], postponed: &[usize]) -> String {
        let (mut text, mut linking, mut waits) = (String::new(), String::new(), Vec::new());
        let mut entries = self.entries(&self.names());
        for (index, link) in links.iter().enumerate() {
            let (parent, values) = (format!("p{index}"), self.cells(&link.reference.properties));
            if postponed.contains(&index) {
                waits.push(none_null(&values));
            } else {
                text += &find_parent(&parent, &link.reference, &values);
                linking += &link_to(&parent, link);
                waits.push(format!("{parent} IS NULL AND {}", none_null(&values)));
            }
            entries.push(format!("{}: CASE WHEN {} THEN true END", quote(&link.marker), waits[index]));
        }
        format!("{text}CREATE (n:{} {{{}}})\n{linking}{}", quote(label), entries.join(", "), counts(&waits))
    }

    /// Most updates move no foreign key, and comparing the stored one costs far less than relinking.
    fn put_nodes(&self, label: &Label, links: &[Link], relink: Relink) -> String {
        let key = names_of(self.table.identity());
        let (mut flags, mut finding, mut linking, mut waits) =
            (String::new(), String::new(), String::new(), Vec::new());
        for (index, link) in links.iter().enumerate() {
            let (parent, moved) = (format!("p{index}"), format!("moved{index}"));
            let values = self.cells(&link.reference.properties);
            let condition = match relink {
                Relink::IfMoved => has_moved(link, &values, &key),
                Relink::Always => "true".to_owned(),
            };
            flags += &format!(", {condition} AS {moved}");
            let if_moved: Vec<_> =
                values.iter().map(|value| format!("CASE WHEN {moved} THEN {value} END")).collect();
            finding += &find_parent(&parent, &link.reference, &if_moved);
            waits.push(format!("{moved} AND {parent} IS NULL AND {}", none_null(&values)));
            let mark = format!("SET n.{} = CASE WHEN {} THEN true END", quote(&link.marker), waits[index]);
            linking += &only_if(&moved, &format!("{} {mark}", unlink(link)));
            linking += &link_to(&parent, link);
        }
        // MERGE takes 1.0 for 1, so a repair sets the key as well.
        let mut names = self.names();
        names.retain(|name| relink == Relink::Always || !key.contains(name));
        let merge = format!("MERGE (n:{} {{{}}})", quote(label), self.entries(&key).join(", "));
        let set =
            if names.is_empty() { String::new() } else { format!("{}\nWITH *\n", self.set("n", &names)) };
        format!("{merge}\nWITH n, r{flags}\n{set}{finding}{linking}{}", counts(&waits))
    }

    fn create_relationships(&self, join: &Join) -> String {
        let entries = self.entries(&self.names()).join(", ");
        let text = self.find_ends(join)
            + &only_if(
                HAS_ENDS,
                &format!("CREATE (source)-[:{} {{{entries}}}]->(target)", quote(&join.relationship_type)),
            )
            + &only_if(LACKS_AN_END, &format!("CREATE (:{} {{{entries}}})", quote(&join.waiting_label)));
        text + &counts(&[LACKS_AN_END.into(), LACKS_AN_END.into()])
    }

    /// A relationship cannot change its ends, so a row that moves is made anew from the old one's properties.
    fn put_relationships(&self, join: &Join) -> String {
        let key = self.cells(&names_of(self.table.identity()));
        let [present, waiting] = [Holder::Relationships(join), Holder::Nodes(&join.waiting_label)];
        let in_place = all_equal(&["p0".into(), "p1".into()], &["source".into(), "target".into()]);
        let names = self.names();
        let fill = format!("SET new = kept {}", self.set("new", &names));
        [
            format!("OPTIONAL MATCH {}\nWITH r, n AS waiting\n", waiting.identified(self.table, &key)),
            format!("OPTIONAL MATCH {}\n", present.identified(self.table, &key)),
            self.find_ends(join),
            format!("WITH r, n, waiting, source, target, coalesce({in_place}, false) AS stays\n"),
            "WITH *, CASE WHEN NOT stays THEN coalesce(properties(n), properties(waiting), {}) END AS kept\n"
                .into(),
            only_if("stays", &self.set("n", &names)),
            only_if("NOT stays AND coalesce(n, waiting) IS NOT NULL", "DELETE n DETACH DELETE waiting"),
            only_if(
                &format!("NOT stays AND {HAS_ENDS}"),
                &format!("CREATE (source)-[new:{}]->(target) {fill}", quote(&join.relationship_type)),
            ),
            only_if(LACKS_AN_END, &format!("CREATE (new:{}) {fill}", quote(&join.waiting_label))),
            counts(&[LACKS_AN_END.into(), LACKS_AN_END.into()]),
        ]
        .concat()
    }

    fn find_ends(&self, join: &Join) -> String {
        let ends = ["source", "target"].into_iter().zip(&join.ends);
        ends.map(|(variable, end)| find_parent(variable, end, &self.cells(&end.properties))).collect()
    }

    fn names(&self) -> Vec<PropertyName> {
        names_of(self.properties.iter().copied())
    }

    /// Keys and foreign keys are never among the gaps.
    fn cells(&self, names: &[PropertyName]) -> Vec<String> {
        let place = |name: &PropertyName| self.properties.iter().position(|property| property.name == *name);
        names.iter().filter_map(place).map(|index| format!("r[{index}]")).collect()
    }

    fn entries(&self, names: &[PropertyName]) -> Vec<String> {
        names.iter().zip(self.cells(names)).map(|(name, cell)| format!("{}: {cell}", quote(name))).collect()
    }

    fn set(&self, variable: &str, names: &[PropertyName]) -> String {
        let pairs = names.iter().zip(self.cells(names));
        format!(
            "SET {}",
            joined(pairs.map(|(name, cell)| format!("{variable}.{} = {cell}", quote(name))), ", ")
        )
    }
}

const HAS_ENDS: &str = "source IS NOT NULL AND target IS NOT NULL";
const LACKS_AN_END: &str = "source IS NULL OR target IS NULL";

/// Whether the node that MERGE found or made needs `link` anew, for a row in which it has `values`.
fn has_moved(link: &Link, values: &[String], key: &[PropertyName]) -> String {
    let names = &link.reference.properties;
    // MERGE has set the key already, so a foreign key within it never differs, not even on a new node.
    if names.iter().all(|name| key.contains(name)) {
        return format!("n.{} IS NULL AND NOT EXISTS {{ {} }}", quote(&link.marker), linked(link));
    }
    let stored = properties_of("n", names);
    let kept = stored
        .iter()
        .zip(values)
        .map(|(old, new)| format!("coalesce({old} = {new}, {old} IS NULL AND {new} IS NULL)"));
    format!("NOT ({})", joined(kept, " AND "))
}

fn link_to(parent: &str, link: &Link) -> String {
    only_if(
        &format!("{parent} IS NOT NULL"),
        &format!("CREATE (n)-[:{}]->({parent})", quote(&link.relationship_type)),
    )
}

/// One result with the count of rows for each condition.
fn counts(conditions: &[String]) -> String {
    let counts = conditions.iter().map(|condition| format!("count(CASE WHEN {condition} THEN 1 END)"));
    format!("WITH count(*) AS rows, [{}] AS result RETURN result", joined(counts, ", "))
}
