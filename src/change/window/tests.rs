use super::*;
use crate::change::fixture::{default_plan, delete, insert, replace, row, update, window};
use crate::plan::{Mapping, TableMapping, derive};
use crate::schema::fixture::{INT, TEXT, schema, table};
use crate::schema::{Schema, Table};

/// The plan of one table `t(id, v)` after `edit`, with `id` as its key if it `has_key`.
fn plan(has_key: bool, edit: impl FnOnce(&mut Table)) -> Plan {
    let keyless = table("t").column("id", INT).column("v", TEXT);
    let mut schema: Schema = schema([if has_key { keyless.key(["id"]) } else { keyless }]);
    edit(&mut schema.tables[0]);
    default_plan(&schema)
}

fn fold(plan: &Plan, changes: impl IntoIterator<Item = Change>) -> PartWrites {
    let writes = window(plan, changes.into_iter().map(|change| ("t", change))).into_writes(plan).remove(0).1;
    PartWrites { groups: HashMap::new(), ..writes }
}

fn keyed(changes: impl IntoIterator<Item = Change>) -> PartWrites {
    fold(&plan(true, |_| {}), changes)
}

fn rows<const N: usize>(texts: [&str; N]) -> Vec<Row> {
    texts.map(row).into()
}

#[test]
fn a_row_ends_as_its_last_state_and_inserts_come_first() {
    let writes = keyed([update("1 a"), insert("2 b"), update("2 c"), update("1 d")]);
    assert_eq!(writes, PartWrites { puts: rows(["2 c", "1 d"]), inserts: 1, ..PartWrites::default() });
}

#[test]
fn a_row_that_is_deleted_and_inserted_again_loses_its_node() {
    let writes = keyed([delete("1 -"), insert("1 a"), insert("2 b"), delete("2 -")]);
    assert_eq!((writes.deletes, writes.puts), (rows(["1 a", "2 -"]), rows(["1 a"])));
}

#[test]
fn a_value_that_the_log_leaves_out_comes_from_the_window_or_stays_in_the_graph() {
    assert_eq!(keyed([insert("1 large"), update("1 ?")]).puts, rows(["1 large"]));
    assert_eq!(keyed([replace("1 large", "1 ?")]).puts, rows(["1 large"]));
    assert_eq!(keyed([update("1 ?")]).puts, rows(["1 ?"]));
}

#[test]
fn a_new_key_needs_the_source_only_for_a_value_that_the_window_lacks() {
    let known = keyed([update("1 large"), replace("1 -", "2 ?")]);
    assert_eq!((known.deletes, known.puts, known.unknown), (rows(["1 -"]), rows(["2 large"]), rows([])));
    let unknown = keyed([replace("1 -", "2 ?")]);
    assert_eq!((unknown.deletes, unknown.puts, unknown.unknown), (rows(["1 -"]), rows([]), rows(["2 ?"])));
}

#[test]
fn a_truncate_forgets_the_changes_before_it() {
    let writes = keyed([insert("1 a"), delete("3 -"), Change::Truncate, insert("2 b")]);
    assert_eq!(
        writes,
        PartWrites { truncate: true, puts: rows(["2 b"]), inserts: 1, ..PartWrites::default() }
    );
}

#[test]
fn rows_without_a_key_are_counted() {
    let changes =
        [insert("1 a"), insert("1 a"), delete("2 b"), replace("2 b", "3 c"), insert("4 d"), delete("4 d")];
    let writes = fold(&plan(false, |_| {}), changes);
    assert_eq!(
        (writes.deletes, writes.copies, writes.puts),
        (rows(["2 b"]), vec![2], rows(["1 a", "1 a", "3 c"]))
    );
}

#[test]
fn under_a_deferrable_key_the_source_decides_which_keys_are_left() {
    let plan = plan(true, |table| table.unique_keys[0].deferrable = true);
    let mut writes = fold(&plan, [replace("1 a", "2 a"), replace("2 b", "3 b")]);
    assert_eq!((writes.unknown.len(), writes.puts.len()), (3, 0));
    writes.resolve(&plan.tables[0], rows(["2 a", "3 b", "9 unasked"]), &[]);
    assert_eq!((writes.deletes, writes.puts), (rows(["1 a", "2 b"]), rows(["2 a", "3 b"])));
}

#[test]
fn a_row_with_a_generated_column_is_looked_up_and_deleted_if_it_is_gone() {
    let plan = plan(true, |table| table.columns[1].generated = true);
    let mut writes = fold(&plan, [insert("1 ?"), update("2 ?")]);
    assert_eq!(writes.unknown, rows(["1 ?", "2 ?"]));
    writes.resolve(&plan.tables[0], rows(["2 computed"]), &[]);
    assert_eq!((writes.deletes, writes.puts), (rows(["1 ?"]), rows(["2 computed"])));
}

#[test]
fn the_changes_are_counted_before_they_are_folded() {
    let plan = plan(true, |_| {});
    let window =
        window(&plan, [insert("1 a"), update("1 b"), update("1 c"), delete("1 -")].map(|it| ("t", it)));
    assert_eq!((window.counts()[0].1, window.amount.rows), ([1, 2, 1, 0], 4));
}

#[test]
fn a_row_that_the_source_postpones_is_neither_put_nor_deleted() {
    let plan = plan(true, |table| table.columns[1].generated = true);
    let mut writes = fold(&plan, [update("1 ?"), update("2 ?")]);
    assert_eq!(writes.resolve(&plan.tables[0], rows(["1 computed"]), &rows(["2 -"])), rows(["2 ?"]));
    assert_eq!((writes.deletes, writes.puts), (rows([]), rows(["1 computed"])));
}

/// The plan of `t(id, v, shown)`, which drops `shown` and filters by it. The log's rows end with that column.
fn filtered(has_key: bool) -> Plan {
    let keyless = table("t").column("id", INT).column("v", TEXT).column("shown", INT);
    let entry = TableMapping {
        filter: Some("shown = 1".into()),
        drop: vec!["shown".into()],
        ..TableMapping::default()
    };
    let mapping = Mapping { tables: [("t".to_owned(), entry)].into(), ..Mapping::default() };
    derive(&schema([if has_key { keyless.key(["id"]) } else { keyless }]), &mapping, "it", &Plan::default())
}

fn apply_filter(plan: &Plan, mut writes: PartWrites) -> PartWrites {
    let passes = |&place: &usize| writes.unevaluated[place].0[2].text() == Some(b"1");
    let accepted = (0..writes.unevaluated.len()).filter(passes).map(|place| (place, Vec::new())).collect();
    writes.apply_evaluation(&plan.tables[0], accepted);
    writes
}

#[test]
fn a_filter_is_evaluated_on_the_logs_values_and_only_a_row_with_a_gap_is_looked_up() {
    let plan = filtered(true);
    let writes = apply_filter(&plan, fold(&plan, [insert("1 a 1"), update("2 b 0"), update("3 ? 1")]));
    assert_eq!((writes.puts, writes.deletes, writes.unknown), (rows(["1 a"]), rows(["2 b"]), rows(["3 ?"])));
}

#[test]
fn rows_without_a_key_are_counted_as_they_enter_and_leave_the_filter() {
    let plan = filtered(false);
    let changes = [replace("1 a 0", "1 a 1"), replace("2 b 1", "2 b 0"), insert("1 a 1"), delete("3 c 0")];
    let writes = apply_filter(&plan, fold(&plan, changes));
    assert_eq!((writes.puts, writes.deletes, writes.copies), (rows(["1 a", "1 a"]), rows(["2 b"]), vec![1]));
}
