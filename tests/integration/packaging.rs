//! The three ways to install: from git, from the crate, and from the archive.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use xtask::repository;

use crate::support::{assert_has, run};

fn cargo(arguments: &[&str]) -> String {
    run(Command::new(env!("CARGO")).args(arguments).current_dir(repository())).succeeds()
}

#[test]
fn cargo_install_finds_one_package_with_a_binary() {
    let workspace: Value =
        serde_json::from_str(&cargo(&["metadata", "--no-deps", "--format-version=1"])).unwrap();
    let is_found = |package: &&Value| {
        let manifest =
            Path::new(package["manifest_path"].as_str().unwrap()).strip_prefix(repository()).unwrap();
        !manifest.to_str().unwrap().starts_with('.')
            && package["targets"].as_array().unwrap().iter().any(|target| target["kind"][0] == "bin")
    };
    let found = workspace["packages"].as_array().unwrap().iter().filter(is_found);
    assert_eq!(Vec::from_iter(found.map(|package| &package["name"])), ["walgraph"]);
}

#[test]
fn the_crate_has_every_file_that_the_binary_takes_in() {
    let list = cargo(&["package", "--list", "--allow-dirty", "--locked"]);
    let packed = Vec::from_iter(list.lines().filter_map(|file| repository().join(file).canonicalize().ok()));
    let mut taken_in = Vec::new();
    for source in packed.iter().filter(|file| file.extension().is_some_and(|it| it == "rs")) {
        let text = fs::read_to_string(source).unwrap();
        let paths = text.split("include_str!(\"").skip(1).filter_map(|rest| rest.split('"').next());
        taken_in.extend(paths.map(|path| source.with_file_name(path).canonicalize().unwrap()));
    }
    assert!(taken_in.iter().any(|file| file.ends_with("walgraph.toml")));
    taken_in.iter().for_each(|file| assert!(packed.contains(file), "{}", file.display()));
    assert_has(&list, &["src/web/page/index.html", "Cargo.lock", "LICENSE-MIT"]);
}

/// Puts the archive and its checksum in `folder`.
pub fn make_archive(folder: &Path) {
    // A test build is too large to compress quickly.
    let home = tempfile::tempdir().unwrap();
    let stand_in = home.path().join("walgraph");
    fs::write(&stand_in, concat!("#!/bin/sh\nexec '", env!("CARGO_BIN_EXE_walgraph"), "' \"$@\"\n")).unwrap();
    fs::set_permissions(&stand_in, fs::Permissions::from_mode(0o755)).unwrap();
    // Another test may have forked while the file was open, and it cannot be run until that child has started.
    crate::support::until("it can be run", || Command::new(&stand_in).arg("--version").output().is_ok());
    xtask::archive(&stand_in, folder).unwrap();
}

#[test]
fn the_archive_has_the_binary_its_completions_its_manual_and_a_sample_configuration() {
    let folder = tempfile::tempdir().unwrap();
    make_archive(folder.path());
    let script = "sha256sum --check *.sha256 && tar -xzf *.tar.gz && cd walgraph-*/ && pwd && find . -type f -size +0 \
                  && bin/walgraph completions bash --config config/walgraph.toml | cmp - share/bash-completion/completions/walgraph";
    let parts = [
        concat!("/walgraph-", env!("CARGO_PKG_VERSION"), "-"),
        "share/man/man1/walgraph.1",
        "share/man/man1/walgraph-run.1",
        "share/zsh/site-functions/_walgraph",
        "share/fish/vendor_completions.d/walgraph.fish",
        "docs/settings.md",
        "LICENSE-APACHE",
    ];
    assert_has(&run(Command::new("sh").args(["-c", script]).current_dir(&folder)).succeeds(), &parts);
}
