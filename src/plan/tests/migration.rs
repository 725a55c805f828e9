//! The edits between two plans, and whether a table's rows must be read again.

use super::*;
use crate::plan::{Edit, Pairing, edits, intermediate_plan, store_rows_alike};

/// Each edit, after the shape that it applies to.
fn shown_edits(old: &Plan, new: &Plan) -> Vec<String> {
    let shown = |(part, edit): (PartPlan, Edit)| {
        let edit = match edit {
            Edit::RemoveLink(link) => format!("remove link {}", link.relationship_type),
            Edit::RetypeLink(link, new) => format!("retype link {} to {new}", link.relationship_type),
            Edit::FillProperties(all) => format!("fill{}", listed(all.iter().map(|it| &it.name))),
            Edit::RemoveRows => "remove rows".to_owned(),
            Edit::RemoveWaitingRows => "remove waiting rows".to_owned(),
            Edit::RemoveLabels(labels) => format!("remove labels{}", listed(labels)),
            Edit::RemoveDataLabels => "remove labels from data".to_owned(),
            Edit::ReplaceDataLabels(labels) => {
                format!("replace{}", listed(labels.iter().map(|(old, new)| format!("{old} with {new}"))))
            }
            Edit::Relabel(label) => format!("relabel {label}"),
            Edit::Retype(relationship_type) => format!("retype {relationship_type}"),
            Edit::RenameProperties(names) => {
                format!("rename{}", listed(names.iter().map(|(old, new)| format!("{old} to {new}"))))
            }
            Edit::RemoveProperties(names) => format!("remove{}", listed(names)),
        };
        format!("{} {edit}", part.shape)
    };
    edits(old, new).into_iter().map(shown).collect()
}

fn listed(items: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    items.into_iter().map(|item| format!(" {item}")).collect()
}

#[test]
fn a_changed_mapping_renames_in_place_and_removes_what_is_gone() {
    let join = "(:Book)-[:BOOK_TAG]->(:Tag)";
    let changes: [(&str, &str, &[&str]); 8] = [
        ("", "", &[]),
        (
            "",
            "author = { label = 'Writer', rename.name = 'called' }",
            &["(:Author) relabel Writer", "(:Writer) rename name to called"],
        ),
        ("", "book.drop = 'title'", &["(:Book) remove title"]),
        ("tag.labels = ['A', 'B']", "tag.labels = 'B'", &["(:Tag:A:B) remove labels A"]),
        (
            "",
            "book.foreign_keys = [{ columns = 'author_id', direction = 'from_parent' }]",
            &["(:Book) remove link AUTHOR"],
        ),
        (
            "",
            "book_tag.type = 'HAS'",
            &[&format!("{join} relabel _WalgraphWaiting_test_HAS"), &format!("{join} retype HAS")],
        ),
        ("", "book_tag.from = 'tag'", &[&format!("{join} remove rows")]),
        ("", "book_tag.as = 'node'", &[&format!("{join} remove rows")]),
    ];
    for (before, after, expected) in changes {
        let old = plan(&library(), before);
        assert_eq!(shown_edits(&old, &next_plan(&library(), after, &old)), expected, "{after}");
    }
}

#[test]
fn children_are_removed_before_their_parents() {
    let old = plan(&library(), "");
    let expected =
        ["(:Book)-[:BOOK_TAG]->(:Tag) remove rows", "(:Book) remove rows", "(:Author) remove rows"];
    assert_eq!(shown_edits(&old, &next_plan(&schema([tag()]), "", &old)), expected);
}

#[test]
fn a_renamed_table_or_one_that_was_made_anew_keeps_its_nodes() {
    let old = plan(&schema([author()]), "");
    let renamed = keyed("writer").oid(20_000).column("called", TEXT);
    let expected = ["(:Author) relabel Writer", "(:Writer) rename name to called"];
    assert_eq!(shown_edits(&old, &next_plan(&schema([renamed]), "", &old)), expected);
    let anew = keyed("author").oid(30_000).column("called", TEXT);
    assert_eq!(shown_edits(&old, &next_plan(&schema([anew]), "", &old)), ["(:Author) remove name"]);
}

#[test]
fn two_tables_swap_their_labels_by_way_of_a_third_plan() {
    let schema = schema([author(), tag()]);
    let old = plan(&schema, "");
    assert_eq!(intermediate_plan(&old, &next_plan(&schema, "author.label = 'Writer'", &old)), None);
    let new = next_plan(&schema, "author.label = 'Tag'\ntag.label = 'Author'", &old);
    let between = intermediate_plan(&old, &new).unwrap();
    let first = ["(:Tag) relabel _WalgraphFormer_Tag", "(:Author) relabel _WalgraphFormer_Author"];
    assert_eq!(shown_edits(&old, &between), first);
    let second = ["(:_WalgraphFormer_Tag) relabel Author", "(:_WalgraphFormer_Author) relabel Tag"];
    assert_eq!(shown_edits(&between, &new), second);
}

/// The tables that edits alone do not make right, after `migrate` has changed the library.
fn tables_to_read(mapping: &str, migrate: impl FnOnce(&mut Schema)) -> Vec<String> {
    let (old, mut schema) = (plan(&library(), ""), library());
    migrate(&mut schema);
    let new = next_plan(&schema, mapping, &old);
    let unfit = new.by_table().filter(|parts| !Pairing::new(&old, &new).edits_suffice(parts));
    unfit.map(|parts| parts[0].name.name.clone()).collect()
}

#[test]
fn edits_suffice_for_whatever_is_renamed_or_dropped() {
    let rename_all = |schema: &mut Schema| {
        for table in &mut schema.tables {
            table.name.name.insert_str(0, "new_");
            table.columns.iter_mut().for_each(|column| column.name.insert_str(0, "new_"));
        }
    };
    assert_eq!(tables_to_read("", rename_all), [""; 0]);
    assert_eq!(tables_to_read("book.drop = 'title'\nbook_tag.type = 'HAS'", |_| {}), [""; 0]);
}

#[test]
fn edits_do_not_suffice_for_other_rows_or_a_name_that_changes_hands() {
    assert_eq!(tables_to_read("author.filter = 'id > 1'", |_| {}), ["author"]);
    assert_eq!(tables_to_read("author.rename = { id = 'name', name = 'id' }", |_| {}), ["author"]);
    assert_eq!(tables_to_read("tag.labels = 'More'", |_| {}), ["tag"]);
}

#[test]
fn rows_stay_right_only_if_the_table_merely_gained_columns() {
    let old = plan(&schema([author()]), "");
    let stay = |table, entry| store_rows_alike(&next_plan(&schema([table]), entry, &old).tables, &old.tables);
    assert!(stay(author(), ""));
    assert!(stay(author().column("born", INT), ""));
    assert!(!stay(author().without("name").column("name", TEXT), ""));
    assert!(!stay(author(), "author.filter = 'id > 1'"));
    // A column that the mapping no longer drops has values that the graph lacks.
    let narrow = plan(&schema([author()]), "author.drop = 'name'");
    assert!(!store_rows_alike(&old.tables, &narrow.tables));
}
