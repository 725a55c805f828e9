//! Each format's files, read by the real thing.

use std::fs;

use fastrand::Rng;
use serde_json::{Value, json};
use xtask::{Neo4j, Neo4jOptions};

use crate::mapping::guides_mapping;
use crate::names::{AWKWARD, quoted};
use crate::support::samples::{FILMS, LIBRARY, TYPE_DEFINITIONS, TYPES, value};
use crate::support::{World, assert_has};

/// Text that a careless writer of any format would break on.
const TRICKY: &str = "\"a\"\"; b,|\\\" 'c' \\u0041 \\\\u0041 <d>&amp;]]>\r\n\re\t\u{85}\u{2028}\u{1f600} \\";

/// With a table `typed` that has every type alone and in an array, but for the values that `unfit` finds.
fn world_of_values(unfit: &[(&str, &str)]) -> World {
    let world = World::new(&format!("{TYPE_DEFINITIONS} {LIBRARY}"));
    let types = Vec::from_iter(TYPES.iter().flat_map(|name| [name.to_string(), format!("{name}[]")]));
    let columns =
        String::from_iter(types.iter().enumerate().map(|(index, name)| format!(", c{index} {name}")));
    world.sql(&format!("CREATE TABLE typed (id int PRIMARY KEY{columns})"));
    let mut rng = Rng::with_seed(1);
    for id in 0..60 {
        world.sql(&format!(
            "INSERT INTO typed VALUES ({id}{})",
            String::from_iter(types.iter().map(|it| format!(", {}", value(&mut rng, it))))
        ));
    }
    for (index, name) in types.iter().enumerate() {
        for (_, condition) in unfit.iter().filter(|(part, _)| name.contains(part)) {
            world.sql(&format!(
                "UPDATE typed SET c{index} = NULL WHERE {}",
                condition.replace('?', &format!("c{index}"))
            ));
        }
    }
    let tricky = TRICKY.replace('\'', "''");
    world.sql(&format!(
        "CREATE TABLE texts (key text PRIMARY KEY, list text[], \"a:b, c\" int); CREATE TABLE loose (book_id int REFERENCES book);
         INSERT INTO texts VALUES ('{tricky}', ARRAY['{tricky}', ';', ' '], 1), ('', NULL, NULL);
         INSERT INTO loose VALUES (1), (1); ALTER TABLE loose REPLICA IDENTITY FULL"
    ));
    world
}

const ORPHANS: &str = "SET session_replication_role = replica; INSERT INTO book VALUES (8, 'h', 8); INSERT INTO book_tag VALUES (9, 'old')";
const ODD_OFFSETS: (&str, &str) = ("timetz", "?::text ~ '-15:59:59'");

#[test]
fn the_importer_takes_the_files_and_run_goes_on_from_there() {
    let empty_items = r#"cardinality(?) = 0 OR ?::text ~ '[{,]" *"[,}]'"#;
    let mut world = world_of_values(&[ODD_OFFSETS, ("[]", empty_items), ("bytea", r"?::text = '\x'")]);
    world.sql(&format!(
        "{ORPHANS}; CREATE TABLE odd (id int PRIMARY KEY, list text[], bytes bytea, \"(a){{b}}\" int);
         INSERT INTO odd VALUES (1, '{{}}', '', 1), (2, ARRAY['', 'a' || chr(31)], NULL, NULL);
         CREATE TABLE extra (book_id int PRIMARY KEY REFERENCES book, pages int); INSERT INTO extra VALUES (1, 5), (9, 6);
         INSERT INTO texts VALUES ('long', ARRAY[repeat('x', 5000000)])"
    ));
    world.configure("mapping.tables.extra.embed = ['book_id']\nmapping.tables.author.labels = ['Person']");
    let folder = tempfile::tempdir().unwrap();
    let export =
        ["export", "--format", "neo4j-admin", "--follow", "--output", folder.path().to_str().unwrap()];
    let output = world.run(&export);
    assert_has(&output.stderr, &["public.odd: the importer cannot take some values of (a){b}, bytes, list"]);
    assert_eq!(output.stderr.matches("cannot take").count(), 1, "{}", output.stderr);

    let (command, mut neo4j) = (output.succeeds(), Neo4j::prepare(&Neo4jOptions::default()).unwrap());
    neo4j.admin(command.strip_prefix("neo4j-admin ").unwrap().split_whitespace()).unwrap();
    neo4j.restart().unwrap();
    world.use_graph(&neo4j.url(), "");
    let differences = world.differences();
    assert!(
        differences.len() == 4 && differences.iter().all(|it| it.contains("(odd ")),
        "{}",
        differences.join("\n")
    );

    world.sql("INSERT INTO author VALUES (8); INSERT INTO book VALUES (9); INSERT INTO loose VALUES (1); DELETE FROM typed WHERE id = 0");
    let output = world.run(&["run", "--once"]);
    assert_has(&output.stderr, &["read 2 rows of 1 table"]);
    assert_eq!(output.stderr.matches(" rows of ").count(), 1, "{}", output.stderr);
    world.assert_verifies();
    drop(world);
}

#[test]
fn a_cypher_script_makes_the_graph() {
    let world = world_of_values(&[ODD_OFFSETS, ("bytea", "true")]);
    for name in AWKWARD.iter().map(|name| quoted(name)) {
        world.sql(&format!(
            "CREATE TABLE {name} ({name} int PRIMARY KEY REFERENCES book); INSERT INTO {name} VALUES (1)"
        ));
    }
    let script = world.run(&["export", "--format", "cypher"]).succeeds();
    script.split_terminator(";\n").for_each(|statement| _ = world.graph.values(statement));
    world.assert_equal();
    assert_has(&world.constraints(), &["[Author, id]"]);
    assert_eq!(world.count("(n:~Loose) WHERE size(keys(n)) + size(labels(n)) = 2"), 2);

    world.sql("CREATE TABLE blobs (data bytea); INSERT INTO blobs VALUES ('\\x01ff')");
    let output = world.run(&["export", "--format", "cypher", "--include", "blobs"]);
    assert_has(&output.stderr, &["no literal for some values of data"]);
    assert_has(&output.succeeds(), &["x01ff"]);
}

#[test]
fn graphml_loads_in_tinkergraph_and_says_what_jsonl_says() {
    let mut world = World::new(&format!(
        "{FILMS} ALTER TABLE studio ADD founded date, ADD share float8, ADD \"<&\"\">\" text"
    ));
    world.sql(&format!(
        "UPDATE studio SET founded = '1923-04-04', share = 0.5, \"<&\"\">\" = '{}'",
        TRICKY.replace('\'', "''")
    ));
    world.configure(&guides_mapping());
    world.set("WALGRAPH_MAPPING_LABEL_PREFIX", "");
    world.set("WALGRAPH_GRAPH", "");
    let output = world.run(&["export", "--format", "jsonl"]);
    assert_has(&output.stderr, &["public.casting: references without a parent, which are left out: 1"]);
    let lines = Vec::from_iter(
        output.succeeds().split_terminator('\n').map(|line| serde_json::from_str::<Value>(line).unwrap()),
    );
    let end = |id: &Value| {
        let node = lines.iter().find(|it| it["type"] == "node" && it["id"] == id["id"]).unwrap();
        node["properties"]["id"].clone()
    };
    let describe = |it: &Value| match it["labels"].as_array() {
        Some(labels) => {
            json!([Vec::from_iter(labels.iter().map(|it| it.as_str().unwrap())).join("::"), it["properties"]])
        }
        None => json!([it["label"], it["properties"], end(&it["start"]), end(&it["end"])]),
    };
    let mut expected = json!([
        ["Person::Artist", {"id": 1, "name": "first", "active": true, "bio": "tall"}],
        ["Person::Artist", {"id": 2, "name": "second", "active": true}],
        ["Movie", {"id": 1, "title": "a", "year": 1999, "genres": ["x", "y"]}],
        ["Studio", {"id": 1, "code": "north", "founded": "1923-04-04", "share": 0.5, "<&\">": TRICKY}],
        ["ACTED_IN", {"role": "lead"}, 1, 1],
        ["ACTED_IN", {"role": "twin"}, 1, 1],
        ["DIRECTED", {}, 2, 1],
        ["MADE_BY", {}, 1, 1],
    ]);
    let sorted = |all: &Value| {
        let mut all = Vec::from_iter(all.as_array().unwrap().iter().map(Value::to_string));
        all.sort();
        all
    };
    assert_eq!(sorted(&lines.iter().map(describe).collect()), sorted(&expected));
    assert!(lines[..4].iter().all(|line| line["type"] == "node"));

    let file = tempfile::NamedTempFile::new().unwrap();
    world.run(&["export", "--format", "graphml", "--output", file.path().to_str().unwrap()]).succeeds();
    let mut reader = xtask::tinkergraph().unwrap();
    let read = reader
        .arg(xtask::repository().join("tests/integration/ReadGraphml.java"))
        .arg(file.path())
        .output()
        .unwrap();
    assert!(read.status.success(), "{}", String::from_utf8_lossy(&read.stderr));
    expected[2][1]["genres"] = json!(r#"["x","y"]"#);
    assert_eq!(sorted(&serde_json::from_slice(&read.stdout).unwrap()), sorted(&expected));
}

#[test]
fn an_export_that_fails_leaves_nothing_behind() {
    let mut world = World::new(&format!("{LIBRARY} INSERT INTO book VALUES (4, repeat(chr(1), 2000000))"));
    let folder = tempfile::tempdir().unwrap();
    let (path, file) = (folder.path().to_str().unwrap(), folder.path().join("old.xml"));
    let follow = ["export", "--format", "neo4j-admin", "--follow", "--output", path];
    fs::write(&file, "old").unwrap();
    world.run(&follow).fails(2, &["is not empty"]);
    world
        .run(&["export", "--format", "graphml", "-o", file.to_str().unwrap()])
        .fails(1, &["public.book", "title", "U+0001"]);
    let link = folder.path().join("link");
    std::os::unix::fs::symlink(&file, &link).unwrap();
    world.run(&["export", "--format", "graphml", "-o", link.to_str().unwrap()]).fails(1, &["U+0001"]);
    assert_eq!(fs::read_to_string(&file).unwrap(), "old");
    world.run(&["export", "--format", "jsonl", "-o", link.to_str().unwrap()]).succeeds();
    assert!(link.is_symlink() && fs::read_to_string(&file).unwrap().starts_with('{'));
    fs::remove_file(&link).unwrap();
    fs::remove_file(&file).unwrap();
    world.run(&["export", "--format", "jsonl", "-o", "/dev/full"]).fails(1, &["cannot write to /dev/full"]);
    world.run(&["export", "--format", "jsonl", "--follow"]).fails(2, &["--format neo4j-admin"]);
    world.run(&[&follow[..], &["--model", "unified"]].concat()).fails(2, &["`embed`"]);

    world.sql("UPDATE book SET title = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 40000) i) WHERE id = 4");
    world.set("WALGRAPH_MAX_ROW_BYTES", 1 << 20);
    world.run(&follow).fails(1, &["public.book", "id = 4", "max_row_bytes"]);
    assert_eq!((world.publications_and_slots(), fs::read_dir(path).unwrap().count()), (0, 0));

    world.sql("DELETE FROM book WHERE id = 4");
    world.run(&follow).succeeds();
    let second = tempfile::tempdir().unwrap();
    world
        .run(&[&follow[..5], &[second.path().to_str().unwrap()]].concat())
        .fails(1, &["there is a slot named"]);
    assert_eq!(world.publications_and_slots(), 2);
}
