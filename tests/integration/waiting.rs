//! Reading your own writes: `/wait` and `wait --strict`.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::samples::ONE_TABLE;
use crate::support::{Daemon, World, assert_has, until};

#[track_caller]
fn assert_current(daemon: &Daemon, query: &str) {
    assert_eq!(daemon.get(&format!("/wait?timeout=60{query}")), (200, "current\n".into()));
}

#[track_caller]
fn assert_refuses(daemon: &Daemon, query: &str, status: u16, reason: &str) {
    let answer = daemon.get(&format!("/wait?{query}"));
    assert_has(&answer.1, &[reason]);
    assert_eq!(answer.0, status);
}

#[test]
fn the_route_answers_once_rows_and_ddl_are_in_the_graph() {
    let mut world = World::new(&format!("{ONE_TABLE} CREATE TABLE other (id int PRIMARY KEY)"));
    world.configure("tables.exclude = ['other']");
    let daemon = world.start(&[]);
    assert_current(&daemon, "");
    assert_eq!(world.count("(:~T)"), 2);
    for round in 0..20 {
        let commit = ["on", "off"][round % 2];
        world.sql(&format!("SET synchronous_commit = {commit}; UPDATE t SET v = '{round}'"));
        if round % 3 == 0 {
            world.sql(&format!("INSERT INTO other VALUES ({round})"));
        }
        assert_current(&daemon, "");
        assert_eq!(world.count(&format!("(:~T {{v: '{round}'}})")), 2);
    }
    world.sql("ALTER TABLE t ADD n int DEFAULT 7; CREATE TABLE fresh (id int PRIMARY KEY); INSERT INTO fresh VALUES (1)");
    assert_current(&daemon, "");
    assert_eq!((world.count("(:~T {n: 7})"), world.count("(:~Fresh)")), (2, 1));

    world.sql("ALTER TABLE t RENAME n TO m");
    assert_current(&daemon, &format!("&lsn={}", world.sql("SELECT pg_current_wal_insert_lsn()")));
    assert_eq!(world.count("(:~T {m: 7})"), 2);
    assert_refuses(&daemon, "timeout=0.2&lsn=FFFF/0", 503, "the source's WAL ends at");
    assert_refuses(&daemon, "timeout=soon", 400, "timeout must be a number");
}

#[test]
fn a_table_that_is_out_of_sync_fails_the_route_and_a_strict_wait() {
    let (world, daemon) = World::following(ONE_TABLE);
    world.run(&["wait", "--strict"]).succeeds();
    world.ask("CREATE CONSTRAINT FOR (n:~T) REQUIRE n.v IS UNIQUE");
    world.sql("INSERT INTO t VALUES (4711, 'one')");
    assert_eq!(
        daemon.get("/wait?timeout=60"),
        (503, "out of sync: public.t; `walgraph status` says why\n".into())
    );
    world.run(&["wait", "--strict"]).fails(1, &["public.t is out of sync"]);
    world.run(&["wait"]).succeeds();

    let standby = world.start(&[]);
    standby.await_log("standing by");
    until("it says so", || standby.get("/wait?timeout=0").1.starts_with("standing by"));
}

#[test]
fn a_thousand_requests_wait_for_a_stuck_graph_and_leave_room_for_a_probe() {
    let mut world = World::new(ONE_TABLE);
    world.set("WALGRAPH_TIMEOUT_SECONDS", 3600);
    let (proxy, url) = world.graph_proxy();
    let daemon = world.start(&["--graph", &url]);
    assert_current(&daemon, "");
    let before = world.sql("SELECT pg_current_wal_lsn()");
    assert_current(&daemon, "");
    proxy.stall_after(0);
    world.sql("DELETE FROM t");
    assert_refuses(&daemon, "timeout=0.2", 503, "not caught up after 0.2 s");
    assert_current(&daemon, &format!("&lsn={before}"));

    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let raised = rustix::process::Rlimit { current: limit.maximum, ..limit };
    rustix::process::setrlimit(rustix::process::Resource::Nofile, raised).unwrap();
    let address = daemon.address();
    let mut clients = Vec::from_iter((0..1000).map(|_| TcpStream::connect(&address).unwrap()));
    for client in &mut clients {
        client.write_all(b"GET /wait?timeout=120 HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    }
    assert_eq!(daemon.get("/healthz").0, 200);
    proxy.open();
    for mut client in clients {
        let mut answer = String::new();
        client.read_to_string(&mut answer).unwrap();
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    }
    assert_eq!(world.count("(:~T)"), 0);
}
