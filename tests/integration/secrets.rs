//! Secrets are warned of, and a pattern keeps them out of the graph, the log, exports and the topic.

use crate::support::{Daemon, World, assert_has};

const SECRET: &str = "hunter2";

fn accounts() -> World {
    World::new(&format!(
        "CREATE TABLE account (id int PRIMARY KEY, name text, password text);
         INSERT INTO account VALUES (1, 'first', '{SECRET}')"
    ))
}

fn has_leaked(world: &World) -> bool {
    world.count(&format!("(n) WHERE any(key IN keys(n) WHERE toStringOrNull(n[key]) CONTAINS '{SECRET}')"))
        > 0
}

#[test]
fn plan_check_and_the_first_run_give_the_line_that_drops_a_secret_and_that_removes_it() {
    const LINE: &str = r#"drop = ["account.password"]"#;
    let mut world = accounts();
    assert_has(&world.run(&["plan"]).succeeds(), &["properties id, name, password\n", LINE]);
    assert_has(&world.run(&["check"]).succeeds(), &[LINE]);
    let daemon = world.follow();
    daemon.await_log(LINE);
    daemon.stop();
    assert!(has_leaked(&world));

    world.configure(&format!("[mapping]\n{LINE}"));
    world.catch_up();
    world.assert_equal();
    assert!(!has_leaked(&world));
    world.configure(&world.run(&["plan", "--format", "toml"]).succeeds());
    assert_has(&world.run(&["plan"]).succeeds(), &["properties id, name\n"]);

    world.configure("[mapping]\n\ndrop = ['password']");
    world.run(&["plan"]).fails(2, &["line 3", "`mapping.drop`", "table.column"]);
}

/// Columns and tables come, and a dropped column is renamed, while `daemons` run.
fn migrate_under_patterns(world: &mut World, commands: &[&str]) {
    world.configure("mapping.drop = ['*.password*', '*.ssn']");
    world.set("RUST_LOG", "walgraph=trace");
    let daemons = Vec::from_iter(commands.iter().map(|&it| Daemon::spawn(&mut world.command(&[it]))));
    world.settle();
    world.change(&format!(
        "ALTER TABLE account ADD ssn text DEFAULT '{SECRET}'; UPDATE account SET name = 'one', password = '{SECRET}!';
         CREATE TABLE login (name text, password_hash text); ALTER TABLE login REPLICA IDENTITY FULL;
         INSERT INTO login VALUES ('one', '{SECRET}')"
    ));
    world.assert_verifies();
    assert!(!world.run(&["export", "--format", "cypher"]).succeeds().contains(SECRET));

    world.sql("ALTER TABLE account RENAME ssn TO tax_number; UPDATE account SET name = 'uno'");
    daemons[0].await_log("which is now called `account.tax_number`");
    world.change("ALTER TABLE account RENAME tax_number TO ssn");
    assert!(!has_leaked(world));
    assert!(daemons.iter().all(|daemon| !daemon.log().contains(SECRET)));
}

#[test]
fn a_pattern_covers_later_columns_and_tables_and_a_rename_lets_nothing_through() {
    migrate_under_patterns(&mut accounts(), &["run"]);
}

#[test]
#[cfg(feature = "kafka")]
fn through_kafka_no_record_has_what_a_pattern_drops() {
    // A plan has the defaults of new columns as bytes.
    let as_bytes = serde_json::json!(SECRET.as_bytes()).to_string();
    let mut world = accounts();
    let brokers = world.use_kafka(None);
    migrate_under_patterns(&mut world, &["capture", "sink"]);
    let records = [brokers.records(&world.name), brokers.records(&format!("{}-state", world.name))].concat();
    assert!(records.iter().any(|record| record.contains("uno")));
    assert_eq!(records.iter().find(|record| record.contains(SECRET) || record.contains(&as_bytes)), None);
}
