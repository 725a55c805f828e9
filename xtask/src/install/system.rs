//! The system's own programs, which apt installs where it may.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, bail};

use crate::process::run_quietly;

/// Each program with the Debian package that has it. librdkafka needs the first two.
const BUILD_TOOLS: &[(&str, &str)] = &[("make", "make"), ("c++", "g++"), ("pkg-config", "pkg-config")];
/// The whole packages of MariaDB and Redis would start a server.
const TEST_TOOLS: &[(&str, &str)] = &[
    ("curl", "curl"),
    ("javac", "default-jdk-headless"),
    ("mvn", "maven"),
    ("openssl", "openssl"),
    ("pgbouncer", "pgbouncer"),
    ("psql", "postgresql-client"),
    ("redis-check-rdb", "redis-tools"),
    ("redis-cli", "redis-tools"),
    ("systemd-analyze", "systemd"),
];
const LONG_TEST_TOOLS: &[(&str, &str)] = &[
    ("chromedriver", "chromium-driver"),
    ("django-admin", "python3-django python3-psycopg2"),
    ("gh", "gh"),
    ("mariadb", "mariadb-client"),
    ("mariadb-dump", "mariadb-client"),
    ("mariadb-install-db", "mariadb-server-core"),
    ("mariadbd", "mariadb-server-core"),
];
const LINT_TOOLS: &[(&str, &str)] = &[("npx", "npm"), ("pyflakes3", "pyflakes3")];

/// Tests run side by side, and installations do not.
pub static TURN: Mutex<()> = Mutex::new(());

/// A program that a test or task runs.
pub fn client_program(name: &str) -> Result<PathBuf> {
    let listed =
        TEST_TOOLS.iter().chain(LONG_TEST_TOOLS).chain(LINT_TOOLS).find(|(program, _)| *program == name);
    let (_, package) = listed.with_context(|| format!("{name} is not listed in {}", file!()))?;
    find_or_install(name, package, || installed(name))
}

fn installed(program: &str) -> Option<PathBuf> {
    on_path(program).or(Some(Path::new("/usr/sbin").join(program)).filter(|path| path.exists()))
}

/// All at once, so that someone who may not install them gets one list.
fn client_programs(programs: &[(&str, &str)]) -> Result<()> {
    let missing = || programs.iter().filter(|(name, _)| installed(name).is_none()).copied();
    let (names, mut packages): (Vec<_>, Vec<_>) = missing().unzip();
    packages.dedup();
    find_or_install(&names.join(", "), &packages.join(" "), || missing().next().is_none().then_some(()))
}

pub fn test_tools() -> Result<()> {
    client_programs(&[BUILD_TOOLS, TEST_TOOLS].concat())?;
    openssl_headers()
}

/// What the long tests need besides.
pub fn long_test_tools() -> Result<()> {
    client_programs(LONG_TEST_TOOLS)
}

/// What building walgraph needs, beyond Rust and a C compiler.
pub fn build_tools() -> Result<()> {
    client_programs(BUILD_TOOLS)?;
    openssl_headers()
}

fn openssl_headers() -> Result<()> {
    let has_openssl = || run_quietly(Command::new("pkg-config").args(["--exists", "openssl"])).ok();
    find_or_install("OpenSSL's development package", "libssl-dev", has_openssl)
}

pub fn find_or_install<T>(what: &str, packages: &str, find: impl Fn() -> Option<T>) -> Result<T> {
    let _turn = TURN.lock();
    if let Some(found) = find() {
        return Ok(found);
    }
    let advice = format!("please install {what} (Debian and Ubuntu: sudo apt-get install {packages})");
    eprintln!("Installing {packages}");
    let install = ["install", "--yes", "--no-install-recommends"].into_iter().chain(packages.split(' '));
    apt(&["update"]).and_then(|()| apt(&Vec::from_iter(install))).context(advice.clone())?;
    find().context(advice)
}

pub fn apt(arguments: &[&str]) -> Result<()> {
    if on_path("apt-get").is_none() {
        bail!("this system has no apt-get");
    }
    let sudo: &[&str] =
        if rustix::process::geteuid().is_root() { &[] } else { &["sudo", "--non-interactive"] };
    let words = [sudo, &["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"], arguments].concat();
    run_quietly(Command::new(words[0]).args(&words[1..]))
}

pub fn on_path(program: impl AsRef<Path>) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(&program)).find(|path| path.is_file())
}
