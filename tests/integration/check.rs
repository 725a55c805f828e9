//! `check`: its statements do what it says, and it tells what it knows besides.

use crate::support::samples::LIBRARY;
use crate::support::{World, assert_has, run};

/// The statements in what `check` printed, in their order.
fn statements(printed: &str) -> Vec<&str> {
    let pieces = printed.lines().flat_map(|line| line.split_inclusive(';')).filter(|it| it.ends_with(';'));
    pieces
        .filter_map(|it| {
            Some(&it[["ALTER ", "GRANT ", "CREATE "].iter().filter_map(|verb| it.find(verb)).min()?..])
        })
        .collect()
}

#[test]
fn with_any_mix_of_privileges_running_what_it_prints_makes_it_pass() {
    let mut world = World::new("");
    world.log_in_as("app");
    let name = &world.name;
    let grants = [
        "ALTER ROLE app REPLICATION".to_owned(),
        "GRANT CREATE ON DATABASE app TO app".to_owned(),
        "ALTER ROLE app BYPASSRLS; GRANT pg_read_all_data TO app".to_owned(),
        "GRANT USAGE ON SCHEMA shop TO app; ALTER TABLE shop.keyless OWNER TO app; ALTER TABLE shop.part_a OWNER TO app".to_owned(),
        r#"ALTER TABLE shop."Odd ""name" OWNER TO app; ALTER TABLE shop.part_b OWNER TO app"#.to_owned(),
        format!(r#"CREATE PUBLICATION {name} FOR TABLE shop."Odd ""name" WITH (publish = 'insert')"#),
    ];
    for mix in 0..1 << grants.len() {
        world.sql(
            r#"CREATE ROLE app LOGIN; CREATE SCHEMA shop; CREATE TABLE shop.keyless (n int);
               CREATE TABLE shop."Odd ""name" (id int PRIMARY KEY); ALTER TABLE shop."Odd ""name" ENABLE ROW LEVEL SECURITY;
               CREATE TABLE shop.parts (n int NOT NULL UNIQUE) PARTITION BY LIST (n);
               CREATE TABLE shop.part_a PARTITION OF shop.parts FOR VALUES IN (1);
               CREATE UNLOGGED TABLE shop.part_b PARTITION OF shop.parts DEFAULT"#,
        );
        grants
            .iter()
            .enumerate()
            .filter(|(bit, _)| mix >> bit & 1 == 1)
            .for_each(|(_, grant)| _ = world.sql(grant));
        let check = || run(world.command(&["check"]).env_remove("WALGRAPH_GRAPH"));
        let printed = check().fails(1, &[]);
        statements(&printed).into_iter().for_each(|statement| _ = world.sql(statement));
        let after = check();
        assert_eq!(after.code, Some(0), "mix {mix:06b}:\n{printed}\nand then:\n{}", after.stdout);
        world.sql(&format!(
            "DROP SCHEMA shop CASCADE; DROP PUBLICATION IF EXISTS {name}; DROP OWNED BY app; DROP ROLE app"
        ));
    }
}

#[test]
fn it_estimates_the_size_notes_a_pattern_without_a_table_and_leaves_no_trace_of_its_write() {
    let world =
        World::new(&format!("{LIBRARY} CREATE TABLE django_session (id int PRIMARY KEY); ANALYZE book"));
    let printed = world.run(&["check", "--exclude", "django_sessions"]).succeeds();
    let pattern = "django_sessions matches no table; did you mean `django_session`?";
    assert_has(&printed, &[pattern, "about 7 nodes and 8 relationships"]);
    assert_eq!(world.count("()"), 0);
    assert_eq!(
        world.ask("SHOW INDEXES YIELD labelsOrTypes AS l WHERE '_WalgraphProbe' IN l RETURN count(*)"),
        "0"
    );
}

#[test]
fn a_declared_key_between_types_that_cannot_be_equal_is_refused_with_both() {
    let mut world = World::new(
        "CREATE TABLE a (id int PRIMARY KEY);
         CREATE TABLE b (id int PRIMARY KEY, doc jsonb, token uuid, day date, days date[], list int[], words text, big numeric)",
    );
    let types = [
        ("doc", "jsonb"),
        ("token", "uuid"),
        ("day", "date"),
        ("days", "date[]"),
        ("list", ""),
        ("words", ""),
        ("big", ""),
    ];
    for (column, refused) in types {
        world.configure(&format!(
            "[[mapping.tables.b.foreign_keys]]\ncolumns = ['{column}']\nreferences = 'a'"
        ));
        match refused {
            "" => world.run(&["plan"]).succeeds(),
            _ => world.run(&["run"]).fails(2, &[&format!("type {refused},"), "type integer"]),
        };
    }
}
