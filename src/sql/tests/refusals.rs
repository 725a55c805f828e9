//! What cannot be translated exactly is refused, with the construct and its place.

use super::*;
use crate::schema::fixture::name;

fn assert_refused(shop: &Shop, sql: &str, language: Language, parts: &[&str]) {
    let Err(error) = shop.translate(sql, language) else { panic!("{sql} was translated") };
    // The later lines quote the statement, in which a part might be found by accident.
    let cause = error.cause.lines().next().unwrap();
    assert!(parts.iter().all(|part| cause.contains(part)), "{cause} lacks one of {parts:?}");
}

#[test]
fn a_refusal_names_the_construct_and_its_place() {
    let shop = Shop::new("");
    for (sql, place, construct) in [
        ("SELECT id,\n  md5(name) FROM person", "line 2, column 3:", "md5"),
        ("SELECT score::text FROM product", "column 8:", "precision and scale are not known"),
        ("SELECT id FROM person ORDER BY id FETCH FIRST 1 ROWS WITH TIES", "line 1", "WITH TIES"),
        ("SELECT sum(id) OVER (ORDER BY id GROUPS 1 PRECEDING) FROM person", "column 8:", "GROUPS"),
        ("SELECT id FROM hashed", "line 1, column 16:", "md5(text), in the view hashed"),
        ("SELECT cardinality(array_agg(tags)) FROM person", "column 8:", "array of arrays"),
        ("SELECT 1; SELECT 2", "column 11:", "second statement"),
        ("UPDATE product SET weight = weight * 1.1", "column 29:", "last digits"),
        ("SELECT name ~ '^(a|b)*$' FROM city", "column 15:", "regular expression"),
        (r"SELECT E'\303\251'", "column 8:", "this way to write a literal"),
        ("SELECT interval(1) '1.26 seconds'", "column 20:", "the syntax at"),
        ("SELECT cardinality(ARRAY(SELECT tags FROM person))", "column 20:", "array of arrays"),
        (r#"SELECT current_role FROM (SELECT name AS "current_role" FROM city) t"#, "column 8:", "function"),
        ("SELECT name::name FROM city", "column 8:", "a cast to name"),
        ("SELECT greatest(ARRAY[boss], ARRAY[2]) FROM person", "column 8:", "greatest(integer[]"),
        ("SELECT (tags, 1) = (tags, id) FROM person", "column 9:", "rows that have arrays"),
        ("SELECT name ILIKE name ESCAPE 'X' FROM city", "column 19:", "a letter as the ESCAPE"),
        ("TRUNCATE note", "line 1", "other than SELECT"),
        (
            "WITH gone AS (DELETE FROM note RETURNING n) SELECT * FROM gone",
            "column 6:",
            "INSERT, UPDATE or DELETE within WITH",
        ),
        ("SELECT 'a\0'", "column 10:", "a NUL character"),
        ("SELECT * FROM pg_class", "column 15:", "pg_class, which is not in the graph"),
    ] {
        assert_refused(&shop, sql, Language::Cypher, &["cannot translate", place, construct]);
    }
}

#[test]
fn a_statement_that_is_too_large_is_refused() {
    let shop = Shop::new("");
    let doubling =
        String::from_iter((1..30).map(|it| format!(", t{it} AS (SELECT 1 FROM t{0} a, t{0} b)", it - 1)));
    let nested = format!("SELECT id FROM {}person{}", "(SELECT id FROM ".repeat(33), ") t".repeat(33));
    let wrapped = |form: &str| (0..30).fold("id".to_owned(), |inner, _| form.replace("{}", &inner));
    // PostgreSQL would copy the innermost operand of these a thousand million times.
    for form in [
        "CASE WHEN {} BETWEEN 1 AND 2 THEN 1 END",
        "(1 BETWEEN SYMMETRIC {} AND 2)::int",
        "({} IN (id, age))::int",
        "{} BETWEEN 1 AND 2 IS TRUE",
    ] {
        let refusal = crate::sql::parse::Tokens::of(&format!("SELECT {} FROM person", wrapped(form))).err();
        assert!(refusal.is_some_and(|it| it.error.cause.contains("would expand to")), "{form}");
    }
    let many =
        format!("SELECT 1 WHERE {}id IN (1{})", "id BETWEEN 1 AND 2 OR ".repeat(2000), ", 1".repeat(9000));
    assert!(crate::sql::parse::Tokens::of(&many).is_ok());
    for (sql, cause) in [
        (nested, "nested more than 32 deep"),
        (format!("SELECT {}1", "(".repeat(100_000)), "nested more than 32 deep"),
        (format!("SELECT 1{}", ",1".repeat(25_000)), "longer than 50000 tokens"),
        (" ".repeat(5 << 20), "longer than 4 MiB"),
        (format!("WITH t0 AS (SELECT 1){doubling} SELECT 1 FROM t29"), "expands to more than"),
    ] {
        assert_refused(&shop, &sql, Language::Cypher, &[cause]);
    }
}

#[test]
fn a_table_that_the_graph_has_yet_to_read_is_refused() {
    let shop = Shop { unread: Some(name("city")), ..Shop::new("id int4") };
    assert_refused(&shop, "SELECT id FROM city", Language::Cypher, &["column 16:", "yet to be read"]);
    assert!(shop.translate("SELECT id FROM person", Language::Cypher).is_ok());
}

#[test]
fn a_column_whose_type_postgresql_sees_otherwise_is_refused() {
    let cause = "age, which PostgreSQL takes for text and walgraph for integer";
    assert_refused(&Shop::new("age text"), "SELECT age FROM person", Language::Cypher, &[cause]);
}

#[test]
fn gremlin_takes_no_change() {
    assert_refused(&Shop::new(""), "DELETE FROM note", Language::Gremlin, &["DELETE to Gremlin"]);
}
