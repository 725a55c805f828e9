//! The commands where Kafka is in between.

use std::time::Duration;

use super::arguments::{Command, InputFormat, StatusFormat};
use super::reload::{LoadSettings, reloading};
use super::{Addresses, Verdict, daemon, output::print, status};
use crate::admin;
use crate::admin::kafka::KafkaSetup;
use crate::config::read_text;
use crate::engine::status::Status;
use crate::engine::{self, Daemon, Goal, TableStates};
use crate::error::{Kind, Result};
use crate::kafka::{self, Brokers, Capture, Ddl, DebeziumInput, Input};
use crate::neo4j::Neo4jTarget;
use crate::plan::Plan;
use crate::postgres::PostgresSource;
use crate::web::Role;

pub async fn run(command: Command, addresses: &Addresses<'_>, load: LoadSettings<'_>) -> Result<Verdict> {
    let (settings, brokers) = (addresses.settings, || Brokers::new(addresses.settings));
    let kafka_setup = || -> Result<KafkaSetup> {
        Ok(KafkaSetup {
            settings,
            brokers: brokers()?,
            source: addresses.source_if_given()?,
            graph: addresses.graph_if_given()?,
        })
    };
    match command {
        Command::Capture { once, resync } => {
            let (source, brokers) = (addresses.source()?, brokers()?);
            let blank = Status::unknown(&settings.name, &source);
            daemon::run(settings, blank, (goal(once), resync), Role::Relay, async |daemon: &Daemon| {
                let connect_source = async || PostgresSource::connect(&source, daemon.name()).await;
                let connect_target = async || Capture::connect(daemon, &brokers).await;
                reloading(daemon, Some(load), engine::replicate(daemon, connect_source, connect_target)).await
            })
            .await
        }
        Command::Sink { once, resync, format } => {
            let input = match (format, &settings.debezium.topics) {
                (Some(InputFormat::Walgraph), _) | (None, None) => Input::Capture,
                _ => Input::Debezium(Box::new(DebeziumInput::new(settings)?)),
            };
            let (graph, brokers) = (addresses.graph()?, brokers()?);
            let blank = Status::unknown(&settings.name, &brokers);
            daemon::run(settings, blank, (goal(once), resync), Role::Relay, async |daemon: &Daemon| {
                let connect_target = async || Neo4jTarget::connect(daemon, &graph, None).await;
                reloading(daemon, None, kafka::sink(daemon, connect_target, &brokers, &input)).await
            })
            .await
        }
        Command::Plan { format, .. } => {
            let path = settings.debezium.schema.clone().unwrap_or_default();
            let ddl = Ddl::parse(
                &read_text(&path)?,
                &path.display().to_string(),
                settings.debezium.are_cascades_logged,
            )?;
            super::plan::print_plan(
                settings,
                &ddl.schema,
                &ddl.plan(&settings.mapping, &settings.name, &Plan::default())?,
                format,
            );
            Ok(Verdict::Good)
        }
        Command::Wait { timeout, strict } => {
            super::judge_wait(wait(addresses, &kafka_setup()?, timeout).await?, strict)
        }
        Command::Status { format } => show_status(&kafka_setup()?, format).await,
        Command::Verify { repair } => {
            let setup = addresses.setup()?;
            kafka_setup()?.require_sinks().await?;
            super::verify(&setup, repair).await
        }
        Command::Drop { yes, data } => tear_down(&kafka_setup()?, yes, data).await,
        _ => unreachable!("`Command::involves_kafka` names the others"),
    }
}

fn goal(once: bool) -> Goal {
    if once { Goal::CatchUp } else { Goal::Follow }
}

async fn wait(
    addresses: &Addresses<'_>,
    kafka_setup: &KafkaSetup<'_>,
    timeout: Option<Duration>,
) -> Result<TableStates> {
    match kafka_setup.source.is_some() && kafka_setup.graph.is_some() {
        true => super::wait(&addresses.setup()?, timeout).await,
        false => kafka_setup.wait(timeout).await,
    }
}

async fn show_status(kafka_setup: &KafkaSetup<'_>, format: StatusFormat) -> Result<Verdict> {
    let KafkaSetup { settings, brokers, source, graph } = kafka_setup;
    let blank = Status::unknown(
        &settings.name,
        source.as_ref().map_or_else(|| brokers.to_string(), ToString::to_string),
    );
    let mut survey = admin::survey(blank, &settings.name, source.as_ref(), graph.as_ref()).await?;
    admin::kafka::add_to_survey(kafka_setup, &mut survey).await;
    status::show(survey, settings, format).await
}

async fn tear_down(kafka_setup: &KafkaSetup<'_>, yes: bool, with_data: bool) -> Result<Verdict> {
    let of_graph = if with_data {
        "the graph's bookkeeping and every node and relationship that it made"
    } else {
        "the graph's bookkeeping"
    };
    let things = [
        kafka_setup.source.as_ref().map(|_| "the slot, publication and topics"),
        kafka_setup.graph.as_ref().map(|_| of_graph),
    ];
    let things = Vec::from_iter(things.into_iter().flatten());
    if things.is_empty() {
        return Err(Kind::Usage
            .because("there is nothing to drop")
            .remedy("add --source for the slot and the topics, --graph for a graph, or both"));
    }
    super::confirm(
        format!("under the name {}, this removes {}", kafka_setup.settings.name, things.join(", and ")),
        yes,
    )?;
    admin::kafka::tear_down(kafka_setup, with_data, |thing| print(format!("Removed {thing}.\n")))
        .await
        .map(|()| Verdict::Good)
}
