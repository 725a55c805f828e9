//! DDL that sends no rows is noticed by the daemon's own look at the catalog.
//!
//! `wait` forces such a look, so these tests call it only once the graph shows the change.

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, until};

/// Each step is DDL, and a pattern that only then has a match.
#[track_caller]
fn assert_noticed(setup: &str, steps: &[(&str, &str)]) {
    let (world, _daemon) = World::following(setup);
    for (ddl, pattern) in steps {
        assert_eq!(world.count(pattern), 0, "{pattern} matches before {ddl}");
        world.sql(ddl);
        until(&format!("the graph shows {ddl}"), || world.count(pattern) > 0);
        world.settle();
    }
}

#[test]
fn columns_and_types() {
    let setup = "
        CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (a int);
        CREATE TABLE t (id int PRIMARY KEY, v int, m mood, p pair); INSERT INTO t VALUES (1, 2, 'sad', ROW(3))";
    let steps = [
        ("ALTER TABLE t ADD w int DEFAULT 7", "(:~T {w: 7})"),
        ("ALTER TABLE t RENAME w TO x", "(:~T {x: 7})"),
        ("ALTER TABLE t DROP x", "(n:~T) WHERE n.x IS NULL"),
        ("ALTER TABLE t ALTER v TYPE text", "(:~T {v: '2'})"),
        ("ALTER TABLE t ALTER v TYPE text USING v || '!'", "(:~T {v: '2!'})"),
        ("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'", "(:~T {m: 'blue'})"),
        ("ALTER TYPE pair ADD ATTRIBUTE b int", "(:~T {p: '(3,)'})"),
    ];
    assert_noticed(setup, &steps);
}

#[test]
fn tables_and_schemas() {
    let steps = [
        ("CREATE TABLE u (id int PRIMARY KEY, v text); INSERT INTO u VALUES (5, 'five')", "(:~U)"),
        ("ALTER TABLE t RENAME TO old", "(:~Old)"),
        ("ALTER TABLE u RENAME TO t; ALTER TABLE old RENAME TO u", "(:~U {v: 'one'})"),
        ("ALTER TABLE t SET SCHEMA shop", "(:~ShopT)"),
        ("ALTER SCHEMA shop RENAME TO store", "(:~StoreT)"),
        ("DROP TABLE u", "(:~StoreT) WHERE NOT EXISTS { (:~U) }"),
    ];
    assert_noticed(&format!("{ONE_TABLE} CREATE SCHEMA shop"), &steps);
}

#[test]
fn keys_and_foreign_keys() {
    let steps = [
        ("ALTER TABLE book DROP CONSTRAINT book_author_id_fkey", "(n:~Book) WHERE NOT (n)-[:AUTHOR]->()"),
        ("ALTER TABLE book ADD FOREIGN KEY (author_id) REFERENCES author", "(:~Book)-[:AUTHOR]->()"),
        // With another key, it is no join table.
        ("ALTER TABLE book_tag DROP CONSTRAINT book_tag_pkey, ADD PRIMARY KEY (book_id)", "(:~BookTag)"),
    ];
    assert_noticed(&format!("{LIBRARY} DELETE FROM book_tag WHERE tag = 'new'"), &steps);
}

#[test]
fn partitions_and_the_publication() {
    let setup = "
        CREATE TABLE sale (id int PRIMARY KEY, v text) PARTITION BY LIST (id);
        CREATE TABLE first PARTITION OF sale FOR VALUES IN (1); CREATE TABLE second (LIKE sale INCLUDING ALL);
        INSERT INTO first VALUES (1); INSERT INTO second VALUES (2)";
    let unpublish = "DO $$ DECLARE name text := (SELECT pubname FROM pg_publication); BEGIN
        EXECUTE format('ALTER PUBLICATION %I DROP TABLE first', name); UPDATE first SET v = 'unsent'; END $$";
    let steps = [
        ("ALTER TABLE sale ATTACH PARTITION second FOR VALUES IN (2)", "(:~Sale {id: 2})"),
        ("ALTER TABLE sale DETACH PARTITION first", "(:~First)"),
        ("DROP TABLE second", "(:~First) WHERE NOT EXISTS { (:~Sale) }"),
        (unpublish, "(:~First {v: 'unsent'})"),
    ];
    assert_noticed(setup, &steps);
}

const OTHER_TABLE: &str = "CREATE TABLE other (id serial PRIMARY KEY)";

/// Returns once the stream has passed the DDL so far and every signal, each of which makes it look at the catalog.
/// It takes two rows, since the stream may send a signal, or act on one, just after it has written the first.
fn await_stream(world: &World) {
    for _ in 0..2 {
        let id = world.sql("INSERT INTO other DEFAULT VALUES RETURNING id");
        until("the row has arrived", || world.count(&format!("(:~Other {{id: {id}}})")) == 1);
    }
}

/// So the tests above cannot pass by the stream alone.
#[test]
fn nothing_is_noticed_while_the_look_is_held_up() {
    let (world, _daemon) = World::following(&format!("{ONE_TABLE} {OTHER_TABLE}"));
    await_stream(&world);
    let mut locker = world.connect();
    // The look reads this catalog, and the stream does not.
    locker.batch_execute("BEGIN; LOCK pg_extension").unwrap();
    world.sql("ALTER TABLE t ADD w int DEFAULT 7");
    until("the look waits", || world.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") == "1");
    await_stream(&world);
    assert_eq!(world.count("(:~T {w: 7})"), 0);
    locker.batch_execute("COMMIT").unwrap();
    until("the default is there", || world.count("(:~T {w: 7})") == 2);
}

/// A look that waits for a lock on the catalog would hold up the stream.
#[test]
fn the_stream_does_not_look_again_at_ddl_that_it_has_followed() {
    let world =
        World::new(&format!("{ONE_TABLE} {OTHER_TABLE}; ALTER DATABASE app SET log_statement = 'all'"));
    let _daemon = world.follow();
    // The poll uses the session that has the lead.
    let poll = world.sql("SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ExclusiveLock'");
    // Within a second the poll tells of a new catalog, and within another the stream hears of that.
    let await_poll = || {
        let now = world.sql("SELECT now()");
        let is_late =
            format!("SELECT query_start - '{now}' > '2.5 s' FROM pg_stat_activity WHERE pid = {poll}");
        until("the poll has had three turns", || world.sql(&is_late) == "t");
    };
    await_poll();
    await_stream(&world);
    let before = world.source_log().len();

    world.sql("ALTER TABLE t ADD w int; INSERT INTO t (id, w) VALUES (77, 7)");
    until("the row has arrived", || world.count("(:~T {w: 7})") == 1);
    await_poll();

    let log = world.source_log().split_off(before);
    let is_look =
        |line: &&str| line.contains("WITH RECURSIVE chosen") && !line.contains(&format!("[{poll}]"));
    assert_eq!(log.lines().filter(is_look).count(), 2, "one to notice the DDL, and one with the schema");
}
