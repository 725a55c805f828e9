//! `walgraph status`.

use indicatif::{HumanBytes, HumanCount};

use super::Verdict;
use super::arguments::StatusFormat;
use super::output::print;
use crate::error::Result;
use crate::sync::{self, Setup, Status};

pub async fn show(setup: &Setup, format: StatusFormat) -> Result<Verdict> {
    let status = sync::status(setup).await?;
    match format {
        StatusFormat::Json => print(format!("{:#}\n", serde_json::json!(status))),
        StatusFormat::Text => print(text(&status)),
    }
    Ok(Verdict::Good)
}

fn text(status: &Status) -> String {
    let mut lines = vec![
        format!("Name      {}, on the database {}", status.name, status.database),
        format!("Phase     {}", status.phase),
    ];
    if let (Some(position), Some(bytes), Some(seconds)) =
        (status.position, status.lag_bytes, status.lag_seconds)
    {
        lines.push(format!("Position  {position}; the source is at {}", status.source_position));
        lines.push(format!("Lag       {} of log, at most {seconds:.1} s", HumanBytes(bytes)));
    }
    lines.push(match &status.slot {
        None => "Slot      none".to_owned(),
        Some(slot) if slot.invalidated => {
            "Slot      invalidated; the next run reads every table again".to_owned()
        }
        Some(slot) => format!(
            "Slot      {}, keeping {} of log",
            if slot.active { "in use" } else { "not in use" },
            HumanBytes(slot.retained_bytes.unwrap_or_default().max(0).unsigned_abs())
        ),
    });
    let out_of_sync = status.tables.iter().filter(|table| table.cause.is_some()).count();
    lines.push(format!("Tables    {}, of which {out_of_sync} out of sync", status.tables.len()));
    for table in &status.tables {
        lines
            .extend(table.cause.iter().map(|cause| format!("  {} is {}: {cause}", table.table, table.state)));
        lines.extend(table.remedy.iter().map(|remedy| format!("    {remedy}")));
        if table.waiting_references > 0 {
            lines.push(format!(
                "  {}: references without a parent: {}",
                table.table,
                HumanCount(table.waiting_references)
            ));
        }
    }
    lines.join("\n") + "\n"
}
