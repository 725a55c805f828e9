//! Crashes, frozen processes, lost records and bad ones.

use rustix::process::Signal;
use xtask::Kafka;

use super::{BAG, capture, node_of, pass_on, sink, two_sinks, with_kafka};
use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Daemon, Sent, World, assert_has, run, until};

#[test]
fn a_crash_at_each_step_loses_and_doubles_nothing() {
    let (mut world, _) = with_kafka(&format!("{LIBRARY}{BAG}"));
    world.use_small_windows();
    // A killed member would hold up the next one until its session is over.
    world.set("WALGRAPH_KAFKA_CLIENT_SESSION_TIMEOUT_MS", 1500);
    let crash = |command, failpoint: &str| {
        let output = run(world.command(&[command, "--once"]).env("FAILPOINTS", failpoint));
        assert_eq!(output.code, Some(137), "{failpoint} was not reached: {}", output.stderr);
    };
    let change = |step: usize| {
        world.sql(&format!(
            "INSERT INTO book SELECT {step} * 1000 + i, 'x', 1 FROM generate_series(10, 150) i;
             INSERT INTO bag SELECT 'same', 2 FROM generate_series(1, 250); DELETE FROM bag WHERE ctid = (SELECT min(ctid) FROM bag)"
        ))
    };
    change(0);
    crash("capture", "table_copied=1*off->return");
    // A sink shares a window out only where that holds several of capture's.
    world.run(&["capture", "--once"]).succeeds();
    world.sql("DO $$ BEGIN FOR i IN 1..160 LOOP INSERT INTO book VALUES (9000 + i, 'x', 1); COMMIT; END LOOP; END $$");
    run(world.command(&["capture", "--once"]).env("WALGRAPH_WINDOW_ROWS", "40")).succeeds();
    for (step, failpoint) in
        ["before_commit=2*off->return", "after_commit=2*off->return", "before_confirm=1*off->return"]
            .iter()
            .enumerate()
    {
        world.run(&["capture", "--once"]).succeeds();
        change(step + 1);
        crash("capture", failpoint);
    }
    world.sql("TRUNCATE book_tag");
    world.run(&["capture", "--once"]).succeeds();
    for failpoint in [
        "barrier_performed=1*off->return",
        "table_copied=1*off->return",
        "phase_written=return",
        "before_checkpoint=1*off->return",
        "after_commit=8*off->return",
    ] {
        crash("sink", failpoint);
    }
    world.run(&["sink", "--once"]).succeeds();
    world.assert_equal();
}

#[test]
fn a_sink_that_freezes_in_a_batch_is_replaced_and_writes_nothing_when_it_wakes() {
    let (world, _) = with_kafka("CREATE TABLE bag (v text); ALTER TABLE bag REPLICA IDENTITY FULL");
    let (_capture, (proxy, url)) = (capture(&world), world.graph_proxy());
    let mut former =
        Daemon::spawn(world.command(&["sink", "--graph", &url]).env("WALGRAPH_TIMEOUT_SECONDS", "3600"));
    world.wait();
    proxy.stall_after(20_000);
    world.sql("INSERT INTO bag SELECT i || repeat('x', 100) FROM generate_series(1, 500) i");
    proxy.await_stall().unwrap();
    former.signal(Signal::STOP);
    let successor = sink(&world);
    world.settle();

    proxy.open();
    former.signal(Signal::CONT);
    until("it has a share again", || former.metric("walgraph_kafka_partitions") == 2.0);
    world.assert_equal();
    successor.kill();
    world.change("DELETE FROM bag WHERE v < '3'");
}

#[test]
fn a_sink_that_has_lost_its_partitions_without_knowing_is_fenced_by_the_graph() {
    let (world, _) = with_kafka("CREATE TABLE t (id int PRIMARY KEY, v text)");
    let (_capture, (proxy, url)) = (capture(&world), world.graph_proxy());
    // In a group of its own, Kafka never tells it.
    let mut command = world.command(&["sink", "--graph", &url, "--group", &format!("{}-apart", world.name)]);
    let former = Daemon::spawn(command.env("WALGRAPH_TIMEOUT_SECONDS", "3600"));
    world.wait();
    proxy.stall_at(&[b"/gate"]);
    world.sql("INSERT INTO t VALUES (1, 'stale')");
    proxy.await_stall().unwrap();
    world.sql("DELETE FROM t");
    world.wait_without("WALGRAPH_GRAPH");
    world.run(&["sink", "--once"]).succeeds();
    proxy.open();
    former.await_log("taken over");
    assert_eq!(world.count("(:~T)"), 0);
}

#[test]
fn a_capture_is_fenced_by_kafka_and_a_second_one_takes_over_from_a_frozen_one() {
    let (mut world, brokers) = with_kafka("CREATE TABLE bag (v text); ALTER TABLE bag REPLICA IDENTITY FULL");
    world.set("WALGRAPH_TIMEOUT_SECONDS", 8);
    let (_sink, mut former) = (sink(&world), capture(&world));
    world.wait();
    brokers.fence(&format!("{}-capture", world.name));
    world.change("INSERT INTO bag VALUES ('once')");
    former.await_log("another capture has taken over");

    let successor = capture(&world);
    successor.await_log("standing by");
    world.sql("INSERT INTO bag SELECT generate_series(1, 500)");
    former.signal(Signal::STOP);
    world.change("INSERT INTO bag VALUES ('again')");
    former.signal(Signal::CONT);
    former.await_log("standing by");
    world.settle();
}

#[test]
fn records_that_retention_took_are_noticed_and_a_command_mends_it() {
    let (world, brokers) = with_kafka(LIBRARY);
    pass_on(&world);
    let book = node_of(&world, "~Book {id: 2}");
    world.sql("DELETE FROM book WHERE id = 1");
    world.run(&["capture", "--once"]).succeeds();
    brokers.expire(&world.name);
    world.run(&["sink", "--once"]).fails(1, &["records were lost", "walgraph reread"]);

    let (_capture, sink) = (capture(&world), sink(&world));
    until("it shows", || {
        sink.metric("walgraph_kafka_records_lost") == 1.0
            && sink.metric("walgraph_tables{state=\"held\"}") == 4.0
    });
    assert_has(&world.run(&["status"]).succeeds(), &["no longer has records", "walgraph reread"]);
    world.run(&["verify"]).fails(1, &["walgraph reread"]);
    world.run(&["reread"]).succeeds();
    world.settle();
    assert_eq!((node_of(&world, "~Book {id: 2}"), sink.metric("walgraph_kafka_records_lost")), (book, 0.0));

    // So does a graph that comes after the snapshot has gone.
    sink.stop();
    world.await_no_sinks();
    run(world.command(&["drop", "--yes", "--data"]).env_remove("WALGRAPH_SOURCE")).succeeds();
    brokers.expire(&world.name);
    world.run(&["sink", "--once"]).fails(1, &["no longer has capture's last snapshot", "walgraph reread"]);
}

#[test]
fn a_lost_slot_more_partitions_and_a_deleted_topic_end_exact() {
    let (world, brokers) = with_kafka(&format!("{LIBRARY}{BAG}"));
    world.run(&["capture", "--once"]).succeeds();
    let sinks = two_sinks(&world);
    world.sql(&format!("SELECT pg_drop_replication_slot('{}')", world.name));
    world.sql("DELETE FROM book WHERE id = 1; DELETE FROM bag WHERE v = 'b'");
    let capture = capture(&world);
    world.settle();
    capture.await_log("gap in history");

    brokers.grow(&world.name, 7);
    until("the sinks read all seven", || {
        world.sql("UPDATE book SET title = random(); INSERT INTO bag VALUES ('c')");
        sinks.iter().map(|sink| sink.metric("walgraph_kafka_partitions")).sum::<f64>() == 7.0
    });
    world.change("INSERT INTO tag SELECT generate_series(1, 100)");
    let is_new_tag =
        |record: &String| record.starts_with("6 walgraph-write-set=") && record.contains(" [\"public.tag\"");
    assert!(brokers.records(&world.name).iter().any(is_new_tag));

    capture.stop();
    brokers.delete(&world.name);
    until("the topic is gone", || brokers.topics(&world.name).len() == 2);
    world.sql("DELETE FROM tag WHERE length(name) < 3");
    let _capture = super::capture(&world);
    world.settle();
}

#[test]
fn a_bad_record_goes_to_the_dead_letters_alone_and_its_table_is_out_of_sync() {
    let (world, brokers) = with_kafka(&format!(
        "{ONE_TABLE} CREATE TABLE bag (v text); ALTER TABLE bag REPLICA IDENTITY FULL; CREATE TABLE u (id int PRIMARY KEY)"
    ));
    let (_capture, sink) = (capture(&world), sink(&world));
    world.settle();
    world.ask("CREATE CONSTRAINT ~_t FOR (n:~T) REQUIRE n.v IS UNIQUE");
    world.ask("CREATE CONSTRAINT ~_bag FOR (n:~Bag) REQUIRE n.v IS UNIQUE");
    // Its header has a name that is no UTF-8, and no value.
    let (value, header) = (Some(r#"{"v":42,"note":"a secret"}"#), Some((&b"caf\xe9"[..], None)));
    brokers.send_all([Sent { place: (&world.name, 1), key: "", value, header, timestamp: None }]);
    brokers.send((&world.name, 2), "", Some(r#"{"v":1,"op":"put","table":"public.u","row":[null]}"#));
    world.sql(
        "INSERT INTO t SELECT i, CASE i WHEN 20 THEN 'one' ELSE i::text END FROM generate_series(3, 40) i;
         INSERT INTO bag SELECT generate_series(1, 20) UNION ALL SELECT 7",
    );
    world.wait();
    assert_eq!([world.count("(:~T)"), world.count("(:~Bag)")], [39, 20]);

    let letters = brokers.records(&format!("{}-dead", world.name));
    assert_eq!((letters.len(), sink.metric("walgraph_kafka_dead_letters_total")), (4, 4.0));
    let reasons = [
        "not in walgraph's format",
        "does not fit the table",
        "rejects the row (id = 20)",
        "breaks a constraint",
    ];
    assert_has(
        &letters.concat(),
        &[&reasons[..], &["a secret", "caf\u{fffd}= ", r#"["20","one"]"#, "walgraph-origin=offset"]].concat(),
    );
    assert_has(
        &world.run(&["status"]).succeeds(),
        &["public.t is incomplete", "public.bag is incomplete", "public.u is incomplete"],
    );
    assert!(!sink.log().contains("secret"));

    // In a snapshot too.
    world.ask("DROP CONSTRAINT ~_bag");
    world.run(&["verify", "--repair"]).fails(1, &["Tables that differ: 1 of 3"]);
    assert_eq!(sink.metric("walgraph_kafka_dead_letters_total"), 5.0);
    world.ask("DROP CONSTRAINT ~_t");
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();

    brokers.send((&world.name, 0), "", Some(r#"{"v":3,"op":"new"}"#));
    sink.finish().fails(1, &["format 3", "newer walgraph"]);
}

#[test]
fn a_broker_that_is_down_at_the_start_or_restarts_loses_nothing() {
    let (mut kafka, mut world) = (Kafka::start().unwrap(), World::new(&format!("{LIBRARY}{BAG}")));
    world.use_kafka(Some(kafka.address()));
    world.set("WALGRAPH_TIMEOUT_SECONDS", 10);
    pass_on(&world);
    let first = sink(&world);
    until("it is at work", || first.metric("walgraph_kafka_partitions") == 4.0);
    kafka.stop();
    world.run(&["capture", "--once"]).fails(1, &["cannot connect to Kafka", "--brokers"]);
    let capture = capture(&world);
    world.sql("INSERT INTO bag VALUES ('meanwhile')");
    until("both show it", || {
        [&capture, &first].iter().all(|it| it.metric("walgraph_server_down{server=\"brokers\"}") == 1.0)
    });
    assert!(first.metric("walgraph_lag_seconds") > 5.0 && first.get("/healthz").0 == 200);
    kafka.restart().unwrap();
    world.settle();
}
