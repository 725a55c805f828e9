//! Scripts beside a running daemon.

use rustix::process::Signal;

use super::{file_with, transform};
use crate::support::{Daemon, World, read_file, until};

const BOOKS: &str = "
    CREATE TABLE author (id int PRIMARY KEY, name text);
    CREATE TABLE book (id int PRIMARY KEY, title text, author_id int, price numeric);
    CREATE TABLE likes (author_id int, book_id int, PRIMARY KEY (author_id, book_id));
    INSERT INTO author VALUES (1, 'Ada'), (2, 'Bo');
    INSERT INTO book VALUES (1, 'a', 1, 1), (2, 'b', 1, 0.12345678901234567890123), (3, 'c', 9, NULL);
    INSERT INTO likes VALUES (2, 1), (2, 99);
    ALTER TABLE book ADD FOREIGN KEY (author_id) REFERENCES author NOT VALID;
    ALTER TABLE likes ADD FOREIGN KEY (author_id) REFERENCES author NOT VALID, ADD FOREIGN KEY (book_id) REFERENCES book NOT VALID";

fn guides_script() -> String {
    read_file("docs/notaql.md").split("```").nth(1).unwrap().replace("'Author'", "'~Author'")
}

fn books_by_author(world: &World) -> String {
    world.ask("MATCH (n:~Author) RETURN [n.name, n.books] ORDER BY n.id").replace('\n', " ")
}

#[test]
fn what_a_script_adds_stays_while_the_source_changes() {
    let (world, _daemon) = World::following(BOOKS);
    let admirers = "IN-FILTER: '~Author', OUT._id <- IN._id,
                    OUT._>e?(_id = IN._>e?('LIKES')_._>e?('AUTHOR')_._id) <- EDGE('admires'),
                    OUT._>e?(type = '~Book' && _id = IN.id + 1) <- EDGE('borrows')";
    let script = format!("{};\n{admirers}", guides_script());
    let counted = transform(&world, &script, &["--dry-run"]).succeeds();
    assert_eq!(
        counted,
        "line 3: 2 read, 0 to make, 2 to change, 0 unchanged\nline 7: 2 read, 0 to make, 0 to change, 2 unchanged; new edges: 3 at most\n"
    );
    assert_eq!(books_by_author(&world), "[Ada, null] [Bo, null]");
    assert!(transform(&world, &script, &[]).succeeds().ends_with("new edges: 3\n"));
    assert_eq!(
        transform(&world, &script, &["--dry-run"]).succeeds().matches("0 to change, 2 unchanged").count(),
        2
    );

    world.sql("UPDATE author SET name = name || '!'; UPDATE book SET author_id = 2 WHERE id = 2");
    world.wait();
    world.run(&["verify"]).succeeds();
    assert_eq!(books_by_author(&world), "[Ada!, 2] [Bo!, 0]");
    let edges = world
        .ask("MATCH (a:~Author)-[e:admires|borrows]->(b) RETURN [a.id, type(e), b.id] AS it ORDER BY it");
    assert_eq!(edges, "[1, borrows, 2]\n[2, admires, 1]\n[2, borrows, 3]");

    transform(
        &world,
        "IN-FILTER: '~Book' && id < 3, OUT._id <- IN.author_id, OUT.type <- '~Author', OUT.books <- COUNT()",
        &[],
    )
    .succeeds();
    assert_eq!(books_by_author(&world), "[Ada!, 1] [Bo!, 1]");
}

#[test]
fn bookkeeping_is_invisible() {
    let (world, _daemon) = World::following(BOOKS);
    let hidden = world.ask(
        "MATCH (n:~Book) UNWIND keys(n) AS key WITH key WHERE key STARTS WITH '_walgraph' RETURN count(*)",
    );
    assert_ne!(hidden, "0");
    transform(
        &world,
        "IN-FILTER: '~Book', OUT._id <- 'all', OUT.type <- '~Names', OUT.names <- LIST(DISTINCT IN.*.name())",
        &[],
    )
    .succeeds();
    assert_eq!(
        world.ask("MATCH (n:~Names) UNWIND n.names AS name RETURN name ORDER BY name"),
        "author_id\nid\nprice\nprice__exact\ntitle"
    );
    let checkpoint = format!(
        "IN-FILTER: type = '_WalgraphCheckpoint' && name = '{}', OUT._id <- IN._id, OUT.x <- 1",
        world.name
    );
    assert!(transform(&world, &checkpoint, &[]).succeeds().contains(" 0 read"));
}

#[test]
fn what_walgraph_owns_is_refused_before_a_write() {
    let (mut world, _daemon) = World::following(BOOKS);
    world.set("WALGRAPH_BATCH_ROWS", 1);
    // Whichever instance keeps it.
    world.set("WALGRAPH_NAME", "other");
    let in_place = "IN-FILTER: '~Author', OUT._id <- IN._id, OUT.seen <- true,";
    for (script, part) in [
        (format!("{in_place} OUT.other <- 1; {in_place} OUT.name <- 'x'"), "Author.name"),
        (format!("{in_place} OUT.$(IN.*.name()) <- IN.@"), "walgraph keeps equal"),
        (
            "IN-FILTER: '~Author', OUT._id <- IN._e_[0,1]._id, OUT.seen <- true, OUT.title <- 'x'".into(),
            "Book.title",
        ),
        (format!("{in_place} OUT.type <- '~Book'"), "node, and walgraph keeps those"),
        (format!("{in_place} OUT._>e?('~Book') <- EDGE('LIKES')"), "LIKES relationship"),
        (format!("{in_place} OUT._>e?('~Book') <- EDGE(UPPER('likes'))"), "LIKES relationship"),
        (format!("{in_place} OUT._walgraph_x <- 1"), "bookkeeping"),
        (format!("{in_place} OUT.$('_wal' + 'graph') <- 1"), "bookkeeping"),
        (format!("{in_place} OUT.type <- '_WalgraphLease'"), "bookkeeping"),
        (
            "IN-FILTER: '~Author', OUT.type <- '~Author', OUT.seen <- true".into(),
            "node, and walgraph keeps those",
        ),
        (
            "IN-FILTER: '~Author', OUT._id <- IN.name, OUT.type <- IN.type, OUT.seen <- true".into(),
            "node, and walgraph keeps those",
        ),
        (
            "IN-FILTER: '~Book', OUT._id <- IN.author_id, OUT.type <- '~Author', OUT.seen <- true".into(),
            "key of a row that is there",
        ),
    ] {
        transform(&world, &script, &[]).fails(1, &["line 1, column", part]);
    }
    assert_eq!(world.count("(n:~Author|~Book {seen: true})"), 0);
    world.assert_equal();
}

#[test]
fn every_keeps_a_value_fresh_and_outlasts_a_lost_connection() {
    let (mut world, _daemon) = World::following(BOOKS);
    let (proxy, url) = world.graph_proxy();
    world.set("WALGRAPH_GRAPH", url);
    let file = file_with(guides_script().replace('~', &world.prefix));
    let mut transform = Daemon::spawn(world.command(&["transform", "--every", "0.1s"]).arg(file.path()));
    until("the books are counted", || books_by_author(&world) == "[Ada, 2] [Bo, 0]");
    proxy.cut();
    transform.await_log("trying again at the next turn");
    proxy.open();
    world.sql("INSERT INTO book VALUES (4, 'd', 2)");
    until("the new book is counted", || books_by_author(&world) == "[Ada, 2] [Bo, 1]");
    transform.signal(Signal::TERM);
    transform.finish().succeeds();
    world.run(&["transform", "--every", "5", "x"]).fails(2, &["30s, 5m"]);
}
