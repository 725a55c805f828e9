//! Turns references into waiting ones when their parent goes, and back when it comes.

use super::cypher::{
    all_equal, cells, find_parent, has_embedded_row, has_label_or_type, none_null, properties_of, quote,
    seeking, using_index,
};
use super::storage::{RowStorage, Selector, on_nodes};
use crate::change::Row;
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::plan::{Attachment, Label, PartPlan, PropertyName, Referrer};

impl Transaction {
    /// Makes up to `limit` references to the selected nodes wait, and returns how many.
    pub async fn detach(
        &mut self,
        parent: &PartPlan,
        selector: Selector<'_>,
        referrer: Referrer<'_>,
        limit: usize,
    ) -> Result<u64> {
        let storage = RowStorage::Nodes(&referrer.reference().parent_label);
        let Some(lookup) = storage.select(parent, selector, &attached(referrer)) else { return Ok(0) };
        self.make_wait(lookup, referrer, limit).await
    }

    /// Like [`Self::detach`], for the nodes whose referenced properties are about to change to those in `rows`.
    pub async fn release(
        &mut self,
        parent: &PartPlan,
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
        let found = RowStorage::Nodes(&reference.parent_label).identified(parent, key);
        let kept = all_equal(&properties_of("n", &reference.parent_properties), new);
        let text = format!(
            "UNWIND {ITEMS} AS r\nMATCH {found} AND NOT coalesce({kept}, false)\n{}",
            attached(referrer)
        );
        self.make_wait(Statement::over(text, bolt::rows(parent, &properties, rows)), referrer, limit).await
    }

    /// The rows that refer to any of `rows`, whether they are linked or waiting.
    pub async fn children(
        &mut self,
        parent: &PartPlan,
        rows: &[Row],
        referrer: Referrer<'_>,
    ) -> Result<Vec<EntityId>> {
        let reference = referrer.reference();
        // The ids come one at a time, since a list of millions would be in memory several times over.
        let id = match referrer {
            Referrer::Link { .. } => EntityId::of_node("other"),
            Referrer::Join { .. } => EntityId::of_relationship("e"),
            Referrer::Embedding(_) => EntityId::of_node("n"),
        };
        let (rest, mut children) = (format!("{}\nRETURN {id} AS result", attachments(referrer)), Vec::new());
        if let Some(lookup) =
            RowStorage::Nodes(&reference.parent_label).select(parent, Selector::Like(rows), &rest)
        {
            self.each(lookup, |id| children.push(id)).await?;
        }
        let waiting = waiting(referrer, Some(&cells(reference.properties.len())));
        let text =
            format!("UNWIND {ITEMS} AS r\nMATCH {waiting}\nRETURN {} AS result", EntityId::of_node("n"));
        let named = bolt::rows(parent, &parent.properties_named(&reference.parent_properties), rows);
        self.each(Statement::over(text, named), |id| children.push(id)).await.map(|()| children)
    }

    /// Makes the references that `lookup` finds wait, and returns how many. `lookup` must end with [`attached`].
    async fn make_wait(&mut self, lookup: Statement, referrer: Referrer<'_>, limit: usize) -> Result<u64> {
        let (attached, others): (Vec<EntityId>, Vec<EntityId>) =
            self.one(lookup.with("limit", limit as i64)).await?;
        if let Referrer::Link { link, .. } = referrer {
            self.run_if(on_nodes(&others, &format!("SET n.{} = true", quote(&link.marker)))).await?;
        }
        self.unlink(referrer, &attached).await.map(|_| attached.len() as u64)
    }

    /// Takes references off their parents. Returns the old and new id of each row that has become a node by that.
    pub(in crate::neo4j) async fn unlink(
        &mut self,
        referrer: Referrer<'_>,
        attached: &[EntityId],
    ) -> Result<Vec<(EntityId, EntityId)>> {
        match referrer {
            Referrer::Link { .. } => self.delete_entities(attached, &[]).await.map(|()| Vec::new()),
            Referrer::Join { join, .. } => self.unjoin(join, attached).await,
            Referrer::Embedding(embedding) => self.unembed(embedding, attached).await,
        }
    }

    /// Attaches waiting nodes to their parents. Returns how many of them go on waiting.
    pub(in crate::neo4j) async fn attach(
        &mut self,
        referrer: Referrer<'_>,
        nodes: &[EntityId],
    ) -> Result<u64> {
        match referrer {
            Referrer::Link { link, .. } => self.link(link, nodes).await,
            Referrer::Join { join, .. } => self.join(join, nodes).await,
            Referrer::Embedding(embedding) => self.embed(embedding, nodes).await,
        }
    }

    /// Links up to `limit` waiting references whose parent is there, and returns how many. With `arrived`,
    /// only those that wait for these rows of the parent's table are looked at.
    pub async fn link_waiting(
        &mut self,
        referrer: Referrer<'_>,
        arrived: Option<(&PartPlan, &[Row])>,
        limit: usize,
    ) -> Result<u64> {
        let reference = referrer.reference();
        let rest = with_parents(referrer);
        let lookup = match arrived {
            Some((parent, rows)) => {
                let waiting = waiting(referrer, Some(&cells(reference.properties.len())));
                Statement::over(
                    format!("UNWIND {ITEMS} AS r\nMATCH {waiting}\nWITH DISTINCT n\n{rest}"),
                    bolt::rows(parent, &parent.properties_named(&reference.parent_properties), rows),
                )
            }
            None => Statement::new(format!("MATCH {}\n{rest}", waiting(referrer, None))),
        };
        let ready: Vec<EntityId> = self.one(lookup.with("limit", limit as i64)).await?;
        self.attach(referrer, &ready).await.map(|_| ready.len() as u64)
    }

    /// The waiting rows whose parents are there, of all or `among` these.
    pub async fn linkable(
        &mut self,
        referrer: Referrer<'_>,
        among: Option<&[EntityId]>,
    ) -> Result<Vec<EntityId>> {
        let (waiting, rest) = (waiting(referrer, None), with_parents(referrer));
        let lookup = match among {
            Some(ids) => Statement::over(
                format!("MATCH {waiting} AND CASE WHEN id(n) IN {ITEMS} THEN true END\n{rest}"),
                bolt::list(ids.iter().map(|id| id.number())),
            ),
            None => Statement::new(format!("MATCH {waiting}\n{rest}")),
        };
        self.one(lookup.with("limit", i64::MAX)).await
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
        Referrer::Join { .. } | Referrer::Embedding(_) => &[],
    };
    (referrer.waiting_label(), [marker, own].concat())
}

/// What follows MATCH to find, as `n`, the rows that wait: for the parent that `values` name, or for any.
pub fn waiting(referrer: Referrer<'_>, values: Option<&[String]>) -> String {
    let (label, indexed) = waiting_index(referrer);
    let own = properties_of("n", &referrer.reference().properties);
    let marked = match referrer {
        Referrer::Link { link, .. } => format!("n.{} = true AND ", quote(&link.marker)),
        Referrer::Join { .. } | Referrer::Embedding(_) => String::new(),
    };
    let (hint, condition) = match values {
        Some(values) => (seeking("n", label, &indexed), all_equal(&own, values)),
        None => (using_index("n", label, &indexed), none_null(&own)),
    };
    format!("(n:{}) {hint} WHERE {marked}{condition}", quote(label))
}

/// The rest of a statement that has bound waiting rows to `n`. It returns the ids of those whose parents are there.
fn with_parents(referrer: Referrer<'_>) -> String {
    let find =
        |variable, reference| find_parent(variable, reference, &properties_of("n", &reference.properties));
    let parents = match referrer {
        Referrer::Link { .. } | Referrer::Embedding(_) => {
            find("p0", referrer.reference()) + "WITH * WHERE p0 IS NOT NULL"
        }
        Referrer::Join { join, .. } => {
            find("p0", &join.ends[0])
                + &find("p1", &join.ends[1])
                + "WITH * WHERE p0 IS NOT NULL AND p1 IS NOT NULL"
        }
    };
    format!("{parents}\nWITH n LIMIT $limit RETURN collect({}) AS result", EntityId::of_node("n"))
}

/// The rest of a statement that has bound parents to `n`. It returns the ids of the relationships or hosts by which the
/// referrer's rows are attached, and those of the relationships' other ends.
fn attached(referrer: Referrer<'_>) -> String {
    let (kept, ids) = match referrer {
        Referrer::Embedding(_) => ("n", format!("collect({}), []", EntityId::of_node("n"))),
        Referrer::Link { .. } | Referrer::Join { .. } => (
            "e, other",
            format!("collect({}), collect({})", EntityId::of_relationship("e"), EntityId::of_node("other")),
        ),
    };
    format!("{}\nWITH {kept} LIMIT $limit RETURN [{ids}] AS result", attachments(referrer))
}

/// Goes on from the parents `n` to each attached row: a host `n` itself, or else a relationship `e` to the node `other`.
fn attachments(referrer: Referrer<'_>) -> String {
    if let Referrer::Embedding(embedding) = referrer {
        return format!("WITH DISTINCT n WHERE CASE WHEN {} THEN true END", has_embedded_row(embedding));
    }
    let Attachment { arrow, starts } = referrer.at_parent().expect("all but an embedding are relationships");
    let (left, right, label) = if starts { ("-", "->", arrow.end) } else { ("<-", "-", arrow.start) };
    let (kind, is_row) = (quote(arrow.relationship_type), has_label_or_type("other", label));
    format!("WITH DISTINCT n\nMATCH (n){left}[e:{kind}]{right}(other) WHERE {is_row}")
}
