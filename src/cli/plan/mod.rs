//! `walgraph plan` and `walgraph init`.

mod compare;
mod init;
mod json;
mod mermaid;
mod suggest;
mod text;
mod toml;

pub use compare::compare;
pub use init::init;
pub use suggest::suggest;

use super::Verdict;
use super::arguments::PlanFormat;
use super::output::print;
use crate::config::Settings;
use crate::error::Result;
use crate::plan::Plan;
use crate::postgres::{Session, SourceAddress};
use crate::schema::Schema;

pub async fn show(settings: &Settings, source: &SourceAddress, format: PlanFormat) -> Result<Verdict> {
    let (schema, plan) = make(settings, &Session::connect(source).await?).await?;
    print_plan(settings, &schema, &plan, format);
    Ok(Verdict::Good)
}

pub fn print_plan(settings: &Settings, schema: &Schema, plan: &Plan, format: PlanFormat) {
    print(match format {
        PlanFormat::Text => text::plan(plan),
        PlanFormat::Json => format!("{:#}\n", json::plan(plan, settings.mapping.model)),
        PlanFormat::Mermaid => mermaid::plan(plan),
        PlanFormat::Toml => toml::plan(plan, schema, &settings.mapping),
    });
}

async fn make(settings: &Settings, session: &Session) -> Result<(Schema, Plan)> {
    let schema = session.schema(&settings.name).await?;
    let plan = session.plan(&schema, &settings.mapping, &settings.name, &Plan::default()).await?;
    plan.refuse_mistakes().map(|()| (schema, plan))
}
