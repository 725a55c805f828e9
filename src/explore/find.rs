//! Finds rows by their key, or else by a text that they hold.

use serde_json::{Value as Json, json};

use super::{Explorer, PAGE};
use crate::error::{Kind, Result};
use crate::neo4j::Picture;
use crate::neo4j::script::quote;
use crate::plan::{BOOKKEEPING_PREFIX, PartPlan, VALUE_PROPERTY};
use crate::value::Value;

/// A label with the properties of its key.
type Searched = (String, Vec<String>);

impl Explorer {
    /// Looks among the nodes with that `label`, or with any label of the plan.
    pub(super) async fn find(&self, label: Option<&str>, text: &str) -> Result<Json> {
        if text.is_empty() {
            return Err(Kind::Usage.because("there is nothing to find").remedy("type a key or some text"));
        }
        let searched = Vec::from_iter(self.searchable().filter(|it| label.is_none_or(|label| it.0 == label)));
        // A key takes an index, and a text takes a scan.
        let mut found = self.search(&searched, |it| by_key(it, text)).await?;
        if found.is_empty() {
            found = self.search(&searched, |_| Some(by_text(text))).await?;
        }
        let mut picture = Picture::default();
        picture.add(found.iter().copied().take(PAGE), Vec::new());
        if found.len() > PAGE {
            picture.note_cut();
        }
        Ok(json!({"picture": picture.with_captions(&self.graph, &self.plan).await?}))
    }

    fn searchable(&self) -> impl Iterator<Item = Searched> {
        let of_rows = |part: &PartPlan| {
            let key =
                part.identity().into_iter().filter(|_| part.key.is_some()).map(|it| it.name.to_string());
            Some((part.label()?.to_string(), key.collect()))
        };
        let of_values =
            self.plan.value_labels().into_iter().map(|it| (it.to_string(), vec![VALUE_PROPERTY.to_owned()]));
        self.plan.tables.iter().filter_map(of_rows).chain(of_values)
    }

    /// The ids of a little more than a page of nodes, if there are so many.
    async fn search(
        &self,
        searched: &[Searched],
        test: impl Fn(&Searched) -> Option<Test>,
    ) -> Result<Vec<i64>> {
        let mut found = Vec::new();
        for (label, Test { condition, values }) in searched.iter().filter_map(|it| Some((&it.0, test(it)?))) {
            if found.len() <= PAGE {
                let cypher =
                    format!("MATCH (n:{}) WHERE {condition} RETURN n LIMIT {}", quote(label), PAGE + 1);
                let rows = self.rows(&cypher, &[("values", Value::List(values))]).await?;
                found.extend(rows.iter().flat_map(|it| &it.nodes).map(|it| it.id));
            }
        }
        Ok(found)
    }
}

struct Test {
    /// Of the node `n`, with the parameter `$values`.
    condition: String,
    values: Vec<Value>,
}

/// The parts of a composite key are separated by commas. Each may be meant as a text, a number or a day.
fn by_key((_, key): &Searched, text: &str) -> Option<Test> {
    let readings = |text: &str| {
        let day = text.parse::<chrono::NaiveDate>().ok().map(|it| Value::Date(it.to_epoch_days().into()));
        let number = text.parse().map(Value::Integer).ok().or_else(|| text.parse().map(Value::Float).ok());
        Value::List([Value::String(text.to_owned())].into_iter().chain(number).chain(day).collect())
    };
    let values = Vec::from_iter(text.splitn(key.len(), ',').map(|it| readings(it.trim())));
    let tests = key.iter().enumerate().map(|(place, name)| format!("n.{} IN $values[{place}]", quote(name)));
    (!key.is_empty() && values.len() == key.len())
        .then(|| Test { condition: Vec::from_iter(tests).join(" AND "), values })
}

fn by_text(text: &str) -> Test {
    let condition = format!(
        "any(name IN keys(n) WHERE NOT name STARTS WITH '{BOOKKEEPING_PREFIX}'
             AND toLower(toStringOrNull(n[name])) CONTAINS toLower($values[0]))"
    );
    Test { condition, values: vec![Value::String(text.to_owned())] }
}
