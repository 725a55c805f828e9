//! The daemon's HTTP side: metrics, probes, `/wait`, the status page and its console. All of it is read-only.

mod console;
mod data;
mod server;
mod wait;

pub use console::{Console, Question, Subject};

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{RawQuery, Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::server::Connection;
use self::wait::Wait;
use crate::config::Settings;
use crate::engine::Monitor;
use crate::engine::status::Status;
use crate::error::{Kind, Result};
use crate::metrics::Metrics;

const REQUEST_LIMIT: Duration = Duration::from_secs(15);
const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/page/main.js", SCRIPT, include_str!("page/main.js")),
    ("/page/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/page/diagram.js", SCRIPT, include_str!("page/diagram.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/page/layout.js", SCRIPT, include_str!("page/layout.js")),
    ("/page/model.js", SCRIPT, include_str!("page/model.js")),
    ("/page/summary.js", SCRIPT, include_str!("page/summary.js")),
    ("/page/tables.js", SCRIPT, include_str!("page/tables.js")),
    ("/page/words.js", SCRIPT, include_str!("page/words.js")),
];
const CONSOLE_FILES: &[(&str, &str, &str)] = &[
    ("/page/answers.js", SCRIPT, include_str!("page/answers.js")),
    ("/page/console.js", SCRIPT, include_str!("page/console.js")),
    ("/page/explore.js", SCRIPT, include_str!("page/explore.js")),
    ("/page/history.js", SCRIPT, include_str!("page/history.js")),
    ("/page/picture.js", SCRIPT, include_str!("page/picture.js")),
    ("/page/request.js", SCRIPT, include_str!("page/request.js")),
];
const CONSOLE_ROUTES: [(&str, Subject); 3] = [
    ("/console/query", Subject::Sql),
    ("/console/cypher", Subject::Cypher),
    ("/console/step", Subject::Step),
];
const POLICY: &str =
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:";

type Shared = State<Arc<Monitor>>;

/// What the process does, which decides on some of its routes.
pub enum Role {
    /// `run`, which has both databases.
    Replicator(Option<Console>),
    /// `capture` or `sink`.
    Relay,
}

/// Returns once it listens, and serves until the process ends.
pub async fn serve(
    settings: &Settings,
    monitor: Arc<Monitor>,
    metrics: Arc<Metrics>,
    role: Role,
) -> Result<()> {
    let (most_waiting, console) = match role {
        Role::Replicator(console) => (Some(server::make_room_for_waiting()), console),
        Role::Relay => (None, None),
    };
    let wait = Arc::new(Wait { monitor: monitor.clone(), room: most_waiting.map(Semaphore::new) });
    let listener = TcpListener::bind(&settings.listen).await.map_err(|error| {
        Kind::Refused
            .because(format!("cannot listen on {}: {error}", settings.listen))
            .remedy("choose another address with --listen")
    })?;
    if let Ok(address) = listener.local_addr() {
        tracing::info!("serving http://{address}/ and its /metrics");
        console.iter().for_each(|it| it.announce(address));
    }
    let (lag_limit, has_console) = (settings.ready_lag_seconds, console.is_some());
    let mut routes = Router::new()
        .route(
            "/metrics",
            get(async move |it: Shared| {
                answer("text/plain; version=0.0.4; charset=utf-8", metrics.render(&it))
            }),
        )
        .route("/healthz", get(async |it: Shared| probe(it.unhealthiness(), "ok")))
        .route("/readyz", get(async move |it: Shared| probe(it.unreadiness(lag_limit), "ready")))
        .route(
            "/wait",
            get(async move |RawQuery(query), Extension::<Connection>(connection)| {
                let (status, text) = wait.handle(&query.unwrap_or_default(), &connection).await;
                (status, answer("text/plain; charset=utf-8", text))
            }),
        )
        .route("/status.json", get(async |it: Shared| answer_json(json!(it.status()))))
        .route(
            "/page/live.json",
            get(async move |it: Shared| answer_json(data::live(&it, lag_limit, has_console))),
        )
        .route("/page/model.json", get(async |it: Shared| answer_json(data::model(&it.plan().0))));
    if let Some(console) = console.map(Arc::new) {
        for (path, subject) in CONSOLE_ROUTES {
            let console = console.clone();
            let handle =
                async move |State(monitor): Shared, it: Request| console.handle(subject, monitor, it).await;
            routes = routes.route(path, post(handle));
        }
    }
    for &(path, kind, text) in FILES.iter().chain(if has_console { CONSOLE_FILES } else { &[] }) {
        routes = routes.route(path, get(async move || answer(kind, text)));
    }
    // The console may twice wait for the graph and put its statement to each of the two databases.
    let time_limit = REQUEST_LIMIT
        + if has_console { 8 * settings.console.time_limit + settings.timeout } else { Duration::ZERO };
    tokio::spawn(server::serve(listener, routes.with_state(monitor), time_limit, most_waiting.unwrap_or(0)));
    Ok(())
}

/// The status of the daemon that listens there, if one does.
pub async fn ask_daemon(listen: &str) -> Option<Status> {
    let request = ureq::get(format!("http://{listen}/status.json"));
    let request =
        request.config().proxy(None).max_redirects(0).timeout_global(Some(Duration::from_secs(3))).build();
    let ask = move || serde_json::from_reader(request.call().ok()?.body_mut().as_reader()).ok();
    tokio::task::spawn_blocking(ask).await.ok()?
}

fn probe(fault: Option<String>, good: &str) -> (StatusCode, String) {
    match fault {
        Some(fault) => (StatusCode::SERVICE_UNAVAILABLE, fault + "\n"),
        None => (StatusCode::OK, format!("{good}\n")),
    }
}

fn answer_json(value: Value) -> impl IntoResponse {
    answer("application/json", value.to_string())
}

fn answer(kind: &'static str, body: impl IntoResponse) -> impl IntoResponse {
    let headers = [
        (CONTENT_TYPE, kind),
        (CACHE_CONTROL, "no-store"),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, body)
}
