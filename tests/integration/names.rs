//! Names are text, whatever they hold, and those that collide are told apart.

use crate::support::{World, assert_has};

pub const AWKWARD: &[&str] = &[
    "Order Items",
    "a.b",
    "say \"hi\"",
    "it's",
    "back`tick",
    "u\\u0060) DETACH DELETE n //",
    "two\\\\u0060",
    "\u{5ba2}\u{6237}",
    "MATCH",
    "$rows",
    "new\nline",
    "50%",
];

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

#[test]
fn awkward_names_stay_text() {
    let world = World::new("CREATE SCHEMA \"my schema\"");
    let mut changes = String::new();
    for name in AWKWARD {
        let [table, key, reference] = [*name, &format!("{name}!"), &format!("{name} up_id")].map(quoted);
        world.sql(&format!(
            "CREATE TABLE \"my schema\".{table} ({key} int PRIMARY KEY, {table} text, {reference} int REFERENCES \"my schema\".{table},
                                                 twice int GENERATED ALWAYS AS ({key} * 2) STORED);
             INSERT INTO \"my schema\".{table} VALUES (1, 'x', NULL), (2, 'y', 1)"
        ));
        changes += &format!(
            "UPDATE \"my schema\".{table} SET {table} = '`}}) DELETE n //', {reference} = 2; DELETE FROM \"my schema\".{table} WHERE {key} = 1;"
        );
    }
    let _daemon = world.follow();
    world.change(&changes);
    world.change("ALTER TABLE \"my schema\".\"a.b\" RENAME \"a.b\" TO \"c`\\u0060\"");
    world.assert_verifies();
}

#[test]
fn colliding_names_are_told_apart_and_then_kept() {
    let (world, daemon) = World::following(
        r#"CREATE TABLE older (id int PRIMARY KEY);
        CREATE TABLE "Item" (id int PRIMARY KEY, "V" int, v int, _walgraph_row int, n numeric, n__exact text);
        CREATE TABLE city (name text, land text, PRIMARY KEY (name, land));
        CREATE TABLE road (id int PRIMARY KEY, from_city text, to_city text, land text,
                           FOREIGN KEY (from_city, land) REFERENCES city, FOREIGN KEY (to_city, land) REFERENCES city);
        INSERT INTO "Item" VALUES (1, 2, 3, 4, 0.10000000000000000001, 'own'); INSERT INTO older VALUES (2);
        INSERT INTO city VALUES ('a', 'x'), ('b', 'x'); INSERT INTO road VALUES (1, 'a', 'b', 'x')"#,
    );
    let properties = "MATCH (n:~Item) RETURN [n.V, n.v, n.__walgraph_row, n.n__exact, n.n__exact_]";
    assert_eq!(world.ask(properties), "[2, 3, 4, own, 0.10000000000000000001]");
    assert_eq!(
        world.ask("MATCH (:~Road)-[r]->(c) RETURN [type(r), c.name] ORDER BY c.name"),
        "[CITY, a]\n[CITY_TO_CITY_LAND, b]"
    );
    assert_has(
        &world.run(&["plan"]).succeeds(),
        &["is CITY_TO_CITY_LAND, as CITY was taken", "is __walgraph_row", "is n__exact_"],
    );

    // By age alone, the renamed table would come first.
    world.sql("ALTER TABLE older RENAME TO item");
    world.wait();
    assert_eq!(
        (world.ask("MATCH (n:~Item) RETURN n.id"), world.ask("MATCH (n:~Item_) RETURN n.id")),
        ("1".into(), "2".into())
    );
    assert_has(&daemon.log(), &["table public.item is"]);
    world.run(&["verify"]).succeeds();
}
