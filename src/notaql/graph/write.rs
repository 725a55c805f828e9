//! Puts a step's output into the graph: first the vertices, and then the edges.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::batches::in_batches;
use super::cypher::{Position, Writer, is_visible};
use super::marks::{ITSELF, MARKS, Maker, PROPERTIES, new_properties};
use super::{GraphEngine, MADE};
use crate::config::Amount;
use crate::item::{Datum, Item, Mode, Tally};
use crate::neo4j::script::{literal, quote, seeking};
use crate::neo4j::{ROWS, Transaction};
use crate::notaql::output::Output;
use crate::notaql::progress::Progress;
use crate::notaql::step::{Link, Step, TYPE};
use crate::notaql::syntax::{Comparison, Expr, Operation, Result, Root, Term};
use crate::value::Value;

pub struct Writing {
    pub(super) graph: Rc<GraphEngine>,
    pub(super) step: Rc<Step>,
    pub(super) ids: Ids,
    pub batch: Amount,
    /// For each link, the clause that finds `b`.
    pub(super) far_ends: Vec<String>,
    /// Starts the ids of the vertices that the script gives none.
    token: u64,
    /// Set under `--replace`.
    pub(super) maker: Option<Maker>,
}

/// What the output's ids are.
#[derive(PartialEq)]
pub(super) enum Ids {
    /// Neo4j's numbers of vertices that the step has read.
    Numbers,
    /// The keys of a table's rows.
    Keys { label: String, property: String },
    /// The property `_id` of vertices that scripts make.
    Own,
}

impl Writing {
    pub fn plan(graph: Rc<GraphEngine>, step: Rc<Step>, batch: Amount) -> Result<Self> {
        let keys = step.fixed_type().and_then(|(_, label)| {
            Some(Ids::Keys { label: label.to_owned(), property: graph.ownership.key(label)?.to_owned() })
        });
        let ids = match keys {
            _ if step.is_in_place() => Ids::Numbers,
            Some(keys) if step.id.is_some() => keys,
            _ => Ids::Own,
        };
        let far_end = |link: &Link| {
            let (mut writer, label) =
                (Writer::new(&graph.ownership), link.far_end.required_type(Root::Subject));
            (writer.has_input, writer.key) = (false, label.and_then(|it| graph.ownership.key(it)));
            let test = writer.condition(&link.far_end, &Position::at("b"))?;
            let (indexed, key) = label.zip(writer.key).unwrap_or((MADE, "_id"));
            let hint = if gives_id(&link.far_end, writer.key.is_some()) {
                format!(" {}", seeking("b", indexed, &[key]))
            } else {
                String::new()
            };
            Ok(if label.is_some_and(|it| !it.starts_with('_')) {
                format!("MATCH (b){hint} WHERE {test}")
            } else {
                format!("MATCH (b){hint} WHERE {test} AND {}", is_visible("b"))
            })
        };
        let far_ends = step.links.iter().map(far_end).collect::<Result<_>>()?;
        let writing = Self { graph, step, ids, batch, far_ends, token: fastrand::u64(..), maker: None };
        writing.check_script().map(|()| writing)
    }

    /// Has the step mark what it makes, so that a later run can take that back.
    pub fn replace_as(&mut self, maker: Maker) {
        // A vertex without an id of its own gets the same one in each run, and so is not made anew.
        let digest = Sha256::digest(maker.mark(maker.step, ""));
        self.token = digest.iter().take(8).fold(0, |token, byte| token << 8 | u64::from(*byte));
        self.maker = Some(maker);
    }

    /// For `--explain`. A label that is computed shows as `?`.
    pub fn statements(&self) -> Vec<String> {
        let has_type = self.step.assignments.iter().any(|it| it.name() == Some(TYPE));
        let label = has_type.then(|| self.step.fixed_type().map_or("?", |it| it.1));
        let mut all = vec![self.update(label, Mode::Write)];
        all.extend((self.ids == Ids::Own).then(|| self.creation(label)));
        let links = self.step.links.iter().enumerate();
        all.extend(links.map(|(index, it)| self.linking(label, index, it.label.as_text().unwrap_or("?"))));
        all
    }

    /// To be held from before the input is read until the output is written.
    pub fn hold_numbers(&self) -> Result<Transaction> {
        Ok(self.graph.hold_numbers()?)
    }

    /// Also says how many edges are new.
    pub fn write(&self, output: &Output, mode: Mode, progress: &Progress) -> Result<(Tally, u64)> {
        self.check_output(output)?;
        if mode == Mode::Write && self.ids == Ids::Own {
            self.graph.ensure_index()?;
        }
        let tally = self.vertices(output, mode, progress)?;
        Ok((tally, self.edges(output, mode, tally.made > 0, progress)?))
    }

    /// Each as its label, and a row with its id and its properties.
    fn rows<'o>(
        &'o self,
        output: &'o Output,
    ) -> Result<impl Iterator<Item = Result<(Option<String>, Datum)>> + 'o> {
        Ok(output.items.iter()?.map(|entry| {
            let (key, mut item) = entry?;
            let (label, id) = self.identity(&key, &mut item);
            Ok((label, row([("id", id), ("p", Datum::Object(item.attributes))])))
        }))
    }

    /// Takes the label out of the attributes.
    pub(super) fn identity(&self, key: &[u8], item: &mut Item) -> (Option<String>, Datum) {
        let label = match item.attributes.extract_if(.., |it| it.0 == TYPE).next() {
            Some((_, Datum::Scalar(Value::String(label)))) => Some(label),
            _ => None,
        };
        (
            label,
            item.id
                .clone()
                .unwrap_or_else(|| Datum::text(format!("{:016x}{}", self.token, hex::encode(&key[1..])))),
        )
    }

    /// Finds `a`, the vertex that the row `r` is about.
    pub(super) fn finding(&self, label: Option<&str>) -> String {
        match &self.ids {
            Ids::Numbers => "MATCH (a) WHERE id(a) = r.id".to_owned(),
            Ids::Keys { label, property } => {
                format!(
                    "MATCH (a:{} {{{}: r.id}}) {}",
                    quote(label),
                    quote(property),
                    seeking("a", label, &[property])
                )
            }
            Ids::Own => {
                format!("MATCH (a:{MADE}{} {{_id: r.id}}) {}", labelled(label), seeking("a", MADE, &["_id"]))
            }
        }
    }

    /// Gives the index of each row that it finds, and whether that differs.
    fn update(&self, label: Option<&str>, mode: Mode) -> String {
        let label_is_new = label
            .filter(|_| self.ids == Ids::Numbers)
            .map(|it| format!(" OR NOT a:{}", quote(it)))
            .unwrap_or_default();
        let labelling =
            if label_is_new.is_empty() { String::new() } else { format!(", a{}", labelled(label)) };
        let change =
            format!("FOREACH (_ IN CASE WHEN differs THEN [1] ELSE [] END | SET a += r.p{labelling})\n");
        let claiming = self.maker.as_ref().map(|maker| {
            let own = literal(&Value::List(self.own_thing(label).map(Value::String).into_iter().collect()));
            let new_label = format!("[it IN {own} WHERE false{label_is_new}]");
            maker.claiming(
                "a",
                &format!("{own} + {PROPERTIES}"),
                &format!("{new_label} + {}", new_properties("a")),
            )
        });
        format!(
            "UNWIND range(0, size({ROWS}) - 1) AS i WITH i, {ROWS}[i] AS r\n{}\n\
             WITH *, {}{label_is_new} AS differs\n{}RETURN [i, differs, id(a)] AS result",
            self.finding(label),
            differs("a"),
            if mode == Mode::Write { claiming.unwrap_or_default() + &change } else { String::new() }
        )
    }

    /// What the step makes of a vertex, beside its properties.
    fn own_thing(&self, label: Option<&str>) -> Option<String> {
        match self.ids {
            Ids::Own => Some(ITSELF.to_owned()),
            Ids::Numbers => label.map(|it| format!(":{it}")),
            Ids::Keys { .. } => None,
        }
    }

    /// Under `--replace`, it gives what [`Self::update`] does.
    fn creation(&self, label: Option<&str>) -> String {
        let create = format!("CREATE (a:{MADE}{} {{_id: r.id}}) SET a += r.p", labelled(label));
        match &self.maker {
            None => format!("UNWIND {ROWS} AS r\n{create}"),
            Some(maker) => format!(
                "UNWIND range(0, size({ROWS}) - 1) AS i WITH i, {ROWS}[i] AS r\n{create}, a.{MARKS} = {}\nRETURN [i, true, id(a)] AS result",
                maker.marks_for(&format!("['{ITSELF}'] + {PROPERTIES}"))
            ),
        }
    }

    /// Notes the vertices that a statement has found or made for the `rows`, so that they are not taken back.
    fn keep_vertices(&self, label: Option<&str>, rows: &[Datum], answers: &[Datum]) {
        let Some(maker) = &self.maker else { return };
        for answer in answers {
            if let [index, _, number] = answer.items()
                && let Some((index, number)) = index.integer().zip(number.integer())
                && let Some(Datum::Object(fields)) = rows.get(index as usize)
                && let [_, (_, Datum::Object(properties))] = &fields[..]
            {
                let names = properties.iter().filter(|it| !it.1.is_null()).map(|it| format!(".{}", it.0));
                maker.vertices.borrow_mut().add(number, names.chain(self.own_thing(label)));
            }
        }
    }

    fn vertices(&self, output: &Output, mode: Mode, progress: &Progress) -> Result<Tally> {
        let mut tally = Tally::default();
        in_batches(self.batch, self.rows(output)?, |label, rows| {
            let (label, count, mut found) = (label.as_deref(), rows.len(), HashMap::new());
            let answers = self.graph.exchange(&self.update(label, mode), &rows)?;
            self.keep_vertices(label, &rows, &answers);
            for answer in answers {
                if let Datum::List(pair) = answer
                    && let [Datum::Scalar(Value::Integer(index)), Datum::Scalar(Value::Boolean(differs)), _] =
                        pair[..]
                {
                    *found.entry(index).or_insert(false) |= differs;
                }
            }
            let changed = found.values().filter(|it| **it).count() as u64;
            (tally.changed, tally.unchanged) =
                (tally.changed + changed, tally.unchanged + found.len() as u64 - changed);
            // Any other that is missing was deleted since the step read it.
            let new = Vec::from_iter(
                (0..)
                    .zip(rows)
                    .filter(|it| self.ids == Ids::Own && !found.contains_key(&it.0))
                    .map(|it| it.1),
            );
            tally.made += new.len() as u64;
            if mode == Mode::Write && !new.is_empty() {
                self.keep_vertices(label, &new, &self.graph.exchange(&self.creation(label), &new)?);
            }
            Ok(progress.advance(count)?)
        })?;
        Ok(tally)
    }
}

impl fmt::Display for Writing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.graph.fmt(f)
    }
}

/// Whether one of the conditions that must all hold equates `_id` with a value that an index can be asked for.
fn gives_id(far_end: &Expr, is_key: bool) -> bool {
    let is_given = |it: &Expr| match &it.term {
        // A key may be a date, which is not compared with a text directly.
        Term::Constant(Value::String(_)) => !is_key,
        term => matches!(term, Term::Slot(_) | Term::Constant(Value::Integer(_))),
    };
    far_end.parts(&Operation::And).into_iter().any(|it| match &it.term {
        Term::Call(Operation::Compare(Comparison::Equal), sides) => {
            sides.iter().any(Expr::is_subject_id) && sides.iter().any(is_given)
        }
        _ => false,
    })
}

/// Cypher for whether the row `r` would change a property of the `entity`.
pub(super) fn differs(entity: &str) -> String {
    format!(
        "any(k IN keys(r.p) WHERE coalesce({entity}[k] <> r.p[k], {entity}[k] IS NOT NULL OR r.p[k] IS NOT NULL))"
    )
}

fn labelled(label: Option<&str>) -> String {
    label.map(|it| format!(":{}", quote(it))).unwrap_or_default()
}

pub(super) fn row<'a>(fields: impl IntoIterator<Item = (&'a str, Datum)>) -> Datum {
    Datum::Object(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
}
