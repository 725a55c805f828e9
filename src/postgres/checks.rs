//! What keeps PostgreSQL or one of its tables from being read or followed, with the statement that mends it.
//!
//! The statements can be run as they stand and in their order, so none is offered as an alternative to another.

use super::replication::publication::{identity_change, publication_creation};
use super::replication::slot::Slot;
use super::{Server, Service, qualified, quote};
use crate::config::InstanceName;
use crate::engine::{Finding, Purpose};
use crate::plan::Plan;
use crate::schema::{Obstacle, Schema, Table, TableName};

const LEAVE_OUT: &str = "leave it out with --exclude";

/// What keeps the server from streaming. `slot` is the one that has the instance's name.
pub fn of_server(
    server: &Server,
    tells_positions: bool,
    slot: Option<Slot>,
    schema: &Schema,
    name: &InstanceName,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut find = |cause: String, remedy: String| findings.push(Finding::of_server(cause, remedy));
    if server.standby {
        find(
            "the source is a standby".into(),
            "follow the primary; `walgraph load` can read a standby".into(),
        );
    }
    if server.wal_level != "logical" || !tells_positions {
        // Only Aurora keeps its positions to itself, whatever else it looks like.
        let service = if tells_positions { server.service } else { Service::Aurora };
        let cause = match server.wal_level.as_str() {
            "logical" => {
                "the source does not report a position in its WAL, which happens on Aurora while logical replication is off"
                    .to_owned()
            }
            level => format!("wal_level is {level}, and following needs logical"),
        };
        find(cause, format!("{}. `walgraph load` works without it", service.logical_decoding_steps()));
    }
    if server.waits_for_any_standby {
        find(
            "synchronous_standby_names has *, so the application's commits could wait for walgraph".into(),
            "list the standbys by name in that setting".into(),
        );
    }
    match slot {
        Some(slot) if !slot.serves(server) => find(
            match slot.database.filter(|it| *it != server.id.database) {
                Some(other) => format!("the replication slot {name} belongs to the database {other}"),
                None => format!("the replication slot {name} belongs to another tool"),
            },
            "choose another --name; or, if a walgraph made it by mistake, run `walgraph drop` with that --source".into(),
        ),
        None if server.free_slots < 1 => find(
            "every replication slot is in use".into(),
            format!("drop one, or {}", server.service.setting_steps("raise max_replication_slots")),
        ),
        _ => {}
    }
    let publication = quote(name.as_str());
    match &schema.publication {
        None if !server.may_create => find(
            format!("there is no publication {name}, and the role {} may not create one", server.role),
            format!("GRANT CREATE ON DATABASE {} TO {};", quote(&server.id.database), quote(&server.role)),
        ),
        Some(existing) if !existing.sends_every_operation => find(
            format!("the publication {name} does not publish all of INSERT, UPDATE, DELETE and TRUNCATE"),
            format!("ALTER PUBLICATION {publication} SET (publish = 'insert, update, delete, truncate');"),
        ),
        _ => {}
    }
    findings
}

/// The publication has to be made by hand if someone else is to add tables to it before the first start.
pub fn of_missing_publication(
    plan: &Plan,
    schema: &Schema,
    server: &Server,
    name: &InstanceName,
) -> Option<Finding> {
    let mut leaves =
        plan.first_parts().filter_map(|part| schema.table(part.oid)).flat_map(|table| &table.leaves);
    (schema.publication.is_none() && leaves.any(|leaf| !leaf.owned)).then(|| {
        let (publication, role) = (quote(name.as_str()), quote(&server.role));
        Finding::of_server(
            format!("other roles own some of the tables and must add them to the publication {name}, which does not exist yet"),
            format!("{} ALTER PUBLICATION {publication} OWNER TO {role};", publication_creation(name, server)),
        )
    })
}

/// What keeps `role` from reading or following the plan's tables.
pub fn of_tables(
    plan: &Plan,
    schema: &Schema,
    purpose: Purpose,
    role: &str,
    name: &InstanceName,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (table, head) in plan.first_parts().filter_map(|head| Some((schema.table(head.oid)?, head))) {
        let obstacles = match purpose {
            Purpose::Read => table.reading_obstacles(),
            Purpose::Follow => table.following_obstacles(head.key_in(table), schema.publication.as_ref()),
        };
        findings.extend(obstacles.iter().map(|obstacle| finding(table, obstacle, role, name)));
    }
    findings
}

/// Describes an obstacle for the user, with its remedy.
fn finding(table: &Table, obstacle: &Obstacle, role: &str, publication: &InstanceName) -> Finding {
    let (role, publication) = (quote(role), quote(publication.as_str()));
    let part = |leaf: &TableName| {
        if *leaf == table.name { "it".to_owned() } else { format!("its partition {leaf}") }
    };
    let mut fix = None;
    let (cause, remedy) = match obstacle {
        Obstacle::Unreadable => (
            format!("the role {role} may not read it"),
            format!(
                "GRANT USAGE ON SCHEMA {} TO {role}; GRANT SELECT ON {} TO {role};",
                quote(&table.name.schema),
                qualified(&table.name)
            ),
        ),
        Obstacle::HiddenRows => (
            format!("row-level security would hide rows from {role}"),
            format!("ALTER ROLE {role} BYPASSRLS;"),
        ),
        Obstacle::Hypertable => (
            "it is a TimescaleDB hypertable, and walgraph cannot read or follow the chunks that hold its rows".into(),
            LEAVE_OUT.into(),
        ),
        Obstacle::Distributed => (
            "it is a distributed table of Citus, whose changes are not in the coordinator's WAL".into(),
            LEAVE_OUT.into(),
        ),
        Obstacle::Foreign(leaf) => {
            (format!("{} is foreign, so its changes are not in the WAL", part(leaf)), LEAVE_OUT.into())
        }
        Obstacle::Unlogged(leaf) => (
            format!("{} is unlogged, so its changes are not in the WAL", part(leaf)),
            format!("ALTER TABLE {} SET LOGGED;", qualified(leaf)),
        ),
        Obstacle::NoIdentity { leaf, owned, needs } => {
            let lack = match table.unique_keys.iter().find(|key| key.primary) {
                None => "needs a primary key or a replica identity",
                Some(key) if key.deferrable => "needs a primary key that is not deferrable, or a replica identity",
                Some(_) => "needs a replica identity that includes its key",
            };
            let statement = identity_change(leaf, needs);
            fix = owned.then(|| statement.clone());
            (
                format!(
                    "{} {lack}, so that the WAL says which row an UPDATE or DELETE changed",
                    part(leaf)
                ),
                statement,
            )
        }
        Obstacle::GeneratedColumns(leaf) => (
            format!(
                "{} has or needs a replica identity with generated columns, which would make its UPDATE and DELETE fail",
                part(leaf)
            ),
            format!(
                "give it a key without them as its replica identity; or, if they are stored, \
                 ALTER PUBLICATION {publication} SET (publish_generated_columns = stored);"
            ),
        ),
        Obstacle::Filtered { leaf, listed } => (
            format!("{} is published with a row filter or a column list", part(leaf)),
            match (listed, qualified(leaf)) {
                (true, leaf) => format!(
                    "ALTER PUBLICATION {publication} DROP TABLE ONLY {leaf}; ALTER PUBLICATION {publication} ADD TABLE ONLY {leaf};"
                ),
                (false, _) => format!("add its parent to the publication {publication} without either"),
            },
        ),
        Obstacle::Unpublished(leaf) => (
            format!("{} is not in the publication, and only a role that owns both the table and the publication may add it", part(leaf)),
            format!("ALTER PUBLICATION {publication} ADD TABLE ONLY {};", qualified(leaf)),
        ),
    };
    let lacks_identity = matches!(obstacle, Obstacle::NoIdentity { .. });
    Finding { fix, lacks_identity, ..Finding::of_table(&table.name, cause, remedy) }
}
