//! The manual, held against itself, the help and real servers.

mod reader;
mod recipes;

use std::fs;
use std::path::{Path, PathBuf};

use xtask::repository;

use self::reader::{Reader, blocks};
use crate::support::{World, assert_has, files_under, read_file, run, walgraph};

fn pages() -> Vec<PathBuf> {
    let docs = files_under(&repository().join("docs")).into_iter();
    let others = ["README.md", "CONTRIBUTING.md"].map(|name| repository().join(name));
    docs.chain(others).filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

/// As GitHub makes them.
fn anchors(page: &Path) -> Vec<String> {
    let is_kept = |it: &char| it.is_alphanumeric() || " -_".contains(*it);
    let anchor =
        |line: &str| String::from_iter(line.chars().filter(is_kept)).trim().to_lowercase().replace(' ', "-");
    fs::read_to_string(page).unwrap().lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = read_file("README.md");
    for page in pages() {
        let (text, name) =
            (fs::read_to_string(&page).unwrap(), page.strip_prefix(repository()).unwrap().display());
        // Outside of code, which has brackets of its own.
        let prose = String::from_iter(text.split('`').step_by(2));
        for link in prose.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let is_there =
                target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|it| it == anchor));
            assert!(is_there || link.starts_with("https://"), "{name} links to {link}");
        }
        assert!(
            page.ends_with("README.md") || readme.contains(&format!("]({name})")),
            "{name} is not listed"
        );
    }
}

#[test]
fn every_command_and_flag_is_described() {
    let manual =
        ["commands", "settings", "export"].map(|page| read_file(&format!("docs/{page}.md"))).concat();
    let help = read_file("tests/snapshots/help.txt");
    for command in help.lines().filter_map(|line| line.strip_prefix("=== ")) {
        assert_has(&manual, &[&format!("`{command}`")]);
    }
    let entries = help.lines().map(str::trim).filter(|line| line.starts_with('-'));
    let flags =
        entries.filter_map(|entry| entry.split([' ', '[']).take(2).find(|word| word.starts_with("--")));
    flags.filter(|it| !["--help", "--version"].contains(it)).for_each(|flag| assert_has(&manual, &[flag]));
}

#[test]
fn each_help_has_an_example_that_parses_and_takes_the_settings_that_it_hides() {
    let snapshot = read_file("tests/snapshots/help.txt");
    for command in snapshot.lines().filter_map(|line| line.strip_prefix("=== ")) {
        let help = run(walgraph(&[command, "--help"]).env("COLUMNS", "200")).succeeds();
        let example = help.split_once("Example:\n  walgraph ").unwrap().1.lines().next().unwrap();
        assert!(example.starts_with(command), "{help}");
        // The settings are read after the command line is parsed, and before any server is asked.
        let script = format!("exec \"$0\" {example} --topics any --workers 0");
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_walgraph")]).env_clear();
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("walgraph.toml"), "").unwrap();
        run(shell.current_dir(&folder)).fails(2, &["--workers", "`workers` must be"]);
        assert_eq!(help.contains("--topics <"), command == "sink", "{help}");
    }
}

#[test]
fn the_readmes_schema_gives_the_readmes_answer() {
    let (world, blocks) = (World::new(""), blocks("README.md"));
    let first = |language| blocks.iter().find(|it| it.language == language).unwrap();
    let mut reader = Reader::new(&world);
    reader.follow(first("sql"));
    reader.shell(&format!("{} --once", first("sh").text.trim()));
    reader.follow(first("cypher"));
}

#[test]
fn the_tutorial_works_and_leaves_nothing_behind() {
    let world = World::new("CREATE ROLE app; GRANT CREATE ON SCHEMA public TO app");
    let mut reader = Reader::new(&world);
    reader.shell("unset WALGRAPH_SOURCE WALGRAPH_GRAPH");
    reader.read("docs/tutorial.md");
    assert_eq!((world.publications_and_slots(), world.count("()")), (0, 0));
}
