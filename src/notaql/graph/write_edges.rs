//! Puts a step's edges into the graph, once its vertices are there.

use std::collections::BTreeSet;

use super::batches::in_batches;
use super::marks::{ITSELF, MARKS, PROPERTIES, new_properties};
use super::write::{Writing, differs, row};
use crate::item::{Datum, Mode};
use crate::neo4j::ROWS;
use crate::neo4j::script::quote;
use crate::notaql::output::Output;
use crate::notaql::progress::Progress;
use crate::notaql::syntax::Result;

impl Writing {
    /// The clauses that find the near end and the far one, and the edge between them.
    fn link_parts(&self, own_label: Option<&str>, link: usize, label: &str) -> [String; 3] {
        let [start, end] = if self.step.links[link].is_outgoing { ["a", "b"] } else { ["b", "a"] };
        [
            self.finding(own_label),
            self.far_ends[link].clone(),
            format!("({start})-[e:{}]->({end})", quote(label)),
        ]
    }

    pub(super) fn linking(&self, own_label: Option<&str>, link: usize, label: &str) -> String {
        let [near, far, edge] = self.link_parts(own_label, link, label);
        let change = match self.step.links[link].properties.is_empty() {
            true => String::new(),
            false => {
                format!("\nFOREACH (_ IN CASE WHEN {} THEN [1] ELSE [] END | SET e += r.p)", differs("e"))
            }
        };
        let merge = format!("UNWIND {ROWS} AS r\n{near}\n{far}\nMERGE {edge}");
        let Some(maker) = &self.maker else { return merge + &change };
        let (itself, things) = (maker.marks_for(&format!("['{ITSELF}']")), edge_things());
        let claiming = maker.claiming("e", &things, &new_properties("e"));
        format!(
            "{merge} ON CREATE SET e.{MARKS} = {itself}\n{}{change}\nRETURN [id(e)] + {things} AS result",
            claiming.trim_end()
        )
    }

    /// Writes the edges, or in a dry run finds those that are there. Notes them, so that they are not taken back.
    fn link(
        &self,
        (own_label, link, label): (Option<&str>, usize, &str),
        rows: &[Datum],
        mode: Mode,
    ) -> Result<()> {
        let [near, far, edge] = self.link_parts(own_label, link, label);
        let statement = match (mode, &self.maker) {
            (Mode::Write, _) => self.linking(own_label, link, label),
            (Mode::DryRun, Some(_)) => format!(
                "UNWIND {ROWS} AS r {near} {far} MATCH {edge} RETURN [id(e)] + {} AS result",
                edge_things()
            ),
            (Mode::DryRun, None) => return Ok(()),
        };
        for answer in self.graph.exchange(&statement, rows)? {
            if let (Some(maker), [number, things @ ..]) = (&self.maker, answer.items())
                && let Some(number) = number.integer()
            {
                maker
                    .edges
                    .borrow_mut()
                    .add(number, things.iter().filter_map(Datum::as_text).map(str::to_owned));
            }
        }
        Ok(())
    }

    /// Counts the edges that are missing. If the step `makes_vertices`, a missing far end could be among those.
    fn counting_links(
        &self,
        own_label: Option<&str>,
        link: usize,
        label: &str,
        makes_vertices: bool,
    ) -> String {
        let [near, far, edge] = self.link_parts(own_label, link, label);
        format!(
            "UNWIND {ROWS} AS r OPTIONAL {near} OPTIONAL {far}
             WITH DISTINCT r.id AS id, a, b, CASE WHEN b IS NULL THEN r.s END AS wanted
             WHERE CASE WHEN b IS NULL THEN {makes_vertices} ELSE a IS NULL OR NOT EXISTS {{ {edge} }} END
             RETURN count(*) AS result"
        )
    }

    pub(super) fn edges(
        &self,
        output: &Output,
        mode: Mode,
        makes_vertices: bool,
        progress: &Progress,
    ) -> Result<u64> {
        let (mut items, mut near_end) = (output.items.iter()?, None);
        let rows = output.edges.iter()?.map(|entry| {
            let (key, edge) = entry?;
            // Both are in the order of their keys, and each edge has its item.
            while near_end.as_ref().is_none_or(|(own, _)| *own != key) {
                let (key, mut item) = items.next().expect("a fragment is kept with its edges")?;
                near_end = Some((key.clone(), self.identity(&key, &mut item)));
            }
            let (own_label, id) = near_end.as_ref().map_or((None, Datum::NULL), |it| it.1.clone());
            let mut fields = vec![("id", id), ("s", Datum::List(edge.slots))];
            fields.extend((!edge.properties.is_empty()).then_some(("p", Datum::Object(edge.properties))));
            Ok(((own_label, edge.link, edge.label), row(fields)))
        });
        let total = |label: &str| {
            self.graph.count(&format!("MATCH ()-[e:{}]->() RETURN count(e) AS result", quote(label)), &[])
        };
        let (mut new, mut labels) = (0, BTreeSet::new());
        in_batches(self.batch, rows, |(own_label, link, label), rows| {
            if mode == Mode::Write && labels.insert(label.clone()) {
                new -= total(&label)?;
            }
            self.link((own_label.as_deref(), link, &label), &rows, mode)?;
            if mode == Mode::DryRun {
                new += self
                    .graph
                    .count(&self.counting_links(own_label.as_deref(), link, &label, makes_vertices), &rows)?;
            }
            Ok(progress.advance(rows.len())?)
        })?;
        for label in labels {
            new += total(&label)?;
        }
        Ok(new.max(0).unsigned_abs())
    }
}

fn edge_things() -> String {
    format!("['{ITSELF}'] + {PROPERTIES}")
}
