//! Servers that are fetched once into `target/servers`, and leave the system as it is.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use super::system::{TURN, apt, client_program, on_path};
use crate::process::run_quietly;

pub fn home_of(name: &str) -> PathBuf {
    crate::repository().join("target/servers").join(name)
}

/// The folder with what `pom` depends on, which Maven fetches once.
pub fn jars(name: &str, release: &str, pom: &str) -> Result<PathBuf> {
    let home = home_of(&format!("{name}-{release}"));
    let jars = home.join("lib");
    let maven = client_program("mvn")?;
    let _turn = TURN.lock();
    if jars.exists() && fs::read_to_string(home.join("pom.xml")).is_ok_and(|fetched| fetched == pom) {
        return Ok(jars);
    }
    eprintln!("Fetching {name} {release}");
    let _ = fs::remove_dir_all(&home);
    fs::create_dir_all(&home)?;
    fs::write(home.join("pom.xml"), pom)?;
    run_quietly(Command::new(maven).current_dir(&home).args([
        "--batch-mode",
        "--quiet",
        "dependency:copy-dependencies",
        "-DoutputDirectory=partial",
        &format!("-Drelease={release}"),
    ]))?;
    fs::rename(home.join("partial"), &jars)?;
    Ok(jars)
}

/// The folder that holds their programs.
pub fn conda_packages(release: &str, packages: &[&str]) -> Result<PathBuf> {
    let _turn = TURN.lock();
    let (name, home) = (packages[0], home_of(&format!("{}-{release}", packages[0])));
    // The installation holds its own path, so it cannot be made elsewhere and moved here when it is whole.
    let finished = home.join("finished");
    if !finished.exists() {
        let micromamba = on_path("micromamba")
            .with_context(|| format!("{name} is fetched by micromamba: install it and put it on the PATH"))?;
        eprintln!("Fetching {name} {release}");
        run_quietly(
            Command::new(micromamba)
                .args(["create", "--yes", "--override-channels", "--channel", "conda-forge", "--prefix"])
                .arg(&home)
                .args(packages.iter().map(|package| format!("{package}={release}"))),
        )?;
        fs::write(finished, "")?;
    }
    Ok(home.join("bin"))
}

/// `prometheus` or `promtool`. Debian's package is only unpacked, since installing it would start a server.
pub fn prometheus(program: &str) -> Result<PathBuf> {
    let _turn = TURN.lock();
    let home = home_of("prometheus");
    let find = || on_path(program).or(Some(home.join("usr/bin").join(program)).filter(|path| path.exists()));
    let unpack = |package: &str| {
        let script = r#"apt-get download "$0" && dpkg --extract "$0"_*.deb . && rm "$0"_*.deb"#;
        run_quietly(Command::new("sh").args(["-c", script, package]).current_dir(&home))
    };
    let advice = format!("{program} is missing: put it on the PATH (https://prometheus.io/download)");
    // Newer releases of Debian have a package for each of the two.
    for package in ["prometheus", program] {
        if find().is_none() {
            eprintln!("Fetching {package}");
            fs::create_dir_all(&home)?;
            unpack(package)
                .or_else(|_| apt(&["update"]).and_then(|()| unpack(package)))
                .context(advice.clone())?;
        }
    }
    find().context(advice)
}
