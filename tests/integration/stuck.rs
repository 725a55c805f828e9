//! What could stall or stop the daemon on the graph's side, and what it then says.

use xtask::{Neo4j, Neo4jOptions};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, assert_has, file_with, run, until};

/// Has a join row wait with a weight that a constraint will refuse, and then brings its parent.
fn reject_a_waiting_row(world: &World) {
    world.ask("CREATE CONSTRAINT weight FOR ()-[r:BOOK_TAG]-() REQUIRE r.weight IS UNIQUE");
    world.change("SET LOCAL session_replication_role = replica; INSERT INTO book_tag VALUES (9, 'old', 5), (9, 'new', 6)");
    world.sql("INSERT INTO book VALUES (9, 'late', 1)");
    world.sql("UPDATE author SET name = 'moved on'");
    world.wait();
    assert_has(&world.state_of("book_tag"), &["incomplete", "book_id = 9", "old"]);
    assert_eq!(world.state_of("book"), "in_sync: ");
    assert_eq!(
        ["(:~Book {id: 9})-[:BOOK_TAG]->()", "(:~Author {name: 'moved on'})"].map(|it| world.count(it)),
        [1, 2]
    );
}

#[test]
fn a_waiting_row_that_a_constraint_rejects_leaves_only_its_table_incomplete() {
    let (world, _daemon) = World::following(LIBRARY);
    reject_a_waiting_row(&world);
    world.run(&["reread", "--include", "book"]).succeeds();
    world.wait();
    assert_eq!(world.state_of("book"), "in_sync: ");
    assert_has(&world.state_of("book_tag"), &["incomplete"]);
    world.ask("DROP CONSTRAINT weight");
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
}

#[test]
#[cfg(feature = "kafka")]
fn so_does_one_that_a_sink_writes() {
    let mut world = World::new(LIBRARY);
    world.use_kafka(None);
    let _daemons =
        ["capture", "sink"].map(|command| crate::support::Daemon::spawn(&mut world.command(&[command])));
    world.wait();
    reject_a_waiting_row(&world);
}

#[test]
fn a_read_that_fails_leaves_no_transaction_of_another_worker_open() {
    let mut world = World::new(
        "CREATE TABLE t (id int PRIMARY KEY, n int) WITH (fillfactor = 10);
         INSERT INTO t SELECT i, (i <> 3000)::int FROM generate_series(1, 6000) i",
    );
    world.configure("[mapping.tables.t]\nfilter = '100 / n > 0'");
    world.use_small_windows();
    let printed = world.run(&["run", "--once"]).fails(1, &["public.t is out of sync", "22012"]);
    assert!(!printed.contains("no answer") && !printed.contains("wait for a lock"), "{printed}");
}

#[test]
fn a_transaction_that_blocks_the_writes_is_named_and_the_tables_are_in_sync_only_as_of_before() {
    let (mut world, daemon) = World::following(ONE_TABLE);
    let elsewhere = world.command(&["status"]);
    world.set("WALGRAPH_LISTEN", daemon.address());
    let lock = format!("MATCH (n:{}T {{id: 1}}) SET n.score = 1", world.prefix);
    world.graph.with_open_transaction(&lock, || {
        world.sql("UPDATE t SET v = 'blocked'");
        let committed = world.sql("SELECT clock_timestamp()");
        daemon.await_log("wait for a lock of Neo4j's transaction neo4j-transaction-");
        for mut status in [elsewhere, world.command(&["status"])] {
            let parts = [
                "transaction neo4j-transaction-",
                "has been open for",
                "TERMINATE TRANSACTION",
                "in sync as of 2",
            ];
            assert_has(&run(&mut status).succeeds(), &parts);
        }
        let as_of = world.json("status")["tables"][0]["in_sync_as_of"].as_str().unwrap().to_owned();
        assert_eq!(world.sql(&format!("SELECT '{as_of}'::timestamptz < '{committed}'")), "t");
        assert!(daemon.metric("walgraph_in_sync_as_of_timestamp_seconds") > 0.0);
    });
    world.ask("MATCH (n:~T) REMOVE n.score");
    world.settle();
    assert_eq!(world.json("status")["problems"], serde_json::json!([]));
}

#[test]
fn a_fatal_stop_names_the_slot_that_it_leaves() {
    let world = World::new(ONE_TABLE);
    world.ask("CREATE (:~T)");
    assert!(!world.run(&["run"]).fails(1, &["--label-prefix"]).contains("slot"));
    world.ask("MATCH (n:~T) DELETE n");
    let daemon = world.follow();
    world.ask("MATCH (c:_WalgraphCheckpoint) SET c.format = 99, c.owner = 'a later release'");
    daemon
        .finish()
        .fails(1, &["format 99", &format!("slot {} keeps the source's WAL", world.name), "`walgraph drop`"]);
}

#[test]
fn verify_does_not_spell_out_the_columns_of_a_wide_table() {
    let columns = String::from_iter((0..100).map(|it| format!(", column{it} int DEFAULT {it}")));
    let mut world =
        World::new(&format!("CREATE TABLE t (id int PRIMARY KEY{columns}); INSERT INTO t VALUES (1)"));
    world.run(&["load"]).succeeds();
    world.ask("MATCH (n:~T) SET n.column77 = 0");
    world.set("RUST_LOG", "walgraph=trace");
    let printed = world.run(&["verify"]).fails(1, &["property column77", "UNWIND"]);
    assert!(!printed.contains("column50"), "{printed}");
}

#[test]
fn its_own_neo4j_names_a_blockers_user_rotates_its_password_and_fails_check_when_read_only() {
    let mut neo4j =
        Neo4j::start(&Neo4jOptions { password: Some("first-secret"), ..Neo4jOptions::default() }).unwrap();
    let (mut world, file) = (World::new(ONE_TABLE), file_with("first-secret"));
    world.use_graph(&neo4j.url(), "first-secret");
    let (proxy, url) = world.graph_proxy();
    world.set("WALGRAPH_GRAPH", url);
    world.set("WALGRAPH_GRAPH_PASSWORD_FILE", file.path().display());
    let daemon = world.follow();
    world.graph.with_open_transaction(&format!("MATCH (n:{}T) SET n.v = n.v", world.prefix), || {
        world.sql("UPDATE t SET v = 'blocked'");
        daemon.await_log("which belongs to the user neo4j");
    });

    world.ask("ALTER CURRENT USER SET PASSWORD FROM 'first-secret' TO 'second-secret'");
    proxy.cut();
    proxy.open();
    daemon.await_log("unauthorized");
    std::fs::write(&file, "second-secret").unwrap();
    world.use_graph(&neo4j.url(), "second-secret");
    world.sql("UPDATE t SET v = 'rotated'");
    until("the change has arrived", || world.count("(:~T {v: 'rotated'})") == 2);

    daemon.stop();
    neo4j.restart_with("server.databases.default_to_read_only=true").unwrap();
    world.run(&["check"]).fails(1, &["cannot write to the graph", "architect"]);
}
