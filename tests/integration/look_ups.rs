//! What the daemon asks the source for a window, and what that may cost.

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{World, until};

#[test]
fn a_row_that_was_looked_up_outlasts_a_crash_of_the_source() {
    // The deferrable key has the row looked up also where the log has generated columns.
    let (mut world, mut daemon) = World::following(
        "CREATE TABLE t (id int PRIMARY KEY DEFERRABLE, v text, g text GENERATED ALWAYS AS (upper(v)) STORED);
         INSERT INTO t VALUES (1, 'first')",
    );
    let log_writer = world.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
    let log_writer = Pid::from_raw(log_writer.parse().unwrap()).unwrap();
    daemon.signal(Signal::STOP);
    kill_process(log_writer, Signal::STOP).unwrap();
    world.sql("UPDATE t SET v = 'flushed'");
    world.sql("SET LOCAL synchronous_commit = off; UPDATE t SET v = 'asynchronous'");
    daemon.signal(Signal::CONT);
    until("the look-up has seen the later commit", || world.ask("MATCH (n:~T) RETURN n.v") == "asynchronous");
    kill_process(log_writer, Signal::KILL).unwrap();
    world.restart_source(&[]);
    assert_eq!(world.sql("SELECT v FROM t"), "asynchronous");
    world.settle();
}

#[test]
fn a_window_takes_three_statements_for_all_tables_and_a_filter_reads_no_table() {
    let mut world = World::new(
        "CREATE TABLE a (id int PRIMARY KEY, n int, kind text); CREATE TABLE b (n int, hidden boolean);
         CREATE TABLE c (id int PRIMARY KEY DEFERRABLE); CREATE TABLE d (id int PRIMARY KEY DEFERRABLE);
         ALTER TABLE c REPLICA IDENTITY FULL; ALTER TABLE d REPLICA IDENTITY FULL;
         ALTER TABLE b REPLICA IDENTITY FULL; INSERT INTO b VALUES (1, true), (1, false), (2, false)",
    );
    world.configure(
        "[mapping.tables.a]\nfilter = \"a.n > 0 AND kind <> 'x'\"\ndrop = ['kind']\n\
         [mapping.tables.b]\nfilter = 'NOT hidden'\ndrop = ['hidden']",
    );
    world.sql("ALTER DATABASE app SET log_statement = 'all'");
    let _daemon = world.follow();
    let checkpoint = || world.ask("MATCH (c:_WalgraphCheckpoint) RETURN c.history");
    // The signals of `wait` make the daemon look at the catalog, so they must be behind it.
    world.sql("INSERT INTO a VALUES (9, 9, 'y')");
    until("the first row has arrived", || world.count("(:~A)") == 1);
    let (before, position) = (world.source_log().len(), checkpoint());

    world.sql(
        "INSERT INTO a VALUES (1, 1, 'y'), (2, 0, 'y'), (3, 1, 'x'), (4, NULL, NULL); UPDATE b SET hidden = NOT hidden;
         INSERT INTO c VALUES (1); INSERT INTO d VALUES (1)",
    );
    until("the window is written", || world.count("(:~D)") == 1 && checkpoint() != position);
    let log = world.source_log().split_off(before);
    let look_up = log.lines().find(|line| line.contains("walgraph_place")).unwrap();
    let process = look_up.split(' ').find(|word| word.starts_with('[')).unwrap();
    let statements = log.lines().filter(|line| line.contains(&format!("{process} LOG:")));
    assert!((1..=3).contains(&statements.count()), "{log}");
    assert!(
        log.contains(r#""public"."c""#)
            && !log.contains(r#""public"."a""#)
            && !log.contains(r#""public"."b""#)
    );
    world.settle();
}

#[test]
fn a_filter_may_fail_on_a_value_that_is_gone_or_take_the_whole_row() {
    let mut world =
        World::new("CREATE TABLE a (id int PRIMARY KEY, n int); CREATE TABLE b (id int PRIMARY KEY, n int)");
    world.configure(
        "[mapping.tables.a]\nfilter = '100 / n > 0'\n[mapping.tables.b]\nfilter = 'b IS NOT NULL'",
    );
    world.set("WALGRAPH_WINDOW_ROWS", 1);
    world.catch_up();
    world.sql("INSERT INTO a VALUES (1, 0); INSERT INTO b VALUES (1, NULL), (2, 9)");
    world.sql("UPDATE a SET n = 2");
    let log = world.run(&["run", "--once"]).stderr;
    assert!(!log.contains("read again"), "{log}");
    world.assert_equal();
}

#[test]
fn large_rows_are_looked_up_in_pieces() {
    let mut world = World::new(
        "CREATE TABLE d (id int PRIMARY KEY, n int, body text, g int GENERATED ALWAYS AS (n + 1) STORED);
         ALTER TABLE d ALTER body SET STORAGE EXTERNAL; CREATE TABLE tally (n int); ALTER TABLE tally REPLICA IDENTITY FULL",
    );
    world.configure("[mapping.tables.d]\nfilter = 'n >= 0'");
    world.sql("INSERT INTO d SELECT i, 0, repeat('x', 100000) FROM generate_series(1, 1000) i");
    world.catch_up();
    let daemon = world.follow();
    world.sql(
        "UPDATE d SET n = 1, id = CASE WHEN id % 2 = 0 THEN -id ELSE id END; INSERT INTO tally VALUES (1)",
    );
    world.wait();
    let updated = "(n:~D {g: 2}) WHERE size(n.body) = 100000 AND (n.id < 0) = (n.id % 2 = 0)";
    assert_eq!([updated, "(:~D)", "(:~Tally)"].map(|it| world.count(it)), [1000, 1000, 1]);
    assert!(daemon.peak_memory() < 150.0, "{} MiB", daemon.peak_memory());
}

#[test]
fn polling_reads_no_columns_of_tables_that_are_not_chosen_and_still_finds_a_new_one() {
    let mut world = World::new(
        "CREATE TABLE t (id int PRIMARY KEY); CREATE SCHEMA other; CREATE SCHEMA more;
         DO $$ BEGIN FOR i IN 1..500 LOOP EXECUTE format('CREATE TABLE other.t%s (LIKE pg_stat_database)', i); END LOOP; END $$; ANALYZE",
    );
    world.set("WALGRAPH_TABLES_INCLUDE", "public.*,more.x?");
    // A session reports its statistics when it ends.
    let rows_read = |changes: usize| {
        world.sql("SELECT pg_stat_reset()");
        let daemon = world.follow();
        for id in 0..changes {
            world.sql(&format!("INSERT INTO t VALUES ({id})"));
            world.wait();
        }
        daemon.stop();
        until("its sessions have ended", || {
            world.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'walgraph'") == "0"
        });
        let query =
            "SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_sys_tables WHERE relname = 'pg_attribute'";
        world.sql(query).parse::<i64>().unwrap()
    };
    rows_read(0);
    let (idle, busy) = (rows_read(0), rows_read(10));
    // Each `wait` has the catalog looked at, and the other tables have over 10,000 columns.
    assert!(busy - idle < 10 * 2000, "{idle} rows, and {busy} with changes");

    let _daemon = world.follow();
    for table in ["public.u", "more.xy"] {
        world.sql(&format!("CREATE TABLE {table} (id int PRIMARY KEY); INSERT INTO {table} VALUES (77)"));
    }
    until("polling has found both", || world.count("({id: 77})") == 2);
}
