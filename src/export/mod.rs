//! Writes the graph of one snapshot to files, with no Neo4j.

mod cypher;
mod directory;
mod graphml;
mod importer;
mod jsonl;
mod recipe;
mod sink;
mod walk;

pub use importer::Importer;
pub use sink::Counts;
pub use walk::Source;

use self::sink::Sink;
use self::walk::{Bookkeeping, walk};
use crate::config::InstanceName;
use crate::engine::{Checkpoint, Model};
use crate::error::Result;
use crate::output::Output;
use crate::plan::{Plan, Shape};

/// Those that are one file, for any reader. They have no bookkeeping.
#[derive(Debug, Clone, Copy)]
pub enum Format {
    Graphml,
    Cypher,
    Jsonl,
}

pub async fn to_file(source: Source<'_>, plan: &Plan, format: Format, mut output: Output) -> Result<()> {
    let mut sink: Box<dyn Sink> = match format {
        Format::Graphml => Box::new(graphml::Graphml::new(&mut output)?),
        Format::Cypher => Box::new(cypher::Cypher::new(&mut output, plan)?),
        Format::Jsonl => Box::new(jsonl::Jsonl::new(&mut output)?),
    };
    walk(source, plan, Bookkeeping::LeftOut, &mut *sink).await?;
    sink.finish()?;
    output.finish()
}

/// The graph just as `load` or `run` would leave it, less its indexes. Returns the command that imports it.
pub async fn to_importer(
    source: Source<'_>,
    (name, model, mut checkpoint): (&InstanceName, &Model, Checkpoint),
    mut importer: Importer,
) -> Result<String> {
    walk(source, &model.plan, Bookkeeping::Kept, &mut importer).await?;
    for part in &model.plan.tables {
        // An embedded row is written with its host.
        let is_host =
            |table| matches!(&part.shape, Shape::Embedded(embedding) if embedding.host.is_to(table));
        if importer.incomplete_tables().any(|table| *table == part.name || is_host(table)) {
            checkpoint.tables.mark_for_resync(&part.name, "the importer could not take all its values");
        }
    }
    importer.complete(name, &checkpoint, model)
}

pub async fn count(source: Source<'_>, plan: &Plan) -> Result<Counts> {
    let mut counts = Counts::default();
    walk(source, plan, Bookkeeping::LeftOut, &mut counts).await.map(|()| counts)
}
