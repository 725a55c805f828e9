//! A Kafka broker in a temporary folder, and Kafka Connect with a Debezium connector.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::home::home_for;
use crate::install;
use crate::ports::{free_port, is_open};
use crate::process::{Process, run_quietly};

pub struct Kafka {
    server: Option<Process>,
    home: TempDir,
    port: u16,
    secure_port: u16,
}

impl Kafka {
    pub fn start() -> Result<Self> {
        Self::with_security(&[])
    }

    /// With any `settings`, it also listens with TLS and SASL, as `SASL_SSL`.
    pub fn with_security(settings: &[String]) -> Result<Self> {
        Self::start_in(home_for("kafka")?, settings, !settings.is_empty())
    }

    /// It refuses to make a topic with small segments.
    pub fn with_segment_policy() -> Result<Self> {
        let (home, mut javac) = (home_for("kafka")?, Command::new(install::client_program("javac")?));
        javac.args(["--release", "17", "-cp"]).arg(install::kafka()?.join("*")).arg("-d").arg(home.path());
        run_quietly(javac.arg(crate::repository().join("xtask/src/SegmentPolicy.java")))?;
        Self::start_in(home, &["create.topic.policy.class.name=SegmentPolicy".to_owned()], false)
    }

    fn start_in(home: TempDir, settings: &[String], is_secure: bool) -> Result<Self> {
        let (port, secure_port, controller) = (free_port()?, free_port()?, free_port()?);
        let secure = if is_secure { format!(",SASL_SSL://127.0.0.1:{secure_port}") } else { String::new() };
        let properties = format!(
            "process.roles=broker,controller
             node.id=1
             controller.quorum.voters=1@127.0.0.1:{controller}
             controller.listener.names=CONTROLLER
             listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}{secure}
             listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL
             log.dirs={}
             offsets.topic.replication.factor=1
             offsets.topic.num.partitions=1
             transaction.state.log.replication.factor=1
             transaction.state.log.min.isr=1
             transaction.state.log.num.partitions=1
             log.message.timestamp.after.max.ms={}
             group.initial.rebalance.delay.ms=0
             group.min.session.timeout.ms=1000
             log.cleaner.dedupe.buffer.size=16777216
             broker.session.timeout.ms=4000
             broker.heartbeat.interval.ms=1000
             {}",
            home.path().join("data").display(),
            // Stored records have their own times, whatever this machine's clock says.
            i64::MAX,
            settings.join("\n")
        );
        fs::write(home.path().join("server.properties"), properties)?;
        let mut kafka = Self { server: None, home, port, secure_port };
        let format = ["format", "--cluster-id", "d2FsZ3JhcGgtdGVzdHMhIQ", "--config", "server.properties"];
        run_quietly(java(&install::kafka()?, "kafka.tools.StorageTool", kafka.home.path())?.args(format))?;
        kafka.restart().map(|()| kafka)
    }

    /// As a crash would.
    pub fn stop(&mut self) {
        self.server = None;
    }

    pub fn restart(&mut self) -> Result<()> {
        self.stop();
        let mut command = java(&install::kafka()?, "kafka.Kafka", self.home.path())?;
        // The port opens last of all.
        let is_ready = || is_open(self.port);
        self.server = Some(Process::serve(
            command.arg("server.properties"),
            Signal::KILL,
            &self.home.path().join("log"),
            is_ready,
        )?);
        Ok(())
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn secure_address(&self) -> String {
        format!("127.0.0.1:{}", self.secure_port)
    }
}

/// A standalone worker.
pub struct Connect {
    _worker: Process,
    home: TempDir,
}

impl Connect {
    /// Each of `connectors` is the text of a properties file.
    pub fn start(brokers: &str, connectors: &[String]) -> Result<Self> {
        let (home, port) = (home_for("connect")?, free_port()?);
        let worker = format!(
            "bootstrap.servers={brokers}
             listeners=http://127.0.0.1:{port}
             key.converter=org.apache.kafka.connect.json.JsonConverter
             value.converter=org.apache.kafka.connect.json.JsonConverter
             offset.storage.file.filename=offsets
             plugin.discovery=service_load"
        );
        let mut command =
            java(&install::debezium()?, "org.apache.kafka.connect.cli.ConnectStandalone", home.path())?;
        for (number, properties) in [&worker].into_iter().chain(connectors).enumerate() {
            fs::write(home.path().join(format!("{number}.properties")), properties)?;
            command.arg(format!("{number}.properties"));
        }
        let is_ready = || is_open(port);
        Ok(Self {
            _worker: Process::serve(&mut command, Signal::KILL, &home.path().join("log"), is_ready)?,
            home,
        })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.home.path().join("log")).unwrap_or_default()
    }
}

fn java(libraries: &Path, main_class: &str, home: &Path) -> Result<Command> {
    let mut command = Command::new(install::java()?);
    command.args(["-Xmx768m", "-XX:TieredStopAtLevel=1"]).args(install::TESTING_JAVA);
    command.args(["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp"]);
    command.arg(std::env::join_paths([&libraries.join("*"), home])?).arg(main_class).current_dir(home);
    Ok(command)
}
