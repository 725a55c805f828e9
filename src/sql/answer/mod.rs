//! What each database answers, and whether that is the same.

mod fingerprint;
mod print;
mod read;
mod ties;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use self::fingerprint::{Fingerprint, Tolerance, fingerprints, surplus};
use self::ties::Window;
use super::databases::Databases;
use super::translate::{Output, Translation};
use crate::error::Result;
use crate::neo4j::Ending;
use crate::value::Value;

/// Where answers are cut, so are the rows that tie with them, at this many times the length.
const TIES_PER_ROW: usize = 100;

pub type Row = Vec<Value>;

pub struct Answer {
    pub rows: Vec<Row>,
    /// Whether there are more.
    pub is_cut: bool,
    pub time: Duration,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Agreement {
    Same,
    /// The query leaves open the order of some rows, or which of them it gives, and both answers are right.
    UpToTies,
    /// With the index of the first row that differs.
    OtherOrder {
        first: usize,
    },
    /// The rows that only one side has, by their index.
    OtherRows {
        source: Vec<usize>,
        graph: Vec<usize>,
    },
    /// Not all rows were read.
    Unknown,
}

pub struct Comparison {
    pub source: Answer,
    pub graph: Answer,
    pub agreement: Agreement,
}

impl Answer {
    fn gather(most: usize, ask: impl FnOnce(&mut dyn FnMut(Row) -> bool) -> Result<()>) -> Result<Self> {
        let (mut rows, began) = (Vec::new(), Instant::now());
        ask(&mut |row| {
            rows.push(row);
            rows.len() <= most
        })?;
        let (time, is_cut) = (began.elapsed(), rows.len() > most);
        rows.truncate(most);
        Ok(Self { rows, is_cut, time })
    }
}

impl Translation {
    /// Hands over the graph's rows for as long as `take` wants more. Nothing is committed.
    pub fn ask(&self, databases: &Databases, mut take: impl FnMut(Row) -> bool) -> Result<()> {
        let aliases = Vec::from_iter(self.columns.iter().map(|it| it.alias.clone()));
        databases.ask_graph((&self.text, &aliases), Ending::Rollback, |row| {
            take(read::graph_row(&self.columns, row))
        })
    }

    /// A row of the graph's, as [`Self::ask`] would give it.
    pub(super) fn read(&self, row: Row) -> Row {
        read::graph_row(&self.columns, row)
    }

    pub fn commit(&self, databases: &Databases) -> Result<()> {
        databases.ask_graph((&self.text, &[]), Ending::Commit, |_| true)
    }
}

impl Comparison {
    /// Reads no more than `most` rows of each answer.
    pub fn of(databases: &Databases, sql: &str, translation: &Translation, most: usize) -> Result<Self> {
        let columns = &translation.columns;
        // The graph goes first, as it is the one that may be missing.
        let graph = Answer::gather(most, |take| translation.ask(databases, take))?;
        let source = Answer::gather(most, |take| {
            databases.ask_source(sql, |row| take(read::source_row(columns, &row)))
        })?;
        let window = || {
            let ranking = translation.ranking(databases).map_err(|it| it.shown_in(sql))?;
            let mut window = Window::new(ranking.offset, ranking.limit, most.saturating_mul(TIES_PER_ROW));
            databases.ask_graph((&ranking.cypher, &ranking.aliases), Ending::Rollback, |mut row| {
                let keys = row.split_off(columns.len().min(row.len()));
                window.take(read::graph_row(columns, row), keys)
            })?;
            Ok(window)
        };
        let agreement = match source.is_cut || graph.is_cut {
            true => Agreement::Unknown,
            false => judge(columns, [&source.rows, &graph.rows], translation.is_ranked().then_some(window))?,
        };
        Ok(Self { source, graph, agreement })
    }

    /// Whether the source gave the same rows both times.
    pub fn has_source_of(&self, other: &Self, columns: &[Output]) -> bool {
        let [own, others] = fingerprints(columns, [&self.source.rows, &other.source.rows]);
        own.len() == others.len() && surplus(&own, &others).is_empty()
    }

    /// Puts the rows that both answers have first, and in the source's order.
    pub fn line_up(&mut self, columns: &[Output]) {
        let [ours, theirs] = fingerprints(columns, [&self.source.rows, &self.graph.rows]);
        let mut places = HashMap::<_, Vec<usize>>::new();
        theirs.iter().enumerate().rev().for_each(|(place, row)| places.entry(row).or_default().push(place));
        let pair = |(own, row)| Some((own, places.get_mut(row)?.pop()?));
        let (source, graph): (Vec<_>, Vec<_>) = ours.iter().enumerate().filter_map(pair).unzip();
        let (shared, only) =
            (source.len(), |answer: &Answer, shared| Vec::from_iter(shared..answer.rows.len()));
        if let Agreement::OtherRows { .. } = self.agreement {
            self.agreement =
                Agreement::OtherRows { source: only(&self.source, shared), graph: only(&self.graph, shared) };
        }
        for (answer, first) in [(&mut self.source, source), (&mut self.graph, graph)] {
            let mut rows = Vec::from_iter(answer.rows.drain(..).map(Some));
            answer.rows.extend(first.into_iter().filter_map(|place| rows[place].take()));
            answer.rows.extend(rows.into_iter().flatten());
        }
    }

    /// For each column whose numbers agree although they read differently, a sentence on how close they must be.
    pub fn tolerances(&self, columns: &[Output]) -> Vec<String> {
        let sentence = |(place, column): (usize, &Output)| {
            let text = |row: &Row| column.text(&row[place]);
            let differs = self.source.rows.iter().zip(&self.graph.rows).any(|(a, b)| text(a) != text(b));
            let tolerance = Tolerance::of(print::element_of(&column.kind)).filter(|_| differs)?;
            Some(format!("The numbers in {} count as equal {}.", column.name, tolerance.describe()))
        };
        columns.iter().enumerate().filter_map(sentence).collect()
    }
}

/// `window` is there if order counts, and is only called if the answers alone do not settle it.
fn judge(
    columns: &[Output],
    [source, graph]: [&[Row]; 2],
    window: Option<impl FnOnce() -> Result<Window>>,
) -> Result<Agreement> {
    let [ours, theirs] = fingerprints(columns, [source, graph]);
    let first = ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count();
    if first == source.len().max(graph.len()) {
        return Ok(Agreement::Same);
    }
    let only = (surplus(&ours, &theirs), surplus(&theirs, &ours));
    let has_same_rows = only.0.is_empty() && only.1.is_empty();
    let other_rows = Agreement::OtherRows { source: only.0, graph: only.1 };
    let window = match window {
        Some(window) if source.len() == graph.len() => window()?,
        _ => return Ok(if has_same_rows { Agreement::Same } else { other_rows }),
    };
    let [ours, theirs, ranked] = fingerprints(columns, [source, graph, window.rows()]);
    let is_possible = |answer: &[Fingerprint]| window.allows(&ranked, answer);
    Ok(match is_possible(&ours) && is_possible(&theirs) {
        true => Agreement::UpToTies,
        false if window.is_cut() => Agreement::Unknown,
        false if has_same_rows => Agreement::OtherOrder { first },
        false => other_rows,
    })
}

impl Agreement {
    pub fn holds(&self) -> bool {
        matches!(self, Self::Same | Self::UpToTies)
    }

    pub fn sentence(&self) -> &'static str {
        match self {
            Self::Same => "The answers agree.",
            Self::UpToTies => "The answers agree up to ties: the query allows both.",
            Self::OtherOrder { .. } => "The answers differ in their order.",
            Self::OtherRows { .. } => "The answers differ.",
            Self::Unknown => "There are too many rows to compare the answers.",
        }
    }
}

#[cfg(test)]
mod tests;
