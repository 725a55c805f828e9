//! A load through `export --follow`, Neo4j's offline importer, and `run`.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::process::Signal;
use xtask::Process;

use super::race::Probe;
use crate::rig::Rig;

/// It lasts until a row that the files lack is in the graph, so Neo4j's start and the indexes count too.
pub fn load(rig: &mut Rig) -> Result<Duration> {
    let folder = tempfile::tempdir()?;
    rig.neo4j.stop();
    let began = Instant::now();
    let mut command = rig.walgraph(&["export", "--format", "neo4j-admin", "--follow", "--output"]);
    command.arg(folder.path()).env("RUST_LOG", "walgraph=warn").stdout(Stdio::null());
    let (mut export, mut peak) = (Process::spawn(&mut command, Signal::TERM)?, 0.0);
    while let Some(memory) = export.memory() {
        peak = memory.peak;
        std::thread::sleep(Duration::from_millis(20));
    }
    ensure!(export.wait()?.success(), "the export failed");
    eprintln!("importer: exported after {:.1?}, in {peak:.0} MiB", began.elapsed());
    let arguments = format!("@{}/import.args", folder.path().display());
    rig.neo4j.admin(["database", "import", "full", "neo4j", "--overwrite-destination", &arguments])?;
    eprintln!("importer: imported after {:.1?}", began.elapsed());
    rig.neo4j.restart()?;
    eprintln!("importer: Neo4j up after {:.1?}", began.elapsed());
    Probe::new(rig)?.catch_up(&mut [rig.daemon()?]).map(|()| began.elapsed())
}
