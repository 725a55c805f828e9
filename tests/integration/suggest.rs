//! Foreign keys that the database does not declare.

use crate::support::{World, assert_has};

#[test]
fn suggestions_follow_names_types_and_values_and_work_as_a_mapping() {
    let mut world = World::new(
        r#"CREATE TABLE categories (id int PRIMARY KEY, parent_id int);
           CREATE TABLE customers (id bigint PRIMARY KEY);
           CREATE TABLE sessions (id uuid PRIMARY KEY);
           CREATE TABLE status (id int PRIMARY KEY);
           CREATE TABLE shelf (room int, place int, PRIMARY KEY (room, place));
           CREATE TABLE orders (id int PRIMARY KEY, "customerId" int, billing_customer_id int, category_id int, origin uuid,
                                status_id int, session_id text, quantity int, room int, place int,
                                stripe_customer_id int DEFAULT 1);
           INSERT INTO categories SELECT i, nullif(i / 2, 0) FROM generate_series(1, 20) i;
           INSERT INTO customers SELECT generate_series(1, 19);
           INSERT INTO sessions SELECT md5(i::text)::uuid FROM generate_series(1, 20) i;
           INSERT INTO status VALUES (1);
           INSERT INTO shelf SELECT i, 1 FROM generate_series(1, 20) i;
           INSERT INTO orders SELECT i, i, 1 + i % 6, i, md5(i::text)::uuid, i, 'x', i, i, 1 FROM generate_series(1, 20) i"#,
    );
    let suggested = world.run(&["plan", "--suggest"]).succeeds();
    let found =
        suggested.lines().filter(|line| line.starts_with("columns") || line.starts_with("references"));
    let found = String::from_iter(found.map(|line| line.split_once(" = ").unwrap().1.replace('"', "") + " "));
    assert_eq!(
        found.trim(),
        "[parent_id] categories [customerId] customers [billing_customer_id] customers [category_id] categories \
         [origin] sessions [room, place] shelf"
    );
    assert_has(&suggested, &["19 of 20 sampled values"]);

    world.configure(&suggested);
    assert_has(&world.run(&["plan", "--suggest"]).succeeds(), &["No further foreign key"]);
    let _daemon = world.follow();
    assert_eq!(world.count("(:~Orders)-[:CUSTOMER]->(:~Customers)"), 19);
    world.change("INSERT INTO customers VALUES (20); DELETE FROM categories WHERE id < 3");
    assert_eq!(world.count("(:~Orders)-[:CUSTOMER]->(:~Customers)"), 20);
}

#[test]
fn collations_do_not_get_in_the_way_and_a_dropped_column_is_not_suggested() {
    let mut world = World::new(
        r#"CREATE TABLE country (code text COLLATE "C" PRIMARY KEY);
           CREATE TABLE city (id int PRIMARY KEY, country_code text COLLATE "POSIX", former_country_code text);
           INSERT INTO country VALUES ('a'); INSERT INTO city VALUES (1, 'a', 'a')"#,
    );
    let dropping = "mapping.tables.city.drop = ['former_country_code']\n";
    world.configure(dropping);
    let suggested = world.run(&["plan", "--suggest"]).succeeds();
    assert_eq!(suggested.matches("references").count(), 1, "{suggested}");
    world.configure(&(dropping.to_owned() + &suggested));
    let exported = world.run(&["export", "--format", "jsonl", "--model", "unified"]).succeeds();
    assert_has(&exported, &[r#"{"city.country_code":"a","city.id":1,"country.code":"a"}"#]);
}

#[test]
fn tables_that_only_share_a_parent_are_not_linked() {
    let world = World::new(
        "CREATE TABLE country (code int PRIMARY KEY);
         CREATE TABLE census (country int REFERENCES country, year int, PRIMARY KEY (country, year));
         CREATE TABLE harvest (id int PRIMARY KEY, country int REFERENCES country, year int);
         CREATE TABLE invoices (country int REFERENCES country, invoice_no int, PRIMARY KEY (country, invoice_no));
         CREATE TABLE payment (id int PRIMARY KEY, country int REFERENCES country, invoice_no int);
         INSERT INTO country VALUES (1); INSERT INTO census VALUES (1, 1990), (1, 2000); INSERT INTO invoices VALUES (1, 7), (1, 8);
         INSERT INTO harvest VALUES (1, 1, 1990), (2, 1, 2000); INSERT INTO payment VALUES (1, 1, 7), (2, 1, 8)",
    );
    let suggested = world.run(&["plan", "--suggest"]).succeeds();
    assert!(suggested.contains("invoices") && !suggested.contains("census"), "{suggested}");
}
