//! What `check` says besides its findings.

use std::collections::BTreeSet;

use indicatif::HumanCount;

use crate::error::Result;
use crate::plan::{Plan, Shape};
use crate::postgres::{PostgresSource, Server, Service};
use crate::schema::{Schema, Table};

/// The nodes and the relationships that Aura's free tier holds.
const AURA_FREE: (u64, u64) = (200_000, 400_000);

pub async fn notes(source: &PostgresSource, schema: &Schema, plan: &Plan) -> Result<Vec<String>> {
    let mut service = source.server().service;
    let is_of_supabase = |it: &Table| {
        it.name.schema == "auth" && it.name.name == "users" && it.leaves.iter().any(|leaf| !leaf.owned)
    };
    let mut notes =
        Vec::from_iter(service.name().map(|name| format!("the source is on {name}; see docs/hosted.md")));
    if service == Service::SelfManaged && schema.tables.iter().any(is_of_supabase) {
        service = Service::Supabase;
    }
    notes.extend(platform_schemas(service, plan));
    notes.extend(plan.notes.iter().cloned());
    notes.push(size(source, schema, plan).await?);
    Ok(notes)
}

fn platform_schemas(service: Service, plan: &Plan) -> Option<String> {
    let schemas = plan.first_parts().map(|part| part.name.schema.as_str());
    let own = BTreeSet::from_iter(schemas.filter(|schema| service.own_schemas().contains(schema)));
    let (name, patterns) = (service.name()?, Vec::from_iter(own.iter().map(|schema| format!("{schema}.*"))));
    (!own.is_empty()).then(|| {
        format!(
            "{name}'s own schemas have its tables and secrets, and may not be yours to publish. Leave them out with \
             --exclude '{}'",
            patterns.join(",")
        )
    })
}

/// It counts as if no filter left a row out and no foreign key were NULL.
async fn size(source: &PostgresSource, schema: &Schema, plan: &Plan) -> Result<String> {
    let (mut nodes, mut relationships) = (0, 0);
    for (parts, table) in plan.by_table().filter_map(|parts| Some((parts, schema.table(parts[0].oid)?))) {
        let rows = source.session().approximate_count(table).await?;
        for part in parts {
            nodes += rows * u64::from(part.label().is_some());
            relationships += rows
                * (part.shape.links().len() as u64 + u64::from(matches!(part.shape, Shape::Relationship(_))));
        }
    }
    let limit = if nodes > AURA_FREE.0 || relationships > AURA_FREE.1 {
        ", which is more than Aura Free holds"
    } else {
        ""
    };
    let (nodes, relationships) = (HumanCount(nodes), HumanCount(relationships));
    Ok(format!("the graph will have about {nodes} nodes and {relationships} relationships{limit}"))
}

pub fn cautions(server: &Server, schema: &Schema, plan: &Plan) -> Vec<String> {
    let leaves = plan.first_parts().filter_map(|part| schema.table(part.oid)).flat_map(|table| &table.leaves);
    let on_index = leaves.filter(|leaf| leaf.unique_keys.iter().any(|key| key.replica_identity)).map(|leaf| {
        format!("The replica identity of {} is an index. Dropping that index does the same as dropping a primary key.", leaf.name)
    });
    let first = "If a migration drops a followed table's primary key, the table's UPDATE and DELETE fail until it has a new \
                 one, or a running walgraph has unpublished it. Make its replica identity FULL before such a migration.";
    let others = [
        (
            true,
            "Changing a replica identity locks its table for a moment, and FULL logs the whole old row of each change.",
        ),
        (true, "A followed table cannot be made unlogged until it is left out."),
        (
            server.version >= 180_000,
            "A table whose replica identity is FULL rejects UPDATE and DELETE once it gets a virtual generated column.",
        ),
        (
            !server.limits_slots,
            "While walgraph is down, its slot keeps the source's WAL without limit, since max_slot_wal_keep_size is not set.",
        ),
    ];
    let others = others.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.to_owned());
    [first.to_owned()].into_iter().chain(on_index).chain(others).collect()
}
