//! The models other than the default.

use super::*;
use crate::plan::Aspect;

fn in_model(schema: &Schema, model: &str) -> Plan {
    configured(schema, &format!("model = '{model}'"))
}

#[test]
fn in_nodes_a_join_table_has_nodes_too() {
    let expected = ["Book -AUTHOR-> Author", "BookTag -BOOK-> Book", "BookTag -TAG-> Tag"];
    assert_eq!(arrows(&in_model(&library(), "nodes")), expected);
}

#[test]
fn in_compact_two_foreign_keys_make_a_relationship_unless_one_is_null() {
    let rating = keyed("rating").column("a", INT).column("b", INT).not_null(["a"]);
    let tables = [keyed("a"), keyed("b"), rating.references(["a"], "a").references(["b"], "b")];
    let plan = in_model(&schema(tables), "compact");
    assert_eq!(shapes(&plan), ["(:A)", "(:B)", "(:A)-[:RATING]->(:B)", "(:Rating)"]);
    let nulls = |part: &PartPlan| part.selection.nulls.clone().map(|it| (it.columns, it.some));
    let nulls = Vec::from_iter(plan.parts(&name("rating")).iter().map(nulls));
    assert_eq!(nulls, [Some((vec![2], false)), Some((vec![2], true))]);
    assert_eq!(part(&plan, "rating").reason, "it has two foreign keys (class: join table edges)");
}

#[test]
fn in_clique_each_pair_of_a_keys_foreign_keys_is_a_relationship() {
    let sale = table("sale").column("x", INT).column("y", INT).column("z", INT).key(["x", "y", "z"]);
    let sale = sale.references(["x"], "a").references(["y"], "b").references(["z"], "b");
    let plan = in_model(&schema([keyed("a"), keyed("b"), sale]), "clique");
    assert_eq!(arrows(&plan), ["A -SALE-> B", "A -SALE_X_Z-> B", "B -SALE-> B"]);
    let aspects = Vec::from_iter(plan.parts(&name("sale")).iter().map(|part| part.aspect));
    assert_eq!(aspects, [Aspect::Row, Aspect::Pair(0, 2), Aspect::Pair(1, 2)]);
}

#[test]
fn in_attributes_each_value_is_a_node_if_its_row_has_a_key() {
    let plan = in_model(&schema([author(), table("log").column("line", TEXT)]), "attributes");
    assert_eq!(shapes(&plan), ["(:Author)", "(:AuthorId)", "(:AuthorName)", "(:Log)"]);
    assert_eq!(arrows(&plan), ["Author -HAS_ID-> AuthorId", "Author -HAS_NAME-> AuthorName"]);
    assert_eq!(properties(&plan.tables[0]), ["_walgraph_column_id"]);
    assert_eq!(properties(&plan.tables[2]), ["value", "_walgraph_column_id"]);
    assert_eq!(plan.notes, ["public.log keeps its values as properties, as it has no key to link them by"]);
}

#[test]
fn in_unified_a_row_may_absorb_its_parent_but_no_row_of_its_own_table() {
    let author = author().column("mentor_id", INT).references(["mentor_id"], "author");
    let plan = in_model(&schema([author, book()]), "unified");
    let shown = properties(part(&plan, "book")).into_iter().filter(|name| !name.starts_with('_'));
    let expected =
        ["book.id", "book.title", "book.author_id", "author.id", "author.name", "author.mentor_id"];
    assert_eq!(Vec::from_iter(shown), expected);
    let expected = [
        "Author -AUTHOR_MENTOR_ID-> Author",
        "Book -AUTHOR_MENTOR_ID-> Author",
        "Book -BOOK_AUTHOR_ID-> Author",
    ];
    assert_eq!(arrows(&plan), expected);
    let note = "foreign key (mentor_id) of public.author unifies nothing, as a node could then hold two rows of one table";
    assert_eq!(plan.notes, [note]);
    assert!(mapping("model = 'unified'").require_live().is_err());
}
