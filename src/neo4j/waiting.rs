//! Turns references into waiting ones when their parent goes, and back when it comes.

use super::bolt;
use super::client::{Statement, Transaction};
use super::cypher::{
    Holder, Target, all_equal, cells, find_parent, none_null, properties_of, quote, using_index,
};
use crate::change::Row;
use crate::error::Result;
use crate::plan::{Label, PropertyName, Referrer, TablePlan};

impl Transaction {
    /// Makes up to `limit` references to the target's nodes wait, and returns how many.
    pub async fn detach(
        &mut self,
        parent: &TablePlan,
        target: Target<'_>,
        referrer: Referrer<'_>,
        limit: usize,
    ) -> Result<u64> {
        let statement =
            Holder::Nodes(&referrer.reference().parent_label).select(parent, target, &detaching(referrer));
        self.count(statement.map(|it| it.with("limit", limit as i64))).await
    }

    /// Like [`Self::detach`], for the nodes whose referenced properties are about to change to those in `rows`.
    pub async fn release(
        &mut self,
        parent: &TablePlan,
        rows: &[Row],
        referrer: Referrer<'_>,
        limit: usize,
    ) -> Result<u64> {
        let reference = referrer.reference();
        let mut properties = parent.identity();
        let key_length = properties.len();
        properties.extend(parent.properties_named(&reference.parent_properties));
        let cells = cells(properties.len());
        let (key, new) = cells.split_at(key_length);
        let found = Holder::Nodes(&reference.parent_label).identified(parent, key);
        let kept = all_equal(&properties_of("n", &reference.parent_properties), new);
        let text = format!(
            "UNWIND $rows AS r\nMATCH {found} AND NOT coalesce({kept}, false)\n{}",
            detaching(referrer)
        );
        self.one(
            Statement::new(text)
                .with("rows", bolt::rows(parent, &properties, rows))
                .with("limit", limit as i64),
        )
        .await
    }

    /// Links up to `limit` waiting references whose parent is there, and returns how many. With `arrived`,
    /// only those that wait for these rows of the parent's table are looked at.
    pub async fn wake(
        &mut self,
        referrer: Referrer<'_>,
        arrived: Option<(&TablePlan, &[Row])>,
        limit: usize,
    ) -> Result<u64> {
        let reference = referrer.reference();
        let find = |variable, reference| {
            find_parent(variable, reference, &properties_of("n", &reference.properties))
        };
        let (parents, found, link) = match referrer {
            Referrer::Link { link, .. } => (
                find("p0", reference),
                "p0 IS NOT NULL",
                format!(
                    "CREATE (n)-[:{}]->(p0) REMOVE n.{}",
                    quote(&link.relationship_type),
                    quote(&link.marker)
                ),
            ),
            Referrer::Join { join, .. } => (
                find("p0", &join.ends[0]) + &find("p1", &join.ends[1]),
                "p0 IS NOT NULL AND p1 IS NOT NULL",
                format!(
                    "CREATE (p0)-[e:{}]->(p1) SET e = properties(n) DETACH DELETE n",
                    quote(&join.relationship_type)
                ),
            ),
        };
        let rest =
            format!("{parents}WITH * WHERE {found}\nWITH * LIMIT $limit\n{link}\nRETURN count(*) AS result");
        let statement = match arrived {
            Some((parent, rows)) => {
                let waiting = waiting(referrer, Some(&cells(reference.properties.len())));
                Statement::new(format!("UNWIND $rows AS r\nMATCH {waiting}\nWITH DISTINCT n\n{rest}")).with(
                    "rows",
                    bolt::rows(parent, &parent.properties_named(&reference.parent_properties), rows),
                )
            }
            None => Statement::new(format!("MATCH {}\n{rest}", waiting(referrer, None))),
        };
        self.one(statement.with("limit", limit as i64)).await
    }

    /// How many rows wait on the reference, counted up to `limit`.
    pub async fn count_waiting(&mut self, referrer: Referrer<'_>, limit: usize) -> Result<u64> {
        let text =
            format!("MATCH {}\nWITH n LIMIT $limit RETURN count(*) AS result", waiting(referrer, None));
        self.one(Statement::new(text).with("limit", i64::try_from(limit).unwrap_or(i64::MAX))).await
    }
}

/// The label of the rows that wait on a reference, and the properties of the index that finds them.
pub fn waiting_index(referrer: Referrer<'_>) -> (&Label, Vec<PropertyName>) {
    let own = &referrer.reference().properties;
    let marker = match referrer {
        Referrer::Link { link, .. } => std::slice::from_ref(&link.marker),
        Referrer::Join { .. } => &[],
    };
    (referrer.waiting_label(), [marker, own].concat())
}

/// What follows MATCH to find, as `n`, the rows that wait: for the parent that `values` name, or for any.
fn waiting(referrer: Referrer<'_>, values: Option<&[String]>) -> String {
    let (label, indexed) = waiting_index(referrer);
    let own = properties_of("n", &referrer.reference().properties);
    let marked = match referrer {
        Referrer::Link { link, .. } => format!("n.{} = true AND ", quote(&link.marker)),
        Referrer::Join { .. } => String::new(),
    };
    let condition = values.map_or_else(|| none_null(&own), |values| all_equal(&own, values));
    format!("(n:{}) {} WHERE {marked}{condition}", quote(label), using_index("n", label, &indexed))
}

/// Goes on from parents called `n`.
fn detaching(referrer: Referrer<'_>) -> String {
    let (pattern, wait) = match referrer {
        Referrer::Link { label, link } => (
            format!("(n)<-[e:{}]-(other:{})", quote(&link.relationship_type), quote(label)),
            format!("SET other.{} = true", quote(&link.marker)),
        ),
        Referrer::Join { join, end } => {
            let (left, right) = if end == 0 { ("-", "->") } else { ("<-", "-") };
            let other = quote(&join.ends[1 - end].parent_label);
            (
                format!("(n){left}[e:{}]{right}(other:{other})", quote(&join.relationship_type)),
                format!("CREATE (row:{}) SET row = properties(e)", quote(&join.waiting_label)),
            )
        }
    };
    format!(
        "WITH n\nMATCH {pattern}\nWITH e, other LIMIT $limit\n{wait}\nDELETE e\nRETURN count(*) AS result"
    )
}
