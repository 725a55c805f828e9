//! The shipped analyses on the whole graph, against the load of that graph.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::process::Signal;
use xtask::{Process, repository};

use crate::rig::Rig;
use crate::timing::timed;

/// Each script with Cypher that gives 0 if its results are right.
const SCRIPTS: [(&str, &str); 3] = [
    ("components", "MATCH (a)-->(b) WHERE NOT coalesce(a.component = b.component, false) RETURN count(*)"),
    ("pagerank", "MATCH (n) RETURN toInteger(abs(sum(n.pagerank) - 1) * 1e6)"),
    (
        "communities",
        "MATCH (n), (first) WHERE id(first) = n.community AND first.component <> n.component RETURN count(*)",
    ),
];

/// Returns a table in Markdown.
pub fn measure(rig: &Rig) -> Result<String> {
    let load = timed(|| rig.run(&["load"]))?.as_secs_f64();
    let mut table =
        format!("| | Time | Time / load | Peak memory |\n|---|--:|--:|--:|\n| Load | {load:.1} s | | |\n");
    for (name, check) in SCRIPTS {
        let (seconds, peak) = run(rig, name)?;
        table += &format!(
            "| `{name}.notaql --replace` | {seconds:.1} s | {:.2} | {peak:.0} MiB |\n",
            seconds / load
        );
        ensure!(rig.graph()?.run(check)? == Some(0), "the results of {name} are wrong");
    }
    Ok(table)
}

/// The seconds that the script takes, and its peak memory in MiB.
fn run(rig: &Rig, name: &str) -> Result<(f64, f64)> {
    let (script, began, mut peak) = (repository().join(format!("config/{name}.notaql")), Instant::now(), 0.0);
    let mut child = Process::spawn(
        rig.walgraph(&["transform", "--replace"]).arg(script).stdout(Stdio::null()),
        Signal::KILL,
    )?;
    loop {
        if let Some(status) = child.exited()? {
            ensure!(status.success(), "{name} has failed");
            return Ok((began.elapsed().as_secs_f64(), peak));
        }
        peak = child.memory().map_or(peak, |it| it.peak);
        std::thread::sleep(Duration::from_millis(50));
    }
}
