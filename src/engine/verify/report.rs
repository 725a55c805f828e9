//! What a comparison found. It names keys, and never another value.

use std::collections::HashSet;
use std::fmt;

use indicatif::HumanCount;

use crate::engine::OversizedRow;
use crate::plan::Shape;
use crate::schema::TableName;

/// How many faults of one table are remembered, and how many are shown.
const KEPT: usize = 50_000;
const SHOWN: usize = 20;

/// A row's identity as the graph has it, such as `id = 7`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct KeyText(pub String);

impl fmt::Display for KeyText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// How a row differs between the source and the graph.
#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    Missing,
    Stray,
    Duplicate,
    /// The row is in both, and these things about it differ.
    Wrong(Vec<String>),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => f.write_str("missing from the graph"),
            Self::Stray => f.write_str("in the graph, but not in the source"),
            Self::Duplicate => f.write_str("in the graph more than once"),
            Self::Wrong(parts) => write!(f, "wrong in the graph: {}", parts.join(", ")),
        }
    }
}

/// What the comparison of one table found.
#[derive(Debug, Default)]
pub struct Tally {
    pub rows: u64,
    pub oversized: Option<OversizedRow>,
    faults: Vec<(KeyText, String)>,
    /// How many faults there were beyond those that are kept.
    more: usize,
}

impl Tally {
    /// Adds faults. Where the table has several parts, `part` says in which they are.
    pub fn add(&mut self, faults: Vec<(KeyText, Fault)>, part: Option<&Shape>) {
        let part = part.map(|shape| format!("{shape} is ")).unwrap_or_default();
        let room = KEPT - self.faults.len();
        self.more += faults.len().saturating_sub(room);
        self.faults.extend(faults.into_iter().take(room).map(|(key, fault)| (key, format!("{part}{fault}"))));
    }

    pub fn is_clean(&self) -> bool {
        self.faults.is_empty()
    }

    pub fn keys(&self) -> HashSet<KeyText> {
        self.faults.iter().map(|(key, _)| key.clone()).collect()
    }

    /// Keeps the faults that an `earlier` round found too. If either round found more than is kept, all stay.
    pub fn keep_only(&mut self, earlier: &HashSet<KeyText>) {
        if self.more == 0 && earlier.len() < KEPT {
            self.faults.retain(|(key, _)| earlier.contains(key));
        }
    }
}

#[derive(Debug, Default)]
pub struct Report {
    /// No daemon was running.
    pub(super) is_unattended: bool,
    tallies: Vec<(TableName, Tally)>,
    /// Tables that could not be compared.
    problems: Vec<(TableName, String)>,
}

impl Report {
    pub(super) fn add(&mut self, table: &TableName, mut tally: Tally) {
        if let Some(row) = &tally.oversized {
            return self.add_problem(table, &format!("{row} ({})", OversizedRow::REMEDY));
        }
        tally.more += tally.faults.len().saturating_sub(SHOWN);
        tally.faults.truncate(SHOWN);
        self.tallies.push((table.clone(), tally));
    }

    pub(super) fn add_problem(&mut self, table: &TableName, problem: &str) {
        if !self.covers(table) {
            self.problems.push((table.clone(), problem.to_owned()));
        }
    }

    pub(super) fn covers(&self, table: &TableName) -> bool {
        self.tallies.iter().any(|(name, _)| name == table)
            || self.problems.iter().any(|(name, _)| name == table)
    }

    pub fn tables_at_fault(&self) -> Vec<TableName> {
        let differing = self.tallies.iter().filter(|(_, tally)| !tally.is_clean()).map(|(table, _)| table);
        differing.chain(self.problems.iter().map(|(table, _)| table)).cloned().collect()
    }

    pub fn is_equal(&self) -> bool {
        self.tables_at_fault().is_empty()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (table, problem) in &self.problems {
            writeln!(f, "{table}: out of sync: {problem}")?;
        }
        for (table, tally) in &self.tallies {
            tally.faults.iter().try_for_each(|(key, fault)| writeln!(f, "{table} ({key}): {fault}"))?;
            if tally.more > 0 {
                writeln!(f, "{table}: and {} more rows", HumanCount(tally.more as u64))?;
            }
        }
        let rows = HumanCount(self.tallies.iter().map(|(_, tally)| tally.rows).sum());
        let tables = self.tallies.len() + self.problems.len();
        if self.is_equal() {
            return writeln!(f, "The graph equals the source. Tables: {tables}. Rows: {rows}.");
        }
        writeln!(
            f,
            "The graph differs from the source. Tables that differ: {} of {tables}.",
            self.tables_at_fault().len()
        )?;
        if self.is_unattended {
            writeln!(f, "No walgraph is running, so the graph may just be behind.")?;
        }
        Ok(())
    }
}
