//! `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use tokio::net::TcpListener;

use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::metrics::Monitor;

/// Returns once it listens, and serves until the process ends.
pub async fn serve(settings: &Settings, monitor: Arc<Monitor>) -> Result<()> {
    let listener = TcpListener::bind(&settings.listen).await.map_err(|error| {
        Kind::Refused
            .because(format!("cannot listen on {}: {error}", settings.listen))
            .remedy("choose another address with --listen")
    })?;
    if let Ok(address) = listener.local_addr() {
        tracing::info!("serving http://{address}/metrics");
    }
    let (for_metrics, lag_limit) = (monitor.clone(), settings.ready_lag_seconds);
    let metrics = async move || ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], for_metrics.render());
    let ready = async move || match monitor.unreadiness(lag_limit) {
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
        None => (StatusCode::OK, "ready\n".to_owned()),
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready));
    tokio::spawn(async { axum::serve(listener, routes).await });
    Ok(())
}
