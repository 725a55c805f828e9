//! The console's door. Only its routes show rows, so it lets in only the holder of the token, on this
//! machine, and no other site's page.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::answer_json;
use crate::config::Settings;
use crate::engine::Monitor;
use crate::error::{Kind, Result};

const MOST_BYTES: usize = 256 << 10;

/// A query that was just cancelled may take this long to end.
const TURN_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Sql,
    Cypher,
    /// A search, a node, or a page of its neighbours.
    Step,
}

pub struct Question {
    pub subject: Subject,
    pub text: String,
    pub monitor: Arc<Monitor>,
    /// Cancelled when the browser no longer waits for the answer.
    pub cancel: CancellationToken,
}

/// From a question to all that the page shows of it.
pub type Answerer = Box<dyn Fn(Question) -> BoxFuture<'static, Result<Value>> + Send + Sync>;

pub struct Console {
    token: String,
    is_token_new: bool,
    /// Locked while it works.
    answerer: Arc<Mutex<Answerer>>,
}

struct Rebuff(StatusCode, &'static str, &'static str);

impl Console {
    pub async fn new(settings: &Settings, answerer: Answerer) -> Result<Self> {
        let addresses = tokio::net::lookup_host(&settings.listen).await;
        if !addresses.is_ok_and(|mut all| all.all(|it| it.ip().is_loopback())) {
            return Err(Kind::Usage
                .because(format!("the console shows rows, and {} is not a loopback address", settings.listen))
                .remedy(
                    "use --listen 127.0.0.1:PORT, and a tunnel from other machines; or turn the console off",
                ));
        }
        let given = settings.console.token.clone();
        let (is_token_new, token) = (given.is_none(), given.map_or_else(new_token, Ok)?);
        Ok(Self { token, is_token_new, answerer: Arc::new(Mutex::new(answerer)) })
    }

    /// A browser does not send the fragment, so the token stays out of requests' addresses.
    pub(super) fn announce(&self, address: SocketAddr) {
        match self.is_token_new {
            true => tracing::info!("the console is at http://{address}/#token={}", self.token),
            false => {
                tracing::info!("the console is at http://{address}/#console, and asks for console.token")
            }
        }
    }

    pub(super) async fn handle(
        &self,
        subject: Subject,
        monitor: Arc<Monitor>,
        request: Request,
    ) -> impl IntoResponse + use<> {
        let (status, body) = match self.answer(subject, monitor, request).await {
            Ok(body) => (StatusCode::OK, body),
            Err(Rebuff(status, cause, remedy)) => {
                (status, json!({"error": {"cause": cause, "remedy": remedy}}))
            }
        };
        (status, answer_json(body))
    }

    async fn answer(
        &self,
        subject: Subject,
        monitor: Arc<Monitor>,
        request: Request,
    ) -> Result<Value, Rebuff> {
        self.admit(request.headers())?;
        let body = axum::body::to_bytes(request.into_body(), MOST_BYTES).await.map_err(|_| {
            Rebuff(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the statement is longer than 256 KiB",
                "use `walgraph sql`",
            )
        })?;
        let text = String::from_utf8(body.into())
            .map_err(|_| Rebuff(StatusCode::BAD_REQUEST, "the statement is not UTF-8", "send it as UTF-8"))?;
        let answerer =
            tokio::time::timeout(TURN_PATIENCE, self.answerer.clone().lock_owned()).await.map_err(|_| {
                Rebuff(
                    StatusCode::TOO_MANY_REQUESTS,
                    "another query is running",
                    "try again when it has ended",
                )
            })?;
        let cancel = CancellationToken::new();
        let (_cancels_when_dropped, question) =
            (cancel.clone().drop_guard(), Question { subject, text, monitor, cancel });
        // In a task, so that the lock lasts as long as the query even if the browser leaves.
        let outcome = tokio::spawn(async move { answerer(question).await }).await;
        let outcome = outcome.unwrap_or_else(|error| Err(Kind::Refused.because(error.to_string())));
        Ok(outcome.unwrap_or_else(|it| json!({"error": {"cause": it.cause, "remedy": it.remedy}})))
    }

    fn admit(&self, headers: &HeaderMap) -> Result<(), Rebuff> {
        let text = |name| headers.get(name).map(|it| it.to_str().unwrap_or_default());
        let host = text(HOST).unwrap_or_default();
        // A site whose name has been pointed at this machine is its own origin, but still sends that name.
        if !is_loopback(host) || text(ORIGIN).is_some_and(|it| it.strip_prefix("http://") != Some(host)) {
            let remedy = "open it under localhost or a loopback address";
            return Err(Rebuff(StatusCode::FORBIDDEN, "the console answers only its own page", remedy));
        }
        match text(AUTHORIZATION).and_then(|it| it.strip_prefix("Bearer ")) {
            Some(token) if is_same_secret(token, &self.token) => Ok(()),
            _ => {
                let remedy = "open the address in walgraph's log, or enter console.token";
                Err(Rebuff(StatusCode::UNAUTHORIZED, "the token is missing or wrong", remedy))
            }
        }
    }
}

/// With any port, as a tunnel may have another.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|it| {
        let address = it.host().trim_matches(['[', ']']).parse::<IpAddr>();
        it.host() == "localhost" || address.is_ok_and(|it| it.is_loopback())
    })
}

/// Takes a time that tells neither the secret's length nor how much of it was guessed.
fn is_same_secret(guess: &str, secret: &str) -> bool {
    let (guess, secret) = (Sha256::digest(guess), Sha256::digest(secret));
    guess.iter().zip(&secret).fold(0, |difference, (a, b)| difference | (a ^ b)) == 0
}

fn new_token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|_| {
        Kind::Refused
            .because("the system gives no random bytes for the console's token")
            .remedy("set console.token")
    })?;
    Ok(hex::encode(bytes))
}
