//! A standby is promoted, with and without the slot, and with and without all that the graph has seen.

use xtask::Postgres;

use crate::support::samples::ONE_TABLE;
use crate::support::{World, assert_has, run, until};

fn ask(server: &Postgres, query: &str) -> String {
    let mut client = postgres::Client::connect(&server.url("app"), postgres::NoTls).unwrap();
    client.query_one(&format!("SELECT ({query})::text"), &[]).unwrap().get(0)
}

/// From PostgreSQL 17 on, the slot gets there as a failover slot. Before, as a copy of its file.
fn with_standby(has_slot: bool) -> (World, Postgres) {
    let mut world = World::new(ONE_TABLE);
    world.use_small_windows();
    world.catch_up();
    let can_sync = world.sql("SELECT current_setting('server_version_num')::int >= 170000") == "t";
    let mut standby = world.postgres.copy().unwrap();
    if can_sync || !has_slot {
        std::fs::remove_dir_all(standby.folder().join("data/pg_replslot").join(&world.name)).unwrap();
    }
    world.restart_source(&[]);
    world.sql("SELECT pg_create_physical_replication_slot('standby', true)");
    standby.write("data/standby.signal", "").unwrap();
    let primary = format!("primary_conninfo={}", world.source_url);
    let mut settings = vec![primary.as_str(), "primary_slot_name=standby", "hot_standby_feedback=on"];
    if can_sync && has_slot {
        settings.push("sync_replication_slots=on");
    }
    standby.restart(&settings).unwrap();
    world.sql("INSERT INTO t VALUES (3, 'on both')");
    world.catch_up();
    until("the standby has the slot", || {
        if !can_sync || !has_slot {
            return true;
        }
        // The copy stays temporary until the primary's slot has passed the point at which the copy was made.
        world.sql("SELECT pg_log_standby_snapshot()");
        world.catch_up();
        ask(&standby, "SELECT count(*) FROM pg_replication_slots WHERE synced AND NOT temporary") == "1"
    });
    await_replay(&world, &standby);
    (world, standby)
}

fn await_replay(world: &World, standby: &Postgres) {
    let end = world.sql("SELECT pg_current_wal_lsn()");
    until("the standby has caught up", || {
        ask(standby, &format!("pg_last_wal_replay_lsn() >= '{end}'")) == "true"
    });
}

fn promote(standby: &Postgres) {
    assert_eq!(ask(standby, "pg_promote()"), "true");
}

/// Returns the daemon's log and its count of gaps.
fn follow_new_primary(world: &mut World, standby: Postgres) -> (String, f64) {
    let former = world.postgres.port();
    world.postgres = standby;
    world.source_url = world.postgres.url("app");
    world.reconnect();
    world.set("WALGRAPH_SOURCE", world.source_url.replace('@', &format!("@127.0.0.1:{former},")));
    // The new log passes all of the old one, so that no position gives a loss away.
    world.sql(
        "SELECT pg_logical_emit_message(false, 'filler', repeat('x', 1000000)); DELETE FROM t WHERE id = 1",
    );
    let daemon = world.follow();
    world.assert_equal();
    (daemon.log(), daemon.metric("walgraph_history_gaps_total"))
}

#[test]
fn a_standby_without_the_slot_is_a_gap() {
    let (mut world, standby) = with_standby(false);
    promote(&standby);
    let (log, gaps) = follow_new_primary(&mut world, standby);
    assert_has(&log, &["gap in history: the source was promoted"]);
    assert_eq!(gaps, 1.0);
}

#[test]
fn a_standby_with_the_slot_and_every_change_carries_on() {
    let (mut world, standby) = with_standby(true);
    promote(&standby);
    let (log, gaps) = follow_new_primary(&mut world, standby);
    assert_has(&log, &["the source was promoted", "going on"]);
    assert!(gaps == 0.0 && !log.contains("reading"), "{log}");
}

#[test]
fn a_standby_that_lacks_what_the_graph_has_past_its_checkpoint_is_a_gap() {
    let (mut world, standby) = with_standby(true);
    promote(&standby);
    // The transaction is larger than a window, so the workers commit its first rows before the checkpoint moves.
    world.sql("INSERT INTO t SELECT i, 'lost' FROM generate_series(10, 300) i");
    run(world.command(&["run", "--once"]).env("FAILPOINTS", "phase_written=return")).fails(137, &[]);
    assert_eq!(world.count("(:~T {v: 'lost'})"), 201);
    let (log, gaps) = follow_new_primary(&mut world, standby);
    assert_has(&log, &["gap in history: the source was promoted"]);
    assert_eq!(gaps, 1.0);
}
