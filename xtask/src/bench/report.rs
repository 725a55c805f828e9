//! The figures of one run, as a table and as a chart.

use std::fmt::Write;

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
    pub kafka: Option<Figures>,
    pub baseline: Option<Figures>,
    pub floor_seconds: Option<f64>,
    pub importer_seconds: Option<f64>,
}

struct Line {
    title: String,
    unit: &'static str,
    /// walgraph, the baseline and the floor.
    values: [Option<f64>; 3],
    kafka: Option<f64>,
}

const NAMES: [&str; 3] = ["walgraph", "Debezium, hand-tuned", "Plain CREATE from memory"];
const COLOURS: [&str; 3] = ["#0b7285", "#868e96", "#ced4da"];

impl Report {
    fn lines(&self) -> [Line; 6] {
        let line = |title: &str, unit, figure: fn(&Figures) -> f64, floor| Line {
            title: title.to_owned(),
            unit,
            values: [self.walgraph.as_ref().map(figure), self.baseline.as_ref().map(figure), floor],
            kafka: self.kafka.as_ref().map(figure),
        };
        [
            line("Load", "s", |it| it.load_seconds, self.floor_seconds),
            line(
                &format!("Backlog of {},000 transactions", BACKLOG / 1000),
                "s",
                |it| it.backlog_seconds,
                None,
            ),
            line(&format!("Delay at {RATE} transactions/s, p50"), "ms", |it| it.median_delay_ms, None),
            line(&format!("Delay at {RATE} transactions/s, p99"), "ms", |it| it.p99_delay_ms, None),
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
            Line { title, unit: "s", values: [self.importer_seconds, baseline, floor], kafka: None },
        );
        for Line { title, unit, values, .. } in lines {
            let shown = values.map(|value| value.map(|value| amount(value, unit)).unwrap_or_default());
            let ratio =
                |other: Option<f64>| Some(format!("{:.2}", other? / values[0].filter(|&it| it > 0.0)?));
            let ratios = [values[1], values[2]].map(|other| ratio(other).unwrap_or_default());
            let _ = writeln!(table, "| {title} | {} | {} |", shown.join(" | "), ratios.join(" | "));
        }
        table + &self.table_of_kafka()
    }

    fn table_of_kafka(&self) -> String {
        let row = |Line { title, unit, values: [run, ..], kafka }: Line| {
            let (run, kafka) = run.zip(kafka)?;
            let ratio = if run > 0.0 { format!("{:.2}", kafka / run) } else { String::new() };
            Some(format!("| {title} | {} | {} | {ratio} |\n", amount(run, unit), amount(kafka, unit)))
        };
        match String::from_iter(self.lines().into_iter().filter_map(row)) {
            rows if rows.is_empty() => rows,
            rows => {
                format!("\n| | `run` | `capture` and `sink` | Kafka / `run` |\n|---|--:|--:|--:|\n{rows}")
            }
        }
    }

    /// In SVG. Each group of bars has its own scale, from zero.
    pub fn chart(&self) -> String {
        const LEFT: u32 = 200;
        const LONGEST: f64 = 440.0;
        let (mut body, mut y) = (String::new(), 4);
        for Line { title, unit, values, .. } in &self.lines()[..5] {
            y += 26;
            let _ = writeln!(body, r#"<text x="16" y="{y}" font-weight="bold">{title}</text>"#);
            let most = values.iter().flatten().fold(f64::EPSILON, |most, &value| most.max(value));
            for (value, name, colour) in (0..3).filter_map(|it| Some((values[it]?, NAMES[it], COLOURS[it]))) {
                y += 20;
                let (width, top, label) = (LONGEST * value / most, y - 12, amount(value, unit));
                let _ = writeln!(
                    body,
                    r#"<text x="16" y="{y}">{name}</text><rect x="{LEFT}" y="{top}" width="{width:.0}" height="15" fill="{colour}"/><text x="{:.0}" y="{y}">{label}</text>"#,
                    f64::from(LEFT) + width + 6.0
                );
            }
        }
        let height = y + 16;
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{height}" font-family="sans-serif" font-size="13" fill="#212529">
<rect width="720" height="{height}" fill="#fff"/>
{body}</svg>
"##
        )
    }
}

fn amount(value: f64, unit: &str) -> String {
    format!("{value:.*} {unit}", usize::from(value < 100.0))
}
