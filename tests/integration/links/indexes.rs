//! The indexes that a mapping asks for, and those that users made.

use super::with_mapping;
use crate::support::World;

fn indexes(world: &World) -> String {
    world.ask("CALL db.awaitIndexes()");
    let query = "SHOW INDEXES YIELD name, type, properties WHERE name =~ 'walgraph_~Book_(title|search|taste|year).*' RETURN [name, type, properties] ORDER BY name";
    world
        .graph
        .ask(&query.replace("_~", &format!("_{}", world.prefix)))
        .replace(&format!("walgraph_{}", world.prefix), "")
}

#[test]
fn they_follow_a_renamed_column_and_a_users_own_is_warned_of() {
    let mut world = with_mapping(
        "CREATE TABLE book (id int PRIMARY KEY, title text, year int, taste real[]); INSERT INTO book VALUES (1, 'The Red Fox', 1999, '{1,0}'), (2, 'Hen', 2000, '{0,1}')",
        "[mapping.tables.book]\nindexes = ['title', ['year', 'id'], 'id']\nsearch = 'title'\nvectors = ['taste']",
    );
    let daemon = world.follow();
    world.ask("CREATE TEXT INDEX mine FOR (n:~Book) ON (n.title)");
    world.change("ALTER TABLE book RENAME title TO name; ALTER TABLE book RENAME taste TO flavour");
    daemon.await_log("your index mine no longer finds the rows of public.book, as title is now name");
    assert_eq!(
        indexes(&world),
        "[Book_search, FULLTEXT, [name]]\n[Book_taste, VECTOR, [flavour]]\n[Book_title, RANGE, [name]]\n[Book_year_id, RANGE, [year, id]]"
    );
    assert_eq!(
        world.ask(
            "CALL db.index.fulltext.queryNodes('walgraph_~Book_search', 'fox') YIELD node RETURN node.id"
        ),
        "1"
    );
    assert_eq!(
        world.ask(
            "CALL db.index.vector.queryNodes('walgraph_~Book_taste', 1, [0.1, 0.9]) YIELD node RETURN node.id"
        ),
        "2"
    );
    daemon.stop();

    world.sql("UPDATE book SET name = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i) WHERE id = 2");
    world.configure("");
    world.ask("DROP INDEX mine");
    world.catch_up();
    assert_eq!(indexes(&world), "");
    world.configure("mapping.tables.book.indexes = 'name'");
    world.follow().await_log("could not fill the index");
    world.assert_equal();
}
