//! Where Kafka is, and the settings that every client gets.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;

use crate::config::Settings;
use crate::error::{Kind, Result};

/// With another value for one of these, records would be lost, doubled or out of order.
const RESERVED: [&str; 12] = [
    "acks",
    "request.required.acks",
    "auto.offset.reset",
    "bootstrap.servers",
    "metadata.broker.list",
    "enable.auto.commit",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.protocol",
    "isolation.level",
    "transactional.id",
];

/// Not `Debug`, since the settings hold passwords.
#[derive(Clone)]
pub struct Brokers {
    servers: String,
    passed_through: BTreeMap<String, String>,
    pub(super) timeout: Duration,
}

impl Brokers {
    pub fn new(settings: &Settings) -> Result<Self> {
        let servers = settings.kafka.brokers.trim();
        if servers.is_empty() {
            return Err(Kind::Usage
                .because("no brokers are given")
                .remedy("add --brokers HOST:PORT, or set WALGRAPH_BROKERS"));
        }
        let is_address = |it: &str| {
            !it.contains(['@', '/'])
                && it.trim().rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        if !servers.split(',').all(is_address) {
            return Err(Kind::Usage
                .because("`brokers` must be HOST:PORT, or several with commas between")
                .remedy("TLS and credentials go in the section [kafka.client]"));
        }
        let passed_through = settings.kafka.client.clone();
        passed_through.iter().try_for_each(|(name, value)| check(name, value))?;
        Ok(Self { servers: servers.to_owned(), passed_through, timeout: settings.timeout })
    }

    /// The user's settings win over `own`.
    pub(super) fn config(&self, own: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", &self.servers)
            .set("client.id", "walgraph")
            .set("allow.auto.create.topics", "false")
            .set("enable.metrics.push", "false")
            .set("reconnect.backoff.max.ms", "2000")
            .set("socket.keepalive.enable", "true");
        let theirs = self.passed_through.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        own.iter().copied().chain(theirs).for_each(|(name, value)| _ = config.set(name, value));
        config
    }
}

impl fmt::Display for Brokers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.servers)
    }
}

fn check(name: &str, value: &str) -> Result<()> {
    let mistake = |cause: &str| Kind::Usage.because(format!("`kafka.client.{name}`: {cause}"));
    if RESERVED.contains(&name.trim_start_matches("topic.")) {
        return Err(mistake("walgraph sets that itself").remedy("remove the setting"));
    }
    let cause = match ClientConfig::new().set(name, value).create_native_config() {
        Ok(_) => return Ok(()),
        // The library's other messages quote the value.
        Err(KafkaError::ClientConfig(_, cause, ..))
            if !cause.contains(value) || cause.starts_with("No such") =>
        {
            cause
        }
        Err(_) => "it cannot have that value".to_owned(),
    };
    Err(mistake(&cause).remedy("see librdkafka's CONFIGURATION.md"))
}
