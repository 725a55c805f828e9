//! The demo's walgraph. However the demo ends, its slot and publication are removed from the source.

use std::fs::File;
use std::io::Read;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::process::Signal;
use xtask::{Neo4j, Process, free_port};

use super::heading;
use crate::cargo::finish;

/// Not the default name, so that the demo leaves a real replica of the same database alone.
const NAME: &str = "walgraph_demo";
const POLL: Duration = Duration::from_millis(100);

pub struct Replica<'a> {
    binary: &'a Path,
    source: String,
    neo4j: &'a Neo4j,
    settings: &'a [String],
    listen: String,
    token: String,
    daemon: Option<Process>,
}

impl<'a> Replica<'a> {
    /// Returns once the graph is loaded.
    pub fn start(
        binary: &'a Path,
        source: &str,
        neo4j: &'a Neo4j,
        settings: &'a [String],
        interrupts: &Receiver<()>,
    ) -> Result<Self> {
        let (listen, token) = (format!("127.0.0.1:{}", free_port()?), new_token()?);
        let mut replica =
            Self { binary, source: source.to_owned(), neo4j, settings, listen, token, daemon: None };
        heading("walgraph check");
        finish(&mut replica.walgraph("check")).context(
            "the database cannot be followed yet, and nothing was changed. \
             walgraph's own flags go after `--`, as in: cargo xtask demo --source URL -- --exclude TABLE",
        )?;
        heading("walgraph plan");
        finish(&mut replica.walgraph("plan"))?;

        heading("walgraph run --console");
        let mut run = replica.walgraph("run");
        run.arg("--console").env("WALGRAPH_CONSOLE_TOKEN", &replica.token);
        replica.daemon = Some(Process::spawn(&mut run, Signal::TERM)?);
        let mut wait = Process::spawn(&mut replica.walgraph("wait"), Signal::KILL)?;
        while wait.exited()?.is_none() {
            ensure!(replica.keep_running(interrupts)?, "interrupted");
        }
        ensure!(wait.wait()?.success(), "the graph was not loaded");
        Ok(replica)
    }

    pub fn walgraph(&self, command: &str) -> Command {
        let mut walgraph = Command::new(self.binary);
        walgraph.args([command, "--name", NAME, "--listen", &self.listen, "--graph", &self.neo4j.url()]);
        // In a variable, the password is in no list of processes.
        walgraph.env("WALGRAPH_SOURCE", &self.source).args(self.settings);
        // In a group of its own, a second Ctrl-C cannot cut `drop` short.
        walgraph.process_group(0).stdin(Stdio::null());
        walgraph
    }

    /// Returns once the graph holds all that was committed before this call.
    pub fn catch_up(&self) -> Result<()> {
        let request = ureq::get(format!("http://{}/wait?timeout=60", self.listen)).config().proxy(None);
        let mut reply = request.http_status_as_error(false).build().call()?;
        ensure!(reply.status().is_success(), "{}", reply.body_mut().read_to_string()?);
        Ok(())
    }

    /// Says where the graph is, and follows the source until Ctrl-C.
    pub fn hand_over(mut self, interrupts: &Receiver<()>) -> Result<()> {
        let Self { listen, token, neo4j, .. } = &self;
        heading("Your turn; Ctrl-C stops everything");
        println!("  Console  http://{listen}/#token={token}");
        println!("  Metrics  http://{listen}/metrics");
        println!("  Bolt     {} (no password)", neo4j.url());
        println!(
            r#"  Cypher   curl {} --json '{{"statement": "MATCH (n) RETURN count(n)"}}'"#,
            neo4j.query_url()
        );
        while self.keep_running(interrupts)? {}
        Ok(())
    }

    /// Waits a moment, and returns false after Ctrl-C. Fails if the daemon has ended by itself.
    fn keep_running(&mut self, interrupts: &Receiver<()>) -> Result<bool> {
        if let Some(status) = self.daemon.as_mut().map(Process::exited).transpose()?.flatten() {
            bail!("walgraph has ended ({status})");
        }
        Ok(interrupts.recv_timeout(POLL).is_err())
    }
}

impl Drop for Replica<'_> {
    fn drop(&mut self) {
        let Some(daemon) = self.daemon.take() else { return };
        drop(daemon);
        // The output is captured, since the terminal may be gone.
        match self.walgraph("drop").arg("--yes").output() {
            Ok(output) if output.status.success() => eprint!("{}", String::from_utf8_lossy(&output.stdout)),
            failure => eprintln!(
                "{}\nThe source may still keep its log for the demo. To free it, run there:\n  \
                 SELECT pg_drop_replication_slot('{NAME}'); DROP PUBLICATION {NAME};",
                failure
                    .map_or_else(|it| it.to_string(), |it| String::from_utf8_lossy(&it.stderr).into_owned())
            ),
        }
    }
}

fn new_token() -> Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
