//! A PostgreSQL cluster in a temporary folder.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result};
use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use crate::home::{home_for, home_in_memory};
use crate::install;
use crate::ports::free_port;
use crate::process::{Process, output_of, run_quietly};

/// PostgreSQL refuses to run as root, so root runs it as `nobody`.
const NOBODY: u32 = 65534;

const SETTINGS: &[&str] = &[
    "listen_addresses=127.0.0.1",
    "wal_level=logical",
    "max_connections=300",
    "max_replication_slots=64",
    "max_wal_senders=64",
    "max_prepared_transactions=8",
    "fsync=off",
];

pub struct Postgres {
    server: Option<Process>,
    folder: TempDir,
    programs: PathBuf,
    port: u16,
}

impl Postgres {
    /// Starts a new cluster. `settings` are `name=value` and win over the defaults.
    pub fn start(settings: &[&str]) -> Result<Self> {
        let mut cluster = Self::empty(home_for("postgres")?)?;
        cluster.initialise()?;
        cluster.restart(settings).map(|()| cluster)
    }

    /// Starts a copy of a cluster that is made once, for a tenth of the work. Copies of one `template` have the same
    /// system identifier, so walgraph takes them for one source.
    pub fn from_template(template: usize) -> Result<Self> {
        static MAKING: Mutex<()> = Mutex::new(());
        let mut cluster = Self::empty(home_in_memory("postgres")?)?;
        let version = output_of(cluster.program("postgres").arg("--version"))?;
        let version = version.split_whitespace().nth(2).context("PostgreSQL does not tell its version")?;
        // The files have the owner that the server runs as, which depends on the user.
        let kept = install::home_of(&format!("templates/{version}-{}-{template}", geteuid().as_raw()));
        let turn = MAKING.lock();
        if kept.exists() {
            drop(turn);
            copy_data(&kept, cluster.folder())?;
        } else {
            cluster.initialise()?;
            let partial = kept.with_file_name("partial");
            let _ = fs::remove_dir_all(&partial);
            fs::create_dir_all(&partial)?;
            copy_data(cluster.folder(), &partial)?;
            fs::rename(partial, kept)?;
        }
        cluster.restart(&[]).map(|()| cluster)
    }

    fn initialise(&self) -> Result<()> {
        let options =
            ["-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "--no-sync"];
        run_quietly(self.program("initdb").args(options))
    }

    /// Stops this cluster, and returns a copy of it that has not been started.
    pub fn copy(&mut self) -> Result<Self> {
        self.stop();
        let copy = Self::empty(home_for("postgres")?)?;
        copy_data(self.folder(), copy.folder()).map(|()| copy)
    }

    fn empty(folder: TempDir) -> Result<Self> {
        hand_over(folder.path())?;
        Ok(Self { server: None, folder, programs: install::postgres()?, port: free_port()? })
    }

    /// Writes a file in [`Self::folder`] that only the server may read.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let path = self.folder().join(name);
        fs::write(&path, content)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
        hand_over(&path)
    }

    /// To all of its processes.
    pub fn signal(&mut self, signal: Signal) {
        self.server.iter_mut().for_each(|server| server.signal_family(signal));
    }

    pub fn restart(&mut self, settings: &[&str]) -> Result<()> {
        self.stop();
        let mut command = self.program("postgres");
        command.args(["-D", "data", "-p", &self.port.to_string(), "-k"]).arg(self.folder());
        command.args(SETTINGS.iter().chain(settings).flat_map(|setting| ["-c", setting]));
        let url = self.url("postgres");
        let ready = || postgres::Client::connect(&url, postgres::NoTls).is_ok();
        // The blocking client makes a runtime, which an async caller's thread would refuse.
        let ready = || std::thread::scope(|scope| scope.spawn(ready).join().unwrap_or(false));
        self.server = Some(Process::serve(&mut command, Signal::QUIT, &self.folder().join("log"), ready)?);
        Ok(())
    }

    /// Stops the server as a crash would.
    pub fn stop(&mut self) {
        self.server = None;
    }

    pub fn url(&self, database: &str) -> String {
        format!("postgres://postgres@127.0.0.1:{}/{database}", self.port)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// Holds the `data` folder and the Unix socket.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// One of PostgreSQL's programs, or any by its whole path, set to run as the cluster's owner.
    pub fn program(&self, name: impl AsRef<Path>) -> Command {
        let mut command = Command::new(self.programs.join(name));
        command.current_dir(self.folder());
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

fn copy_data(from: &Path, to: &Path) -> Result<()> {
    run_quietly(Command::new("cp").arg("-a").arg(from.join("data")).arg(to))
}

fn hand_over(path: &Path) -> Result<()> {
    if geteuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(())
}
