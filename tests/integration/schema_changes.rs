//! DDL, with the daemon up and with it down.

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Daemon, World, assert_has, until};

/// Follows each step as it comes, and then finds them all done after a stop. What users added to `kept` stays.
pub fn live_and_after_a_stop(setup: &str, steps: &[&str], kept: &str) -> World {
    let mut last = None;
    for is_live in [true, false] {
        let (world, daemon) = World::following(setup);
        world.ask("MATCH (n) WHERE labels(n)[0] STARTS WITH '~' SET n.user_mark = true WITH n MATCH (n)-[r]->() SET r.user_mark = true");
        let _daemon = if is_live {
            steps.iter().for_each(|step| world.change(step));
            daemon
        } else {
            daemon.stop();
            steps.iter().for_each(|step| _ = world.sql(step));
            world.follow()
        };
        world.assert_verifies();
        assert!(world.count(&format!("{kept} WHERE it.user_mark")) > 0, "what users added to {kept} is gone");
        last = Some(world);
    }
    last.unwrap()
}

#[test]
fn columns_are_added_with_defaults_and_change_their_type() {
    let steps = [
        "ALTER TABLE book ADD fixed int DEFAULT 7; ALTER TABLE book_tag ADD fixed text DEFAULT 'x'",
        "INSERT INTO book VALUES (4, 'd', 1); ALTER TABLE author ADD drawn float8 DEFAULT random()",
        "ALTER TABLE book ALTER fixed TYPE numeric(5,1) USING fixed / 2.0; UPDATE book SET fixed = 1 WHERE id = 1",
        "ALTER TABLE book ALTER title TYPE text USING upper(title)",
        "ALTER TABLE author ALTER id TYPE numeric; ALTER TABLE author ADD twice numeric GENERATED ALWAYS AS (id * 2) STORED",
    ];
    live_and_after_a_stop(LIBRARY, &steps, "(:~Book)-[it:BOOK_TAG]->()");
}

#[test]
fn columns_are_renamed_dropped_and_added_again() {
    let steps = [
        "ALTER TABLE book RENAME id TO number; ALTER TABLE book RENAME author_id TO writer_id; UPDATE book SET title = 'z'",
        "ALTER TABLE book DROP title; ALTER TABLE book ADD title text; UPDATE book SET title = 'new' WHERE number = 1",
        "ALTER TABLE tag ADD brief text; UPDATE tag SET brief = 'gone'; ALTER TABLE tag DROP brief; ALTER TABLE tag ADD brief text",
        "ALTER TABLE author ADD a text, ADD b text; UPDATE author SET a = 'a', b = 'b'",
        "ALTER TABLE author RENAME a TO c; ALTER TABLE author RENAME b TO a; ALTER TABLE author RENAME c TO b",
        "ALTER TABLE book_tag DROP weight",
    ];
    let world = live_and_after_a_stop(LIBRARY, &steps, "(it:~Book)-[:WRITER]->()");
    assert_eq!(world.constraints(), "[Author, id]\n[Book, number]\n[Tag, name]");
}

#[test]
fn tables_are_renamed_moved_and_swapped_in() {
    let steps = [
        "ALTER TABLE author RENAME TO writer; INSERT INTO writer VALUES (3, 'c', 1)",
        "ALTER TABLE book_tag RENAME TO tagged; CREATE SCHEMA shop; ALTER TABLE book SET SCHEMA shop",
        "CREATE TABLE fresh (LIKE t INCLUDING ALL); INSERT INTO fresh VALUES (1, 'fresh'), (5, 'five')",
        "ALTER TABLE t RENAME TO stale; ALTER TABLE fresh RENAME TO t; UPDATE t SET v = 'now' WHERE id = 5; DELETE FROM stale WHERE id = 2",
    ];
    let world = live_and_after_a_stop(
        &format!("{LIBRARY} {ONE_TABLE}"),
        &steps,
        "(:~Writer {user_mark: true})<--(:~ShopBook)-[it:TAGGED]->()",
    );
    assert_eq!(world.constraints(), "[ShopBook, id]\n[Stale, id]\n[T, id]\n[Tag, name]\n[Writer, id]");
}

#[test]
fn types_change_under_their_values() {
    let setup = "
        CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (a int, m mood); CREATE DOMAIN moods AS mood[];
        CREATE TABLE t (id int PRIMARY KEY, m mood); CREATE TABLE deep (id int PRIMARY KEY, ms moods, p pair);
        INSERT INTO t VALUES (1, 'sad'); INSERT INTO deep VALUES (1, '{sad}', (1, 'sad'))";
    let steps = [
        "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
        "ALTER TYPE mood ADD VALUE 'wry'",
        "INSERT INTO t VALUES (2, 'wry'); ALTER TYPE mood RENAME VALUE 'wry' TO 'dry'",
        "ALTER TYPE pair ADD ATTRIBUTE more int",
        "CREATE DOMAIN day AS date; ALTER TABLE t ADD days day[]; INSERT INTO t VALUES (3, NULL, '{2020-01-01}')",
    ];
    live_and_after_a_stop(setup, &steps, "(it:~T {m: 'blue'})");
}

fn is_18(world: &World) -> bool {
    world.sql("SELECT current_setting('server_version_num')::int >= 180000") == "t"
}

#[test]
fn an_expression_changes_and_a_not_null_is_not_valid() {
    let world = World::new("");
    // Before PostgreSQL 18, these are the nearest that there is.
    let (kind, new_expression, not_null) = match is_18(&world) {
        true => ("VIRTUAL", "ALTER g SET EXPRESSION AS (id * 3)", "NOT NULL code"),
        false => {
            ("STORED", "DROP g, ADD g int GENERATED ALWAYS AS (id * 3) STORED", "CHECK (code IS NOT NULL)")
        }
    };
    world.sql(&format!(
        "CREATE TABLE t (id int PRIMARY KEY, g int GENERATED ALWAYS AS (id * 2) {kind}); INSERT INTO t VALUES (1);
         CREATE TABLE loose (code int UNIQUE, v int); INSERT INTO loose VALUES (NULL, 1), (NULL, 2);
         ALTER TABLE loose REPLICA IDENTITY FULL, ADD CONSTRAINT given {not_null} NOT VALID;
         -- A table that is published by its name refuses SET EXPRESSION.
         CREATE PUBLICATION {} FOR ALL TABLES",
        world.name
    ));
    let _daemon = world.follow();
    assert_eq!((world.count("(:~Loose)"), &*world.constraints()), (2, "[T, id]"));
    world.sql(&format!("ALTER TABLE t {new_expression}"));
    world.wait();
    assert_eq!(world.ask("MATCH (n:~T) RETURN n.g"), "3");
    world.change("UPDATE loose SET code = v");
    world.change("ALTER TABLE loose VALIDATE CONSTRAINT given");
    assert_eq!(world.constraints().contains("[Loose, code]"), kind == "VIRTUAL");
}

#[test]
fn a_generated_column_in_the_replica_identity_never_breaks_the_application() {
    let world = World::new(
        "CREATE TABLE t (id int NOT NULL UNIQUE, g int GENERATED ALWAYS AS (id) STORED, v int, PRIMARY KEY (id, g));
         INSERT INTO t VALUES (1)",
    );
    // From PostgreSQL 18 on, such a publication withholds the column.
    world.sql(&format!("CREATE PUBLICATION {}", world.name));
    if is_18(&world) {
        world.run(&["run", "--once"]).fails(1, &["public.t", "publish_generated_columns"]);
        world.sql(&format!(
            "UPDATE t SET v = 1; ALTER PUBLICATION {} SET (publish_generated_columns = stored)",
            world.name
        ));
    }
    let _daemon = world.follow();
    world.change("UPDATE t SET v = 2");
}

#[test]
fn keys_turn_nodes_into_relationships_and_back() {
    let setup = format!(
        "{LIBRARY} CREATE TABLE wrote (id int PRIMARY KEY, author_id int NOT NULL REFERENCES author, book_id int NOT NULL);
         INSERT INTO wrote VALUES (1, 1, 1), (2, 2, 1)"
    );
    let steps = [
        "ALTER TABLE wrote ADD FOREIGN KEY (book_id) REFERENCES book",
        "ALTER TABLE wrote ADD CONSTRAINT pair UNIQUE (author_id, book_id); INSERT INTO wrote VALUES (3, 2, 2)",
        "ALTER TABLE book_tag DROP CONSTRAINT book_tag_tag_fkey; ALTER TABLE book DROP CONSTRAINT book_author_id_fkey",
        "ALTER TABLE book_tag DROP CONSTRAINT book_tag_pkey, REPLICA IDENTITY FULL; INSERT INTO book_tag TABLE book_tag",
        "DELETE FROM book_tag; INSERT INTO book_tag VALUES (1, 'new'); ALTER TABLE book_tag ADD PRIMARY KEY (tag)",
    ];
    let world = live_and_after_a_stop(&setup, &steps, "(it:~Author)-[:WROTE]->(:~Book)");
    assert_eq!(world.constraints(), "[Author, id]\n[Book, id]\n[BookTag, tag]\n[Tag, name]");
}

#[test]
fn tables_come_and_go_and_leave_the_publication_for_a_moment() {
    let steps = [
        "CREATE TABLE prize (id int PRIMARY KEY, book_id int REFERENCES book); INSERT INTO prize VALUES (1, 1)",
        "INSERT INTO prize VALUES (2, 2); DROP TABLE author CASCADE",
        "DO $$ DECLARE name text := (SELECT pubname FROM pg_publication); BEGIN
             EXECUTE format('ALTER PUBLICATION %I DROP TABLE book', name); UPDATE book SET title = 'unsent';
             EXECUTE format('ALTER PUBLICATION %I ADD TABLE book', name); END $$",
        "DROP TABLE book_tag; DROP TABLE tag; CREATE TABLE tag (name text PRIMARY KEY); INSERT INTO tag VALUES ('other')",
    ];
    let world = live_and_after_a_stop(LIBRARY, &steps, "(it:~Book)");
    assert_eq!(
        (world.labels(), world.constraints()),
        ("Book\nPrize\nTag".into(), "[Book, id]\n[Prize, id]\n[Tag, name]".into())
    );
}

#[test]
fn a_change_is_noticed_without_wait_and_reads_only_what_it_touches() {
    let (world, daemon) = World::following(LIBRARY);
    let read = || daemon.metric("walgraph_rows_read_total");
    assert_eq!(read(), 10.0);
    world.change("ALTER TABLE book ADD note text; ALTER TABLE book_tag ADD note text; UPDATE book SET note = 'x' WHERE id = 1");
    world.change(
        "CREATE INDEX ON book (title); ALTER TABLE book ALTER title SET DEFAULT 'x'; TRUNCATE book_tag",
    );
    world.change("VACUUM FULL author");
    assert_eq!(read(), 10.0);
    world.sql("ALTER TABLE author ADD alive bool DEFAULT random() < 2");
    until("the default is there", || world.count("(:~Author {alive: true})") == 2);
    world.settle();
    assert_eq!(read(), 12.0);
}

#[test]
fn a_table_without_a_key_stays_out_until_it_has_one() {
    let (world, daemon) = World::following(ONE_TABLE);
    world.sql("CREATE TABLE loose (id int); INSERT INTO loose VALUES (1); INSERT INTO t VALUES (3, 'three')");
    world.wait();
    world.sql("UPDATE loose SET id = 2");
    assert_eq!((world.labels(), world.count("(:~T)")), ("T".into(), 3));
    assert_eq!(daemon.metric("walgraph_tables_out_of_sync"), 1.0);
    assert_has(&daemon.log(), &["public.loose is out of sync", "REPLICA IDENTITY FULL"]);
    assert_has(&world.run(&["status"]).succeeds(), &["public.loose is held"]);
    world.run(&["verify"]).fails(1, &["public.loose: out of sync"]);

    daemon.stop();
    world.run(&["run", "--once"]).fails(1, &["some tables are out of sync"]);
    let daemon = world.follow();
    world.change("ALTER TABLE loose ADD PRIMARY KEY (id)");
    until("it shows as in sync", || daemon.metric("walgraph_tables_out_of_sync") == 0.0);
}

#[test]
fn a_table_that_loses_its_key_is_unpublished_even_while_the_graph_is_down() {
    let world = World::new(ONE_TABLE);
    let (proxy, url) = world.graph_proxy();
    let _daemon = world.start(&["--graph", &url]);
    world.wait();
    world.ask("MATCH (n:~T) SET n.user_mark = true");
    proxy.cut();
    world.sql("ALTER TABLE t DROP CONSTRAINT t_pkey");
    until("the application can update again", || world.try_sql("UPDATE t SET v = 'changed'").is_ok());
    proxy.open();
    world.wait();
    assert_eq!(world.json("status")["tables"][0]["state"], "held");
    world.change("ALTER TABLE t ADD PRIMARY KEY (id)");
    assert_eq!(world.count("(:~T {user_mark: true})"), 2);
}

#[test]
fn a_new_key_that_the_graphs_old_rows_break_is_taken() {
    let (world, daemon) = World::following(
        "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'same'), (2, 'same')",
    );
    daemon.stop();
    world.ask("CREATE INDEX ~_mine FOR (n:~T) ON (n.v)");
    world.sql("UPDATE t SET v = id; ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (v)");
    world.catch_up();
    world.assert_verifies();
    assert_eq!(world.constraints(), "[T, v]");
}

#[test]
fn a_value_that_is_too_long_for_an_index_becomes_a_key_or_is_referred_to() {
    let (world, _daemon) = World::following(
        "CREATE TABLE a (k text NOT NULL); CREATE TABLE b (id int PRIMARY KEY, k text UNIQUE);
         INSERT INTO a VALUES (repeat('x', 20000)); INSERT INTO b SELECT 1, k FROM a",
    );
    world.change("ALTER TABLE a ADD PRIMARY KEY (k)");
    world.change("CREATE TABLE c (id int PRIMARY KEY, k text REFERENCES b (k)); INSERT INTO c TABLE b");
}

#[test]
fn a_key_that_was_gone_for_a_while_leaves_no_trace() {
    let setup =
        "CREATE TABLE t (id int PRIMARY KEY, v text); CREATE TABLE u (id int NOT NULL UNIQUE, v text);
        ALTER TABLE t REPLICA IDENTITY FULL; ALTER TABLE u REPLICA IDENTITY FULL;
        INSERT INTO t VALUES (1, 'old'), (2, 'other'); INSERT INTO u TABLE t";
    let steps = [
        "ALTER TABLE t DROP CONSTRAINT t_pkey; INSERT INTO t VALUES (1, 'new'); DELETE FROM t WHERE v = 'old';
         ALTER TABLE t ADD PRIMARY KEY (id)",
        "ALTER TABLE u ALTER id DROP NOT NULL; INSERT INTO u VALUES (NULL, 'a'), (NULL, 'b')",
        "UPDATE u SET id = ascii(v) WHERE id IS NULL; ALTER TABLE u ALTER id SET NOT NULL",
        "ALTER TABLE u ALTER id DROP NOT NULL; INSERT INTO u VALUES (NULL, 'c'); UPDATE u SET id = 9 WHERE id IS NULL",
    ];
    live_and_after_a_stop(setup, &steps[..3], "(it:~T {id: 2})");
    let (world, _daemon) = World::following(setup);
    world.change(&format!("{}; ALTER TABLE u ALTER id SET NOT NULL", steps[3]));
}

#[test]
fn a_writer_that_is_open_while_its_table_is_published_is_not_lost() {
    let (world, daemon) = World::following(ONE_TABLE);
    daemon.stop();
    world.sql("CREATE TABLE late (id int PRIMARY KEY)");
    let mut writer = world.connect();
    writer.batch_execute("BEGIN; INSERT INTO late VALUES (1)").unwrap();
    let daemon = world.start(&[]);
    daemon.await_log("public.late is read once the open transaction");
    world.sql("DELETE FROM t");
    until("the other table moves on", || world.count("(:~T)") == 0);
    writer.batch_execute("COMMIT").unwrap();
    world.settle();
}

#[test]
fn a_new_table_does_not_take_a_label_that_users_have() {
    let (world, _daemon) = World::following(ONE_TABLE);
    world.ask("CREATE (:~Cluster {size: 3})");
    world.sql("CREATE TABLE cluster (id int PRIMARY KEY); INSERT INTO cluster VALUES (1); DELETE FROM t");
    world.wait();
    assert_has(&world.run(&["status"]).succeeds(), &["public.cluster is held: the graph already has"]);
    world.run(&["verify"]).fails(1, &["public.cluster: out of sync"]);
    world.sql("DROP TABLE cluster");
    world.wait();
    assert_eq!((world.count("(:~Cluster {size: 3})"), world.count("(:~T)")), (1, 0));
    world.run(&["verify"]).succeeds();

    world.sql("INSERT INTO t VALUES (1)");
    world.wait();
    world.ask("MATCH (n:~T) SET n.user_mark = true");
    world.sql("ALTER TABLE t RENAME TO cluster; INSERT INTO cluster VALUES (2)");
    world.wait();
    assert_has(&world.run(&["status"]).succeeds(), &["public.t is held: it is now public.cluster"]);
    world.ask("MATCH (n:~Cluster) DELETE n");
    world.settle();
    assert_eq!(world.count("(:~Cluster {user_mark: true})"), 1);
}

#[test]
fn a_changed_prefix_or_selection_is_applied_in_place() {
    let mut world = World::new(LIBRARY);
    world.run(&["run", "--once", "--exclude", "author"]).succeeds();
    world.ask("MATCH (n:~Book) SET n.user_mark = true");
    let old = world.prefix.clone();
    world.prefix = format!("New{old}");
    world.catch_up();
    world.assert_verifies();
    assert_eq!((world.count("(:~Book {user_mark: true})"), world.count(&format!("(:{old}Book)"))), (3, 0));
}

#[test]
fn tables_without_a_key_gain_columns_and_foreign_keys() {
    let setup = format!(
        "{ONE_TABLE} CREATE TABLE bag (t_id int); INSERT INTO bag VALUES (1), (1), (2);
         CREATE TABLE made (a int, twice int GENERATED ALWAYS AS (a * 2) STORED)"
    );
    let steps = [
        "ALTER TABLE bag ADD FOREIGN KEY (t_id) REFERENCES t, ADD note text; ALTER TABLE bag RENAME t_id TO up",
        "INSERT INTO made VALUES (1); ALTER TABLE made ADD b int; INSERT INTO made (a, b) VALUES (1, 5)",
        "DELETE FROM bag WHERE ctid = '(0,1)'",
    ];
    live_and_after_a_stop(&setup, &steps, "(it:~Bag)-[:UP]->()");
}

/// Those of other sessions than the world's own. They are in the log, and no snapshot sees them.
fn hold_back_commits(world: &World) {
    world.sql("SET synchronous_commit = local");
    world.sql("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
    world.sql("SELECT pg_reload_conf()");
    // The reload is asynchronous. Once a new session has the setting, the server has signalled all of its processes.
    until("the server has reloaded", || {
        let row = world.connect().query_one("SHOW synchronous_standby_names", &[]).unwrap();
        row.get::<_, &str>(0) == "absent"
    });
    // The checkpointer is the one that tells commits to wait.
    world.sql("CHECKPOINT");
}

fn release_commits(world: &World) {
    world.sql("ALTER SYSTEM RESET synchronous_standby_names");
    world.sql("SELECT pg_reload_conf()");
}

#[test]
fn a_column_that_the_log_shows_before_the_catalog_does_costs_no_read() {
    let mut world = World::new(ONE_TABLE);
    world.set("RUST_LOG", "walgraph=debug");
    let (daemon, mut other) = (world.follow(), world.connect());
    hold_back_commits(&world);
    let migration = "ALTER TABLE t ADD note text; UPDATE t SET note = 'x' WHERE id = 1";
    let migration = std::thread::spawn(move || other.batch_execute(migration).unwrap());
    daemon.await_log("not visible yet");
    release_commits(&world);
    migration.join().unwrap();
    world.settle();
    assert_eq!((world.count("(:~T {note: 'x'})"), daemon.metric("walgraph_rows_read_total")), (1, 2.0));
}

#[test]
fn a_commit_that_waits_for_a_standby_is_not_lost_to_a_snapshot() {
    let (world, daemon) = World::following(ONE_TABLE);
    let [mut first, mut second] = [(); 2].map(|()| world.connect());
    first.batch_execute("BEGIN; INSERT INTO t VALUES (3, 'open')").unwrap();
    hold_back_commits(&world);
    world.ask("MATCH (n:~T {id: 1}) DELETE n");
    let repair = Daemon::spawn(&mut world.command(&["verify", "--repair"]));
    daemon.await_log("public.t is read once");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            second.batch_execute("INSERT INTO t VALUES (4, 'in the log, and not visible')").unwrap()
        });
        let waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        until("the commit waits", || world.sql(&format!("SELECT count(*) {waiting}")) == "1");
        let is_past = |lsn: &str| {
            world.sql(&format!("SELECT bool_and(confirmed_flush_lsn >= '{lsn}') FROM pg_replication_slots"))
                == "t"
        };
        let lsn = world.sql("SELECT pg_current_wal_lsn()");
        until("the stream has passed it", || is_past(&lsn));
        first.batch_execute("SET LOCAL synchronous_commit = local; COMMIT").unwrap();
        let lsn = world.sql("SELECT pg_current_wal_lsn()");
        until("the daemon has had its chance to read", || is_past(&lsn));
        release_commits(&world);
    });
    repair.finish().succeeds();
    world.settle();
}

#[test]
fn equal_rows_in_several_batches_are_linked_once() {
    let mut world = World::new(
        "CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY);
         CREATE TABLE visit (a_id int); CREATE TABLE likes (a_id int NOT NULL REFERENCES a, b_id int NOT NULL REFERENCES b);
         INSERT INTO a VALUES (1), (2); INSERT INTO b VALUES (1);
         INSERT INTO visit SELECT 1 + i % 2 FROM generate_series(1, 1500) i; INSERT INTO likes SELECT a_id, 1 FROM visit LIMIT 200",
    );
    world.use_small_windows();
    world.run(&["check", "--fix"]).succeeds();
    let _daemon = world.follow();
    world.change("ALTER TABLE visit ADD FOREIGN KEY (a_id) REFERENCES a");
    world.change(
        "ALTER TABLE likes DROP CONSTRAINT likes_b_id_fkey, ALTER b_id TYPE text; ALTER TABLE b ALTER id TYPE text;
         ALTER TABLE likes ADD FOREIGN KEY (b_id) REFERENCES b",
    );
    world.assert_verifies();
}
