//! `plan --schema`, on what the dump tools write.

use serde_json::Value;
use xtask::{Flavour, Mysql};

use super::{dump_of, file_with};
use crate::support::samples::{FILMS, LIBRARY};
use crate::support::{Output, World, assert_has, run, walgraph};

fn plan(dump: &str, arguments: &[&str]) -> Output {
    let file = file_with(dump);
    run(walgraph(&["plan", "--schema"]).arg(file.path()).args(arguments))
}

#[test]
fn a_dump_of_postgresql_gives_the_plan_that_its_catalog_gives() {
    let world = World::new(&format!(
        r#"{LIBRARY} {FILMS} CREATE EXTENSION citext; CREATE SCHEMA "Odd; one"; CREATE DOMAIN whole AS numeric(9) CHECK (VALUE > 0);
        CREATE TYPE mood AS ENUM ('a;', 'b');
        CREATE TABLE "Odd; one"."A ""b""" ("unique" int GENERATED ALWAYS AS IDENTITY, key citext NOT NULL, "check" whole, m mood[] DEFAULT ARRAY['a;', 'b']::mood[],
            t timestamp(3) with time zone DEFAULT now(), c character(3), v character varying(5)[], d double precision CHECK (d IS NOT NULL OR c = ')'),
            b bit varying(4), i interval day to second, tz time with time zone, twice int GENERATED ALWAYS AS (length(c) * 2) STORED);
        CREATE UNIQUE INDEX ON "Odd; one"."A ""b""" (lower(c)); CREATE UNIQUE INDEX ON "Odd; one"."A ""b""" ("unique") WHERE c > '';
        CREATE UNIQUE INDEX by_key ON "Odd; one"."A ""b""" (key DESC) INCLUDE (c); ALTER TABLE "Odd; one"."A ""b""" REPLICA IDENTITY USING INDEX by_key;
        CREATE TABLE event (id int, day date, book_id int, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
        CREATE TABLE event_old PARTITION OF event FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
        ALTER TABLE event_old ADD FOREIGN KEY (book_id) REFERENCES book NOT VALID;
        CREATE TABLE rare_book (owner citext REFERENCES "Odd; one"."A ""b""" (key), PRIMARY KEY (id)) INHERITS (book);
        CREATE VIEW titles AS SELECT title FROM book; COMMENT ON TABLE book IS E'it''s \\ CREATE TABLE no (id int);';
        CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $f$ BEGIN CREATE TABLE never (id int); END $f$;"#
    ));
    let tables = |json: &str| {
        let mut plan: Value = serde_json::from_str(json).unwrap();
        ["notes", "left_out"].iter().for_each(|it| _ = plan[*it].take());
        format!("{plan:#}")
    };
    let from_dump =
        plan(&dump_of(&world), &["--format", "json", "--label-prefix", &world.prefix, "--name", &world.name])
            .succeeds();
    assert_eq!(tables(&from_dump), tables(&world.json("plan").to_string()));
}

#[test]
fn a_dump_of_mariadb_gives_its_tables_whatever_else_it_has() {
    let mariadb = Mysql::start(Flavour::MariaDb, &[]).unwrap();
    mariadb
        .sql(
            "CREATE DATABASE shop; CREATE DATABASE stock; CREATE TABLE stock.item (id int unsigned zerofill AUTO_INCREMENT PRIMARY KEY, place point NOT NULL, SPATIAL KEY (place));
             USE shop;
             CREATE TABLE `a``b; c` (`key` varchar(300) CHARACTER SET latin1 NOT NULL COMMENT 'it''s \\\\ PRIMARY KEY; /*! ', body text, kind set('x;','y)'),
                 twice int AS (length(body) * 2) VIRTUAL, seen timestamp DEFAULT current_timestamp() ON UPDATE current_timestamp(), shown tinyint(1) INVISIBLE,
                 UNIQUE KEY (`key`(20)), KEY loose (kind), FULLTEXT KEY (body), CHECK (twice <> 3));
             CREATE TABLE holding (owner varchar(300) CHARACTER SET latin1 NOT NULL, item_id int unsigned NOT NULL, kind set('x;','y)'), PRIMARY KEY (owner, item_id),
                 FOREIGN KEY (item_id) REFERENCES stock.item (id) ON DELETE CASCADE, FOREIGN KEY (kind) REFERENCES `a``b; c` (kind));
             CREATE TABLE log (id int PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN MAXVALUE);
             CREATE VIEW v AS SELECT id FROM log; CREATE SEQUENCE numbers;
             CREATE TRIGGER t BEFORE INSERT ON log FOR EACH ROW SET NEW.id = 1; CREATE PROCEDURE p() CREATE TABLE never (id int)",
        )
        .unwrap();
    for style in ["--opt", "--compact", "--skip-quote-names"] {
        let dump = mariadb.dump(&[style, "--no-data", "--routines", "--databases", "shop", "stock"]).unwrap();
        let text = plan(&dump, &[]).succeeds();
        assert_has(
            &text,
            &[
                "(:ABC)",
                "(:Holding)",
                "(:StockItem)",
                "(:Log)",
                "ITEM",
                "the foreign key (kind) of public.holding is left out",
            ],
        );
        assert!(!text.contains("Never") && !text.contains("(:V)"), "{text}");
        assert_has(
            &plan(&dump, &["--format", "toml"]).succeeds(),
            &[r#"key = ["key"]"#, r#"key = ["owner", "item_id"]"#],
        );
    }
}

#[test]
fn a_file_that_is_no_dump_is_named_with_its_line() {
    plan("", &[]).fails(2, &["no CREATE TABLE", "mysqldump --no-data"]);
    plan("-- one\nCREATE TABLE t (id int,\n v text", &[]).fails(2, &["line 2", "public.t"]);
    plan("CREATE TABLE t (id int);\n\nSELECT 'open", &[]).fails(2, &["Line: 3"]);
    plan("CREATE TABLE `t` (`id` int,\nPRIMARY\u{a0}KEY (`id`));", &[]).fails(2, &["line 2", "a space"]);
    plan("CREATE TABLE t (id int);\nALTER TABLE t ADD COLUMN v text;", &[])
        .fails(2, &["line 2", "not a dump"]);
}
