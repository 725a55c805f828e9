//! Derived data that stays true: `--replace`, and the scripts that `run` keeps fresh.

use super::{file_with, transform};
use crate::support::{World, assert_has, read_file, until};

const CUSTOMERS: &str = "
    CREATE TABLE customer (id int PRIMARY KEY, phone text, boss int REFERENCES customer);
    CREATE TABLE other (id int PRIMARY KEY);
    INSERT INTO customer VALUES (1, 'a', NULL), (2, 'a', 1), (3, 'b', 1), (4, 'c', NULL), (5, 'd', 4)";

const PHONES: &str = "
    IN-FILTER: type = '~Customer', OUT._id <- IN.phone, OUT.type <- '~Phone', OUT.users <- COUNT();
    IN-FILTER: type = '~Customer', OUT._id <- IN._id,
    OUT._>e?(type = '~Phone' && _id = IN.phone) <- EDGE('~USES', number <- IN.phone);
    IN-FILTER: type = '~Customer' && phone = 'a', OUT._id <- IN._id, OUT.type <- '~Suspect', OUT.risk <- 1";

fn uses(world: &World) -> String {
    world
        .ask("MATCH (c:~Customer)-[:~USES]->(p) RETURN c.id + p._id AS it ORDER BY it")
        .replace(['\n', '"'], "")
}

#[test]
fn a_run_takes_back_what_it_no_longer_makes_and_nothing_of_others() {
    let (world, _daemon) = World::following(CUSTOMERS);
    let replace = |script: &str, flags: &[&str]| {
        transform(&world, script, &[&[format!("--replace={}", world.prefix).as_str()], flags].concat())
            .succeeds()
    };
    world.ask("MATCH (c:~Customer {id: 2}) SET c.risk = 1");
    replace(PHONES, &[]);
    assert_eq!((uses(&world), world.count("(:~Suspect {risk: 1})")), ("1a2a3b4c5d".into(), 2));
    // Nothing can be written while another transaction has every node's lock.
    let again = world.graph.with_open_transaction(
        &"MATCH (n:~Customer|~Phone) SET n.lock = 1 REMOVE n.lock".replace('~', &world.prefix),
        || replace(&PHONES.replace("number <- IN.phone", "number <- LOWER(IN.phone)"), &[]),
    );
    assert_eq!(
        again.matches("0 made, 0 changed").count() + again.matches("removed: 0").count(),
        6,
        "{again}"
    );

    world.ask("MATCH (c:~Customer {id: 5}), (p:~Phone {_id: 'c'}) CREATE (c)-[:~USES]->(p)");
    world.ask("MATCH (p:~Phone {_id: 'd'}) SET p.note = 'mine'");
    let stays = world.ask("MATCH (:~Customer {id: 3})-[e:~USES]->() RETURN elementId(e)");
    world.sql("UPDATE customer SET phone = CASE WHEN id < 3 THEN 'z' ELSE 'b' END");
    world.wait();
    assert_has(&replace(PHONES, &["--dry-run"]), &["to remove: 4"]);
    assert_eq!(uses(&world), "1a2a3b4c5c5d");
    replace(PHONES, &[]);
    assert_eq!(uses(&world), "1z2z3b4b5b5c");
    assert_eq!(world.ask("MATCH (:~Customer {id: 3})-[e:~USES]->() RETURN elementId(e)"), stays);
    let phones = || {
        world
            .ask("MATCH (p:~Phone) RETURN p._id + coalesce(p.users, '') AS it ORDER BY it")
            .replace(['\n', '"'], "")
    };
    assert_eq!(phones(), "b3cdz2");
    assert_eq!(
        (world.count("(:~Suspect)"), world.ask("MATCH (c:~Customer {risk: 1}) RETURN c.id")),
        (0, "2".into())
    );

    // Another script makes one of the vertices too, and then the first loses all its steps but a new one.
    let other = "IN-FILTER: type = '~Customer' && id = 1, OUT._id <- IN.phone, OUT.type <- '~Phone'";
    transform(&world, other, &[&format!("--replace=other {}", world.prefix)]).succeeds();
    world.ask("MATCH (:~Customer)-[e:~USES]->({_id: 'c'}) DELETE e");
    replace("IN-FILTER: type = '~Customer', OUT._id <- IN._id, OUT.seen <- true", &[]);
    assert_eq!((uses(&world), phones()), (String::new(), "dz".into()));
    world.run(&["verify"]).succeeds();

    transform(&world, "OUT._id <- PARAM('a')", &["--set", "b=1"]).fails(2, &["the parameter a is not set"]);
    transform(&world, "OUT._id <- PARAM('a', '')", &["--set", "b=1"])
        .fails(2, &["no parameter b", "it has a"]);
}

#[test]
fn the_shipped_analyses_keep_to_their_labels_and_write_nothing_twice() {
    let (world, _daemon) = World::following(&format!("{CUSTOMERS}; INSERT INTO other VALUES (1)"));
    let (labels, name) =
        (format!("labels={}Customer", world.prefix), |file| format!("--replace={}{file}", world.prefix));
    for file in ["pagerank", "components", "communities"] {
        let (script, name) = (read_file(&format!("config/{file}.notaql")), name(file));
        let run = || transform(&world, &script, &[&name, "--set", &labels, "--set", "edges=BOSS"]).succeeds();
        assert_has(&run(), &["5 changed"]);
        assert_has(&run(), &["0 changed, 5 unchanged; removed: 0"]);
    }
    assert_eq!(
        world.ask(
            "MATCH (n:~Customer|~Other) RETURN [count(n.pagerank), toInteger(round(1e9 * sum(n.pagerank)))]"
        ),
        "[5, 1000000000]"
    );
    for property in ["component", "community"] {
        let groups = format!(
            "MATCH (n:~Customer) WITH n ORDER BY n.id WITH n.{property} AS key, collect(n.id) AS ids RETURN ids ORDER BY ids"
        );
        assert_eq!(world.ask(&groups), "[1, 2, 3]\n[4, 5]");
    }
}

#[test]
fn run_keeps_a_script_fresh_only_when_its_tables_change_and_tells_of_failures() {
    let mut world = World::new(CUSTOMERS);
    let phones = file_with(PHONES.replace('~', &world.prefix));
    let failing = file_with(format!(
        "IN-FILTER: type = '{}Other', OUT._id <- IN._id, OUT.x <- 1 / IN.id",
        world.prefix
    ));
    let section =
        |name: &str, file: &std::path::Path| format!("[scripts.{name}]\npath = {file:?}\nevery = '0.2s'\n");
    let (a, b) = (format!("a{}", world.name), format!("b{}", world.name));
    world.configure("[scripts.a]\npath = 'absent.notaql'\nevery = '1m'");
    world.run(&["run"]).fails(2, &["line 1", "absent.notaql"]);
    world.configure("[scripts.a]\npath = 'absent.notaql'\nevery = 'often'");
    world.run(&["run"]).fails(2, &["line 3", "a number and its unit"]);
    world.configure(&(section(&a, phones.path()) + &section(&b, failing.path())));
    let daemon = world.follow();
    let metric =
        |name: &str, script: &str| daemon.metric(&format!("walgraph_script_{name}{{script=\"{script}\"}}"));
    until("the script has run", || uses(&world) == "1a2a3b4c5d");
    world.sql("UPDATE customer SET phone = 'b' WHERE id = 1");
    until("it has run again", || uses(&world) == "1b2a3b4c5d" && world.count("(:~Suspect)") == 1);

    world.sql("INSERT INTO other VALUES (0)");
    until("the other has failed twice", || metric("failures_total", &b) >= 2.0);
    let runs = metric("runs_total", &a);
    world.sql("INSERT INTO other VALUES (1)");
    until("it has failed some more", || metric("failures_total", &b) >= 6.0);
    assert_eq!(metric("runs_total", &a), runs);
    assert!(metric("age_seconds", &a) < metric("age_seconds", &b));
    assert_has(
        &world.run(&["status", "--listen", &daemon.address()]).succeeds(),
        &[&format!("{a} was fresh"), "its last run failed"],
    );
    world.sql("DELETE FROM other WHERE id = 0");
    until("it has recovered", || world.count("(:~Other {x: 1})") == 1);
    daemon.stop();
}

#[test]
fn a_store_that_cannot_take_results_back_is_refused() {
    let world = World::new(CUSTOMERS);
    let script = "OUT-ENGINE: postgres(table <- 'other'), OUT._id <- IN.id";
    transform(&world, script, &["--replace", "--exclude", "other"])
        .fails(2, &["only from a graph or a file"]);
}
