//! Shared values, arrays of keys and labels from data, as parts and as edits.

use super::*;
use crate::plan::{Edit, Label, Pairing, edits, intermediate_plan};

fn accounts(more: impl IntoIterator<Item = TableBuilder>) -> Schema {
    let account = keyed("account").oid(20_000).column("phone", TEXT).column("mobile", TEXT);
    let profile =
        table("profile").oid(21_000).column("account_id", INT).column("fax", TEXT).key(["account_id"]);
    schema([account, profile.references(["account_id"], "account")].into_iter().chain(more))
}

const PHONE: &str = "{ column = 'phone', label = 'Phone', type = 'HAS' }";

#[test]
fn one_column_is_a_link_of_the_node_and_two_of_one_type_are_a_part_of_their_own() {
    let alone = plan(&accounts([]), "account.values = [{ column = 'phone' }]");
    assert_eq!(arrows(&alone), ["Account -HAS_PHONE-> Phone", "Profile -ACCOUNT-> Account"]);
    assert_eq!(properties(part(&alone, "account")), ["id", "phone", "phone__exact", "mobile"]);
    let both =
        plan(&accounts([]), &format!("account.values = [{PHONE}, {}]", PHONE.replace("'phone'", "'mobile'")));
    assert_eq!(shapes(&both), ["(:Account)", "(:Account)-[:HAS]->(:Phone)", "(:Profile)"]);
}

#[test]
fn tables_on_one_node_may_not_give_it_the_same_label_or_relationship() {
    let fax = PHONE.replace("'phone'", "'fax'");
    for (account, profile, cause) in [
        ("labels = ['A']", "labels = ['A']", "the label A too"),
        ("label_from = 'phone'", "label_from = 'fax'", "has one too"),
        (&format!("values = [{PHONE}]")[..], &format!("values = [{fax}]")[..], "has HAS to Phone too"),
    ] {
        let entries = format!("account = {{ {account} }}\nprofile = {{ embed = true, {profile} }}");
        let plan = next_plan(&accounts([]), &entries, &Plan::default());
        assert!(matches!(causes(&plan)[..], [only] if only.contains(cause)), "{:?}", causes(&plan));
    }
}

#[test]
fn a_new_table_takes_its_label_from_the_data_with_no_read_and_leaves_it_taken() {
    let entry = "account.label_from = 'phone'";
    let old = plan(&accounts([]), entry);
    let new = next_plan(&accounts([keyed("vip").oid(22_000)]), entry, &old);
    let replaced = Edit::ReplaceDataLabels(vec![(Label("Vip".into()), Label("Vip_".into()))]);
    assert_eq!(Vec::from_iter(edits(&old, &new).into_iter().map(|(_, edit)| edit)), [replaced]);
    assert!(Pairing::new(&old, &new).edits_suffice(new.parts(&name("account"))));
    assert_eq!(part(&next_plan(&accounts([]), entry, &new), "account"), part(&new, "account"));
}

#[test]
fn a_label_passes_between_a_table_and_shared_values_by_way_of_a_plan_without_it() {
    let (of_values, of_table) = (
        plan(&accounts([]), &format!("account.values = [{PHONE}]")),
        plan(&accounts([]), "profile.label = 'Phone'"),
    );
    for (old, new) in [(&of_values, &of_table), (&of_table, &of_values)] {
        assert!(intermediate_plan(old, new).unwrap().labels().all(|label| label.0 != "Phone"));
    }
}
