//! Fresh servers and the release binary, for the long runs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use postgres::{Client, NoTls};
use rustix::process::Signal;
use xtask::{
    DelayLine, Neo4j, Neo4jOptions, Postgres, Process, client_program, free_port, repository, run_quietly,
};

use crate::bolt::Bolt;

const LOAD_PATIENCE: Duration = Duration::from_secs(1800);

pub struct Rig {
    pub postgres: Postgres,
    pub neo4j: Neo4j,
    binary: PathBuf,
    database: String,
    /// What lies between walgraph and the graph, if that is to seem far away.
    pub delay_line: Option<DelayLine>,
}

#[derive(clap::Args)]
pub struct Oracle {
    /// A second opinion: a shell command that gets both addresses, and fails on a difference
    #[arg(long, value_name = "COMMAND")]
    oracle: Option<String>,
}

impl Oracle {
    pub fn consult(&self, rig: &Rig) -> Result<()> {
        let Some(command) = &self.oracle else { return Ok(()) };
        let script = format!(r#"{command} "$0" "$1""#);
        run_quietly(Command::new("bash").args(["-c", &script, &rig.source_url(), &rig.neo4j.url()]))
    }
}

impl Rig {
    pub fn start(binary: &Path, options: &Neo4jOptions) -> Result<Self> {
        let (postgres, neo4j) = (Postgres::start(&[])?, Neo4j::start(options)?);
        Ok(Self {
            postgres,
            neo4j,
            binary: binary.to_owned(),
            database: "postgres".to_owned(),
            delay_line: None,
        })
    }

    pub fn use_binary(&mut self, binary: &Path) {
        binary.clone_into(&mut self.binary);
    }

    /// It is the source from here on.
    pub fn create_database(&mut self, name: String) -> Result<()> {
        self.sql(&format!("CREATE DATABASE {name}"))?;
        self.database = name;
        Ok(())
    }

    /// `dump` is plain SQL, perhaps compressed by xz.
    pub fn restore(&self, dump: &Path) -> Result<()> {
        let script = r#"set -o pipefail; xz -dcf "$0" | "$1" --no-psqlrc --quiet --set ON_ERROR_STOP=1 "$2""#;
        let mut bash = Command::new("bash");
        run_quietly(bash.args(["-c", script]).arg(dump).arg(client_program("psql")?).arg(self.source_url()))
    }

    pub fn source_url(&self) -> String {
        self.postgres.url(&self.database)
    }

    pub fn source(&self) -> Result<Client> {
        Ok(Client::connect(&self.source_url(), NoTls)?)
    }

    pub fn graph(&self) -> Result<Bolt> {
        Bolt::connect(self.neo4j.port())
    }

    pub fn sql(&self, statements: &str) -> Result<()> {
        Ok(self.source()?.batch_execute(statements)?)
    }

    /// Fails unless the two queries give the same number.
    pub fn compare(&self, sql: &str, cypher: &str) -> Result<()> {
        let expected: i64 =
            self.source()?.query_one(&format!("SELECT coalesce(({sql}), 0)::int8"), &[])?.get(0);
        let found = self.graph()?.run(cypher)?.unwrap_or_default();
        ensure!(found == expected, "the graph is wrong:\n  {expected} from {sql}\n  {found} from {cypher}");
        Ok(())
    }

    pub fn walgraph(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.binary);
        let port = self.delay_line.as_ref().map_or(self.neo4j.port(), |line| line.port);
        command
            .args(arguments)
            .env("WALGRAPH_SOURCE", self.source_url())
            .env("WALGRAPH_GRAPH", format!("bolt://127.0.0.1:{port}"));
        command.env("WALGRAPH_LISTEN", "127.0.0.1:0");
        command
    }

    /// To its end.
    pub fn run(&self, arguments: &[&str]) -> Result<()> {
        run_quietly(&mut self.walgraph(arguments))
    }

    /// With its default settings, and only warnings in its log.
    pub fn daemon(&self) -> Result<Process> {
        self.start_daemon(&["run"])
    }

    /// A daemon that has caught up.
    pub fn following(&self) -> Result<Process> {
        let daemon = self.daemon()?;
        self.wait().map(|()| daemon)
    }

    /// A daemon that has read all tables.
    pub fn loaded(&self) -> Result<Process> {
        self.start_until_ready(&[])
    }

    /// The same, with a computed column and a shared value on the table `cast_info`.
    pub fn loaded_mapped(&self) -> Result<Process> {
        self.start_until_ready(&["--config", &repository().join("xtask/bench/mapped.toml").to_string_lossy()])
    }

    /// Asks the daemon itself, since `walgraph wait` would give Neo4j work of its own during a timed load.
    fn start_until_ready(&self, options: &[&str]) -> Result<Process> {
        let (address, began) = (format!("127.0.0.1:{}", free_port()?), Instant::now());
        let mut daemon = self.start_daemon(&[&["run", "--listen", &address], options].concat())?;
        while ureq::get(format!("http://{address}/readyz")).config().proxy(None).build().call().is_err() {
            ensure!(
                daemon.exited()?.is_none() && began.elapsed() < LOAD_PATIENCE,
                "walgraph never got ready"
            );
            sleep(Duration::from_millis(100));
        }
        Ok(daemon)
    }

    pub fn start_daemon(&self, arguments: &[&str]) -> Result<Process> {
        let level = std::env::var("RUST_LOG").unwrap_or_else(|_| "walgraph=warn".into());
        Process::spawn(self.walgraph(arguments).env("RUST_LOG", level), Signal::TERM)
    }

    pub fn wait(&self) -> Result<()> {
        self.run(&["wait", "--timeout", "1800"])
    }

    pub fn verify(&self) -> Result<()> {
        self.run(&["verify"])
    }
}
