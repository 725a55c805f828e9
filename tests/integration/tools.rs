//! Extensions, maintenance and migration tools beside the daemon. Those under `real` are Debian's packages.

use xtask::run_quietly;

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{World, assert_has};

#[test]
fn a_hypertable_and_a_distributed_table_are_refused_or_held_by_name() {
    let world = World::new(&format!(
        "{ONE_TABLE} CREATE TABLE metric (id int PRIMARY KEY); CREATE TABLE sharded (id int PRIMARY KEY);
         CREATE SCHEMA _timescaledb_internal; CREATE TABLE _timescaledb_internal._hyper_1_1_chunk () INHERITS (metric);
         INSERT INTO _timescaledb_internal._hyper_1_1_chunk VALUES (1); CREATE UNLOGGED TABLE pg_dist_partition (logicalrelid regclass);
         INSERT INTO pg_dist_partition VALUES ('sharded')"
    ));
    let hypertable = "public.metric: it is a TimescaleDB hypertable";
    world.run(&["run"]).fails(1, &[hypertable, "public.sharded: it is a distributed table of Citus"]);
    world.run(&["load"]).fails(1, &[hypertable]);
    assert_has(&world.run(&["plan"]).succeeds(), &["a work table of TimescaleDB"]);

    let _daemon = world.start(&["--exclude", "metric,sharded"]);
    world.wait();
    assert_eq!(world.labels(), "T");
    world.sql("INSERT INTO pg_dist_partition VALUES ('t')");
    world.wait();
    assert_has(&world.state_of("t"), &["held", "Citus"]);
}

#[test]
fn a_table_whose_heirs_are_left_out_gets_a_note() {
    let world = World::new(&format!("{ONE_TABLE} CREATE TABLE heir () INHERITS (t)"));
    let note = "excluded tables which inherit from it, such as public.heir";
    assert_has(&world.run(&["plan", "--exclude", "heir"]).succeeds(), &[note]);
    assert!(!world.run(&["plan"]).succeeds().contains(note));
}

#[test]
fn replacing_a_unique_index_by_a_primary_key_never_fails_the_applications_delete() {
    let world = World::new(
        "CREATE TABLE pair (a int NOT NULL, b int NOT NULL); CREATE UNIQUE INDEX pair_ab ON pair (a, b);
         INSERT INTO pair VALUES (1, 1), (2, 2), (3, 3)",
    );
    let printed = world.run(&["check", "--fix"]).succeeds();
    assert!(printed.find("drops a followed table's primary key").unwrap() < printed.find("Ran ").unwrap());
    world.catch_up();
    world.sql("ALTER TABLE pair ADD PRIMARY KEY (a, b); DROP INDEX pair_ab; DELETE FROM pair WHERE a = 1");
    let _daemon = world.follow();
    world.change("DELETE FROM pair WHERE a = 2");

    // The user may have chosen an index, and so may an earlier release.
    world.change(
        "CREATE UNIQUE INDEX pair_a ON pair (a); ALTER TABLE pair REPLICA IDENTITY USING INDEX pair_a",
    );
    assert_has(&world.run(&["check", "--fix"]).succeeds(), &["identity of public.pair is an index"]);
    world.change("DROP INDEX pair_a");
    world.change("DELETE FROM pair");
    assert_eq!(world.state_of("pair"), "in_sync: ");
}

#[test]
fn a_new_partition_whose_identity_may_not_be_set_holds_only_its_table() {
    let (world, daemon) = World::following(&format!(
        "{ONE_TABLE} CREATE TABLE event (n int) PARTITION BY LIST (n); CREATE TABLE one PARTITION OF event FOR VALUES IN (1);
         CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no DDL today'; END $$"
    ));
    world.sql(
        "CREATE EVENT TRIGGER guard ON ddl_command_start WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION refuse();
         CREATE TABLE two PARTITION OF event FOR VALUES IN (2); INSERT INTO event VALUES (2); DELETE FROM t",
    );
    world.wait();
    assert_has(
        &(world.state_of("event") + &daemon.log()),
        &["held: its partition public.two", "no DDL today"],
    );
    assert_eq!(world.count("(:~T)"), 0);
    world.change("DROP EVENT TRIGGER guard; ALTER TABLE event ADD note text");
    assert_eq!(world.state_of("event"), "in_sync: ");
}

#[test]
fn a_followed_table_becomes_unlogged_by_the_manuals_steps() {
    let (world, _daemon) = World::following(&format!(
        "{ONE_TABLE} CREATE TABLE cache (id int PRIMARY KEY); INSERT INTO cache VALUES (1)"
    ));
    assert!(world.try_sql("ALTER TABLE cache SET UNLOGGED").is_err());
    world.sql(&format!("ALTER PUBLICATION {} DROP TABLE cache; ALTER TABLE cache SET UNLOGGED", world.name));
    world.wait();
    assert_eq!(world.labels(), "T");
}

#[test]
fn a_dump_is_restored_over_the_followed_database() {
    let (world, _daemon) = World::following(LIBRARY);
    let tool = |name: &str, arguments: &[&str]| {
        run_quietly(world.postgres.program(name).args(["--dbname", &world.source_url]).args(arguments))
            .unwrap()
    };
    // The index is slow to make, so that the daemon has the time to get in the way.
    world.change(
        "CREATE FUNCTION slowly(n int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT pg_sleep(1); SELECT n';
         CREATE INDEX ON book (slowly(id))",
    );
    tool("pg_dump", &["--format=custom", "--file=dump"]);
    tool("pg_dump", &["--clean", "--if-exists", "--file=dump.sql"]);
    for (name, arguments) in [
        ("pg_restore", ["--clean", "--if-exists", "dump"]),
        ("psql", ["--quiet", "--set=ON_ERROR_STOP=1", "--file=dump.sql"]),
    ] {
        world.change("DELETE FROM book_tag");
        tool(name, &arguments);
        world.settle();
        assert_eq!(world.count("()-[:BOOK_TAG]->()"), 3);
    }
}

mod real {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn pg_repack_under_writes_brings_neither_its_tables_nor_a_dropped_column_into_the_graph() {
        let mut world = World::new(
            "CREATE EXTENSION pg_repack; CREATE TABLE staff (id int PRIMARY KEY, n int, wage int);
             INSERT INTO staff SELECT i, 0, 987654 FROM generate_series(1, 3) i",
        );
        world.configure("[mapping.tables.staff]\ndrop = ['wage']");
        let daemon = world.follow();
        // pg_repack waits for this transaction once it has made its log table.
        let (mut older, mut writer, is_over) = (world.connect(), world.connect(), AtomicBool::new(false));
        older.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").unwrap();
        let mut repack = world.postgres.program("pg_repack");
        repack.args([
            "-h",
            "127.0.0.1",
            "-p",
            &world.postgres.port().to_string(),
            "-U",
            "postgres",
            "-t",
            "staff",
            "app",
        ]);
        std::thread::scope(|scope| {
            let repacking = scope.spawn(|| run_quietly(&mut repack));
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    writer.batch_execute("UPDATE staff SET n = n + 1; SELECT pg_sleep(0.05)").unwrap();
                }
            });
            let has_log =
                "SELECT count(*) FROM pg_tables WHERE schemaname = 'repack' AND tablename LIKE 'log%'";
            crate::support::until("it has its log table", || {
                world.sql(has_log) == "1" || repacking.is_finished()
            });
            world.wait();
            let seen = (world.run(&["plan"]).stdout, world.labels());
            older.batch_execute("COMMIT").unwrap();
            let outcome = repacking.join();
            is_over.store(true, Ordering::Relaxed);
            outcome.unwrap().unwrap();
            assert_has(&seen.0, &["a work table of pg_repack"]);
            assert_eq!(seen.1, "Staff");
        });
        world.settle();
        assert!(!daemon.log().contains("repack."), "{}", daemon.log());
    }

    #[test]
    fn pg_partmans_next_partitions_are_followed_with_nobodys_help() {
        let (world, daemon) = World::following(
            "CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman;
             CREATE TABLE event (n int NOT NULL, note text) PARTITION BY RANGE (n);
             SELECT partman.create_parent(p_parent_table => 'public.event', p_control => 'n', p_interval => '10', p_premake => 1,
                 p_type => (SELECT CASE WHEN extversion < '5' THEN 'native' ELSE 'range' END FROM pg_extension WHERE extname = 'pg_partman'));
             INSERT INTO event VALUES (1), (15)",
        );
        let grow = |n: u32| {
            world.sql("SELECT partman.run_maintenance()");
            world.sql(&format!("INSERT INTO event VALUES ({n}), ({n}); UPDATE event SET note = 'was {n}'"));
            world.sql(&format!("SELECT tableoid::regclass FROM event WHERE n = {n} LIMIT 1"))
        };
        let rows = |n: u32| {
            world.wait();
            world.count(&format!("(:~Event {{note: 'was {n}'}})"))
        };
        assert_eq!((grow(25).as_str(), rows(25)), ("event_p20", 4));
        daemon.stop();
        grow(35);
        let _daemon = world.follow();
        assert_eq!(
            (rows(35), world.state_of("event"), world.labels()),
            (6, "in_sync: ".into(), "Event".into())
        );
        world.run(&["verify"]).succeeds();
    }

    #[test]
    fn postgis_columns_are_followed_and_its_own_table_stays_out() {
        let mut world = World::new(
            "CREATE EXTENSION postgis; CREATE TABLE place (id int PRIMARY KEY, spot geometry(Point, 4326), area geography);
             INSERT INTO place VALUES (1, 'SRID=4326;POINT(13.4 52.5)', 'POLYGON((0 0, 1 0, 1 1, 0 0))')",
        );
        world.configure("[mapping.tables.place]\nfilter = 'ST_X(spot) > 0'");
        let daemon = world.follow();
        world.sql(
            "INSERT INTO place VALUES (2, 'SRID=4326;POINT(2.3 48.9)'), (3, 'SRID=4326;POINT(-74 40.7)')",
        );
        world.wait();
        let spots = world.sql("SELECT spot FROM place WHERE id < 3 ORDER BY id");
        assert_eq!(
            (world.ask("MATCH (n:~Place) RETURN n.spot ORDER BY n.id"), world.labels()),
            (spots, "Place".into())
        );
        world.run(&["verify"]).succeeds();

        daemon.stop();
        world.configure("[mapping.tables.place]\npoints = ['spot', 'area']");
        world.catch_up();
        world.sql("UPDATE place SET area = spot WHERE id = 3");
        world.catch_up();
        let kilometres = "MATCH (a:~Place {id: 1}), (b:~Place {id: 3}) RETURN [round(point.distance(a.spot, b.area) / 1e5), a.area IS :: STRING]";
        assert_eq!(world.ask(kilometres), "[64.0, true]");
        world.run(&["verify"]).succeeds();
    }
}
