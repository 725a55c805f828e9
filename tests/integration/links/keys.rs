//! Arrays of keys, and references to a parent that a filter leaves out.

use super::with_mapping;
use crate::support::samples::TOASTED;
use crate::support::{assert_has, until};

#[test]
fn an_element_keeps_its_relationship_while_the_rest_of_its_array_changes() {
    let world = with_mapping(
        "CREATE TABLE tag (tenant int, id text, PRIMARY KEY (tenant, id)); CREATE TABLE post (id int PRIMARY KEY, tenant int, tags text[], n int);
         INSERT INTO tag SELECT tenant, id FROM generate_series(1, 2) tenant, unnest('{a,b,c}'::text[]) id;
         INSERT INTO post VALUES (1, 1, '{{a,b},{b,z}}')",
        "[[mapping.tables.post.foreign_keys]]
         columns = ['tenant', 'tags']\nreferences = 'tag'\nparent_columns = ['tenant', 'id']\ntype = 'TAGGED'\ndirection = 'from_parent'",
    );
    let _daemon = world.follow();
    world.assert_equal();
    world.ask("MATCH (:~Tag {id: 'a'})-[e:TAGGED]->() SET e.user_weight = 1");
    world.change(&format!("UPDATE post SET tags = ARRAY['c', 'a', NULL, {TOASTED}]"));
    world.change("UPDATE post SET n = 1");
    world.change("DELETE FROM tag WHERE id = 'a'");
    world.change("INSERT INTO tag VALUES (1, 'a')");
    assert_eq!(world.count("(:~Tag {id: 'a'})-[:TAGGED {user_weight: 1}]->(:~Post)"), 1);

    world.ask("MATCH (tag:~Tag {id: 'c'})-[e:TAGGED]->(post) CREATE (tag)-[copy:TAGGED]->(post) SET copy = properties(e)");
    world.run(&["verify"]).fails(1, &["its relationships"]);
    world.run(&["verify", "--repair"]).succeeds();
    assert_eq!(world.count("()-[:TAGGED {user_weight: 1}]->(:~Post)"), 1);
    world.change("UPDATE post SET tenant = 2");
    world.change("UPDATE post SET tenant = NULL");
}

#[test]
fn references_to_a_filtered_parent_are_counted_apart_from_orphans() {
    let world = with_mapping(
        "CREATE TABLE account (id int PRIMARY KEY, deleted bool); CREATE TABLE sale (id int PRIMARY KEY, buyer text, helpers int[]);
         INSERT INTO account VALUES (1, false), (2, true), (3, NULL);
         INSERT INTO sale VALUES (1, '1', '{1,2}'), (2, '2', NULL), (3, '3', NULL), (4, '9', '{8}'), (5, 'junk', NULL)",
        "[mapping.tables]
         account.filter = 'NOT deleted'
         sale.foreign_keys = [{ columns = 'buyer', references = 'account' }, { columns = 'helpers', references = 'account' }]",
    );
    let daemon = world.follow();
    let counts = || ["waiting", "filtered"].map(|it| daemon.metric(&format!("walgraph_{it}_references")));
    until("both kinds are counted", || counts() == [3.0, 3.0]);
    world.sql("DELETE FROM account WHERE id = 2; INSERT INTO account VALUES (9, true)");
    until("they are counted anew", || counts() == [4.0, 2.0]);
    daemon.stop();
    assert_has(&world.run(&["status"]).stdout, &["without a parent: 4", "that a filter leaves out: 2"]);
}
