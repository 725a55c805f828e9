//! Transfers between accounts, whose sum is always zero. No commit of the graph may show another sum.

use std::time::Duration;

use tokio::time::sleep;

use super::database::{Database, Values};
use super::graph::Graph;
use super::process::StepFault;
use super::simulate;
use super::world::{Instance, World};
use crate::change::{Signal, Xid};
use crate::engine::Goal;
use crate::plan::PropertyName;
use crate::schema::Oid;
use crate::schema::fixture::{INT, schema, table};
use crate::value::Value;

const ACCOUNTS: usize = 40;
/// The numbers of the columns.
const ID: i16 = 1;
const BALANCE: i16 = 2;

struct Bank<'a> {
    world: &'a World,
    accounts: Oid,
}

impl<'a> Bank<'a> {
    async fn open(world: &'a World) -> Self {
        let template = schema([table("account").column("id", INT).column("balance", INT).key(["id"])]);
        let accounts = world.create_table(&template.tables[0]);
        in_transaction(world, |database, xid| {
            for id in 0..ACCOUNTS {
                let row = Values::from([(ID, id.to_string()), (BALANCE, "0".to_owned())]);
                database.write(xid, accounts, None, Some(row));
            }
        });
        world.assert_catches_up().await;
        world.graph.invariant.set(Some(assert_balanced));
        Self { world, accounts }
    }

    /// Commits a transaction that moves money between so many accounts.
    fn transfer(&self, accounts: usize) {
        let mut amounts = Vec::from_iter((1..accounts).map(|_| fastrand::i64(1..1000)));
        amounts.push(-amounts.iter().sum::<i64>());
        in_transaction(self.world, |database, xid| {
            for (place, amount) in fastrand::choose_multiple(0..ACCOUNTS, accounts).into_iter().zip(amounts) {
                let mut row = database.rows[&self.accounts][place].values.clone();
                row.insert(BALANCE, (row[&BALANCE].parse::<i64>().unwrap() + amount).to_string());
                database.write(xid, self.accounts, Some(place), Some(row));
            }
        });
    }

    fn backlog(&self) {
        (0..fastrand::usize(1..20)).for_each(|_| self.transfer(2));
    }
}

fn in_transaction(world: &World, write: impl FnOnce(&mut Database, Xid)) {
    let database = &mut world.source.borrow_mut().database;
    let xid = database.begin();
    write(database, xid);
    database.finish(xid);
}

fn assert_balanced(graph: &Graph) {
    let balance = PropertyName("balance".into());
    let balances = graph.entities["(:Account)"].values().map(|account| match account[&balance] {
        Value::Integer(balance) => balance,
        _ => panic!("a balance is no integer"),
    });
    assert_eq!(balances.sum::<i64>(), 0, "the graph has part of a transfer");
}

/// Repeats `round`, after each of which the graph must catch up.
fn assert_stays_balanced(round: impl AsyncFn(&Bank, &Instance)) {
    for seed in 0..10 {
        simulate(2 * seed, async |world, instances| {
            let bank = Bank::open(world).await;
            for _ in 0..20 {
                round(&bank, &instances[0]).await;
                world.assert_catches_up().await;
            }
        });
    }
}

#[test]
fn the_transfer_before_a_signal_stays_whole() {
    assert_stays_balanced(async |bank, _| {
        bank.backlog();
        bank.world.ask_for_reads(Signal::default()).await;
    });
}

#[test]
fn the_transfer_before_a_stop_stays_whole() {
    assert_stays_balanced(async |bank, instance| {
        bank.backlog();
        sleep(Duration::from_millis(fastrand::u64(..20))).await;
        instance.next_goal.set(fastrand::choice([Goal::Follow, Goal::CatchUp]));
        instance.stop.borrow().cancel();
    });
}

#[test]
fn a_transfer_that_just_fits_the_window_stays_whole() {
    assert_stays_balanced(async |bank, _| bank.transfer(bank.world.settings.limits.window.rows));
}

#[test]
fn a_replay_leaves_transfers_whole_although_the_stream_pauses() {
    assert_stays_balanced(async |bank, instance| {
        let process = instance.process.borrow().clone();
        bank.world.source.borrow_mut().stream_pauses = false;
        process.arm(StepFault::Crash, fastrand::u64(..30));
        bank.backlog();
        process.crashed().await;
        bank.world.source.borrow_mut().stream_pauses = true;
    });
}
