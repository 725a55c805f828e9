//! What reports ask for: views, JSON fields, addresses, ranges, paths, and joins of subqueries.

use super::{SHOP, assert_agree, cypher, with_mapping};
use crate::support::{World, assert_has};

const MORE: &str = r#"
    CREATE TABLE login (id int PRIMARY KEY, person_id int REFERENCES person, ip inet, details jsonb);
    INSERT INTO login VALUES (1, 1, '10.0.0.1', '{"os": "linux", "app": {"build": 12}, "score": 1.50, "tags": ["x"]}'),
        (2, 2, '10.0.0.1/32', '{"os": null, "app": {"build": "7"}, "score": 2}'), (3, 2, '10.0.0.1/8', '{"os": true}'),
        (4, NULL, '2001:db8::1', '{"os": {"a": [1]}, "tags": {"0": 5}}'), (5, 1, NULL, NULL), (6, 4, '10.0.0.1', '[]');
    CREATE VIEW adults (id, who) AS SELECT id, name, age, city_id FROM person WHERE age >= 18 AND name NOT IN ('x', 'y');
    CREATE VIEW per_city AS SELECT c.name AS city, count(a.id) AS people FROM city c LEFT JOIN adults a ON a.city_id = c.id GROUP BY 1;
    CREATE VIEW recent AS SELECT o.id, extract(year FROM at) AS year, sum(amount * price)::numeric(10, 2) AS total,
            CASE WHEN o.id > 1 THEN 'late' ELSE 'early' END AS age
        FROM "order" o JOIN line ON order_id = o.id JOIN product p ON p.id = product_id
        WHERE at > '2020-06-01' AND p.name LIKE '%n%' GROUP BY o.id;
    CREATE MATERIALIZED VIEW frozen AS SELECT id FROM person"#;

fn shop() -> World {
    let fields = "fields = { os = 'details.os', build = 'details.app.build', score = 'details.score', tag = 'details.tags.0' }";
    with_mapping(&format!("{SHOP} {MORE}"), &format!("[mapping.tables.login]\n{fields}"))
}

#[test]
fn reporting_queries_agree() {
    assert_agree(&shop(), include_str!("reporting.sql").lines());
}

#[test]
fn rows_meet_in_their_parent_and_what_would_be_wrong_fails() {
    let world = shop();
    let together = "SELECT other.name FROM product pen JOIN line a ON a.product_id = pen.id JOIN line b ON b.order_id = a.order_id
                    JOIN product other ON other.id = b.product_id WHERE pen.name = 'Pen' AND other.id <> pen.id";
    assert_has(
        &cypher(&world, together),
        &["MATCH (pen:Product)<-[:LINE]-(", ":Order)-[:LINE]->(other:Product) WHERE pen.name"],
    );
    assert_agree(&world, [together]);
    let full = "SELECT * FROM (SELECT DISTINCT age FROM person) a FULL JOIN (SELECT DISTINCT n FROM note) b ON age = n";
    assert_eq!(
        cypher(&world, full).matches("collect(CASE").count(),
        4,
        "both halves group both sides by the key"
    );
    for (query, cause) in [
        ("SELECT * FROM frozen", "frozen, which is not in the graph"),
        ("SELECT details->>'other' FROM login", "the JSON field other"),
        ("SELECT details->'tags'->>0 FROM login", "this key of a JSON value"),
        ("SELECT details->>'score' FROM login", "a fraction or an array"),
        ("SELECT ip FROM login ORDER BY ip", "the order of inet"),
        ("SELECT array_agg(tags) FROM person", "arrays of one length"),
        ("SELECT (array_agg(tags))[1] FROM person", "array of arrays"),
    ] {
        world.run(&["sql", "--run", query]).fails(1, &[cause]);
    }
}
