//! Refuses, before anything is written, what walgraph owns and what a graph cannot hold.

use std::mem::discriminant;

use super::batches::in_batches;
use super::ownership::owned_label;
use super::write::{Ids, Writing};
use crate::item::Datum;
use crate::neo4j::ROWS;
use crate::notaql::eval::number;
use crate::notaql::output::Output;
use crate::notaql::step::{TYPE, refuse_bookkeeping};
use crate::notaql::syntax::{At, Result, Root, Segment};
use crate::value::Value;

impl Writing {
    /// What shows in the script alone, and so before its first step.
    pub(super) fn check_script(&self) -> Result<()> {
        let (step, ownership) = (&self.step, &self.graph.ownership);
        if let Some((at, label)) = step.fixed_type() {
            refuse_bookkeeping(label, at)?;
            if self.ids == Ids::Own && ownership.has_label(label) {
                return Err(owned_label(label, at));
            }
        }
        let writes_input =
            step.id.as_ref().is_some_and(|it| it.is_own(Root::Input, |it| matches!(it, Segment::Node)));
        let label = if let Ids::Keys { label, .. } = &self.ids {
            Some(label.as_str())
        } else {
            step.input_type.as_deref().filter(|_| writes_input)
        };
        for assignment in &step.assignments {
            label
                .zip(assignment.name())
                .map(|(label, name)| ownership.check_property(label, name, assignment.at))
                .transpose()?;
        }
        step.links.iter().try_for_each(|link| {
            link.label.as_text().map_or(Ok(()), |it| ownership.check_edge(it, link.label.at))
        })
    }

    pub(super) fn check_output(&self, output: &Output) -> Result<()> {
        let (step, ownership) = (&self.step, &self.graph.ownership);
        for entry in output.edges.iter()? {
            let edge = entry?.1;
            let link = &step.links[edge.link];
            ownership.check_edge(&edge.label, link.label.at)?;
            edge.properties
                .iter()
                .zip(&link.properties)
                .try_for_each(|(it, mapping)| check_value(&it.0, &it.1, mapping.1.at))?;
        }
        let doubtful = output.items.iter()?.map(|entry| {
            let (key, mut item) = entry?;
            let (label, id) = self.identity(&key, &mut item);
            check_value("_id", &id, step.id.as_ref().map_or(step.at, |it| it.at))?;
            item.attributes
                .iter()
                .try_for_each(|(name, value)| check_value(name, value, step.origin(name)))?;
            let label = label.filter(|it| ownership.has_label(it));
            let names = Vec::from_iter(
                item.attributes.into_iter().map(|it| it.0).filter(|it| ownership.has_property(it)),
            );
            match (&self.ids, &label) {
                (Ids::Own, Some(label)) => Err(owned_label(label, step.origin(TYPE))),
                (Ids::Own, None) => Ok(None),
                _ => Ok((label.is_some() || !names.is_empty())
                    .then(|| ((label, names), Datum::Object(vec![("id".to_owned(), id)])))),
            }
        });
        in_batches(self.batch, doubtful.filter_map(Result::transpose), |(label, names), rows| {
            self.check_vertices(label.as_deref(), &names, &rows)
        })
    }

    /// They must have the label already, and none that has one of these properties mapped.
    fn check_vertices(&self, wanted: Option<&str>, names: &[String], rows: &[Datum]) -> Result<()> {
        let cypher =
            format!("UNWIND {ROWS} AS r OPTIONAL {} RETURN DISTINCT labels(a) AS result", self.finding(None));
        for answer in self.graph.exchange(&cypher, rows)? {
            let labels = match answer {
                Datum::List(labels) => labels,
                _ if self.ids == Ids::Numbers => continue,
                _ => Vec::new(),
            };
            if let Some(label) = wanted.filter(|it| !labels.contains(&Datum::text(*it))) {
                return Err(owned_label(label, self.step.origin(TYPE)));
            }
            for label in labels {
                let Datum::Scalar(Value::String(label)) = label else { continue };
                names.iter().try_for_each(|name| {
                    self.graph.ownership.check_property(&label, name, self.step.origin(name))
                })?;
            }
        }
        Ok(())
    }
}

fn check_value(name: &str, value: &Datum, at: At) -> Result<()> {
    let are_alike = |a: &Datum, b: &Datum| match (a, b) {
        (Datum::Scalar(Value::Null | Value::Bytes(_)), _) => false,
        (Datum::Scalar(own), Datum::Scalar(other)) => {
            discriminant(own) == discriminant(other) || number(a).and(number(b)).is_some()
        }
        _ => false,
    };
    let what = match value {
        Datum::Object(_) => "an object",
        Datum::List(items) if !items.iter().all(|it| are_alike(it, &items[0])) => {
            "a list with mixed or nested values"
        }
        _ => return Ok(()),
    };
    Err(at
        .refusal(format!("{name} would be {what}, which a graph cannot hold"))
        .remedy("assign its parts to separate properties, or make vertices of them"))
}
