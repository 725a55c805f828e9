//! Labels from data.

use super::with_mapping;
use crate::support::{World, assert_has};

const ACCOUNTS: &str =
    "CREATE TABLE account (id int PRIMARY KEY, kind text); CREATE TABLE shop (id int PRIMARY KEY)";

fn labels(world: &World) -> String {
    world
        .ask("MATCH (n:~Account) RETURN [it IN labels(n) WHERE it <> '~Account'] ORDER BY n.id")
        .replace(&world.prefix, "")
        .replace('\n', " ")
}

#[test]
fn a_label_from_data_is_text_and_never_a_tables() {
    let mut world = with_mapping(
        &format!(
            r"{ACCOUNTS}; INSERT INTO account VALUES (1, 'Vip'), (2, 'Shop'), (3, 'Account'), (4, ''), (5, 'a`) DELETE n //\u0060 $(x)')"
        ),
        "mapping.tables.account.label_from = 'kind'",
    );
    let daemon = world.follow();
    assert_eq!(labels(&world), r"[Vip] [Shop_] [] [] [a`) DELETE n //\u0060 $(x)]");
    world.ask("MATCH (n:~Account {id: 1}) SET n.user_score = 1");
    world.change("CREATE TABLE vip (id int PRIMARY KEY); INSERT INTO vip VALUES (1); UPDATE account SET kind = 'Shop_' WHERE id > 3");
    assert_eq!(labels(&world), "[Vip_] [Shop_] [] [Shop_] [Shop_]");
    world.change("UPDATE account SET kind = CASE id WHEN 2 THEN NULL WHEN 3 THEN 'New' ELSE kind END");
    world.ask("MATCH (n:~New) REMOVE n:~New");
    world.run(&["verify"]).fails(1, &["a label"]);
    world.run(&["verify", "--repair"]).succeeds();
    daemon.stop();
    for mapping in ["{ label = 'New', label_from = 'kind' }", "{ label_from = 'id' }", "{}"] {
        world.configure(&format!("mapping.tables.account = {mapping}"));
        world.catch_up();
        world.assert_verifies();
    }
    assert_eq!(world.count("(:~Account {user_score: 1})"), 1);

    world.sql("UPDATE account SET kind = '_WalgraphCheckpoint'");
    world.configure("mapping.tables.account.label_from = 'kind'");
    world.set("WALGRAPH_MAPPING_LABEL_PREFIX", "");
    assert_has(
        &world.run(&["export", "--format", "jsonl"]).succeeds(),
        &[r#"["Account","__WalgraphCheckpoint"]"#],
    );
}

#[test]
fn rows_past_the_limit_of_labels_are_refused_until_there_are_fewer() {
    let world = with_mapping(ACCOUNTS, "mapping.tables.account.label_from = 'kind'");
    let _daemon = world.follow();
    world.sql("INSERT INTO account SELECT i, 'Kind' || i FROM generate_series(1, 5000) i; INSERT INTO shop VALUES (1)");
    world.wait();
    assert_has(&world.state_of("account"), &["incomplete", "already has 1000"]);
    assert!(world.count("(:~Account)") <= 1000 && world.count("(:~Shop)") == 1);
    world.run(&["export", "--format", "jsonl"]).fails(1, &["more than 1000 labels"]);
    world.sql("TRUNCATE account; INSERT INTO account VALUES (1, 'Few')");
    world.run(&["reread"]).succeeds();
    world.settle();
    world.sql("UPDATE account SET kind = repeat('x', 1001)");
    world.wait();
    assert_has(&world.state_of("account"), &["incomplete", "more than 1000 bytes"]);
}
