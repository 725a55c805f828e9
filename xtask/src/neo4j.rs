//! A Neo4j Community server in a temporary folder.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::install;
use crate::process::{Process, free_port, run_quietly};

pub struct Neo4jOptions {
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
        Self { heap: "1g", page_cache: "512m", http: false, password: None, settings: Vec::new() }
    }
}

pub struct Neo4j {
    // Declared first, so that it ends before its folder goes.
    _server: Process,
    _home: TempDir,
    bolt_port: u16,
    http_port: u16,
}

impl Neo4j {
    pub fn start(options: &Neo4jOptions) -> Result<Self> {
        let (java, jars) = (install::java()?, install::neo4j()?);
        let home = tempfile::Builder::new().prefix("walgraph-neo4j-").tempdir()?;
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
        settings.extend_from_slice(&options.settings);
        let conf = home.path().join("conf");
        fs::create_dir(&conf)?;
        fs::write(conf.join("neo4j.conf"), settings.join("\n"))?;

        let main_class = |name: &str| {
            let mut command = Command::new(&java);
            for package in ["java.nio", "java.io", "sun.nio.ch", "java.lang"] {
                command.arg(format!("--add-opens=java.base/{package}=ALL-UNNAMED"));
            }
            command.args([&format!("-Xmx{}", options.heap), "-XX:+UseParallelGC", "-cp"]).arg(jars.join("*"));
            command.arg(name).env("NEO4J_HOME", home.path()).env("NEO4J_CONF", &conf);
            command
        };
        if let Some(password) = options.password {
            run_quietly(main_class("org.neo4j.cli.AdminTool").args([
                "dbms",
                "set-initial-password",
                password,
            ]))?;
        }
        let mut command = main_class(match install::neo4j_is_recent() {
            true => "org.neo4j.server.Neo4jCommunity",
            false => "org.neo4j.server.CommunityEntryPoint",
        });
        command.arg(format!("--home-dir={}", home.path().display()));
        command.arg(format!("--config-dir={}", conf.display()));

        let log = home.path().join("logs/neo4j.log");
        let read_log = || fs::read_to_string(&log).unwrap_or_default();
        let ready = || read_log().contains("Started.");
        let server = Process::serve(&mut command, Signal::KILL, &home.path().join("output"), ready)
            .with_context(|| format!("Neo4j's log:\n{}", read_log()))?;
        Ok(Self { _server: server, _home: home, bolt_port, http_port })
    }

    pub fn url(&self) -> String {
        format!("bolt://127.0.0.1:{}", self.bolt_port)
    }

    /// Where Cypher is posted, if the HTTP API is on.
    pub fn query_url(&self) -> String {
        format!("http://127.0.0.1:{}/db/neo4j/query/v2", self.http_port)
    }
}
