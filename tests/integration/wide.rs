//! A schema of many empty tables is ready before their indexes are made.

use crate::support::World;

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
    daemon.await_log("indexes of empty tables are postponed");
    world.change("INSERT INTO t9 VALUES (1, NULL)");
    // An idle daemon gets to these last.
    assert_eq!([indexes_on(&world, "T9"), indexes_on(&world, "T8")], [2, 2]);

    daemon.await_log("the postponed indexes of the empty tables are made");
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
