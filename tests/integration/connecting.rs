//! Addresses as people write them, and roles as people have them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use xtask::{Neo4j, Neo4jOptions, Postgres, free_port};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Graph, World, assert_has, run, walgraph};

const PASSWORD: &str = "p@ss:w/rd '#%";
const ENCODED: &str = "p%40ss%3Aw%2Frd%20'%23%25";

/// The role `owner` has the tables and needs a password.
fn with_passwords() -> World {
    let mut world = World::new(&format!(
        "CREATE ROLE owner LOGIN REPLICATION PASSWORD $${PASSWORD}$$; ALTER DATABASE app OWNER TO owner; SET ROLE owner; {LIBRARY}"
    ));
    let rules = "host all postgres all trust\nlocal all all scram-sha-256\nhost all all all scram-sha-256\n";
    fs::write(world.postgres.folder().join("data/pg_hba.conf"), rules).unwrap();
    world.restart_source(&["listen_addresses=127.0.0.1,::1"]);
    world
}

#[test]
fn the_source_is_given_as_libpq_takes_it() {
    let world = with_passwords();
    let (port, closed, socket) =
        (world.postgres.port().to_string(), free_port().unwrap(), world.postgres.folder().display());
    let home = tempfile::tempdir().unwrap();
    let (pgpass, secret) = (home.path().join(".pgpass"), home.path().join("secret"));
    let escaped = PASSWORD.replace(':', "\\:");
    fs::write(&pgpass, format!("# a comment\nother:*:*:owner:wrong\n127.0.0.1:{port}:*:owner:{escaped}\n"))
        .unwrap();
    fs::set_permissions(&pgpass, fs::Permissions::from_mode(0o600)).unwrap();
    fs::write(&secret, format!("{PASSWORD}\r\n")).unwrap();

    let plain = format!("postgres://owner@127.0.0.1:{port}/app");
    let all = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "owner"),
        ("PGDATABASE", "app"),
        ("PGPASSWORD", PASSWORD),
    ];
    let ways: [(String, &[(&str, &str)]); 8] = [
        (format!("postgresql://owner:{ENCODED}@localhost:{port}/app?application_name=x&sslmode=prefer"), &[]),
        (
            format!(
                "host=127.0.0.1 port = {port} dbname=app user=owner password='{}'",
                PASSWORD.replace('\'', "\\'")
            ),
            &[],
        ),
        (format!("postgres://owner:{ENCODED}@[::1]:{port}/app"), &[]),
        (format!("postgres:///app?host={socket}&port={port}&user=owner&password={ENCODED}"), &[]),
        (format!("postgres://owner:{ENCODED}@127.0.0.1:{closed},127.0.0.1:{port}/app"), &[]),
        (String::new(), &all),
        (plain.clone(), &[("HOME", home.path().to_str().unwrap())]),
        (plain.clone(), &[("WALGRAPH_SOURCE_PASSWORD_FILE", secret.to_str().unwrap())]),
    ];
    for (round, (source, variables)) in ways.into_iter().enumerate() {
        world.sql(&format!("UPDATE book SET title = '{round}'"));
        run(world.command(&["run", "--once", "--source", &source]).envs(variables.iter().copied()))
            .succeeds();
        world.assert_equal();
    }
    world.run(&["run", "--source", &plain]).fails(1, &["asks for a password", "PGPASSWORD"]);
    let wrong = world
        .run(&["run", "--source", &plain.replace('@', ":hunter2@")])
        .fails(1, &["password authentication failed"]);
    assert!(!wrong.contains("hunter2"));
}

#[test]
fn wrong_addresses_are_named_without_their_password() {
    let world = World::new(ONE_TABLE);
    let closed = free_port().unwrap();
    let mistakes = [
        (
            "--source",
            format!("postgres://me:hunter2@127.0.0.1:{closed}/app"),
            1,
            "cannot connect to PostgreSQL at 127.0.0.1",
        ),
        ("--source", world.postgres.url("nope"), 1, "database \"nope\" does not exist"),
        ("--source", "mysql://me:hunter2@127.0.0.1/app".into(), 2, "postgres://"),
        ("--source", "postgres://me:hunter2/x@127.0.0.1/app".into(), 2, "%2F"),
        ("--source", format!("{}?sslmod=disable", world.source_url), 2, "did you mean `sslmode`"),
        ("--source", format!("{}?sslmode=require", world.source_url), 1, "does not support TLS"),
        (
            "--graph",
            format!("bolt://me:hunter2@127.0.0.1:{closed}"),
            1,
            "cannot connect to Neo4j at bolt://127.0.0.1",
        ),
        ("--graph", "http://me:hunter2@127.0.0.1:7474".into(), 2, "HTTP address"),
        ("--graph", format!("{}/nope", world.graph_url), 1, "nope"),
    ];
    for (flag, address, code, expected) in mistakes {
        let printed = world.run(&["run", "--once", flag, &address]).fails(code, &[expected, "remedy:"]);
        assert!(!printed.contains("hunter2"), "{printed}");
    }
    run(&mut walgraph(&["run"])).fails(2, &["--source"]);
    run(&mut walgraph(&["run", "--source", &world.source_url])).fails(2, &["--graph"]);
}

#[test]
fn the_graph_takes_credentials_routing_and_a_database() {
    let options = Neo4jOptions { http: true, password: Some(PASSWORD), ..Neo4jOptions::default() };
    let neo4j = Neo4j::start(&options).unwrap();
    let mut world = World::new(ONE_TABLE);
    (world.graph, world.graph_url) = (Graph::connect(&neo4j.url(), PASSWORD), String::new());
    let secret = tempfile::NamedTempFile::new().unwrap();
    fs::write(&secret, format!("{PASSWORD}\n")).unwrap();

    let url = neo4j.url();
    let ways: [(String, &[(&str, &str)]); 4] = [
        (url.replace("//", &format!("//neo4j:{ENCODED}@")), &[]),
        (url.replace("bolt://", &format!("neo4j://neo4j:{ENCODED}@")) + "/neo4j", &[]),
        (String::new(), &[("NEO4J_URI", &url), ("NEO4J_USERNAME", "neo4j"), ("NEO4J_PASSWORD", PASSWORD)]),
        (url.replace("bolt", "neo4j"), &[("WALGRAPH_GRAPH_PASSWORD_FILE", secret.path().to_str().unwrap())]),
    ];
    for (round, (graph, variables)) in ways.into_iter().enumerate() {
        world.sql(&format!("UPDATE t SET v = '{round}'"));
        run(world.command(&["run", "--once", "--graph", &graph]).envs(variables.iter().copied())).succeeds();
        world.assert_equal();
    }
    for scheme in ["bolt", "neo4j"] {
        world.run(&["run", "--graph", &url.replace("bolt", scheme)]).fails(1, &["NEO4J_PASSWORD"]);
    }
    let http_port = neo4j.query_url().replace("http", "bolt").replace("/db/neo4j/query/v2", "");
    world.run(&["run", "--graph", &http_port]).fails(1, &["not its HTTP port"]);
}

#[test]
fn a_role_that_only_reads_follows_a_dbas_publication() {
    let mut world = World::new(&format!(
        "{LIBRARY} CREATE ROLE reader LOGIN; ALTER ROLE reader SET statement_timeout = '1s'; ALTER ROLE reader SET idle_in_transaction_session_timeout = 1"
    ));
    world.set("WALGRAPH_SOURCE", world.source_url.replace("//postgres", "//reader"));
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
    daemon.stop();
    assert_has(&world.run(&["drop", "--yes"]).stderr, &["only its owner may drop it"]);
}

#[test]
fn row_level_security_is_never_taken_for_an_empty_table() {
    let mut world = World::on(
        Postgres::start(&[]).unwrap(),
        "",
        &format!(
            "CREATE ROLE owner LOGIN REPLICATION; ALTER DATABASE app OWNER TO owner; SET ROLE owner; {ONE_TABLE} RESET ROLE"
        ),
    );
    world.set("WALGRAPH_SOURCE", world.source_url.replace("//postgres", "//owner"));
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
