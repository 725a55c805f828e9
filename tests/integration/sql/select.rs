//! Each construct of SELECT, on data with NULLs and duplicates, and in each place that the graph can have it.

use super::{SHOP, assert_agree, cypher, loaded, with_mapping};
use crate::mapping::guides_mapping;
use crate::support::samples::FILMS;
use crate::support::{World, assert_has, read_file};

const JOINS: &str = include_str!("joins.sql");
const VALUES: &str = include_str!("values.sql");

#[test]
fn joins() {
    assert_agree(&loaded(SHOP), JOINS.lines());
}

#[test]
fn groups_order_and_windows() {
    assert_agree(&loaded(SHOP), include_str!("groups.sql").lines());
}

#[test]
fn subqueries_sets_and_recursion() {
    assert_agree(&loaded(SHOP), include_str!("subqueries.sql").lines());
}

#[test]
fn values() {
    assert_agree(&loaded(SHOP), VALUES.lines());
}

#[test]
fn the_sources_time_zone_and_letter_case_are_honoured() {
    let options = "TEMPLATE template0 LOCALE 'C' ENCODING 'UTF8'";
    let world = World::on(World::cluster(), options, SHOP);
    world.sql("ALTER DATABASE app SET timezone = 'Europe/Paris'");
    world.run(&["load"]).succeeds();
    let depends = |query: &&str| ["paid", "upper", "date_trunc"].iter().any(|it| query.contains(it));
    assert_agree(&world, VALUES.lines().filter(depends));
}

#[test]
fn joins_under_each_model() {
    for model in ["nodes", "compact", "clique", "attributes", "unified"] {
        assert_agree(&with_mapping(SHOP, &format!("model = '{model}'")), JOINS.lines());
    }
}

#[test]
fn the_output_reads_as_a_person_would_write_it() {
    let world = loaded(SHOP);
    let pattern = "MATCH (p:Person)-[:CITY]->(c:City) WHERE c.name = 'Oslo' RETURN p.name AS name";
    for (sql, expected) in [
        ("SELECT p.name FROM person p JOIN city c ON c.id = p.city_id WHERE c.name = 'Oslo'", pattern),
        ("SELECT p.name FROM person p, city c WHERE c.name = 'Oslo' AND p.city_id = c.id", pattern),
        ("SELECT p.name FROM person p JOIN city c (city_id) USING (city_id) WHERE c.name = 'Oslo'", pattern),
        (
            r#"SELECT x.name, count(*) AS n FROM "order" o JOIN line l ON l.order_id = o.id
               JOIN product x ON x.id = l.product_id GROUP BY x.name ORDER BY n DESC LIMIT 3"#,
            "MATCH (o:Order)-[:LINE]->(x:Product) RETURN x.name AS name, count(*) AS n ORDER BY n DESC LIMIT 3",
        ),
        (
            "SELECT c.name FROM city c WHERE NOT EXISTS (SELECT 1 FROM person p WHERE p.city_id = c.id)",
            "MATCH (c:City) WHERE NOT EXISTS { MATCH (c)<-[:CITY]-(p:Person) } RETURN c.name AS name",
        ),
        (
            "SELECT p.age FROM city c LEFT JOIN person p ON p.city_id = c.id AND p.name LIKE 'A%'",
            "MATCH (c:City) OPTIONAL MATCH (c)<-[:CITY]-(p:Person) WHERE p.name STARTS WITH 'A' RETURN p.age AS age",
        ),
        (
            "SELECT n FROM city c LEFT JOIN (SELECT city_id, count(*) AS n FROM person p GROUP BY 1) t ON t.city_id = c.id",
            "MATCH (c:City) OPTIONAL CALL (c) { MATCH (c)<-[:CITY]-(p:Person) WITH p.city_id AS city_id, count(*) AS n \
             WHERE city_id = c.id RETURN city_id, n } RETURN n",
        ),
        (
            "WITH RECURSIVE t AS (SELECT id FROM person top WHERE id = 1
             UNION ALL SELECT p.id FROM person p JOIN t ON p.boss = t.id) SELECT id FROM t",
            "MATCH (top:Person) WHERE top.id = 1 MATCH (top)<-[:BOSS*0..]-(p:Person) RETURN p.id AS id",
        ),
    ] {
        assert_eq!(cypher(&world, sql), expected);
    }
    let explained = world.run(&[
        "sql",
        "--explain",
        "SELECT 1 FROM person p JOIN city c ON c.id = city_id AND c.name = p.name",
    ]);
    assert_has(
        &explained.succeeds(),
        &["c.id = p.city_id becomes (p)-[:CITY]->(c)", "c.name = p.name compares values"],
    );
}

#[test]
fn the_guides_example_is_what_is_printed() {
    let (world, guide) = (loaded(SHOP), read_file("docs/sql.md"));
    let block = |opening| guide.split(opening).nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(
        world.run(&["sql", block("```sql\n")]).succeeds().replace(&world.prefix, ""),
        block("```cypher\n")
    );
}

#[test]
fn a_mapping_is_honoured() {
    let world = with_mapping(FILMS, &guides_mapping());
    assert_agree(
        &world,
        [
            "SELECT full_name, bio FROM person p LEFT JOIN profile ON person_id = p.id WHERE active",
            "SELECT title, full_name FROM movie LEFT JOIN person p ON director_id = p.id AND active",
            "SELECT full_name FROM (SELECT * FROM person WHERE active) p ORDER BY id LIMIT 1",
            "SELECT count(*) FROM profile",
        ],
    );
    world.run(&["sql", "SELECT full_name FROM person"]).fails(1, &["only some of its rows", "filter"]);
    world
        .run(&["sql", "SELECT salary FROM person WHERE active"])
        .fails(1, &["column 8", "salary", "does not have"]);
}

#[test]
fn rows_that_wait_for_a_parent_and_rows_of_heirs_are_read_too() {
    let world = loaded(
        "CREATE TABLE a (id int PRIMARY KEY, v text); CREATE TABLE heir (more int) INHERITS (a);
         CREATE TABLE b (id int PRIMARY KEY, a_id int) PARTITION BY RANGE (id); CREATE TABLE b1 PARTITION OF b DEFAULT;
         CREATE TABLE c (id int PRIMARY KEY, a_id int); CREATE TABLE ac (a_id int, c_id int, PRIMARY KEY (a_id, c_id));
         INSERT INTO a VALUES (1, 'x'), (2, NULL); INSERT INTO heir VALUES (1, 'y', 5), (9, 'z', 6);
         INSERT INTO b VALUES (1, 1); INSERT INTO c VALUES (1, 1), (2, 9), (3, 8); INSERT INTO ac VALUES (1, 1), (9, 1), (2, 7);
         ALTER TABLE c ADD FOREIGN KEY (a_id) REFERENCES a NOT VALID;
         ALTER TABLE ac ADD FOREIGN KEY (a_id) REFERENCES a NOT VALID, ADD FOREIGN KEY (c_id) REFERENCES c NOT VALID",
    );
    assert_agree(
        &world,
        [
            "SELECT * FROM a",
            "SELECT * FROM ONLY a",
            "SELECT * FROM ac",
            "SELECT * FROM ac WHERE a_id = 9",
            "SELECT * FROM c WHERE a_id = 8",
            "SELECT * FROM b JOIN a ON a.id = a_id",
            "SELECT * FROM c LEFT JOIN a ON a.id = a_id",
            "SELECT * FROM c LEFT JOIN ONLY a ON a.id = a_id",
            "SELECT * FROM ac JOIN c ON c.id = c_id",
            "SELECT * FROM ac JOIN c ON c.id = c_id JOIN a ON a.id = ac.a_id",
            "SELECT * FROM ac JOIN c ON c.id = c_id JOIN ONLY a ON a.id = ac.a_id",
        ],
    );
}

#[test]
fn names_and_literals_stay_text() {
    let world = loaded(
        r#"CREATE TABLE "a`) DETACH DELETE n //" ("x\u0060 y" text PRIMARY KEY, "line
         break" int, "null" int);
         INSERT INTO "a`) DETACH DELETE n //" VALUES ('''}) RETURN 1 //', 1, 2), ('\u0027', 3, 4)"#,
    );
    let table = r#""a`) DETACH DELETE n //""#;
    assert_agree(
        &world,
        [
            format!("SELECT * FROM {table}"),
            format!("SELECT * FROM {table} UNION SELECT * FROM {table} ORDER BY 1"),
            format!(
                r#"SELECT "null" AS "true" FROM {table} "match" WHERE "x\u0060 y" IN ('''}}) RETURN 1 //', '\u0027') ORDER BY 1"#
            ),
        ],
    );
}
