//! Addresses as people write them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use xtask::{Neo4j, Neo4jOptions, free_port};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, run, until, walgraph};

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
    let lines = format!("other:*:*:owner:wrong\n127.0.0.1:{port}:*:owner:{escaped}\n");
    fs::write(&pgpass, [b"# in Latin-1: caf\xe9\n", lines.as_bytes()].concat()).unwrap();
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
        ("--source", format!("{}?options=-cwork_mem%3Dlots", world.source_url), 1, "\"work_mem\""),
        ("--source", format!("{}?options=-cno_such%3D1", world.source_url), 1, "PGOPTIONS"),
        ("--source", format!("{}?sslmode=require", world.source_url), 1, "does not support TLS"),
        (
            "--graph",
            format!("bolt://me:hunter2@127.0.0.1:{closed}"),
            1,
            "cannot connect to Neo4j at bolt://127.0.0.1",
        ),
        (
            "--source",
            world.graph_url.replace("bolt://", "postgres://me:hunter2@"),
            1,
            "cannot connect to PostgreSQL",
        ),
        ("--graph", format!("bolt://127.0.0.1:{}", world.postgres.port()), 1, "cannot connect to Neo4j"),
        ("--graph", world.graph_url.replace("bolt", "bolt+s"), 1, "+s only if it has TLS"),
        ("--graph", "127.0.0.1:7687".into(), 2, "does not start with bolt://"),
        ("--graph", "http://me:hunter2@127.0.0.1:7474".into(), 2, "HTTP address"),
        ("--graph", format!("{}/nope", world.graph_url), 1, "nope"),
    ];
    for (flag, address, code, expected) in mistakes {
        let printed = world.run(&["run", "--once", flag, &address]).fails(code, &[expected, "remedy:"]);
        assert!(!printed.contains("hunter2"), "{printed}");
    }
    // The daemon waits for a server, and says so once.
    let daemon = world.start(&["--graph", &format!("bolt://127.0.0.1:{closed}")]);
    until("it has tried often", || daemon.metric("walgraph_errors_total{kind=\"unreachable\"}") > 3.0);
    assert_eq!(daemon.log().matches("cannot connect to Neo4j").count(), 1);

    run(&mut walgraph(&["run"])).fails(2, &["--source"]);
    run(&mut walgraph(&["run", "--source", &world.source_url])).fails(2, &["--graph"]);
}

#[test]
fn the_graph_takes_credentials_routing_and_a_database() {
    let options = Neo4jOptions { http: true, password: Some(PASSWORD), ..Neo4jOptions::default() };
    let neo4j = Neo4j::start(&options).unwrap();
    let mut world = World::new(ONE_TABLE);
    world.use_graph(&neo4j.url(), PASSWORD);
    world.graph_url.clear();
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
    // Bolt's ROUTE is not for each transaction to send, so a second one would stall for good.
    world.graph_url = url.clone();
    let (proxy, proxied) = world.graph_proxy();
    proxy.stall_at(&[&b"\xb3\x66"[..]; 2]);
    world.set("NEO4J_PASSWORD", PASSWORD);
    world.set("WALGRAPH_TIMEOUT_SECONDS", 20);
    let output = world.run(&["verify", "--graph", &proxied.replace("bolt", "neo4j")]);
    assert!(!output.stderr.contains("directly"), "{}", output.stderr);
    output.succeeds();
    world.variables.clear();

    for scheme in ["bolt", "neo4j"] {
        world.run(&["run", "--graph", &url.replace("bolt", scheme)]).fails(1, &["NEO4J_PASSWORD"]);
    }
    let http_port = neo4j.query_url().replace("http", "bolt").replace("/db/neo4j/query/v2", "");
    world.run(&["run", "--graph", &http_port]).fails(1, &["not its HTTP port"]);
}

#[test]
fn instances_that_start_together_on_an_empty_graph_all_load() {
    let worlds = [(); 4].map(|()| World::new(ONE_TABLE));
    let left = worlds[0].ask("SHOW CONSTRAINTS YIELD name RETURN 'DROP CONSTRAINT ' + name");
    worlds[0].graph.run_together(left.lines());
    // Each makes the constraints that they share, and may find another's half made.
    for _ in 0..12 {
        for daemon in worlds.each_ref().map(|world| world.start(&["--once"])) {
            daemon.finish().succeeds();
        }
        for world in &worlds {
            world.assert_equal();
            world.run(&["drop", "--yes", "--data"]).succeeds();
        }
        assert_eq!(worlds[0].ask("SHOW CONSTRAINTS YIELD name RETURN count(*)"), "0");
    }
}
