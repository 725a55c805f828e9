//! Computed and hashed columns.

use super::{SECRET, with_mapping};
use crate::support::samples::TOASTED;
use crate::support::{World, assert_has};

#[test]
fn a_computed_column_has_its_type_and_is_right_where_the_log_lacks_its_input() {
    let world = with_mapping(
        &format!(
            "CREATE TABLE item (id int PRIMARY KEY, body text, n int, twice int GENERATED ALWAYS AS (2 * n) STORED, x float8);
             CREATE FUNCTION describe(item) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1.id::text || $1.n::text';
             CREATE TABLE whole (LIKE item INCLUDING INDEXES); INSERT INTO item VALUES (1, {TOASTED}, 1, DEFAULT, 13.5);
             INSERT INTO whole VALUES (1, {TOASTED}, 1)"
        ),
        "[mapping.tables]
         item = { drop = ['body'], compute = { size = 'length(body) + n', is_big = 'twice > 2', day = \"date '2020-01-01' + n\", both = 'ARRAY[n, id]' } }
         whole = { filter = 'n < 5', compute = { half = 'n / 2.0' } }",
    );
    let _daemon = world.follow();
    for step in [
        "UPDATE item SET n = 2; UPDATE whole SET n = 3",
        "UPDATE item SET id = 2; UPDATE whole SET n = 7",
        "ALTER TABLE item ALTER body TYPE text USING 'short'",
    ] {
        world.change(step);
    }
    assert_eq!(
        world.ask("MATCH (n:~Item) RETURN [n.size, n.is_big, n.day.day, n.both]"),
        "[7, true, 3, [2, 2]]"
    );
}

#[test]
fn a_row_that_a_computed_column_fails_on_is_told_of_without_its_value() {
    let world = with_mapping(
        "CREATE TABLE item (id int PRIMARY KEY, code text); INSERT INTO item VALUES (1, '1')",
        "mapping.tables.item = { drop = ['code'], compute.number = 'code::int' }",
    );
    let daemon = world.follow();
    world.sql(&format!("INSERT INTO item VALUES (2, '{SECRET}')"));
    daemon.await_log("the SQL in `mapping.tables.item`");
    world.sql("UPDATE item SET code = '2' WHERE id = 2");
    world.run(&["reread"]).succeeds();
    world.settle();
    assert!(!daemon.log().contains(SECRET));
}

#[test]
fn a_hash_replaces_what_the_graph_had_follows_its_key_and_lets_nothing_through() {
    let has_leaked = |world: &World| {
        world
            .count(&format!("(n) WHERE any(key IN keys(n) WHERE toStringOrNull(n[key]) CONTAINS '{SECRET}')"))
            > 0
    };
    let mut world = World::new(&format!(
        "CREATE TABLE account (id int PRIMARY KEY, email text UNIQUE); CREATE TABLE login (email text REFERENCES account (email), n int GENERATED ALWAYS AS (1) STORED);
         ALTER TABLE login REPLICA IDENTITY FULL;
         INSERT INTO account VALUES (1, 'what do ya want for nothing?'), (2, '{SECRET}'); INSERT INTO login VALUES ('{SECRET}')"
    ));
    world.catch_up();
    let hashing = "[mapping.tables]\naccount.hash = ['email']\nlogin.hash = ['email']";
    world.configure(&(world.hash_key("Jefe") + hashing));
    world.catch_up();
    let of_rfc_4231 = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
    assert_eq!(world.ask("MATCH (n:~Account {id: 1}) RETURN n.email"), of_rfc_4231);
    assert!(!has_leaked(&world));

    world.hash_key("another");
    let _daemon = world.follow();
    world.change("INSERT INTO login SELECT email FROM account");
    world.sql(&format!(
        "ALTER TABLE account RENAME email TO old; ALTER TABLE account ADD email text DEFAULT '{SECRET}'"
    ));
    world.wait();
    assert_has(&world.state_of("account"), &["held", "it hashes is now called `old`"]);
    assert!(!has_leaked(&world));
}

#[test]
fn a_point_becomes_one_on_the_earth() {
    let world = with_mapping(
        "CREATE TABLE shop (id int PRIMARY KEY, longitude float8, latitude float8); INSERT INTO shop VALUES (1, 13.5, 52.5)",
        "mapping.tables.shop = { compute.place = 'point(longitude, latitude)', points = 'place' }",
    );
    let _daemon = world.follow();
    world.sql("INSERT INTO shop VALUES (2, -70, -33), (3, 0, 91)");
    world.wait();
    let places = "MATCH (n:~Shop) RETURN CASE WHEN n.place IS :: POINT THEN [n.place.crs, n.place.latitude] ELSE n.place END ORDER BY n.id";
    assert_eq!(world.ask(places), "[wgs-84, 52.5]\n[wgs-84, -33.0]\n(0,91)");
    world.run(&["verify"]).succeeds();
}
