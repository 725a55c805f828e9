//! A mapping that does not fit, from the start or since the source changed.

use crate::mapping::guides_mapping;
use crate::support::samples::FILMS;
use crate::support::{World, assert_has};

#[test]
fn a_mistake_names_the_setting_and_the_nearest_name() {
    let mut world = World::new(&format!(
        "{FILMS} CREATE SCHEMA hr; CREATE TABLE hr.pay (id int PRIMARY KEY); CREATE TABLE log (entry json)"
    ));
    let cases: &[(&str, &[&str])] = &[
        ("persn.label = 'A'", &["`mapping.tables.persn`", "did you mean `person`?"]),
        ("pay.label = 'A'", &["did you mean `hr.pay`?"]),
        ("hr.pay.label = 'A'", &["did you mean `[mapping.tables.\"hr.pay\"]`?"]),
        ("person.lable = 'A'", &["line 2", "`mapping.tables.person.lable` is no setting", "`label`"]),
        ("person.drop = ['salry']", &["`mapping.tables.person.drop`", "did you mean `salary`?"]),
        ("person.drop = 5", &["`mapping.tables.person.drop` must be a list"]),
        ("person.drop = ['id']", &["it is in the table's key", "`hide`"]),
        ("person.rename = { salary = 'active' }", &["person.rename", "another property is called `active`"]),
        ("person.rename = { salary = '_walgraph_x' }", &["person.rename", "cannot give the name"]),
        ("person = { drop = ['salary'], keep = ['salary'] }", &["so does `drop`"]),
        ("person.label = 'Movie'", &["would both be"]),
        ("person.key = ['full_name']", &["person.key", "unique index"]),
        ("person.as = 'nod'", &["did you mean `node`?"]),
        ("person.as = 'relationship'", &["refers to it"]),
        ("person.filter = 'activ'", &["person.filter", "\"activ\" does not exist", "person.active"]),
        ("person.filter = 'true) OR (true'", &["person.filter", "syntax error"]),
        ("person.filter = 'true; DELETE FROM person'", &["person.filter", "syntax error"]),
        ("person.filter = 'id = $1'", &["person.filter", "parameter"]),
        ("movie.fields = { a = 'title.x' }", &["movie.fields", "neither json nor jsonb"]),
        ("movie.drop = ['director_id']", &["movie.drop", "`hide`", "`ignore`"]),
        ("log = { drop = 'entry', fields = { a = 'entry.a' } }", &["log.fields", "digest", "`hide`"]),
        ("casting.embed = true", &["casting.embed", "not one-to-one"]),
        ("casting.from = 'role'", &["casting.from", "no foreign key (role)"]),
        ("movie.foreign_keys = [{ columns = 'title', references = 'studo' }]", &["did you mean `studio`?"]),
        (
            "movie.foreign_keys = [{ columns = 'title', references = 'person', parent_columns = 'full_name' }]",
            &["not unique"],
        ),
        ("movie.foreign_keys = [{ columns = 'director_id', direction = 'from_parnt' }]", &["`from_parent`"]),
    ];
    for (setting, message) in cases {
        world.configure(&format!("[mapping.tables]\n{setting}"));
        world.run(&["plan"]).fails(2, message);
    }
    world.configure("[tables.person]\ndrop = ['salary']");
    world.run(&["plan"]).fails(2, &["did you mean `mapping.tables.person.drop`?"]);
    world
        .run(&["plan", "--model", "cliqe", "--config", "/dev/null"])
        .fails(2, &["--model", "did you mean `clique`?"]);

    world.configure("mapping.tables.person.drop = ['salry']");
    for command in [&["run"][..], &["load"], &["export", "--format", "jsonl"]] {
        world.run(command).fails(2, &["did you mean `salary`?"]);
    }
    world.run(&["check"]).fails(1, &["did you mean `salary`?"]);
    assert_eq!(world.labels(), "");
    assert_eq!(world.sql("SELECT (SELECT count(*) FROM pg_replication_slots) + count(*) FROM person"), "3");
}

#[test]
fn a_filter_that_depends_on_more_than_the_row_is_loaded_but_not_followed() {
    let mut world = World::new(FILMS);
    for filter in [
        "id < extract(year FROM now())",
        "id IN (SELECT person_id FROM casting)",
        "date '2020-01-01' + id < 'Today'",
    ] {
        world.configure(&format!("mapping.tables.person.filter = \"{filter}\""));
        world.run(&["run"]).fails(2, &["person.filter", "depend on the row alone"]);
        world.run(&["load"]).succeeds();
        world.assert_verifies();
    }
    world.configure("mapping.tables.person.filter = \"full_name <> 'today'\"");
    world.catch_up();
}

#[test]
fn a_filter_that_fails_on_a_row_is_named_and_the_value_is_not() {
    let mut world = World::new(FILMS);
    world.configure("mapping.tables.person.filter = 'full_name::int > 0'");
    let printed = world
        .run(&["export", "--format", "jsonl"])
        .fails(1, &["22P02", "`mapping.tables.person.filter`", "SELECT * FROM"]);
    assert!(!printed.contains("first"), "{printed}");
}

#[test]
fn a_held_table_keeps_its_shape_and_what_users_added() {
    let mut world = World::new(FILMS);
    world.configure(&guides_mapping());
    let complete = world.run(&["plan", "--format", "toml"]).succeeds();
    world.configure(&complete);
    world.catch_up();
    world.ask("MATCH (:~Person)-[e]->() SET e.user_weight = 1");
    let assert_whole = |world: &World| {
        assert_eq!(
            (
                world.count("(:~Person)-[{user_weight: 1}]->(:~Movie)"),
                world.count("(:~Person {bio: 'tall'})")
            ),
            (3, 1)
        );
    };
    world.sql("ALTER TABLE casting RENAME person_id TO who; ALTER TABLE profile RENAME person_id TO who");
    world
        .run(&["run", "--once"])
        .fails(1, &["public.casting is out of sync", "public.profile is out of sync"]);
    assert_whole(&world);
    world.configure(&complete.replace("person_id", "who"));
    world.catch_up();
    assert_whole(&world);
    world.sql("ALTER TABLE movie RENAME director_id TO who");
    world.run(&["run", "--once"]).fails(1, &["public.movie is out of sync"]);
    assert_whole(&world);
}

#[test]
fn a_rename_in_the_source_lets_no_dropped_column_through() {
    let mut world = World::new(FILMS);
    world.configure("mapping.tables.person.drop = ['salary']");
    let daemon = world.follow();
    let has_leaked = |world: &World| {
        world.count("(n) WHERE any(l IN labels(n) WHERE l STARTS WITH '~') AND any(k IN keys(n) WHERE n[k] = 918273645)") > 0
    };
    for (change, cause, undoing) in [
        (
            "ALTER TABLE person RENAME salary TO pay",
            "is now called `pay`",
            "ALTER TABLE person RENAME pay TO salary",
        ),
        ("ALTER TABLE person RENAME TO human", "is now public.human", "ALTER TABLE human RENAME TO person"),
        (
            "ALTER TABLE person RENAME salary TO pay; ALTER TABLE person ADD salary int",
            "is now called `pay`",
            "ALTER TABLE person DROP salary; ALTER TABLE person RENAME pay TO salary",
        ),
    ] {
        world.sql(change);
        world.wait();
        assert_has(&world.run(&["status"]).succeeds(), &["is held", cause]);
        assert!(!has_leaked(&world));
        world.change(undoing);
    }
    world.sql("ALTER TABLE person RENAME salary TO pay; ALTER TABLE person ADD salary int");
    daemon.stop();
    world.run(&["run", "--once"]).fails(1, &["out of sync"]);
    world.configure("mapping.tables.person = { drop = ['salary'], labels = ['Other'] }");
    world.run(&["run", "--once"]).fails(2, &["is now called `pay`"]);
    assert!(!has_leaked(&world));
    world.configure("mapping.tables.person.drop = ['pay']");
    world.catch_up();
    world.assert_verifies();
}
