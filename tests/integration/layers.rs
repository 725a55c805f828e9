//! Imports point down the layers, no adapter imports another, and each client library is named by one adapter.

use std::fs;
use std::path::Path;

use crate::support::files_under;

const CORE: &[&str] = &["change", "config", "error", "item", "output", "plan", "position", "schema", "value"];
const ENGINE: &[&str] = &["engine"];
const ADAPTERS: &[&str] = &["kafka", "metrics", "neo4j", "postgres"];
const TOOLS: &[&str] = &["admin", "explore", "export", "guess", "notaql", "sql"];
const LIBRARIES: &[(&str, &str)] = &[
    ("neo4rs::", "neo4j"),
    ("tokio_postgres::", "postgres"),
    ("postgres_protocol::", "postgres"),
    ("openssl::", "postgres"),
    ("pg_walstream::", "postgres"),
    ("prometheus::", "metrics"),
    ("rdkafka::", "kafka"),
    ("sqlparser::", "kafka plan postgres sql"),
    ("redb::", "export notaql output"),
    ("redis::", "notaql"),
    ("mongodb::", "notaql"),
    ("encoding_rs::", "config notaql"),
    ("csv_core::", "notaql"),
    ("axum::", "web"),
    ("hyper::", "web"),
    ("ureq::", "web"),
];

#[test]
fn imports_point_down() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in files_under(&root).iter().filter(|file| !file.ends_with("main.rs")) {
        let module = file
            .strip_prefix(&root)
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .to_str()
            .unwrap()
            .trim_end_matches(".rs");
        let allowed = match module {
            "cli" => [&["web"], TOOLS, ADAPTERS, ENGINE, CORE].concat(),
            _ if ["web", "simulation"].contains(&module) || TOOLS.contains(&module) => {
                [ADAPTERS, ENGINE, CORE].concat()
            }
            _ if ADAPTERS.contains(&module) => [ENGINE, CORE].concat(),
            _ if ENGINE.contains(&module) || CORE.contains(&module) => CORE.to_vec(),
            _ => panic!("{module} is in no layer"),
        };
        let text = fs::read_to_string(file).unwrap();
        for path in text.split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(used == module || allowed.contains(&used), "{} uses {used}", file.display());
        }
        for (library, owners) in LIBRARIES {
            assert!(
                owners.split(' ').any(|it| it == module) || !text.contains(library),
                "{} names {library}",
                file.display()
            );
        }
        for outside in ["tokio::", "std::net", "::now()"] {
            assert!(!CORE.contains(&module) || !text.contains(outside), "{} has {outside}", file.display());
        }
        if ENGINE.contains(&module) {
            assert_runs_in_the_simulation(file, &text);
        }
    }
}

/// The engine names no server, and a seed must replay it: its clock is tokio's, and no `select!` picks at random.
fn assert_runs_in_the_simulation(file: &Path, text: &str) {
    for word in ["Neo4j", "PostgreSQL", "std::net", "tokio::net", "std::time::Instant", "Duration, Instant}"]
    {
        assert!(!text.contains(word), "{} has {word}", file.display());
    }
    for select in text.split("select! {").skip(1) {
        assert!(
            select.trim_start().starts_with("biased;"),
            "{} has a select! that is not biased",
            file.display()
        );
    }
}
