//! Tables, of which those in the schema `own` are not followed.

use super::{ALL, Folder};
use crate::support::{World, assert_has};

fn world(sql: &str) -> World {
    let mut world = World::new(&format!("CREATE SCHEMA own; {sql}"));
    world.configure("[tables]\nexclude = ['own.*']");
    world
}

#[test]
fn rows_keep_their_values_from_table_to_table() {
    let world = world(
        r#"CREATE TYPE mood AS ENUM ('calm');
        CREATE TABLE thing (id int PRIMARY KEY, price numeric(6, 2), tags text[], doc jsonb, day date, at timestamptz,
                            span interval, raw bytea, spot point, yes bool, mood mood, grid int[], odd float8);
        INSERT INTO thing VALUES (1, 1.5, '{a,"b c"}', '{"a": [1, {"b": true}]}', '0044-03-15 BC', '2024-01-02 03:04:05.6Z',
                                  '-1 year 3 days -00:00:01.5', '\x00ff', '(1,2)', true, 'calm', '{{1,2},{3,4}}', 'NaN');
        INSERT INTO thing (id, doc) SELECT generate_series(2, 5000), '"text"';
        CREATE VIEW first AS SELECT id, price, tags, doc FROM thing WHERE id = 1;
        CREATE TABLE own.copy (LIKE thing INCLUDING ALL)"#,
    );
    let folder = Folder::of(&world);
    assert_eq!(
        folder.show("postgres(table <- 'first')").succeeds().trim(),
        r#"{"id":1,"price":1.5,"tags":["a","b c"],"doc":{"a":[1,{"b":true}]}}"#
    );
    let copy = format!(
        "IN-ENGINE: postgres(table <- 'thing'), OUT-ENGINE: postgres(table <- 'own.copy'), OUT._id <- IN._id, {ALL}"
    );
    assert_has(&folder.run(&copy).succeeds(), &["5000 made"]);
    assert_eq!(world.sql("SELECT t::text FROM thing t EXCEPT SELECT c::text FROM own.copy c"), "");
    assert_has(&folder.run(&copy).succeeds(), &["0 made, 0 changed, 5000 unchanged"]);
    folder.show("postgres(table <- 'thng')").fails(2, &["no table or view", "'public.thing'"]);
}

#[test]
fn rows_are_merged_by_their_key_in_one_transaction() {
    let world = world(
        "CREATE TABLE own.score (id int PRIMARY KEY, name varchar(3) NOT NULL, points int DEFAULT 9);
         INSERT INTO own.score VALUES (1, 'Ann', 1), (2, 'Bo', 2)",
    );
    let (folder, table) = (Folder::of(&world), "postgres(table <- 'own.score')");
    let rows = || world.sql("SELECT string_agg(s::text, ' ' ORDER BY id) FROM own.score s");
    let script =
        folder.writing(r#"{"_id":1,"points":5.0} {"_id":2,"points":2} {"_id":3,"name":"Cy"}"#, table);
    assert_has(&folder.dry_run(&script).succeeds(), &["1 to make, 1 to change, 1 unchanged"]);
    assert_eq!(rows(), "(1,Ann,1) (2,Bo,2)");
    assert_has(&folder.run(&script).succeeds(), &["1 made, 1 changed, 1 unchanged"]);
    folder.write(r#"{"_id":1,"pionts":6}"#, table).fails(2, &["no column `pionts`", "`points`"]);
    folder
        .write(r#"{"_id":1,"name":"Al"} {"_id":2,"name":"Boris","points":0}"#, table)
        .fails(1, &["too long"]);
    assert_eq!(rows(), "(1,Ann,5) (2,Bo,2) (3,Cy,9)");
}

#[test]
fn a_missing_table_is_made_and_names_stay_data() {
    let world = world("");
    let folder = Folder::of(&world);
    let items = r#"{"_id":1,"a\"; --":"'); --","n":1,"list":[1]} {"_id":2,"n":1.5}"#;
    let script = folder.writing(items, r#"postgres(table <- 'own.New "one"; --', id <- 'key')"#);
    folder.dry_run(&script).succeeds();
    assert_eq!(world.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'own'"), "0");
    folder.run(&script).succeeds();
    assert_eq!(
        world.sql(r#"SELECT json_strip_nulls(to_json(t)) FROM own."New ""one""; --" t ORDER BY key"#),
        r#"{"key":1,"a\"; --":"'); --","n":1,"list":[1]}
{"key":2,"n":1.5}"#
    );
    assert_has(&folder.run(&script).succeeds(), &["2 unchanged"]);
    folder.write(items, "postgres(table <- 'fresh')").fails(1, &["would be followed", "tables.exclude"]);
}

#[test]
fn no_way_leads_to_a_followed_table() {
    let world = world(
        "CREATE TABLE plain (id int PRIMARY KEY, n int);
         CREATE TABLE own.listed (LIKE plain INCLUDING ALL); CREATE PUBLICATION another FOR TABLE own.listed;
         CREATE TABLE whole (LIKE plain INCLUDING ALL) PARTITION BY RANGE (id);
         CREATE TABLE own.part PARTITION OF whole DEFAULT;
         CREATE TABLE own.parent (LIKE plain INCLUDING ALL); CREATE TABLE child () INHERITS (own.parent);
         CREATE VIEW own.front AS TABLE plain;
         CREATE TABLE own.code (id int PRIMARY KEY, n int UNIQUE); INSERT INTO own.code VALUES (1, 1);
         CREATE TABLE coded (n int REFERENCES own.code (n) ON UPDATE CASCADE); INSERT INTO coded VALUES (1);
         CREATE TABLE own.watched (LIKE plain INCLUDING ALL);
         CREATE FUNCTION pass_on() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN INSERT INTO plain VALUES (NEW.id); RETURN NEW; END';
         CREATE CONSTRAINT TRIGGER late AFTER INSERT ON own.watched INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION pass_on()",
    );
    let (folder, item) = (Folder::of(&world), r#"{"_id":1,"n":2}"#);
    for (table, cause) in [
        ("plain", "public.plain is followed under these settings"),
        ("own.listed", "through the publication another"),
        ("own.part", "own.part is followed"),
        ("own.parent", "reaches public.child"),
        ("own.front", "is a view"),
        ("own.code", "reaches public.coded"),
        ("own.watched", "reaches public.plain"),
    ] {
        folder.write(item, &format!("postgres(table <- '{table}')")).fails(1, &[cause]);
        assert_eq!(world.sql(&format!("SELECT count(*) FROM {table} WHERE n = 2")), "0");
    }
    let at = |url: &str| format!("postgres(table <- 'plain', url <- '{url}')");
    folder.write(item, &at(&world.source_url.replace("127.0.0.1", "localhost"))).fails(1, &["is followed"]);
    assert_eq!(world.sql("SELECT count(*) FROM plain"), "0");
    // The settings say nothing of another database.
    assert_has(&folder.write(item, &at(&world.postgres.url("postgres"))).succeeds(), &["1 made"]);
}
