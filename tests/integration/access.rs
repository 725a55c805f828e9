//! Roles as people have them, what may stand in front of the server, and what must never be printed.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use rustix::process::Signal;
use xtask::{Postgres, Process, client_program, free_port};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Daemon, PATIENCE, World, assert_has, file_with, until};

#[test]
fn a_role_that_owns_some_tables_is_told_what_to_ask_for() {
    let mut world = World::new(&format!(
        "{LIBRARY} CREATE ROLE part LOGIN REPLICATION; GRANT CREATE ON DATABASE app TO part;
         ALTER TABLE author OWNER TO part; ALTER TABLE book OWNER TO part; GRANT SELECT ON tag, book_tag TO part"
    ));
    world.log_in_as("part");
    world.run(&["run"]).fails(1, &["public.tag", "only a role that owns both", "--exclude"]);
    assert_eq!(world.sql("SELECT count(*) FROM pg_publication"), "0");
    world.run(&["run", "--once", "--exclude", "*tag"]).succeeds();
    assert_eq!(world.labels(), "Author\nBook");

    world.sql(&format!("ALTER PUBLICATION {} ADD TABLE tag, book_tag", world.name));
    let _daemon = world.follow();
    world.change("UPDATE tag SET name = name || '!'; UPDATE book SET id = id + 10");
}

#[test]
fn a_managed_service_grants_replication_whatever_the_flags_say() {
    // Such a service decides by itself who may replicate, and shows both flags as false.
    let mut world = World::on(
        Postgres::start(&["allow_system_table_mods=on"]).unwrap(),
        "",
        &format!(
            "CREATE ROLE rds_replication; CREATE ROLE app LOGIN; ALTER DATABASE app OWNER TO app;
             SET ROLE app; {ONE_TABLE} RESET ROLE; ALTER VIEW pg_roles RENAME TO true_roles;
             CREATE VIEW pg_catalog.pg_roles AS
                 SELECT oid, rolname, rolbypassrls, false AS rolsuper, false AS rolreplication FROM true_roles;
             GRANT SELECT ON pg_catalog.pg_roles TO PUBLIC"
        ),
    );
    world.log_in_as("app");
    for command in ["check", "run"] {
        world.run(&[command]).fails(1, &["GRANT \"rds_replication\" TO \"app\";"]);
    }
    world.sql("ALTER ROLE app REPLICATION");
    world.run(&["check"]).succeeds();
    let _daemon = world.follow();
    world.change("DELETE FROM t WHERE id = 1");
}

#[test]
fn a_pooler_is_named_and_its_connections_are_left_as_they_were() {
    let world = World::new(ONE_TABLE);
    let pgbouncer = client_program("pgbouncer").unwrap();
    world.postgres.write("users", "\"postgres\" \"\"").unwrap();
    for ignored in ["", "options,replication"] {
        let port = free_port().unwrap();
        let settings = format!(
            "[databases]\napp = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}
             \nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 1
             \nignore_startup_parameters = {ignored}\n",
            world.postgres.port()
        );
        world.postgres.write("pooler.ini", settings).unwrap();
        let (mut command, log) =
            (world.postgres.program(&pgbouncer), world.postgres.folder().join("pooler.log"));
        let is_up = || TcpStream::connect(("127.0.0.1", port)).is_ok();
        let _pooler = Process::serve(command.arg("pooler.ini"), Signal::KILL, &log, is_up).unwrap();

        let url = format!("postgres://postgres@127.0.0.1:{port}/app");
        for command in ["check", "run", "load"] {
            world.run(&[command, "--source", &url]).fails(1, &["pooler", "PostgreSQL itself"]);
        }
        let mut application = postgres::Client::connect(&url, postgres::NoTls).unwrap();
        assert_eq!(application.query_typed_one("SHOW row_security", &[]).unwrap().get::<_, &str>(0), "on");
    }
}

#[test]
fn no_password_and_no_value_but_a_key_is_ever_printed() {
    let mut world = World::new(
        "CREATE TABLE t (id int PRIMARY KEY, v text, n int); CREATE TABLE made (v text, g text GENERATED ALWAYS AS (v) STORED);
         INSERT INTO t VALUES (1, 'classified', 987654321); CREATE TABLE loose (v text); INSERT INTO loose VALUES ('classified')",
    );
    world.sql("ALTER TABLE made ADD id serial PRIMARY KEY; ALTER TABLE loose REPLICA IDENTITY FULL");
    world.set("WALGRAPH_SOURCE", world.source_url.replace('@', ":hunter2@"));
    world.set("WALGRAPH_GRAPH", world.graph_url.replace("//", "//neo4j:hunter2@"));
    world.set("RUST_LOG", "trace");
    let daemon = world.follow();
    world.ask("MATCH (n:~T|~Loose) SET n.v = 'classified too'");
    let mut printed = world.run(&["verify"]).fails(1, &["public.t (id = 1)", "public.loose"]);
    world.ask("CREATE CONSTRAINT ~_n FOR (n:~T) REQUIRE n.n IS UNIQUE");
    world.sql("INSERT INTO t VALUES (2, 'classified', 987654321); INSERT INTO made VALUES ('classified')");
    for command in [&["wait"][..], &["status"], &["status", "--format", "json"], &["check"], &["plan"]] {
        let output = world.run(command);
        printed += &(output.stdout + &output.stderr);
    }
    printed += &(daemon.log() + &daemon.get("/metrics").1 + &daemon.get("/readyz").1);
    assert_has(&printed, &["the row (id = 2)", "UNWIND $batch.items"]);
    for secret in ["hunter2", "classified", "987654321"] {
        assert_eq!(printed.lines().find(|line| line.contains(secret)), None);
    }
}

#[test]
fn a_role_that_only_reads_follows_a_dbas_publication() {
    let mut world = World::new(&format!(
        "{LIBRARY} CREATE ROLE reader LOGIN; ALTER ROLE reader SET statement_timeout = '1s'; ALTER ROLE reader SET idle_in_transaction_session_timeout = 1"
    ));
    world.log_in_as("reader");
    let grants = [
        "ALTER ROLE \"reader\" REPLICATION;",
        "GRANT SELECT ON \"public\".\"book\" TO \"reader\";",
        "CREATE PUBLICATION",
    ];
    world.run(&["check", "--fix"]).fails(1, &grants);
    world.sql(&format!(
        "ALTER ROLE reader REPLICATION; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader; CREATE PUBLICATION {} FOR TABLE author, book, tag",
        world.name
    ));
    world.run(&["run"]).fails(1, &["ADD TABLE ONLY \"public\".\"book_tag\""]);
    world.sql(&format!("ALTER PUBLICATION {} ADD TABLE book_tag", world.name));
    let daemon = world.follow();
    world.change("UPDATE book SET id = id + 10; ALTER TABLE book ADD n int DEFAULT 1");
    world.assert_verifies();
    world.sql("BEGIN; LOCK book");
    let verify = Daemon::spawn(&mut world.command(&["verify"]));
    let outlasted = "SELECT pg_stat_clear_snapshot(); SELECT 'yes' FROM pg_stat_activity
                     WHERE wait_event_type = 'Lock' AND clock_timestamp() - query_start > '1.5 s'";
    until("a statement has outlasted the role's limit", || world.sql(outlasted).contains("yes"));
    world.sql("COMMIT");
    verify.finish().succeeds();
    daemon.stop();
    assert_has(&world.run(&["drop", "--yes"]).stderr, &["only its owner may drop it"]);
}

#[test]
fn row_level_security_is_never_taken_for_an_empty_table() {
    let mut world = World::on(
        World::cluster(),
        "",
        &format!(
            "CREATE ROLE owner LOGIN REPLICATION; ALTER DATABASE app OWNER TO owner; SET ROLE owner; {ONE_TABLE} RESET ROLE"
        ),
    );
    world.log_in_as("owner");
    world.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
    for command in ["run", "load"] {
        world.run(&[command]).fails(1, &["public.t", "row-level security", "BYPASSRLS"]);
    }
    world.sql("ALTER TABLE t NO FORCE ROW LEVEL SECURITY");
    let _daemon = world.follow();
    world.sql("ALTER TABLE t FORCE ROW LEVEL SECURITY, ADD n int DEFAULT 1");
    world.wait();
    assert_eq!((world.count("(:~T)"), &world.json("status")["tables"][0]["state"]), (2, &"held".into()));
    world.change("ALTER ROLE owner BYPASSRLS");
}

#[test]
fn only_a_role_that_may_replicate_can_have_tables_read_again_and_only_those_that_it_names() {
    let (mut world, daemon) = World::following(&format!(
        "{ONE_TABLE} CREATE TABLE u (id int PRIMARY KEY); CREATE ROLE visitor LOGIN; CREATE ROLE operator LOGIN REPLICATION"
    ));
    let prefix = format!("walgraph.{}", world.name);
    let request =
        format!(r#"SELECT pg_logical_emit_message(true, '{prefix}', '{{"repair":[],"everything":true}}')"#);
    let ticket = format!(
        "DO $$ BEGIN EXECUTE format('COMMENT ON LARGE OBJECT %s IS %L', lo_create(0), '{prefix} ' || pg_current_xact_id()::xid::text); END $$"
    );
    world.sql(&format!("SET LOCAL ROLE visitor; {request}"));
    world.sql(&format!("SET LOCAL ROLE visitor; {ticket}; {request}"));
    world.wait();
    assert_eq!(daemon.log().matches("ignoring a request").count(), 2);
    assert!(!daemon.log().contains("will be read again"));
    world.sql("SELECT lo_unlink(oid) FROM pg_largeobject_metadata");
    daemon.stop();

    world.log_in_as("visitor");
    world.run(&["reread"]).fails(1, &["REPLICATION"]);
    world.log_in_as("operator");
    world.run(&["reread", "--include", "v"]).fails(2, &["none of the followed tables"]);
    assert_has(&world.run(&["reread", "--include", "t"]).succeeds(), &["public.t will be read again"]);
    world.log_in_as("postgres");
    let log = world.run(&["run", "--once"]).stderr;
    assert!(log.contains("public.t will be read again") && !log.contains("public.u will"), "{log}");
    assert_eq!(world.sql("SELECT count(*) FROM pg_largeobject_metadata"), "0");
}

#[test]
fn a_password_in_a_file_can_be_rotated_also_if_the_file_is_late() {
    let mut world = World::new(&format!("{ONE_TABLE} CREATE ROLE app LOGIN SUPERUSER PASSWORD 'first'"));
    let rules = "host all app 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust";
    world.postgres.write("data/pg_hba.conf", rules).unwrap();
    world.restart_source(&[]);
    let file = file_with("wrong");
    world.log_in_as("app");
    world.set("WALGRAPH_SOURCE_PASSWORD_FILE", file.path().display());
    world.run(&["run"]).fails(1, &["password authentication failed"]);
    std::fs::write(&file, "first").unwrap();
    let daemon = world.follow();

    world.sql("ALTER ROLE app PASSWORD 'second'");
    world.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'");
    daemon.await_log("password authentication failed");
    std::fs::write(&file, "second").unwrap();
    world.change("UPDATE t SET v = 'rotated'");
}

#[test]
fn clients_that_send_half_a_request_use_up_neither_the_daemons_files_nor_its_probes() {
    let world = World::new(ONE_TABLE);
    let (walgraph, mut limited) = (world.command(&[]), Command::new("sh"));
    limited.args(["-c", r#"ulimit -n 256 && exec "$0" run"#]).arg(walgraph.get_program());
    let daemon = Daemon::spawn(limited.envs(walgraph.get_envs().map(|(name, value)| (name, value.unwrap()))));
    let (address, mut clients) = (daemon.address(), Vec::new());
    for _ in 0..300 {
        clients.push(TcpStream::connect(&address).unwrap());
        let _ = clients.last().unwrap().write_all(b"GET /healthz HTTP/1.1\r\nHost:");
    }
    assert_eq!(daemon.get("/healthz").0, 200);
    world.change("UPDATE t SET v = 'beside them'");
    // The last one is not among the oldest, so only its time limit ends it.
    let mut last = clients.pop().unwrap();
    last.set_read_timeout(Some(PATIENCE)).unwrap();
    last.read_to_end(&mut Vec::new()).unwrap();
}
