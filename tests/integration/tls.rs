//! TLS to both servers. For the source, psql is the judge of what each address should do.

use std::fs;
use std::process::Command;

use xtask::{Neo4j, Neo4jOptions, client_program};

use crate::support::samples::ONE_TABLE;
use crate::support::{Authority, World, run};

/// The roles are named for how they log in.
const RULES: &str = "host all postgres all trust
    hostssl all scram all scram-sha-256
    hostssl all md5 all md5
    hostssl all certified all cert
    hostnossl all plain all password";

fn secured(authority: &Authority, certificate: &str) -> World {
    let mut world = World::new(&format!(
        "{ONE_TABLE} CREATE ROLE scram SUPERUSER LOGIN PASSWORD 'pass\u{a0}word'; CREATE ROLE certified SUPERUSER LOGIN;
         SET password_encryption = md5; CREATE ROLE md5 SUPERUSER LOGIN PASSWORD 'pass\u{a0}word';
         CREATE ROLE plain SUPERUSER LOGIN PASSWORD 'pass\u{a0}word'"
    ));
    world.postgres.write("data/pg_hba.conf", RULES).unwrap();
    serve(&mut world, authority, certificate);
    world
}

fn serve(world: &mut World, authority: &Authority, certificate: &str) {
    for (name, file) in [("server.crt", ".crt"), ("server.key", ".key")] {
        world
            .postgres
            .write(&format!("data/{name}"), authority.read(&format!("{certificate}{file}")))
            .unwrap();
    }
    world.postgres.write("data/ca.crt", authority.read("ca.crt")).unwrap();
    world.restart_source(&["ssl=on", "ssl_ca_file=ca.crt"]);
}

/// `refusal` is part of walgraph's message, or empty if both kinds of connection must work.
#[track_caller]
fn assert_like_psql(world: &World, authority: &Authority, options: &str, refusal: &str) {
    let folder = authority.path("");
    let source = format!(
        "hostaddr=127.0.0.1 host=db.example.org port={} dbname=app user=scram password='pass\u{a0}word' {options}",
        world.postgres.port()
    );
    let mut psql = Command::new(client_program("psql").unwrap());
    psql.args(["-X", "-w", "-c", "", &source]).env_clear().env("HOME", &folder).current_dir(&folder);
    assert_eq!(psql.output().unwrap().status.success(), refusal.is_empty(), "psql differs on {options}");

    let mut check = world.command(&["check", "--source", &source]);
    let output = run(check.env_remove("WALGRAPH_GRAPH").env("HOME", &folder).current_dir(&folder));
    let is_right = match refusal {
        "" => output.code == Some(0),
        _ => output.code != Some(0) && output.stderr.contains(refusal) && output.stderr.contains("remedy:"),
    };
    assert!(is_right, "{options}: {output:?}");
}

#[test]
fn sslmode_and_sslrootcert_mean_what_they_do_in_libpq() {
    let (authority, stranger) = (Authority::named("ours"), Authority::named("theirs"));
    authority.issue(
        "server",
        "ignored.example.org",
        Some("DNS:db.example.org,DNS:*.pool.example.org,IP:127.0.0.1"),
    );
    fs::write(authority.path("unknown.crt"), stranger.read("ca.crt")).unwrap();
    let mut world = secured(&authority, "server");
    for (options, refusal) in [
        ("", ""),
        ("sslmode=allow", ""),
        ("sslmode=disable", "no pg_hba.conf entry"),
        ("sslmode=prefer user=plain", ""),
        ("sslmode=prefer user=plain sslrootcert=unknown.crt", ""),
        ("sslmode=prefer sslrootcert=unknown.crt", "not trusted"),
        ("sslmode=require user=md5", ""),
        ("sslmode=require user=plain", "no pg_hba.conf entry"),
        ("sslmode=require password=wrong", "password authentication failed"),
        ("sslmode=require sslrootcert=ca.crt host=wrong.example.org", ""),
        ("sslmode=require sslrootcert=unknown.crt", "not trusted"),
        ("sslmode=verify-ca", "no authority"),
        ("sslmode=verify-ca sslrootcert=ca.crt host=wrong.example.org", ""),
        ("sslmode=verify-ca sslrootcert=unknown.crt", "not trusted"),
        ("sslmode=verify-full", "no authority"),
        ("sslmode=verify-full sslrootcert=absent.crt", "absent.crt: No such file"),
        ("sslmode=verify-full sslrootcert=ca.key", "PEM"),
        ("sslmode=verify-full sslrootcert=ca.crt", ""),
        ("sslmode=verify-full sslrootcert=ca.crt host=127.0.0.1", ""),
        ("sslmode=verify-full sslrootcert=ca.crt host=a.pool.example.org", ""),
        (
            "sslmode=verify-full sslrootcert=ca.crt host=wrong.example.org",
            "not for the host name wrong.example.org",
        ),
        ("sslmode=verify-full sslrootcert=ca.crt host=ignored.example.org", "not for the host name"),
        ("sslmode=verify-full sslrootcert=unknown.crt", "not trusted"),
        ("channel_binding=require", ""),
        ("channel_binding=require user=md5", "channel binding"),
    ] {
        assert_like_psql(&world, &authority, options, refusal);
    }

    let public = format!("postgres://postgres@127.0.0.1:{}/app?sslrootcert=system", world.postgres.port());
    world.run(&["run", "--source", &public]).fails(1, &["not trusted"]);
    world.set("SSL_CERT_FILE", authority.path("ca.crt").display());
    let _daemon = world.start(&["--source", &public]);
    world.wait();
    world.change("INSERT INTO t SELECT i, repeat('x', 1000) FROM generate_series(3, 1000) i");
    let encrypted = "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_replication USING (pid)";
    assert_eq!(world.sql(encrypted), "t");
}

#[test]
fn certificates_that_are_made_as_in_postgresqls_manual_work() {
    let (authority, stranger) = (Authority::named("ours"), Authority::named("db.example.org"));
    authority.issue("server", "db.example.org", None);
    authority.issue("client", "certified", None);
    authority.openssl("pkey -in client.key -aes256 -passout pass:phrase -out locked.key");
    stranger.issue("client", "certified", None);
    let foreign = format!("sslcert={0}client.crt sslkey={0}client.key", stranger.path("").display());
    let mut world = secured(&authority, "server");
    for (options, refusal) in [
        ("", "client certificate"),
        ("sslcert=client.crt sslkey=client.key", ""),
        ("sslcert=client.crt sslkey=client.key host=wrong.example.org", "not for the host name"),
        ("sslcert=client.crt sslkey=locked.key sslpassword=phrase", ""),
        ("sslcert=client.crt sslkey=locked.key sslpassword=wrong", "sslpassword"),
        ("sslcert=client.crt sslkey=server.key", "the key of sslcert"),
        (&foreign, "an authority that the server trusts"),
    ] {
        let options = format!("user=certified sslmode=verify-full sslrootcert=ca.crt {options}");
        assert_like_psql(&world, &authority, &options, refusal);
    }

    // A certificate that signs itself, and the files in their usual places.
    ["crt", "key"].iter().for_each(|it| {
        _ = fs::copy(stranger.path(&format!("ca.{it}")), authority.path(&format!("own.{it}"))).unwrap()
    });
    serve(&mut world, &authority, "own");
    fs::create_dir(authority.path(".postgresql")).unwrap();
    for (from, to) in
        [("own.crt", "root.crt"), ("client.crt", "postgresql.crt"), ("client.key", "postgresql.key")]
    {
        fs::copy(authority.path(from), authority.path(".postgresql").join(to)).unwrap();
    }
    assert_like_psql(&world, &authority, "user=certified sslmode=verify-full", "");
}

#[test]
fn the_graph_is_reached_over_tls_with_a_client_certificate() {
    let (authority, stranger) = (Authority::named("ours"), Authority::named("theirs"));
    authority.issue("server", "graph", Some("IP:127.0.0.1"));
    authority.issue("client", "walgraph", Some("DNS:walgraph"));
    fs::create_dir(authority.path("trusted")).unwrap();
    fs::copy(authority.path("ca.crt"), authority.path("trusted/ca.crt")).unwrap();
    let policy =
        ["enabled=true", "private_key=server.key", "public_certificate=server.crt", "client_auth=REQUIRE"];
    let mut settings = policy.map(|it| format!("dbms.ssl.policy.bolt.{it}")).to_vec();
    settings.push(format!("dbms.ssl.policy.bolt.base_directory={}", authority.path("").display()));
    // The test's own questions go without it.
    settings.push("server.bolt.tls_level=OPTIONAL".into());
    let neo4j =
        Neo4j::start(&Neo4jOptions { settings, password: Some("password"), ..Neo4jOptions::default() })
            .unwrap();
    let mut world = World::new(ONE_TABLE);
    world.use_graph(&neo4j.url(), "password");
    world.set("NEO4J_PASSWORD", "password");
    world.set("WALGRAPH_GRAPH_CERT_FILE", authority.path("client.crt").display());
    world.set("WALGRAPH_GRAPH_KEY_FILE", authority.path("client.key").display());

    let attempt = |world: &World, server: &str, variables: &[(&str, &std::path::PathBuf)]| {
        let graph = format!("{server}:{}", neo4j.port());
        run(world.command(&["run", "--once", "--graph", &graph]).envs(variables.iter().copied()))
    };
    let (ours, theirs, key) = (authority.path("ca.crt"), stranger.path("ca.crt"), authority.path("ca.key"));
    for (server, variables) in [
        ("bolt+s://127.0.0.1", &[("WALGRAPH_GRAPH_CA_FILE", &ours)][..]),
        ("neo4j+s://127.0.0.1", &[("WALGRAPH_GRAPH_CA_FILE", &ours)]),
        ("bolt+s://127.0.0.1", &[("SSL_CERT_FILE", &ours)]),
        ("bolt+ssc://localhost", &[]),
    ] {
        world.sql("UPDATE t SET v = v || '!'");
        let output = attempt(&world, server, variables);
        assert!(!output.stderr.contains("WARN"), "{}", output.stderr);
        output.succeeds();
        world.assert_equal();
    }
    let with = |world: &World, server, file| attempt(world, server, &[("WALGRAPH_GRAPH_CA_FILE", file)]);
    for scheme in ["bolt+s://127.0.0.1", "neo4j+s://127.0.0.1"] {
        with(&world, scheme, &theirs).fails(1, &["UnknownIssuer", "graph_ca_file"]);
    }
    with(&world, "bolt+s://localhost", &ours).fails(1, &["not valid for name", "localhost"]);
    with(&world, "bolt://127.0.0.1", &ours).fails(2, &["bolt+s://"]);
    with(&world, "bolt+s://127.0.0.1", &key).fails(2, &["graph_ca_file", "PEM"]);
    world.variables.retain(|name, _| !name.ends_with("_FILE"));
    with(&world, "bolt+s://127.0.0.1", &ours).fails(1, &["graph_cert_file"]);
}
