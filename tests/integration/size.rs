//! What does not fit at once, on a small scale. `cargo xtask size` has the same cases at full size.

use xtask::{Neo4j, Neo4jOptions};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, assert_has, until};

#[test]
fn a_transaction_is_never_held_whole() {
    let (world, daemon) = World::following(ONE_TABLE);
    // 400 MB in the log, which fold to little in the graph.
    world.change(
        "DO $$ BEGIN FOR i IN 1..2000 LOOP
             INSERT INTO t SELECT i * 100 + j, repeat('x', 10000) FROM generate_series(1, 20) j; DELETE FROM t WHERE id > 101;
         END LOOP; END $$",
    );
    assert!(daemon.peak_memory() < 150.0, "{} MiB", daemon.peak_memory());
}

#[test]
fn a_row_past_the_limit_is_named_and_stops_nothing() {
    let huge = "repeat('secret', 200000)";
    let mut world = World::new(&format!(
        "{ONE_TABLE} INSERT INTO t VALUES (3, {huge}); CREATE TABLE bag (v bytea); ALTER TABLE bag REPLICA IDENTITY FULL;
         CREATE TABLE made (a text, b int, v text, twice text GENERATED ALWAYS AS (v || v) STORED, PRIMARY KEY (a, b))"
    ));
    world.set("WALGRAPH_MAX_ROW_BYTES", 1 << 20);
    let daemon = world.follow();
    world.sql(&format!(
        "INSERT INTO bag VALUES ('small'), ({huge}::bytea), ('small'); INSERT INTO t VALUES (4, 'after');
         INSERT INTO made VALUES ('key', 1, repeat('secret', 100000)), ('key', 2, 'small')"
    ));
    world.wait();
    assert_eq!(["(:~T)", "(:~Bag)", "(:~Made)"].map(|pattern| world.count(pattern)), [3, 2, 1]);
    let named = ["the row (id = 3)", "the row (ctid = (0,2))", "the row (a = key, b = 1)", "max_row_bytes"];
    named.iter().for_each(|part| daemon.await_log(part));
    for printed in [daemon.log(), world.run(&["status"]).stdout, world.run(&["verify"]).fails(1, &[])] {
        assert_has(&printed, &named);
        assert!(!printed.contains("secret"));
    }
    until("all three show", || daemon.metric("walgraph_tables_out_of_sync") == 3.0);

    world.sql("UPDATE t SET v = 'short'; DELETE FROM bag WHERE length(v) > 5; UPDATE made SET v = 'short'");
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
    daemon.stop();
    world.sql(&format!("INSERT INTO t VALUES (5, {huge})"));
    world.run(&["verify"]).fails(1, &["the row (id = 5)"]);
}

#[test]
fn a_neo4j_with_little_memory_gets_smaller_steps_and_may_restart() {
    let settings = vec!["db.memory.transaction.max=8m".to_owned()];
    let mut neo4j = Neo4j::start(&Neo4jOptions { settings, ..Neo4jOptions::default() }).unwrap();
    let mut world =
        World::new(&format!("{LIBRARY} INSERT INTO book SELECT i, 'x', 2 FROM generate_series(10, 30000) i"));
    world.use_graph(&neo4j.url(), "");
    let daemon = world.follow();
    world.sql("SET session_replication_role = replica; DELETE FROM author WHERE id = 2; RESET ALL");
    world.wait();
    assert_eq!((world.count("(:~Book)"), world.count("(:~Book)-[:AUTHOR]->()")), (29_994, 2));
    assert!(daemon.metric("walgraph_errors_total{kind=\"too_large\"}") > 0.0);

    world.sql("TRUNCATE author CASCADE; INSERT INTO book VALUES (1, 'after')");
    neo4j.restart().unwrap();
    world.settle();

    world.sql("INSERT INTO book VALUES (2, repeat('x', 20000000)), (3, 'fits')");
    world.wait();
    assert_has(&world.run(&["status"]).stdout, &["the row (id = 2)", "more heap"]);
    assert_eq!(world.count("(:~Book)"), 2);
}
