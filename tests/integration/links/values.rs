//! A shared value's node exists exactly while some row has the value.

use super::with_mapping;
use crate::support::{World, assert_has};

const CALLS: &str = "CREATE TABLE account (id int PRIMARY KEY, phone text); CREATE TABLE shop (id int PRIMARY KEY, phone varchar(9));
    INSERT INTO account SELECT i, i % 100 FROM generate_series(1, 600) i; INSERT INTO shop VALUES (1, '1'), (2, 'shop')";
const PHONES: &str = "[mapping.tables]
    account.values = [{ column = 'phone', label = 'Phone', type = 'HAS_PHONE' }]
    shop.values = [{ column = 'phone', label = 'Phone', type = 'HAS_PHONE' }]";

/// One transaction for each row, so that the last rows of a value are with different workers.
fn renumber(world: &World, round: usize) {
    world.sql(&format!(
        "DO $$ BEGIN FOR i IN 1..600 LOOP
             IF i % 7 = {round} THEN DELETE FROM account WHERE id = i;
             ELSE INSERT INTO account VALUES (i, (i * {round} + i / 50) % 100 + 60 * {round}) ON CONFLICT (id) DO UPDATE SET phone = excluded.phone;
             END IF; COMMIT; END LOOP; END $$"
    ));
}

#[test]
fn workers_that_take_a_values_last_rows_leave_no_node_also_after_a_crash() {
    let mut world = with_mapping(CALLS, PHONES);
    world.use_small_windows();
    world.catch_up();
    world.ask("MATCH (p:~Phone {value: '1'}) SET p.user_score = 1");
    renumber(&world, 1);
    world.catch_up();
    world.assert_equal();

    renumber(&world, 2);
    let crashed =
        world.command(&["run", "--once"]).env("FAILPOINTS", "phase_written=return").output().unwrap();
    assert!(!crashed.status.success() && world.count("(:`_WalgraphUnlinked_~Phone`)") > 0);
    let _daemon = world.follow();
    world.assert_equal();
    world.change("TRUNCATE account");
    assert_eq!(
        world.ask("MATCH (p:~Phone) RETURN [p.value, p.user_score] AS it ORDER BY it"),
        "[1, 1]\n[shop, null]"
    );
    world.change("DROP TABLE shop");
    assert_eq!(world.count("(:~Phone)"), 0);
}

#[test]
#[cfg(feature = "kafka")]
fn nor_do_sinks() {
    let mut world = with_mapping(CALLS, PHONES);
    world.use_small_windows();
    let _brokers = world.use_kafka(None);
    let _daemons =
        ["capture", "sink", "sink"].map(|it| crate::support::Daemon::spawn(&mut world.command(&[it])));
    world.settle();
    for round in 1..4 {
        renumber(&world, round);
        world.settle();
    }
    world.change("TRUNCATE account");
}

#[test]
fn verify_finds_a_value_that_is_missing_or_unused_and_a_changed_mapping_leaves_none() {
    let mut world = with_mapping(CALLS, PHONES);
    world.catch_up();
    world.ask("MATCH (p:~Phone {value: 'shop'}) DETACH DELETE p CREATE (:~Phone {value: 'none'})");
    assert_has(&world.run(&["verify"]).fails(1, &[]), &["relationship HAS_PHONE", "Phone node \"none\""]);
    world.run(&["verify", "--repair"]).succeeds();
    world.assert_equal();
    for mapping in [
        "account = { compute.digit = 'right(phone, 1)', values = [{ column = 'digit', label = 'Phone', type = 'HAS_PHONE' }] }",
        "shop.label = 'Phone'",
        "account.values = [{ column = 'phone', label = 'Phone', type = 'CALLS' }]",
        "",
    ] {
        world.configure(&format!("[mapping.tables]\n{mapping}"));
        world.catch_up();
        world.assert_equal();
    }
    assert_eq!(world.constraints(), "[Account, id]\n[Shop, id]");
}
