//! Stands between walgraph and one of our own servers on loopback, to stall, cut or silence the connections.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

const PATIENCE: Duration = Duration::from_secs(120);

pub struct Proxy {
    pub port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// How many more bytes the server gets. None for no limit.
    budget: Option<usize>,
    /// The budget ends once the server was about to get each of these in turn.
    cues: VecDeque<Vec<u8>>,
    stalled: bool,
    refusing: bool,
    links: Vec<Weak<Link>>,
    /// Kept open, whatever either end does.
    silenced: Vec<Arc<Link>>,
}

struct Link {
    client: TcpStream,
    server: TcpStream,
    /// The client's first bytes.
    greeting: OnceLock<String>,
    is_silent: AtomicBool,
}

impl Proxy {
    pub fn to(server_port: u16) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let proxy = Self { port: listener.local_addr()?.port(), shared: Arc::default() };
        let shared = proxy.shared.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) else { continue };
                shared.join(client, server);
            }
        });
        Ok(proxy)
    }

    pub fn stall_after(&self, bytes: usize) {
        self.change(|state| (state.budget, state.stalled) = (Some(bytes), false));
    }

    /// Stalls at the request that has the last of `cues`, after those with the others have passed.
    pub fn stall_at(&self, cues: &[&[u8]]) {
        let cues = cues.iter().map(|cue| cue.to_vec()).collect();
        self.change(|state| (state.budget, state.cues, state.stalled) = (None, cues, false));
    }

    pub fn await_stall(&self) -> Result<()> {
        let waited = self.shared.changed.wait_timeout_while(self.shared.state(), PATIENCE, |it| !it.stalled);
        ensure!(waited.is_ok_and(|(state, _)| state.stalled), "walgraph never sent that much");
        Ok(())
    }

    /// Ends every connection, and every new one until [`Self::open`].
    pub fn cut(&self) {
        self.change(|state| {
            state.refusing = true;
            state.links.drain(..).filter_map(|link| link.upgrade()).for_each(|link| link.close());
            state.silenced.clear();
        });
    }

    /// Nothing more passes either way, not even the close, on the open connections that began with `greeting`
    /// in them. New ones work.
    pub fn silence(&self, greeting: &str) {
        self.change(|state| {
            for link in state.links.iter().filter_map(Weak::upgrade) {
                let is_meant = link.greeting.get().is_some_and(|it| it.contains(greeting));
                if is_meant && !link.is_silent.swap(true, Ordering::Relaxed) {
                    state.silenced.push(link);
                }
            }
        });
    }

    pub fn open(&self) {
        self.change(|state| (state.budget, state.refusing) = (None, false));
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.shared.state());
        self.shared.changed.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn join(self: &Arc<Self>, client: TcpStream, server: TcpStream) {
        let mut state = self.state();
        if state.refusing || client.set_nodelay(true).and(server.set_nodelay(true)).is_err() {
            return;
        }
        let link = Arc::new(Link { client, server, greeting: OnceLock::new(), is_silent: false.into() });
        state.links.retain(|link| link.strong_count() > 0);
        state.links.push(Arc::downgrade(&link));
        let (requests, shared) = (link.clone(), self.clone());
        thread::spawn(move || {
            requests.pump(&requests.client, &requests.server, |bytes| {
                requests.greeting.get_or_init(|| String::from_utf8_lossy(bytes).into_owned());
                shared.admit(bytes);
            });
        });
        thread::spawn(move || link.pump(&link.server, &link.client, |_| ()));
    }

    fn admit(&self, request: &[u8]) {
        let (mut state, bytes) = (self.state(), request.len());
        if state.cues.front().is_some_and(|cue| request.windows(cue.len()).any(|it| it == cue)) {
            state.cues.pop_front();
            state.budget = state.cues.is_empty().then_some(0);
        }
        while state.budget.is_some_and(|budget| budget < bytes) {
            state.budget = Some(0);
            if !std::mem::replace(&mut state.stalled, true) {
                self.changed.notify_all();
            }
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.budget = state.budget.map(|budget| budget - bytes);
    }
}

impl Link {
    fn pump(&self, mut from: &TcpStream, mut to: &TcpStream, admit: impl Fn(&[u8])) {
        let mut buffer = [0; 16 * 1024];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            admit(&buffer[..length]);
            if self.is_silent.load(Ordering::Relaxed) || to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        if !self.is_silent.load(Ordering::Relaxed) {
            let _ = to.shutdown(Shutdown::Both);
        }
    }

    fn close(&self) {
        [&self.client, &self.server].iter().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}
