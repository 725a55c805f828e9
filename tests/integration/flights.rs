//! A window is one round trip, holds whole transactions, and cannot be committed by a former leader.

use std::time::{Duration, Instant};

use xtask::DelayLine;

use crate::support::samples::ONE_TABLE;
use crate::support::{Daemon, World, run, until};

#[test]
fn a_transaction_on_ten_tables_takes_one_round_trip() {
    const CHANGES: usize = 30;
    let child =
        |it| format!("CREATE TABLE c{it} (id int PRIMARY KEY, parent_id int REFERENCES parent, v int);");
    let world = World::new(&format!(
        "CREATE TABLE parent (id int PRIMARY KEY); {}
         CREATE TABLE pair (a int REFERENCES parent, b int REFERENCES c1, PRIMARY KEY (a, b));
         CREATE TABLE log (parent_id int REFERENCES parent); ALTER TABLE log REPLICA IDENTITY FULL",
        String::from_iter((1..8).map(child))
    ));
    let line = DelayLine::to(world.graph_port(), Duration::ZERO).unwrap();
    let daemon = world.start(&["--graph", &format!("bolt://127.0.0.1:{}", line.port)]);
    world.wait();
    daemon.await_log("following from");

    let (before, began) = (line.round_trips(), Instant::now());
    for id in 1..=CHANGES {
        // Each child has an insert, an update that moves its foreign key, and a delete.
        let child = |it| {
            format!(
                "INSERT INTO c{it} VALUES ({id}, {id}, 0); UPDATE c{it} SET parent_id = {id}, v = 1 WHERE id < {id};
                 DELETE FROM c{it} WHERE id < {id} - 1;"
            )
        };
        world.sql(&format!(
            "BEGIN; DELETE FROM pair; DELETE FROM log; INSERT INTO parent VALUES ({id}); {}
             INSERT INTO pair VALUES ({id}, {id}); INSERT INTO log VALUES ({id}), ({id});
             DELETE FROM parent WHERE id < {id} - 2; COMMIT",
            String::from_iter((1..8).map(child))
        ));
        until("the transaction has arrived", || {
            world.count("(:~Parent)<-[:PARENT]-(:~Log)") == 2
                && world.count(&format!("(:~C7 {{id: {id}}})")) == 1
        });
    }
    // Each second, the daemon may also move an idle checkpoint and look at its claim.
    let (round_trips, idle) = (line.round_trips() - before, 2 * (began.elapsed().as_secs() as usize + 2));
    assert!(round_trips <= CHANGES + idle, "{round_trips} round trips, of which {idle} may be idle ones");
    world.assert_equal();
}

const COMBINING_LOG: &str = "walgraph=info,walgraph::neo4j::connection::flight=trace";

fn combined_flights(daemon: &Daemon) -> usize {
    daemon.log().matches("statements as one").count()
}

/// Commits one `transaction` after the other, each with the next number, until they go as one statement.
fn keep_busy_until_combined(world: &World, daemon: &Daemon, transaction: impl Fn(usize) -> String) -> usize {
    let (mut number, before) = (0, combined_flights(daemon));
    until("flights are combined", || {
        for _ in 0..20 {
            number += 1;
            let windows = || daemon.metric("walgraph_batch_rows_count{worker=\"0\"}");
            let earlier = windows();
            world.sql(&transaction(number));
            until("the window is written", || windows() > earlier);
        }
        combined_flights(daemon) > before
    });
    number
}

#[test]
fn a_busy_stream_goes_as_one_statement_and_odd_rows_and_migrations_still_end_exact() {
    let mut world = World::new(
        r#"CREATE TABLE parent (id int PRIMARY KEY);
           CREATE TABLE child (id int PRIMARY KEY, parent_id int REFERENCES parent, "$a`$b" int);
           CREATE TABLE pair (a int REFERENCES parent, b int REFERENCES child, PRIMARY KEY (a, b));
           CREATE TABLE log (n int); ALTER TABLE log REPLICA IDENTITY FULL"#,
    );
    world.set("RUST_LOG", COMBINING_LOG);
    let daemon = world.follow();
    let last = keep_busy_until_combined(&world, &daemon, |it| match it % 2 {
        1 => format!(
            "INSERT INTO parent VALUES ({it}); INSERT INTO child VALUES ({it}, {it}, 0), (-{it}, {it}, 0);
             INSERT INTO pair VALUES ({it}, {it}); INSERT INTO log VALUES (1), (1)"
        ),
        _ => format!(
            r#"UPDATE child SET parent_id = 1, "$a`$b" = {it} WHERE id = {it} - 1; DELETE FROM child WHERE id = 1 - {it};
               DELETE FROM pair WHERE a = {it} - 3; DELETE FROM log WHERE ctid = (SELECT min(ctid) FROM log)"#
        ),
    });
    world.settle();

    // A child that waits, which the next flight has to know of, and a parent that cannot be deleted plainly.
    let before = combined_flights(&daemon);
    world.change("SET session_replication_role = replica; INSERT INTO child VALUES (0, 0, 0)");
    world.change("INSERT INTO parent VALUES (0)");
    world.change("DELETE FROM child WHERE id = (SELECT max(b) FROM pair)");
    assert!(combined_flights(&daemon) >= before + 2, "{}", daemon.log());
    world.change(&format!("ALTER TABLE parent RENAME TO elder; INSERT INTO child VALUES ({last} + 1, 1, 0)"));
}

#[test]
fn a_former_leaders_flight_commits_nothing_although_its_commit_was_sent() {
    depose_in_flight(|_, _| {});
}

#[test]
fn a_former_leaders_combined_statement_commits_nothing_either() {
    depose_in_flight(|world, daemon| {
        _ = keep_busy_until_combined(world, daemon, |it| format!("UPDATE t SET v = {it}"))
    });
}

fn depose_in_flight(prepare: fn(&World, &Daemon)) {
    let world = World::new(ONE_TABLE);
    let ((graph, graph_url), (source, source_url)) = (world.graph_proxy(), world.source_proxy());
    let mut command = world.command(&["run", "--graph", &graph_url, "--source", &source_url]);
    let former =
        Daemon::spawn(command.env("WALGRAPH_TIMEOUT_SECONDS", "3600").env("RUST_LOG", COMBINING_LOG));
    world.wait();
    prepare(&world, &former);
    graph.stall_at(&[b"stale"]);
    world.sql("UPDATE t SET v = 'stale'");
    graph.await_stall().unwrap();
    // It does not learn that it has lost the lead, so only the graph can stop it.
    source.silence("");
    world.sql("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'");

    world.sql("UPDATE t SET v = 'fresh'");
    let _successor = world.follow();
    graph.open();
    former.await_log("taken over");
    world.assert_equal();
}

/// Each transfer moves money between two accounts, and books that in two lines.
fn bank() -> World {
    let mut world = World::new(
        "CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL);
         CREATE TABLE transfer (id serial PRIMARY KEY);
         CREATE TABLE line (id serial PRIMARY KEY, transfer_id int REFERENCES transfer, account_id int REFERENCES account, amount int);
         INSERT INTO account SELECT i, 0 FROM generate_series(0, 399) i",
    );
    world.set("WALGRAPH_WINDOW_ROWS", 500);
    world.set("WALGRAPH_BATCH_ROWS", 80);
    world
}

/// Accounts are drawn from so few that some transfers of a window depend on each other, and most do not.
fn transfers(count: usize) -> String {
    format!(
        "DO $$ DECLARE a int; b int; t int; BEGIN PERFORM setseed(0.5); FOR i IN 1..{count} LOOP
         a := floor(random() * 400); b := floor(random() * 400);
         INSERT INTO transfer DEFAULT VALUES RETURNING id INTO t;
         UPDATE account SET balance = balance - i WHERE id = a; INSERT INTO line VALUES (DEFAULT, t, a, -i);
         UPDATE account SET balance = balance + i WHERE id = b; INSERT INTO line VALUES (DEFAULT, t, b, i);
         COMMIT; END LOOP; END $$"
    )
}

/// Requires that the graph has only whole transfers, and returns how many. It locks all leases, in their order, so that
/// it looks between two commits.
#[track_caller]
fn whole_transfers(world: &World) -> usize {
    let answer = world.ask(&format!(
        "MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH '{}/' WITH lease ORDER BY lease.id
         SET lease.reach = lease.reach WITH count(*) AS locked
         CALL () {{ MATCH (a:~Account) RETURN sum(a.balance) AS money }}
         RETURN [money,
             COUNT {{ (a:~Account) WHERE a.balance <> reduce(sum = 0, it IN [(a)<--(l:~Line) | l.amount] | sum + it) }},
             COUNT {{ (t:~Transfer) WHERE COUNT {{ (t)<--(:~Line) }} <> 2 }},
             COUNT {{ (:~Transfer) }}]",
        world.name
    ));
    let count = answer.strip_prefix("[0, 0, 0, ").and_then(|rest| rest.strip_suffix(']'));
    count
        .unwrap_or_else(|| panic!("money, wrong balances, broken transfers, transfers: {answer}"))
        .parse()
        .unwrap()
}

#[test]
fn every_commit_of_a_backlog_and_of_its_replays_leaves_whole_transactions() {
    let world = bank();
    world.catch_up();
    world.sql(&transfers(400));
    let position =
        || world.ask(&format!("MATCH (c:_WalgraphCheckpoint {{name: '{}'}}) RETURN c.history", world.name));
    let (mut count, mut has_shared_out) = (0, false);
    for commits in 1.. {
        let (rule, before) = (format!("after_commit={commits}*off->return"), position());
        let output = run(world.command(&["run", "--once"]).env("FAILPOINTS", rule));
        let earlier = std::mem::replace(&mut count, whole_transfers(&world));
        has_shared_out |= count > earlier && count % 100 != 0 && (position() == before || count < 400);
        if output.code != Some(137) {
            output.succeeds();
            break;
        }
    }
    assert!(has_shared_out, "no window was written in several transactions");
    world.assert_equal();
}

#[test]
fn a_replay_that_ends_at_a_signal_leaves_its_last_transaction_whole_and_the_stream_goes_on() {
    let world = bank();
    world.catch_up();
    // The former writer seems to have got past the end of the WAL, so only the signal of the start ends the window.
    world.ask(&format!(
        "MATCH (lease:_WalgraphLease) WHERE lease.id STARTS WITH '{}/' SET lease.reach = {} RETURN count(*)",
        world.name,
        i64::MAX
    ));
    world.sql(&transfers(80));
    let output = run(world.command(&["run", "--once"]).env("FAILPOINTS", "phase_written=return"));
    assert_eq!(output.code, Some(137));
    assert!(whole_transfers(&world) > 0);

    let _daemon = world.start(&[]);
    until("the replay has ended", || whole_transfers(&world) == 80);
    world.wait();
    world.sql(&transfers(1));
    until("a later transfer has arrived", || whole_transfers(&world) == 81);
    world.assert_equal();
}

#[test]
#[cfg(feature = "kafka")]
fn a_sink_that_has_all_partitions_keeps_transactions_whole() {
    let mut world = bank();
    world.use_kafka(None);
    let catch_up = |command| world.run(&[command, "--once"]).succeeds();
    catch_up("capture");
    catch_up("sink");
    world.sql(&transfers(400));
    catch_up("capture");
    let sink = Daemon::spawn(&mut world.command(&["sink"]));
    until("all transfers have arrived", || whole_transfers(&world) == 400);
    assert!(sink.metric("walgraph_batch_rows_count{worker=\"1\"}") > 0.0, "one worker wrote all");
    world.assert_equal();
}
