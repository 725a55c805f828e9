//! The translation of SQL to Cypher. PostgreSQL's answer is the right one.

mod changes;
mod command;
mod console;
mod explore;
mod generated;
mod gremlin;
mod papers;
mod refusals;
mod reporting;
mod select;

use crate::support::World;

const SHOP: &str = include_str!("shop.sql");

fn loaded(sql: &str) -> World {
    let world = World::new(sql);
    world.run(&["load"]).succeeds();
    world
}

fn with_mapping(sql: &str, toml: &str) -> World {
    let mut world = World::new(sql);
    world.configure(toml);
    world.run(&["load"]).succeeds();
    world
}

/// Reports all that do not.
#[track_caller]
fn assert_agree(world: &World, queries: impl IntoIterator<Item = impl AsRef<str>>) {
    let (mut failures, mut count) = (Vec::new(), 0);
    for query in queries {
        let query = query.as_ref();
        let output = world.command(&["sql", "--compare", query]).output().unwrap();
        if !output.status.success() {
            let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
            failures.push(format!("{query}\n{}{said}", world.run(&["sql", query]).stdout));
        }
        count += 1;
    }
    assert!(
        count > 0 && failures.is_empty(),
        "{} of {count} differ:\n\n{}",
        failures.len(),
        failures.join("\n\n")
    );
}

/// Without the label prefix, and on one line.
#[track_caller]
fn cypher(world: &World, sql: &str) -> String {
    let text = world.run(&["sql", sql]).succeeds().replace(&world.prefix, "");
    Vec::from_iter(text.split_whitespace()).join(" ")
}
