//! `walgraph export`.

use std::path::Path;

use tokio_util::sync::CancellationToken;

use super::Verdict;
use super::arguments::ExportFormat;
use super::output::print;
use crate::admin::Origin;
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::export::{self, Format, Importer, Source};
use crate::output::Output;
use crate::postgres::SourceAddress;

enum Destination {
    File(Format, Output),
    Importer(Importer),
}

pub async fn run(
    settings: &Settings,
    address: &SourceAddress,
    (format, path, follow): (ExportFormat, Option<&Path>, bool),
    stop: &CancellationToken,
) -> Result<Verdict> {
    if follow && format != ExportFormat::Neo4jAdmin {
        return Err(Kind::Usage
            .because("--follow needs a checkpoint, and only the format neo4j-admin can store one")
            .remedy("use --format neo4j-admin, or leave out --follow"));
    }
    let destination = destination(format, path)?;
    let work = async |origin: Origin| write(&origin, settings, destination).await;
    let done = match follow {
        true => Origin::with_slot(settings, address, stop, work).await?,
        false => stop
            .run_until_cancelled(Box::pin(async { work(Origin::take(settings, address).await?).await }))
            .await
            .transpose()?,
    };
    done.ok_or_else(|| Kind::Refused.because("stopped before the end").remedy("run it again"))?;
    if follow {
        tracing::info!(
            "the slot {} keeps the source's WAL from now on, until `walgraph run` follows it",
            settings.name
        );
    }
    Ok(Verdict::Good)
}

fn destination(format: ExportFormat, path: Option<&Path>) -> Result<Destination> {
    let format = match format {
        ExportFormat::Neo4jAdmin => {
            return Importer::new(path.unwrap_or(Path::new("walgraph-import"))).map(Destination::Importer);
        }
        ExportFormat::Graphml => Format::Graphml,
        ExportFormat::Cypher => Format::Cypher,
        ExportFormat::Jsonl => Format::Jsonl,
    };
    let output = path.filter(|path| *path != Path::new("-")).map_or_else(Output::standard, Output::file)?;
    Ok(Destination::File(format, output))
}

async fn write(origin: &Origin, settings: &Settings, destination: Destination) -> Result<()> {
    let Origin { model, checkpoint, .. } = origin;
    model.plan.notes.iter().for_each(|note| tracing::warn!("{note}"));
    match destination {
        Destination::File(format, output) => {
            export::to_file(source_of(origin), &model.plan, format, output).await
        }
        Destination::Importer(importer) => {
            let command =
                export::to_importer(source_of(origin), (&settings.name, model, checkpoint.clone()), importer)
                    .await?;
            tracing::info!(
                "import it while Neo4j is stopped; to replace a database that exists, add --overwrite-destination"
            );
            print(format!("{command}\n"));
            Ok(())
        }
    }
}

pub fn source_of(Origin { source, snapshot, schema, .. }: &Origin) -> Source<'_> {
    Source { session: source, snapshot, schema }
}
