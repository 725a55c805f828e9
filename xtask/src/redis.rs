//! A Redis server that saves nothing.

use std::os::unix::fs::symlink;
use std::process::Command;

use anyhow::Result;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::home::home_for;
use crate::install::client_program;
use crate::ports::free_port;
use crate::process::{Process, output_of};

pub struct Redis {
    _server: Process,
    _home: TempDir,
    pub port: u16,
}

impl Redis {
    pub fn start() -> Result<Self> {
        Self::start_with(&[])
    }

    pub fn start_with(options: &[&str]) -> Result<Self> {
        let (home, port) = (home_for("redis")?, free_port()?);
        let program = home.path().join("redis-server");
        // The package `redis-server` would start one. Its program is only another name for this one of the tools.
        symlink(client_program("redis-check-rdb")?, &program)?;
        let mut server = Command::new(program);
        server.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]).current_dir(&home);
        server.args(options);
        let is_ready = || client(port, &["PING"]).is_ok();
        Ok(Self {
            _server: Process::serve(&mut server, Signal::KILL, &home.path().join("log"), is_ready)?,
            _home: home,
            port,
        })
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// What `redis-cli` prints for these arguments.
    pub fn ask(&self, arguments: &[&str]) -> Result<String> {
        client(self.port, arguments)
    }
}

fn client(port: u16, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new(client_program("redis-cli")?);
    command.args(["-e", "-h", "127.0.0.1", "-p", &port.to_string()]).args(arguments);
    Ok(output_of(&mut command)?.trim_end().to_owned())
}
