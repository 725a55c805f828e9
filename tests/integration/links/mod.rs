//! The links that are no foreign keys, and what else a mapping adds to a row.

mod columns;
mod indexes;
mod keys;
mod labels;
mod mistakes;
mod values;

use crate::support::{World, assert_has};

const SHOP: &str = include_str!("shop.sql");
const MAPPING: &str = include_str!("shop.toml");
/// Every value that is hashed or dropped has this in it.
const SECRET: &str = "hunter2";

fn with_mapping(sql: &str, toml: &str) -> World {
    let mut world = World::new(sql);
    world.configure(&(world.hash_key("Jefe") + toml));
    world
}

/// Each step changes every kind of link, and the graph is compared after it.
fn exercise(world: &World) {
    world.settle();
    for step in [
        "UPDATE account SET phone = '2', kind = 'Staff', meta = '{\"device\": 2, \"seen\": [3]}' WHERE id = 1;
         UPDATE account SET first_name = NULL, email = 'hunter2@new', tags = '{b,c}', friend_ids = '{1,1,NULL}' WHERE id = 2;
         UPDATE comment SET target_type = 'Device' WHERE id = 1; INSERT INTO visit TABLE visit",
        "DELETE FROM account WHERE id = 2; DELETE FROM device WHERE id = 1; INSERT INTO device VALUES (9);
         DELETE FROM visit WHERE ctid = (SELECT min(ctid) FROM visit); UPDATE profile SET fax = '1'",
        "INSERT INTO account (id, phone, mobile) VALUES (2, '7', '7'), (9, NULL, '1'); UPDATE account SET id = 4 WHERE id = 3;
         UPDATE visit SET ip = '10.0.0.9' WHERE ip = '10.0.0.1'; DELETE FROM profile WHERE account_id = 1",
        "ALTER TABLE account ADD note text DEFAULT 'x'; TRUNCATE visit, profile; UPDATE account SET mobile = NULL",
    ] {
        world.change(step);
    }
    world.assert_verifies();
}

#[test]
fn all_of_it_is_loaded_followed_and_verified() {
    let mut world = with_mapping(SHOP, MAPPING);
    world.set("RUST_LOG", "walgraph=trace");
    let daemon = world.follow();
    let sharing = "MATCH (a:~Account)-[:HAS_PHONE]->(p:~Phone)<-[:HAS_PHONE]-(b:~Account) WHERE a.id < b.id RETURN [a.name, b.name, p.value]";
    assert_eq!(world.ask(sharing), "[Ada One, Bob Two, 1]");
    exercise(&world);
    assert!(!daemon.log().contains(SECRET));
    assert_eq!(
        world.count(&format!(
            "(n) WHERE any(key IN keys(n) WHERE toStringOrNull(n[key]) CONTAINS '{SECRET}')"
        )),
        0
    );
    daemon.stop();
    world.run(&["drop", "--yes", "--data"]).succeeds();
    assert_eq!([world.labels(), world.constraints()], ["", ""]);
}

#[test]
#[cfg(feature = "kafka")]
fn it_goes_through_kafka_and_no_record_has_a_secret() {
    let mut world = with_mapping(SHOP, MAPPING);
    let brokers = world.use_kafka(None);
    let _daemons =
        ["capture", "sink", "sink"].map(|it| crate::support::Daemon::spawn(&mut world.command(&[it])));
    exercise(&world);
    let records = [brokers.records(&world.name), brokers.records(&format!("{}-state", world.name))].concat();
    assert!(records.iter().any(|record| record.contains("Ada One")));
    assert_eq!(records.iter().find(|record| record.contains(SECRET) || record.contains("Jefe")), None);
}

#[test]
fn it_is_exported_and_its_plan_is_printed_as_the_same_mapping() {
    let orphans = "DELETE FROM profile WHERE account_id = 9; UPDATE account SET friend_ids = array_remove(friend_ids, 9), meta = meta - 'seen';
                   DELETE FROM comment WHERE target_id = 9; UPDATE account SET meta = '{}' WHERE id = 3";
    let mut world = with_mapping(&format!("{SHOP}; {orphans}"), MAPPING);
    let script = world.run(&["export", "--format", "cypher"]).succeeds();
    assert!(!script.contains(SECRET));
    script.split_terminator(";\n").for_each(|statement| _ = world.graph.values(statement));
    world.assert_equal();

    let plan = world.run(&["plan"]).succeeds().replace(&world.prefix, "");
    assert_has(
        &plan,
        &[
            "email (hashed)",
            "name (computed)",
            "a further label from kind",
            "-[:FROM]->(:Ip)  by ip; a node for each value",
        ],
    );
    let shapes = |world: &World| {
        world
            .run(&["plan", "--format", "mermaid"])
            .succeeds()
            .lines()
            .filter(|it| !it.contains("%%"))
            .collect::<String>()
    };
    let before = shapes(&world);
    world.configure(&(world.hash_key("Jefe") + &world.run(&["plan", "--format", "toml"]).succeeds()));
    assert_eq!(shapes(&world), before);
}

#[test]
fn sql_gives_postgresqls_answer_or_refuses() {
    let world = with_mapping(SHOP, MAPPING);
    world.run(&["load"]).succeeds();
    for query in [
        "SELECT id, phone, kind FROM account",
        "SELECT c.id, a.id FROM comment c JOIN account a ON a.id = c.target_id",
        "SELECT c.id, d.id FROM comment c LEFT JOIN device d ON d.id = c.target_id AND c.target_type = 'Device'",
        "SELECT a.id, b.id FROM account a JOIN account b ON a.phone = b.mobile",
        "SELECT count(*), count(ip) FROM visit",
        "SELECT a.id, p.fax FROM account a JOIN profile p ON p.account_id = a.id",
    ] {
        world.run(&["sql", "--compare", query]).succeeds();
    }
    for (query, cause) in [
        ("SELECT id FROM account WHERE email = 'a'", "email"),
        ("UPDATE account SET phone = '5'", "a write to public.account"),
        ("INSERT INTO visit (ip) VALUES ('10.0.0.5')", "a write to public.visit"),
        ("UPDATE comment SET target_type = 'Device'", "a write to public.comment"),
        ("DELETE FROM device", "not by a foreign key"),
    ] {
        world.run(&["sql", query]).fails(1, &[cause]);
    }
    world.run(&["sql", "--to", "gremlin", "SELECT id FROM account"]).fails(1, &["label_from"]);
}
