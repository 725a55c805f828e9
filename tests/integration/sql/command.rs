//! `walgraph sql` as a command: its input, its formats, its comparison and its exit status.

use std::fs::{self, File};
use std::io::Read;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::loaded;
use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, assert_has, run, walgraph};

#[track_caller]
fn rows(world: &World, format: &str, sql: &str) -> String {
    world.run(&["sql", "--run", "--format", format, sql]).succeeds()
}

#[test]
fn a_statement_reads_the_same_wherever_it_comes_from() {
    let world = World::new(ONE_TABLE);
    let text = "-- a comment\nSELECT id\nFROM t WHERE v = 'caf\u{e9}';\n";
    let expected = run(world.command(&["sql", "--", text]).env_remove("WALGRAPH_GRAPH")).succeeds();
    assert_has(&expected, &["MATCH", "caf\u{e9}"]);

    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let file = NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    let piped = |arguments| run(world.command(arguments).stdin(File::open(path).unwrap()));
    for form in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
    ] {
        fs::write(path, form).unwrap();
        assert_eq!(world.run(&["sql", "--file", path]).succeeds(), expected);
        assert_eq!(piped(&["sql"]).succeeds(), expected);
    }
    assert_eq!(piped(&["sql", "-"]).succeeds(), expected);
    fs::write(path, utf16(text, u16::to_le_bytes)).unwrap();
    piped(&["sql"]).fails(2, &["standard input, line 1", "byte-order mark"]);
    fs::write(path, b"SELECT\n'caf\xe9'").unwrap();
    piped(&["sql"]).fails(2, &["standard input, line 2", "UTF-8"]);
}

#[test]
fn wrong_usage_is_told_from_a_refusal() {
    for (arguments, part) in [
        (&["--to", "gremlin", "--run"][..], "does not run Gremlin"),
        (&["--to", "gremlin", "--compare"], "does not run Gremlin"),
        (&["--run", "--compare"], "cannot be used with"),
        (&["--format", "csv"], "--run"),
        (&["--file", "query.sql"], "cannot be used with"),
    ] {
        run(walgraph(&["sql", "SELECT 1"]).args(arguments)).fails(2, &[part]);
    }
    let world = World::new(ONE_TABLE);
    world.run(&["sql"]).fails(2, &["there is no SQL"]);
    world.run(&["sql", "--file", "absent.sql"]).fails(2, &["absent.sql", "No such file"]);
    world.run(&["sql", "SELECT id,\n  nope FROM t"]).fails(2, &["line 2, column 3", "does not exist", "^"]);
    let refused = world.run(&["sql", "SELECT pg_backend_pid() FROM t"]);
    assert_eq!(refused.stdout, "");
    refused.fails(1, &["line 1, column 8", "cannot translate"]);
    world.run(&["sql", "--run", "SELECT id FROM t"]).fails(1, &["no checkpoint", "walgraph load"]);
}

#[test]
fn the_steps_keep_out_of_the_way_of_the_rows() {
    let world = loaded(LIBRARY);
    let query = "SELECT title FROM book JOIN author a ON a.id = author_id WHERE a.id = 2";
    let explained = world.run(&["sql", "--explain", query]).succeeds();
    assert_has(&explained, &["\n\nCypher:\n  MATCH", "AUTHOR"]);
    let both = world.run(&["sql", "--explain", "--run", "--format", "csv", query]);
    assert_has(&both.stderr, &[&explained]);
    assert_eq!(both.succeeds(), "title\nc\n");
}

#[test]
fn each_format_keeps_null_and_odd_text_apart() {
    let world = loaded(
        "CREATE TABLE t (id int PRIMARY KEY, v text, price numeric(6, 2));
         INSERT INTO t VALUES (1, '\u{65e5}\u{672c}', 1.5), (2, NULL, -20), (3, '', NULL), (4, E'a,\"b\"\\n\\x1b', 0)",
    );
    let query = "SELECT * FROM t ORDER BY id";
    let table = [
        " id | v             |  price",
        "----+---------------+--------",
        "  1 | \u{65e5}\u{672c}          |   1.50",
        "  2 |               | -20.00",
        "  3 |               |",
        "  4 | a,\"b\"\\n\\u{1b} |   0.00",
        "(4 rows)\n",
    ];
    assert_eq!(rows(&world, "table", query), table.join("\n"));
    assert_eq!(
        rows(&world, "csv", query),
        "id,v,price\n1,\u{65e5}\u{672c},1.50\n2,,-20.00\n3,\"\",\n4,\"a,\"\"b\"\"\n\x1b\",0.00\n"
    );
    let parsed = |query| serde_json::from_str::<Value>(&rows(&world, "json", query)).unwrap();
    assert_eq!(parsed(query)[1], json!({"id": 2, "v": null, "price": -20.0}));
    assert_eq!(parsed("SELECT id, v AS id FROM t")[0].as_object().unwrap().len(), 2);
    assert_eq!(parsed("SELECT id FROM t WHERE id < 0"), json!([]));
    assert_eq!(rows(&world, "csv", "SELECT id FROM t WHERE id < 0"), "id\n");

    let full = File::options().write(true).open("/dev/full").unwrap();
    let failed = world.command(&["sql", "--run", query]).stdout(full).output().unwrap();
    assert_eq!(failed.status.code(), Some(1));
    assert_has(&String::from_utf8_lossy(&failed.stderr), &["cannot write to standard output"]);
}

#[test]
fn csv_holds_no_formula() {
    let world = loaded(
        "CREATE TABLE t (id int PRIMARY KEY, v text);
         INSERT INTO t VALUES (-1, '=1+1'), (2, '@A1'), (3, ' -2'), (4, 'a;=1'), (5, 'a-b')",
    );
    let output =
        world.run(&["sql", "--run", "--format", "csv", r#"SELECT id, v AS "+v" FROM t ORDER BY id"#]);
    assert_has(&output.stderr, &["formula"]);
    assert_eq!(output.succeeds(), "id,'+v\n-1,'=1+1\n2,'@A1\n3,' -2\n4,\"a;=1\"\n5,a-b\n");
}

#[test]
fn values_print_and_compare_as_postgresql_has_them_in_any_zone() {
    let world = loaded(
        r#"ALTER DATABASE app SET timezone = 'Asia/Kolkata';
           CREATE TABLE t (id int PRIMARY KEY, a timestamptz, b interval, c char(3), d real, e bytea, f text[], g int[],
                           h money, i timetz, j jsonb, k boolean, l date, m timestamptz[]);
           INSERT INTO t VALUES (1, '2020-01-01 00:00:00.5+00', '1 year -2 days 00:00:01.5', 'a', 0.1, '\x00ff', '{"a b",c}',
                                 '{1,NULL}', 1234.5, '01:02:03+05:30', '{"a": 1}', true, '0044-03-15 BC', '{2020-01-01}')"#,
    );
    assert_has(&world.run(&["sql", "--compare", "SELECT * FROM t"]).succeeds(), &["The answers agree."]);
    let mut expected = String::new();
    let mut client = world.connect();
    client.batch_execute("SET timezone = 'UTC'; SET lc_monetary = 'C'").unwrap();
    client.copy_out("COPY t TO STDOUT (FORMAT csv, HEADER)").unwrap().read_to_string(&mut expected).unwrap();
    assert_eq!(rows(&world, "csv", "SELECT * FROM t"), expected);
}

#[test]
fn a_comparison_notices_a_graph_that_was_tampered_with() {
    let world = loaded(ONE_TABLE);
    let compare = |query| world.run(&["sql", "--compare", query]);
    assert_has(
        &compare("SELECT v FROM t").succeeds(),
        &["The answers agree.", "PostgreSQL: 2 rows in", "Neo4j:      2 rows in"],
    );
    world.ask("MATCH (n:~T {id: 1}) SET n.v = 'zero'");
    let printed = compare("SELECT v FROM t")
        .fails(1, &["differ", "1 row only in PostgreSQL", " one", "1 row only in Neo4j", " zero"]);
    assert!(!printed.contains("two"), "{printed}");
    compare("SELECT id FROM t ORDER BY v").fails(1, &["differ in their order", "from row 1"]);
    compare("SELECT id FROM t ORDER BY v LIMIT 1").fails(1, &["The answers differ."]);
}

#[test]
fn either_side_may_break_a_tie_its_own_way() {
    let world =
        loaded("CREATE TABLE t (id int PRIMARY KEY, rank int); INSERT INTO t VALUES (1, 5), (2, 5), (3, 9)");
    for query in ["SELECT id FROM t ORDER BY rank LIMIT 1", "SELECT id FROM t LIMIT 1"] {
        // PostgreSQL meets the updated row last.
        let chosen = rows(&world, "csv", query).lines().last().unwrap().to_owned();
        world.sql(&format!("UPDATE t SET rank = rank WHERE id = {chosen}"));
        assert_has(&world.run(&["sql", "--compare", query]).succeeds(), &["agree up to ties"]);
    }
}

#[test]
fn a_change_is_made_only_in_a_graph_that_is_not_followed() {
    let world = loaded(ONE_TABLE);
    let change = "DELETE FROM t WHERE id = 1";
    assert_has(&world.run(&["sql", change]).succeeds(), &["DELETE"]);
    world.run(&["sql", "--compare", change]).fails(1, &["would have to change the source"]);
    world.assert_equal();
    world.run(&["sql", "--run", change]).succeeds();
    assert_eq!((world.count("(:~T)"), world.sql("SELECT count(*) FROM t")), (1, "2".into()));

    world.catch_up();
    world.run(&["sql", "--run", change]).fails(1, &["follows", "run the statement in PostgreSQL"]);
    world.assert_equal();
}
