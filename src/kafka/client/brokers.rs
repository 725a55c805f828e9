//! Where Kafka is, and the settings that every client gets.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;

use crate::config::Settings;
use crate::error::{Kind, Result};

/// The settings that a user may not set, since records would be lost, doubled or out of order with another value.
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

/// Other names of settings that walgraph has a value for. Given both, the library takes either at random.
const ALIASES: [(&str, &str); 4] = [
    ("compression.codec", "compression.type"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("queue.buffering.max.ms", "linger.ms"),
];

/// The supported SASL mechanisms. The library also knows OAUTHBEARER, but would wait for ever for a token.
const SASL_MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];

/// The brokers' addresses and the clients' settings. It is not `Debug`, since the settings hold passwords.
#[derive(Clone)]
pub struct Brokers {
    servers: String,
    passed_through: BTreeMap<String, String>,
    pub(in crate::kafka) timeout: Duration,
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
        check_mechanism(&passed_through)?;
        // This is checked here, since capture looks at the section only when a topic is missing.
        if settings.kafka.topic.get("cleanup.policy").is_some_and(|it| it != "delete") {
            return Err(Kind::Usage
                .because("`kafka.topic.cleanup.policy`: the topic of rows must not be compacted")
                .remedy("remove the setting"));
        }
        Ok(Self { servers: servers.to_owned(), passed_through, timeout: settings.timeout })
    }

    /// A client's configuration, in which the user's settings win over `own`.
    pub(in crate::kafka) fn config(&self, own: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", &self.servers)
            .set("client.id", "walgraph")
            .set("allow.auto.create.topics", "false")
            .set("enable.metrics.push", "false")
            .set("reconnect.backoff.max.ms", "2000")
            .set("socket.keepalive.enable", "true");
        let theirs = self.passed_through.iter().map(|(name, value)| (own_name(name), value.as_str()));
        own.iter().copied().chain(theirs).for_each(|(name, value)| _ = config.set(name, value));
        config
    }
}

impl fmt::Display for Brokers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.servers)
    }
}

fn own_name(name: &str) -> &str {
    ALIASES.iter().find(|it| it.0 == name).map_or(name, |it| it.1)
}

fn check_mechanism(client: &BTreeMap<String, String>) -> Result<()> {
    let uses_sasl = client.get("security.protocol").is_some_and(|it| it.to_lowercase().starts_with("sasl"));
    let mechanism = client.get("sasl.mechanism").or(client.get("sasl.mechanisms"));
    if uses_sasl && !mechanism.is_some_and(|it| SASL_MECHANISMS.contains(&it.as_str())) {
        return Err(Kind::Usage
            .because(format!("`kafka.client.sasl.mechanism` must be one of {}", SASL_MECHANISMS.join(", ")))
            .remedy("use a listener that has one; walgraph has neither Kerberos nor OAuth"));
    }
    Ok(())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_value_wins_under_either_name() {
        for ((alias, name), (theirs, ours)) in
            ALIASES.into_iter().zip([("gzip", "lz4"), ("9", "7"), ("9", "7"), ("9", "7")])
        {
            let passed_through = BTreeMap::from([(alias.to_owned(), theirs.to_owned())]);
            let brokers = Brokers { servers: String::new(), passed_through, timeout: Duration::ZERO };
            let config = brokers.config(&[(name, ours)]);
            assert_eq!(config.get(name), Some(theirs));
            assert_eq!(config.create_native_config().unwrap().get(alias).unwrap(), theirs);
        }
    }
}
