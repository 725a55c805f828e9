//! `walgraph plan --compare`: each model's graph of one snapshot, counted as it would be exported.

use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::admin::Origin;
use crate::cli::Verdict;
use crate::cli::arguments::PlanFormat;
use crate::cli::export::source_of;
use crate::cli::output::print;
use crate::config::Settings;
use crate::engine::Source;
use crate::error::{Kind, Result};
use crate::export::{self, Counts};
use crate::plan::{GraphModel, Mapping, Plan};
use crate::postgres::SourceAddress;

/// In place of the counts, why the mapping does not fit the model.
type Line = (&'static str, Result<Counts, String>);

pub async fn compare(settings: &Settings, address: &SourceAddress, format: PlanFormat) -> Result<Verdict> {
    let show = match format {
        PlanFormat::Text => text,
        PlanFormat::Json => json,
        PlanFormat::Mermaid | PlanFormat::Toml => {
            return Err(Kind::Usage.because("a comparison has no such format").remedy("choose text or json"));
        }
    };
    let (origin, mut lines) = (Origin::take(settings, address).await?, Vec::new());
    for (name, model) in GraphModel::NAMES {
        let mapping = Mapping { model, ..settings.mapping.clone() };
        let plan = origin.source.plan(&origin.schema, &mapping, &Plan::default()).await?;
        tracing::info!("counting {name}");
        lines.push(match plan.mistakes.first() {
            Some(mistake) => (name, Err(mistake.cause.clone())),
            None => (name, Ok(export::count(source_of(&origin), &plan).await?)),
        });
    }
    print(show(&lines));
    Ok(Verdict::Good)
}

fn text(lines: &[Line]) -> String {
    let columns = |cells: [String; 3]| String::from_iter(cells.map(|cell| format!("{cell:>16}")));
    let line = |(model, counts): &Line| match counts {
        Ok(it) => format!(
            "{model:<10}{}\n",
            columns([it.nodes, it.relationships, it.properties].map(|it| HumanCount(it).to_string()))
        ),
        Err(mistake) => format!("{model:<10}  {mistake}\n"),
    };
    let heading = columns(["Nodes", "Relationships", "Properties"].map(String::from));
    format!("{:<10}{heading}\n{}", "Model", String::from_iter(lines.iter().map(line)))
}

fn json(lines: &[Line]) -> String {
    let line = |(model, counts): &Line| {
        let mut line =
            counts.as_ref().map_or_else(|mistake| json!({"mistake": mistake}), |counts| json!(counts));
        line["model"] = json!(model);
        line
    };
    format!("{:#}\n", Value::from_iter(lines.iter().map(line)))
}
