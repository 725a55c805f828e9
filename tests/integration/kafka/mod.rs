//! `capture` and `sink`.

mod faults;
mod operating;
mod security;

use crate::support::samples::{FILMS, LIBRARY, ONE_TABLE, TOASTED};
use crate::support::{Brokers, Daemon, World, assert_has, pool, until};

const BAG: &str =
    "CREATE TABLE bag (v text, author_id int REFERENCES author ON UPDATE CASCADE ON DELETE SET NULL);
    ALTER TABLE bag REPLICA IDENTITY FULL; INSERT INTO bag VALUES ('a', 1), ('a', 1), ('b', NULL);";

fn with_kafka(sql: &str) -> (World, Brokers) {
    let mut world = World::new(sql);
    let brokers = world.use_kafka(None);
    (world, brokers)
}

/// With no address for the graph.
fn capture(world: &World) -> Daemon {
    Daemon::spawn(world.command(&["capture"]).env_remove("WALGRAPH_GRAPH"))
}

/// With none for the source.
fn sink(world: &World) -> Daemon {
    Daemon::spawn(world.command(&["sink"]).env_remove("WALGRAPH_SOURCE"))
}

/// Once each has half of the partitions.
fn two_sinks(world: &World) -> [Daemon; 2] {
    let sinks = [sink(world), sink(world)];
    until("both sinks are at work", || {
        sinks.iter().all(|sink| sink.metric("walgraph_kafka_partitions") == 2.0)
    });
    sinks
}

/// It stays the same as long as the node does, and so does what users added.
fn node_of(world: &World, pattern: &str) -> String {
    world.ask(&format!("MATCH (n:{pattern}) RETURN elementId(n)"))
}

fn pass_on(world: &World) {
    world.run(&["capture", "--once"]).succeeds();
    world.run(&["sink", "--once"]).succeeds();
}

#[test]
fn rows_truncates_and_schema_changes_go_through_two_sinks() {
    let (world, brokers) = with_kafka(&format!("{LIBRARY}{BAG}"));
    let capture = capture(&world);
    let sinks = two_sinks(&world);
    world.settle();
    let book = node_of(&world, "~Book {id: 2}");
    world.change("UPDATE author SET id = id + 10; DELETE FROM book WHERE id = 1; INSERT INTO bag TABLE bag");
    world.change("DELETE FROM bag WHERE ctid = (SELECT min(ctid) FROM bag WHERE v = 'a')");
    world.change("INSERT INTO tag VALUES ('lost'); TRUNCATE tag, bag CASCADE; INSERT INTO tag VALUES ('kept'); INSERT INTO book_tag VALUES (2, 'kept')");
    world.change(
        "ALTER TABLE book ADD pages int DEFAULT 5; ALTER TABLE author RENAME TO writer; DROP TABLE bag",
    );
    world.change("CREATE TABLE review (id numeric PRIMARY KEY, book_id int REFERENCES book); INSERT INTO review SELECT i, 2 FROM generate_series(1, 20) i");
    // Two spellings of one key must share a partition, or the delete could come after the put.
    world.change("UPDATE review SET id = id + 0.00");
    assert_eq!(node_of(&world, "~Book {id: 2}"), book);

    world.ask("MATCH (n:~Book {id: 2}) SET n.title = 'wrong' CREATE (:~Book {id: 99})");
    world.run(&["verify"]).fails(1, &["id = 2", "id = 99"]);
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
    assert!(sinks.iter().all(|sink| !sink.log().contains("ERROR")));

    world.run(&["drop", "--yes"]).fails(1, &["a sink is running"]);
    sinks.into_iter().chain([capture]).for_each(Daemon::stop);
    world.await_no_sinks();
    assert_has(
        &world.run(&["drop", "--yes", "--data"]).succeeds(),
        &["the slot", "the topic", "mapped data"],
    );
    until("the topics are gone", || brokers.topics(&world.name).is_empty());
    assert_eq!([world.labels(), world.sql("SELECT slot_name FROM pg_replication_slots")], ["", ""]);
}

#[test]
fn sinks_that_share_parents_and_children_lose_no_link() {
    let (mut world, _) = with_kafka(
        "CREATE TABLE parent (id int PRIMARY KEY, code int UNIQUE);
         CREATE TABLE child (id int PRIMARY KEY, parent_id int REFERENCES parent, code int REFERENCES parent (code));
         CREATE TABLE pair (parent_id int REFERENCES parent, child_id int REFERENCES child, n int, PRIMARY KEY (parent_id, child_id));",
    );
    world.use_small_windows();
    world.run(&["capture", "--once"]).succeeds();
    let _sinks = two_sinks(&world);
    for round in 0..3 {
        // A backlog, so that both have windows in phases at the same time.
        for step in round * 6..round * 6 + 6 {
            world.sql(&format!(
                "SET session_replication_role = replica;
                 DELETE FROM parent WHERE (id + {step}) % 3 = 0;
                 INSERT INTO child SELECT i, (i * 7 + {step}) % 40, (i + {step}) % 40 FROM generate_series(1, 120) i
                     ON CONFLICT (id) DO UPDATE SET parent_id = excluded.parent_id, code = excluded.code;
                 INSERT INTO pair SELECT (i + {step}) % 40, i, {step} FROM generate_series(1, 60) i
                     ON CONFLICT (parent_id, child_id) DO UPDATE SET n = excluded.n;
                 INSERT INTO parent SELECT i, (i + {step}) % 40 FROM generate_series(0, 39) i WHERE (i + {step}) % 4 > 0 ON CONFLICT DO NOTHING;
                 DELETE FROM pair WHERE n < {step} - 2 AND child_id % 2 = 0"
            ));
        }
        world.run(&["capture", "--once"]).succeeds();
        world.wait_without("WALGRAPH_SOURCE");
        world.assert_equal();
    }
}

#[test]
fn a_large_row_passes_and_what_the_mapping_drops_does_not() {
    let (mut world, brokers) = with_kafka(FILMS);
    world.configure(
        "[mapping.tables.person]\ndrop = ['salary']\nfilter = 'active'
         [mapping.tables.movie]\ndrop = ['details']\nfields = { year = 'details.release.year' }",
    );
    let large = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 160000) i)";
    world.sql(&format!(
        "UPDATE profile SET bio = {large} WHERE person_id = 1; UPDATE movie SET title = {TOASTED}"
    ));
    pass_on(&world);
    world.sql(&format!("UPDATE profile SET bio = {large} || 'x'; UPDATE person SET active = id > 1; UPDATE movie SET director_id = 3"));
    pass_on(&world);
    world.run(&["verify"]).succeeds();
    assert_eq!(
        world.ask("MATCH (n:~Movie)-->(p:~Person) RETURN [n.year, size(n.title), p.id]"),
        "[1999, 32000, 3]"
    );
    assert_eq!(world.ask("MATCH (n:~Profile) RETURN size(n.bio)"), "5120001\n5120001");

    let records = [brokers.records(&world.name), brokers.records(&format!("{}-state", world.name))].concat();
    assert!(records.iter().all(|record| !record.contains("918273645") && record.len() < 600_000));
    // The manual's example.
    let example =
        r#"["public.studio",[1]] {"v":1,"op":"read","table":"public.studio","part":0,"row":["1","north"]}"#;
    assert!(
        records.iter().any(|record| record.ends_with(example)),
        "{:?}",
        records.iter().find(|it| it.contains("north"))
    );
}

#[test]
fn a_second_graph_joins_later_and_the_log_is_released_without_any() {
    let (mut world, _) = with_kafka(&format!("{LIBRARY}{BAG}"));
    let _daemons = (capture(&world), sink(&world));
    world.settle();
    world.change("ALTER TABLE book DROP title; TRUNCATE bag; INSERT INTO bag VALUES ('c', 2)");

    world.use_graph(&pool::second(), "");
    world.sql("UPDATE author SET name = 'later'");
    let end = world.sql("SELECT pg_current_wal_lsn()");
    world.wait_without("WALGRAPH_GRAPH");
    until("the slot has moved", || {
        world.sql(&format!("SELECT confirmed_flush_lsn >= '{end}' FROM pg_replication_slots")) == "t"
    });
    world.run(&["sink", "--once"]).succeeds();
    world.assert_equal();
    crate::support::run(world.command(&["drop", "--yes", "--data"]).env_remove("WALGRAPH_SOURCE")).succeeds();
    assert_eq!(world.labels(), "");

    world.use_graph(&pool::first(), "");
    world.change("DELETE FROM bag");
}

#[test]
fn a_graph_moves_between_run_and_sinks_only_on_request() {
    let (world, _) = with_kafka(ONE_TABLE);
    world.catch_up();
    let node = node_of(&world, "~T {id: 2}");
    world.sql("DELETE FROM t WHERE id = 1");
    world.run(&["capture", "--once"]).succeeds();
    world.run(&["sink", "--once"]).fails(1, &["fed by `walgraph run`", "--resync"]);
    world.run(&["sink", "--once", "--resync"]).succeeds();
    world.assert_equal();

    world.sql("INSERT INTO t VALUES (3)");
    world.run(&["run", "--once"]).fails(1, &["fed through Kafka", "--resync"]);
    world.run(&["run", "--once", "--resync"]).succeeds();
    world.assert_equal();
    assert_eq!(node_of(&world, "~T {id: 2}"), node);

    let (mut other, _) = with_kafka(ONE_TABLE);
    other.name = world.name.clone();
    other.run(&["capture", "--once"]).fails(1, &["the topic was made from another database"]);
}
