//! What every client shares: it keeps the last failure, and nothing that blocks runs in the daemon's task.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use rdkafka::config::FromClientConfigAndContext;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::KafkaError;
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::{ClientConfig, ClientContext};
use tokio::sync::oneshot;

use super::errors::explain;
use crate::error::{Error, Kind, Result};

/// Receives the library's callbacks. Only they tell why a connection failed; a call just times out.
#[derive(Clone, Default)]
pub struct Listener(Arc<Mutex<Reports>>);

/// What the library's callbacks have reported.
#[derive(Default)]
pub struct Reports {
    pub connection: Option<Error>,
    pub are_all_down: bool,
    pub delivery: Option<Error>,
    /// Whether the group has assigned this member its partitions, and not taken them back.
    pub is_assigned: bool,
}

impl Listener {
    pub fn with_reports<T>(&self, look: impl FnOnce(&mut Reports) -> T) -> T {
        look(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl ClientContext for Listener {
    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!("Kafka: {reason}");
        self.with_reports(|reports| match error.rdkafka_error_code() {
            Some(rdkafka::types::RDKafkaErrorCode::AllBrokersDown) => reports.are_all_down = true,
            code => reports.connection = Some(explain(code, reason)),
        });
    }
}

impl ConsumerContext for Listener {
    fn post_rebalance(&self, member: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Assign(partitions) = rebalance {
            let _ = member.pause(partitions);
        }
        self.with_reports(|reports| reports.is_assigned = matches!(rebalance, Rebalance::Assign(_)));
    }
}

impl ProducerContext for Listener {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.with_reports(|reports| _ = reports.delivery.get_or_insert_with(|| error.clone().into()));
        }
    }
}

pub struct Client<T: Send + Sync + 'static> {
    inner: Option<Arc<T>>,
    pub listener: Listener,
}

impl<T: Send + Sync + FromClientConfigAndContext<Listener>> Client<T> {
    pub fn new(config: &ClientConfig) -> Result<Self> {
        let listener = Listener::default();
        let inner = config.create_with_context(listener.clone()).map_err(|error| {
            Kind::Usage.because(format!("Kafka: {error}")).remedy("check the section [kafka.client]")
        })?;
        Ok(Self { inner: Some(Arc::new(inner)), listener })
    }
}

impl<T: Send + Sync> Client<T> {
    /// Runs a blocking call on a thread of its own, which the end of the process does not wait for.
    pub async fn call<U: Send + 'static>(
        &self,
        call: impl FnOnce(&T) -> Result<U, KafkaError> + Send + 'static,
    ) -> Result<U> {
        let (inner, (sender, answer)) = (Arc::clone(self), oneshot::channel());
        std::thread::spawn(move || _ = sender.send(call(&inner)));
        Ok(answer.await.map_err(|_| Kind::Unreachable.because("Kafka: a call was cut short"))??)
    }

    /// Closes the client in the background. The receiver wakes once it is closed, unless a call still uses it.
    pub fn close(&mut self) -> oneshot::Receiver<()> {
        let (sender, closed) = oneshot::channel();
        if let Some(inner) = self.inner.take() {
            std::thread::spawn(move || drop((inner, sender)));
        }
        closed
    }
}

impl<T: Send + Sync> Deref for Client<T> {
    type Target = Arc<T>;

    fn deref(&self) -> &Arc<T> {
        self.inner.as_ref().expect("a closed client is not used")
    }
}

impl<T: Send + Sync> Drop for Client<T> {
    fn drop(&mut self) {
        drop(self.close());
    }
}
