//! The statements of ordinary work, which need nothing from each other and so can share a flight.
//!
//! Each asserts that its rows are ordinary: for example, that a node to update is there, or that a node to delete has
//! no children left. Whatever is not is left to the statements beside this file, which look first and then write.

use super::create::{Creation, created};
use super::cypher::{
    along, assertion, assignments, cells, cells_of, count_where, find_parent, joined, none_null, parents,
    properties_of, quote, towards_parent,
};
use super::labelling::embedded_removal;
use super::link::link_to;
use super::put::{by_gaps, compared, has_same, setting};
use super::remove::is_in_use;
use super::storage::RowStorage;
use super::waiting::waiting;
use crate::change::Row;
use crate::neo4j::connection::client::{ITEMS, Statement};
use crate::neo4j::connection::flight::Flight;
use crate::plan::{Link, PartPlan, Property, Referrer, Shape, names_of};
use crate::value::Value;

/// What is known of rows that are to be created.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Newness {
    /// The graph lacks them, or else the flight fails.
    Asserted,
    /// Those that the graph has are left as they are.
    Unknown,
}

/// The result of a statement that may leave rows waiting is [`Created`](super::create::Created).
impl Flight {
    /// Creates rows, which must be nodes or relationships.
    pub fn create(&mut self, part: &PartPlan, rows: &[Row], newness: Newness) {
        let (creation, properties) = (Creation::of(part), Vec::from_iter(&part.properties));
        let identity = cells_of(&names_of(part.identity()), &properties);
        let found = format!("OPTIONAL MATCH {}\n", own_storage(part).identified(part, &identity));
        let check = match newness {
            // A constraint rejects a node's key, and a row without a key may be there any number of times.
            Newness::Asserted if part.label().is_some() || part.key.is_none() => String::new(),
            Newness::Asserted => format!(
                "{found}WITH collect(r) AS rows, {} AS are_new WHERE are_new = 1 UNWIND rows AS r\n",
                assertion("count(n) = 0")
            ),
            Newness::Unknown => {
                format!("{found}WITH collect(CASE WHEN n IS NULL THEN r END) AS rows UNWIND rows AS r\n")
            }
        };
        self.push_rows(&(check + &creation.text()), part, &properties, rows.iter());
        for (index, link) in creation.links_within() {
            self.link_within(part, (index, link), rows);
        }
    }

    /// Links those of `rows` that lack the relationship to a parent in their own table.
    fn link_within(&mut self, part: &PartPlan, (index, link): (usize, &Link), rows: &[Row]) {
        let values = properties_of("n", &link.reference.properties);
        let own = part.properties_named(&link.reference.properties);
        let wait = format!("p IS NULL AND {}", none_null(&values));
        let mut waits = vec![None; part.shape.links().len()];
        waits[index] = Some(wait.clone());
        let text = format!(
            "MATCH {}\nWITH collect(DISTINCT CASE WHEN {} = [] THEN n END) AS unlinked UNWIND unlinked AS n\n{}SET n.{} = CASE WHEN {} THEN true END\n{}{}",
            own_storage(part).identified(part, &cells(part.identity().len())),
            along(link, "1"),
            find_parent("p", &link.reference, &values),
            quote(&link.marker),
            wait,
            link_to("p", link),
            created(&waits, None)
        );
        self.push_rows(
            &text,
            part,
            &part.identity(),
            Vec::from_iter(rows.iter().filter(|row| part.names_parent(&own, row))).into_iter(),
        );
    }

    /// Updates rows, and asserts that they are there. A node follows its foreign keys to other parents, whereas a
    /// relationship asserts that it keeps its ends. An embedded row needs only its host to be there.
    pub fn update(&mut self, part: &PartPlan, rows: &[Row]) {
        let compared = compared(part);
        for (written, rows) in by_gaps(part, rows.iter().collect(), |row| row, &compared) {
            let sent = [&compared[..], &written].concat();
            let found = || own_storage(part).identified(part, &cells(part.identity().len()));
            let are_all_there = format!("{} AS result", assertion(&format!("count(*) = size({ITEMS})")));
            let text = match &part.shape {
                Shape::Node { links, .. } => {
                    format!(
                        "MATCH {}\n{}{}",
                        found(),
                        setting(&written, &sent),
                        relinking(part, links, &sent)
                    )
                }
                Shape::Relationship(join) => format!(
                    "MATCH {} AND CASE WHEN {} THEN true END\n{}RETURN {are_all_there}",
                    found(),
                    joined(join.ends.iter().map(|end| has_same(&end.properties, &sent)), " AND "),
                    setting(&written, &sent)
                ),
                Shape::Embedded(it) => format!(
                    "MATCH {}\n{}RETURN {are_all_there}",
                    parents("n", &it.host, &cells_of(&it.host.properties, &sent)),
                    setting(&sent, &sent)
                ),
            };
            self.push_rows(&text, part, &sent, rows.into_iter());
        }
    }

    /// Deletes rows: of equal ones without a key, as many as `copies` says. Asserts that none of the `referrers` has a
    /// row attached to them, and that none is a hub.
    pub fn delete(&mut self, part: &PartPlan, rows: &[Row], copies: &[usize], referrers: &[Referrer]) {
        let identity = part.identity();
        let mut text = format!("MATCH {}\n", own_storage(part).identified(part, &cells(identity.len())));
        if part.key.is_none() {
            text += "WITH r, collect(n) AS equal UNWIND CASE WHEN size(equal) > r[-1] THEN equal[..r[-1]] ELSE equal END AS n\n";
        }
        text += &match &part.shape {
            Shape::Node { .. } => format!(
                "WITH collect(n) AS found, {} AS are_free WHERE are_free = 1 FOREACH (n IN found | DETACH DELETE n)",
                assertion(&format!("{} = 0", count_where(&is_in_use(referrers))))
            ),
            Shape::Relationship(_) => "WITH collect(n) AS found FOREACH (e IN found | DELETE e)".to_owned(),
            Shape::Embedded(it) => {
                format!("WITH collect(n) AS found FOREACH (n IN found | {})", embedded_removal(it))
            }
        };
        let item = |(row, &copies): (&Row, &usize)| {
            let copies = part.key.is_none().then(|| Value::Integer(copies.try_into().unwrap_or(i64::MAX)));
            Value::List(identity.iter().map(|it| part.value(it, row)).chain(copies).collect())
        };
        self.push_unwound(&text, rows.iter().zip(copies).map(item));
    }

    /// Asserts that none of these join rows or embedded rows is waiting as a node.
    pub fn assert_attached(&mut self, part: &PartPlan, rows: &[Row]) {
        let identity = part.identity();
        let found = RowStorage::Nodes(part.shape.own_label()).identified(part, &cells(identity.len()));
        self.push_rows(&finding_none(&found), part, &identity, rows.iter());
    }

    /// Asserts that nothing waits for these rows of the `parent`.
    pub fn assert_not_awaited(&mut self, parent: &PartPlan, rows: &[Row], referrer: Referrer) {
        let named = parent.properties_named(&referrer.reference().parent_properties);
        self.push_rows(
            &finding_none(&waiting(referrer, Some(&cells(named.len())))),
            parent,
            &named,
            rows.iter(),
        );
    }

    pub fn assert_none_waiting(&mut self, referrer: Referrer) {
        self.push(Statement::new(finding_none(&waiting(referrer, None))));
    }

    /// Asserts that these rows of the `parent` keep the values by which `referrer` names them, which are not their key.
    pub fn assert_same_parents(&mut self, parent: &PartPlan, rows: &[Row], referrer: Referrer) {
        let (identity, named) = (parent.identity(), &referrer.reference().parent_properties);
        let sent = [identity.clone(), parent.properties_named(named)].concat();
        let found = own_storage(parent).identified(parent, &cells(identity.len()));
        let text = finding_none(&format!("{found} AND NOT ({})", has_same(named, &sent)));
        self.push_rows(&text, parent, &sent, rows.iter());
    }

    /// Adds a statement that has the `properties` of each row as the list `r`.
    fn push_rows<'r>(
        &mut self,
        text: &str,
        part: &PartPlan,
        properties: &[&Property],
        rows: impl ExactSizeIterator<Item = &'r Row>,
    ) {
        self.push_unwound(
            text,
            rows.map(|row| Value::List(properties.iter().map(|it| part.value(it, row)).collect())),
        );
    }
}

/// Where the part's rows are while they do not wait.
fn own_storage(part: &PartPlan) -> RowStorage<'_> {
    RowStorage::all(part)[0]
}

fn finding_none(pattern: &str) -> String {
    format!("MATCH {pattern}\nWITH n LIMIT 1 RETURN {} AS result", assertion("count(*) = 0"))
}

/// The rest of a statement that has bound nodes to `n` and their rows to `r`. It asserts that each row has its node, and
/// relinks the nodes whose foreign keys have changed.
///
/// Those are few, so they are collected first, each with its row, its new parent if that is there, and its former
/// relationships. All reads then come before the writes that would make Neo4j buffer the whole batch.
fn relinking(part: &PartPlan, links: &[Link], sent: &[&Property]) -> String {
    let identity = names_of(part.identity());
    let (mut lists, mut writes, mut counts) = (String::new(), String::new(), Vec::new());
    for (index, link) in links.iter().enumerate() {
        let names = &link.reference.properties;
        let written = Vec::from_iter(names.iter().filter(|name| !identity.contains(name)).cloned());
        if written.is_empty() {
            counts.push("0".to_owned());
            continue;
        }
        let values = cells_of(names, sent);
        let waits = format!("moved[2] = [] AND {}", none_null(&values));
        lists += &format!(
            ",\ncollect(CASE WHEN NOT ({}) THEN [n, r, COLLECT {{ MATCH {} RETURN parent LIMIT 1 }}, {}] END) AS moved{index}",
            has_same(names, sent),
            parents("parent", &link.reference, &values),
            along(link, "e"),
        );
        writes += &format!(
            "FOREACH (moved IN moved{index} | FOREACH (n IN [moved[0]] | FOREACH (r IN [moved[1]] |
                 FOREACH (old IN moved[3] | DELETE old) SET {}, n.{} = CASE WHEN {waits} THEN true END
                 FOREACH (parent IN moved[2] | CREATE (n){}(parent)))))\n",
            assignments(&written, &cells_of(&written, sent)),
            quote(&link.marker),
            towards_parent(link, ""),
        );
        counts.push(format!("size([moved IN moved{index} WHERE any(r IN [moved[1]] WHERE {waits})])"));
    }
    format!(
        "WITH {} AS are_there{lists} WHERE are_there = 1\n{writes}RETURN [[{}], []] AS result",
        assertion(&format!("count(*) = size({ITEMS})")),
        counts.join(", ")
    )
}
