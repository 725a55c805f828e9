//! TLS and SASL, through the settings that pass to librdkafka.

use xtask::Kafka;

use super::pass_on;
use crate::support::samples::ONE_TABLE;
use crate::support::{Authority, World};

#[test]
fn a_broker_with_tls_and_sasl_is_reached_and_a_wrong_password_or_authority_is_named() {
    let (authority, stranger) = (Authority::named("ours"), Authority::named("theirs"));
    authority.issue("broker", "broker", Some("IP:127.0.0.1"));
    std::fs::write(
        authority.path("broker.pem"),
        [authority.read("broker.key"), authority.read("broker.crt")].concat(),
    )
    .unwrap();
    let kafka = Kafka::with_security(&[
        "ssl.keystore.type=PEM".to_owned(),
        format!("ssl.keystore.location={}", authority.path("broker.pem").display()),
        "sasl.enabled.mechanisms=PLAIN".to_owned(),
        "listener.name.sasl_ssl.plain.sasl.jaas.config=\
         org.apache.kafka.common.security.plain.PlainLoginModule required user_app=\"right-secret\";"
            .to_owned(),
    ])
    .unwrap();
    let mut world = World::new(ONE_TABLE);
    world.use_kafka(Some(kafka.secure_address()));
    let settings = |authority: &Authority| {
        format!(
            "[kafka.client]\nsecurity.protocol = 'sasl_ssl'\n'sasl.mechanism' = 'PLAIN'\nsasl.username = 'app'\nssl.ca.location = '{}'",
            authority.path("ca.crt").display()
        )
    };
    world.configure(&settings(&authority));
    world.set("WALGRAPH_KAFKA_CLIENT_SASL_PASSWORD", "right-secret");
    pass_on(&world);
    world.assert_equal();

    world.set("WALGRAPH_KAFKA_CLIENT_SASL_PASSWORD", "wrong-secret");
    assert!(!world.run(&["sink"]).fails(1, &["sasl.password"]).contains("-secret"));
    world.configure(&settings(&stranger));
    world.run(&["capture"]).fails(1, &["certificate", "ssl.ca.location"]);
}
