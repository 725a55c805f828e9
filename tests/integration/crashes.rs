//! A crash at each of the daemon's failpoints.

use std::collections::BTreeSet;
use std::fs;

use crate::support::samples::LIBRARY;
use crate::support::{World, files_under, run};

pub const CRASHED: Option<i32> = Some(137);

const IN_THE_STREAM: &[&str] = &[
    "change_read",
    "window_folded",
    "before_commit",
    "step_committed",
    "after_commit",
    "phase_written",
    "before_checkpoint",
    "before_confirm",
    "after_confirm",
];
const IN_A_READ: &[&str] = &["published", "slot_created", "chunk_written", "table_copied", "table_linked"];
const IN_A_MIGRATION: &[&str] = &["plan_stored", "rows_edited"];

/// New and moved rows, a hub that goes and comes, and rows without a key, over several windows.
const WRITES: &str = "BEGIN; SET LOCAL session_replication_role = replica;
    INSERT INTO bag SELECT 1, i % 3 FROM generate_series(1, 130) i;
    INSERT INTO book SELECT (SELECT max(id) FROM book) + i, 'new', 1 FROM generate_series(1, 110) i;
    DELETE FROM author WHERE id = 1; DELETE FROM book WHERE id % 3 = 0 OR id < (SELECT max(id) - 250 FROM book); COMMIT;
    BEGIN; INSERT INTO author VALUES (1, 'back', 2); DELETE FROM bag WHERE hashtext(ctid::text) % 2 = 0; COMMIT;
    UPDATE book SET author_id = 2 WHERE id % 5 = 0";

fn world() -> World {
    let mut world = World::new(&format!(
        "{LIBRARY} CREATE TABLE bag (author_id int REFERENCES author, v int); ALTER TABLE bag REPLICA IDENTITY FULL"
    ));
    world.set("WALGRAPH_WINDOW_ROWS", 100);
    world.set("WALGRAPH_BATCH_ROWS", 40);
    world.catch_up();
    world
}

/// Each start passes the failpoint more often before it crashes, until one gets to the end.
#[track_caller]
fn crash_until_done(world: &World, failpoint: &str) {
    for passes in [0, 1, 3, 10, 150, 1_000_000] {
        let rule = format!(
            "{failpoint}={}return",
            if passes == 0 { String::new() } else { format!("{passes}*off->") }
        );
        let output = run(world.command(&["run", "--once"]).env("FAILPOINTS", rule));
        if output.code != CRASHED {
            assert!(passes > 0, "{failpoint} was never reached: {}", output.stderr);
            output.succeeds();
            return assert_eq!(world.differences(), [""; 0], "after crashes at {failpoint}");
        }
    }
    panic!("no start got past {failpoint}");
}

#[test]
fn a_crash_between_reading_a_change_and_confirming_it_ends_exact() {
    let world = world();
    for failpoint in IN_THE_STREAM {
        world.sql(WRITES);
        crash_until_done(&world, failpoint);
    }
}

#[test]
fn a_crash_in_a_read_or_a_migration_ends_exact() {
    let world = world();
    for failpoint in IN_A_READ {
        world.sql(WRITES);
        world.sql(&format!("SELECT pg_drop_replication_slot('{}')", world.name));
        crash_until_done(&world, failpoint);
    }
    for (failpoint, (old, new)) in IN_A_MIGRATION.iter().zip([("title", "heading"), ("heading", "caption")]) {
        world.sql(WRITES);
        world.sql(&format!("ALTER TABLE book RENAME {old} TO {new}"));
        crash_until_done(&world, failpoint);
    }
}

/// Those of capture and the sinks are in the tests of Kafka's faults.
#[test]
fn every_failpoint_of_run_has_a_test() {
    let files = ["src/engine", "src/neo4j"].map(|module| files_under(&xtask::repository().join(module)));
    let code: String = files.concat().iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    let named: BTreeSet<&str> =
        code.split("failpoint(\"").skip(1).filter_map(|it| it.split('"').next()).collect();
    assert_eq!(named, [IN_THE_STREAM, IN_A_READ, IN_A_MIGRATION].concat().into_iter().collect());
}
