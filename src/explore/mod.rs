//! What the console shows of the graph itself: the answer to a user's Cypher, and nodes with their neighbours.
//! `web/page/types.d.ts` has the shapes.

mod cypher;
mod find;

use std::collections::BTreeMap;
use std::time::Instant;

use serde::Deserialize;
use serde_json::{Value as Json, json};

use self::cypher::ReadQuery;
use crate::config::InstanceName;
use crate::error::{Kind, Result};
use crate::neo4j::script::quote;
use crate::neo4j::{Graph, GraphAddress, Picture, ShownRow, shortened_cell};
use crate::plan::Plan;
use crate::value::Value;

/// So many neighbours or found rows come at a time.
const PAGE: usize = 10;

pub struct Explorer {
    graph: Graph,
    plan: Plan,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Step {
    Find {
        label: Option<String>,
        text: String,
    },
    Node {
        id: i64,
    },
    /// The page that follows the relationship with the id `after`.
    Neighbours {
        id: i64,
        r#type: String,
        is_outgoing: bool,
        after: Option<i64>,
    },
}

impl Explorer {
    pub async fn connect(address: &GraphAddress, name: &InstanceName) -> Result<Self> {
        let graph = Graph::connect(address).await?;
        let plan = graph.model(name).await?.map(|it| it.plan).unwrap_or_default();
        Ok(Self { graph, plan })
    }

    /// Runs a user's statement, and reads no more than `most` rows.
    pub async fn answer(&self, text: &str, most: usize) -> Result<Json> {
        let (query, began) = (ReadQuery::check(text)?, Instant::now());
        let (mut rows, mut picture, mut is_cut) = (Vec::new(), Picture::default(), false);
        let take = |row: ShownRow| {
            is_cut = rows.len() == most;
            if !is_cut {
                picture.add(row.nodes.iter().map(|it| it.id), row.relationships);
                let cell = |(name, it): (String, Value)| {
                    (name, (matches!(it, Value::Integer(_) | Value::Float(_)), text_of(&it)))
                };
                rows.push(BTreeMap::from_iter(row.cells.into_iter().map(cell)));
            }
            !is_cut
        };
        self.graph.show(text, &[], take).await?;
        let seconds = began.elapsed().as_secs_f64();
        let mut names = Vec::from_iter(rows.iter().take(1).flat_map(|it| it.keys()));
        names.sort_by_key(|name| query.place_of(name));
        let column = |name: &&String| json!({"name": name, "is_number": rows.iter().any(|it| it[*name].0)});
        let cells = Vec::from_iter(rows.iter().map(|row| Vec::from_iter(names.iter().map(|it| &row[*it].1))));
        Ok(json!({
            "answers": {
                "columns": Vec::from_iter(names.iter().map(column)),
                "graph": {"rows": cells, "only": [], "is_cut": is_cut, "seconds": seconds},
            },
            "picture": picture.with_captions(&self.graph, &self.plan).await?,
        }))
    }

    /// Takes one step, which the page has written as JSON.
    pub async fn step(&self, step: &str) -> Result<Json> {
        let step = serde_json::from_str(step).map_err(|it| {
            Kind::Usage.because(format!("the request is not understood: {it}")).remedy("reload the page")
        })?;
        match step {
            Step::Find { label, text } => self.find(label.as_deref(), text.trim()).await,
            Step::Node { id } => self.node(id).await,
            Step::Neighbours { id, r#type, is_outgoing, after } => {
                self.neighbours(id, &r#type, is_outgoing, after).await
            }
        }
    }

    async fn node(&self, id: i64) -> Result<Json> {
        let id = [("id", Value::Integer(id))];
        let found = self.rows("MATCH (n) WHERE id(n) = $id RETURN n", &id).await?;
        let node = found.iter().flat_map(|it| &it.nodes).next().ok_or_else(|| {
            Kind::Refused.because("that node is no longer in the graph").remedy("run the query again")
        })?;
        let kinds = "MATCH (n)-[r]->() WHERE id(n) = $id RETURN type(r) AS type, true AS is_outgoing, count(*) AS count ORDER BY type
                     UNION ALL
                     MATCH (n)<-[r]-() WHERE id(n) = $id RETURN type(r) AS type, false AS is_outgoing, count(*) AS count ORDER BY type";
        let as_object =
            |row: ShownRow| Json::from_iter(row.cells.into_iter().map(|(name, it)| (name, it.to_json())));
        let mut shown = node.captioned(&self.plan);
        shown["labels"] = json!(node.labels);
        shown["properties"] = node.properties.iter().map(|(name, it)| json!([name, text_of(it)])).collect();
        shown["neighbours"] = self.rows(kinds, &id).await?.into_iter().map(as_object).collect();
        Ok(json!({"node": shown}))
    }

    async fn neighbours(&self, id: i64, kind: &str, is_outgoing: bool, after: Option<i64>) -> Result<Json> {
        let (left, right) = if is_outgoing { ("", ">") } else { ("<", "") };
        let page = format!(
            "MATCH (n){left}-[r:{}]-{right}() WHERE id(n) = $id AND id(r) > $after
             WITH r ORDER BY id(r) LIMIT {} RETURN r, id(r) AS id",
            quote(kind),
            PAGE + 1
        );
        let parameters = [("id", Value::Integer(id)), ("after", Value::Integer(after.unwrap_or(-1)))];
        let (mut rows, mut picture) = (self.rows(&page, &parameters).await?, Picture::default());
        let has_more = rows.len() > PAGE;
        rows.truncate(PAGE);
        let next = rows.last().filter(|_| has_more).and_then(|it| it.cells.get("id")).map(Value::to_json);
        rows.into_iter().for_each(|row| _ = picture.add([], row.relationships));
        Ok(json!({"picture": picture.with_captions(&self.graph, &self.plan).await?, "next": next}))
    }

    async fn rows(&self, cypher: &str, parameters: &[(&str, Value)]) -> Result<Vec<ShownRow>> {
        let mut rows = Vec::new();
        let keep = |row| {
            rows.push(row);
            true
        };
        self.graph.show(cypher, parameters, keep).await.map(|()| rows)
    }
}

fn text_of(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::List(_) => Some(shortened_cell(value.to_json().to_string())),
        _ => Some(shortened_cell(value.to_text())),
    }
}
