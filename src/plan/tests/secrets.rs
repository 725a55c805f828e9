//! Columns that are dropped by pattern, and the warning of those that look like secrets.

use super::*;
use crate::schema::fixture::{BOOL, DATE};

const PATTERNS: &str = "mapping.drop = ['*.password*', 'account.ssn']";

fn account(name: &str, columns: &[&str]) -> TableBuilder {
    columns.iter().fold(keyed(name).oid(30_000), |table, column| table.column(column, TEXT))
}

#[test]
fn a_pattern_drops_the_columns_that_it_matches_in_the_tables_that_it_matches() {
    let tables = [
        account("account", &["name", "password", "password_hash", "ssn"]),
        keyed("password_reset").oid(31_000).column("ssn", TEXT),
        keyed("hr.person").oid(32_000).column("password", TEXT),
    ];
    let plan = configured(&schema(tables), PATTERNS);
    assert_eq!(columns(part(&plan, "account")), ["id", "name"]);
    assert_eq!(columns(part(&plan, "password_reset")), ["id", "ssn"]);
    assert_eq!(columns(part(&plan, "hr.person")), ["id"]);
}

#[test]
fn a_pattern_wins_over_keep_and_rename_and_may_come_before_its_column() {
    let toml = format!(
        "{PATTERNS}\nmapping.tables.account = {{ keep = ['id', 'password'], rename.password = 'pw' }}"
    );
    let plan = configured(&schema([account("account", &["password"])]), &toml);
    assert_eq!(columns(part(&plan, "account")), ["id"]);
    assert_eq!(plan.notes, ["the pattern account.ssn of `mapping.drop` matches no column yet"]);
}

#[test]
fn a_key_that_a_pattern_matches_is_a_mistake_until_it_is_hidden() {
    let source = schema([table("login").column("password", TEXT).key(["password"])]);
    let plan = derive(&source, &mapping(PATTERNS), "test", &Plan::default());
    assert_eq!(causes(&plan), ["`mapping.drop`: `password` is dropped, but it is in the table's key"]);
    let plan = configured(&source, &format!("{PATTERNS}\nmapping.tables.login.hide = 'password'"));
    assert_eq!(properties(part(&plan, "login")), ["_walgraph_column_password"]);
}

#[test]
fn a_rename_away_from_a_pattern_is_a_mistake_until_the_mapping_says_what_is_meant() {
    let first = configured(&schema([account("account", &["ssn"])]), PATTERNS);
    for (table, column) in [("account", "tax_number"), ("customer", "ssn")] {
        let renamed = schema([account(table, &[column])]);
        let after = |toml: &str, previous: &Plan| derive(&renamed, &mapping(toml), "test", previous);
        // It is still one at the next look.
        let held = after(PATTERNS, &after(PATTERNS, &first));
        assert_eq!(
            causes(&held),
            [format!("`mapping.drop`: it drops `account.ssn`, which is now called `{table}.{column}`")]
        );
        assert_eq!(columns(&held.tables[0]), ["id"]);

        for (toml, expected) in [
            (format!("mapping.drop = ['account.ssn', '{table}.{column}']"), vec!["id"]),
            (format!("{PATTERNS}\nmapping.tables.{table}.drop = '{column}'"), vec!["id"]),
            (format!("{PATTERNS}\nmapping.tables.{table}.rename.{column} = 'number'"), vec!["id", column]),
            (String::new(), vec!["id", column]),
        ] {
            let plan = after(&toml, &held);
            assert_eq!((causes(&plan), columns(&plan.tables[0])), (vec![], expected), "{toml}");
        }
    }
}

#[test]
fn the_warning_names_secrets_alone_and_its_lines_end_it() {
    let user = account("user", &["passwordHash", "APIKey", "reset.token", "token_type", "secretary", "ssn"]);
    let source = schema([
        user.column("has_password", BOOL).column("password_changed", DATE).column("token_count", INT),
        table("session")
            .oid(31_000)
            .column("session_key", TEXT)
            .column("session_data", TEXT)
            .key(["session_key"]),
    ]);
    let notes = configured(&source, "mapping.drop = ['*.ssn']").notes;
    let lines = Vec::from_iter(notes.iter().map(|note| note.rsplit_once(": ").unwrap().1));
    assert_eq!(
        lines,
        [
            r#"drop = ["*.ssn", "user.passwordHash", "user.APIKey", "user.reset?token"]"#,
            r#"exclude = ["session"]"#
        ]
    );
    assert_eq!(
        configured(&source, &format!("[mapping]\n{}\n[tables]\n{}", lines[0], lines[1])).notes,
        [""; 0]
    );
}
