//! Random schemas, transactions, DDL, stops and crashes, judged by SQL's own joins.
//!
//! `RANDOM_SEEDS=100..200` runs other seeds than the usual ones.

mod schema;
mod workload;

use fastrand::Rng;

use self::schema::Schema;
use crate::support::World;
use crate::support::samples::TYPE_DEFINITIONS;

const ROUNDS: usize = 8;

#[test]
fn first_half_of_the_seeds() {
    seeds().step_by(2).for_each(exercise);
}

#[test]
fn second_half_of_the_seeds() {
    seeds().skip(1).step_by(2).for_each(exercise);
}

fn seeds() -> std::ops::Range<u64> {
    let range = std::env::var("RANDOM_SEEDS").unwrap_or_else(|_| "0..6".into());
    let (first, end) = range.split_once("..").expect("RANDOM_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn exercise(seed: u64) {
    eprintln!("=== seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let mut world = World::new(TYPE_DEFINITIONS);
    world.set("WALGRAPH_WORKERS", [1, 2, 4][rng.usize(..3)]);
    world.set("WALGRAPH_WINDOW_ROWS", [7, 60, 20_000][rng.usize(..3)]);
    world.set("WALGRAPH_BATCH_ROWS", [3, 16, 4000][rng.usize(..3)]);
    eprintln!("{:?}", world.variables);
    let mut schema = Schema::create(&world, &mut rng);
    workload::fill(&world, &schema, &mut rng);

    let (mut daemon, mut committed) = (Some(world.start(&[])), 0);
    for round in 0..ROUNDS {
        eprintln!("=== round {round}");
        for _ in 0..25 {
            let choice = rng.u8(..60);
            if choice <= 5 {
                eprintln!("=== {}", ["kill", "stop"].get(usize::from(choice)).unwrap_or(&"start"));
            }
            match choice {
                0 => daemon = None,
                1 => daemon.take().into_iter().for_each(|daemon| daemon.stop()),
                2..=5 => daemon = daemon.or_else(|| Some(world.start(&[]))),
                // The first rounds have no DDL, whose re-reading could cover up for the stream.
                6..=8 if round >= ROUNDS / 2 => schema.alter(&world, &mut rng),
                _ => committed += usize::from(workload::transact(&world, &schema, &mut rng)),
            }
        }
        daemon = daemon.or_else(|| Some(world.start(&[])));
        world.settle();
    }
    assert!(committed > ROUNDS * 8, "only {committed} transactions committed");
    world.assert_verifies();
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
