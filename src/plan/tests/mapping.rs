//! What a mapping's entries do, and what happens when they do not fit the source.

use super::*;
use crate::plan::{Content, completed, spelling};
use crate::schema::fixture::JSONB;

fn profile() -> TableBuilder {
    let columns =
        table("profile").oid(24_000).column("author_id", INT).column("name", TEXT).column("tag", TEXT);
    columns.key(["author_id"]).references(["author_id"], "author").references(["tag"], "tag")
}

#[test]
fn an_entry_names_and_turns_labels_and_relationships() {
    let entries = "book.label = 'Work'
        book.labels = ['Thing']
        book.foreign_keys = [{ columns = 'author_id', type = 'WROTE', direction = 'from_parent' }]
        book_tag = { from = 'tag', type = 'MARKS' }";
    let plan = plan(&library(), entries);
    assert_eq!(shapes(&plan), ["(:Author)", "(:Work:Thing)", "(:Tag)", "(:Tag)-[:MARKS]->(:Work)"]);
    assert_eq!(arrows(&plan), ["Author -WROTE-> Work", "Tag -MARKS-> Work"]);
}

#[test]
fn a_dropped_column_is_not_read_and_a_hidden_one_only_if_it_is_needed() {
    let t = keyed("t").column("secret", TEXT).column("noise", INT).column("old", INT).column("doc", JSONB);
    let entry = "t = { drop = ['secret', 'doc'], hide = ['id', 'noise'], rename.old = 'new', fields.city = 'doc.home.city' }";
    let plan = plan(&schema([t]), entry);
    let t = part(&plan, "t");
    assert_eq!(columns(t), ["id", "old", "doc"]);
    assert_eq!(properties(t), ["new", "city", "_walgraph_column_id"]);
    assert_eq!(t.properties[1].content, Content::Field(2, vec!["home".into(), "city".into()]));
}

#[test]
fn a_foreign_key_can_be_declared_or_ignored() {
    let entry = "book.foreign_keys = [{ columns = 'author_id', ignore = true }, { columns = 'title', references = 'tag' }]";
    assert_eq!(arrows(&plan(&schema([author(), book(), tag()]), entry)), ["Book -TITLE-> Tag"]);
}

#[test]
fn an_embedded_row_gives_its_columns_and_foreign_keys_to_its_host() {
    let plan = plan(&schema([author(), tag(), profile()]), "profile.embed = true");
    assert_eq!(shapes(&plan), ["(:Author)", "(:Tag)", "in (:Author)", "(:Author)-[:TAG]->(:Tag)"]);
    let expected = ["profile_name", "tag", "tag__exact", "_walgraph_embedded_profile_author_id"];
    assert_eq!(properties(part(&plan, "profile")), expected);
}

#[test]
fn a_setting_without_effect_is_only_noted() {
    let note = "`mapping.tables.book_tag.label` has no effect, as the table's rows are not nodes";
    assert_eq!(plan(&library(), "book_tag.label = 'X'").notes, [note]);
}

#[test]
fn a_mistake_names_its_setting_its_cause_and_a_remedy() {
    for (entry, cause, remedy) in [
        ("boook.label = 'X'", "boook`: there is no table `boook`", "did you mean `book`?"),
        ("book.drop = 'titel'", "book.drop`: public.book has no column `titel`", "did you mean `title`?"),
        ("book.drop = 'id'", "book.drop`: `id` is dropped, but it is in the table's key", "`hide`"),
        ("book.key = 'title'", "book.key`: public.book has no key (title)", "unique index"),
        ("book.rename.title = 'id'", "book.rename`: another property is called `id`", "rename one"),
        ("book.fields.x = 'title.x'", "book.fields`: `title` is neither json nor jsonb", "JSON column"),
        (
            "book.label = 'Tag'",
            "tag.label`: table public.tag and table public.book would both be Tag",
            "another name",
        ),
        (
            "book.as = 'relationship'",
            "book.as`: public.book_tag refers to it, and only a node can be referred to",
            "`ignore`",
        ),
        (
            "book_tag.embed = true",
            "book_tag.embed`: public.book_tag is not one-to-one with a parent",
            "unique",
        ),
        (
            "book.drop = 'author_id'",
            "book.drop`: the foreign key (author_id) needs `author_id` of public.book, which is dropped",
            "`hide`",
        ),
        (
            "book.foreign_keys = [{ columns = 'title', references = 'author', parent_columns = 'name' }]",
            "book.foreign_keys`: (name) of public.author is not unique",
            "unique index",
        ),
    ] {
        let plan = next_plan(&library(), entry, &Plan::default());
        assert_eq!(causes(&plan), [format!("`mapping.tables.{cause}")]);
        assert!(plan.refuse_mistakes().unwrap_err().remedy.unwrap().contains(remedy), "{entry}");
    }
}

#[test]
fn a_rename_in_the_source_does_not_let_a_dropped_column_through() {
    let person = |table, column| schema([keyed(table).oid(20_000).column(column, TEXT)]);
    let entry = "person.drop = 'secret'";
    let first = plan(&person("person", "secret"), entry);
    for (table, column, cause) in [
        ("person", "plain", "`mapping.tables.person`: a column that it drops is now called `plain`"),
        ("human", "secret", "`mapping.tables.person`: the table that it was for is now public.human"),
    ] {
        let second = next_plan(&person(table, column), entry, &first);
        assert_eq!(causes(&second)[0], cause);
        assert_eq!((shapes(&second), columns(part(&second, table))), (vec!["(:Person)".into()], vec!["id"]));
    }
}

#[test]
fn the_completed_mapping_gives_the_same_graph_in_another_model() {
    let (schema, given) = (library(), mapping("model = 'nodes'\nmapping.tables.book.label = 'Work'"));
    let first = derive(&schema, &given, "test", &Plan::default());
    let entries = completed(&first, &schema, &given).into_iter();
    let tables = entries.map(|(table, entry)| (spelling(&table.name), entry)).collect();
    let second = derive(&schema, &Mapping { tables, ..Mapping::default() }, "test", &Plan::default());
    assert_eq!(shapes(&second), ["(:Author)", "(:Work)", "(:Tag)", "(:BookTag)"]);
    assert_eq!((arrows(&second), causes(&second)), (arrows(&first), Vec::new()));
}
