//! Each command's `--help`: an example, its own options, and then only the settings that it uses.

use clap::Command;

/// Puts the example under the usage line.
const TEMPLATE: &str = "{about-with-newline}\n{usage-heading} {usage}{after-help}\n\n{all-args}";

// Groups of settings, by their flags.
const SOURCE: &[&str] = &["source", "config"];
const GRAPH: &[&str] = &["graph", "config"];
const NAME: &[&str] = &["name"];
const TABLES: &[&str] = &["include", "exclude"];
const MAPPING: &[&str] = &["include", "exclude", "model", "label-prefix"];
const SINKS: &[&str] = &["brokers", "group"];
const DAEMON: &[&str] = &["listen", "log-format"];

/// A command's name, an example of its arguments, and the settings that it uses.
const COMMANDS: &[(&str, &str, &[&[&str]])] = &[
    (
        "run",
        "--source postgres://user@host/app --graph bolt://neo4j:password@host",
        &[SOURCE, GRAPH, NAME, MAPPING, DAEMON, &["workers"]],
    ),
    (
        "load",
        "--source postgres://user@host/app --graph bolt://neo4j:password@host",
        &[SOURCE, GRAPH, NAME, MAPPING, &["workers", "log-format"]],
    ),
    (
        "capture",
        "--source postgres://user@host/app --brokers kafka:9092",
        &[SOURCE, NAME, MAPPING, DAEMON, &["brokers"]],
    ),
    (
        "sink",
        "--brokers kafka:9092 --graph bolt://neo4j:password@host",
        &[GRAPH, NAME, MAPPING, DAEMON, SINKS, &["workers", "topics", "schema"]],
    ),
    ("init", "--source postgres://user@host/app", &[SOURCE, TABLES, &["label-prefix"]]),
    ("plan", "--source postgres://user@host/app --config walgraph.toml", &[SOURCE, MAPPING, &["schema"]]),
    (
        "export",
        "--source postgres://user@host/app --format graphml --output app.xml",
        &[SOURCE, NAME, MAPPING],
    ),
    (
        "sql",
        "--source postgres://user@host/app \"SELECT count(*) FROM orders\"",
        &[SOURCE, GRAPH, NAME, MAPPING],
    ),
    (
        "transform",
        "pagerank.notaql --replace --set labels=Account --graph bolt://neo4j:password@host",
        &[SOURCE, GRAPH, NAME, TABLES],
    ),
    (
        "check",
        "--source postgres://user@host/app --graph bolt://neo4j:password@host",
        &[SOURCE, GRAPH, NAME, MAPPING],
    ),
    ("wait", "--timeout 60 --strict --config walgraph.toml", &[SOURCE, GRAPH, NAME, SINKS]),
    ("verify", "--repair --config walgraph.toml", &[SOURCE, GRAPH, NAME, SINKS]),
    ("reread", "orders shop.items --source postgres://user@host/app", &[SOURCE, NAME, TABLES]),
    ("status", "--format json --config walgraph.toml", &[SOURCE, GRAPH, NAME, SINKS, &["listen"]]),
    ("drop", "--data --config walgraph.toml", &[SOURCE, GRAPH, NAME, SINKS, MAPPING]),
    ("completions", "bash", &[]),
    ("man", "--dir ~/.local/share/man/man1", &[]),
];

/// Gives each command its example, and hides the settings that it does not use. It still accepts them.
pub fn with_examples(walgraph: Command) -> Command {
    let settings = Vec::from_iter(walgraph.get_arguments().filter(|it| it.is_global_set()).cloned());
    COMMANDS.iter().fold(walgraph, |walgraph, (name, example, used)| {
        let used = used.concat();
        // clap adds a global argument only to the commands that lack it, so these copies take its place.
        let settings = settings
            .iter()
            .map(|it| it.clone().hide(!it.get_long().is_some_and(|flag| used.contains(&flag))));
        walgraph.mut_subcommand(name, |command| {
            let example = format!("Example:\n  walgraph {name} {example}");
            command.args(settings).after_help(example).help_template(TEMPLATE)
        })
    })
}
