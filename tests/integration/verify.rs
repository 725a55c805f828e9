//! `verify` finds each kind of damage, mends it, and takes nothing else for damage.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::samples::LIBRARY;
use crate::support::{World, assert_has};

/// A way to harm the graph, and what `verify` says of it.
const DAMAGE: &[(&str, &str)] = &[
    (
        "MATCH (n:~Book {id: 1}) SET n.title = 'secret'",
        "public.book (id = 1): wrong in the graph: property title",
    ),
    (
        "MATCH (n:~Author {id: 1}) SET n.mentor_id = 5, n.id = 1.0",
        "public.author (id = 1): wrong in the graph: property id, property mentor_id",
    ),
    ("CREATE (:~Book {id: 99})", "public.book (id = 99): in the graph, but not in the source"),
    ("CREATE (:~Author {name: 'secret'})", "public.author (id = null): in the graph, but not"),
    (
        "MATCH (b:~Book {id: 3})-[r:AUTHOR]->(), (a:~Author {id: 1}) DELETE r CREATE (b)-[:AUTHOR]->(a)",
        "public.book (id = 3): wrong in the graph: relationship AUTHOR",
    ),
    (
        "MATCH (b:~Book {id: 2})-[:AUTHOR]->(a) CREATE (b)-[:AUTHOR]->(a)",
        "public.book (id = 2): wrong in the graph: relationship AUTHOR",
    ),
    (
        "MATCH (:~Author {id: 2})-[r:MENTOR]->() DELETE r",
        "public.author (id = 2): wrong in the graph: relationship MENTOR",
    ),
    ("MATCH (n:~Tag {name: 'new'}) DETACH DELETE n", "public.tag (name = \"new\"): missing from the graph"),
    (
        "MATCH (b:~Book {id: 1})-[r:BOOK_TAG]->(t) CREATE (b)-[twin:BOOK_TAG]->(t) SET twin = properties(r)",
        "public.book_tag (book_id = 1, tag = \"old\"): in the graph more than once",
    ),
    (
        "MATCH (:~Book {id: 2})-[r:BOOK_TAG {tag: 'old'}]->(t), (b:~Book {id: 3}) CREATE (b)-[moved:BOOK_TAG]->(t) SET moved = properties(r) DELETE r",
        "public.book_tag (book_id = 2, tag = \"old\"): wrong in the graph: an end",
    ),
    ("MATCH (n:~Bag) WITH n LIMIT 1 SET n.v = 2", "wrong in the graph: property v"),
];

fn sample() -> String {
    format!(
        "{LIBRARY} CREATE TABLE bag (v int); ALTER TABLE bag REPLICA IDENTITY FULL; INSERT INTO bag VALUES (1), (1);"
    )
}

fn damage_and_repair(world: &World) {
    world.ask("MATCH (n:~Book) SET n.user_rank = 1");
    assert_has(&world.run(&["verify"]).succeeds(), &["equals the source. Tables: 5. Rows: 12."]);
    DAMAGE.iter().for_each(|(cypher, _)| _ = world.ask(cypher));
    let printed = world.run(&["verify"]).fails(1, &DAMAGE.iter().map(|(_, line)| *line).collect::<Vec<_>>());
    assert!(!printed.contains("secret"), "a value other than a key is shown:\n{printed}");
    assert_has(&world.run(&["verify", "--repair"]).succeeds(), &["Repairing", "equals the source"]);
    world.assert_equal();
    assert_eq!(world.count("(:~Book {user_rank: 1})"), 3);
}

#[test]
fn damage_is_named_and_mended_beside_a_daemon() {
    let (world, _daemon) = World::following(&sample());
    damage_and_repair(&world);
    world.change("DELETE FROM book WHERE id = 1");
}

#[test]
fn damage_is_named_and_mended_with_the_daemon_stopped() {
    let world = World::new(&sample());
    world.catch_up();
    damage_and_repair(&world);
    world.sql("INSERT INTO bag VALUES (1)");
    world.run(&["verify"]).fails(1, &["public.bag", "missing", "may just be behind"]);
}

#[test]
fn damage_is_named_and_mended_after_a_load() {
    let world = World::new(&sample());
    world.run(&["verify"]).fails(1, &["no checkpoint"]);
    world.run(&["load"]).succeeds();
    damage_and_repair(&world);
    assert_eq!(world.sql("SELECT count(*) FROM pg_replication_slots"), "0");
}

#[test]
fn writes_raise_no_false_alarm_and_hide_no_damage() {
    let mut world = World::new(&format!(
        "{} INSERT INTO book SELECT i, 'x', 1 FROM generate_series(10, 1500) i; INSERT INTO author VALUES (3, 'quiet', 1)",
        sample()
    ));
    world.use_small_windows();
    let _daemon = world.follow();
    let (done, mut writer) = (AtomicBool::new(false), world.connect());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for i in (10..40_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                let change = format!(
                    "UPDATE book SET title = '{i}', author_id = 1 + {i} % 2 WHERE id IN (1, 10 + {i} % 1000);
                     UPDATE author SET name = '{i}' WHERE id = 1;
                     DELETE FROM book WHERE id > 2000; INSERT INTO book VALUES (2001 + {i} % 3, 'brief', 1);
                     INSERT INTO book_tag VALUES (2001 + {i} % 3, 'old'); UPDATE bag SET v = {i} % 2; SELECT pg_sleep(0.02)"
                );
                writer.batch_execute(&change).unwrap();
            }
        });
        let outputs: Vec<_> = (0..3).map(|_| world.run(&["verify"])).collect();
        world.ask("MATCH (n:~Book {id: 1400})-[r:AUTHOR]->() DELETE r");
        let (damaged, repaired) = (world.run(&["verify"]), world.run(&["verify", "--repair"]));
        done.store(true, Ordering::Relaxed);
        outputs.into_iter().for_each(|output| _ = output.succeeds());
        let printed = damaged.fails(1, &["public.book (id = 1400)", "Tables that differ: 1 of 5"]);
        assert_eq!(printed.matches("public.book (").count(), 1, "{printed}");
        repaired.succeeds();
    });
    world.settle();
}

#[test]
fn a_repair_writes_only_what_differs() {
    let (world, _daemon) = World::following(LIBRARY);
    let entities =
        "MATCH (n:~Book)-[r]->() WHERE n.id > 1 RETURN [elementId(n), elementId(r)] AS it ORDER BY it";
    let before = world.ask(entities);
    world.ask("MATCH (n:~Book {id: 1}) DETACH DELETE n");
    world.run(&["verify", "--repair"]).succeeds();
    assert_eq!(world.ask(entities), before);
}
