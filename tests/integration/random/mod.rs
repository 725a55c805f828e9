//! Random schemas, mappings, transactions, DDL, stops and crashes, judged by SQL's own joins.
//!
//! `RANDOM_SEEDS=100..200` runs other seeds than the usual ones.

mod additions;
mod fleet;
mod mapping;
mod schema;
mod workload;

use std::ops::Range;

use fastrand::Rng;
use serde_json::Value;

use self::fleet::Fleet;
use self::schema::Schema;
use crate::support::World;
use crate::support::samples::TYPE_DEFINITIONS;

const MODELS: [&str; 5] = ["natural", "nodes", "compact", "clique", "attributes"];

#[derive(Clone, Copy, PartialEq)]
enum Shaping {
    Default,
    /// One for the whole run.
    Model,
    /// Another model and mapping at some restarts.
    Mappings,
}

const RUN: &[&str] = &["run"];

#[test]
fn first_half_of_the_seeds() {
    seeds(6).step_by(2).for_each(|seed| exercise(seed, Shaping::Default, RUN));
}

#[test]
fn second_half_of_the_seeds() {
    seeds(6).skip(1).step_by(2).for_each(|seed| exercise(seed, Shaping::Default, RUN));
}

#[test]
fn under_each_live_model() {
    seeds(4).for_each(|seed| exercise(seed, Shaping::Model, RUN));
}

#[test]
fn under_mappings_that_change() {
    seeds(2).for_each(|seed| exercise(seed, Shaping::Mappings, RUN));
}

#[test]
#[cfg(feature = "kafka")]
fn through_capture_and_two_sinks() {
    for seed in seeds(3) {
        let shaping = if seed % 3 == 2 { Shaping::Mappings } else { Shaping::Default };
        exercise(seed, shaping, &["capture", "sink", "sink"]);
    }
}

fn seeds(usual: u64) -> Range<u64> {
    let range = std::env::var("RANDOM_SEEDS").unwrap_or_else(|_| format!("0..{usual}"));
    let (first, end) = range.split_once("..").expect("RANDOM_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn exercise(seed: u64, shaping: Shaping, commands: &[&'static str]) {
    eprintln!("=== seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let mut world = World::new(TYPE_DEFINITIONS);
    #[cfg(feature = "kafka")]
    if commands != RUN {
        world.use_kafka(None);
    }
    world.set("WALGRAPH_WORKERS", [1, 2, 4][rng.usize(..3)]);
    // A change counts once for each part that its table has.
    let (rounds, parts) = if shaping == Shaping::Default { (8, 1) } else { (4, 8) };
    world.set("WALGRAPH_WINDOW_ROWS", [7 * parts, 60 * parts, 20_000][rng.usize(..3)]);
    world.set("WALGRAPH_BATCH_ROWS", [3, 16, 4000][rng.usize(..3)]);
    // Under a limit, transactions, DDL and crashes meet reads in progress.
    world.set("WALGRAPH_READ_ROWS_PER_SECOND", if seed.is_multiple_of(2) { 60 * parts } else { 0 });
    eprintln!("{:?}", world.variables);
    let mut schema = Schema::create(&world, &mut rng);
    if shaping != Shaping::Default {
        schema.add_shapes_for_models(&world, &mut rng);
    }
    if shaping == Shaping::Mappings {
        schema.add_undeclared_keys(&world, &mut rng);
    }
    workload::fill(&world, &schema, &mut rng);
    match shaping {
        Shaping::Default => {}
        Shaping::Model => world.configure(&format!("model = '{}'", MODELS[1 + seed as usize % 4])),
        Shaping::Mappings => mapping::choose(&mut world, &mut rng),
    }

    let (mut fleet, mut committed) = (Fleet::start(&world, commands), 0);
    for round in 0..rounds {
        eprintln!("=== round {round}");
        for _ in 0..25 {
            let choice = rng.u8(..60);
            if choice <= 5 {
                eprintln!("=== {}", ["kill", "stop"].get(usize::from(choice)).unwrap_or(&"start"));
            }
            match choice {
                0 => fleet.kill(&mut rng),
                1 => fleet.stop(&mut rng),
                2..=5 => fleet.revive(&world),
                9 if commands != RUN => fleet.freeze(&mut rng),
                // The first rounds have no DDL, whose re-reading could cover up for the stream.
                6..=8 if round >= rounds / 2 && shaping != Shaping::Mappings => {
                    schema.alter(&world, &mut rng)
                }
                10 if round >= rounds / 2 => _ = world.run(&["reread"]).succeeds(),
                // A mapping goes by names, so it is made anew after DDL.
                6 | 7 if round > 0 && shaping == Shaping::Mappings => {
                    fleet.kill_all();
                    (0..rng.usize(..3)).for_each(|_| schema.alter(&world, &mut rng));
                    mapping::choose(&mut world, &mut rng);
                    fleet.revive(&world);
                }
                _ => committed += usize::from(workload::transact(&world, &schema, &mut rng)),
            }
        }
        fleet.revive(&world);
        world.settle();
    }
    assert!(committed > rounds * 8, "only {committed} transactions committed");
    world.assert_verifies();
    assert_exports_as_many(&world);
    if shaping == Shaping::Mappings && commands == RUN {
        // It removes only what the last plan has.
        drop(fleet);
        world.run(&["drop", "--yes", "--data"]).succeeds();
        assert_eq!([world.labels(), world.constraints()], ["", ""]);
    }
}

/// An export has as many nodes with each label, and relationships of each type, as the graph.
fn assert_exports_as_many(world: &World) {
    let mut exported = Vec::new();
    for line in world.run(&["export", "--format", "jsonl"]).succeeds().split_terminator('\n') {
        let entity: Value = serde_json::from_str(line).unwrap();
        let names = entity["labels"].as_array().cloned().unwrap_or_else(|| vec![entity["label"].clone()]);
        exported.extend(names.iter().map(|it| it.as_str().unwrap().to_owned()));
    }
    let query = "MATCH (n) WHERE labels(n)[0] STARTS WITH '~' UNWIND labels(n) + [(n)-[e]->() | type(e)] AS name RETURN name";
    let mut stored = Vec::from_iter(world.ask(query).lines().map(str::to_owned));
    [&mut exported, &mut stored].into_iter().for_each(|names| names.sort());
    assert!(exported == stored, "the export has {} names, and the graph {}", exported.len(), stored.len());
}

/// Whether PostgreSQL took it. It is shown if the test fails.
fn attempt(world: &World, sql: &str) -> bool {
    let outcome = world.try_sql(sql);
    if let Err(error) = &outcome {
        // Broken constraints, pending triggers and dependent objects are expected of random statements.
        let code = error.code().map_or("", |code| code.code());
        assert!(
            code.starts_with("23") || ["55006", "2BP01", "0A000", "42830", "42P16"].contains(&code),
            "{sql}: {error:?}"
        );
        world.sql("ROLLBACK");
    } else {
        eprintln!("{}", sql.chars().take(400).collect::<String>());
    }
    outcome.is_ok()
}
