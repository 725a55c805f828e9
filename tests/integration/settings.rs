//! Flags, variables and the configuration file.

use std::fs;

use tempfile::NamedTempFile;

use crate::support::samples::ONE_TABLE;
use crate::support::{World, assert_has, file_with, run, walgraph};

fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}

#[test]
fn flags_win_over_variables_and_variables_over_the_file() {
    let world = World::new(ONE_TABLE);
    let config = file_with(format!("source = '{}'\n[mapping]\nlabel_prefix = 'File'", world.source_url));
    let plan = || walgraph(&["plan", "--config", path(&config)]);
    assert_has(&run(&mut plan()).succeeds(), &["(:FileT)"]);
    assert_has(&run(walgraph(&["plan"]).env("WALGRAPH_CONFIG", path(&config))).succeeds(), &["(:FileT)"]);
    for variable in ["WALGRAPH_MAPPING_LABEL_PREFIX", "WALGRAPH_MAPPING__LABEL_PREFIX"] {
        assert_has(&run(plan().env(variable, "Variable")).succeeds(), &["(:VariableT)"]);
        assert_has(
            &run(plan().env(variable, "Variable").args(["--label-prefix", "Flag"])).succeeds(),
            &["(:FlagT)"],
        );
    }
    assert_has(
        &run(plan().env("WALGRAPH_TABLES_EXCLUDE", "x, t").env("WALGRAPH_PORT", "tcp://")).succeeds(),
        &["excluded by t"],
    );
}

#[test]
fn the_sample_file_the_help_and_the_manual_agree() {
    let world = World::new(ONE_TABLE);
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/config/walgraph.toml");
    world.run(&["run", "--once", "--config", sample]).succeeds();
    world.assert_equal();

    let (help, manual) = (run(&mut walgraph(&["--help"])).succeeds(), include_str!("../../docs/settings.md"));
    let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
    for (before, after) in
        help.match_indices("[default: ").map(|(at, it)| (&help[..at], &help[at + it.len()..]))
    {
        let flag = before.rsplit(" --").next().unwrap().split(' ').next().unwrap();
        // That one's default is empty, and the help says what that means.
        let default = if flag == "group" { "" } else { after.split(']').next().unwrap() };
        assert_has(manual, &[&format!("| `\"{default}\"` | `--{flag}` |")]);
    }
    assert_has(&help, &["[default: "]);
    let mut section = String::new();
    for line in
        fs::read_to_string(sample).unwrap().lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let Some((name, default)) = line.split_once(" = ") else {
            section = format!("{}.", line.trim_matches(['[', ']']));
            continue;
        };
        assert_has(manual, &[&format!("| `{section}{name}` | `{default}` |")]);
        // A setting that nothing reads would take any value.
        let unusable = file_with(format!("{section}{name} = [[]]"));
        plan_with(&unusable).fails(2, &[&format!("`{section}{name}` must be")]);
    }
}

fn plan_with(config: &NamedTempFile) -> crate::support::Output {
    run(&mut walgraph(&["plan", "--config", path(config)]))
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let world = World::new(ONE_TABLE);
    let text = format!("source = '{}'\n\n[mapping]\nlabel_prefix = 'Caf\u{e9}'\n", world.source_url);
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let forms =
        [marked.clone().into_bytes(), utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes)];
    for form in forms {
        assert_has(&plan_with(&file_with(form)).succeeds(), &["(:Caf\u{e9}T)"]);
    }
    plan_with(&file_with(utf16(&text, u16::to_le_bytes)))
        .fails(2, &["UTF-16 without a byte-order mark", "save the file as UTF-8"]);
}

#[test]
fn a_mistake_is_named_with_its_place_and_the_nearest_setting() {
    let mistakes: [(&[u8], &[&str]); 7] = [
        (b"\nworkres = 2", &["line 2", "no setting `workres`", "did you mean `workers`"]),
        (b"[tables]\n# note\nexlude = []", &["line 3", "did you mean `tables.exclude`"]),
        (b"label_prefix = 'X'", &["line 1", "did you mean `mapping.label_prefix`"]),
        (b"name = 'x'\nworkers = 0", &["line 2", "`workers` must be a whole number from 1"]),
        (b"workers = 2.5", &["line 1", "whole number"]),
        (b"\n\nsource = \"postgres://me:hunter2@host", &["line 3", "string"]),
        (b"\n# caf\xe9", &["line 2", "UTF-8"]),
    ];
    for (text, expected) in mistakes {
        let config = file_with(text);
        let printed = plan_with(&config).fails(2, &[expected, &[path(&config)]].concat());
        assert!(!printed.contains("hunter2"), "{printed}");
    }
    run(walgraph(&["plan"]).env("WALGRAPH_WORKER", "2")).fails(2, &["did you mean WALGRAPH_WORKERS"]);
    run(&mut walgraph(&["plan", "--name", "My-App"])).fails(2, &["--name", "lower-case"]);
    run(&mut walgraph(&["plan", "--model", "other"])).fails(2, &["--model", "`natural`"]);
    run(&mut walgraph(&["plan", "--config", "absent.toml"])).fails(2, &["absent.toml", "No such file"]);
    run(&mut walgraph(&["run", "--worker", "2"])).fails(2, &["--workers"]);
    run(&mut walgraph(&["run", "--schema", "sales"])).fails(2, &["--include 'sales.*'"]);
    let address = "postgres://me:hunter2@127.0.0.1:1/app";
    for words in [&["run", address][..], &[address], &["plan", "host=127.0.0.1 password=hunter2"]] {
        assert!(!run(&mut walgraph(words)).fails(2, &["--source"]).contains("hunter2"));
    }
}

#[test]
fn workers_follow_the_cores_of_neo4j_unless_they_are_chosen() {
    let world = World::new(ONE_TABLE);
    let leases = format!("MATCH (n:_WalgraphLease) WHERE n.id STARTS WITH '{}/' RETURN count(n)", world.name);
    run(world.command(&["run", "--once"]).env_remove("WALGRAPH_WORKERS")).succeeds();
    let cores = std::thread::available_parallelism().unwrap().get();
    assert_eq!(world.ask(&leases), cores.clamp(2, 4).to_string());
    world.run(&["run", "--once", "--workers", "7"]).succeeds();
    assert_eq!(world.ask(&leases), "7");
    world.assert_equal();
}
