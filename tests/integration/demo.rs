//! `cargo xtask demo`.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;

use crate::support::samples::ONE_TABLE;
use crate::support::{Daemon, World, assert_has, http_get, run, until};

fn demo(arguments: &[&str]) -> Command {
    let walgraph = Path::new(env!("CARGO_BIN_EXE_walgraph"));
    // `cargo xtask` has built it, in order to start the servers.
    let mut command = Command::new(walgraph.with_file_name("examples").join("xtask"));
    command.args(["demo", "--binary"]).arg(walgraph).args(arguments);
    command
}

#[test]
fn the_sample_shows_a_ring_that_comes_and_goes() {
    let (long, short) = (
        r#""Car wash","Imports","Consulting","Gallery","Car wash""#,
        r#""Car wash","Imports","Holdings","Car wash""#,
    );
    let shown = run(&mut demo(&[])).succeeds();
    let (before, after) = shown.split_once("DELETE FROM pays").unwrap();
    assert_has(before, &["Rings now: 0", long, short]);
    assert_has(after, &[short, "[\"North\"]", "[\"Holdings\",false]", "The graph equals the source"]);
    assert!(!after.contains(long), "{after}");
}

#[test]
fn a_database_of_ones_own_is_followed_and_left_as_it_was() {
    let world = World::new(&format!("{ONE_TABLE}; CREATE TABLE log (line text)"));
    run(&mut demo(&["--source", &world.source_url])).fails(1, &["public.log", "-- --exclude TABLE"]);
    assert_eq!(world.publications_and_slots(), 0);

    let mut demo = Daemon::spawn(&mut demo(&["--source", &world.source_url, "--", "--exclude", "log"]));
    until("the graph is loaded", || demo.output().contains("Your turn") || !demo.is_running());
    assert_eq!(world.publications_and_slots(), 2);
    world.sql("INSERT INTO t VALUES (77)");
    assert_eq!(http_get(&format!("http://{}/wait?timeout=200", demo.address())).unwrap().0, 200);
    assert_eq!(demo.metric("walgraph_changes_total{operation=\"insert\",table=\"public.t\"}"), 1.0);
    demo.signal(Signal::INT);
    demo.finish().succeeds();
    assert_eq!(world.publications_and_slots(), 0);
}
