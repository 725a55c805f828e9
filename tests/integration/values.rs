//! Every type, through the load and through the stream.

use fastrand::Rng;
use xtask::Postgres;

use crate::support::samples::{ONE_TABLE, TYPE_DEFINITIONS, TYPES, value};
use crate::support::{World, assert_has};

/// `rows` is loaded into one table and streamed into its twin.
fn through_both(world: &World, columns: &str, rows: &str) {
    world.sql(&format!(
        "CREATE TABLE loaded ({columns}); CREATE TABLE streamed ({columns}); INSERT INTO loaded VALUES {rows}"
    ));
    world.run(&["check", "--fix"]).succeeds();
    let _daemon = world.follow();
    world.change(&format!("INSERT INTO streamed VALUES {rows}"));
    world.assert_verifies();
}

#[test]
fn the_models_values_are_as_documented() {
    let cases = [
        ("real", "0.1", "0.1"),
        ("int8", "-9223372036854775808", "-9223372036854775808"),
        ("int2[]", "{-16,-1,-17}", "[-16, -1, -17]"),
        ("numeric(18,0)", "999999999999999999", "999999999999999999"),
        ("numeric(19,0)", "5", "5.0"),
        ("money", "-1234.5", "-1234.5"),
        ("float8", "-Infinity", "-inf"),
        ("numeric", "NaN", "NaN"),
        ("char(5)", " a", " a"),
        ("date", "0044-03-15 BC", "-0043-03-15"),
        ("date", "5874897-12-31", "+5874897-12-31"),
        ("date", "infinity", "infinity"),
        ("time", "24:00", "24:00:00"),
        ("timetz", "12:30:00.5-03:30", "12:30:00.5-03:30"),
        ("timestamp", "20000-01-01 01:02:03", "+20000-01-01T01:02:03"),
        ("timestamptz", "2020-06-01 12:00:01+02", "2020-06-01T10:00:01Z"),
        ("interval", "1 year -2 days 00:00:01.5", "P1Y-2DT1.5S"),
        ("point", "(1.5,2)", "point({x: 1.5, y: 2.0, crs: 'cartesian'})"),
        ("text[]", r#"{"NULL","a,b","\""}"#, "[NULL, a,b, \"]"),
        ("int[]", "{}", "[]"),
        ("int[]", "{1,NULL}", "{1,NULL}"),
        ("int[]", "[0:1]={1,2}", "[0:1]={1,2}"),
        ("int[]", "{{1},{2}}", "{{1},{2}}"),
        ("jsonb", r#"{"b":1,"a":[]}"#, r#"{"a": [], "b": 1}"#),
    ];
    let world = World::new("");
    let columns: String =
        cases.iter().enumerate().map(|(index, case)| format!(", c{index} {}", case.0)).collect();
    let values: String = cases.iter().map(|case| format!(", '{}'", case.1)).collect();
    through_both(&world, &format!("id int PRIMARY KEY{columns}"), &format!("(1{values})"));
    for (index, (type_name, text, expected)) in cases.iter().enumerate() {
        let shown = format!(
            "MATCH (n:~Streamed) WITH n.c{index} AS v RETURN CASE WHEN v IS :: INTEGER | FLOAT | LIST<ANY> THEN v ELSE toString(v) END"
        );
        assert_eq!(world.ask(&shown), *expected, "{type_name} {text}");
    }
}

#[test]
fn digits_that_a_float_loses_stand_beside_it() {
    let huge = format!("1{}", "0".repeat(400));
    let (world, _daemon) = World::following(&format!(
        "CREATE TABLE t (id numeric PRIMARY KEY, v numeric);
         INSERT INTO t VALUES (1.00, 1234567890123456789.0123456789), (1.50, {huge}), (0.10000000000000000001000, 0.25)"
    ));
    let rows = "MATCH (n:~T) RETURN [valueType(n.id), n.id, n.v, n.v__exact] ORDER BY n.v";
    let expected = [
        "[STRING NOT NULL, 0.10000000000000000001, 0.25, null]",
        "[INTEGER NOT NULL, 1, 1.2345678901234568e18, 1234567890123456789.0123456789]",
        &format!("[FLOAT NOT NULL, 1.5, inf, {huge}]"),
    ];
    assert_eq!(world.ask(rows), expected.join("\n"));
    world.change("UPDATE t SET v = 2");
    assert_eq!(world.count("(n:~T) WHERE n.v__exact IS NOT NULL"), 0);
}

fn random_values(world: &World, seed: u64, rows: usize) {
    let mut rng = Rng::with_seed(seed);
    let types: Vec<String> = TYPES.iter().flat_map(|name| [name.to_string(), format!("{name}[]")]).collect();
    let columns: String =
        types.iter().enumerate().map(|(index, name)| format!(", c{index} {name}")).collect();
    let mut row = |id| {
        format!(
            "({id}{})",
            types.iter().map(|name| format!(", {}", value(&mut rng, name))).collect::<String>()
        )
    };
    let rows: Vec<String> = (0..rows).map(&mut row).collect();
    through_both(world, &format!("id int PRIMARY KEY{columns}"), &rows.join(",\n"));
}

#[test]
fn random_values_of_every_type_are_as_postgresql_judges_them() {
    random_values(&World::new(TYPE_DEFINITIONS), 1, 150);
}

#[test]
fn the_databases_own_settings_change_nothing() {
    let world = World::new(&format!(
        "{TYPE_DEFINITIONS}
         ALTER DATABASE app SET datestyle = 'SQL, DMY'; ALTER DATABASE app SET intervalstyle = iso_8601;
         ALTER DATABASE app SET timezone = 'Asia/Kathmandu'; ALTER DATABASE app SET bytea_output = escape;
         ALTER DATABASE app SET extra_float_digits = -5; ALTER DATABASE app SET lc_monetary = 'POSIX';
         ALTER DATABASE app SET quote_all_identifiers = on; ALTER DATABASE app SET default_transaction_isolation = serializable"
    ));
    random_values(&world, 2, 20);
}

#[test]
fn every_type_can_be_a_key_and_a_row_without_one() {
    let (world, mut rng) = (World::new(TYPE_DEFINITIONS), Rng::with_seed(3));
    let keys = TYPES
        .iter()
        .chain(&["int4[]", "text[]", "float8[]"])
        .filter(|name| !["point", "json"].contains(name));
    let (mut columns, mut changes) = (Vec::new(), String::new());
    for (index, name) in keys.enumerate() {
        let rows: Vec<String> = (0..12).map(|_| format!("({})", value(&mut rng, name))).collect();
        world.sql(&format!(
            "CREATE TABLE k{index} (id {name} PRIMARY KEY, n serial);
             INSERT INTO k{index} SELECT v FROM (VALUES {}) it (v) WHERE num_nulls(v) = 0 ON CONFLICT DO NOTHING",
            rows.join(", ")
        ));
        columns.push(format!("(SELECT id FROM k{index} WHERE n = i) AS c{index}"));
        changes += &format!("UPDATE k{index} SET n = -n; DELETE FROM k{index} WHERE n % 2 = 0;");
    }
    world.sql(&format!(
        "CREATE TABLE bag AS SELECT {} FROM generate_series(1, 12) i, generate_series(1, 2)",
        columns.join(", ")
    ));
    world.run(&["check", "--fix"]).succeeds();
    let _daemon = world.follow();
    world.change(&format!("{changes} DELETE FROM bag WHERE hashtext(ctid::text) % 2 = 0"));
    world.assert_verifies();
}

#[test]
fn other_encodings_arrive_as_unicode() {
    let columns = "id text PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (n * 2) STORED";
    let latin = World::on(World::cluster(), "TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'", "");
    through_both(&latin, columns, "('caf\u{e9}', 1)");
    assert_eq!(latin.ask("MATCH (n:~Streamed) RETURN [n.id, n.twice]"), "[caf\u{e9}, 2]");

    let raw = World::on(World::cluster(), "TEMPLATE template0 ENCODING SQL_ASCII LOCALE 'C'", "");
    let insert = |table| format!("INSERT INTO {table} VALUES (E'caf\\xe9', 1), (E'caf\\xc3\\xa9', 2);");
    raw.sql(&format!(
        "CREATE TABLE loaded ({columns}); CREATE TABLE streamed ({columns}); {}",
        insert("loaded")
    ));
    let _daemon = raw.follow();
    raw.sql(&insert("streamed"));
    raw.wait();
    for label in ["Loaded", "Streamed"] {
        assert_eq!(
            raw.ask(&format!("MATCH (n:~{label}) RETURN [n.id, n.twice] ORDER BY n.n")),
            "[caf\\xe9, 2]\n[caf\u{e9}, 4]"
        );
    }
    raw.run(&["verify"]).succeeds();
}

#[test]
fn another_encoding_survives_a_parallel_lookup_and_a_repair() {
    let parallel = [
        "parallel_setup_cost=0",
        "parallel_tuple_cost=0",
        "min_parallel_table_scan_size=0",
        "parallel_leader_participation=off",
        "enable_indexscan=off",
        "enable_bitmapscan=off",
    ];
    let world = World::on(
        Postgres::start(&parallel).unwrap(),
        "TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'",
        "CREATE TABLE \"caf\u{e9}\" (id int PRIMARY KEY, v text, twice int GENERATED ALWAYS AS (id * 2) STORED)",
    );
    let _daemon = world.follow();
    world.sql("INSERT INTO \"caf\u{e9}\" VALUES (1, 'cr\u{e8}me')");
    world.wait();
    let stored = "MATCH (n:`~Caf\u{e9}`) RETURN n.v";
    assert_eq!(world.ask(stored), "cr\u{e8}me");
    world.ask("MATCH (n:`~Caf\u{e9}`) SET n.v = 'wrong'");
    world.run(&["verify", "--repair"]).succeeds();
    assert_eq!(world.ask(stored), "cr\u{e8}me");
}

#[test]
fn a_key_too_long_for_neo4js_index_is_stored_by_another_route() {
    let (world, _daemon) = World::following(
        "CREATE TABLE t (id text PRIMARY KEY, v int); CREATE TABLE wide (a text, b text, PRIMARY KEY (a, b));
         CREATE TABLE c (id int PRIMARY KEY, t_id text REFERENCES t DEFERRABLE);
         INSERT INTO t VALUES ('short', 1), (repeat('a', 9000), 1), (repeat('b', 8064), 1); INSERT INTO c VALUES (1, repeat('a', 9000));
         INSERT INTO wide VALUES (repeat('a', 5000), repeat('b', 5000)), (repeat('a', 4014), repeat('b', 4014))",
    );
    world.change("INSERT INTO t VALUES (repeat('a', 9001), 1); UPDATE t SET v = 2; INSERT INTO c VALUES (2, repeat('b', 8064))");
    world.change("SET CONSTRAINTS ALL DEFERRED; DELETE FROM t; INSERT INTO t VALUES (repeat('a', 9000), 3), (repeat('b', 8064), 3)");
    assert_eq!(
        world.ask("MATCH (c:~C)-[:T]->(t) RETURN [size(t.id), size(t.id__exact)] ORDER BY c.id"),
        "[131, 9000]\n[8064, null]"
    );
    world.assert_verifies();
}

#[test]
fn a_value_of_fifty_megabytes_passes() {
    let (world, _daemon) = World::following(
        "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, repeat('ab', 25000000))",
    );
    world.sql("INSERT INTO t VALUES (2, repeat('cd', 25000000))");
    world.wait();
    assert_eq!(
        world.ask("MATCH (n:~T) RETURN [size(n.v), right(n.v, 2)] ORDER BY n.id"),
        "[50000000, ab]\n[50000000, cd]"
    );
}

#[test]
fn a_row_that_a_users_index_rejects_is_reported_and_stops_nothing() {
    let (world, daemon) =
        World::following("CREATE TABLE t (id int PRIMARY KEY, v text, w text); CREATE TABLE bag (v text)");
    world.ask("CREATE INDEX ~_t FOR (n:~T) ON (n.v)");
    world.ask("CREATE INDEX ~_bag FOR (n:~Bag) ON (n.v)");
    world.ask("CREATE CONSTRAINT ~_w FOR (n:~T) REQUIRE n.w IS UNIQUE");
    world.ask("CALL db.awaitIndex('~_t') CALL db.awaitIndex('~_bag')");
    world.sql(
        "INSERT INTO t SELECT i, repeat('secret', CASE i WHEN 5 THEN 2000 ELSE 1 END) FROM generate_series(1, 9) i;
         INSERT INTO bag SELECT v FROM t",
    );
    world.wait();
    assert_eq!((world.count("(:~T)"), world.count("(:~Bag)")), (8, 8));
    assert_eq!(daemon.metric("walgraph_tables_out_of_sync"), 2.0);
    let rejected = "Neo4j rejects the row (id = 5): a value is too large for the index T";
    let status = world.run(&["status"]).succeeds();
    assert_has(&status, &["public.bag is incomplete", rejected]);
    world.run(&["verify", "--repair"]).fails(1, &[rejected]);

    world.ask("DROP INDEX ~_t");
    world.ask("DROP INDEX ~_bag");
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
    world.sql("UPDATE t SET w = 'secret' WHERE id < 3; DELETE FROM t WHERE id = 9");
    world.wait();
    assert_has(&world.run(&["verify"]).fails(1, &[]), &["public.t", "breaks a constraint on", "`w`"]);
    assert_eq!(world.count("(:~T)"), 8);
    assert!(!(daemon.log() + &status).contains("secret"));
}

#[test]
fn a_byte_that_the_encoding_lacks_is_reported_and_stops_no_other_table() {
    let sql = format!("{ONE_TABLE} CREATE TABLE odd (id int PRIMARY KEY, v text)");
    let world = World::on(World::cluster(), "TEMPLATE template0 ENCODING WIN1252 LOCALE 'C'", &sql);
    let _daemon = world.follow();
    world.sql("INSERT INTO odd VALUES (1, E'\\x81'); DELETE FROM t");
    world.wait();
    assert_eq!(world.count("(:~T)"), 0);
    world.run(&["verify"]).fails(1, &["public.odd: out of sync", "22P05", "change that value"]);
    world.sql("UPDATE odd SET v = 'fine'");
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
}
