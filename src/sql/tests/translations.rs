//! The form of representative statements after each step, and the text that each writer makes of it.

use expect_test::{Expect, expect};

use super::*;

/// A statement, with what PostgreSQL says of its columns.
struct Case(&'static str, &'static str);

impl Case {
    fn translated(&self, language: Language) -> Translation {
        Shop::new(self.1).translate(self.0, language).unwrap()
    }

    /// Checks what `--explain` shows: the bound form, the simplified one, and the joins.
    fn has_steps(&self, expected: Expect) {
        let steps = self.translated(Language::Cypher).steps;
        expected
            .assert_eq(&String::from_iter(steps.iter().map(|(title, text)| format!("{title}:\n{text}\n"))));
    }

    fn is_in(&self, language: Language, expected: Expect) {
        expected.assert_eq(&self.translated(language).text);
    }
}

#[test]
fn a_filter_and_an_order_keep_sql_s_rules_for_null() {
    let case =
        Case("SELECT name FROM person WHERE age > 30 AND active ORDER BY born DESC LIMIT 3", "name text");
    case.has_steps(expect![[r#"
        Relational form:
        table public.person as person
        keep person.age > 30
        keep person.active
        give person.name
        sort by person.born descending
        take 3
    "#]]);
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (person:Person)
        WHERE person.age > 30 AND person.active
        RETURN person.name AS name
        ORDER BY person.born DESC
        LIMIT 3"#]],
    );
    case.is_in(
        Language::Gremlin,
        expect![[r#"
        g.V().hasLabel('Person').has('age', gt(30L)).has('active', true).
          order().
            by(values('born').count()).
            by(coalesce(values('born'), constant(null)), desc).
          limit(3).
          project('name').
            by(coalesce(values('name'), constant(null)))"#]],
    );
}

#[test]
fn a_join_on_a_foreign_key_follows_its_relationship() {
    let case =
        Case("SELECT p.name, c.name FROM person p JOIN city c ON c.id = p.city_id", "name text, name text");
    case.has_steps(expect![[r#"
        Relational form:
        table public.person as p
        table public.city as c
        keep c.id = p.city_id
        give p.name, c.name
        Joins:
        c.id = p.city_id becomes (p)-[:CITY]->(c)
    "#]]);
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (p:Person)-[:CITY]->(c:City)
        RETURN p.name AS name, c.name AS name_2"#]],
    );
    case.is_in(
        Language::Gremlin,
        expect![[r#"
        g.V().hasLabel('Person').as('p').
          out('CITY').hasLabel('City').
          project('name', 'name_2').
            by(coalesce(select('p').values('name'), constant(null))).
            by('name')"#]],
    );
}

#[test]
fn a_join_on_other_columns_compares_values() {
    let case = Case("SELECT p.id FROM person p JOIN city c ON c.id = p.age", "id int4");
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (p:Person), (c:City)
        WHERE c.id = p.age
        RETURN p.id AS id"#]],
    );
}

#[test]
fn a_join_table_is_one_hop() {
    let case = Case(
        "SELECT y.name FROM person x JOIN friend ON a = x.id JOIN person y ON y.id = b WHERE x.id = 1",
        "name text",
    );
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (x:Person)-[:FRIEND]->(y:Person)
        WHERE x.id = 1
        RETURN y.name AS name"#]],
    );
    case.is_in(
        Language::Gremlin,
        expect![[r#"
        g.V().hasLabel('Person').has('id', 1L).
          out('FRIEND').hasLabel('Person').
          project('name').
            by(coalesce(values('name'), constant(null)))"#]],
    );
}

#[test]
fn a_left_join_keeps_rows_without_a_partner() {
    let case = Case(
        "SELECT c.name, count(p.id) FROM city c LEFT JOIN person p ON p.city_id = c.id GROUP BY c.name",
        "name text, count int8",
    );
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (c:City)
        OPTIONAL MATCH (c)<-[:CITY]-(p:Person)
        RETURN c.name AS name, count(p.id) AS count"#]],
    );
}

#[test]
fn a_group_is_filtered_after_it_is_counted() {
    let case =
        Case("SELECT age, count(*) FROM person GROUP BY age HAVING count(*) > 1", "age int4, count int8");
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (person:Person)
        WITH person.age AS age, count(*) AS count
        WHERE count > 1
        RETURN age, count"#]],
    );
    case.is_in(
        Language::Gremlin,
        expect![[r#"
        g.V().hasLabel('Person').
          groupCount().
            by(project('age').by('age')).
          unfold().
          filter(select(values).is(gt(1L))).
          project('age', 'count').
            by(coalesce(select(keys).select('age'), constant(null))).
            by(select(values))"#]],
    );
}

#[test]
fn a_derived_table_is_merged_into_its_query() {
    let case = Case(
        "SELECT n FROM (SELECT name AS n, age, born FROM person WHERE active) t WHERE age = 3",
        "n text",
    );
    case.has_steps(expect![[r#"
        Relational form:
        rows of
          table public.person as person
          keep person.active
          give person.name as n, person.age, person.born
        keep age = 3
        give n
        Simplified:
        table public.person as person
        keep person.age = 3
        keep person.active
        give person.name as n
    "#]]);
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (person:Person)
        WHERE person.age = 3 AND person.active
        RETURN person.name AS n"#]],
    );
}

#[test]
fn a_correlated_subquery_follows_the_relationship_too() {
    let case = Case(
        "SELECT name FROM city c WHERE NOT EXISTS (SELECT FROM person WHERE city_id = c.id)",
        "name text",
    );
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (c:City)
        WHERE NOT EXISTS { MATCH (c)<-[:CITY]-(person:Person) }
        RETURN c.name AS name"#]],
    );
}

#[test]
fn a_literal_cannot_leave_its_quotes() {
    let case = Case("SELECT id FROM city WHERE name = 'it''s \\ $x'", "id int4");
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (city:City)
        WHERE city.name = 'it\'s \\ $x'
        RETURN city.id AS id"#]],
    );
    case.is_in(
        Language::Gremlin,
        expect![[r#"g.V().hasLabel('City').has('name', 'it\'s \\ $x').project('id').by('id')"#]],
    );
}

#[test]
fn an_update_sets_a_property() {
    let case = Case("UPDATE person SET age = boss WHERE id = 1", "");
    case.is_in(
        Language::Cypher,
        expect![[r#"
        MATCH (person:Person)
        WHERE person.id = 1
        SET person.age = person.boss"#]],
    );
}

#[test]
fn sorting_text_is_noted_if_the_source_has_another_order() {
    let mut shop = Shop::new("name text");
    shop.semantics.sorts_by_code_point = false;
    let notes = |sql| shop.translate(sql, Language::Cypher).unwrap().notes().join("");
    assert!(notes("SELECT name FROM city ORDER BY name").starts_with("the graph orders text by code point"));
    assert_eq!(notes("SELECT name FROM city ORDER BY id"), "");
}
