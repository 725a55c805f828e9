//! A MySQL or MariaDB server in a temporary folder, with its binary log on.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use crate::home::home_for;
use crate::install::{client_program, mysql};
use crate::ports::free_port;
use crate::process::{Process, output_of, run_quietly};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    MariaDb,
    MySql,
}

impl Flavour {
    fn program(self, of_mariadb: &str, of_mysql: &str) -> Result<PathBuf> {
        match self {
            Self::MariaDb => client_program(of_mariadb),
            Self::MySql => Ok(mysql()?.join(of_mysql)),
        }
    }
}

pub struct Mysql {
    _server: Process,
    _home: TempDir,
    pub flavour: Flavour,
    pub port: u16,
}

impl Mysql {
    /// `root` has no password.
    pub fn start(flavour: Flavour, options: &[&str]) -> Result<Self> {
        let (home, port) = (home_for("mysql")?, free_port()?);
        let program = |of_mariadb| {
            let mut command = Command::new(flavour.program(of_mariadb, "mysqld")?);
            command.arg("--no-defaults").arg(format!("--datadir={}/data", home.path().display()));
            command.args(geteuid().is_root().then_some("--user=root"));
            anyhow::Ok(command)
        };
        run_quietly(program("mariadb-install-db")?.args(match flavour {
            Flavour::MariaDb => &["--auth-root-authentication-method=normal", "--skip-test-db"][..],
            Flavour::MySql => &["--initialize-insecure"],
        }))?;
        let mut server = program("mariadbd")?;
        server.args([format!("--port={port}"), format!("--socket={}/socket", home.path().display())]);
        server.args(["--bind-address=127.0.0.1", "--log-bin=log", "--binlog-format=ROW", "--server-id=1"]);
        server.args(["--character-set-server=utf8mb4", "--default-time-zone=+00:00"]).args(options);
        // Its second protocol would listen on a fixed port of every address.
        server.args((flavour == Flavour::MySql).then_some("--mysqlx=OFF"));
        let shell = flavour.program("mariadb", "mysql")?;
        let is_ready = || client(shell.clone(), port, &["--execute", "SELECT 1"]).is_ok();
        let server = Process::serve(&mut server, Signal::KILL, &home.path().join("log"), is_ready)?;
        Ok(Self { _server: server, _home: home, flavour, port })
    }

    pub fn sql(&self, statements: &str) -> Result<String> {
        let arguments = ["--skip-column-names", "--execute", statements];
        client(self.flavour.program("mariadb", "mysql")?, self.port, &arguments)
    }

    pub fn dump(&self, arguments: &[&str]) -> Result<String> {
        client(self.flavour.program("mariadb-dump", "mysqldump")?, self.port, arguments)
    }
}

fn client(program: PathBuf, port: u16, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new(program);
    command.args(["--no-defaults", "--host=127.0.0.1", "--user=root", "--default-character-set=utf8mb4"]);
    output_of(command.arg(format!("--port={port}")).args(arguments))
}
