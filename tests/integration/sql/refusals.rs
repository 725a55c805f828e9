//! What cannot be translated exactly is refused, and what PostgreSQL fails on fails in Neo4j too.

use super::{SHOP, assert_agree, loaded};
use crate::support::assert_has;

#[test]
fn a_refused_statement_prints_nothing_and_changes_nothing() {
    let world = loaded(SHOP);
    world.sql("CREATE MATERIALIZED VIEW adults AS SELECT * FROM person");
    for (query, parts) in [
        ("SELECT id,\n  md5(name) FROM person", ["line 2, column 3", "md5"]),
        ("SELECT * FROM adults", ["column 15", "adults"]),
        ("TRUNCATE note", ["line 1", "other than SELECT"]),
        (
            "WITH gone AS (DELETE FROM note RETURNING n) SELECT * FROM gone",
            ["column 6", "INSERT, UPDATE or DELETE within WITH"],
        ),
    ] {
        let output = world.run(&["sql", query]);
        assert_eq!(output.stdout, "", "{query}");
        output.fails(1, &[&["cannot translate"][..], &parts].concat());
    }
    assert_eq!(world.sql("SELECT count(*) FROM note"), "8");
}

#[test]
fn a_deep_statement_is_translated_or_refused_within_the_stack() {
    let world = loaded(SHOP);
    let nested = |depth| {
        format!("SELECT id FROM {}person{}", "(SELECT id + id AS id FROM ".repeat(depth), ") t".repeat(depth))
    };
    assert_agree(&world, [nested(12)]);
    world.run(&["sql", &nested(32)]).succeeds();
    world.run(&["sql", "SELECT generate_series(now(), now(), '2000000000 days')"]).succeeds();
    for (query, part) in [
        (format!("SELECT 1{}", " + 1".repeat(1000)), "within one another"),
        (format!("SELECT {}true", "NOT ".repeat(1000)), "cannot translate"),
    ] {
        world.run(&["sql", &query]).fails(1, &[part]);
    }
}

#[test]
fn an_error_of_postgresqls_is_no_answer_in_neo4j() {
    let world = loaded(SHOP);
    for (query, reason) in [
        ("SELECT 1 / stock FROM product", "by zero"),
        ("SELECT 1 / score FROM product", "by zero"),
        ("SELECT price / stock FROM product", "by zero"),
        ("SELECT sqrt(score) FROM product", "sqrt has no result"),
        ("SELECT name::int FROM product", "not an integer"),
        ("SELECT (SELECT id FROM city)", "several rows"),
        ("SELECT stock * stock FROM product", "overflow"),
    ] {
        world.try_sql(query).unwrap_err();
        world.run(&["sql", "--run", query]).fails(1, &[reason]);
    }
    world
        .run(&["sql", "--run", "SELECT (price * 1e15)::text FROM product"])
        .fails(1, &["more digits than a float"]);
    let endless = "WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT * FROM t";
    world.run(&["sql", "--run", endless]).fails(1, &["has not ended after 10000 rounds"]);
}

#[test]
fn a_value_that_a_graph_cannot_compute_with_is_only_shown() {
    let world = loaded(
        "CREATE TABLE t (id int PRIMARY KEY, day date, x float8, list int[], big numeric);
         INSERT INTO t VALUES (1, 'infinity', 'NaN', '{1,NULL}', 0.12345678901234567890123), (2, '2020-01-01', 1, '{1}', 1);
         CREATE TABLE long (name text PRIMARY KEY); INSERT INTO long VALUES (repeat('a', 9000))",
    );
    assert_agree(&world, ["SELECT id, day, x, list FROM t WHERE day IS NOT NULL"]);
    for (query, column) in [
        ("SELECT id FROM t WHERE day > '2021-01-01'", "t.day"),
        ("SELECT max(x) FROM t", "t.x"),
        ("SELECT id FROM t WHERE 1 = ANY (list)", "t.list"),
        ("SELECT name FROM long", "long.name"),
    ] {
        world.run(&["sql", query]).fails(1, &["cannot translate", column]);
    }
    assert_has(&world.run(&["sql", "SELECT big FROM t"]).stderr, &["note: public.t.big", "rounded"]);
}
