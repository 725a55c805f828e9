//! Takes connections, within bounds that keep a slow or broken client from using up the daemon's files.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::sleep;

/// How much longer than others a connection may last that waits for the graph.
pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(600);
/// The connections that there is always room for beside those that wait for the graph.
const SPARE_CONNECTIONS: usize = 128;
const MOST_WAITING: usize = 2048;
/// The files that the daemon's own work may need, with the spare connections.
const RESERVED_FILES: u64 = 512;
/// How long a client may take to send its request's headers.
const HEADER_LIMIT: Duration = Duration::from_secs(5);

/// What a route can tell the server about its connection.
#[derive(Clone, Default)]
pub struct Connection {
    is_waiting: Arc<AtomicBool>,
}

impl Connection {
    /// The connection waits for the graph, so it does not give way to a new one, and has longer.
    pub fn mark_as_waiting(&self) {
        self.is_waiting.store(true, Ordering::Relaxed);
    }

    fn is_waiting(&self) -> bool {
        self.is_waiting.load(Ordering::Relaxed)
    }
}

/// Lets the process open more files if it may, and returns how many connections can then wait for the graph.
pub fn make_room_for_waiting() -> usize {
    let (Rlimit { current, maximum }, wanted) =
        (getrlimit(Resource::Nofile), MOST_WAITING as u64 + RESERVED_FILES);
    if current.is_some_and(|it| it < wanted) {
        _ = setrlimit(
            Resource::Nofile,
            Rlimit { current: Some(maximum.unwrap_or(wanted).min(wanted)), maximum },
        );
    }
    let files = getrlimit(Resource::Nofile).current.unwrap_or(wanted).min(wanted);
    files.saturating_sub(RESERVED_FILES).max(16) as usize
}

/// Answers one request on each connection. No more than `most_waiting` of them may be marked as waiting.
pub async fn serve(listener: TcpListener, routes: Router, time_limit: Duration, most_waiting: usize) {
    // A burst beyond the default backlog of 128 would have its clients try again a second later.
    _ = rustix::net::listen(&listener, (most_waiting + SPARE_CONNECTIONS) as i32);
    let mut open = VecDeque::<(Connection, JoinHandle<()>)>::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // The process is out of files, most likely.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        open.retain(|(_, task)| !task.is_finished());
        // The oldest gives way. If the new one had to wait, idle clients could keep a probe from its answer.
        if open.len() >= most_waiting + SPARE_CONNECTIONS
            && let Some((_, oldest)) = open.remove(open.iter().position(|it| !it.0.is_waiting()).unwrap_or(0))
        {
            oldest.abort();
            let _ = oldest.await;
        }
        let connection = Connection::default();
        open.push_back((
            connection.clone(),
            tokio::spawn(answer(socket, routes.clone(), connection, time_limit)),
        ));
    }
}

async fn answer(socket: TcpStream, routes: Router, connection: Connection, time_limit: Duration) {
    let (routes, own) = (TowerToHyperService::new(routes), connection.clone());
    let service = service_fn(move |mut request: Request<_>| {
        request.extensions_mut().insert(own.clone());
        routes.call(request)
    });
    let exchange = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_LIMIT)
        .keep_alive(false)
        .serve_connection(TokioIo::new(socket), service);
    let overdue = async {
        sleep(time_limit).await;
        if connection.is_waiting() {
            sleep(LONGEST_TIMEOUT).await;
        }
    };
    tokio::select! { _ = exchange => {}, () = overdue => {} }
}
