//! `check`, `wait`, `status`, `drop`, completions and man pages.

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Daemon, World, assert_has, run, until, walgraph};

const UNSAFE_TABLES: &str = "
    CREATE TABLE no_key (v int);
    CREATE TABLE only_unique (v int NOT NULL UNIQUE);
    CREATE TABLE deferred (v int PRIMARY KEY DEFERRABLE);
    CREATE TABLE blind (v int PRIMARY KEY); ALTER TABLE blind REPLICA IDENTITY NOTHING;
    INSERT INTO no_key VALUES (1); INSERT INTO only_unique VALUES (1); INSERT INTO deferred VALUES (1); INSERT INTO blind VALUES (1);";

const UPDATES: &str = "UPDATE no_key SET v = v + 1; UPDATE only_unique SET v = v + 1; UPDATE deferred SET v = v + 1; UPDATE blind SET v = v + 1";

#[test]
fn unsafe_tables_are_refused_before_anything_is_changed() {
    let world = World::new(&format!("{ONE_TABLE} {UNSAFE_TABLES}"));
    let named = ["public.no_key", "public.only_unique", "public.deferred", "public.blind"];
    let printed = world.run(&["run"]).fails(1, &named);
    assert_has(&printed, &["primary key", "REPLICA IDENTITY", "check --fix", "--exclude"]);
    assert_eq!(world.publications_and_slots(), 0);
    assert_eq!((world.labels(), world.constraints()), (String::new(), String::new()));
    assert_eq!(world.json("status")["phase"], "empty");

    let fixes = [
        "\"no_key\" REPLICA IDENTITY FULL",
        "\"only_unique\" REPLICA IDENTITY FULL",
        "\"blind\" REPLICA IDENTITY DEFAULT",
    ];
    world.run(&["check"]).fails(1, &fixes);
    assert_has(&world.run(&["check", "--fix"]).succeeds(), &fixes);
    let _daemon = world.follow();
    world.change(UPDATES);
}

#[test]
fn excluded_tables_are_not_published() {
    let world = World::new(&format!("{ONE_TABLE} {UNSAFE_TABLES}"));
    world.run(&["run", "--once", "--include", "t"]).succeeds();
    world.sql(UPDATES);
    assert_eq!(world.labels(), "T");
}

#[test]
fn wait_may_come_before_the_slot_and_gives_up_in_time() {
    let world = World::new(ONE_TABLE);
    world.run(&["wait", "--timeout", "2"]).fails(1, &["has not caught up within 2s"]);
    let wait = Daemon::spawn(&mut world.command(&["wait"]));
    wait.await_log("waiting: no walgraph named");
    let daemon = world.start(&[]);
    wait.finish().succeeds();
    world.assert_equal();

    world.change("SET LOCAL synchronous_commit = off; INSERT INTO t VALUES (3, 'not flushed yet')");
    daemon.stop();
    world.sql("DELETE FROM t");
    world.run(&["wait", "--timeout", "1"]).fails(1, &["has not caught up"]);
}

#[test]
fn status_tells_position_and_lag() {
    let (world, daemon) = World::following(LIBRARY);
    until("the lag is 0", || world.json("status")["lag_bytes"] == 0);
    let status = world.json("status");
    assert_eq!((&status["phase"], &status["slot"]["active"]), (&"following".into(), &true.into()));
    assert_eq!(status["tables"].as_array().unwrap().len(), 4);

    daemon.stop();
    world.await_release();
    world.sql("UPDATE book SET title = 'later'");
    let status = world.json("status");
    assert_eq!(status["phase"], "stopped");
    assert!(
        status["lag_bytes"].as_u64().unwrap() > 0 && status["lag_seconds"].as_f64().unwrap() > 0.0,
        "{status}"
    );
    assert_has(
        &world.run(&["status"]).succeeds(),
        &["stopped", status["position"].as_str().unwrap(), "not in use"],
    );
}

#[test]
fn drop_keeps_the_data_unless_told_otherwise() {
    let (world, daemon) = World::following(&format!(
        "{LIBRARY} CREATE TABLE bag (v int); INSERT INTO bag VALUES (1); SET session_replication_role = replica;
         INSERT INTO book VALUES (4, 'orphan', 9); INSERT INTO book_tag VALUES (9, 'old')"
    ));
    world.ask("MATCH (b:~Book {id: 1}) CREATE (b)-[:USER_LINK]->(:UserLabel {user_of: '~'})");
    world.run(&["drop"]).fails(2, &["--yes"]);
    world.run(&["drop", "--yes"]).fails(1, &["is running", "stop it"]);
    daemon.stop();

    world.run(&["drop", "--yes"]).succeeds();
    assert_eq!(world.publications_and_slots(), 0);
    let bookkeeping = format!(
        "(n) WHERE n.name = '{0}' OR n.id STARTS WITH '{0}' OR labels(n)[0] CONTAINS '{0}'
         OR (labels(n)[0] STARTS WITH '~' AND any(key IN keys(n) WHERE key STARTS WITH '_walgraph'))",
        world.name
    );
    assert_eq!(world.count(&bookkeeping), 0);
    // The join row that waited and the orphan's marker were bookkeeping, and would now be missing.
    world.sql("DELETE FROM book_tag WHERE book_id = 9");
    world.ask("MATCH (n:~Book {id: 4}) SET n._walgraph_waiting_AUTHOR = true");
    world.assert_equal();
    world.ask("MATCH (n:~Book {id: 4}) REMOVE n._walgraph_waiting_AUTHOR");
    world.run(&["drop", "--yes"]).succeeds();

    world.run(&["drop", "--yes", "--data"]).succeeds();
    assert_eq!(world.labels(), "");

    world.catch_up();
    world.run(&["drop", "--yes"]).succeeds();
    world.run(&["run", "--once", "--resync"]).succeeds();
    world.run(&["drop", "--yes", "--data"]).succeeds();
    assert_eq!(
        (world.labels(), world.constraints(), world.count(&bookkeeping)),
        (String::new(), String::new(), 0)
    );
    assert_eq!(world.count("(:UserLabel {user_of: '~'})"), 1);
}

#[test]
fn drop_frees_the_source_even_if_the_graph_is_gone() {
    let world = World::new(ONE_TABLE);
    world.catch_up();
    let (proxy, url) = world.graph_proxy();
    proxy.cut();
    world.run(&["drop", "--yes", "--graph", &url]).fails(
        1,
        &["Removed the slot", "walgraph's objects are removed from the source, but not from the graph"],
    );
    assert_eq!(world.sql("SELECT count(*) FROM pg_replication_slots"), "0");
}

#[test]
fn status_tells_what_it_can_while_a_server_is_down() {
    let world = World::new(LIBRARY);
    world.catch_up();
    world.await_release();
    let ((graph, graph_url), (source, source_url)) = (world.graph_proxy(), world.source_proxy());
    graph.cut();
    source.cut();
    world
        .run(&["status", "--graph", &graph_url])
        .fails(1, &["cannot connect to Neo4j", "not in use, keeping"]);
    world
        .run(&["status", "--source", &source_url])
        .fails(1, &["PostgreSQL", "Remedy", "4, of which 0 out of sync"]);
}

#[test]
fn status_believes_only_the_daemon_of_its_own_database() {
    let (world, daemon) = World::following(ONE_TABLE);
    let (mut other, listen) = (World::new(ONE_TABLE), daemon.address());
    other.name = world.name.clone();
    let (graph, graph_url) = other.graph_proxy();
    graph.cut();
    let stranger = other.start(&["--graph", &graph_url]);
    stranger.await_log("cannot connect");

    assert_has(
        &world.run(&["status", "--listen", &listen]).succeeds(),
        &[&format!("http://{listen}/"), "Throughput"],
    );
    let printed = world.run(&["status", "--listen", &stranger.address()]).succeeds();
    assert_has(&printed, &["following", "running, but not at"]);
    assert!(!printed.contains("cannot connect"), "{printed}");
}

#[test]
fn completions_and_man_pages_need_no_server() {
    for shell in ["bash", "zsh", "fish"] {
        assert_has(
            &run(&mut walgraph(&["completions", shell])).succeeds(),
            &["verify", "resync", "label-prefix"],
        );
    }
    let script = run(&mut walgraph(&["completions", "bash"])).succeeds()
        + "COMP_WORDS=(walgraph run --res) COMP_CWORD=2; _walgraph walgraph --res run; echo $COMPREPLY";
    assert_eq!(run(std::process::Command::new("bash").args(["-c", &script])).succeeds(), "--resync\n");

    assert_has(
        &run(&mut walgraph(&["man"])).succeeds(),
        &[".TH walgraph 1", "walgraph\\-verify(1)", "Exit status"],
    );
    let folder = tempfile::tempdir().unwrap();
    run(walgraph(&["man", "--dir"]).arg(folder.path().join("man1"))).succeeds();
    assert_has(
        &std::fs::read_to_string(folder.path().join("man1/walgraph-verify.1")).unwrap(),
        &["\\-\\-repair"],
    );
    let to_a_full_disk = concat!("exec '", env!("CARGO_BIN_EXE_walgraph"), "' man > /dev/full");
    run(std::process::Command::new("sh").args(["-c", to_a_full_disk]).env_clear())
        .fails(1, &["No space left"]);
    run(&mut walgraph(&["man", "--dir", "/dev/null/man1"])).fails(1, &["cannot write to /dev/null/man1"]);
}

#[test]
fn a_start_on_the_wrong_database_is_warned_of_and_can_be_undone() {
    let world = World::new(LIBRARY);
    let [wrong, right] = ["postgres", "app"].map(|database| world.postgres.url(database));
    let first = world.run(&["run", "--once", "--source", &wrong]);
    assert_has(&first.stderr, &["the database postgres has no tables", "--source"]);
    first.succeeds();
    world
        .run(&["run", "--once", "--resync", "--source", &right])
        .fails(1, &["the database postgres", "walgraph drop"]);
    world.run(&["drop", "--yes", "--source", &wrong]).succeeds();
    world.sql("CREATE DATABASE again");
    let again = world.postgres.url("again");
    world.run(&["load", "--source", &again]).succeeds();
    for statement in ["DROP DATABASE again WITH (FORCE)", "CREATE DATABASE again"] {
        world.sql(statement);
    }
    world.run(&["load", "--source", &again]).fails(1, &["has been dropped and made again", "--resync"]);
    world.run(&["load", "--source", &right, "--resync"]).succeeds();
    world.catch_up();

    // Its data stays, and is in the way of the next start.
    world.run(&["drop", "--yes"]).succeeds();
    let refusal = world.run(&["run", "--once"]).fails(1, &["public.author", "public.book", "deletes"]);
    assert_eq!(refusal.matches("--resync").count(), 1, "{refusal}");
}
