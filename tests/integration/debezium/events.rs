//! Events that no connector sends on request.

use serde_json::{Value, json};

use super::{file_with, sink};
use crate::support::{Brokers, Daemon, World, assert_has, run, until};

const DUMP: &str = "CREATE TABLE `t` (`id` int NOT NULL, `v` text, PRIMARY KEY (`id`)) ENGINE=InnoDB;";

fn with_topic() -> (World, Brokers, String) {
    let mut world = World::new("");
    let (brokers, topic) = (world.use_kafka(None), format!("{}.shop.t", world.name));
    brokers.create(&topic, 2);
    (world, brokers, topic)
}

fn insert(brokers: &Brokers, topic: &str, row: Value) {
    let source = json!({"db": topic.split('.').nth(1), "table": topic.split('.').nth(2), "ts_ms": 1});
    let event = json!({"op": "c", "before": null, "after": row, "source": source, "ts_ms": 1});
    brokers.send((topic, 0), &json!({"id": row["id"]}).to_string(), Some(&event.to_string()));
}

fn ids(world: &World) -> String {
    world.ask("MATCH (n:~T) WITH n ORDER BY n.id RETURN collect(n.id)")
}

#[test]
fn what_does_not_fit_the_dump_is_reported_and_a_new_dump_mends_it() {
    let ((world, brokers, topic), schema) = (with_topic(), file_with(DUMP));
    insert(&brokers, &topic, json!({"id": 1, "v": "a"}));
    insert(&brokers, &topic, json!({"id": 2, "v": "b"}));
    // All that compaction leaves of a deleted row.
    brokers.send((&topic, 0), r#"{"schema":{"type":"struct","fields":[]},"payload":{"id":2}}"#, None);
    run(&mut sink(&world, &schema, &["--once"])).succeeds();
    assert_eq!(ids(&world), "[1]");

    insert(&brokers, &topic, json!({"id": 3, "v": "c", "w": 5}));
    let output = run(&mut sink(&world, &schema, &["--once"]));
    output.fails(1, &["public.t is out of sync", "the column w, which the dump lacks", "--resync"]);
    let wider = file_with(DUMP.replace("`v` text", "`v` text, `w` int DEFAULT 5"));
    run(&mut sink(&world, &wider, &["--once"])).fails(1, &["by another dump", "--resync"]);
    run(&mut sink(&world, &wider, &["--once", "--resync"])).succeeds();
    assert_eq!((ids(&world), world.count("(:~T {w: 5})")), ("[1, 3]".to_owned(), 1));
    world.ask("MATCH (n:~T) SET n.rank = 7");
    run(&mut sink(&world, &wider, &["--once", "--resync"])).succeeds();
    assert_eq!(world.count("(:~T {rank: 7})"), 2);

    insert(&brokers, &topic, json!({"id": "a secret"}));
    brokers.send((&topic, 1), "", Some("no JSON"));
    insert(&brokers, &topic, json!({"id": 4}));
    let printed = run(&mut sink(&world, &wider, &["--once"])).fails(1, &["public.t is out of sync"]);
    assert!(!printed.contains("secret"));
    assert_eq!(ids(&world), "[1, 3, 4]");
    assert_has(
        &brokers.records(&format!("{}-dead", world.name)).concat(),
        &["its value for id is not a valid int", "not a Debezium change event"],
    );

    let other = format!("{}.tenant.t", world.name);
    brokers.create(&other, 1);
    insert(&brokers, &other, json!({"id": 9}));
    insert(&brokers, &topic, json!({"id": 5}));
    run(&mut sink(&world, &wider, &["--once"])).fails(2, &["shop", "tenant", "narrow --topics"]);
}

#[test]
fn the_section_debezium_tells_how_to_read_events_without_a_schema_part() {
    let (mut world, brokers, topic) = with_topic();
    let schema = file_with(
        "CREATE TABLE shop.t (id int PRIMARY KEY, n numeric(9,0), big bigint unsigned, raw bytea, clock time(3), at timestamp(3));",
    );
    world.configure(
        "[debezium]\ndecimal_handling_mode = 'string'\nbinary_handling_mode = 'hex'\ntime_precision_mode = 'adaptive_time_microseconds'",
    );
    let row =
        json!({"id": 1, "n": "1000", "big": "BQ==", "raw": "00ff", "clock": 3_723_456_000_u64, "at": 1500});
    let event = json!({"op": "c", "after": row, "source": {"schema": "shop", "table": "t"}});
    brokers.send((&topic, 0), "", Some(&event.to_string()));
    run(&mut sink(&world, &schema, &["--once"])).succeeds();
    let expected = "(:~ShopT {n: 1000, big: 5, raw: [0, -1], clock: localtime('01:02:03.456'), at: localdatetime('1970-01-01T00:00:01.5')})";
    assert_eq!(world.count(expected), 1, "{}", world.ask("MATCH (n:~ShopT) RETURN properties(n)"));
}

#[test]
fn a_second_sink_stands_by_and_lost_events_are_noticed() {
    let ((world, brokers, topic), schema) = (with_topic(), file_with(DUMP));
    let mut sinks = Vec::from_iter((0..2).map(|_| Daemon::spawn(&mut sink(&world, &schema, &[]))));
    let is_in =
        |sink: &Daemon, phase: &str| sink.metric(&format!("walgraph_phase{{phase=\"{phase}\"}}")) == 1.0;
    until("one works and one stands by", || {
        ["following", "standby"].iter().all(|it| sinks.iter().any(|sink| is_in(sink, it)))
    });
    sinks.retain(|sink| is_in(sink, "standby"));
    insert(&brokers, &topic, json!({"id": 1}));
    world.wait_without("WALGRAPH_SOURCE");
    assert_eq!(ids(&world), "[1]");

    sinks.into_iter().for_each(Daemon::stop);
    insert(&brokers, &topic, json!({"id": 2}));
    brokers.expire(&topic);
    insert(&brokers, &topic, json!({"id": 3}));
    run(&mut sink(&world, &schema, &["--once"]))
        .fails(1, &["public.t is out of sync: records were lost", "new snapshot"]);
    assert_eq!(ids(&world), "[1, 3]");
}

#[test]
fn a_topic_that_was_made_anew_is_noticed_even_where_it_has_the_offset() {
    let ((world, brokers, topic), schema) = (with_topic(), file_with(DUMP));
    insert(&brokers, &topic, json!({"id": 1}));
    run(&mut sink(&world, &schema, &["--once"])).succeeds();
    brokers.delete(&topic);
    until("it is gone", || brokers.topics(&topic).is_empty());
    brokers.create(&topic, 2);
    (2..=3).for_each(|id| insert(&brokers, &topic, json!({"id": id})));
    run(&mut sink(&world, &schema, &["--once"])).fails(1, &["public.t is out of sync: records were lost"]);
    run(&mut sink(&world, &schema, &["--once", "--resync"])).succeeds();
    assert_eq!(ids(&world), "[2, 3]");
}

#[test]
fn what_cannot_be_followed_leaves_its_table_out_of_sync() {
    let dump = |scale: u8| {
        file_with(format!(
            "{DUMP} CREATE TABLE `bag` (`v` decimal(9,{scale})); CREATE TABLE `box` (`id` int NOT NULL PRIMARY KEY, `code` int, KEY (`code`));
             CREATE TABLE `item` (`code` int, FOREIGN KEY (`code`) REFERENCES `box` (`code`) ON DELETE CASCADE);"
        ))
    };
    let ((world, brokers, topic), schema) = (with_topic(), dump(2));
    let send = |partition, table: &str, op: &str, row: Value, at: u8| {
        let event = json!({"op": op, "before": row, "after": row, "source": {"db": "shop", "table": table}, "ts_ms": at});
        brokers.send((&topic, partition), "", Some(&event.to_string()));
    };
    let sink_at_work = Daemon::spawn(&mut sink(&world, &schema, &[]));
    send(0, "t", "t", Value::Null, 20);
    send(0, "bag", "d", json!({"v": "1.50"}), 21);
    send(0, "box", "d", json!({"id": 1, "code": 1}), 22);
    sink_at_work.await_log("public.bag is out of sync: a row without a key is to be deleted");
    sink_at_work.await_log("public.item is out of sync: a cascade could not be followed");
    send(1, "t", "c", json!({"id": 1}), 19);
    sink_at_work.await_log("public.t is out of sync: an event came after a later truncate");
    sink_at_work.stop();
    run(&mut sink(&world, &dump(4), &["--once"])).fails(1, &["public.bag by another dump", "--resync"]);
}
