//! A mistake is shown in its line, and nothing is written.

use super::{file_with, transform};
use crate::support::{World, run};

#[test]
fn a_mistake_in_the_script_stops_it_before_its_first_step() {
    let world = World::new("SELECT 1");
    world.ask("CREATE (:~P {n: 1})");
    let deep = format!("OUT.a <- {}1{}", "(".repeat(5000), ")".repeat(5000));
    let long = format!("OUT.a <- 1{}", " + 1".repeat(5000));
    for (line, column, part) in [
        ("OUT.a <- IN.b +", 16, "expected a value"),
        ("OUT.a = 1", 7, "expected `<-`"),
        ("OUT.a <- 'caf\u{e9}' + \u{2018}b\u{2019}", 19, "plain quotes"),
        ("OUT.a <- 'open", 10, "not closed"),
        ("OUT.a <- CUONT(IN.b)", 10, "did you mean COUNT?"),
        ("OUT.a <- age", 10, "write IN.name"),
        ("OUT.a <- IN.list[@]", 17, "belongs to no iteration"),
        ("OUT.a <- 1, OUT.a <- 2", 13, "set twice"),
        ("OUT.a <- 1 IN-FILTER: a > 1", 12, "end each transformation with ;"),
        ("OUT._e?(a = 1) <- EDGE('x')", 1, "needs a direction"),
        ("OUT.a <- COUNT(IN._e_[3,1])", 22, "no fewer than the least"),
        ("OUT.a <- IN._e_[1,2].b._e", 24, "only a graph's vertex"),
        ("OUT.a <- IN._e?(SQRT(w) > 1).w", 17, "earlier transformation"),
        ("OUT.a <- IN._walgraph_wait", 13, "bookkeeping"),
        ("REPEAT: -1, OUT.a <- 1", 1, "needs OUT._id"),
        ("REPEAT: b(1%), OUT._id <- 1, OUT.a <- 1", 1, "no assignment sets OUT.b"),
        ("IN-ENGINE: neo4j(path <- '/data/G1'), OUT.a <- 1", 12, "neo4j(url <-"),
        ("IN-ENGINE: neo4j(url <- ENV('UNSET')), OUT.a <- 1", 25, "UNSET is not set"),
        (&deep, 110, "nested more than 100 deep"),
        (&long, 409, "nested more than 100 deep"),
    ] {
        let script = format!("IN-FILTER: '~P', OUT._id <- IN._id, OUT.n <- 2; # sound\n{line}");
        transform(&world, &script, &[]).fails(2, &[&format!("line 2, column {column}:"), part, "^"]);
    }
    assert_eq!(world.ask("MATCH (n:~P) RETURN n.n"), "1");
    transform(&world, &format!("OUT.a <- [{}1]", "1,".repeat(500_000)), &[]).fails(2, &["50000 parts"]);
    transform(&world, "# nothing\n", &[]).fails(2, &["the script ends"]);
    let said = transform(&world, "IN-ENGINE: neo4j(url <- 'http://me:hush@127.0.0.1:1'), OUT.a <- 1", &[])
        .fails(2, &["HTTP address"]);
    assert!(!said.contains("hush"), "{said}");
}

#[test]
fn a_value_that_does_not_fit_stops_its_step_before_it_writes() {
    let mut world = World::new("SELECT 1");
    world.set("WALGRAPH_BATCH_ROWS", 1);
    world.ask("CREATE (:~P {n: 1, list: [1]}), (:~P {n: 0, list: [1, 2], text: 'a'})");
    for (mapping, part) in [
        ("OUT.a <- 1 / IN.n", "divides by zero"),
        ("OUT.a <- IN.text * 2", "a text * a number"),
        ("OUT.a <- SUM(IN.text)", "cannot add up a text"),
        ("OUT.a <- 9223372036854775807 + IN.n", "too large"),
        ("OUT.a <- IN.list[*]", "different values for one output"),
        ("OUT.a <- [IN.n, IN.text]", "a graph cannot hold"),
        ("OUT.a.b <- IN.text", "a would be an object"),
        ("OUT.$(IN.list) <- 1", "none of those can be a name"),
    ] {
        let script = format!("IN-FILTER: '~P', OUT._id <- IN._id, OUT.seen <- true,\n{mapping}");
        transform(&world, &script, &[]).fails(1, &["line 2, column ", part]);
    }
    assert_eq!(world.count("(:~P {seen: true})"), 0);
}

#[test]
fn a_script_reads_the_same_however_it_was_saved() {
    let world = World::new("SELECT 1");
    world.ask("CREATE (:~P)");
    let text =
        format!("# caf\u{e9}\nin-filter: '{}P'\nOUT._id <- IN._id\nOUT.a <- 'caf\u{e9}'\n", world.prefix);
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let file = file_with("");
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.replace('\n', "\r").into_bytes(),
    ] {
        std::fs::write(&file, bytes).unwrap();
        run(world.command(&["transform"]).arg(file.path())).succeeds();
        assert_eq!(world.ask("MATCH (n:~P) WITH n, n.a AS a REMOVE n.a RETURN a"), "caf\u{e9}");
    }
    std::fs::write(&file, b"OUT.a <-\n'caf\xe9'").unwrap();
    run(world.command(&["transform"]).arg(file.path())).fails(2, &["line 2", "UTF-8"]);
}
