//! Removes what earlier runs with `--replace` made and this one did not. It comes after the writing, so that readers
//! never miss a result.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::batches::in_batches;
use super::marks::{ITSELF, MARKS, Maker, is_marked};
use super::write::{Writing, row};
use crate::item::{Datum, Mode};
use crate::neo4j::ROWS;
use crate::neo4j::script::{literal, quote};
use crate::notaql::progress::Progress;
use crate::notaql::spool::Filling;
use crate::notaql::syntax::Result;
use crate::value::Value;

#[derive(Clone, Copy, PartialEq)]
enum Entity {
    Edge,
    Vertex,
}

/// What is to become of one vertex or edge.
#[derive(Serialize, Deserialize)]
struct Retraction {
    labels: Vec<String>,
    /// How many properties and labels it loses.
    losses: u64,
    goes: bool,
    row: Datum,
}

impl Writing {
    /// Returns how many edges, vertices, labels and properties it removed, or would.
    pub fn retract(&self, mode: Mode, progress: &Progress) -> Result<Option<u64>> {
        let Some(maker) = &self.maker else { return Ok(None) };
        let may_have_edges = !self.step.links.is_empty() || maker.all_steps.is_some();
        let edges = if may_have_edges { self.retract_from(Entity::Edge, maker, mode, progress)? } else { 0 };
        Ok(Some(edges + self.retract_from(Entity::Vertex, maker, mode, progress)?))
    }

    fn retract_from(&self, entity: Entity, maker: &Maker, mode: Mode, progress: &Progress) -> Result<u64> {
        let (pattern, labels) =
            if entity == Entity::Edge { ("()-[a]->()", "[]") } else { ("(a)", "labels(a)") };
        let script = literal(&Value::String(format!(" {}\n", maker.script)));
        let marked = format!(
            "MATCH {pattern} WHERE any(mark IN a.{MARKS} WHERE mark CONTAINS {script}) RETURN [id(a), a.{MARKS}, {labels}] AS result"
        );
        let mut retractions = Filling::new()?;
        self.graph.stream(&marked, |found| {
            self.retraction(entity, maker, found.items()).map(|it| retractions.add(&[], &it)).transpose()?;
            progress.advance(1).map(|()| true)
        })?;
        let (retractions, mut losses, mut deleted) = (retractions.finish()?, 0, 0);
        let rows = retractions.iter()?.map(|entry| {
            let Retraction { labels, losses: own, goes, row } = entry?.1;
            losses += if goes { u64::from(mode == Mode::DryRun) } else { own };
            Ok((labels, row))
        });
        in_batches(self.batch, rows, |labels, rows| {
            if mode == Mode::Write {
                deleted += self.graph.count(&retracting(entity, pattern, &labels), &rows)?.unsigned_abs();
            }
            Ok(progress.advance(rows.len())?)
        })?;
        Ok(losses + deleted)
    }

    /// `found` is the entity's number, its marks and its labels. `None` if all its marks still hold.
    fn retraction(&self, entity: Entity, maker: &Maker, found: &[Datum]) -> Option<Retraction> {
        let [number, before, labels] = found else { return None };
        let made = if entity == Entity::Edge { maker.edges.borrow() } else { maker.vertices.borrow() };
        let is_stale = |mark: &&str| match (maker.own(mark), &maker.all_steps) {
            (Some((step, thing)), _) if step == maker.step => {
                number.integer().is_some_and(|it| !made.has(it, thing))
            }
            (Some((step, _)), Some(all)) => {
                !all.iter().any(|it| it.0 == step && (it.1 || entity == Entity::Vertex))
            }
            _ => false,
        };
        let (stale, kept): (Vec<_>, Vec<_>) =
            before.items().iter().filter_map(Datum::as_text).partition(is_stale);
        let thing = |mark: &&'_ str| mark.split_once('\n').map(|it| it.1.to_owned());
        let kept_things = Vec::from_iter(kept.iter().filter_map(thing));
        let lost = BTreeSet::from_iter(stale.iter().filter_map(thing).filter(|it| !kept_things.contains(it)));
        // The source may have got a column or a table of that name since.
        let ownership = &self.graph.ownership;
        let is_mapped =
            |name: &&str| labels.items().iter().filter_map(Datum::as_text).any(|it| ownership.maps(it, name));
        let properties =
            Vec::from_iter(lost.iter().filter_map(|it| it.strip_prefix('.')).filter(|it| !is_mapped(it)));
        let labels = Vec::from_iter(
            lost.iter().filter_map(|it| it.strip_prefix(':')).filter(|it| !ownership.has_label(it)),
        );
        let goes = lost.contains(ITSELF);
        let after =
            kept.iter().map(|it| Datum::text(*it)).chain(goes.then(|| Datum::text(maker.mark(0, ITSELF))));
        (!stale.is_empty()).then(|| Retraction {
            losses: (properties.len() + labels.len()) as u64,
            labels: labels.into_iter().map(str::to_owned).collect(),
            goes,
            row: row([
                ("id", number.clone()),
                ("before", before.clone()),
                ("after", Datum::List(after.collect())),
                ("p", row(properties.into_iter().map(|it| (it, Datum::NULL)))),
                ("goes", Value::Boolean(goes).into()),
            ]),
        })
    }
}

/// A statement that counts what it deletes. A vertex stays while it has an edge, or a property or a label that no script
/// made, beside its own two labels.
fn retracting(entity: Entity, pattern: &str, labels: &[String]) -> String {
    let unlabel = String::from_iter(labels.iter().map(|it| format!(" REMOVE a:{}", quote(it))));
    let is_free = match entity {
        Entity::Edge => String::new(),
        Entity::Vertex => format!(
            " AND NOT EXISTS {{ (a)--() }} AND all(k IN keys(a) WHERE k IN ['_id', '{MARKS}'] OR {})
              AND size([label IN labels(a) WHERE NOT {}]) <= 2",
            is_marked("a", "'.' + k"),
            is_marked("a", "':' + label")
        ),
    };
    format!(
        "UNWIND {ROWS} AS r MATCH {pattern} WHERE id(a) = r.id AND a.{MARKS} = r.before
         FOREACH (_ IN CASE WHEN r.after <> r.before THEN [1] ELSE [] END |
             SET a += r.p, a.{MARKS} = CASE WHEN size(r.after) > 0 THEN r.after END{unlabel})
         WITH a, r WHERE r.goes{is_free}
         DELETE a RETURN count(*) AS result"
    )
}
