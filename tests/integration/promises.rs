//! What users write against, held against `tests/snapshots`. A line that changes or goes there breaks a promise.
//! `UPDATE_EXPECT=1 cargo xtask test promises::` takes in what was added.

use std::collections::BTreeSet;

use expect_test::expect_file;
use serde_json::Value;

use crate::support::samples::LIBRARY;
use crate::support::{Daemon, World, read_file, run, walgraph};

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    BTreeSet::from_iter(lines).into_iter().map(|line| line + "\n").collect()
}

#[test]
fn the_commands_and_flags() {
    let help = |arguments: &[&str]| run(walgraph(arguments).arg("--help").env("COLUMNS", "100")).succeeds();
    let mut all = help(&[]);
    let list =
        all.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = Vec::from_iter(list.filter_map(|line| Some(line[2..].split_once(' ')?.0.to_owned())));
    for command in commands.iter().filter(|it| !["", "help"].contains(&it.as_str())) {
        let help = help(&[command]);
        let (own, settings) = help.split_once("\nSettings:").unwrap_or((&help, ""));
        // The first help has described the settings.
        let flags = settings.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next());
        all += &format!("\n=== {command}\n{own}\nSettings: {}\n", Vec::from_iter(flags).join(" "));
    }
    expect_file!["../snapshots/help.txt"].assert_eq(&all);
}

#[test]
fn the_settings() {
    let (mut section, mut settings) = (String::new(), Vec::new());
    for line in read_file("config/walgraph.toml").lines().filter(|it| !it.is_empty() && !it.starts_with('#'))
    {
        match line.strip_prefix('[') {
            Some(name) => {
                section = name.replace(']', ".");
                settings.push(line.to_owned());
            }
            None => settings.push(format!("{section}{line}")),
        }
    }
    // A mapping's settings have no defaults. The error for an unknown one lists them.
    for header in ["[mapping.tables.T]", "[[mapping.tables.T.foreign_keys]]"] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("{header}\nunheard_of = 1")).unwrap();
        let error = run(walgraph(&["plan", "--config"]).arg(file.path())).fails(2, &["There are "]);
        let names = error.trim().rsplit("There are ").next().unwrap().split(", ");
        settings.extend(names.map(|name| format!("{}.{name}", header.trim_matches(['[', ']']))));
    }
    expect_file!["../snapshots/settings.txt"].assert_eq(&lines(settings));
}

/// Each with its type and the names of its labels.
fn metrics(daemon: &Daemon) -> Vec<String> {
    let page = daemon.get("/metrics").1;
    let family = |(name, kind): (&str, &str)| {
        let sample = if kind == "histogram" { format!("{name}_count{{") } else { format!("{name}{{") };
        let labels = page.lines().find_map(|line| line.strip_prefix(&sample)).unwrap_or_default();
        let names = Vec::from_iter(labels.split(',').filter_map(|it| Some(it.split_once('=')?.0)));
        format!("{name}{{{}}} {kind}", names.join(","))
    };
    page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' ')).map(family).collect()
}

fn fields(path: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(members) => {
            members.iter().flat_map(|(name, it)| fields(&format!("{path}.{name}"), it)).collect()
        }
        Value::Array(items) if !items.is_empty() => fields(&format!("{path}[]"), &items[0]),
        _ => vec![path.to_owned()],
    }
}

#[test]
fn the_metrics_and_the_fields_of_json() {
    let (world, daemon) = World::following(LIBRARY);
    expect_file!["../snapshots/metrics.txt"].assert_eq(&lines(metrics(&daemon)));
    // What passes, such as progress, is null by then.
    daemon.stop();
    let found = ["plan", "status"].into_iter().flat_map(|command| fields(command, &world.json(command)));
    expect_file!["../snapshots/json.txt"].assert_eq(&lines(found));
}

#[test]
#[cfg(feature = "kafka")]
fn the_metrics_of_a_sink() {
    let mut world = World::new(crate::support::samples::ONE_TABLE);
    world.use_kafka(None);
    world.run(&["capture", "--once"]).succeeds();
    let sink = Daemon::spawn(&mut world.command(&["sink"]));
    crate::support::until("it reads", || sink.get("/metrics").1.contains("walgraph_kafka_lag_records{"));
    let own = metrics(&sink).into_iter().filter(|it| it.starts_with("walgraph_kafka_"));
    expect_file!["../snapshots/sink-metrics.txt"].assert_eq(&lines(own));
}
