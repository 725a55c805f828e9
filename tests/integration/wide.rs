//! A schema of many empty or small tables is ready in seconds.

use crate::crashes::CRASHED;
use crate::support::{World, assert_has, run};

const TABLES: usize = 30;

/// Each table refers to the one before it, and only `t1` has a row.
fn chain() -> World {
    let table =
        |it: usize| format!("CREATE TABLE t{it} (id int PRIMARY KEY, up int REFERENCES t{});", 1.max(it - 1));
    World::new(&format!("{} INSERT INTO t1 VALUES (1, 1)", String::from_iter((1..=TABLES).map(table))))
}

fn indexes_on(world: &World, label: &str) -> usize {
    let query =
        format!("SHOW INDEXES YIELD labelsOrTypes AS l WHERE l[0] STARTS WITH '~{label}' RETURN count(*)");
    world.ask(&query).parse().unwrap()
}

#[test]
fn an_empty_table_gets_its_indexes_before_its_first_row_or_else_when_nothing_is_written() {
    let world = chain();
    let daemon = world.follow();
    daemon.await_log("indexes are postponed");
    world.change("INSERT INTO t9 VALUES (1, NULL)");
    // An idle daemon gets to these last.
    assert_eq!([indexes_on(&world, "T9"), indexes_on(&world, "T8")], [2, 2]);

    daemon.await_log("the postponed indexes are made");
    assert_eq!(indexes_on(&world, "T"), 2 * TABLES);
}

#[test]
fn a_command_that_ends_leaves_the_constraints_of_empty_tables() {
    let world = chain();
    world.catch_up();
    // Only the table with a row has the index on its waiting references.
    assert_eq!(indexes_on(&world, "T"), TABLES + 1);

    world.sql("SET session_replication_role = replica; INSERT INTO t5 VALUES (1, 7)");
    world.catch_up();
    world.sql("INSERT INTO t4 VALUES (7, NULL)");
    world.catch_up();
    assert_eq!(world.count("(:~T5)-->(:~T4)"), 1);
    world.assert_equal();
}

#[test]
fn tables_that_are_empty_on_both_sides_are_not_read() {
    let world = chain();
    let daemon = world.follow();
    daemon.await_log("read 1 row of 1 table");

    world.ask("CREATE (:~T7 {id: 1})");
    world.run(&["reread"]).succeeds();
    daemon.await_log("read 1 row of 2 tables");
    world.settle();
}

/// The chain with a row in each table, and other shapes of small tables.
fn small_tables() -> World {
    let world = chain();
    world.sql(&String::from_iter((2..=TABLES).map(|it| format!("INSERT INTO t{it} VALUES (1, 1);"))));
    world.sql(
        r#"CREATE TABLE "a`$(b)" (x int, y text, code date UNIQUE, "c`}" numeric[], PRIMARY KEY (x, y));
           CREATE TABLE box (id int PRIMARY KEY, x int, y text, code date REFERENCES "a`$(b)" (code),
                             FOREIGN KEY (x, y) REFERENCES "a`$(b)");
           CREATE TABLE packs (box_id int REFERENCES box, t1_id int REFERENCES t1, at timestamptz, PRIMARY KEY (box_id, t1_id));
           INSERT INTO "a`$(b)" VALUES (1, 'a', '2020-01-02', '{1.5}'), (1, 'b', NULL, NULL);
           INSERT INTO box VALUES (1, 1, 'b', '2020-01-02'), (2, 1, NULL, NULL);
           INSERT INTO packs VALUES (1, 1, now()), (2, 1, NULL);
           ALTER TABLE t1 ADD last int REFERENCES t30; UPDATE t1 SET last = 1"#,
    );
    world
}

#[test]
fn small_tables_are_loaded_together_and_then_followed_as_any_other() {
    let mut world = small_tables();
    world.configure(
        "mapping.tables.box = { labels = ['Thing'], foreign_keys = [{ columns = ['code'], direction = 'from_parent' }] }",
    );
    // These are left to a read in chunks: too large, without a key, with an absent parent, and their children.
    world.sql(
        "CREATE TABLE large (id int PRIMARY KEY, up int REFERENCES t2) WITH (fillfactor = 10);
         CREATE TABLE under_large (id int PRIMARY KEY, up int REFERENCES large);
         CREATE TABLE bag (up int REFERENCES t2); ALTER TABLE bag REPLICA IDENTITY FULL;
         CREATE TABLE orphan (id int PRIMARY KEY, up int REFERENCES t3);
         INSERT INTO large SELECT i, 1 FROM generate_series(1, 500) i; INSERT INTO under_large VALUES (1, 1);
         INSERT INTO bag VALUES (1), (1); SET session_replication_role = replica; INSERT INTO orphan VALUES (1, 2)",
    );
    let daemon = world.follow();
    daemon.await_log("read 36 rows of 33 tables");
    daemon.await_log("read 504 rows of 4 tables");
    world.assert_equal();
    world.assert_verifies();

    world.change("DELETE FROM t20; DELETE FROM box WHERE id = 1; INSERT INTO t3 VALUES (2, 1)");
    // The children that now wait have the index by which they are found.
    assert_eq!(indexes_on(&world, "T21"), 2);
    world.change("INSERT INTO t20 VALUES (1, 1); INSERT INTO box VALUES (1)");
}

#[test]
fn a_crash_after_the_small_tables_were_written_leaves_each_row_once() {
    let world = small_tables();
    let crashed = run(world.command(&["run", "--once"]).env("FAILPOINTS", "chunk_written=return"));
    assert_eq!((crashed.code, world.count("(:~T30)")), (CRASHED, 1));
    assert_eq!(indexes_on(&world, "T30"), 1, "a table has its constraint before its rows");
    world.sql("DELETE FROM packs WHERE box_id = 2");
    world.catch_up();
    world.assert_equal();
}

#[test]
fn a_row_that_a_constraint_rejects_leaves_only_its_own_small_table_incomplete() {
    let world = small_tables();
    world.sql("INSERT INTO t7 VALUES (2, 1)");
    world.ask("CREATE CONSTRAINT FOR (n:~T7) REQUIRE n.up IS UNIQUE");
    let _daemon = world.follow();
    assert_has(&world.state_of("t7"), &["incomplete"]);
    assert_eq!((world.count("(:~T7)"), world.count("(:~T30)-->(:~T29)")), (1, 1));
}
