//! The manual, held against itself and against the help.

use std::fs;
use std::path::{Path, PathBuf};

use xtask::repository;

use crate::support::{assert_has, read_file};

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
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
