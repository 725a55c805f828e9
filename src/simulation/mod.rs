//! Runs the real engine against a source and a graph in memory, on tokio's paused clock.
//!
//! A seed decides the transactions, the DDL, the faults and the time that each request takes. So a seed that fails
//! fails again: `SIMULATION_SEEDS=7..8 cargo xtask test simulation::` replays it, and prints what happened last.

mod chunk_reader;
mod contract;
mod database;
mod faults;
mod graph;
mod partitions;
mod process;
mod reader;
mod server;
mod source;
mod stream;
mod target;
mod transfers;
mod workload;
mod world;

use std::ops::Range;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use self::faults::Faults;
use self::process::StepFault;
use self::workload::transaction;
use self::world::{Instance, World};
use crate::change::Signal;
use futures_util::FutureExt;

const SEEDS: Range<u64> = 0..100;
const FAULTS_PER_SEED: u64 = 100;

fn instances_for(seed: u64) -> u64 {
    1 + seed % 2
}

/// Runs `scenario` in a new world, beside one or two instances of walgraph.
fn simulate<T>(seed: u64, scenario: impl AsyncFnOnce(&World, &[Instance]) -> T) -> T {
    fastrand::seed(seed);
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let (world, instances) =
            (World::new(), Vec::from_iter((0..instances_for(seed)).map(|_| Instance::default())));
        instances.iter().for_each(|instance| world.restart(instance));
        let running = join_all(instances.iter().map(|instance| Box::pin(world.keep_running(instance))));
        tokio::select! {
            biased;
            result = Box::pin(scenario(&world, &instances)) => result,
            _ = running => unreachable!("the instances run for ever"),
        }
    })
}

/// Has the application do so many things, with short pauses between them.
async fn work(world: &World, actions: usize) {
    for _ in 0..actions {
        world.act();
        sleep(Duration::from_millis(fastrand::u64(..fastrand::choice([2, 30, 200]).unwrap()))).await;
    }
}

/// Bursts of work and faults. After each, the graph must catch up. Returns what happened.
async fn bursts_of_faults(world: &World, instances: &[Instance]) -> Vec<(Duration, &'static str)> {
    let mut faults = Faults::default();
    while world.faults.get() < FAULTS_PER_SEED {
        for _ in 0..fastrand::usize(1..12) {
            faults.strike(world, instances);
            work(world, fastrand::usize(..8)).await;
        }
        for instance in instances {
            instance.process.borrow().disarm();
            instance.next_goal.take();
        }
        world.assert_catches_up().await;
    }
    world.history()
}

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("SIMULATION_SEEDS") else { return SEEDS };
    let bounds = range.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    bounds.expect("SIMULATION_SEEDS must be a range, such as 7..8")
}

fn assert_survives_faults(instances: u64) {
    for seed in seeds().filter(|&seed| instances_for(seed) == instances) {
        let outcome = std::panic::catch_unwind(|| simulate(seed, bursts_of_faults));
        assert!(outcome.is_ok(), "to replay this, set SIMULATION_SEEDS={seed}..{}", seed + 1);
    }
}

#[test]
fn one_instance_keeps_the_graph_equal_through_five_thousand_faults() {
    assert_survives_faults(1);
}

#[test]
fn two_instances_keep_the_graph_equal_through_five_thousand_faults() {
    assert_survives_faults(2);
}

#[test]
fn a_crash_at_any_step_of_a_load_and_the_changes_after_it_loses_nothing() {
    let crashes_at = |step| {
        simulate(2, async |world, instances| {
            instances[0].process.borrow().arm(StepFault::Crash, step);
            world.assert_catches_up().await;
            work(world, 10).await;
            world.assert_catches_up().await;
            world.faults.get() > 0
        })
    };
    let steps = (0..).take_while(|&step| crashes_at(step)).count();
    assert!(steps > 200, "the run has only {steps} steps");
}

/// Among the other faults, the next commit mostly flushes the log before a crash comes.
#[test]
fn what_a_crash_of_the_source_takes_back_does_not_stay_in_the_graph() {
    simulate(0, async |world, _| {
        for round in 0..40 {
            world.assert_catches_up().await;
            if round % 2 == 0 {
                // The rows are read from a snapshot, and otherwise looked up.
                world.ask_for_reads(Signal { everything: true, ..Signal::default() }).await;
            }
            {
                let database = &mut world.source.borrow_mut().database;
                transaction(database, 15);
                database.asynchronously(|database| transaction(database, 15));
            }
            sleep(Duration::from_millis(fastrand::u64(..1000))).await;
            world.source.borrow_mut().crash();
        }
    });
}

/// A former writer may have committed rows of all these transactions, so a window of only some would tear the others.
#[test]
fn the_first_window_after_a_crash_reaches_as_far_as_the_former_writer_did() {
    let stops_short = async |world: &World, instances: &[Instance]| {
        world.assert_catches_up().await;
        sleep(Duration::from_secs(5)).await;
        instances[0].process.borrow().arm(StepFault::Crash, 0);
        let before = world.source.borrow().database.end_of_log();
        // These fit into one window, even if each changes a key.
        (0..(world.settings.limits.window.rows - 1) / 2)
            .for_each(|_| transaction(&mut world.source.borrow_mut().database, 1));
        let end = world.source.borrow_mut().database.flush();
        world.graph.graph.borrow_mut().high_water = end;
        // A transaction that has changed no row is not in the stream.
        let last_commit = world.source.borrow().database.log.last().unwrap().commit;
        let contents = world.found();
        while world.graph.checkpoint.get() <= last_commit {
            if world.graph.checkpoint.get() > before && world.found() != contents {
                return true;
            }
            sleep(Duration::from_millis(1)).await;
        }
        false
    };
    let seeds = (0..60).filter(|&seed| instances_for(seed) == 1);
    assert_eq!(Vec::from_iter(seeds.filter(|&seed| simulate(seed, stops_short))), [0; 0]);
}

#[test]
fn a_seed_replays_its_run() {
    let run = |seed| simulate(seed, bursts_of_faults);
    let first = run(1);
    assert_eq!(first, run(1));
    assert_ne!(first, run(3));
}

#[test]
fn a_thousand_waiting_requests_cost_the_source_what_one_does() {
    let steps_for = |requests: usize| {
        simulate(0, async |world, instances| {
            world.assert_catches_up().await;
            let (process, monitor) = (instances[0].process.borrow().clone(), world.monitors().remove(0));
            let before = process.steps();
            // All arrive at one moment. `join_all` would let the daemon run in between.
            let mut waiting =
                Vec::from_iter((0..requests).map(|_| Box::pin(monitor.waiters().caught_up(None))));
            waiting.iter_mut().for_each(|it| assert!(it.now_or_never().is_none()));
            join_all(waiting).await;
            process.steps() - before
        })
    };
    assert_eq!(steps_for(1000), steps_for(1));
}
