//! A MongoDB server in a temporary folder.

use std::fs;
use std::process::Command;

use anyhow::Result;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::home::home_for;
use crate::install::mongod;
use crate::ports::free_port;
use crate::process::Process;

pub struct Mongo {
    _server: Process,
    _home: TempDir,
    pub port: u16,
}

impl Mongo {
    pub fn start() -> Result<Self> {
        Self::start_with(&[])
    }

    pub fn start_with(options: &[&str]) -> Result<Self> {
        let (home, port) = (home_for("mongo")?, free_port()?);
        let (mut server, log) = (Command::new(mongod()?), home.path().join("log"));
        server.args(["--bind_ip", "127.0.0.1", "--port", &port.to_string(), "--nounixsocket"]);
        server.args(["--wiredTigerCacheSizeGB", "0.25", "--dbpath"]).arg(home.path()).args(options);
        let is_ready = || fs::read_to_string(&log).is_ok_and(|it| it.contains("Waiting for connections"));
        Ok(Self { _server: Process::serve(&mut server, Signal::KILL, &log, is_ready)?, _home: home, port })
    }

    pub fn url(&self) -> String {
        format!("mongodb://127.0.0.1:{}", self.port)
    }
}
