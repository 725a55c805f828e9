//! The default model, as `plan` shows it and as the graph has it.

use serde_json::{Value, json};

use crate::support::samples::LIBRARY;
use crate::support::{World, assert_has};

fn table<'a>(plan: &'a Value, name: &str) -> &'a Value {
    plan["tables"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["table"] == name)
        .unwrap_or_else(|| panic!("no {name} in {plan:#}"))
}

fn each(list: &Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

fn unprefixed(sql: &str) -> World {
    let mut world = World::new(sql);
    world.set("WALGRAPH_MAPPING_LABEL_PREFIX", "");
    world.set("WALGRAPH_GRAPH", "");
    world
}

#[test]
fn labels_and_types_follow_the_rules() {
    let world = unprefixed(
        r#"CREATE SCHEMA sales;
        CREATE TABLE staff (id int PRIMARY KEY);
        CREATE TABLE sales."order" (year int, n int, support_rep_id int REFERENCES staff, "ApprovedById" int REFERENCES staff,
                                    PRIMARY KEY (year, n), FOREIGN KEY (support_rep_id) REFERENCES staff);
        CREATE TABLE order_items (id int PRIMARY KEY REFERENCES staff, n int, year int, price numeric(8,2), tags text[],
                                  FOREIGN KEY (year, n) REFERENCES sales."order");
        CREATE TABLE sales.seen_by (year int, n int, staff_id int REFERENCES staff, PRIMARY KEY (staff_id, year, n),
                                    FOREIGN KEY (year, n) REFERENCES sales."order")"#,
    );
    let plan = world.json("plan");
    assert_eq!(
        each(&plan["tables"], "table"),
        ["public.staff", "sales.order", "public.order_items", "sales.seen_by"]
    );
    let (order, items, seen) =
        (table(&plan, "sales.order"), table(&plan, "public.order_items"), table(&plan, "sales.seen_by"));
    assert_eq!([&order["label"], &items["label"]], ["SalesOrder", "OrderItems"]);
    assert_eq!(each(&order["relationships"], "type"), ["SUPPORT_REP", "APPROVED_BY"]);
    assert_eq!(each(&items["relationships"], "type"), ["STAFF", "ORDER"]);
    assert_eq!(
        each(&items["properties"], "type"),
        ["Integer", "Integer", "Integer", "Float", "List<String>"]
    );
    assert_eq!(
        [&seen["from"]["label"], &seen["type"], &seen["to"]["label"]],
        ["SalesOrder", "SALES_SEEN_BY", "Staff"]
    );
    assert_eq!(order["key"], json!(["year", "n"]));
    assert_eq!([&items["kind"], &seen["kind"]], ["node", "relationship"]);
    assert_has(items["reason"].as_str().unwrap(), &["one may be NULL"]);
}

#[test]
fn text_and_mermaid_show_order_cycles_and_what_is_left_out() {
    let world = unprefixed(&format!(
        r#"{LIBRARY} CREATE VIEW v AS SELECT 1; CREATE UNLOGGED TABLE scratch (); CREATE TEMP TABLE brief ();
        CREATE EXTENSION citext; CREATE TABLE "a""]-->b" (); CREATE TABLE theirs (); ALTER EXTENSION citext ADD TABLE theirs"#
    ));
    assert_has(
        &world.run(&["plan"]).succeeds(),
        &[
            "2. public.author  (:Author)",
            "-[:MENTOR]->(:Author)  by mentor_id; the foreign key closes a cycle",
            "5. public.book_tag  (:Book)-[:BOOK_TAG]->(:Tag)\n     relationships, as its two foreign keys together are a unique key",
            "public.v: it is a view",
            "public.scratch: it is unlogged",
            ".brief: it is temporary",
            "public.theirs: it belongs to the extension citext",
        ],
    );
    let mermaid = world.run(&["plan", "--format", "mermaid"]).succeeds();
    assert_has(
        &mermaid,
        &["flowchart LR\n", "n1[\"Author\"]", "n2 -->|\"AUTHOR\"| n1", "n2 ==>|\"BOOK_TAG\"| n3"],
    );
    assert!(!mermaid.contains("]-->b"), "{mermaid}");
}

#[test]
fn patterns_choose_the_tables() {
    let world = World::new(&format!("{LIBRARY} CREATE SCHEMA audit; CREATE TABLE audit.book (v text)"));
    let chosen = |flags: &[&str]| {
        let plan: Value =
            serde_json::from_str(&world.run(&[&["plan", "--format", "json"], flags].concat()).succeeds())
                .unwrap();
        each(&plan["tables"], "table").join(" ")
    };
    assert_eq!(chosen(&["--include", "book*"]), "audit.book public.book public.book_tag");
    assert_eq!(chosen(&["--include", "public.*", "--exclude", "*tag,b??k"]), "public.author");
    assert_has(
        &world.run(&["plan", "--exclude", "boook"]).succeeds(),
        &["the pattern boook matches no table"],
    );
    world.run(&["run", "--include", "nothing"]).fails(2, &["--include matches no table"]);

    world.run(&["run", "--once", "--exclude", "audit.*", "--exclude", "tag"]).succeeds();
    assert_eq!(world.labels(), "Author\nBook\nBookTag");
    assert_eq!(world.sql("SELECT tablename FROM pg_publication_tables ORDER BY 1"), "author\nbook\nbook_tag");
    world.run(&["verify"]).succeeds();
}

#[test]
fn the_graph_has_the_planned_shape_and_its_indexes() {
    let world = World::new(&format!(
        "{LIBRARY} ALTER TABLE author ADD UNIQUE (name); CREATE TABLE note (id int PRIMARY KEY, about text REFERENCES author (name))"
    ));
    world.catch_up();
    let path = "MATCH (:~Tag {name: 'new'})<-[r:BOOK_TAG]-(:~Book)-[a:AUTHOR]->(:~Author)<-[:MENTOR]-(pupil)
                RETURN [r.book_id, r.tag, r.weight, size(keys(a)), pupil.name, pupil.mentor_id]";
    assert_eq!(world.ask(path), "[2, new, 1, 0, second, 1]");
    assert_eq!(world.constraints(), "[Author, id]\n[Book, id]\n[Note, id]\n[Tag, name]");
    let indexed = "SHOW INDEXES YIELD labelsOrTypes, properties WHERE labelsOrTypes = ['~Author'] AND properties = ['name'] RETURN count(*)";
    assert_eq!(world.ask(indexed), "1");
}

#[test]
fn two_sources_share_one_graph() {
    let [(first, _daemon), (second, other_daemon)] = [(); 2].map(|()| World::following(LIBRARY));
    first.change("DELETE FROM book_tag WHERE book_id = 2");
    second.change("UPDATE book_tag SET weight = 9");
    other_daemon.stop();
    second.run(&["drop", "--yes", "--data"]).succeeds();
    first.change("UPDATE book_tag SET weight = 3");
    second
        .run(&["run", "--label-prefix", &first.prefix, "--resync"])
        .fails(1, &["belongs to the walgraph named", &first.name]);
}
