//! Has Neo4j explain each statement that walgraph sends, and holds its plan to seeks.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use xtask::{Neo4j, Neo4jOptions};

use crate::support::samples::{LIBRARY, TOASTED};
use crate::support::{World, file_with, run, walgraph};

/// The other shapes: a reference to something else than a key, one of two columns, and rows without a key.
const MORE_TABLES: &str = "
    CREATE TABLE shelf (room int, place int, code text UNIQUE, PRIMARY KEY (room, place));
    CREATE TABLE box (id int PRIMARY KEY, room int, place int, code text REFERENCES shelf (code), note text,
                      FOREIGN KEY (room, place) REFERENCES shelf);
    CREATE TABLE loan (book_id int REFERENCES book, days int);
    CREATE TABLE likes (author_id int NOT NULL REFERENCES author, book_id int NOT NULL REFERENCES book);
    CREATE TABLE cover (book_id int PRIMARY KEY REFERENCES book ON DELETE CASCADE, colour text);
    INSERT INTO cover VALUES (1, 'red'), (2, 'blue');
    INSERT INTO shelf VALUES (1, 1, 'a'), (1, 2, 'b');
    INSERT INTO box VALUES (1, 1, 1, 'a');
    INSERT INTO loan VALUES (1, 7), (1, 7);
    INSERT INTO likes VALUES (1, 1), (2, 1);";

/// The shapes that only a mapping gives.
const MAPPING: &str = "
    mapping.tables.cover.embed = ['book_id']
    mapping.tables.author = { labels = ['Person'], foreign_keys = [{ columns = ['mentor_id'], direction = 'from_parent' }] }";

const WRITES: &[&str] = &[
    "INSERT INTO author VALUES (3, 'third', 1); INSERT INTO book VALUES (4, 'd', 3); INSERT INTO tag VALUES ('odd');
     INSERT INTO book_tag VALUES (4, 'odd', 1); INSERT INTO loan VALUES (4, 1); INSERT INTO likes VALUES (3, 4);
     INSERT INTO cover VALUES (4, 'green')",
    "UPDATE book SET title = 'e'; UPDATE book_tag SET weight = 2; UPDATE box SET place = 2, code = 'b'",
    "UPDATE book SET author_id = 2; UPDATE author SET mentor_id = 3; UPDATE shelf SET code = code || 'x'",
    "DELETE FROM author WHERE id = 2; DELETE FROM book WHERE id = 1; DELETE FROM tag WHERE name = 'odd';
     DELETE FROM shelf WHERE place = 2",
    "UPDATE book_tag SET weight = 3; UPDATE cover SET colour = 'grey'; DELETE FROM loan WHERE days = 1",
    "INSERT INTO author VALUES (2); INSERT INTO book VALUES (1); INSERT INTO tag VALUES ('odd');
     INSERT INTO shelf VALUES (1, 2, 'b')",
    "DELETE FROM book_tag WHERE book_id = 2; DELETE FROM likes WHERE author_id = 1; DELETE FROM box;
     DELETE FROM cover WHERE book_id = 2",
    "TRUNCATE author CASCADE",
];

const MIGRATIONS: &[&str] = &[
    "DROP TABLE cover",
    "ALTER TABLE book RENAME title TO heading",
    "ALTER TABLE book_tag DROP weight",
    "ALTER TABLE book DROP CONSTRAINT book_author_id_fkey",
    "ALTER TABLE book_tag RENAME TO tagged",
    "ALTER TABLE tag RENAME TO topic",
    "DROP TABLE book CASCADE",
];

/// Hubs among many other rows, so that the planner has other statistics.
const CROWD: &str = "
    INSERT INTO author SELECT i, 'x', 1 FROM generate_series(1, 2) i;
    INSERT INTO book SELECT i, 'x', 1 FROM generate_series(1, 3000) i WHERE i <> 4;
    INSERT INTO cover SELECT i, 'x' FROM generate_series(1, 3) i;
    INSERT INTO book_tag SELECT i, 'old', 1 FROM generate_series(5, 3000) i";

/// How the count of waiting references ends.
const COUNT: &str = "WITH n LIMIT $limit RETURN count(*) AS result";

struct Examiner {
    url: String,
    seen: BTreeSet<String>,
    faults: Vec<String>,
}

impl Examiner {
    /// Soon after they ran, while their indexes are still there.
    fn examine(&mut self, log: &str) {
        let logged = log.lines().filter_map(|line| line.split_once("cypher=")).map(|(_, text)| text);
        for statement in logged.map(|text| serde_json::from_str::<String>(text).unwrap()) {
            if touches_rows(&statement) && self.seen.insert(statement.clone()) {
                self.explain(&statement);
            }
        }
    }

    fn explain(&mut self, statement: &str) {
        let body = json!({
            "statement": format!("CYPHER 5 replan=force EXPLAIN {statement}"),
            "parameters": {"batch": {"items": []}, "limit": 20_000},
        });
        let request = ureq::post(&self.url).config().proxy(None).http_status_as_error(false).build();
        let mut response = request.content_type("application/json").send(body.to_string()).unwrap();
        let answer: Value = serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
        assert!(answer["queryPlan"].is_object(), "{statement}\n{answer}");
        let found = faults(&answer["queryPlan"], false).into_iter();
        // One is there to list a table's rows, and the other stops at the first.
        let is_listing = (statement.starts_with("MATCH (")
            && statement.contains(" RETURN id(n)")
            && !statement.contains('$'))
            || statement.starts_with("RETURN [EXISTS");
        let found = found
            .filter(|fault| !(is_listing && (fault.contains("Scan") || fault.starts_with("Expand(All)"))));
        self.faults.extend(found.map(|fault| format!("{fault} in\n{statement}\n")));
    }
}

/// The others are about indexes, or about the one checkpoint and its few leases.
fn touches_rows(statement: &str) -> bool {
    !["// ", "SHOW ", "CREATE INDEX", "CREATE CONSTRAINT", "DROP "].iter().any(|it| statement.starts_with(it))
        && !["_WalgraphCheckpoint", "_WalgraphLease"].iter().any(|it| statement.contains(it))
}

/// Whether there is only one row to buffer: that of an aggregation, or that which a FOREACH gives its body.
fn has_one_row(step: &Value) -> bool {
    match step["operatorType"].as_str().unwrap().split('@').next().unwrap() {
        "Eager" | "Filter" | "Foreach" | "Projection" | "SetProperties" => has_one_row(&step["children"][0]),
        operator => ["Argument", "EagerAggregation"].contains(&operator),
    }
}

/// `is_bounded` says that an operator further up takes only so many rows.
fn faults(step: &Value, is_bounded: bool) -> Vec<String> {
    let operator = step["operatorType"].as_str().unwrap().split('@').next().unwrap();
    let details = step["arguments"]["Details"].as_str().unwrap_or_default();
    // A row has one relationship for each of its own keys, and Neo4j keeps those apart from a hub's others.
    let is_own_key = details.contains("]->(p)") || details.contains("]-(p)");
    let is_wrong = match operator {
        "Eager" => !has_one_row(step),
        "Expand(Into)" | "OptionalExpand(Into)" | "CartesianProduct" => true,
        "NodeIndexScan" => !(is_bounded && details.contains("_WalgraphWaiting")),
        _ if operator.contains("Expand") => !is_bounded && !is_own_key,
        _ => operator.contains("Scan") || operator.contains("Join"),
    };
    let is_bounded = operator == "Limit" || operator.contains("SemiApply") || is_bounded;
    let below = step["children"].as_array().into_iter().flatten().flat_map(|it| faults(it, is_bounded));
    is_wrong.then(|| format!("{operator} {details}")).into_iter().chain(below).collect()
}

/// Its indexes stay as they are in the seconds after they are filled: to the planner, they look empty.
fn neo4j_without_samples() -> Neo4j {
    let settings = vec!["db.index_sampling.background_enabled=false".to_owned()];
    Neo4j::start(&Neo4jOptions { http: true, settings, ..Neo4jOptions::default() }).unwrap()
}

#[test]
fn a_scripts_import_seeks_before_neo4j_has_sampled_its_index() {
    let neo4j = neo4j_without_samples();
    let mut examiner = Examiner { url: neo4j.query_url(), seen: BTreeSet::new(), faults: Vec::new() };
    let people = file_with(String::from_iter((0..300).map(|id| format!(r#"{{"_id": {id}, "idol": 0}}"#))));
    let script = file_with(format!(
        "IN-ENGINE: json(path <- '{}'), OUT._id <- IN._id, OUT.type <- 'person',
         OUT._>e?(type = 'person' && _id = IN.idol) <- EDGE('follows')",
        people.path().display()
    ));
    let mut command = walgraph(&["transform", "--graph", &neo4j.url()]);
    let output = run(command.arg(script.path()).env("RUST_LOG", "walgraph=trace"));
    examiner
        .examine(&Vec::from_iter(output.stderr.lines().filter(|line| line.contains("MATCH (a"))).join("\n"));
    output.succeeds();
    // Its MERGE expands, and its SET of any property buffers the batch.
    examiner.faults.retain(|fault| fault.split(' ').next().unwrap().contains("Scan"));
    assert_eq!((examiner.seen.len(), examiner.faults), (2, Vec::new()));
}

#[test]
fn every_statement_seeks() {
    let neo4j = neo4j_without_samples();
    let mut examiner = Examiner { url: neo4j.query_url(), seen: BTreeSet::new(), faults: Vec::new() };
    let mut world = World::new(&format!("{LIBRARY} {MORE_TABLES} UPDATE box SET note = {TOASTED}"));
    world.use_graph(&neo4j.url(), "");
    // The tables are tiny and the graph is not, as when a plan is cached before a table is filled.
    world.ask("UNWIND range(1, 1000) AS i CREATE (:Other)-[:OTHER]->(:Other)");
    world.set("RUST_LOG", "walgraph=trace");
    world.configure(MAPPING);
    world.run(&["check", "--fix"]).succeeds();
    let daemon = world.follow();
    world.sql("SET session_replication_role = replica");
    for sql in WRITES.iter().chain([&CROWD]) {
        world.change(sql);
        examiner.examine(&daemon.log());
    }
    world.ask("MATCH (n:~Book {id: 1}) SET n.id = 0");
    world.ask("MATCH ()-[e:BOOK_TAG {book_id: 5}]->() SET e.weight = 9");
    world.ask("MATCH (n:~Book {id: 2}) SET n.title = 'wrong', n.colour = 'wrong'");
    world.ask("MATCH (n:~Author {id: 2}) REMOVE n:~Person");
    for command in [&["verify", "--repair"][..], &["status"]] {
        let output = world.run(command);
        examiner.examine(&(output.stderr.clone() + &daemon.log()));
        output.succeeds();
    }
    examiner.seen.clone().iter().for_each(|statement| examiner.explain(statement));
    for sql in MIGRATIONS {
        world.change(sql);
        // The daemon counts at times of its own, so a count may be from before its index was dropped.
        let log = daemon.log();
        examiner.examine(&Vec::from_iter(log.lines().filter(|line| !line.contains(COUNT))).join("\n"));
    }
    assert!(examiner.faults.is_empty(), "{}", examiner.faults.join("\n"));

    let shapes = [
        "DETACH DELETE",
        "RETURN p0 LIMIT 1",
        "RETURN found AS parents1",
        "[e:`TAGGED`]->(target)",
        "REMOVE n:",
        "valueType",
        "(other)",
        "SET host",
        "SET n:",
        COUNT,
    ];
    for shape in shapes {
        assert!(examiner.seen.iter().any(|it| it.contains(shape)), "no statement has {shape}");
    }
    for wrong in [
        "MATCH (n:Plain {id: 1}) RETURN n",
        "MATCH (n) WHERE id(n) = 1 MATCH (n)<-[e:AUTHOR]-(m) WHERE m.id = 1 RETURN e",
        "MATCH (n) WHERE id(n) IN $batch.items DELETE n MERGE (:Plain) RETURN 1",
    ] {
        examiner.explain(wrong);
        assert!(!std::mem::take(&mut examiner.faults).is_empty(), "{wrong} passes");
    }
}
