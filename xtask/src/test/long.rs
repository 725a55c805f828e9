//! The tests that only `--all` runs.

/// For each reason, parts of the tests' names.
const LONG: &[(&str, &[&str])] = &[
    ("Kafka Connect, MySQL and MariaDB", &["debezium::connector::", "debezium::dumps::a_dump_of_mariadb"]),
    ("MongoDB", &["notaql::stores::mongo::"]),
    (
        "the browser",
        &[
            "page::a_",
            "incidents::each_fault_shows_everywhere",
            "sql::console::it_is_off_by_default",
            "sql::console::the_tab_",
        ],
    ),
    (
        "a Neo4j or a Kafka that only one test uses",
        &[
            "connecting::the_graph_takes_credentials",
            "export::the_importer_",
            "kafka::faults::a_broker_that_is_down",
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
            "kafka::faults::a_",
            "kafka::operating::",
            "kafka::sinks_that_share_parents",
            "load::a_killed_load",
            "load::writes_during_the_load",
            "load::a_load_that_is_told_to_stop",
            "silence::",
            "size::a_transaction_is_never",
            "takeover::",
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
];

pub fn names() -> impl Iterator<Item = &'static str> {
    LONG.iter().flat_map(|(_, names)| names.iter().copied())
}

pub fn tell_what_was_left_out() {
    eprintln!("Left out, and run by `cargo xtask test --all`:");
    LONG.iter().for_each(|(reason, names)| eprintln!("- for {reason}: {}", names.join(" ")));
}
