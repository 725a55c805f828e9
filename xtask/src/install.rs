//! Finds the servers' programs, and installs those that are missing.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail};

use crate::process::run_quietly;

const NEO4J_VERSION: &str = "5.26.30";

/// The folder that holds `initdb` and `postgres`.
pub fn postgres() -> Result<PathBuf> {
    find_or_install("PostgreSQL 14 or later", "postgresql", || {
        // Debian keeps the server's programs off the PATH.
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let newest = versions.map(|version| version.path().join("bin/initdb")).filter(|p| p.exists()).max();
        Some(on_path("initdb").or(newest)?.canonicalize().ok()?.parent()?.to_owned())
    })
}

pub fn java() -> Result<PathBuf> {
    find_or_install("Java 17 or 21", "default-jre-headless", || on_path("java"))
}

/// The folder that holds Neo4j's jars, which Maven fetches once.
pub fn neo4j() -> Result<PathBuf> {
    let home = crate::repository().join(format!("target/servers/neo4j-{NEO4J_VERSION}"));
    let jars = home.join("lib");
    if jars.exists() {
        return Ok(jars);
    }
    let maven = find_or_install("Maven", "maven", || on_path("mvn"))?;
    eprintln!("Fetching Neo4j {NEO4J_VERSION}");
    fs::create_dir_all(&home)?;
    fs::write(home.join("pom.xml"), include_str!("../neo4j.pom.xml"))?;
    run_quietly(Command::new(maven).current_dir(&home).args([
        "--batch-mode",
        "--quiet",
        "dependency:copy-dependencies",
        "-DoutputDirectory=partial",
        &format!("-Dneo4j.version={NEO4J_VERSION}"),
    ]))?;
    fs::rename(home.join("partial"), &jars)?;
    Ok(jars)
}

fn find_or_install(what: &str, package: &str, find: impl Fn() -> Option<PathBuf>) -> Result<PathBuf> {
    if let Some(found) = find() {
        return Ok(found);
    }
    let advice = format!("{what} is missing: install it (Debian and Ubuntu: sudo apt-get install {package})");
    eprintln!("Installing {package}");
    apt(&["update"]).and_then(|()| apt(&["install", "--yes", package])).context(advice.clone())?;
    find().context(advice)
}

fn apt(arguments: &[&str]) -> Result<()> {
    if on_path("apt-get").is_none() {
        bail!("this system has no apt-get");
    }
    let sudo: &[&str] =
        if rustix::process::geteuid().is_root() { &[] } else { &["sudo", "--non-interactive"] };
    let words = [sudo, &["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"], arguments].concat();
    run_quietly(Command::new(words[0]).args(&words[1..]))
}

fn on_path(program: impl AsRef<Path>) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(&program)).find(|path| path.is_file())
}
