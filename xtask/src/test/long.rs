//! The tests that only `--all` runs.

/// For each reason, parts of the tests' names.
const LONG: &[(&str, &[&str])] = &[
    ("Kafka Connect, MySQL and MariaDB", &["debezium::connector::", "debezium::dumps::a_dump_of_mariadb"]),
    ("MongoDB", &["notaql::stores::mongo::"]),
    (
        "the browser",
        &[
            "incidents::each_fault_shows_everywhere",
            "page::a_",
            "sql::console::it_is_off_by_default",
            "sql::console::the_tab_",
        ],
    ),
    (
        "a Neo4j or a Kafka that only one test uses",
        &[
            "connecting::the_graph_takes_credentials",
            "export::the_importer_",
            "kafka::security::",
            "size::a_neo4j_with_little_memory",
            "statements::",
            "tls::the_graph_",
        ],
    ),
    (
        "random schemas and generated queries",
        &["random::", "sql::generated::", "sql::gremlin::so_do_those_of_generated"],
    ),
    (
        "faults and races, which wait out time limits or take many rows or restarts",
        &[
            "connecting::instances_that_start_together",
            "crashes::a_crash_",
            "debezium::events::",
            "failover::",
            "history::",
            "incidents::a_gap",
            "kafka::faults::a_",
            "kafka::operating::",
            "kafka::sinks_that_share_parents",
            "load::a_killed_load",
            "load::a_load_that_is_told_to_stop",
            "load::a_snapshot_that_is_ended",
            "load::a_table_that_is_rewritten",
            "load::writes_during_the_load",
            "monitoring::a_standby",
            "monitoring::a_stuck_graph",
            "monitoring::the_lag_grows",
            "position::crashes_within",
            "silence::",
            "size::a_transaction_is_never",
            "takeover::",
            "verify::writes_raise",
        ],
    ),
    (
        "many migrations, tables or models, whose statements Neo4j is slow to plan",
        &[
            "mapping::a_changed_mapping",
            "mapping::a_row_that_enters_a_filter",
            "mapping::an_embedded_row",
            "mapping::what_users_added",
            "models::",
            "names::awkward_names",
            "notaql::paper::",
            "partitions::leaves_are_attached",
            "rows::keys_that_are_equal_only",
            "schema_changes::",
            "sql::changes::a_change_leaves",
            "sql::gremlin::traversals_give",
            "sql::select::joins_under_each_model",
            "stored::format_1_opens",
            "values::every_type_can_be_a_key",
        ],
    ),
    (
        "further cases of what the other tests cover, which take over 20 s each",
        &[
            "access::a_role_that_o",
            "commands::a_start_on_the_wrong_database",
            "connecting::the_source_is_given",
            "export::a_cypher_script",
            "kafka::a_large_row",
            "kafka::a_second_graph",
            "mapping_mistakes::a_filter_that_depends",
            "mapping_mistakes::a_held_table",
            "mapping_mistakes::a_rename",
            "monitoring::every_panel",
            "names::colliding_names",
            "notaql::language::a_condition_means",
            "notaql::replica::what_a_script_adds",
            "plan::two_sources",
            "polling::keys",
            "polling::partitions",
            "polling::tables",
            "rows::a_foreign_key_within",
            "rows::a_hub",
            "rows::a_key_changes",
            "rows::a_referenced_unique",
            "rows::a_table_without_a_key",
            "rows::children_stay",
            "rows::equal_join_rows",
            "rows::generated_columns",
            "rows::the_replica_identity",
            "rows::truncates",
            "rows::workers_that_share",
            "sql::refusals::an_error_of_postgresqls",
            "sql::select::groups",
            "sql::select::subqueries",
            "sql::select::values",
            "tls::sslmode",
            "values::a_row_that_a_users_index",
            "values::a_value_of_fifty",
            "verify::damage_is_named_and_mended_beside",
        ],
    ),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    LONG.iter().flat_map(|(_, names)| names.iter().copied())
}

pub fn tell_what_was_left_out() {
    eprintln!("Left out, and run by `cargo xtask test --all`, are the tests that {} lists for:", file!());
    LONG.iter().for_each(|(reason, _)| eprintln!("- {reason}"));
}
