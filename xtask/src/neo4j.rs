//! A Neo4j Community server in a temporary folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::home::home_for;
use crate::install::{self, TESTING_JAVA};
use crate::ports::free_port;
use crate::process::{Process, run_quietly};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Many statements that run a few times each. Java's optimising compiler would only take a core from them.
    Testing,
    /// With Java as it comes.
    Measuring,
}

#[derive(Clone)]
pub struct Neo4jOptions {
    pub purpose: Purpose,
    pub heap: &'static str,
    pub page_cache: &'static str,
    /// Also serve the HTTP API.
    pub http: bool,
    /// Turns authentication on, with this for the user `neo4j`.
    pub password: Option<&'static str>,
    /// Further lines of `neo4j.conf`.
    pub settings: Vec<String>,
}

impl Default for Neo4jOptions {
    fn default() -> Self {
        Self {
            purpose: Purpose::Testing,
            heap: "1g",
            page_cache: "512m",
            http: false,
            password: None,
            settings: Vec::new(),
        }
    }
}

pub struct Neo4j {
    server: Option<Process>,
    home: TempDir,
    options: Neo4jOptions,
    bolt_port: u16,
    http_port: u16,
}

impl Neo4j {
    pub fn start(options: &Neo4jOptions) -> Result<Self> {
        let mut neo4j = Self::prepare(options)?;
        neo4j.restart().map(|()| neo4j)
    }

    /// One that has never run.
    pub fn prepare(options: &Neo4jOptions) -> Result<Self> {
        Self::prepare_in(home_for("neo4j")?, options)
    }

    pub(crate) fn prepare_in(home: TempDir, options: &Neo4jOptions) -> Result<Self> {
        let (bolt_port, http_port) = (free_port()?, free_port()?);
        let mut settings = vec![
            "server.bolt.enabled=true".to_owned(),
            format!("server.bolt.listen_address=127.0.0.1:{bolt_port}"),
            format!("server.bolt.advertised_address=127.0.0.1:{bolt_port}"),
            format!("server.http.enabled={}", options.http),
            format!("server.http.listen_address=127.0.0.1:{http_port}"),
            format!("server.memory.pagecache.size={}", options.page_cache),
            format!("dbms.security.auth_enabled={}", options.password.is_some()),
            "dbms.usage_report.enabled=false".to_owned(),
            "db.tx_log.preallocate=false".to_owned(),
        ];
        // As their packages have it.
        settings.extend(install::neo4j_is_recent().then(|| "db.query.default_language=CYPHER_25".to_owned()));
        settings.extend_from_slice(&options.settings);
        let conf = home.path().join("conf");
        fs::create_dir(&conf)?;
        fs::write(conf.join("neo4j.conf"), settings.join("\n"))?;

        let neo4j = Self { server: None, home, options: options.clone(), bolt_port, http_port };
        if let Some(password) = options.password {
            neo4j.admin(["dbms", "set-initial-password", password])?;
        }
        Ok(neo4j)
    }

    /// Runs `neo4j-admin`.
    pub fn admin<'a>(&self, arguments: impl IntoIterator<Item = &'a str>) -> Result<()> {
        run_quietly(self.java("org.neo4j.cli.AdminTool")?.args(arguments).current_dir(self.home.path()))
    }

    /// As a crash would.
    pub fn stop(&mut self) {
        self.server = None;
    }

    /// With a further line in `neo4j.conf`. It shuts down in order, since a read-only database may not recover from a crash.
    pub fn restart_with(&mut self, setting: &str) -> Result<()> {
        self.signal(Signal::TERM);
        self.server.as_mut().map(Process::wait).transpose()?;
        let conf = self.home.path().join("conf/neo4j.conf");
        fs::write(&conf, format!("{}\n{setting}", fs::read_to_string(&conf)?))?;
        self.restart()
    }

    pub fn restart(&mut self) -> Result<()> {
        self.stop();
        let mut command = self.java(match install::neo4j_is_recent() {
            true => "org.neo4j.server.Neo4jCommunity",
            false => "org.neo4j.server.CommunityEntryPoint",
        })?;
        let home = self.home.path();
        command.arg(format!("--home-dir={}", home.display()));
        command.arg(format!("--config-dir={}", home.join("conf").display()));

        let log = home.join("logs/neo4j.log");
        let _ = fs::remove_file(&log);
        let read_log = || fs::read_to_string(&log).unwrap_or_default();
        let server = Process::serve(&mut command, Signal::KILL, &home.join("output"), || {
            read_log().contains("Started.")
        });
        self.server = Some(server.with_context(|| format!("Neo4j's log:\n{}", read_log()))?);
        Ok(())
    }

    fn java(&self, main_class: &str) -> Result<Command> {
        let mut command = with_jars(install::java()?)?;
        match self.options.purpose {
            Purpose::Testing => {
                command.args(TESTING_JAVA).args(["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"])
            }
            // As in Neo4j's packages, the heap is mapped at the start. Otherwise the first seconds of a load pay for that.
            Purpose::Measuring => {
                command.arg(format!("-Xms{}", self.options.heap)).arg("-XX:+AlwaysPreTouch")
            }
        };
        command.arg(format!("-Xmx{}", self.options.heap)).arg(main_class);
        command.env("NEO4J_HOME", self.home.path()).env("NEO4J_CONF", self.home.path().join("conf"));
        Ok(command)
    }

    pub(crate) fn home(&self) -> &Path {
        self.home.path()
    }

    pub fn signal(&mut self, signal: Signal) {
        self.server.iter_mut().for_each(|server| server.signal(signal));
    }

    pub fn port(&self) -> u16 {
        self.bolt_port
    }

    pub fn url(&self) -> String {
        format!("bolt://127.0.0.1:{}", self.bolt_port)
    }

    /// Where Cypher is posted, if the HTTP API is on.
    pub fn query_url(&self) -> String {
        format!("http://127.0.0.1:{}/db/neo4j/query/v2", self.http_port)
    }
}

/// Starts `java` with Neo4j's jars.
pub fn with_jars(java: PathBuf) -> Result<Command> {
    let mut command = Command::new(java);
    for package in ["java.nio", "java.io", "sun.nio.ch", "java.lang"] {
        command.arg(format!("--add-opens=java.base/{package}=ALL-UNNAMED"));
    }
    command.arg("-cp").arg(install::neo4j()?.join("*"));
    Ok(command)
}
