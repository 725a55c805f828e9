//! Three faults, each seen on the page, in `status` and in its alert, and then mended as the runbook says.

use xtask::{Neo4j, Neo4jOptions};

use crate::support::samples::LIBRARY;
use crate::support::{Browser, Prometheus, World, assert_has, until};

#[test]
fn each_fault_shows_everywhere_and_the_runbook_ends_it() {
    let mut neo4j = Neo4j::start(&Neo4jOptions::default()).unwrap();
    let mut world = World::new(LIBRARY);
    world.use_graph(&neo4j.url(), "");
    let mut daemon = world.follow();
    world.set("WALGRAPH_LISTEN", daemon.address());
    let (browser, prometheus) = (Browser::showing(&daemon), Prometheus::scraping(&daemon));
    prometheus.await_alerts(&[]);

    // A new table without a key.
    world.sql("CREATE TABLE note (v text); INSERT INTO note VALUES ('a')");
    browser.await_text("#tables tr:first-child", &["public.note", "held", "REPLICA IDENTITY"]);
    assert_has(&world.run(&["status"]).succeeds(), &["public.note is held", "REPLICA IDENTITY"]);
    prometheus.await_alerts(&["WalgraphTablesOutOfSync"]);
    world.run(&["check"]).fails(1, &["ALTER TABLE"]);
    world.run(&["check", "--fix"]).succeeds();
    world.settle();
    browser.await_text("#figures", &["5 of 5"]);
    prometheus.await_alerts(&[]);

    // A stopped Neo4j.
    neo4j.stop();
    world.sql("DELETE FROM note");
    browser.await_text("#notices", &["cannot connect to Neo4j", "that the server is up"]);
    world.run(&["status"]).fails(1, &["connecting", "cannot connect to Neo4j", "Lag", "5, of which 0"]);
    prometheus.await_alerts(&["WalgraphServerDown"]);
    assert_eq!(prometheus.values("ALERTS{server = 'graph'}"), [1.0]);
    browser.photograph("graph-down");
    neo4j.restart().unwrap();
    world.use_graph(&neo4j.url(), "");
    world.settle();
    prometheus.await_alerts(&[]);

    // A dropped slot. The daemon is held meanwhile, or it would take the slot again at once.
    daemon.signal(rustix::process::Signal::STOP);
    world.sql("SELECT pg_terminate_backend(active_pid, 60000) FROM pg_replication_slots");
    world.sql("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots");
    world.sql("UPDATE book SET title = 'in the gap'");
    daemon.signal(rustix::process::Signal::CONT);
    browser.await_text("#notices", &["gap in history: the slot is gone"]);
    assert_has(&world.run(&["status"]).succeeds(), &["gap in history: the slot is gone"]);
    prometheus.await_alerts(&["WalgraphHistoryLost"]);
    world.wait();
    world.assert_verifies();
    browser.await_text("#phase, #figures", &["following", "5 of 5"]);
    until("the new slot was seen", || daemon.metric("walgraph_slot_lost") == 0.0);
}

#[test]
fn a_dropped_slot_shows_with_no_daemon_and_with_no_graph() {
    let world = World::new(LIBRARY);
    let (proxy, url) = world.graph_proxy();
    let daemon = world.start(&["--graph", &url]);
    daemon.await_log("following from");
    proxy.cut();
    until("the slot is free", || world.sql("SELECT active FROM pg_replication_slots") == "f");
    assert_eq!(daemon.metric("walgraph_slot_lost"), 0.0);
    world.sql("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots");
    until("the daemon has seen it", || daemon.metric("walgraph_slot_lost") == 1.0);
    world.run(&["status", "--graph", &url, "--listen", &daemon.address()]).fails(1, &["the slot is gone"]);
    daemon.stop();
    assert_has(&world.run(&["status"]).succeeds(), &["the slot is gone", "`walgraph run` makes a new one"]);
}

#[test]
fn a_gap_in_the_stream_shows_until_there_is_a_new_slot() {
    let (world, daemon) = World::following(LIBRARY);
    let mut writer = world.connect();
    writer.batch_execute("BEGIN; INSERT INTO tag VALUES ('open')").unwrap();
    world.sql(&format!("DROP PUBLICATION {}; UPDATE book SET title = 'in the gap'", world.name));
    daemon.await_log("the slot cannot be made until");
    assert_eq!(daemon.metric("walgraph_slot_lost"), 1.0);
    let parts = ["the slot is gone", "4, of which 4 out of sync", "public.book is unread"];
    let status = world.run(&["status", "--listen", &daemon.address()]).succeeds();
    assert_has(&status, &parts);
    assert_has(&status, &["ago: gap in history", "docs/runbook.md"]);
    daemon.stop();
    world.await_release();
    assert_has(&world.run(&["status"]).succeeds(), &parts);

    writer.batch_execute("COMMIT").unwrap();
    world.catch_up();
    world.assert_equal();
}
