//! The figures of one run, and their tables.

use std::fmt::Write;

use super::far::{Far, ROUND_TRIP};
use super::floor::Floor;
use super::mapped::Mapped;
use super::race::{BACKLOG, RATE};

/// Less is better in each.
pub struct Figures {
    pub load_seconds: f64,
    pub backlog_seconds: f64,
    pub median_delay_ms: f64,
    pub p99_delay_ms: f64,
    pub peak_mib: f64,
    pub idle_percent: f64,
}

#[derive(Default)]
pub struct Report {
    pub walgraph: Option<Figures>,
    pub release: Option<Figures>,
    pub mapped: Option<Mapped>,
    pub far: Option<Far>,
    pub kafka: Option<Figures>,
    pub baseline: Option<Figures>,
    pub floor: Option<Floor>,
    pub importer_seconds: Option<f64>,
}

pub struct Line {
    pub title: String,
    pub unit: &'static str,
    /// walgraph, the baseline and the floor.
    pub values: [Option<f64>; 3],
    kafka: Option<f64>,
    release: Option<f64>,
}

impl Report {
    pub fn lines(&self) -> [Line; 6] {
        let line = |title: &str, unit, figure: fn(&Figures) -> f64, floor| Line {
            title: title.to_owned(),
            unit,
            values: [self.walgraph.as_ref().map(figure), self.baseline.as_ref().map(figure), floor],
            kafka: self.kafka.as_ref().map(figure),
            release: self.release.as_ref().map(figure),
        };
        let floor = |figure: fn(&Floor) -> f64| self.floor.as_ref().map(figure);
        [
            line("Load", "s", |it| it.load_seconds, floor(|it| it.load_seconds)),
            line(
                &format!("Backlog of {},000 transactions", BACKLOG / 1000),
                "s",
                |it| it.backlog_seconds,
                floor(|it| it.backlog_seconds),
            ),
            line(
                &format!("Delay at {RATE} transactions/s, p50"),
                "ms",
                |it| it.median_delay_ms,
                floor(|it| it.median_delay_ms),
            ),
            line(
                &format!("Delay at {RATE} transactions/s, p99"),
                "ms",
                |it| it.p99_delay_ms,
                floor(|it| it.p99_delay_ms),
            ),
            line("Peak memory", "MiB", |it| it.peak_mib, None),
            line("Idle", "% of a core", |it| it.idle_percent, None),
        ]
    }

    /// In Markdown.
    pub fn table(&self) -> String {
        let mut table =
            "| | walgraph | Baseline | Floor | Baseline / walgraph | Floor / walgraph |\n|---|--:|--:|--:|--:|--:|\n".to_owned();
        let mut lines = Vec::from(self.lines());
        let [_, baseline, floor] = lines[0].values;
        let title = "Load through the offline importer".to_owned();
        lines.insert(
            1,
            Line {
                title,
                unit: "s",
                values: [self.importer_seconds, baseline, floor],
                kafka: None,
                release: None,
            },
        );
        lines.retain(|line| line.values[0].is_some() || self.walgraph.is_none());
        for Line { title, unit, values, .. } in lines {
            let shown = values.map(|value| value.map(|value| amount(value, unit)).unwrap_or_default());
            let ratio =
                |other: Option<f64>| Some(format!("{:.2}", other? / values[0].filter(|&it| it > 0.0)?));
            let ratios = [values[1], values[2]].map(|other| ratio(other).unwrap_or_default());
            let _ = writeln!(table, "| {title} | {} | {} |", shown.join(" | "), ratios.join(" | "));
        }
        let far = self.far.as_ref().map(|it| [it.load_seconds, it.backlog_seconds, it.median_delay_ms]);
        let mapped = self
            .mapped
            .as_ref()
            .map(|it| [Some(it.load_seconds), Some(it.backlog_seconds), None, None, Some(it.peak_mib)]);
        let away = format!("Near | {} ms away | Away / near", ROUND_TRIP.as_millis());
        table
            + &self.beside("walgraph | Release | Release / walgraph", self.lines().map(|it| it.release))
            + &self.beside("Plain | Mapped | Mapped / plain", mapped.into_iter().flatten())
            + &self.beside(&away, far.into_iter().flatten().map(Some))
            + &self.beside("`run` | `capture` and `sink` | Kafka / `run`", self.lines().map(|it| it.kafka))
    }

    /// A table that holds `others` against walgraph's figures, line by line.
    fn beside(&self, headings: &str, others: impl IntoIterator<Item = Option<f64>>) -> String {
        let row = |(Line { title, unit, values: [own, ..], .. }, other): (Line, Option<f64>)| {
            let (own, other) = own.zip(other)?;
            let ratio = if own > 0.0 { format!("{:.2}", other / own) } else { String::new() };
            Some(format!("| {title} | {} | {} | {ratio} |\n", amount(own, unit), amount(other, unit)))
        };
        match String::from_iter(self.lines().into_iter().zip(others).filter_map(row)) {
            rows if rows.is_empty() => rows,
            rows => format!("\n| | {headings} |\n|---|--:|--:|--:|\n{rows}"),
        }
    }
}

pub fn amount(value: f64, unit: &str) -> String {
    format!("{value:.*} {unit}", usize::from(value < 100.0))
}
