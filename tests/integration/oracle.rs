//! The tests' oracle notices damage that no row's value shows.

use crate::support::samples::LIBRARY;
use crate::support::{World, assert_has};

/// Each case is Cypher that does the damage, a part of the oracle's complaint, and Cypher that undoes it.
#[track_caller]
fn assert_notices(world: &World, cases: &[[&str; 3]]) {
    world.run(&["load"]).succeeds();
    world.assert_equal();
    for [damage, complaint, repair] in cases {
        let fill = |cypher: &str| cypher.replace("WAITING", &format!("_WalgraphWaiting_{}", world.name));
        world.ask(&fill(damage));
        assert_has(&world.differences().join("\n"), &[complaint]);
        world.ask(&fill(repair));
        world.assert_equal();
    }
}

#[test]
fn a_wrong_waiting_marker_or_waiting_row_is_a_difference() {
    let world = World::new(&format!(
        "{LIBRARY} SET session_replication_role = replica;
         INSERT INTO book VALUES (8, 'orphan', 8), (7, 'anonymous', NULL); INSERT INTO book_tag VALUES (9, 'old')"
    ));
    let mark = |id: u8, value: &str| {
        format!("MATCH (n:~Book {{id: {id}}}) SET n._walgraph_waiting_AUTHOR = {value}")
    };
    let relabel =
        |old: &str, new: &str| format!("MATCH (n:WAITING_{old}) REMOVE n:WAITING_{old} SET n:WAITING_{new}");
    let cases = [
        [&mark(8, "null"), "waits for author", &mark(8, "true")],
        [&mark(8, "false"), "boolean false", &mark(8, "true")],
        [&mark(1, "true"), "waits for author", &mark(1, "null")],
        [&mark(7, "true"), "waits for author", &mark(7, "null")],
        [&relabel("BOOK_TAG", "OTHER"), "missing x1: \"waiting booktag", &relabel("OTHER", "BOOK_TAG")],
        [
            "CREATE (:WAITING_BOOK_TAG {book_id: 1, tag: 'old', weight: 5})",
            "unexpected x1: \"waiting booktag",
            "MATCH (n:WAITING_BOOK_TAG {book_id: 1}) DELETE n",
        ],
        ["MATCH (n:~Tag) SET n:_WalgraphImport", "(import | tag", "MATCH (n:~Tag) REMOVE n:_WalgraphImport"],
    ];
    assert_notices(&world, &cases);
}

#[test]
fn a_wrong_type_is_a_difference_however_the_right_one_is_derived() {
    let mut world = World::new(
        "CREATE TABLE city (name text, land text, PRIMARY KEY (name, land));
         CREATE TABLE road (id int PRIMARY KEY, a text, b text, land text,
                            FOREIGN KEY (a, land) REFERENCES city, FOREIGN KEY (b, land) REFERENCES city);
         CREATE TABLE toll (id int PRIMARY KEY REFERENCES road);
         CREATE TABLE junction (x int REFERENCES road, y int REFERENCES road, z int REFERENCES road, PRIMARY KEY (x, y, z));
         INSERT INTO city VALUES ('p', 'l'), ('q', 'l'); INSERT INTO road VALUES (1, 'p', 'q', 'l');
         INSERT INTO toll VALUES (1); INSERT INTO junction VALUES (1, 1, 1)",
    );
    world.configure("model = 'clique'");
    let retype = |old: &str, new: &str, end: &str| {
        format!(
            "MATCH (a)-[e:{old}]->(b {end}) CREATE (a)-[copy:{new}]->(b) SET copy = properties(e) DELETE e"
        )
    };
    let cases: [[&str; 3]; _] = [
        [&retype("CITY", "WRONG", ""), "-[city ]", &retype("WRONG", "CITY", "")],
        [&retype("CITY_B_LAND", "WRONG", ""), "-[citybland ]", &retype("WRONG", "CITY_B_LAND", "")],
        [&retype("CITY_B_LAND", "CITY", ""), "-[citybland ]", &retype("CITY", "CITY_B_LAND", "{name: 'q'}")],
        [&retype("ROAD", "WRONG", ""), "-[road ]", &retype("WRONG", "ROAD", "")],
        [&retype("JUNCTION_X_Z", "WRONG", ""), "-[junctionxz ", &retype("WRONG", "JUNCTION_X_Z", "")],
    ];
    assert_notices(&world, &cases);
}
