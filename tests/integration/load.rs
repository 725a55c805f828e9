//! The first conversion: alone, under writes, and interrupted.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use xtask::Postgres;

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Daemon, World, assert_has, until};

fn big_library() -> World {
    let mut world = World::new(&format!(
        "{LIBRARY}
         INSERT INTO author SELECT i, repeat('x', 200), 1 + (i * 7) % 2000 FROM generate_series(3, 2000) i;
         INSERT INTO book SELECT i, repeat('y', 200), 1 + i % 2000 FROM generate_series(4, 3000) i;
         INSERT INTO book_tag SELECT i, 'old' FROM generate_series(4, 3000) i;
         CREATE TABLE visit (author_id int REFERENCES author, note text); ALTER TABLE visit REPLICA IDENTITY FULL;
         INSERT INTO visit SELECT 1 + i % 50, repeat('z', 200) FROM generate_series(1, 3000) i"
    ));
    world.set("WALGRAPH_BATCH_ROWS", 100);
    world
}

#[test]
fn load_needs_no_slot_no_key_and_no_logical_log() {
    let sql = format!("{LIBRARY} CREATE TABLE bag (v int); INSERT INTO bag VALUES (1), (1), (NULL)");
    let mut world = World::on(Postgres::start(&["wal_level=replica"]).unwrap(), "", &sql);
    let output = world.run(&["load"]);
    assert_has(&output.stderr, &["reading 5 tables", "read 13 rows of 5 tables"]);
    assert_eq!(output.succeeds(), "");
    world.assert_verifies();
    assert_eq!(world.publications_and_slots(), 0);
    assert_eq!(world.json("status")["phase"], "loaded");
    world.run(&["run"]).fails(1, &["wal_level is replica", "ALTER SYSTEM SET wal_level = logical"]);

    world.sql("DELETE FROM bag WHERE ctid = '(0,1)'; UPDATE book SET title = 'second load'");
    world.run(&["load"]).succeeds();
    world.assert_equal();

    // `run` carries on in place.
    world.ask("MATCH (n:~Book) SET n.user_rank = 1");
    world.restart_source(&[]);
    world.sql("DELETE FROM book WHERE id = 2; UPDATE author SET name = 'meanwhile'");
    world.run(&["check", "--fix"]).succeeds();
    let _daemon = world.follow();
    world.change("INSERT INTO bag VALUES (1)");
    assert_eq!(world.count("(:~Book {user_rank: 1})"), 2);
}

#[test]
fn each_row_of_a_batch_gets_its_own_parents_whether_they_repeat_or_are_null_or_absent() {
    // The first batches have every parent, the next ones have NULLs, and the last ones name parents that are absent.
    let mut world = World::new(
        "CREATE TABLE shelf (room text, place int, PRIMARY KEY (room, place));
         CREATE TABLE maker (id int PRIMARY KEY);
         CREATE TABLE box (id int PRIMARY KEY, room text, place int, maker_id int REFERENCES maker,
                           FOREIGN KEY (room, place) REFERENCES shelf);
         CREATE TABLE sold (maker_id int REFERENCES maker, box_id int REFERENCES box, PRIMARY KEY (box_id, maker_id));
         INSERT INTO shelf SELECT 'room ' || room, place FROM generate_series(0, 2) room, generate_series(-2, 10) place;
         INSERT INTO maker SELECT generate_series(0, 10);
         SET session_replication_role = replica;
         INSERT INTO box SELECT i, 'room ' || i % 3, CASE WHEN i <= 40 OR i % 4 > 0 THEN i * 5 % 13 - 2 END,
             CASE WHEN i BETWEEN 61 AND 80 THEN NULL WHEN i > 100 AND i % 2 = 0 THEN 99 ELSE i * 7 % 11 END
             FROM generate_series(1, 120) i;
         INSERT INTO sold SELECT CASE WHEN i > 110 THEN 99 ELSE i * 3 % 11 END, i FROM generate_series(1, 120) i",
    );
    world.set("WALGRAPH_BATCH_ROWS", 20);
    world.set("WALGRAPH_WORKERS", 1);
    world.set("RUST_LOG", "walgraph=trace");
    let daemon = world.follow();
    let has_statement =
        |parts: &[&str]| daemon.log().lines().any(|it| parts.iter().all(|part| it.contains(part)));
    assert!(
        has_statement(&["AS parents1", "Box` {", "FOREACH"]),
        "a NULL keeps parents from being found first"
    );
    assert_eq!(world.count("(n:~Box)-->(p:~Shelf) WHERE n.room = p.room AND n.place = p.place"), 100);
    assert_eq!(world.count("(n:~Box)-[:MAKER]->(p:~Maker) WHERE n.maker_id = p.id"), 90);
    assert_eq!(world.count("(n:~Box)-[e:SOLD]-(p:~Maker) WHERE e.box_id = n.id AND e.maker_id = p.id"), 110);
    world.assert_verifies();

    world.change("INSERT INTO maker VALUES (99)");
    assert_eq!(world.count("(:~Maker {id: 99})--(:~Box)"), 20);
}

#[test]
fn writes_during_the_load_are_neither_missed_nor_doubled() {
    let world = big_library();
    let (done, mut writer) = (AtomicBool::new(false), world.connect());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for i in (1..20_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                let change = format!(
                    "INSERT INTO visit VALUES (1, 'again'); UPDATE book SET author_id = 1 + {i} % 100 WHERE id = {i};
                     INSERT INTO author VALUES (10000 + {i}, 'new', 1); DELETE FROM book_tag WHERE book_id = {i}; SELECT pg_sleep(0.005)"
                );
                writer.batch_execute(&change).unwrap();
            }
        });
        let _daemon = world.follow();
        done.store(true, Ordering::Relaxed);
    });
    world.catch_up();
    world.assert_verifies();
}

#[test]
fn a_writer_that_is_open_across_the_slots_creation_is_named_and_not_lost() {
    let world = World::new(ONE_TABLE);
    let mut writer = world.connect();
    writer.batch_execute("BEGIN; INSERT INTO t VALUES (3, 'open')").unwrap();
    let pid: i32 = writer.query_one("SELECT pg_backend_pid()", &[]).unwrap().get(0);

    let stopped = world.start(&[]);
    stopped.await_log(&format!("have ended: process {pid}"));
    stopped.stop();
    until("no slot is left", || world.sql("SELECT count(*) FROM pg_replication_slots") == "0");

    let daemon = world.start(&[]);
    daemon.await_log(&format!("process {pid}"));
    writer.batch_execute("COMMIT").unwrap();
    world.settle();
}

#[test]
fn a_killed_load_is_finished_by_the_next_start() {
    let world = big_library();
    // Enough to get into the authors, the books and the visits.
    for (round, bytes) in [300_000, 700_000, 900_000].into_iter().enumerate() {
        let (proxy, url) = world.graph_proxy();
        proxy.stall_after(bytes);
        let daemon = world.start(&["--graph", &url]);
        proxy.await_stall().unwrap();
        assert_eq!(daemon.get("/readyz").0, 503);
        daemon.kill();
        drop(proxy);
        assert!(world.count("(:~Author)") > 0 && world.count("(:~Visit)") < 3000);
        world.sql(&format!(
            "DELETE FROM book WHERE id % 100 = {round}; UPDATE author SET mentor_id = {round} + 1 WHERE id % 7 = 0;
             DELETE FROM visit WHERE author_id = {round} + 1"
        ));
    }
    world.catch_up();
    world.assert_verifies();
}

fn stalled_in_its_load(world: &World, command: &str) -> (xtask::Proxy, Daemon) {
    let (proxy, url) = world.graph_proxy();
    proxy.stall_after(300_000);
    let daemon = Daemon::spawn(&mut world.command(&[command, "--graph", &url]));
    proxy.await_stall().unwrap();
    (proxy, daemon)
}

#[test]
fn a_table_that_is_rewritten_during_the_load_is_not_taken_for_empty() {
    let world = big_library();
    let (proxy, _daemon) = stalled_in_its_load(&world, "run");
    world.sql("ALTER TABLE visit ALTER note TYPE text USING upper(note); TRUNCATE book_tag; INSERT INTO book_tag VALUES (1, 'new')");
    proxy.open();
    world.settle();
}

#[test]
fn a_snapshot_that_is_ended_during_the_load_is_taken_anew() {
    let world = big_library();
    let (proxy, load) = stalled_in_its_load(&world, "load");
    let end_holder = "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
                      WHERE state = 'idle in transaction' AND backend_type = 'client backend'
                        AND pid NOT IN (SELECT pid FROM pg_locks WHERE relation >= 16384)
                      ORDER BY xact_start LIMIT 1";
    assert_eq!(world.sql(end_holder), "t");
    proxy.open();
    load.finish().succeeds();
    world.assert_equal();
}

#[test]
fn a_load_that_is_told_to_stop_does_not_claim_success() {
    let world = big_library();
    let (proxy, mut load) = stalled_in_its_load(&world, "load");
    load.signal(Signal::TERM);
    load.finish().fails(1, &["stopped before the end"]);
    drop(proxy);
    world.run(&["verify"]).fails(1, &["public.visit: out of sync"]);
    world.run(&["load"]).succeeds();
    world.assert_verifies();
}

#[test]
fn a_graph_with_other_data_under_our_labels_is_refused() {
    let world = World::new(ONE_TABLE);
    world.ask("CREATE (:~T {id: 1, user_note: 'mine'}), (:~T {id: 7}), (:~T {id: 7}), (:~T)");
    world.run(&["check"]).fails(1, &["already has", "--resync"]);
    world.run(&["drop", "--yes", "--data"]).succeeds();
    world.run(&["run"]).fails(1, &["nothing was changed", "already has", "--label-prefix"]);
    assert_eq!((world.count("(:~T)"), world.sql("SELECT count(*) FROM pg_publication")), (4, "0".into()));
    world.run(&["run", "--once", "--resync"]).succeeds();
    world.assert_verifies();
}

#[test]
fn inherited_rows_are_read_once() {
    let (world, _daemon) = World::following(&format!(
        "{ONE_TABLE} CREATE TABLE heir (extra int, PRIMARY KEY (id)) INHERITS (t); INSERT INTO heir VALUES (1, 'heir', 0)"
    ));
    assert_eq!((world.count("(:~T)"), world.count("(:~Heir)")), (2, 1));
    world.change("UPDATE t SET v = 'both'");
    world.change("TRUNCATE t");
}
