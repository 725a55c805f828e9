//! Labels, relationship types and property names, and who keeps one that two want.

use super::*;
use crate::schema::fixture::NUMERIC;

#[test]
fn labels_come_from_tables_and_types_from_columns_or_parents() {
    let order = table("sales.order").column("year", INT).column("n", INT).key(["year", "n"]);
    let order = order.column("support_rep_id", INT).references(["support_rep_id"], "staff");
    let order = order.column("ApprovedById", INT).references(["ApprovedById"], "staff");
    let items = keyed("order_items").column("n", INT).column("year", INT).references(["id"], "staff");
    let tables = [keyed("staff"), order, items.references(["year", "n"], "sales.order")];
    let plan = configured(&schema(tables), "mapping.label_prefix = 'My'");
    let expected = [
        "MySalesOrder -SUPPORT_REP-> MyStaff",
        "MySalesOrder -APPROVED_BY-> MyStaff",
        "MyOrderItems -STAFF-> MyStaff",
        "MyOrderItems -ORDER-> MySalesOrder",
    ];
    assert_eq!(arrows(&plan), expected);
}

#[test]
fn the_older_table_gets_a_label_that_two_want() {
    let plan = plan(&schema([keyed("user_role"), keyed("UserRole"), keyed("?")]), "");
    let labels = ["user_role", "UserRole", "?"].map(|table| &part(&plan, table).label().unwrap().0);
    assert_eq!(labels, ["UserRole", "UserRole_", "Table"]);
    assert_eq!(plan.notes, ["table public.UserRole is UserRole_, as UserRole was taken"]);
}

#[test]
fn a_label_in_the_graph_stays_with_its_table() {
    let (older, newer) = (keyed("user_role").oid(20_000), keyed("UserRole").oid(21_000));
    let first = plan(&schema([newer.clone()]), "");
    let second = next_plan(&schema([older.clone(), newer]), "", &first);
    assert_eq!(part(&second, "UserRole").label().unwrap().0, "UserRole");
    assert_eq!(shapes(&next_plan(&schema([older]), "", &second)), ["(:UserRole_)"]);
}

#[test]
fn a_second_foreign_key_with_the_same_type_adds_its_parent_or_its_columns() {
    let pet = keyed("pet").column("owner", INT).column("owner_id", INT);
    let pet = pet.references(["owner"], "person").references(["owner_id"], "firm");
    let slot = table("slot").column("day", INT).column("hour", INT).key(["day", "hour"]);
    let trip = keyed("trip").column("d1", INT).column("h1", INT).column("d2", INT).column("h2", INT);
    let trip = trip.references(["d1", "h1"], "slot").references(["d2", "h2"], "slot");
    let plan = plan(&schema([keyed("person"), keyed("firm"), pet, slot, trip]), "");
    let expected =
        ["Pet -OWNER-> Person", "Pet -OWNER_FIRM-> Firm", "Trip -SLOT-> Slot", "Trip -SLOT_D2_H2-> Slot"];
    assert_eq!(arrows(&plan), expected);
}

#[test]
fn a_column_never_shares_a_property_with_bookkeeping() {
    let t = keyed("t").column("_walgraph_row", INT).column("n", NUMERIC).column("n__exact", INT);
    let plan = plan(&schema([t]), "");
    assert_eq!(properties(part(&plan, "t")), ["id", "__walgraph_row", "n", "n__exact_", "n__exact"]);
}
