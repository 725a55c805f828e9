//! What each of Kafka's errors means for walgraph.

use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaErrorCode as Code;

use crate::error::{Error, Kind};

impl From<KafkaError> for Error {
    fn from(error: KafkaError) -> Self {
        match (&error, error.rdkafka_error_code()) {
            (KafkaError::Transaction(it), _) => explain(Some(it.code()), &it.string()),
            (_, Some(code)) => explain(Some(code), &code.to_string()),
            (_, None) => explain(None, &error.to_string()),
        }
    }
}

pub fn explain(code: Option<Code>, reason: &str) -> Error {
    let cause = format!("Kafka: {reason}");
    let refusal = |remedy| Kind::Refused.because(&cause).remedy(remedy);
    match code.unwrap_or(Code::Unknown) {
        // A broker that goes down in the middle of a handshake gives the same two codes.
        Code::SSL if reason.contains("certificate") => refusal(
            "check the broker's name, and ssl.ca.location and the client's certificate in [kafka.client]",
        ),
        Code::Authentication if reason.contains("authentication error") || reason.contains("mechanism") => {
            refusal("check sasl.mechanism, sasl.username and sasl.password in [kafka.client]")
        }
        Code::TopicAuthorizationFailed
        | Code::GroupAuthorizationFailed
        | Code::ClusterAuthorizationFailed
        | Code::TransactionalIdAuthorizationFailed => {
            Kind::Forbidden.because(cause).remedy("grant the rights that docs/kafka.md lists")
        }
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => {
            refusal("set message.max.bytes in [kafka.client] to no more than the topic's max.message.bytes")
        }
        Code::InvalidReplicationFactor
        | Code::InvalidConfig
        | Code::InvalidPartitions
        | Code::PolicyViolation => {
            refusal("check kafka.partitions, kafka.replication_factor and [kafka.topic]")
        }
        Code::InvalidSessionTimeout | Code::InvalidTransactionTimeout => refusal(
            "set session.timeout.ms or transaction.timeout.ms in [kafka.client] within the brokers' limits",
        ),
        Code::AutoOffsetReset | Code::OffsetOutOfRange | Code::LogTruncation => Kind::Lost.because(cause),
        Code::Fenced | Code::ProducerFenced | Code::InvalidProducerEpoch => {
            Kind::Outdated.because("Kafka: another capture has taken over, or the transaction took too long")
        }
        _ => Kind::Unreachable
            .because(cause)
            .remedy("check --brokers and security.protocol in [kafka.client], and that the brokers are up"),
    }
}
